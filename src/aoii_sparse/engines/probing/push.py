"""Push by probes: the returns in each stage of a ladder serve every threshold, k and μ that the ladder fits."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.kinds import Pushing
from ...runtime.arrays import Array, Floats
from ...runtime.tasks import on_threads
from ..contract.cycles import Totals
from ..contract.family import Span
from ..contract.problem import Problem
from ..fitting.transforms import PHI, PSI, SLOPE, Waits, distinct_waits
from .cascade import Cascade, SendingStages
from .climb import LadderProbe, ladder_gauge
from .effort import Workload
from .evolution import Evolution, StagedOccupancy
from .panel import Panel
from .precision import Precision
from .reader import GridReading, Reader, Reading, TableCycles, by_state

_TYPICAL_DECAY = 2.0  # over the longest wait: the rate of decay that an evolution's overshoot is set for
_SHORTER = 0.7  # a wait below this share of the longest is worth its own count of sweeps


class PushProbe(LadderProbe):
    """Column m is b_i f_m(T_i) times the rates into i."""

    alone = False

    def __init__(self, problems: list[Problem[Pushing]], tolerance: float) -> None:
        super().__init__(problems, tolerance)
        self.columns, self.wait = self.ladder.rates.size, float(self.waits.means.max())
        self.precision = Precision.chosen(problems[0].chain, np.full(self.bands.size, 1 / self.wait), tolerance)

    @classmethod
    def workload(cls, problems: list[Problem[Pushing]], tolerance: float) -> Workload:
        return cls.ladder_workload(problems[0].chain, distinct_waits(problems), problems[0].longest_wait, tolerance)

    def __call__(self, panel: Panel, band: int) -> Floats:
        return np.transpose(self.climb.returns(panel, panel.first, panel.second, held=1.0))


class _Moved(NamedTuple):
    """A vector y, and Σ_k q_ik V_k for its evolution."""

    y: Floats
    inflow: Floats

    def product(self, rows: Floats, own: Floats) -> Floats:
        return by_state(rows, self.inflow) + own * self.y


class PushReader(Reader):
    is_shared = True

    def __init__(self, problem: Problem[Pushing], probe: PushProbe) -> None:
        chain, self._chain, self._probe = problem.chain, problem.chain, probe
        self._longest = evolution, _ = self._lasting(probe.waits)
        vectors = [np.ones(chain.size), chain.exit_rates, *([chain.leak] if chain.leak.any() else [])]
        moved = on_threads(lambda _, y: _Moved(y, chain.rates @ evolution.of(y)), None, vectors)
        self._ones, self._exits, *self._leak = moved

    def read(self, problem: Problem[Pushing], tables: list[Array]) -> Reading:
        chain, probe, waits, group = self._chain, self._probe, distinct_waits([problem]), problem.distinct.of_state
        fitted, misfit = probe.ladder.coefficients(waits)
        evolution, left_out = self._evolution(waits)

        def cycles(_: None, table: Array) -> TableCycles:
            rows_of = partial(probe.ladder.rows, chain.exit_rates, table, group=group)
            area = self._ones.product(*rows_of(fitted[SLOPE]))
            rows = rows_of(fitted[PHI])
            delivered = self._ones.product(*rows)
            samples = delivered / (1 - problem.delay.loss) + self._exits.product(*rows) / problem.delay.mu
            rows = rows_of(fitted[PSI])
            lost = chain.leak + sum(leak.product(*rows) for leak in self._leak)
            totals = Totals(self._ones.product(*rows), area, samples, delivered, lost)
            return TableCycles(totals, StagedOccupancy(evolution, *rows))

        error = misfit[group] + left_out + probe.trial_error
        return Reading(list(on_threads(cycles, None, tables)), error, problem.wait)

    def on_grid(self, span: Span[Pushing], table: Array) -> GridReading:
        fitted, misfit = self._probe.ladder.coefficients(self._probe.waits)
        ones, sampled = on_threads(self.products, table, [self._ones.y, span.typical.samples_per_delivery])
        time, area, delivered = (ones.T @ fitted[function].T for function in (PSI, SLOPE, PHI))
        totals = [time, area, sampled.T @ fitted[PHI].T, delivered]
        return GridReading(totals, fitted[PSI].T, float(misfit.max()) + self._probe.trial_error)

    def products(self, table: Array, y: Floats) -> Floats:
        """The matrix of stage m has the rows b_i f_m(T_i)."""
        values = self._longest[0].of(y)
        return (self._chain.rates @ values - self._probe.ladder.returned(table, values)).T

    def mixture(self, table: Array, problem: Problem[Pushing], weights: Floats) -> StagedOccupancy:
        evolution, _ = self._evolution(distinct_waits([problem]))
        rows, own = self._probe.ladder.rows(self._chain.exit_rates, table, weights.T, np.arange(self._chain.size))
        return StagedOccupancy(evolution, rows, own)

    def _evolution(self, waits: Waits) -> tuple[Evolution, Floats]:
        return self._lasting(waits) if waits.means.max() < _SHORTER * self._probe.wait else self._longest

    def _lasting(self, waits: Waits) -> tuple[Evolution, Floats]:
        """With sweeps enough for these waits, and what they leave out."""
        chain, probe, rates = self._chain, self._probe, self._probe.ladder.rates
        cascade = Cascade.of(chain, probe.precision.of_evolutions, SendingStages.none(chain), rates)
        overshoot = probe.climb.overshoot.factor(max(rates.min(), _TYPICAL_DECAY / waits.means.max()))
        return Evolution(chain, cascade, overshoot).lasting(ladder_gauge(probe.ladder, waits), probe.tolerance)
