"""Scale a policy until it samples at a given rate."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from ..model.solution import Solution
from ..runtime.errors import AccuracyError
from .roots import Crossing

# The search works on x, the logarithm of the scale.
FIRST_SLOPE = -1.0  # d log(rate) / dx, were there one sample for each interval
_REACH = 100.0  # beyond this, no scale is taken to exist
_STRIDE = 2.0  # further off, a slope says little
_FINEST_STEP = 1e-13  # rounding; it is the tolerance on the rate that should end a search


class Matched(NamedTuple):
    scale: float
    solution: Solution


def rate_excess(solution: Solution, target: float) -> float:
    """Close to log(rate / target) near the target, and finite at a rate of 0."""
    rate = solution.sampling_rate
    return 0.0 if rate == target else 2 * (rate - target) / (rate + target)


def match_rate(scaled: Callable[[float], Solution], target: float, rtol: float, slope: float = FIRST_SLOPE) -> Matched:
    """The s at which ``scaled(s)``, whose sampling rate falls with s, has the rate ``target`` to within ``rtol``.

    The search starts at s = 1. With a good ``slope``, it takes one more solve.
    """
    solution = cache(lambda x: scaled(math.exp(x)))
    crossing = Crossing(lambda x: rate_excess(solution(x), target), rtol, _FINEST_STEP)
    above, below = crossing.near(0.0, slope, _STRIDE, (-_REACH, _REACH))
    if below - above == math.inf:
        raise AccuracyError(
            f"no multiple of {solution(0.0).policy} samples at rate {target:.6g}; the last one tried samples at "
            f"{solution(min(above, below, key=abs)).sampling_rate:.6g}, so ask for a rate nearer to that"
        )
    return Matched(math.exp(below), solution(below))
