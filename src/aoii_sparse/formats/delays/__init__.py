"""Measured delays: a list, a table, a histogram, or what ping prints. Every row and column is accounted for."""

import logging
from os import PathLike, fspath

import numpy as np

from ...model.links import Link
from ...runtime.arrays import Array
from ...runtime.errors import FormatError
from ...runtime.terminal import printable
from ..arrays import npy
from ..common.archives import unpack
from ..common.faults import naming
from ..common.text import normalised
from ..tables.per_state import as_table
from ..tables.workbook import is_workbook, sheet_text
from . import ping, table
from .measurements import Measurements
from .records import from_json

_log = logging.getLogger("aoii_sparse")
_ARGUMENT = "the argument column"


def load_link(path: str | PathLike[str], column: str | None = None) -> Link:
    """A link from a file of measured delays, as ``--delay FILE`` reads it.

    The times of the packets that arrived are its ``delay``, and the share of those that did not is its ``loss``.
    Times with a unit are converted if the source knows its own, and otherwise count as written.
    ``column`` is a title or a place from 1, two of them for time stamps as in ``"sent,received"``, or a host that was
    pinged. One line says what was read, as a warning of the logger ``aoii_sparse``.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "link.csv")
    ...     _ = path.write_text("seq,delay\\n1,0.2\\n2,timeout\\n3,0.4\\n4,0.3\\n")
    ...     load_link(path)
    Link(delay=measured:count=3,mean=0.3, loss=0.25)
    """
    return link_from_file(path, None if column is None else str(column), _ARGUMENT)


def link_from_file(path: str | PathLike[str], column: str | None, option: str, unit: str | None = None) -> Link:
    """``option`` is what a message calls the way to give ``column``. ``unit`` is the source's, if that is known yet."""
    found = load_delays(path, column, option)
    with naming(path):
        link = found.link()
    _log.warning("%s", printable(f"{fspath(path)}: {found.told(unit)}"))
    return link


def load_delays(path: str | PathLike[str], column: str | None = None, option: str = _ARGUMENT) -> Measurements:
    """``column`` is a title or a place from 1, two of them for time stamps, or a host that was pinged."""
    with naming(path):
        content = unpack(path)
        if is_workbook(content):
            return table.read(normalised(sheet_text(content, None)[0]), column, option)
        data = content.data or (next(iter(content.members.values())) if len(content.members) == 1 else b"")
        if data.startswith(npy.MAGIC):
            return _from_array(npy.read_array(data), column)
        text = normalised(data)
        if ping.is_output(text):
            return ping.read(text, column, option)
        return table.read(from_json(text) or as_table(text), column, option)


def _from_array(values: Array, column: str | None) -> Measurements:
    if column is not None or values.dtype.kind not in "iufm" or values.size != max(values.shape, default=1):
        raise FormatError(
            f"it holds {values.dtype} values of shape {values.shape}, with no titles; "
            "save one flat array of times and name no column, or save a table"
        )
    unit = "s" if values.dtype.kind == "m" else None
    times = (values / np.timedelta64(1, "s") if unit else values).astype(float).ravel()
    lost = np.isnan(times) | (times == np.inf) | (times == -1)
    if (times[~lost] < 0).any():
        raise FormatError(f"it holds the time {times[~lost].min():g}; a delay is 0 or more")
    return Measurements("the array", times[~lost], unit=unit, lost=int(lost.sum()))
