"""Dates as nanoseconds since 1970, and the ways in which they are written."""

import re
import warnings
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dateutil import parser

from ...runtime.arrays import Array

BLANK = np.iinfo(np.int64).min  # NumPy's "not a time"
SECOND = 10**9
DAY = 86_400 * SECOND
YEARS = range(1850, 2140)  # any two are within the 292 years that 64 bits of nanoseconds span
NEVER = 9999  # the year in which databases end a stay that is still going

_EPOCH = date(1970, 1, 1)
_RANGE = [(date(year, 1, 1) - _EPOCH).days * DAY for year in (YEARS.start, YEARS.stop)]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d[:.\d]*+ ?(?P<zone>Z|[-+]\d\d(?::?\d\d)?)?)?", re.ASCII)
_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9}
_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}  # CST, IST and BST are several
_CLOCK = re.compile(
    r"""(?: ^ | (?<=\d)T | (?<=\d{4}): | [\s,_]++ )
    (?P<h>\d\d?) : (?P<m>\d\d) (?: : (?P<s>\d\d) (?: [.,] (?P<part>\d++) )? )?
    (?: \s*+ (?P<half>[AaPp]) \.?[Mm]\b\.? )? \s*+ (?P<name>[A-Z]{1,5}\b)?
    (?: (?P<sign>[-+−]) (?P<zone_h>\d\d?) :? (?P<zone_m>\d\d)?
        (?: \s*+ (?: [A-Z]{3,5} | \[[\w/]++\] | \([\w ]++\) ) )? )?  # a name for the offset
    """,
    re.VERBOSE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T_ -]?(\d\d)(\d\d)(\d\d)?(\.\d+)?(Z|[-+]\d{4})?)?")
