"""A log's times as floats from its time 0, in its unit. Dates stay whole numbers until their origin is taken off."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...model import units
from ...model.units import Dimension
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.errors import FormatError
from ..common import numerals
from ..common.faults import quoted
from . import spelled, titles
from .dates import BLANK, DAY, SECOND, Dates, readings
from .request import Request, option
from .table import Cells, Coded, RowError, coded
from .zones import in_utc, set_back

_STAMP_UNITS = ("s", "ms", "µs", "ns")
_STAMP_SECONDS = 9e8, 4e9  # from 1998 to 2096: numbers of this size count from 1970
_SERIAL_DAYS = 25_569, 73_051  # a spreadsheet's numbers for 1970 and 2100
_COMPACT_DIGITS = (8, 12, 14)  # 20240131, with minutes, and with seconds
_UTC = frozenset([UTC])


class Clock(NamedTuple):
    columns: list[Floats]
    """NaN where a cell is blank."""
    until: float | None
    unit: str | None


def read_clock(columns: dict[str, Cells], subjects: Indices, request: Request, usual_mark: str | None) -> Clock:
    values = _parsed(list(columns.values()), request, usual_mark)
    is_blank = values[0].ticks == BLANK if isinstance(values[0], Dates) else np.isnan(values[0])
    if is_blank.any():
        raise RowError(is_blank.argmax(), "the time is missing; fill it in, or remove the row")
    title, end_title = next(iter(columns)), next(reversed(columns))
    if len({titles.unit_of(title), titles.unit_of(end_title)} - {None}) > 1:
        raise FormatError(f"{quoted(title)} and {quoted(end_title)} differ in their units; write both in one")
    values = _dated(values, title, request)
    if isinstance(values[0], Dates):
        return _of_dates(values, subjects, request)
    for name in "timezone", "day_first":
        if getattr(request, name) is not None:
            raise FormatError(f"its times are no dates; leave out {option(name)}")
    if values[0].dtype.kind == "m":
        return _of_numbers([spans / np.timedelta64(1, "s") for spans in values], "s", request)
    return _of_numbers(values, titles.unit_of(title), request)


def _parsed(columns: list[Cells], request: Request, usual_mark: str | None) -> list[Any]:
    """All of one kind. The starts and ends of stays are read as one column, so that each tells of the other."""
    kinds = {type(cells) if isinstance(cells, Coded | Dates) else cells.dtype.kind == "m" for cells in columns}
    if len(kinds) == 1 and Coded not in kinds:
        return columns
    texts = list(map(_as_text, columns))
    size = texts[0].codes.size
    codes = np.concatenate([text.codes + at * len(texts[0].texts) for at, text in enumerate(texts)])
    try:
        values = spelled.parsed(Coded(codes, [cell for text in texts for cell in text.texts]), request, usual_mark)
    except RowError as error:
        raise RowError(error.row % size, error.fault) from None
    parts = [slice(at * size, (at + 1) * size) for at in range(len(columns))]
    if isinstance(values, Dates):
        return [Dates(values.ticks[part], values.is_utc[part], values.zones) for part in parts]
    return [values[part] for part in parts]


def _as_text(cells: Cells) -> Coded:
    if isinstance(cells, Dates):
        dates = pd.DatetimeIndex(cells.ticks.view("M8[ns]"))
        zone = next(iter(cells.zones), None) or UTC
        return coded(dates.tz_localize(UTC).tz_convert(zone) if cells.is_utc.any() else dates)
    return cells if isinstance(cells, Coded) else coded(pd.Series(cells))


def _dated(values: list[Any], title: str, request: Request) -> list[Any]:
    """Numbers that are dates, as dates: Unix stamps, 20240131, and a spreadsheet's days."""
    if isinstance(values[0], Dates) or values[0].dtype.kind == "m":
        return values
    if (is_endless := np.isinf(values[0])).any():
        raise RowError(is_endless.argmax(), "the time is infinite; mend it")
    low, high, stated = values[0].min(), values[0].max(), titles.unit_of(title)
    if unit := _stamp_unit(low, high):
        if stated == unit or (stated is None and not _is_finer(request.time_unit, unit)):
            request.notes.append(f"Unix stamps in {unit}")
            return [_of_stamps(numbers, unit) for numbers in values]
    elif high > _STAMP_SECONDS[0] and stated is None and request.time_unit is None:
        _check_no_stray(values[0])
    if stated in (None, "day") and _is_compact(low, high):
        with suppress(RowError):
            found = [_of_compact(numbers, request) for numbers in values]
            request.notes.append("numbers such as 20240131 as dates")
            return found
    if stated is None and _SERIAL_DAYS[0] < low and high < _SERIAL_DAYS[1]:
        if re.search("date|datum|stamp", titles.key(title)) and not _is_finer(request.time_unit, "s"):
            request.notes.append("a spreadsheet's days as dates")
            return [_of_serials(days) for days in values]
        if request.time_unit is None:
            request.doubts.append(f"if its times are a spreadsheet's dates, give {option('time_unit')} 'day'")
    return values


