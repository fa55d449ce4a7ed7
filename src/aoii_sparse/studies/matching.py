"""Scale a policy until it samples at a given rate."""

import math
from collections.abc import Callable
from functools import cache

from scipy.optimize import brentq

from ..model.policy import Policy, Push
from ..model.solution import Solution
from ..runtime.errors import AccuracyError
from ..solver import Solver

_REACH = 100.0  # of the logarithm of the scale


def match_rate(
    solver: Solver, scaled: Callable[[float], Policy], mu: float, target: float, rtol: float, guess: float = 1.0
) -> tuple[float, Solution]:
    """The s at which the policy ``scaled(s)`` has the sampling rate ``target`` to within ``rtol``, and its solution.

    ``scaled`` multiplies thresholds, which lowers the rate, or request rates, which raises it.
    """

    @cache
    def solution(x: float) -> Solution:
        return solver.solve(scaled(math.exp(x)), mu)

    def excess(x: float) -> float:
        """Close to log(rate / target) near the root, finite at a rate of 0, and 0 within the tolerance."""
        rate = solution(x).sampling_rate
        return 0.0 if abs(rate - target) <= rtol * target else 2 * (rate - target) / (rate + target)

    near = far = math.log(guess)
    # The rate goes roughly as 1/s or s, so the first step tends to pass the root by a little.
    step = 1.5 * excess(near) * (1 if isinstance(scaled(guess), Push) else -1)
    while excess(near) * excess(far) > 0:
        near, far, step = far, far + step, 2 * step
        if abs(far) > _REACH:
            raise AccuracyError(
                f"no multiple of {scaled(1.0)} samples at rate {target:.6g}; "
                f"the last one tried samples at {solution(near).sampling_rate:.6g}, so ask for a rate nearer to that"
            )
    x = brentq(excess, near, far, xtol=1e-14) if excess(far) else far
    return math.exp(x), solution(x)
