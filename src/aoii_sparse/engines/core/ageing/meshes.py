"""Where the panels lie. A mesh has no end, and gives each panel's start and width."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import count

import numpy as np

from ....model.cells import in_widths
from ....runtime.arrays import Floats

Mesh = Iterator[tuple[float, float]]

_NARROWING = 4  # a panel may be this many times narrower than was asked, to divide some fixed times
_WHOLE = 1e-12  # relative: a ratio that is so near a whole number is one


def even(width: float) -> Mesh:
    return ((number * width, width) for number in count())


def widening(first: float, each: int, limits: Floats) -> Mesh:
    """The width doubles after ``each`` panels. They start afresh at each of the ascending ``limits``."""
    for start, end in zip([0.0, *limits], [*limits, math.inf], strict=True):
        for number in count():
            width = first * 2.0 ** max(number // each - 1, 0)
            yield start, min(width, end - start)
            if (start := start + width) >= end * (1 - _WHOLE):
                break


def dividing(groups: list[Floats], widest: float) -> float:
    """A width that divides all the times of each group in turn, unless that would make it too narrow."""
    unit = None
    for times in groups:
        unit = _divisor(unit, times[(times > 0) & (times < np.inf)], widest / _NARROWING) or unit
    return widest if unit is None else unit / math.ceil(unit / widest * (1 - _WHOLE))


def divides(width: float, groups: list[Floats]) -> bool:
    return not any((in_widths(times[times < np.inf], width) % 1).any() for times in groups)


def _divisor(unit: float | None, times: Floats, least: float) -> float | None:
    """The greatest of the unit and the times, if it is not below the ``least``."""
    for time in times.tolist():
        if (unit := unit or time) < least:
            return None
        ratio = Fraction(time / unit).limit_denominator(int(unit / least))
        if not math.isclose(ratio, time / unit, rel_tol=_WHOLE):
            return None
        unit /= ratio.denominator
    return unit
