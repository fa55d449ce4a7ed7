"""Measured delays: a list, a table, a histogram, or what ping prints. Every row and column is accounted for."""

from os import PathLike

import numpy as np

from ...runtime.arrays import Array
from ...runtime.errors import FormatError
from ..arrays import npy
from ..common.archives import unpack
from ..common.faults import naming
from ..common.text import normalised
from ..tables.per_state import as_table
from ..tables.workbook import is_workbook, sheet_text
from . import ping, table
from .measurements import Measurements
from .records import from_json


def load_delays(path: str | PathLike[str], column: str | None = None) -> Measurements:
    """``column`` is a title or a place from 1, two of them for time stamps, or a host that was pinged."""
    with naming(path):
        content = unpack(path)
        if is_workbook(content):
            return table.read(normalised(sheet_text(content, None)[0]), column)
        data = content.data or (next(iter(content.members.values())) if len(content.members) == 1 else b"")
        if data.startswith(npy.MAGIC):
            return _from_array(npy.read_array(data), column)
        text = normalised(data)
        if ping.is_output(text):
            return ping.read(text, column)
        return table.read(from_json(text) or as_table(text), column)


def _from_array(values: Array, column: str | None) -> Measurements:
    if column is not None or values.dtype.kind not in "iufm" or values.size != max(values.shape, default=1):
        raise FormatError(
            f"it holds {values.dtype} values of shape {values.shape}, with no titles; "
            "save one flat array of times and name no column, or save a table"
        )
    unit = "s" if values.dtype.kind == "m" else None
    times = (values / np.timedelta64(1, "s") if unit else values).astype(float).ravel()
    lost = ~np.isfinite(times)
    if (times[~lost] < 0).any():
        raise FormatError(f"it holds the time {times[~lost].min():g}; a delay is 0 or more")
    return Measurements("the array", times[~lost], unit=unit, lost=int(lost.sum()))
