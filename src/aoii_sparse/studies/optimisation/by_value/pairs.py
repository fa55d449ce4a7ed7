"""The best deterministic threshold for each pair of estimate and present value.

At a given price on samples, policy iteration improves every threshold at once. A root search on the price then finds a
policy on each side of the limit, and another finds the one between them that meets it.
"""

import math
from typing import NamedTuple

import numpy as np

from ....model.estimates import per_estimate
from ....model.solution import Solution
from ....runtime import deadline, resources
from ....runtime.arrays import Floats
from ....runtime.errors import AccuracyError, ResourceError
from ....solver import Solver
from ...roots import Crossing
from ..exact import verified
from ..goal import SPENT, Finding, Goal
from ..polish import polish
from .stopping import Stopping
from .weighed import WeighedTrial, WeighedTrials

_FEW = 30  # estimates; with more, thresholds are rounded, since a solve costs by the distinct ones in a row
_ROUNDING = 0.08  # in log interval; it costs about its square over 20
_FEW_RTOL, _MANY_RTOL = 1e-9, 1e-6  # of the search's solves
_FEW_GAP, _MANY_GAP = 1e-6, 1e-3  # at which policy iteration ends
_MOST_POLISHED = 42  # pairs
_MOST_STEPS = 6  # of policy iteration at one price
_STRIDE, _MOST_STRIDES = math.log(3), 16  # of the log price, until the limit is crossed
_FIRST_SLOPE = -0.5  # of the excess: where AoII × sampling rate is constant, that rate goes as 1/√price
_FIRST_PRICE = 0.3  # of objective / limit
_HORIZON_THRESHOLDS, _HORIZON_DELAYS = 3, 20  # beyond the longest threshold, by which nearly every spell is over
_SIGNIFICANT = 1e-3  # share of the likeliest estimate's agreement, from which its threshold sets the horizon
_MATRICES = 12  # of pairs, that are held at once


def check_room_for_pairs(count: int) -> None:
    if (needed := 8.0 * _MATRICES * count**2) > resources.current().memory:
        raise ResourceError(
            f"thresholds for {count:,} × {count:,} pairs need {resources.format_bytes(needed)}; "
            "observe fewer values, or leave out pairs"
        )


def best_by_pairs(solver: Solver, goal: Goal, by_estimate: Solution, common_interval: float) -> Finding:
    """From the best policy by estimate, which need not be within the limit."""
    rows = per_estimate(by_estimate.policy, solver.source)
    search = _PriceSearch(solver, goal, rows, _horizon(goal, by_estimate, rows, common_interval))

    # Search
    search.run()
    trials, off_diagonal = search.trials, ~np.eye(rows.size, dtype=bool)

    def values_at(logs: Floats) -> Floats:
        thresholds = np.zeros(off_diagonal.shape)
        thresholds[off_diagonal] = search.unit * np.expm1(logs)
        return thresholds

    def logs_of(trial: WeighedTrial) -> Floats:
        return np.log1p(trial.values[off_diagonal] / search.unit)

    if off_diagonal.sum() <= _MOST_POLISHED:
        top = math.log1p(_HORIZON_THRESHOLDS * search.horizon / search.unit)
        polish(trials, values_at, logs_of(trials.best or search.latest), top, trials.solver.rtol)

    # Verification
    found = None if trials.best is None else verified(solver, goal, values_at, logs_of(trials.best))
    best = goal.best(by_estimate, found)

    # Bound
    return Finding(best, search.bound(), binds=best is None or goal.load(best) > SPENT)


def _horizon(goal: Goal, known: Solution, rows: Floats, common_interval: float) -> float:
    agreement = np.nan_to_num(known.agreement if known.by_value is None else known.by_value["agreement"])
    counts = (agreement >= _SIGNIFICANT * agreement.max()) & np.isfinite(rows)
    longest = rows.max(where=counts, initial=common_interval + known.aoii)
    return float(_HORIZON_THRESHOLDS * longest + _HORIZON_DELAYS * goal.link.law.typical)


class _Bound(NamedTuple):
    """With the policy and the price that gave it."""

    value: float
    trial: WeighedTrial
    price: float


