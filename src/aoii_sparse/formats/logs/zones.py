"""From local clocks to UTC, through the hours that daylight saving skips or repeats."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...runtime.arrays import Array, Indices
from .dates import BLANK, DAY, Dates
from .request import Request, option
from .table import RowError

_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?([0-5]\d)?")
_FEW_STEPS_BACK = 0.01  # of the rows; with more, the file is not in order of time
_MONTHS, _SUNDAY, _HOURS = (4, 10, 11), 6, (1, 2, 3)  # when daylight saving ends in Europe, North America and Australia


def checked_zone(given: Any) -> tzinfo | None:
    if given is None or isinstance(given, tzinfo):
        return given
    try:
        if offset := _OFFSET.fullmatch(given):
            return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
        return UTC if given.upper() in ("UTC", "Z") else ZoneInfo(given)
    except (KeyError, OSError, TypeError, ValueError):
        raise ValueError(f"timezone is {given!r:.40}; give a name such as Europe/Berlin, UTC, or +01:00") from None


def in_utc(dates: Dates, zone: tzinfo, subjects: Indices, request: Request) -> Array:
    is_local = ~dates.is_utc & (dates.ticks != BLANK)
    if not is_local.any():
        return dates.ticks
    clocks = pd.DatetimeIndex(np.where(is_local, dates.ticks, BLANK).view("M8[ns]"))
    ticks = clocks.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").asi8
    rows = np.flatnonzero(is_local & (ticks == BLANK))
    ticks = np.where(is_local, ticks, dates.ticks)
    if not rows.size:
        return ticks
    both = [
        clocks[rows].tz_localize(zone, ambiguous=np.full(rows.size, summer), nonexistent="NaT").asi8
        for summer in (True, False)
    ]
    early, late = np.minimum(*both), np.maximum(*both)
    if (early == BLANK).any():
        row = rows[np.argmax(early == BLANK)]
        raise RowError(row, f"clocks in {zone} skipped {clocks[row]}; mend it, or check {option('timezone')}")
    is_late = _second_passes(dates.ticks, rows, ticks, subjects, request)
    ticks[rows] = np.where(is_late, late, early)
    return ticks


def set_back(clocks: Array, subjects: Indices) -> Any:
    """The first local time at which a log in order steps back as clocks do: within the hour that they repeat."""
    rows = np.flatnonzero(clocks[1:] < clocks[:-1])
    if rows.size > _FEW_STEPS_BACK * clocks.size:
        rows = rows[subjects[rows] == subjects[rows + 1]]
    if rows.size > max(_FEW_STEPS_BACK * clocks.size, 1):
        return None
    before, after = (pd.DatetimeIndex(clocks[at].view("M8[ns]")) for at in (rows, rows + 1))
    is_usual = after.month.isin(_MONTHS) & (after.day_of_week == _SUNDAY) & after.hour.isin(_HOURS)
    return next(iter(after[is_usual & (before.floor("h") == after.floor("h"))]), None)


def _second_passes(clocks: Array, rows: Indices, ticks: Array, subjects: Indices, request: Request) -> Array:
    """Which of ``rows``, all in repeated hours, are in the second pass: those after the clock steps back."""
    known = np.flatnonzero(ticks != BLANK)
    owners = np.zeros_like(subjects) if _direction(ticks[known], np.zeros(known.size, int)) else subjects
    direction = _direction(ticks[known], owners[known])
    is_late = np.zeros(rows.size, bool)
    nights = (clocks[rows] + DAY // 2) // DAY
    for group in pd.Series(rows).groupby([owners[rows], nights]).indices.values():
        group = group[:: direction or 1]
        steps_back = np.flatnonzero(np.diff(clocks[rows[group]]) < 0)
        if direction and steps_back.size == 1:
            is_late[group[steps_back[0] + 1 :]] = True
        elif request.repeated_hour:
            is_late[group] = request.repeated_hour == "last"
        else:
            raise RowError(
                rows[group[0]],
                f"clocks showed {pd.Timestamp(clocks[rows[group[0]]])} twice, and the rows do not tell which is meant; "
                f"add its offset, or give {option('repeated_hour')} 'first' or 'last'",
            )
    return is_late


def _direction(ticks: Array, owners: Indices) -> int:
    """1 if no owner's times ever fall, -1 if they never rise, and else 0."""
    order = np.argsort(owners, kind="stable")
    steps = np.diff(ticks[order])[np.diff(owners[order]) == 0]
    return 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0
