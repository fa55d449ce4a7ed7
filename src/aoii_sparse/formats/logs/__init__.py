"""Logs of states over time. pandas is imported only when one is read."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...model.log import Log
from ...model.units import checked_unit
from ...runtime.extras import require
from .request import Request

_Titles = str | int | Sequence[str | int] | None


def load_log(
    path: Any,
    time: _Titles = None,
    state: _Titles = None,
    subject: _Titles = None,
    initial: Any = None,
    until: Any = None,
    polled: bool = False,
    *,
    time_unit: str | None = None,
    start: _Titles = None,
    end: _Titles = None,
    between: Any = None,
    origin: Any = None,
    timezone: Any = None,
    repeated_hour: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    ties: str | None = None,
    rename: Mapping[Any, Any] | None = None,
    sheet: str | None = None,
) -> Log:
    """A log of states, from a file, a data frame or a dict of columns. It needs the extra ``logs``.

    The file is CSV or its kin, a workbook, JSON or JSON lines, with a row for each change, reading or stay. One line
    says what was taken, as a warning of the logger ``aoii_sparse``. What is ambiguous raises a ``FormatError``, which
    names the row and the argument that settles it.

    :param time: A column's title, its place from 1, or several, as for a date and a clock time. Usual titles are found
        unasked; so too for ``state`` and ``subject``. With ``subject=""`` all rows are one subject's.
    :param initial: The state of every subject at time 0. Without it, each is observed from its first row.
    :param until: The end of observation: a number in the log's unit, a span such as ``"2d"``, or a date. By default,
        the last time in the log. With ``"last"``, each subject's own last time.
    :param polled: Whether the rows are readings, between which the changes fall.
    :param time_unit: That of plain numbers, or the one into which dates are converted, which is seconds by default.
    :param start: With ``end``, the columns of a table that has a row for each stay.
    :param between: The state in the gaps between stays. Without it, a subject is not observed there.
    :param origin: The log's time 0, at which observation starts. By default 0, or the earliest date.
    :param timezone: That of dates without one, such as ``"Europe/Berlin"``.
    :param repeated_hour: ``"first"`` or ``"last"``, for a local time that daylight saving repeats.
    :param day_first: Whether 01/02/2024 is in February.
    :param decimal: ``","`` or ``"."``, for times such as 1,250.
    :param ties: ``"first"`` or ``"last"``: which of a subject's rows at one time holds.
    :param rename: New names for states. None means that the subject was not observed.
    :param sheet: A workbook's sheet, or the key of a list in JSON.

    >>> load_log({"time": [2, 3, 7], "state": ["down", "up", "down"]}, initial="up", until=10, time_unit="h")
    <Log: 4 stays of 1 subject in 2 states, observed for 10 h>
    """
    if time is not None and (start is not None or end is not None):
        raise ValueError("give time for a row at each change, or start and end for a row for each stay, but not both")
    columns = {"time": time, "start": start, "end": end, "state": state, "subject": subject}
    ends_apart = isinstance(until, str) and until == "last"
    request = Request(
        columns={role: _titles(given) for role, given in columns.items()},
        initial=initial,
        between=between,
        origin=origin,
        until=None if ends_apart else until,
        ends_apart=ends_apart,
        polled=polled,
        time_unit=checked_unit(time_unit),
        timezone=timezone,
        day_first=day_first,
        decimal=decimal,
        ties=ties,
        repeated_hour=repeated_hour,
        rename={} if rename is None else rename,
    )
    require("pandas", "logs", "reading a log")
    from .reading import read_log

    return read_log(path, sheet, request)


def _titles(given: _Titles) -> list[str] | None:
    if given is None:
        return None
    return [str(title) for title in (given if isinstance(given, list | tuple) else [given]) if title != ""]
