"""Policies as JSON files.

    {"format_version": 1, "kind": "push", "k": 3, "values": [0.5, "inf"], "names": ["up", "down"]}

``values`` is one threshold or rate, or a list with one per state; ``names`` then says which state each belongs to, and
may be left out. JSON has no infinity, so it is the string "inf".

Version 2 adds two things, and is written only for them. ``observed`` lists the variables whose values the ``names``
are, and is empty if the values have no variable. ``values`` may be a list of rows, for thresholds by pairs.

Version 3 gives a pull policy its ``k``, and is written only where that is above 1.

Version 4 adds ``link``, the one that the policy was found for, as ``links.py`` records it.

Version 5 adds ``time_unit``, that of the values and of the link.
"""

import json
import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...runtime.files import atomic_write

POLICY_VERSION = 5  # the latest


def write_policy(
    path: str | os.PathLike[str],
    kind: dict[str, Any],
    given: Any,
    names: Sequence[str] | None,
    observed: Sequence[str] | None,
    link: dict[str, Any] | None,
) -> None:
    """``kind`` has the fields that come before the values."""
    if isinstance(given, dict):
        names, given = list(given), list(given.values())
    values = np.asarray(given)
    is_polling = kind["kind"] == "pull" and "k" in kind
    version = 4 if link else 3 if is_polling else 2 if observed is not None or values.ndim == 2 else 1
    fields = {"format_version": 5 if "time_unit" in kind else version, **kind, "values": values.tolist()}
    document = _encoded(fields)
    if names is not None and values.ndim:
        if len(set(names)) != len(values) or len(names) != len(values):
            raise ValueError(f"the policy has {len(values)} values for {len(set(names))} names; give one name for each")
        document["names"] = list(map(str, names))
    if observed is not None:
        document["observed"] = list(observed)
    if link:
        document["link"] = _encoded(link)
    with atomic_write(path) as file:
        file.write(json.dumps(document, indent=1, allow_nan=False).encode() + b"\n")


def _encoded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_encoded, value))
    if isinstance(value, dict):
        return {name: _encoded(item) for name, item in value.items()}
    return "inf" if value == math.inf else value
