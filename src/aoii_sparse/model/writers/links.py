"""The *record* of a link in a policy file. It is as in ``--json``, with a digest for a long list of times."""

from typing import Any

import numpy as np

from ..links import Link, link_document
from .digests import digest_of

_MOST_TIMES = 100  # that are written out
_ROUNDING = 1e-11  # relative, of times that another program has saved again


def link_record(link: Link) -> dict[str, Any]:
    record = link_document(link)
    for law in record["delay"], record["request"]:
        if law is not None and "times" in law:
            atoms = {name: law.pop(name).tolist() for name in ("times", "weights")}
            law |= atoms if len(atoms["times"]) <= _MOST_TIMES else {"digest": digest_of(atoms.values())}
    return record


def differences(record: dict[str, Any], link: Link) -> list[str]:
    """A phrase for each part in which ``link`` is not as recorded."""
    found = []
    for (name, then), now in zip(_parts(record).items(), _parts(link_record(link)).values(), strict=True):
        if _shown(then) != _shown(now):
            found.append(f"its {name} was {_shown(then)}, and is now {_shown(now)}")
        elif isinstance(then, dict) and not _have_same_times(then, now):
            found.append(f"its {name} had other times")
    return found


def _parts(record: dict[str, Any]) -> dict[str, Any]:
    return {
        "delay": record["delay"] or f"exponential with mu={record['mu']:.10g}",
        "loss": f"{record['loss']:.10g}",
        "abandoning": "on" if record["abandon"] else "off",
        "request delay": record["request"] or "0",
    }


def _shown(part: str | dict[str, Any]) -> str:
    return part if isinstance(part, str) else part["law"]


def _have_same_times(one: dict[str, Any], other: dict[str, Any]) -> bool:
    first, second = ([*law.get("times", []), *law.get("weights", [])] for law in (one, other))
    is_close = len(first) == len(second) and np.allclose(first, second, rtol=_ROUNDING, atol=0)
    return is_close and one.get("digest") == other.get("digest")
