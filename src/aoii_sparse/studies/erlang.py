"""How Erlang-k thresholds approach the deterministic one.

At an equal mean threshold, k changes the sampling rate as well as AoII. Only at an equal sampling rate does the gap in
AoII show what a lower variance is worth, so each k is also solved with its thresholds scaled to the limit's rate.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from ..model.estimates import per_estimate
from ..model.links import DelayLaw, Link, OverLink, link_in, link_of, recorded
from ..model.policy import PerState, Push, as_push, by_pairs, policy_in, positive
from ..model.solution import Solution
from ..model.source import Source, as_source
from ..runtime import resources
from ..runtime.arrays import Floats
from ..runtime.display import Displayed, Note, Part
from ..runtime.progress import report, tracked
from ..runtime.table import Table
from ..solver import Solver, watching
from .matching import FIRST_SLOPE, Matched, match_rate, rate_excess
from .sweep import sweep

_ORDERS = (*(2**power for power in range(20)), 10**6, math.inf)
_RESOLUTION = 10  # a gap can be told once it is this many times rtol
_EXPECTED_SCALES = (0.7, 0.85, 1, 1.2, 1.4)  # of the threshold, for the solver to plan for; equal rates lie among them
_CURVE_ORDERS = (1, 2, 4, 16, math.inf)
_CURVE_SCALES = tuple(2 ** (step / 4) for step in range(-8, 9))  # from a quarter to four


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ErlangStudy(OverLink, Displayed):
    """Erlang-k thresholds against the deterministic one. A gap is the value at k over that at k = ∞, less 1."""

    table: Table
    """By ``k``: ``aoii``, ``sampling_rate``, ``aoii_gap`` and ``sampling_rate_gap`` at the given mean threshold; then
    the factor ``equal_rate_scale`` on the threshold that gives the sampling rate of k = ∞, with its ``equal_rate_aoii``
    and ``equal_rate_gap``; and the larger ``error_estimate`` of the two solutions."""
    least_k: int | float
    """The least k from which AoII and the sampling rate are both within ``tolerance``; inf if it is above 10⁶."""
    least_k_equal_rate: int | float
    """The same for AoII at an equal sampling rate."""
    tolerance: float
    threshold: PerState
    mu: float | None
    delay: DelayLaw | None = None
    _link: Link | None = None

    def _parts(self) -> list[Part]:
        unit = [Note(f"Times are in {self.time_unit}, and rates per {self.time_unit}.")] if self.time_unit else []
        finding = (
            f"The least k within {100 * self.tolerance:g}% of a deterministic threshold is "
            f"{self.least_k} at an equal mean threshold, and {self.least_k_equal_rate} at an equal sampling rate."
        )
        return [*self.table._parts(), *unit, Note(finding, is_apart=True)]


def erlang_study(
    source: Any,
    threshold: Any,
    mu: float | str | None = None,
    tolerance: float = 0.01,
    method: str = "auto",
    rtol: float = 1e-8,
    *,
    delay: Any = None,
    link: Link | None = None,
    workers: int | None = None,
    max_memory: float | str | None = None,
) -> ErlangStudy:
    """Compare k = 1, 2, 4, ... 10⁶ with k = ∞ for a mean ``threshold``: a time, one per state, or a ``Push`` policy's.

    ``tolerance`` is the relative gap that counts as close; the rest is as for ``solve``.

    >>> erlang_study([[-0.5, 0.5], [0.75, -0.75]], threshold=1.0, mu=1.0).least_k
    26
    """
    source, link, tolerance = as_source(source), link_of(mu, delay, link), positive("tolerance", tolerance)
    if tolerance < _RESOLUTION * positive("rtol", rtol):
        raise ValueError(f"a gap of {tolerance:g} cannot be told at rtol={rtol:g}; raise tolerance, or lower rtol")
    values, link = _scalable(source, threshold), link_in(link, source.time_unit)

    with resources.using(workers, max_memory), watching(rtol):
        nearby = [(Push(scale * values, k), link) for k in _ORDERS for scale in _EXPECTED_SCALES]
        orders = _Orders(Solver(source, method, rtol, expected=nearby), values, link)
        # From the limit down, so that each search starts from what the one before it found.
        rows = [orders.row(k) for k in tracked("Erlang orders", _ORDERS[::-1], len(_ORDERS))]
        rows.reverse()
        report("least k")
        return ErlangStudy(
            table=Table.from_rows(rows[0], rows),
            least_k=_least(lambda k: orders.worst_gap(orders.equal_mean(k)) <= tolerance),
            least_k_equal_rate=_least(lambda k: orders.worst_gap(orders.equal_rate(k).solution) <= tolerance),
            tolerance=tolerance,
            threshold=policy_in(as_push(threshold), source.time_unit).threshold,
            **recorded(link),
        )


class _Orders:
    """The solutions at each k, each found once."""

    def __init__(self, solver: Solver, values: float | Floats, link: Link) -> None:
        self._solver, self._values, self._link = solver, values, link
        self.equal_mean = cache(lambda k: solver.solve(Push(values, k), link))
        self._equal_rate: dict[float, Matched] = {}
        self._slopes: dict[float, float] = {}  # of log(rate) against log(scale), from equal mean to equal rate
        self._limit = self.equal_mean(math.inf)

    def equal_rate(self, k: float) -> Matched:
        if k not in self._equal_rate:
            self._equal_rate[k] = self._match(k)
        return self._equal_rate[k]

    def worst_gap(self, solution: Solution) -> float:
        aoii_gap = _gap(solution.aoii, self._limit.aoii)
        rate_gap = _gap(solution.sampling_rate, self._limit.sampling_rate)
        return max(abs(aoii_gap), abs(rate_gap))

    def row(self, k: float) -> dict[str, float]:
        plain, limit = self.equal_mean(k), self._limit
        scale, matched = self.equal_rate(k)
        return {
            "k": float(k),
            "aoii": plain.aoii,
            "sampling_rate": plain.sampling_rate,
            "aoii_gap": _gap(plain.aoii, limit.aoii),
            "sampling_rate_gap": _gap(plain.sampling_rate, limit.sampling_rate),
            "equal_rate_scale": scale,
            "equal_rate_aoii": matched.aoii,
            "equal_rate_gap": _gap(matched.aoii, limit.aoii),
            "error_estimate": max(plain.error_estimate, matched.error_estimate),
        }

    def _match(self, k: float) -> Matched:
        def scaled(scale: float) -> Solution:
            return plain if scale == 1 else self._solver.solve(Push(scale * self._values, k), self._link)

        plain, target = self.equal_mean(k), self._limit.sampling_rate
        matched = match_rate(scaled, target, self._solver.rtol, self._expected_slope(k))
        if matched.scale != 1:
            change = rate_excess(matched.solution, target) - rate_excess(plain, target)
            self._slopes[k] = change / math.log(matched.scale)
        return matched

    def _expected_slope(self, k: float) -> float:
        """Linear in 1/k, the threshold's relative variance, through the two nearest orders that are known."""
        known = sorted(self._slopes, key=lambda other: abs(math.log(other / k)))
        if not known:
            return FIRST_SLOPE
        nearest = known[0]
        slope = self._slopes[nearest]
        if len(known) > 1:
            second = known[1]
            trend = (self._slopes[second] - slope) / (1 / second - 1 / nearest)
            slope += trend * (1 / k - 1 / nearest)
        return slope if slope < 0 else FIRST_SLOPE