def _is_finer(given: str | None, unit: str) -> bool:
    """In a finer unit than a date's, a number is a count from some start, such as 20 days of milliseconds."""
    return given is not None and units.ratio(given, unit) < 1


def _is_compact(low: float, high: float) -> bool:
    return any(low >= 1900 * 10 ** (digits - 4) and high < 2100 * 10 ** (digits - 4) for digits in _COMPACT_DIGITS)


def _of_compact(numbers: Array, request: Request) -> Dates:
    codes, texts = coded(pd.Series(numbers))
    return spelled.as_dates(Coded(codes, [text.removesuffix(".0") for text in texts]), request)


def _of_serials(days: Array) -> Dates:
    milliseconds = np.round((days - _SERIAL_DAYS[0]) * (DAY // 10**6))  # a spreadsheet keeps no more
    return Dates(_of_stamps(milliseconds, "ms").ticks, np.zeros(days.size, bool))


def _check_no_stray(numbers: Array) -> None:
    """Among Unix stamps, a 0 or a stamp in another unit would be a stay of decades."""
    middle = float(np.median(numbers))
    is_stray = (numbers < middle / 2) | (numbers > middle * 2)
    if (unit := _stamp_unit(middle, middle)) and is_stray.any() and np.ptp(numbers[~is_stray]) < middle / 4:
        row = is_stray.argmax()
        fault = f"{numbers[row]} is no Unix stamp in {unit}, as the others are"
        raise RowError(row, f"{fault}; mend it, or give {option('time_unit')} if they are plain numbers")


def _stamp_unit(low: float, high: float) -> str | None:
    for unit in _STAMP_UNITS:
        count = float(units.ratio("s", unit))
        if _STAMP_SECONDS[0] * count <= low and high < _STAMP_SECONDS[1] * count:
            return unit
    return None


def _of_stamps(numbers: Array, unit: str) -> Dates:
    scale = int(units.ratio(unit, "ns"))
    is_blank = ~np.isfinite(numbers)
    if (is_far := ~is_blank & (np.abs(numbers) > _STAMP_SECONDS[1] * SECOND / scale)).any():
        raise RowError(is_far.argmax(), f"{numbers[is_far.argmax()]} is out of range, for a date in {unit}; mend it")
    if numbers.dtype.kind == "i":
        return Dates(numbers * scale, ~is_blank, _UTC)
    numbers = np.where(is_blank, 0, numbers)
    whole = np.floor(numbers)
    parts = (numbers - whole) * scale
    micros = np.round(parts, -3)  # a float tells microseconds apart, so that digits down to them are restored
    parts = np.where(whole + micros / scale == numbers, micros, np.round(parts))
    return Dates(np.where(is_blank, BLANK, whole.astype(np.int64) * scale + parts.astype(np.int64)), ~is_blank, _UTC)


def _of_numbers(values: list[Array], own_unit: str | None, request: Request) -> Clock:
    unit = request.time_unit or own_unit

    def amount(name: str) -> float | None:
        given = getattr(request, name)
        found = _amount(name, given, unit)
        if found is None and given is not None:
            raise FormatError(f"{option(name)} is {given!r:.40}, but the log's times are no dates; give a number")
        return found

    origin, until = amount("origin") or 0.0, amount("until")
    if unit:
        request.notes.append(f"times in {unit}" + (f", from {own_unit}" if own_unit not in (None, unit) else ""))
    columns = [
        units.rescaled("the time", np.asarray(numbers, float), Dimension.TIME, own_unit, unit) for numbers in values
    ]
    if origin:
        columns, until = [times - origin for times in columns], None if until is None else until - origin
    return Clock(columns, until, unit)


def _of_dates(values: list[Dates], subjects: Indices, request: Request) -> Clock:
    unit, zones = request.time_unit or "s", frozenset().union(*(dates.zones for dates in values))
    is_utc = request.timezone is not None or bool(values[0].is_utc[0])
    if request.timezone is not None:
        columns = [in_utc(dates, request.timezone, subjects, request) for dates in values]
    else:
        columns = [dates.ticks for dates in values]
        if not is_utc and (moment := set_back(columns[0], subjects)):
            request.doubts.append(
                f"the times step back at {moment}, and are sorted; if daylight saving ended, give {option('timezone')}"
            )
        for dates in values:
            if (is_odd := (dates.is_utc != is_utc) & (dates.ticks != BLANK)).any():
                fault = f"its time has {'no' if is_utc else 'a'} zone, unlike that of"
                raise RowError(is_odd.argmax(), f"{fault}; give {option('timezone')} for those without one", 0)
    zone = request.timezone or (next(iter(zones)) if len(zones) == 1 else None)
    length = float(units.ratio(unit, "ns"))
    origin = int(columns[0].min())
    if request.origin is not None:
        if (given := _date("origin", request, zone, is_utc)) is None:
            raise FormatError(f"{option('origin')} is {request.origin!r:.40}, but the log's times are dates; give one")
        origin = given
    until = None
    if request.until is not None:
        last = _date("until", request, zone, is_utc)
        until = _amount("until", request.until, unit) if last is None else (last - origin) / length
    shown = f"{pd.Timestamp(origin)}{' UTC' if is_utc else ''}"
    request.notes.append(f"times in {unit} since {shown}" + ("" if is_utc else ", with no daylight saving"))
    return Clock([np.where(ticks == BLANK, np.nan, (ticks - origin) / length) for ticks in columns], until, unit)


def _amount(name: str, given: Any, unit: str | None) -> float | None:
    """In ``unit``, from 48, "2d" or a timedelta. None for anything else."""
    if isinstance(given, timedelta | np.timedelta64):
        given = units.Amount(pd.Timedelta(given).value, "ns", Dimension.TIME)
    elif isinstance(given, str):
        given = units.amount_of(given, Dimension.TIME)
    if isinstance(given, units.Amount):
        given = given.checked(Dimension.TIME).within(name, unit)
    if isinstance(given, bool) or not isinstance(given, Real):
        return None
    if not math.isfinite(given):
        raise ValueError(f"{name} is {given}; give a finite time, or leave it out")
    return float(given)


def _date(name: str, request: Request, zone: Any, is_utc: bool) -> int | None:
    """The ticks of ``origin`` or ``until``, or None if it is a span. Without a zone, it is in that of the log."""
    given = getattr(request, name)
    if (number := _amount(name, given, request.time_unit or "s")) is not None:
        if not numerals.is_number(str(given).strip()):
            return None
        if _is_compact(number, number) and any(readings(re.sub(r"(....)(..)(..).*", r"\1-\2-\3", str(int(number))))):
            raise FormatError(
                f"{option(name)} {given} may be a date or a span; write it as 2024-01-31, or with its unit"
            )
        if not is_utc or not (unit := _stamp_unit(number, number)) or _is_finer(request.time_unit, unit):
            return None
        return int(_of_stamps(np.array([int(given) if str(given).isdigit() else number]), unit).ticks[0])
    with _naming(name):
        dates = spelled.as_dates(Coded(np.zeros(1, int), [str(given).strip()]), replace(request, notes=[]))
        if dates.ticks[0] == BLANK:
            raise RowError(0, f"{quoted(str(given))} is no time; give a date or a number")
        if dates.is_utc[0] != is_utc and zone is None:
            fault = "it has no zone, and the log has several" if is_utc else "it has a zone, and the log has none"
            raise RowError(0, f"{fault}; give {option('timezone')}")
        return int((in_utc(dates, zone, np.zeros(1, int), request) if is_utc else dates.ticks)[0])


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except RowError as error:
        raise error.placed(lambda _: option(name)) from None
