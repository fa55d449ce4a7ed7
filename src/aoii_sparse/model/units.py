"""Units of time, and amounts that carry one: 30s, 1.5 h, 2/h, 10Hz. Nothing heavy is imported, for ``--help``."""

import re
from fractions import Fraction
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
    if text in ("m", "M"):
        raise ValueError(f"the unit {text!r} may be minutes or months; write min or month")
    raise ValueError(f"{given!r:.40} is no unit of time; give one of {', '.join(SECONDS)}")


def ratio(unit: str, other: str) -> Fraction:
    """How many of ``other`` make one ``unit``.

    >>> ratio("h", "min")
    Fraction(60, 1)
    """
    return SECONDS[unit] / SECONDS[other]
