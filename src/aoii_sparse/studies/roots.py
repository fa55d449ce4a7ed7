"""Where a falling function crosses 0, in few evaluations, since each may be a solve.

SciPy's ``elementwise.bracket_root`` can use no slope, and its ``find_root`` takes longer for a step than a small table.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy.optimize import brentq

_FLATTENING = 5  # a slope is taken to fall by this factor at most, so the steps grow by as much where f is flat


class Sides(NamedTuple):
    """Of a crossing. They are equal at a root, and apart at a jump. One that was not reached is infinite."""

    above: float  # the last x at which f is above 0
    below: float  # the first at which it is below


class Crossing(NamedTuple):
    """A search ends where |f| ≤ ``close``, or once the two sides are ``narrow``."""

    f: Callable[[float], float]
    close: float
    narrow: float

    def near(self, x: float, slope: float, stride: float, within: tuple[float, float]) -> Sides:
        """By secant steps of at most ``stride``, from a guess and a rough slope there, until f changes sign."""
        value = self.f(x)
        while abs(value) > self.close:
            room = within[1] - x if value > 0 else x - within[0]
            if room <= 0:
                return Sides(x, math.inf) if value > 0 else Sides(-math.inf, x)
            length = max(abs(value / slope), self.narrow)
            step = math.copysign(min(length, stride, room), value)
            following = self.f(x + step)
            if following * value < 0:
                return self.between({x: value, x + step: following})
            slope = min(slope / _FLATTENING, (following - value) / step)
            x, value = x + step, following
        return Sides(x, x)

    def between(self, known: dict[float, float]) -> Sides:
        """By Brent's method, from f at one point on each side."""
        ends, known = sorted(known), dict(known)
        # By arguments, since SciPy keeps a closure, and so f's tables, until the next collection of garbage.
        root = brentq(_snapped, *ends, args=(self, known), xtol=self.narrow, disp=False)
        if abs(known[root]) <= self.close:
            return Sides(root, root)
        return Sides(max(x for x in known if known[x] > 0), min(x for x in known if known[x] < 0))


def _snapped(x: float, crossing: Crossing, known: dict[float, float]) -> float:
    """f, found once; or 0 if it is close, which ends Brent's method."""
    if x not in known:
        known[x] = crossing.f(x)
    return known[x] if abs(known[x]) > crossing.close else 0.0