class _PriceSearch:
    """A price is that of a sample, in AoII, whichever of the two is limited."""

    def __init__(self, solver: Solver, goal: Goal, rows: Floats, horizon: float) -> None:
        self._goal, self.horizon, self._is_few = goal, horizon, rows.size <= _FEW
        self._gap = _FEW_GAP if self._is_few else _MANY_GAP
        self.trials = WeighedTrials(
            Solver(solver.source, rtol=_FEW_RTOL if self._is_few else max(solver.rtol, _MANY_RTOL)), goal
        )
        self.unit = goal.unit(solver.whole)
        longest = horizon / _HORIZON_THRESHOLDS
        first = self._tried(np.repeat(np.minimum(rows, longest)[:, None], rows.size, axis=1))
        if first is None:
            raise AccuracyError(
                "the best policy by estimate samples too rarely to be improved by pairs; leave out pairs"
            )
        self.latest = first
        self._at: dict[float, WeighedTrial] = {}  # the best policy at each log price
        self._price = 0.0  # the latest
        self._best_bound = _Bound(-math.inf, first, 0.0)

    def run(self) -> None:
        solution = self.latest.solution
        natural = math.log(_FIRST_PRICE * solution.aoii / solution.sampling_rate)
        within = natural - _MOST_STRIDES * _STRIDE, natural + _MOST_STRIDES * _STRIDE
        crossing = Crossing(self._excess, self._gap / 2, math.sqrt(self._gap))
        above, below = crossing.near(natural, _FIRST_SLOPE, _STRIDE, within)
        if -math.inf < above < below < math.inf:
            self._blend(self._at[above], self._at[below])

    def bound(self) -> float:
        """The best one, less the change that it shows with twice as many steps."""
        coarse, trial, price = self._best_bound
        if self.trials.best is not None and not self._is_free(trial):  # hidden states: only now is one worth finding
            trial, price = self.trials.best, self._price
            coarse = self._on_objective(Stopping(trial, self.horizon).improved(price, by_state=True).bound, price)
        if coarse == -math.inf:
            return 0.0
        fine = self._on_objective(Stopping(trial, self.horizon, 2).improved(price, by_state=True).bound, price)
        solution_error = self.trials.solver.rtol * self._goal.objective(trial.solution)
        return max(fine - abs(fine - coarse) - solution_error, 0.0)

    def _excess(self, log_price: float) -> float:
        """Of the best policy at this price."""
        self._price = price = math.exp(log_price)
        for _ in range(_MOST_STEPS):
            before = self.latest
            thresholds, bound = Stopping(before, self.horizon).improved(price, by_state=False)
            if self._is_free(before) and (on_objective := self._on_objective(bound, price)) > self._best_bound.value:
                self._best_bound = _Bound(on_objective, before, price)
            values = before.values.copy()
            values[np.ix_(before.estimates, before.estimates)] = thresholds
            self.latest = self._tried(values) or before
            gain = _lagrangian(before, price) - _lagrangian(self.latest, price)
            if gain <= math.sqrt(self._gap) * self.latest.solution.aoii:  # the next would gain about its square
                break
        self._at[log_price] = self.latest
        if (
            deadline.seconds_left() < math.inf and len(self._at).bit_count() == 1
        ):  # a bound is dear, so ever more rarely
            self._goal.prove(self.bound())
        return self._goal.excess(self.latest.solution, self._gap / 2)

    def _blend(self, eager: WeighedTrial, sparing: WeighedTrial) -> None:
        """Between a policy on each side of the limit. The first takes more samples."""

        def excess(trial: WeighedTrial | None) -> float:
            return -1.0 if trial is None else self._goal.excess(trial.solution, self._gap / 2)  # too rare to solve

        def excess_at(t: float) -> float:
            if self._is_few:
                return excess(self._tried((1 - t) * eager.values + t * sparing.values))
            # Rounded thresholds would all jump at once, so the pairs change over one after another.
            has_changed = np.arange(eager.values.size).reshape(eager.values.shape) < t * eager.values.size
            return excess(self._tried(np.where(has_changed, sparing.values, eager.values)))

        Crossing(excess_at, self._gap / 2, self._gap).between({0.0: excess(eager), 1.0: excess(sparing)})

    def _tried(self, thresholds: Floats) -> WeighedTrial | None:
        if not self._is_few:
            thresholds = self.unit * np.expm1(_ROUNDING * np.round(np.log1p(thresholds / self.unit) / _ROUNDING))
        return self.trials.of(thresholds)

    def _on_objective(self, bound: float, price: float) -> float:
        """From one on AoII + price × R."""
        limit = self._goal.limit
        return (bound - limit) / price if self._goal.reverse else bound - price * limit

    @staticmethod
    def _is_free(trial: WeighedTrial) -> bool:
        return trial.estimates.size == trial.labels.size


def _lagrangian(trial: WeighedTrial, price: float) -> float:
    return trial.solution.aoii + price * trial.solution.sampling_rate
