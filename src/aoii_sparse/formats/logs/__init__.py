"""Logs of states over time."""

import json
from os import PathLike
from typing import Any

import numpy as np

from ...model.log import Log
from ...runtime.errors import FormatError
from ...runtime.extras import require
from ..common.text import read_text


def load_log(
    path: Any,
    time: str = "time",
    state: str = "state",
    subject: str | None = None,
    initial: object = None,
    until: float | None = None,
    polled: bool = False,
    *,
    time_unit: str | None = None,
) -> Log:
    """A log from a CSV file, a JSON list of records or a data frame, with a row for each change or reading."""
    pd = require("pandas", "logs", "reading a log")
    table = path
    if isinstance(path, str | PathLike):
        text = read_text(path)
        table = json.loads(text) if text.lstrip().startswith("[") else pd.read_csv(path, keep_default_na=False)
    table = pd.DataFrame(table)
    for title in (time, state, subject):
        if title is not None and title not in table:
            raise FormatError(f"the log has no column {title!r}")
    times, names = table[time].to_numpy(float), table[state].astype(str).to_numpy()
    records, subjects = pd.factorize(table[subject].astype(str) if subject else np.full(len(table), ""), sort=True)
    owners = np.arange(len(subjects))
    if initial is not None:
        times, records = np.append(np.zeros(owners.size), times), np.append(owners, records)
        names = np.append(np.full(owners.size, str(initial), object), names)
    ends = np.full(owners.size, times.max() if until is None else float(until))
    order = np.lexsort((times, records))
    order = order[times[order] <= ends[0]]
    records, times = records[order], times[order]
    if np.unique(records).size < owners.size:
        raise FormatError("a subject has no row before until")
    if polled:
        ends = times[np.searchsorted(records, owners, "right") - 1]
    codes, states = pd.factorize(names[order], sort=True)
    public = {"states": tuple(states), "subjects": tuple(map(str, subjects)), "polled": polled, "time_unit": time_unit}
    return Log._of_rows(records, times, codes, ends, owners, **public)
