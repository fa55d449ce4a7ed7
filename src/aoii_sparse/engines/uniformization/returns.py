"""Push without storing O: one table of first returns serves every threshold, k and μ that it outlasts."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ...model.chain import Chain
from ...model.kinds import Pushing
from ...model.ticks import poisson_mixture, tick_law
from ...runtime import speeds, work
from ...runtime.arrays import Floats
from ...runtime.tasks import map_tasks
from ..combining.balance import balance_memory
from ..combining.combine import ByCycles
from ..contract.cycles import EPSILON, Cycles, Measures, Occupancy, Totals
from ..contract.family import Family, Span, family_totals
from ..contract.problem import Problem
from ..contract.route import Cost
from ..contract.survival import Spells, Survivals
from . import whole
from .effort import ByPanels
from .series import Series, row_sums, series_seconds, step_products
from .stepping import push_returns
from .window import LOST, Window, panel_totals

_MOST_STEPS = 20_000  # beyond, the subtraction of returns has cost too many digits
_FAMILY_MARGIN = 0.01  # the share of spells that may be lost, over the error of a family
_SURVIVAL_MARGIN = 1e-8  # and over that of a law, whose tail must be right in proportion
_SHARED_STEPS = 4  # a table is made up to this many times longer, to serve the expected problems too
_SAME_TAIL = 1 + 1e-9  # tails within this ratio differ by rounding alone
_OTHER_ROUNDINGS = 4  # beside one for each step
_COARSE_CUT = 8  # the coarse survival function does without one step in this many, from the end

_TAKEN_STEPS = 0.85  # of Chernoff's bound: a panel stops once its spells are over
_VECTOR_PASSES = 3  # beside the sparse product, in each step of a series
_SET_UPS = 3  # as the balance equation follows
_SERIES_PER_PROBLEM, _SERIES_PER_EVALUATION = 2, 3
_PER_STATE_TABLES = 5  # arrays as large as the table of returns, for a threshold at each state
_FAMILY_TABLES, _SURVIVAL_TABLES = 8, 8  # and for these


class _Table(NamedTuple):
    returns: Floats  # h_i(m), indexed [m - 1, i]
    lost: Floats
    tail: Floats  # the table holds for any P(M > n) below this one
    tolerance: float


class _TickWeights(NamedTuple):
    """The t_n that make each total Σ_n t_n x_n, indexed [n, threshold]."""

    time: Floats  # P(M > n)/Λ
    area: Floats  # (n + 1) P(M > n + 1)/Λ²
    delivered: Floats  # P(M = n)
    unfinished: Floats  # the last P(M > n), for each threshold

    @classmethod
    def of(cls, problem: Problem[Pushing], thresholds: Floats, tick_rate: float, steps: int) -> Self:
        mass, tail = tick_law(tick_rate, thresholds, problem.kind.k, problem.delay.mu, steps + 1)
        area = np.arange(1, steps + 1)[:, None] * tail[1:] / tick_rate**2
        return cls(tail[:-1] / tick_rate, area, mass[:-1], tail[steps - 1].copy())


class ReturnTable(ByCycles[Pushing], ByPanels[Pushing]):
    name, kind = "table of returns", Pushing

    _table: _Table | None = None

    def cost(self, problem: Problem[Pushing], tolerance: float, rival: float) -> Cost | None:
        if (steps := self.ticks(problem, tolerance)) > _MOST_STEPS:
            return None
        chain = self.chain
        correlating = _SERIES_PER_PROBLEM * series_seconds(chain, steps, problem.common)
        own = problem.products * self._product_seconds(steps) + correlating

        longest = max(self.ticks(other, tolerance) for other in self._served(problem, tolerance))
        tables = 1 if problem.common else _PER_STATE_TABLES
        memory = 8.0 * chain.size * (longest + tables * steps) + balance_memory(chain.size) + self.windows_memory()

        shared = 0.0
        if own <= rival and not self._covers(problem, tolerance):
            shared = self._table_seconds(longest, tolerance, rival)
        return Cost(own + _SET_UPS * speeds.SET_UP, memory, shared)

    def cycles(self, problem: Problem[Pushing], tolerance: float) -> Cycles:
        if self._table is None or not self._covers(problem, tolerance):
            self._table = None  # free it first
            self._table = self._tabulate(problem, tolerance)
        chain, tick_rate, table = self.chain, self.tick_rate, self._table
        thresholds, law = problem.distinct
        steps = min(self.ticks(problem, tolerance), len(table.returns))
        weights = _TickWeights.of(problem, thresholds, tick_rate, steps)
        time, area, delivered = row_sums(chain, table.returns, [weights.time, weights.area, weights.delivered], law)

        # The second series takes the place of the first.
        series = partial(Series, chain, tick_rate, table.returns, law=law, space=np.empty((steps, chain.size)))
        samples = series(weights.delivered).parts(problem.samples_per_delivery)
        occupancy = series(weights.time)

        lost = chain.leak + table.lost + chain.exit_rates * weights.unfinished[law]
        if chain.leak.any():
            lost += occupancy.right(chain.leak)
        gross = Measures(time.gross, area.gross, samples.gross)
        return Cycles(
            totals=Totals(time.net, area.net, samples.net, delivered.net, lost),
            rounding=gross.times(EPSILON * (_OTHER_ROUNDINGS + tick_rate * problem.wait)),
            rows=occupancy,
        )

    def family_cost(self, span: Span[Pushing], rival: float) -> Cost | None:
        tolerance = _FAMILY_MARGIN * span.tolerance
        if (steps := self.ticks(span.longest, tolerance)) > _MOST_STEPS:
            return None
        chain = self.chain
        product = self._product_seconds(steps) + speeds.CALL
        evaluation = _SERIES_PER_EVALUATION * series_seconds(chain, steps, common=False) + 2 * steps * speeds.CALL
        seconds = span.products * product + span.evaluations * evaluation
        if seconds <= rival:
            seconds += self._table_seconds(steps, tolerance, rival)
        return Cost(seconds, _FAMILY_TABLES * 8.0 * chain.size * steps + balance_memory(chain.size))

    def family(self, span: Span[Pushing]) -> Family:
        """The basic matrices are the steps x_n."""
        chain, tick_rate, longest = self.chain, self.tick_rate, span.longest
        returns = self._tabulate(longest, _FAMILY_MARGIN * span.tolerance).returns
        rows = partial(step_products, chain, tick_rate, returns)
        weights = _TickWeights.of(longest, span.values, tick_rate, len(returns))
        alive = rows(np.ones(chain.size)).T
        totals = family_totals(
            span,
            time=alive @ weights.time,
            area=alive @ weights.area,
            samples=rows(longest.samples_per_delivery).T @ weights.delivered,
            delivered=alive @ weights.delivered,
        )

        def mixture(_: Problem, by_state: Floats) -> Occupancy:
            return Series(chain, tick_rate, returns, by_state, law=np.arange(chain.size))

        return Family(span, totals, weights.time, rows, mixture, span.tolerance)

    def survival_cost(self, spells: Spells[Pushing], rival: float) -> Cost | None:
        problem, tolerance = spells.problem, _SURVIVAL_MARGIN * spells.tolerance
        if problem.resting.size or (steps := self.ticks(problem, tolerance)) > _MOST_STEPS:
            return None
        memory = _SURVIVAL_TABLES * 8.0 * self.chain.size * steps + self.windows_memory()
        return Cost(self._table_seconds(steps, tolerance, rival), memory)

    def survivals(self, spells: Spells[Pushing]) -> Survivals:
        """A Poisson mixture of x_n 1, the mass that is still away after n steps."""
        chain, tick_rate = self.chain, self.tick_rate
        returns = self._tabulate(spells.problem, _SURVIVAL_MARGIN * spells.tolerance).returns
        alive = spells.grouped(step_products(chain, tick_rate, returns, np.ones(chain.size)))
        rounding = 2 * EPSILON * np.sqrt(np.abs(alive[0] * alive.sum(axis=0)))  # of subtracting the returns
        coarse = (alive + rounding)[: -max(len(alive) // _COARSE_CUT, 1)]
        return Survivals(partial(poisson_mixture, tick_rate, coarse), partial(poisson_mixture, tick_rate, alive))

    def _tail(self, problem: Problem[Pushing], steps: int) -> Floats:
        """P(M > n) at the longest threshold."""
        longest = problem.distinct.values[-1:]
        return tick_law(self.tick_rate, longest, problem.kind.k, problem.delay.mu, steps).tail

    def _served(self, problem: Problem[Pushing], tolerance: float) -> list[Problem[Pushing]]:
        """The problems that one table should outlast: not those far longer than this one."""
        most = min(_SHARED_STEPS * self.ticks(problem, tolerance), _MOST_STEPS)
        return [problem, *(other for other in self.expected if self.ticks(other, tolerance) <= most)]

    def _covers(self, problem: Problem[Pushing], tolerance: float) -> bool:
        table = self._table
        if table is None or table.tolerance > tolerance:
            return False
        return bool((self._tail(problem, table.tail.size) <= table.tail * _SAME_TAIL).all())

    def _product_seconds(self, steps: int) -> float:
        return steps * (self.chain.rates.nnz + _VECTOR_PASSES * self.chain.size) * speeds.PRODUCT_ENTRY

    def _table_seconds(self, steps: int, tolerance: float, rival: float = np.inf) -> float:
        return self.stepping_seconds(_TAKEN_STEPS * steps, self.reach(steps, tolerance, rival).mean)

    def _tabulate(self, problem: Problem[Pushing], tolerance: float) -> _Table:
        chain, served = self.chain, self._served(problem, tolerance)
        steps = max(self.ticks(other, tolerance) for other in served)
        tail = np.max([self._tail(other, steps + 2) for other in served], axis=0)  # the kernel looks ahead
        runs = self.runs(self._table_seconds(steps, tolerance))
        shared = chain, self.tick_rate, tolerance, tail

        returns, lost = np.empty((steps, chain.size)), np.empty(chain.size)
        for run, part in zip(runs, map_tasks(tabulate_run, shared, runs, "cycles"), strict=True):
            returns[:, run], lost[run] = part
        return _Table(returns, lost, tail, tolerance)


def tabulate_run(shared: tuple[Chain, float, float, Floats], run: slice) -> tuple[Floats, Floats]:
    """The table's returns and losses, for a run of cycles."""
    chain, tick_rate, tolerance, tail = shared
    exit_rates = chain.exit_rates[run]  # the kernel counts by spells
    totals, returns = panel_totals(run), np.zeros((tail.size - 2, exit_rates.size))
    if whole.is_small(chain, tail.size):
        rows = whole.WholePanel(chain, 1 / tick_rate, tolerance, tail).returns(totals[0], returns)
    else:
        rows = push_returns(Window.on(chain, tolerance, 1 / tick_rate), run.start, tail, totals, returns)
    work.count(cycles=exit_rates.size, sweeps=rows / chain.size)
    returns *= exit_rates
    return returns, totals[:, LOST].ravel()[: exit_rates.size] * exit_rates
