"""Units of time, and amounts that carry one: 30s, 1.5 h, 2/h, 10Hz. Nothing heavy is imported, for ``--help``."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache
from typing import Any

_UNITS = {  # by short name: the seconds in each, and its spellings
    "ns": (Fraction(1, 10**9), "ns|nsecs?|nanos|nanoseconds?"),
    "µs": (Fraction(1, 10**6), "[uµμ]s|[uµμ]secs?|micros|microseconds?"),
    "ms": (Fraction(1, 10**3), "ms|msecs?|millis|milliseconds?|millisekunden"),
    "s": (Fraction(1), "s|secs?|seconds?|sekunden"),
    "min": (Fraction(60), "mins?|minutes?|minuten"),
    "h": (Fraction(3600), "h|hrs?|hours?|stunden"),
    "day": (Fraction(86400), "d|days?"),
    "week": (Fraction(7 * 86400), "w|wks?|weeks?"),
    "month": (Fraction(31_557_600, 12), "mos?|months?"),
    "year": (Fraction(31_557_600), "y|yrs?|years?"),  # of 365.25 days
}
_SPELLINGS = {name: re.compile(spellings, re.IGNORECASE) for name, (_, spellings) in _UNITS.items()}
SECONDS = {name: seconds for name, (seconds, _) in _UNITS.items()}

_AMBIGUOUS = ("m", "M")
_HERTZ = {"mHz": 1e-3, "Hz": 1.0, "hz": 1.0, "HZ": 1.0, "kHz": 1e3, "khz": 1e3, "KHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_DECIMAL = r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_WORD = r"[^\W\d_]++"
_AMOUNT = re.compile(
    rf"(?P<top>{_DECIMAL})(?:\s*+/\s*+(?P<bottom>{_DECIMAL}))?"
    rf"(?:\s*+(?P<per>/|per\s)?\s*+(?P<word>{_WORD})(?P<inverse>\^-1|⁻¹)?)?"
)
_TERM = re.compile(rf"(\d++\.?\d*+)({_WORD})")  # of a sum such as 1h30min


class Dimension(IntEnum):
    """The power of time in a quantity."""

    TIME = 1
    RATE = -1


class Noted(str):
    """A unit that a file of numbers mentions. Where there is none to convert to, the numbers count as written."""

    __slots__ = ()


@dataclass(frozen=True)
class Amount:
    """A time in ``unit``, or a rate per ``unit``."""

    value: float
    unit: str
    dimension: Dimension

    def checked(self, wanted: Dimension | None) -> "Amount":
        if wanted is self.dimension:
            return self
        way_out = {
            Dimension.TIME: f"a time, such as 2{self.unit}",
            Dimension.RATE: f"a rate, such as 2/{self.unit}",
            None: "a number without a unit",
        }
        raise ValueError(f"{self} is a {self.dimension.name.lower()}; give {way_out[wanted]}")

    def within(self, name: str, unit: str | None) -> float:
        """The number in ``unit``. ``name`` is what a message calls it."""
        return float(rescaled(name, self.value, self.dimension, self.unit, unit))

    def __str__(self) -> str:
        return repr(self.value).removesuffix(".0") + suffix(str(self.unit), self.dimension)


def suffix(unit: str | None, dimension: Dimension = Dimension.TIME) -> str:
    """What follows a number in a result: " h", "/h", or nothing unless the unit is sure to count."""
    if unit is None or isinstance(unit, Noted):
        return ""
    return f" {unit}" if dimension is Dimension.TIME else f"/{unit}"


@lru_cache(maxsize=256)  # a file repeats its unit in every cell
def unit_named(text: str) -> str | None:
    """The short name of the unit that ``text`` spells, if it spells one."""
    return next((name for name, spellings in _SPELLINGS.items() if spellings.fullmatch(text)), None)


def checked_unit(given: Any) -> str | None:
    """The short name of a unit that a user gave, or None for None."""
    if given is None:
        return None
    text = given.strip() if isinstance(given, str) else ""
    if unit := unit_named(text):
        return unit
    if text in _AMBIGUOUS:
        raise ValueError(f"the unit {text!r} may be minutes or months; write min or month")
    raise ValueError(f"{given!r:.40} is no unit of time; give one of {', '.join(SECONDS)}")


def ratio(unit: str, other: str) -> Fraction:
    """How many of ``other`` make one ``unit``.

    >>> ratio("h", "min")
    Fraction(60, 1)
    """
    return SECONDS[unit] / SECONDS[other]


def rescaled(name: str, numbers: Any, dimension: Dimension, own: str | None, unit: str | None) -> Any:
    """A number or an array, from its ``own`` unit into ``unit``. Without one of its own, it is in ``unit`` already."""
    scale = factor(name, own, unit) ** int(dimension)
    return numbers if scale == 1 else numbers * float(scale.numerator) / float(scale.denominator)


def factor(name: str, own: str | None, unit: str | None) -> Fraction:
    """On the times of what is called ``name``, to take them from their ``own`` unit into ``unit``."""
    if own is None or (unit is None and isinstance(own, Noted)):
        return Fraction(1)
    if unit is None:
        raise ValueError(
            f"{name} has the unit {own}, and there is no unit of time to convert it to; "
            "say what the source's rates or the log's times are in, with --time-unit or time_unit="
        )
    return ratio(own, unit)


def amount_of(text: str, dimension: Dimension | None = None) -> float | Amount | None:
    """A number, a fraction, or either with a unit of this ``dimension``. None if the text is none of these.

    The dimension tells what a fraction with a unit means: the time 1/2h is half an hour, and the rate is one in two.

    >>> amount_of("1/4"), str(amount_of("1h30min", Dimension.TIME)), str(amount_of("1/2h", Dimension.RATE))
    (0.25, '90 min', '0.5/h')
    """
    try:
        return float(text)
    except ValueError:
        text = text.strip()
    if (found := _AMOUNT.fullmatch(text)) is None:
        total = _sum_of_times(text)
        return total and total.checked(dimension)
    top, bottom, word = float(found["top"]), float(found["bottom"] or 1), found["word"]
    if bottom == 0 or not math.isfinite(top / bottom):
        raise ValueError(f"{text!r:.60} has no finite value; check its digits")
    if word is None:
        return top / bottom
    is_inverse = bool(found["per"] or found["inverse"])
    if word in _HERTZ and not is_inverse:
        return Amount(top * _HERTZ[word] / bottom, "s", Dimension.RATE).checked(dimension)
    if (unit := _unit_in_amount(word)) is None:
        return None
    is_rate = is_inverse or (found["bottom"] is not None and dimension is Dimension.RATE)
    return Amount(top / bottom, unit, Dimension.RATE if is_rate else Dimension.TIME).checked(dimension)


def number_of(text: str) -> float:
    """A number or a fraction."""
    if not isinstance(found := amount_of(text), float):
        raise ValueError(f"{text!r} is not a number")
    return found


def _unit_in_amount(word: str) -> str | None:
    return checked_unit(word) if word in _AMBIGUOUS else unit_named(word)


def _sum_of_times(text: str) -> Amount | None:
    terms = _TERM.findall(text)
    if len(terms) < 2 or "".join(digits + word for digits, word in terms) != text:
        return None
    units = [unit for _, word in terms if (unit := _unit_in_amount(word))]
    if len(units) < len(terms):
        return None
    shortest = min(units, key=SECONDS.__getitem__)
    total = sum(float(digits) * ratio(unit, shortest) for (digits, _), unit in zip(terms, units, strict=True))
    return Amount(float(total), shortest, Dimension.TIME)


def in_one_unit(values: Sequence[float | Amount]) -> tuple[list[float], str | None]:
    """Numbers, in the unit among theirs that makes them largest. Beside a unit, only 0 and inf can do without one."""
    amounts = [one for one in values if isinstance(one, Amount)]
    bare = [one for one in values if not isinstance(one, Amount)]
    if not amounts:
        return bare, None
    if lacking := [one for one in bare if one and math.isfinite(one)]:
        raise ValueError(f"{lacking[0]:g} has no unit, and {amounts[0]} has one; give each its unit")
    dimension = amounts[0].dimension
    unit = min({one.unit for one in amounts}, key=lambda own: SECONDS[own] ** int(dimension))
    return [one.within("", unit) if isinstance(one, Amount) else one for one in values], unit
