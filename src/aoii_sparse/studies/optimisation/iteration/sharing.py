"""Sharing time between two policies meets a limit exactly, which no single policy may do."""

import math
from itertools import product
from typing import NamedTuple

from .evaluation import Point


class TimeShare(NamedTuple):
    objective: float
    price: float = 0.0  # the objective saved by each unit of the limited result
    sides: tuple[Point, Point] | None = None  # over the limit and under it; None if sharing gains nothing


def best_share(points: list[Point], limit: float) -> TimeShare:
    """Its objective is infinite if no point is within the limit."""
    overs = [point for point in points if point.limited > limit]
    unders = [point for point in points if point.limited <= limit]
    best = TimeShare(min((under.objective for under in unders), default=math.inf))
    for over, under in product(overs, unders):
        price = (under.objective - over.objective) / (over.limited - under.limited)
        objective = under.objective - price * (limit - under.limited)
        if objective < best.objective:
            best = TimeShare(objective, price, (over, under))
    return best
