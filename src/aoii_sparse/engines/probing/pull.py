"""Pull by probes. With G = (K - Q)⁻¹, the rows of O are G_i / G_ii - e_i, and 1/G_ii = K_i + C_i 1.

The probes give G_ii and its derivative. The free evolution G y runs at a few nodes, one in each stage, and is
interpolated to each state's own rate.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...model.kinds import PULLING, Pulling
from ...runtime.arrays import Array, Floats
from ..contract.cycles import Totals
from ..contract.family import Span, Stencils
from ..contract.problem import Problem
from .bands import Bands, all_rates, expected_nodes, interpolated
from .cascade import Cascade, SendingStages
from .effort import Workload, sending_sweeps
from .evolution import Evolution, StagedOccupancy
from .overshoot import Overshoot
from .panel import Panel
from .precision import Precision
from .reader import CycleProbe, Evolved, GridReading, Reader, Reading, TableCycles, by_state


class PullProbe(CycleProbe):
    """Two columns for each node of a state's band, with q the rates into i.

    F_i = b_i (K - T_i)⁻¹ q is the rate of spells that end by a return. The aged returns are minus its derivative
    along c, or b_i (K - T_i)⁻¹ diag(c) (K - T_i)⁻¹ q.
    """

    def __init__(self, problems: list[Problem[Pulling]], tolerance: float) -> None:
        super().__init__(problems, tolerance)
        chain, self.served = problems[0].chain, Bands.of(problems)
        self.interpolations = [interpolated(problems[0], rates, tolerance) for rates in self.served.rates]
        slowest = PULLING.delivery_rate(self.served.rates[0][0], self.delay, chain.exit_rates)
        self.overshoot, self.precision = Overshoot.tried(chain, slowest), Precision.chosen(chain, slowest, tolerance)
        self.bands, self.wait = self.served.of_state, 1 / self.mean(slowest)
        self.columns = 2 * max(one.nodes.size for one in self.interpolations)

    @staticmethod
    def sharing(problem: Problem[Pulling], others: list[Problem[Pulling]], tolerance: float) -> list[Problem[Pulling]]:
        """All those of its delay, if one band of their rates has fewer nodes than they are."""
        others = [other for other in others if other.delay == problem.delay]
        if len(others) < 2:
            return []
        return others if expected_nodes(problem, all_rates([problem, *others]), tolerance).size < len(others) else []

    @classmethod
    def workload(cls, problems: list[Problem[Pulling]], tolerance: float) -> Workload:
        problem, bands, chain = problems[0], Bands.of(problems), problems[0].chain

        def ending_rate(rate: float) -> float:
            return float(PULLING.delivery_rate(rate, problem.delay, chain.jump_rate))

        def sweeps(rate: float) -> float:
            return sending_sweeps(chain, ending_rate(rate), tolerance)

        nodes, rates = [expected_nodes(problem, some, tolerance) for some in bands.rates], problem.distinct.values
        return Workload(
            stages=expected_nodes(problem, rates, tolerance).size,
            columns=2 * max(map(len, nodes)),
            panel_sweeps=float(np.mean([sum(map(sweeps, some)) for some in nodes])),
            evolution_sweeps=sweeps(rates[0]) / (2 if problem.memoryless else 1),  # which needs no balance equation
            wait=1 / ending_rate(bands.rates[0][0]),
            tolerance=tolerance,
        )

    def serves(self, problem: Problem[Pulling]) -> bool:
        return self.delay == problem.delay and self.served.serve(problem.values)

    def __call__(self, panel: Panel, band: int) -> Floats:
        """Each node starts from the columns of the one before."""
        columns = []
        for rate in self.interpolations[band].nodes:
            ending = PULLING.delivery_rate(rate, self.delay, self.exit_rates)
            returns, aged = self.sending(panel, ending, PULLING.age_factor(rate, self.delay, self.exit_rates))
            columns += [returns, aged / self.mean(ending)]
        return np.transpose(columns)


class _Free(NamedTuple):
    """The free evolutions V, and b_i·V for the time and the area."""

    time: Floats
    area: Floats
    samples: Floats
    leak: Floats
    time_ahead: Floats
    area_ahead: Floats


class PullReader(Reader):
    """Its nodes are those of the problem's own rates. On the grid of a family, they are the probe's."""

    is_shared = False

    def __init__(self, problem: Problem[Pulling], probe: PullProbe) -> None:
        self._chain, self._delay, self._probe = problem.chain, problem.delay, probe
        rates, group = problem.distinct
        self._nodes, weights, misfit = interpolated(problem, rates, probe.tolerance)
        self._weights, self._misfit = weights.T[group], misfit.area
        self._evolution, self._left_out = self._lasting(self._nodes.min())
        self._evolve = partial(Evolved.of, problem, self._evolution, self._nodes, entry=np.empty(0))
        self._exit_rates = problem.chain.exit_rates[:, None]

    @cached_property
    def _free(self) -> _Free:
        """At the nodes. They are large, and only a family keeps them."""
        return _Free(*self._at_each_node())

    def _at_each_node(self) -> Iterator[Floats]:
        """The fields of ``_Free``, one at a time."""
        evolved = self._evolve()
        yield from evolved
        yield self._chain.rates @ evolved.time
        yield self._chain.rates @ evolved.area

    @cached_property
    def _ending(self) -> Floats:
        """K[state, node]."""
        return PULLING.delivery_rate(self._nodes, self._delay, self._exit_rates)

    def read(self, problem: Problem[Pulling], tables: list[Array]) -> Reading:
        free = _Free(*(by_state(values, self._weights) for values in self._at_each_node()))
        weights, band_misfit = self._probe.served.interpolate(self._probe.interpolations, problem.values)
        by_table = []
        for table in tables:
            ending, aged = (by_state(column, weights) for column in self._returns(table))
            totals = self._totals(free, ending, aged, problem.values, self._chain.exit_rates)
            rows = (problem.delivery_rates + ending)[:, None] * self._weights / (self._ending + self._exit_rates)
            by_table.append(TableCycles(totals, StagedOccupancy(self._evolution, rows, rows.sum(axis=1) - 1)))
        return Reading(by_table, self._misfit[problem.distinct.of_state] + band_misfit + self._left_out, free.time)

    def on_grid(self, span: Span[Pulling], table: Array) -> GridReading:
        totals = [total @ self._weights.T for total in self._at_nodes(table)[:-1]]
        return GridReading(totals, self._weights.T, float(self._misfit.max()))

    def products(self, table: Array, y: Floats) -> Floats:
        values = self._evolution.of(y)
        return np.asarray(self._chain.rates @ values - table[:, ::2] * values).T

    def mixture(self, table: Array, problem: Problem[Pulling], weights: Floats) -> StagedOccupancy:
        evolution, _ = self._lasting(max(problem.values.min(), self._nodes.min()))
        return self._occupancy(table, evolution, weights.T)

    def between(self, span: Span[Pulling], problem: Problem[Pulling], tables: list[Array]) -> list[TableCycles]:
        weights = Stencils.around(span.positions(problem.values), span.scale.size).of_columns(self._weights.T).T
        by_table = []
        for table in tables:
            totals = Totals(*(by_state(total, weights) for total in self._at_nodes(table)))
            by_table.append(TableCycles(totals, self._occupancy(table, self._evolution, weights)))
        return by_table

    def _lasting(self, slowest: float) -> tuple[Evolution, Floats]:
        """With sweeps enough for the nodes down to the ``slowest`` rate, and what they leave out."""
        chain, probe, nodes = self._chain, self._probe, self._nodes
        arrival, length, _ = self._delay.attempts(chain.exit_rates)
        stages = SendingStages(np.zeros(nodes.size), nodes, nodes, gain=arrival, hold=length)  # K = λd/(1 + λm)
        node = nodes[nodes <= slowest].max()
        overshoot = probe.overshoot.factor(probe.mean(PULLING.delivery_rate(node, self._delay, chain.exit_rates)))
        evolution = Evolution(chain, Cascade.of(chain, probe.precision.of_evolutions, stages), overshoot)
        return evolution.lasting_twice((nodes == node).astype(float), probe.tolerance)

    def _returns(self, table: Array) -> tuple[Floats, Floats]:
        """By state and node: σ - F, the rate of the spells that are delivered or lost; and the aged returns."""
        return self._exit_rates - table[:, ::2], table[:, 1::2]

    def _at_nodes(self, table: Array) -> Totals:
        return self._totals(self._free, *self._returns(table), self._nodes, self._exit_rates)

    def _totals(self, free: _Free, ending: Floats, aged: Floats, rates: Floats, exit_rates: Floats) -> Totals:
        """The time is V_i/G_ii - 1, which cancels at a short wait. So it is taken as b_i·V - F_i V_i."""
        inverse = PULLING.delivery_rate(rates, self._delay, exit_rates) + ending  # 1/G_ii
        returns = exit_rates - ending
        time = free.time_ahead - returns * free.time
        area = free.area_ahead - returns * free.area - aged * free.time
        samples = inverse * free.samples - PULLING.idle_samples(rates, self._delay, exit_rates)
        lost = inverse * free.leak
        return Totals(time, area, samples, ending - lost, lost)

    def _occupancy(self, table: Array, evolution: Evolution, weights: Floats) -> StagedOccupancy:
        rows = weights * (self._ending + self._returns(table)[0]) / (self._ending + self._exit_rates)
        return StagedOccupancy(evolution, np.ascontiguousarray(rows), (rows - weights).sum(axis=1))
