"""``distribution``, and the laws that it returns."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...engines.base import Problem
from ...model.policy import Policy
from ...model.solution import Solution
from ...model.source import as_source
from ...runtime import resources
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ...runtime.tasks import interruptibly
from ...solver import Solver
from .density import Density
from .survival import Spells, Survival, survivals
from .waiting import undelivered

_RTOL = 1e-8  # of the solution behind the law
_CHECK = 1e-7  # of the law's mass and mean, against that solution
_AGREEMENT = 1e-5  # of a quantile or a higher moment, between the coarse and the fine law


class _Estimate(NamedTuple):
    sf: Callable[[Floats], Floats]  # for t ≥ 0
    moment: Callable[[float], float]  # for an order above 0
    end: float


_AT_ZERO = _Estimate(np.zeros_like, lambda _: 0.0, 0.0)


class Law:
    """A distribution on t ≥ 0, with the methods of ``scipy.stats``. Probabilities are right to 1e-7.

    A quantile or a moment that depends on less likely events than that is checked, and may raise ``AccuracyError``.
    """

    def __init__(self, coarse: _Estimate, fine: _Estimate) -> None:
        self._coarse, self._fine = coarse, fine

    def sf(self, t: Any) -> Any:
        """The probability of a value above ``t``."""
        t = np.asarray(t, float)
        inside = (t >= 0) & (t < self._fine.end)
        out = np.where(t < 0, 1.0, np.where(t >= 0, 0.0, np.nan))
        out[inside] = np.clip(self._fine.sf(t[inside]), 0, 1)  # by far less than the tolerance
        return out[()]

    def cdf(self, t: Any) -> Any:
        """The probability of a value of at most ``t``."""
        return 1 - self.sf(t)

    def ppf(self, q: Any) -> Any:
        """The least t with ``cdf(t) >= q``."""
        q = np.asarray(q, float)
        out = np.where((q >= 0) & (q <= 1), np.where((q == 1) & (self._fine.end > 0), np.inf, 0.0), np.nan)
        inside = (q < 1) & (q > self.cdf(0))
        level, low, high = 1 - q[inside], np.zeros(inside.sum()), np.full(inside.sum(), self._fine.end)
        for _ in range(110 * bool(inside.any())):
            above = self._fine.sf(middle := (low + high) / 2) > level
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        if (vague := (np.abs(self._coarse.sf(high) - level) > _AGREEMENT * level) | (level < 1e-12)).any():
            raise AccuracyError(
                f"the quantile at q = {q[inside][vague].min()!r} lies too far out to be trusted; lower q"
            )
        out[inside] = high
        return out[()]

    def mean(self) -> float:
        return self._fine.moment(1)

    def moment(self, order: float) -> float:
        """The mean of the value to the power ``order``."""
        if isinstance(order, bool) or not isinstance(order, Real) or not 0 <= float(order) < math.inf:
            raise ValueError(f"order is {order!r}; give a number from 0 up")
        if order == 0:
            return 1.0
        value = self._fine.moment(order)
        if not abs(self._coarse.moment(order) - value) <= _AGREEMENT * value < math.inf:
            raise AccuracyError(
                f"the moment of order {order} depends on events too rare to be trusted; lower the order"
            )
        return value

    def __repr__(self) -> str:
        quantiles = ", ".join(f"{q:.0%} below {self.ppf(q):.6g}" for q in (0.5, 0.9, 0.99))
        return f"<{type(self).__name__}: mean {self.mean():.6g}, {quantiles}>"


class Distribution(Law):
    """The stationary law of AoII, which is 0 with probability ``solution.freshness``."""

    peak: Law
    """The law of the highest AoII in a cycle: the length of a stretch of disagreement."""
    solution: Solution

    def __init__(
        self, solution: Solution, coarse: tuple[_Estimate, _Estimate], fine: tuple[_Estimate, _Estimate]
    ) -> None:
        super().__init__(coarse[0], fine[0])
        self.peak, self.solution = Law(coarse[1], fine[1]), solution


def distribution(
    source: Any, policy: Policy, mu: float, *, workers: int | None = None, max_memory: float | str | None = None
) -> Distribution:
    """The whole law of AoII, and in ``.peak`` that of its peak per cycle. The arguments are those of ``solve``.

    >>> from aoii_sparse import Push
    >>> law = distribution([[-0.5, 0.5], [0.75, -0.75]], Push(threshold=1.0, k=3), mu=1.0)
    >>> law.sf([0, 1]).round(4), round(law.mean(), 4)
    (array([0.3742, 0.1175]), 0.3094)
    """
    with resources.using(workers, max_memory):
        return interruptibly(partial(_distribution, Solver(as_source(source), rtol=_RTOL), policy, mu))


def _distribution(solver: Solver, policy: Policy, mu: float) -> Distribution:
    solution, chain = solver.solve(policy, mu), solver.chain
    if chain.size == 1:
        return Distribution(solution, (_AT_ZERO, _AT_ZERO), (_AT_ZERO, _AT_ZERO))
    whole, w = solver.problem(policy, mu), np.nan_to_num(solution.agreement[chain.states])
    values = np.empty(solver.source.n_states)
    values[whole.chain.states] = whole.values
    values = values[chain.states]
    if solution.sampling_rate == 0:  # only the state that never samples has any cycles
        values[:] = values[w.argmax()]
    problem, stale = Problem(chain, values, whole.k, whole.mu), 1 - solution.freshness
    with np.errstate(divide="ignore"):
        longest = min(problem.longest_wait, 1e4 * solution.aoii / stale)
    groups = np.zeros(chain.size, np.intp) if problem.pull else problem.distinct[1]
    estimates = []
    for survival in survivals(Spells(problem, w, groups, 0.05 / longest)):
        estimates.append(_estimates(partial(_passing, problem, survival), problem, longest, solution))
    law = Distribution(solution, *estimates)
    error = max(abs(law.sf(0) - stale) / (stale + 1e-8), abs(law.mean() / solution.aoii - 1))
    if not error <= _CHECK:
        raise AccuracyError(
            f"the law of AoII misses its known mass or mean by {error:.0e}; use shorter delays, or simulate"
        )
    return law


def _passing(problem: Problem, survival: Survival, t: Floats) -> Floats:
    """h(t)."""
    thresholds, out = problem.distinct[0], np.empty(t.size)
    for first in range(0, t.size, most := max(min(1_000_000 // thresholds.size, 500), 1)):
        some = t[first : first + most]
        left = 1.0 if problem.k is None else undelivered(some, thresholds, problem.k, problem.mu)
        out[first : first + most] = (left * survival(some)).sum(axis=1)
    return out


def _estimates(
    h: Callable[[Floats], Floats], problem: Problem, longest: float, solution: Solution
) -> tuple[_Estimate, _Estimate]:
    """Of AoII and of its peak."""
    finest, end = 1 / (problem.chain.exit_rates.max() + problem.mu), 150 * longest
    density, start_rate = Density(h, min(finest, end / 2), end, 1e-11 * (1 - solution.freshness)), h(np.zeros(1))[0]

    def peak_moment(order: float) -> float:
        if order < 1:
            raise ValueError(f"order is {order}; for the peak, give 0 or a number from 1 up")
        return order * density.moment(order - 1) / start_rate

    return _Estimate(density.tail, density.moment, end), _Estimate(lambda t: h(t) / start_rate, peak_moment, end)
