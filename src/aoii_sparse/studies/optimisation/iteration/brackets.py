"""Two ways to close in on a limit from both sides: a root's bracket, and a mixture of two policies."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from .evaluation import Point

_MOST_TURNS = 60
_BISECT_EVERY = 4  # turns, since false position crawls beside a jump


class Bracket(NamedTuple):
    low: float
    high: float
    at_low: float
    at_high: float


def narrowed(f: Callable[[float], float], bracket: Bracket, close: float, narrow: float) -> tuple[float, float]:
    """The ends of a bracket with f(low) > 0 ≥ f(high), shrunk by the Illinois rule until |f| ≤ close or ``narrow``.

    Unlike a root finder's result, it keeps both sides of a jump.
    """
    low, high, at_low, at_high = bracket
    moved = None
    for turn in range(1, _MOST_TURNS + 1):
        if high - low <= narrow:
            break
        false_position = low + (high - low) * at_low / (at_low - at_high)
        x = false_position if turn % _BISECT_EVERY else (low + high) / 2
        value = f(x)
        if abs(value) <= close:
            return x, x
        if value > 0:
            if moved == "low":  # an end that stays twice counts half
                at_high /= 2
            low, at_low, moved = x, value, "low"
        else:
            if moved == "high":
                at_low /= 2
            high, at_high, moved = x, value, "high"
    return low, high


class TimeShare(NamedTuple):
    """Sharing time between a policy over the limit and one under it. Either may be missing."""

    objective: float
    price: float  # the objective saved by each unit of the limited result
    over: Point | None
    under: Point | None


def best_mixture(points: list[Point], limit: float) -> TimeShare:
    """On the points' lower convex hull, at the limit."""
    hull = _falling_hull(points)
    if hull[0].limited > limit:
        return TimeShare(math.inf, math.inf, over=hull[0], under=None)
    for under, over in pairwise(hull):
        if over.limited > limit:
            price = _saving(under, over)
            return TimeShare(under.objective - price * (limit - under.limited), price, over, under)
    return TimeShare(hull[-1].objective, 0.0, over=None, under=hull[-1])


def _falling_hull(points: list[Point]) -> list[Point]:
    """The lower convex hull of the objective against the limited result, as far as it falls."""
    hull: list[Point] = []
    for point in sorted(points, key=lambda point: (point.limited, point.objective)):
        if hull and point.objective >= hull[-1].objective:
            continue
        while len(hull) > 1 and _saving(hull[-2], hull[-1]) <= _saving(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _saving(under: Point, over: Point) -> float:
    return (under.objective - over.objective) / (over.limited - under.limited)
