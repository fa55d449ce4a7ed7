"""A column of text as numbers, spans or dates. The whole column decides what one cell leaves open."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, timezone

import numpy as np

from ...model import units
from ...runtime.arrays import Array
from ...runtime.errors import FormatError
from ..common import numerals
from ..common.faults import quoted
from ..tables.cells import is_number
from . import dates
from .dates import BLANK, Dates
from .request import Request, option
from .table import Coded, RowError

_BLANKS = {"", "na", "n/a", "nan", "nat", "null", "none", "\\n", "-", "inf", "infinity", "ongoing", "open"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MARKED = {
    mark: re.compile(rf"[-+]?(?:\d*+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})++)(?:[{mark}]\d*+)?(?:[eE][-+]?\d++)?")
    for mark, group in (".,", ",.")
}
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_FINE_STAMP = re.compile(r"([1-3]\d{9})(?:\.(\d{0,9}))?")
_DAY_AND_MONTH = re.compile(r"[0-3]?\d/[01]?\d|[01]?\d/[0-3]?\d")
_MONTH_AND_YEAR = re.compile(r"[01]?\d/(?:19|20)\d\d|(?:19|20)\d\d/[01]?\d")
_YEAR_FIRST = re.compile(r"\d\d-(?:0\d|1[0-2])-[0-3]\d")  # 24-01-15
_WHOLE = re.compile(r"-?\d{1,19}(?:\.0*)?", re.ASCII)


def parsed(column: Coded, request: Request, usual_mark: str | None) -> Array | Dates:
    """Its first cell that holds a time tells the kind."""
    filled = _filled(column)
    for text in filled.values():
        if is_number(_plain(text)):
            return _numbers(column, {at: _plain(text) for at, text in filled.items()}, request, usual_mark)
        if span(text) is not None:
            return _spans(column, filled)
        if dates.looks_like_time(text):
            break
    return as_dates(column, request) if filled else np.full(column.codes.size, np.nan)


def span(text: str) -> int | None:
    """Nanoseconds, from 01:30:00, 90 min or 1h30min."""
    with suppress(ValueError):
        if text[-1:].isalpha() and isinstance(amount := units.amount_of(text, units.Dimension.TIME), units.Amount):
            ticks = amount.within("the time", "ns")
            return round(ticks) if abs(ticks) < 2**62 else None
    return dates.elapsed(text)


def _filled(column: Coded) -> dict[int, str]:
    return {at: text for at, text in enumerate(column.texts) if text.lower() not in _BLANKS}


def _plain(text: str) -> str:
    return _GROUPING.sub("", unicodedata.normalize("NFKC", text)).replace("−", "-")


def _numbers(column: Coded, texts: dict[int, str], request: Request, usual_mark: str | None) -> Array | Dates:
    for at, text in texts.items():
        if not is_number(text):
            raise RowError(column.first_row(at), f"the time {quoted(text)} is no number, as others are; mend it")
    fractions = _fractions(column, texts, request)
    texts = {at: text for at, text in texts.items() if at not in fractions}
    mark = request.decimal or _mark(column, texts, usual_mark)
    for at, text in texts.items():
        if not _MARKED[mark].fullmatch(text):
            raise RowError(column.first_row(at), f"{quoted(text)} is no number with the decimal mark {mark!r}; mend it")
    texts = {at: text.replace("," if mark == "." else ".", "").replace(",", ".") for at, text in texts.items()}
    if not fractions and any(len(text) > 17 for text in texts.values()) and (ticks := _fine_stamps(texts)):
        return Dates(_spread(column, ticks, BLANK), np.ones(column.codes.size, bool), frozenset([UTC]))
    return _spread(column, {at: float(text) for at, text in texts.items()} | fractions, np.nan)


def _fractions(column: Coded, texts: dict[int, str], request: Request) -> dict[int, float]:
    """The values of cells such as 1/4, unless all the cells may be dates that lack a part."""
    at, first = next(iter(texts.items()))
    if all(map(_MONTH_AND_YEAR.fullmatch, texts.values())):
        raise RowError(column.first_row(at), f"{quoted(first)} may be a month; write it as 2024-01, or as a decimal")
    if all(map(_DAY_AND_MONTH.fullmatch, texts.values())):
        if request.time_unit is None:
            advice = f"add the year to dates, or give {option('time_unit')} for fractions"
            raise RowError(column.first_row(at), f"{quoted(first)} may be a date or a fraction; {advice}")
        request.doubts.append(f"times such as {quoted(first)} are taken as fractions; if they are dates, add the year")
    values = {}
    for at, text in texts.items():
        if "/" in text:
            try:
                values[at] = numerals.number(text)
            except FormatError as error:
                raise RowError(column.first_row(at), str(error)) from None
    return values


def _fine_stamps(texts: dict[int, str]) -> dict[int, int] | None:
    """Unix stamps to the nanosecond, which have more digits than a float."""
    ticks = {}
    for at, text in texts.items():
        if stamp := _FINE_STAMP.fullmatch(text):
            ticks[at] = int(stamp[1] + (stamp[2] or "").ljust(9, "0"))
        elif _WHOLE.fullmatch(text) and 10**18 <= int(text.partition(".")[0]) < 4 * 10**18:
            ticks[at] = int(text.partition(".")[0])
        else:
            return None
    return ticks


def _mark(column: Coded, texts: dict[int, str], usual_mark: str | None) -> str:
    open_ones = [at for at, text in texts.items() if _EITHER.fullmatch(text)]
    for text in texts.values():
        if len(fitting := [mark for mark, pattern in _MARKED.items() if pattern.fullmatch(text)]) == 1:
            return fitting[0]
    with_comma = [at for at in open_ones if "," in texts[at]]
    if with_comma and (usual_mark is None or len(with_comma) < len(open_ones)):
        raise RowError(
            column.first_row(with_comma[0]),
            f"the mark in {quoted(texts[with_comma[0]])} may set off decimals or thousands; give {option('decimal')}",
        )
    return "," if with_comma else "."


def _spans(column: Coded, texts: dict[int, str]) -> Array:
    ticks = {}
    for at, text in texts.items():
        if (length := span(text)) is None:
            raise RowError(column.first_row(at), f"the time {quoted(text)} is not written as the others are; mend it")
        ticks[at] = length
    spans = _spread(column, ticks, BLANK)
    steps = np.diff(spans)
    is_wrap = (steps < -dates.DAY // 2) & (spans[1:] != BLANK)
    is_in_order = np.count_nonzero(is_wrap) * 2 > np.count_nonzero(steps < 0)
    if is_in_order and spans.max() < dates.DAY and ":" in next(iter(texts.values())):
        fault = "the clock seems to pass midnight, and there is no date"
        raise RowError(is_wrap.argmax() + 1, f"{fault}; give {option('time')} the columns of both, or sort the rows")
    return spans.view("m8[ns]")


def as_dates(column: Coded, request: Request) -> Dates:
    written, days = {}, {}
    for at, text in _filled(column).items():
        if (parts := dates.split(text)) and parts.day not in days:
            days[parts.day] = (at, *dates.readings(parts.day))
        if not parts or not any(days[parts.day][1:]):
            advice = "give a number, or a date with its year such as 2024-01-31 14:30:00"
            raise RowError(column.first_row(at), f"{quoted(text)} is no time; {advice}")
        if isinstance(parts.zone, str) and request.timezone is None:
            raise RowError(column.first_row(at), f"the zone {parts.zone} has no one meaning; give {option('timezone')}")
        written[at] = parts
    midnights = _midnights(column, days, request)
    ticks, is_utc = {}, {}
    for at, (day, clock, zone) in written.items():
        if day in midnights:
            offset = zone.utcoffset(None).total_seconds() if isinstance(zone, timezone) else 0
            ticks[at], is_utc[at] = midnights[day] + clock - int(offset) * dates.SECOND, isinstance(zone, timezone)
    zones = frozenset(parts.zone for parts in written.values() if isinstance(parts.zone, timezone))
    return Dates(_spread(column, ticks, BLANK), _spread(column, is_utc, False), zones)


def _midnights(
    column: Coded, days: dict[str, tuple[int, date | None, date | None]], request: Request
) -> dict[str, int]:
    day_first = request.day_first
    if day_first is None and days and all(map(_YEAR_FIRST.fullmatch, days)):
        text, (at, _, _) = next(iter(days.items()))
        advice = f"write years with four digits, or give {option('day_first')} if they come last"
        raise RowError(column.first_row(at), f"{quoted(text)} may start or end with its year; {advice}")
    if day_first is None:
        day_first = next((by_month is None for _, by_day, by_month in days.values() if not (by_day and by_month)), None)
        if day_first is not None:
            request.notes.append(f"dates with the {'day' if day_first else 'month'} first")
    midnights = {}
    for text, (at, by_day, by_month) in days.items():
        day = by_day if day_first else by_month
        if day_first is None and by_day != by_month:
            fault = f"{quoted(text)} may be {by_day} or {by_month}; give {option('day_first')} True or False"
        elif day is None:
            fault = (
                f"{quoted(text)} is no date with the {'day' if day_first else 'month'} first, as the others; mend it"
            )
        elif day.year not in dates.YEARS and day.year != dates.NEVER:
            fault = f"{quoted(text)} is not within {dates.YEARS[0]} to {dates.YEARS[-1]}; mend it, or give numbers"
        else:
            if day.year != dates.NEVER:
                midnights[text] = dates.midnight(day)
            continue
        raise RowError(column.first_row(at), fault)
    return midnights


def _spread(column: Coded, values: dict[int, int] | dict[int, float] | dict[int, bool], blank: float) -> Array:
    """From a value for each text to one for each row."""
    return np.array([values.get(at, blank) for at in range(len(column.texts))], type(blank))[column.codes]