_NUMERIC_DAY = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_MONTH = re.compile("(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_ELAPSED = re.compile(r"(?:(\d+) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?(?:\s*([AaPp])[Mm])?")
_TWO_DIGIT_PIVOT = 69  # as in POSIX: 68 is 2068, and 69 is 1969


class Dates(NamedTuple):
    ticks: Array
    is_utc: Array
    """For each row. The others show a local clock."""
    zones: frozenset[Any] = frozenset()
    """Those of the rows that have one. None stands for several."""

    @classmethod
    def of_index(cls, index: Any) -> "Dates | None":
        """From pandas' dates, if all are in range."""
        try:
            ticks = index.as_unit("ns").asi8
        except (ValueError, OverflowError):
            return None
        if (((ticks < _RANGE[0]) & (ticks != BLANK)) | (ticks >= _RANGE[1])).any():
            return None
        return cls(ticks, np.full(ticks.size, index.tz is not None), frozenset([index.tz] if index.tz else []))

    @classmethod
    def of_iso(cls, cells: Array) -> "Dates | None":
        """The quick way, if all are blank or ISO 8601, and all or none have a zone."""
        first = next((cell for cell in cells if not isinstance(cell, str) or cell), None)
        if not isinstance(first, str) or not (shape := _ISO.fullmatch(first)):
            return None
        try:
            text = "\n".join(cells) + "\n"
            with warnings.catch_warnings(action="ignore"):
                index = pd.to_datetime(cells, format="ISO8601", utc=True, cache=False)
        except (TypeError, ValueError, OverflowError):
            return None
        count, zone = int(np.count_nonzero(cells != "")), shape["zone"]
        zoned = text.count("-") - 2 * count + text.count("+") + text.count("Z")
        if zoned != (count if zone else 0) or index.notna().sum() != count:
            return None
        dates = cls.of_index(index.tz_localize(None))
        if dates is None or not zone:
            return dates
        shared = pd.Timestamp(first).tz if text.count(zone + "\n") == count else None
        return cls(dates.ticks, ~dates.is_utc, frozenset([shared]))

    @classmethod
    def of_iso_bytes(cls, cells: Array) -> "Dates | None":
        """Quicker still, with no strings of Python's, where all are laid out as the first and share its zone."""
        table = np.ascontiguousarray(cells).view(np.uint8).reshape(cells.size, -1)
        first = cells[0].decode(errors="replace")
        with suppress(ValueError):
            if shape := _ISO.fullmatch(first):
                stop = len(first[: shape.start("zone")].rstrip()) if shape["zone"] else len(first)
                fixed = [at for at in range(len(first) + 1) if at < 2 or at >= stop or not first[at].isdigit()]
                digits = np.delete(table[:, : len(first) + 1], fixed, axis=1) - np.uint8(ord("0"))
                if first[:2] == "20" and (table[:, fixed] == table[0, fixed]).all() and digits.max() < 10:
                    ticks = cells.astype(f"S{stop}").astype("M8[ns]").view(np.int64)
                    moment = pd.Timestamp(first)
                    ticks += moment.as_unit("ns").value - ticks[0]
                    return cls(ticks, np.full(ticks.size, bool(moment.tz)), frozenset([moment.tz] if moment.tz else []))
            return cls.of_iso(cells.astype(str).astype(object))
        return None

    @classmethod
    def joined(cls, parts: list["Dates"]) -> "Dates":
        ticks, is_utc, zones = zip(*parts, strict=True)
        return cls(np.concatenate(ticks), np.concatenate(is_utc), frozenset().union(*zones))


class Written(NamedTuple):
    """A date's parts."""

    day: str
    clock: int
    """Nanoseconds since midnight."""
    zone: timezone | str | None
    """An offset, or a name that does not tell it."""


def split(text: str) -> Written | None:
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {:0>2}:{:0>2}:{:0>2}{}{}".format(*compact.groups(""))
    found = _CLOCK.search(text) if len(text) < 100 else None
    if found is None:
        return Written(text, 0, None) if len(text) < 100 and ":" not in text else None
    hour, minute, second = int(found["h"]), int(found["m"]), int(found["s"] or 0)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0) or (found["half"] and hour > 12):
        return None
    name, minutes = found["name"], None
    if found["sign"]:
        minutes = (60 * int(found["zone_h"]) + int(found["zone_m"] or 0)) * (1 if found["sign"] == "+" else -1)
    elif name in _HOURS:
        minutes = 60 * _HOURS[name]
    if minutes is not None and abs(minutes) >= 24 * 60:
        return None
    day = f"{text[: found.start()]} {text[found.end() :]}".strip()
    clock = _clock(hour, minute, second, found["part"], found["half"])
    return Written(day, clock, name if minutes is None else timezone(timedelta(minutes=minutes)))


def elapsed(text: str) -> int | None:
    """Nanoseconds, from a clock without a date: 12:30, 36:00:05.5 or 2 days 01:00:00."""
    if not (found := _ELAPSED.fullmatch(text)) or len(found[1] or "") > 4:
        return None
    days, hour, minute, second = (int(part or 0) for part in found.groups()[:4])
    return days * DAY + _clock(hour, minute, second, found[5], found[6])


def readings(day: str) -> tuple[date | None, date | None]:
    """With the day first, and with the month first. They are the same where the order is plain."""
    if numeric := _NUMERIC_DAY.fullmatch(day):
        first, second, third = int(numeric[1]), int(numeric[3]), int(numeric[4])
        if len(numeric[1]) == 4:
            return (_date(first, second, third),) * 2
        if len(numeric[4]) < 4:
            third += 1900 if third >= _TWO_DIGIT_PIVOT else 2000
        day_first = _date(third, second, first)
        return day_first, day_first if numeric[2] == "." else _date(third, first, second)  # no one writes 12.31.2024
    if re.fullmatch(r"\d{4}-\d\d", day):  # a month, from its first day
        return readings(f"{day}-01")
    if _MONTH.search(day):
        with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
            one, other = (parser.parse(day, default=datetime(2000 + n, n, n), dayfirst=True) for n in (1, 3))
            if one == other and one.time() == datetime.min.time():  # so that no part is from the default
                return one.date(), one.date()
    return None, None


def is_iso(text: str) -> bool:
    return _ISO.fullmatch(text) is not None


def midnight(day: date) -> int:
    return (day - _EPOCH).days * DAY


def looks_like_time(text: str) -> bool:
    written = split(text) if any(map(str.isdigit, text[:100])) and not text.isdigit() else None
    return written is not None and (elapsed(text) is not None or any(readings(written.day)))


def _clock(hour: int, minute: int, second: int, part: str | None, half: str | None) -> int:
    if half:
        hour = hour % 12 + (12 if half in "Pp" else 0)
    return (3600 * hour + 60 * minute + second) * SECOND + int((part or "")[:9].ljust(9, "0"))


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None
