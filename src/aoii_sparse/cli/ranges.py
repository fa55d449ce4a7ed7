"""Lists and ranges of values, as sweeps take them."""

import argparse
import math

HELP = """\
VALUES is a list, such as 1,2,inf, whose items may be ranges:
  START:STOP:COUNT      COUNT values at equal steps, both ends included
  START:STOP:COUNT:log  the same at equal ratios"""
MOST = 10**6


def values(text: str) -> list[float]:
    """An argument type: numbers and ranges, separated by commas."""
    return [value for item in text.split(",") for value in _expand(item)]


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


def _expand(item: str) -> list[float]:
    logarithmic = item.strip().lower().endswith(":log")
    parts = item.split(":")[: -1 if logarithmic else None]
    try:
        if ":" not in item:
            return [float(item)]
        start, stop, count = map(float, parts)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{item!r} is not a number, START:STOP:COUNT or START:STOP:COUNT:log"
        ) from None
    if not (2 <= count <= MOST and count % 1 == 0):
        raise argparse.ArgumentTypeError(f"the COUNT in {item!r} must be a whole number from 2 to {MOST:,}")
    if not math.isfinite(stop - start) or (logarithmic and min(start, stop) <= 0):
        raise argparse.ArgumentTypeError(f"the ends of {item!r} must be finite, and positive in a log range")
    shares = (step / (count - 1) for step in range(1, int(count) - 1))
    inner = (start ** (1 - s) * stop**s if logarithmic else start + s * (stop - start) for s in shares)
    # Rounded, so that 0.3 reads as 0.3 and a sweep continues on a machine whose pow() differs in the last bit.
    return [start, *(float(f"{value:.12g}") for value in inner), stop]