def rate_curves(source: Source, threshold: Any, link: Link, method: str, rtol: float) -> Table:
    """A sweep from a quarter to four times ``threshold`` at a few k, for curves of AoII against the sampling rate."""
    values = _scalable(source, threshold)
    policies = [Push(scale * values, k) for k in _CURVE_ORDERS for scale in _CURVE_SCALES]
    return sweep(source, policies, None, method, rtol, link=link).table


def _scalable(source: Source, threshold: Any) -> float | Floats:
    """The threshold as one number if it is common, which engines exploit, and otherwise as an array."""
    policy = policy_in(as_push(threshold), source.time_unit)
    if by_pairs(policy):
        raise ValueError("thresholds by pairs are deterministic, so there is no k to study; give one for each estimate")
    values = per_estimate(policy, source)
    return policy.threshold if isinstance(policy.threshold, float) else values


def _gap(value: float, limit: float) -> float:
    if value == limit:
        return 0.0
    return (value - limit) / limit if limit else math.inf


def _least(close: Callable[[float], bool]) -> int | float:
    """The least k from which ``close`` holds: by bisection, above the last tabulated order that fails."""
    failed = int(max((k for k in _ORDERS if not close(k)), default=0))
    passed = min(k for k in _ORDERS if k > failed)
    if passed == math.inf:
        return math.inf
    return bisect_left(range(int(passed)), True, lo=failed + 1, key=close)
