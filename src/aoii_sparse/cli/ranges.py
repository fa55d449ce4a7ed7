"""Lists and ranges of values, as sweeps take them."""

import argparse
import math
from typing import Any

from ..model.units import Amount, Dimension, amount_of, in_one_unit
from .options import as_usage_error

HELP = """\
VALUES is a list, such as 1,2,inf, whose items may be ranges:
  START:STOP:COUNT      COUNT values at equal steps, both ends included
  START:STOP:COUNT:log  the same at equal ratios"""
MOST = 10**6


def values(text: str) -> list[float]:
    """An argument type: numbers and ranges, separated by commas."""
    return _listed(text, None)


def times(text: str) -> list[float | Amount]:
    """An argument type: the same, of times that may have units."""
    return _listed(text, Dimension.TIME)


def rates(text: str) -> list[float | Amount]:
    """An argument type: the same, of rates that may have units."""
    return _listed(text, Dimension.RATE)


def in_unit(flag: str, given: list[float | Amount] | None, unit: str | None) -> list[float]:
    """What ``times`` or ``rates`` gave, as numbers in the source's unit."""
    return [one.within(flag, unit) if isinstance(one, Amount) else one for one in given or []]


def _listed(text: str, dimension: Dimension | None) -> list[Any]:
    found = [value for item in text.split(",") for value in _expand(item, dimension)]
    with as_usage_error():
        in_one_unit(found)  # in 1,2,5min, the unit may or may not be meant for all
    return found


def orders(text: str) -> list[float]:
    """An argument type: the same, with each range rounded to distinct whole numbers."""
    return [
        k
        for item in text.split(",")
        for k in (dict.fromkeys(map(round, _expand(item))) if ":" in item else _expand(item))
    ]


def levels(text: str) -> list[float]:
    """An argument type: the same, of probabilities."""
    found = values(text)
    if not all(0 <= level <= 1 for level in found):
        raise argparse.ArgumentTypeError(f"{text!r} must lie between 0 and 1")
    return found


def _expand(item: str, dimension: Dimension | None = None) -> list[Any]:
    logarithmic = item.strip().lower().endswith(":log")
    parts = item.split(":")[: -1 if logarithmic else None]
    with as_usage_error():
        read = [amount_of(part, own) for part, own in zip(parts, (dimension, dimension, None), strict=False)]
        found = [one for one in read if one is not None]
        if len(found) < len(parts) or len(parts) != (3 if ":" in item else 1):
            raise argparse.ArgumentTypeError(f"{item!r} is not a number, START:STOP:COUNT or START:STOP:COUNT:log")
        if ":" not in item:
            return found
        (start, stop), unit = in_one_unit(found[:2])
        (count,), _ = in_one_unit(found[2:])
    steps = _steps(item, start, stop, count, logarithmic)
    return [Amount(step, unit, dimension) for step in steps] if unit and dimension else steps


def _steps(item: str, start: float, stop: float, count: float, logarithmic: bool) -> list[float]:
    if not (2 <= count <= MOST and count % 1 == 0):
        raise argparse.ArgumentTypeError(f"the COUNT in {item!r} must be a whole number from 2 to {MOST:,}")
    if not math.isfinite(stop - start) or (logarithmic and min(start, stop) <= 0):
        raise argparse.ArgumentTypeError(f"the ends of {item!r} must be finite, and positive in a log range")
    shares = (step / (count - 1) for step in range(1, int(count) - 1))
    inner = (start ** (1 - s) * stop**s if logarithmic else start + s * (stop - start) for s in shares)
    # Rounded, so that 0.3 reads as 0.3 and a sweep continues on a machine whose pow() differs in the last bit.
    return [start, *(float(f"{value:.12g}") for value in inner), stop]
