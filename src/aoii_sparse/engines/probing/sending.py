"""Push over any link. While sending, deliveries come at a rate K_j that depends on the state, and so

    O_i = b_i (I + ψ_Γ(T_i) K) (K - T_i)⁻¹

with ψ_Γ that of the threshold alone. So one *sending* stage solves with K - Q, and K times its result enters a ladder
for ψ_Γ. Below, [b, b f_m] is that whole row of stages, and u = (K - T_i)⁻¹ q the chance of a return while sending.
"""

from collections.abc import Callable

import numpy as np

from ...model.kinds import Pushing
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.tasks import on_threads
from ..contract.cycles import Totals
from ..contract.family import Span
from ..contract.problem import Problem
from ..fitting.transforms import PSI, SLOPE, Waits, distinct_waits
from .cascade import Cascade, SendingStages
from .climb import LadderProbe
from .effort import Workload, sending_sweeps
from .evolution import Evolution, StagedOccupancy
from .overshoot import Overshoot
from .panel import Panel, blend
from .precision import Precision
from .reader import Evolved, GridReading, Reader, Reading, TableCycles, by_state

_CLIMBS = 2.4  # of the ladder for each panel: two of the three start from small columns, and settle sooner


class SendingProbe(LadderProbe):
    """A table has three parts, each indexed [state, stage]:

    waiting  b f_m q
    sending  [b, b f_m K] u
    aged     [b, b f_m K] (K - T_i)⁻¹ c u - [0, b f_m (c - 1)] u
    """

    alone = True

    def __init__(self, problems: list[Problem[Pushing]], tolerance: float) -> None:
        super().__init__(problems, tolerance)
        chain, longest = problems[0].chain, float(self.waits.thresholds.max())
        self.ending, self._ageing = self.delay.delivery_rate(chain.exit_rates), self.delay.age_factor(chain.exit_rates)
        self.typical, rungs = self.mean(self.ending), self.ladder.rates.size
        self.columns, self.wait = 3 * rungs + 2, longest + 1 / self.typical
        self.parts = slice(rungs), slice(rungs, 2 * rungs + 1), slice(2 * rungs + 1, None)
        self.overshoot = Overshoot.tried(chain, self.ending)
        self.precision = Precision.chosen(chain, self.ending / (1 + longest * self.typical), tolerance)

    @staticmethod
    def sharing(problem: Problem[Pushing], others: list[Problem[Pushing]], tolerance: float) -> list[Problem[Pushing]]:
        return LadderProbe.sharing(problem, [other for other in others if other.delay is problem.delay], tolerance)

    @classmethod
    def workload(cls, problems: list[Problem[Pushing]], tolerance: float) -> Workload:
        chain, waits = problems[0].chain, distinct_waits(problems)
        ending = float(np.sum(chain.stationary * problems[0].delay.delivery_rate(chain.exit_rates)))
        wait = float(waits.thresholds.max()) + 1 / ending
        ladder, sending = cls.ladder_workload(chain, waits, wait, tolerance), sending_sweeps(chain, ending, tolerance)
        return ladder._replace(
            stages=ladder.stages + 1,
            columns=3 * ladder.stages + 2,
            panel_sweeps=_CLIMBS * ladder.panel_sweeps + sending,
            evolution_sweeps=max(ladder.evolution_sweeps, sending),
            wait=wait,
        )

    def serves(self, problem: Problem[Pushing]) -> bool:
        return self.delay is problem.delay and super().serves(problem)

    def __call__(self, panel: Panel, band: int) -> Floats:
        reaching, ageing, v = panel.first, panel.second, panel.third
        first_sending, first_aged = self.sending(panel, self.ending, self._ageing)
        blend(ageing, self.ending, reaching, self.typical * (1 - self._ageing))
        blend(reaching, self.ending, reaching, np.zeros(self.ending.size))
        v.fill(0)
        sending = [first_sending, *self.climb.returns(panel, v, reaching, held=0.0)]
        aged = [first_aged, *self.climb.returns(panel, v, ageing, held=0.0)]
        reaching.fill(0)
        waiting = self.climb.returns(panel, v, reaching, held=1.0)
        return np.transpose([*waiting, *sending, *(column / self.typical for column in aged)])

    def coefficients(self, waits: Waits) -> tuple[Floats, Floats]:
        """c[function, wait, stage], where the sending stage has 1 in ψ and 0 in ψ'. And each wait's error."""
        fitted, misfit = self.ladder.coefficients(waits)
        fitted = np.pad(fitted, ((0, 0), (0, 0), (1, 0)))
        fitted[PSI, :, 0] = 1
        return fitted, misfit + self.trial_error


