"""Policies from JSON files, which ``model/writers/policies.py`` describes."""

import json
import math
import os
from typing import Any

from ..model.policy import Policy, Pull, Push, named_pairs, policy_in
from ..model.units import checked_unit
from ..model.writers.policies import POLICY_VERSION
from ..runtime.errors import FormatError
from .common.text import read_text, without_asides

_OPTIONAL = {"names": 1, "observed": 2, "k": 3, "link": 4, "time_unit": 5}  # the version that each came with
_BY_SAVE = "as --save writes it"
_IN_RESULTS = {"policy", "policies"}  # the results of a search have one of these


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a policy that ``save`` or ``optimize --save`` wrote.

    With names in the file, its values are by name. One that was found for an observed source is refused by any source
    that shows other variables. One that has a unit of time is converted to the source's.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Push({"up": 2.0, "down": 0}, k=3).save(f"{folder}/policy.json")
    ...     load_policy(f"{folder}/policy.json")
    Push(threshold={'up': 2.0, 'down': 0.0}, k=3)
    """
    text = read_text(path)
    try:
        return _policy(json.loads(without_asides(text)))
    except json.JSONDecodeError as error:
        way_out = f"a policy file is JSON, {_BY_SAVE}, and a table of values goes to --push or --pull"
        raise FormatError(f"{path}, line {error.lineno}: {error.msg}; {way_out}") from None
    except (ValueError, OverflowError, RecursionError) as error:
        raise FormatError(f"{path}: {error}") from None


def _policy(document: Any) -> Policy:
    if isinstance(document, dict) and "kind" not in document and document.keys() & _IN_RESULTS:
        raise ValueError(f"it holds results, as --out and --json write them; give a policy file, {_BY_SAVE}")
    if not isinstance(document, dict) or not document.keys() >= {"format_version", "kind"}:
        raise ValueError('not a policy file; it needs "format_version", "kind" and "values"')
    version, kind = document["format_version"], document["kind"]
    if isinstance(version, str):
        raise ValueError(f'"format_version" is the text "{version:.20}"; remove the quotes, so that it is a number')
    if version not in range(1, POLICY_VERSION + 1):
        raise ValueError(
            f"its format version is {version!r:.20}, and this release reads up to {POLICY_VERSION}; upgrade aoii-sparse"
        )
    if kind not in ("push", "pull"):
        raise ValueError(f'"kind" is {kind!r:.20}; give "push" or "pull"')
    needed = {"format_version", "kind", "values", *["k"] * (kind == "push")}
    if missing := needed - document.keys():
        raise ValueError(f'"{min(missing)}" is missing; a {kind} policy needs it')
    if kind == "pull" and "k" in document and version < 3:
        raise ValueError(f'a pull policy of version {version} has no "k"; set "format_version" to 3, or remove it')
    if unknown := document.keys() - needed - {name for name, since in _OPTIONAL.items() if version >= since}:
        raise ValueError(f"{min(unknown)!r:.20} has no meaning in a {kind} policy; remove it")
    given, names = document["values"], document.get("names")
    if names is not None:
        paired = isinstance(names, list) and isinstance(given, list) and len(names) == len(given)
        if not (paired and len(set(map(str, names))) == len(names)):
            raise ValueError('"names" does not match "values"; give a different name for each value')
        names = list(map(str, names))

    policy: Policy
    if version > 1 and kind == "push" and isinstance(given, list) and any(isinstance(row, list) for row in given):
        rows, k = [_all_decoded(row) for row in given], _decoded(document["k"])
        policy = Push(rows, k) if names is None else named_pairs(rows, names, k)
    else:
        values = _all_decoded(given) if names is None else dict(zip(names, _all_decoded(given), strict=True))
        policy = (Push if kind == "push" else Pull)(values, _decoded(document.get("k", 1)))

    policy = policy_in(policy, checked_unit(document.get("time_unit")))
    if (observed := document.get("observed")) is not None:
        if not isinstance(observed, list) or not all(isinstance(name, str) for name in observed):
            raise ValueError(f'"observed" is {observed!r:.40}; give a list of the variables\' names')
        object.__setattr__(policy, "_observed", tuple(observed))
    if (link := document.get("link")) is not None:
        if not _is_link(link):
            raise ValueError(f'"link" is {link!r:.40}, and not as optimize saves it; remove it, or save it again')
        object.__setattr__(policy, "_found_for", link)
    return policy


def _is_link(record: Any) -> bool:
    match record:
        case {"mu": mu, "delay": delay, "loss": int() | float(), "abandon": bool(), "request": request}:
            has_delay = isinstance(mu, int | float) if delay is None else mu is None and _is_law(delay)
            return has_delay and (request is None or _is_law(request))
    return False


def _is_law(record: Any) -> bool:
    if not isinstance(record, dict) or not isinstance(record.get("law"), str):
        return False
    lists = record.get("times", []), record.get("weights", [])
    return all(isinstance(cells, list) and all(isinstance(cell, int | float) for cell in cells) for cells in lists)


def _all_decoded(given: Any) -> Any:
    return list(map(_decoded, given)) if isinstance(given, list) else _decoded(given)


def _decoded(value: Any) -> float:
    if value == "inf":
        return math.inf
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f'{value!r:.20} is not a number; give one, or "inf"')
    return value
