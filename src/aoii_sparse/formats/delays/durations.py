"""A cell as a length of time or a time stamp: 0.31, 310 ms, 0 days 00:00:00.31, PT0.31S or 2024-05-01 12:00:00.31.

Amounts are decimal, so that neither a change of unit nor the difference of two long stamps loses a digit.
"""

import re
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

from ...model.units import SECONDS, ratio, unit_named
from ...runtime.errors import FormatError
from ..common.faults import at_line, quoted
from ..tables.cells import Table, is_number

_BRACKETED = re.compile(r"[\[(]?(\w++)\.?[\])]?")
_WITH_UNIT = re.compile(r"(.*[\d.])\s*+([^\W\d]++\.?)")
_PLAIN = re.compile(r"\d++(?:[.,]\d++)?", re.ASCII)
_THOUSANDS = re.compile(r"\d{1,3}[.,]\d{3}")
_CLOCK = re.compile(r"(?:(-?\d++)[ _]days?,?[ _]\+?)?(?:(\d++):|(?=.*[.,]))(\d\d?):(\d\d(?:[.,]\d++)?)", re.ASCII)
_PERIOD = re.compile(r"P(?:(\d++)D)?T(?=\d)(?:(\d++)H)?(?:(\d++)M)?(?:(\d++(?:[.,]\d++)?)S)?", re.ASCII)
_DATE = re.compile(r"(\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d)([.,]\d++)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?", re.ASCII)
_SPACED_DAYS = re.compile(rb"(?<=\d)(?: |\xc2\xa0)(days?),?(?: |\xc2\xa0)(?=\+?\d++:)")
_SPACED_DATE = re.compile(rb"(?<=\d{4}[-/]\d\d[-/]\d\d) (?=\d\d:)")


class Time(NamedTuple):
    amount: Decimal
    unit: str | None

    def within(self, unit: str | None) -> Decimal:
        """The amount in that unit."""
        if self.unit is None or unit is None or unit == self.unit:
            return self.amount
        scale = ratio(self.unit, unit)
        return self.amount * scale.numerator / scale.denominator


def unit_of(text: str) -> str | None:
    """The unit's short name, if ``text`` is one and nothing else. Words for longer ones title dates, not delays."""
    found = _BRACKETED.fullmatch(text)
    unit = unit_named(found[1]) if found else None
    return unit if unit and SECONDS[unit] <= SECONDS["day"] else None


def unspaced(text: bytes) -> bytes:
    """Without the spaces inside timedeltas and dates, which would part them into several cells."""
    if b":" not in text:
        return text
    return _SPACED_DATE.sub(b"T", _SPACED_DAYS.sub(rb"_\1_", text))


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def is_time(cell: str) -> bool:
    return is_number(_parted(cell)[0]) or any(form.fullmatch(cell) for form in (_CLOCK, _PERIOD, _DATE))


def time_in(table: Table, cell: str, line: int) -> Time:
    """Clock times and dates are in seconds."""
    if found := _CLOCK.fullmatch(cell) or _PERIOD.fullmatch(cell):
        days, hours, minutes, seconds = (Decimal(part.replace(",", ".")) for part in found.groups("0"))
        return Time(((24 * days + hours) * 60 + minutes) * 60 + seconds, "s")
    if found := _DATE.fullmatch(cell):
        return Time(_since_1970(found, line), "s")
    digits, unit = _parted(cell)
    value = number_in(table, digits, line)
    pointed = digits.replace(",", ".")
    is_plain = _PLAIN.fullmatch(digits) and float(pointed) == value  # and so it may have more digits than a float
    return Time(Decimal(pointed if is_plain else repr(value)), unit)


def number_in(table: Table, cell: str, line: int) -> float:
    try:
        return table.number(cell, line)
    except FormatError:
        if not _THOUSANDS.fullmatch(cell):
            raise
    # The table's own advice is an option that applies to the source alone.
    raise at_line(
        line, f"the mark in {quoted(cell)} may set off decimals or thousands; add a 0 to decimals, or drop the mark"
    )


def _parted(cell: str) -> tuple[str, str | None]:
    found = None if cell[-1:].isdigit() else _WITH_UNIT.fullmatch(cell)
    unit = unit_of(found[2]) if found else None
    return (found[1], unit) if found and unit else (cell, None)


def _since_1970(date: re.Match[str], line: int) -> Decimal:
    whole, fraction, zone = date.groups("")
    try:
        moment = datetime.fromisoformat(whole.replace("/", "-") + zone.replace("UTC", "Z"))
    except ValueError as error:
        raise at_line(line, f"{quoted(date[0])} is no date ({error}); give the year, the month and the day") from None
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()) + Decimal("0" + fraction.replace(",", "."))