class SendingReader(Reader):
    is_shared = True

    def __init__(self, problem: Problem[Pushing], probe: SendingProbe) -> None:
        chain, self._chain, self._probe, rates = problem.chain, problem.chain, probe, probe.ladder.rates
        stage = SendingStages(np.zeros(1), np.ones(1), np.zeros(1), gain=probe.ending, hold=chain.exit_rates)
        overshoot = min(probe.overshoot.factor(probe.typical), probe.climb.overshoot.factor(rates.min()))
        evolution = Evolution(chain, Cascade.of(chain, probe.precision.of_evolutions, stage, rates), overshoot)
        longest, _ = probe.coefficients(probe.waits.some(np.argsort(probe.waits.thresholds)[-1:]))
        gauge = longest[PSI, 0] + longest[SLOPE, 0] * probe.typical
        self._evolution, self._left_out = evolution.lasting_twice(gauge, probe.tolerance)
        self._free = Evolved.of(problem, self._evolution, np.zeros(1), probe.ladder.entry)

    def read(self, problem: Problem[Pushing], tables: list[Array]) -> Reading:
        group, (fitted, misfit) = problem.distinct.of_state, self._probe.coefficients(distinct_waits([problem]))

        def cycles(_: None, table: Array) -> TableCycles:
            totals = self._totals(table, lambda terms, function: by_state(terms, fitted[function, group]))
            return TableCycles(totals, self._occupancy(table, fitted[PSI], group))

        wait = problem.values + self._free.time[:, 0]
        return Reading(list(on_threads(cycles, None, tables)), misfit[group] + self._left_out, wait)

    def on_grid(self, span: Span[Pushing], table: Array) -> GridReading:
        fitted, misfit = self._probe.coefficients(self._probe.waits)
        totals = self._totals(table, lambda terms, function: terms @ fitted[function].T)
        return GridReading(list(totals[:-1]), fitted[PSI].T, float(misfit.max()))

    def products(self, table: Array, y: Floats) -> Floats:
        return self._terms(table, self._evolution.of(y)).T

    def mixture(self, table: Array, problem: Problem[Pushing], weights: Floats) -> StagedOccupancy:
        return self._occupancy(table, weights.T, np.arange(self._chain.size))

    def _terms(self, table: Array, values: Floats) -> Floats:
        """[b, b f_m K] (K - T_i)⁻¹ y, from the free evolution of y."""
        waiting, sending, _ = self._probe.parts
        terms = self._chain.rates @ values - values[:, :1] * table[:, sending]
        terms[:, 1:] -= self._probe.ladder.returned(table[:, waiting], values[:, 1:])
        return np.asarray(terms)

    def _totals(self, table: Array, summed: Callable[[Floats, int], Floats]) -> Totals:
        """From each stage's terms, ``summed`` with the coefficients of a function. Those of ψ start with a 1."""
        chain, free, (_, sending, aged) = self._chain, self._free, self._probe.parts
        time = self._terms(table, free.time)
        area = summed(self._terms(table, free.area) - free.time[:, :1] * table[:, aged], PSI) + summed(time, SLOPE)
        samples = summed(self._terms(table, free.samples), PSI)
        lost = self._terms(table, free.leak) if chain.leak.any() else np.zeros(time.shape)
        lost[:, 0] += chain.leak
        delivered = -(lost + table[:, sending])
        delivered[:, 0] += chain.exit_rates
        return Totals(summed(time, PSI), area, samples, summed(delivered, PSI), summed(lost, PSI))

    def _occupancy(self, table: Array, psi: Floats, group: Indices) -> StagedOccupancy:
        """A state's own V in the sending stage, (inflow + y)/(σ + K), enters the ladder and is what returns take."""
        exit_rates, ending, (waiting, sending, _) = self._chain.exit_rates, self._probe.ending, self._probe.parts
        rows, own = self._probe.ladder.rows(exit_rates, table[:, waiting], psi[:, 1:], group)
        own = (own * ending - by_state(table[:, sending], psi[group])) / (exit_rates + ending)
        return StagedOccupancy(self._evolution, np.column_stack((1 + own, rows)), own)
