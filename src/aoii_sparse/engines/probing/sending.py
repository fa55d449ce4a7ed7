"""Push over any link. While sending, deliveries come at a rate K_j that depends on the state, and so

    O_i = b_i (I + ψ_Γ(T_i) K) (K - T_i)⁻¹

with ψ_Γ that of the threshold alone. So one *sending* stage solves with K - Q, and K times its result enters a ladder
for ψ_Γ. Below, [b, b f_m] is that whole row of stages, and u = (K - T_i)⁻¹ q the chance of a return while sending.
"""

from typing import NamedTuple

import numpy as np

from ...model.chain import Chain
from ...model.delay import Delay
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.tasks import on_threads
from ..contract.cycles import Totals
from ..fitting.transforms import PSI, SLOPE, Waits
from .overshoot import Overshoot
from .panel import CHANGE_SLACK, Panel, System, blend
from .precision import Precision
from .push import Climb
from .stages import Evolution, StagedOccupancy, Stages
from .tables import Probe

_AGE_MARGIN = 0.1  # the area takes a second evolution, whose tail is longer


class Returns(NamedTuple):
    """The parts of a table, indexed [state, stage]."""

    waiting: Array  # b f_m q
    sending: Array  # [b, b f_m K] u
    aged: Array  # [b, b f_m K] (K - T_i)⁻¹ c u - [0, b f_m (c - 1)] u

    @classmethod
    def of(cls, table: Array) -> "Returns":
        stages = table.shape[1] // 3
        return cls(*map(np.ascontiguousarray, np.split(table, [stages, 2 * stages + 1], axis=1)))


class SendingProbe(Probe):
    def __init__(self, chain: Chain, delay: Delay, waits: Waits, tolerance: float) -> None:
        self.delay, self.waits, self.tolerance = delay, waits, tolerance
        self.ending, self.ageing = delay.delivery_rate(chain.exit_rates), delay.age_factor(chain.exit_rates)
        self._typical = float(np.sum(chain.stationary * self.ending))
        longest = float(waits.thresholds.max())
        self.wait = longest + 1 / self._typical

        self._climb = climb = Climb(chain, waits, tolerance, alone=True)
        self.ladder, self.trial_error = climb.ladder, climb.trial_error
        self.columns, self.bands = 3 * self.ladder.rates.size + 2, np.zeros(chain.size, np.uint8)
        self.overshoot = Overshoot.tried(chain, self.ending)
        self.precision = Precision.chosen(chain, self.ending / (1 + longest * self._typical), tolerance)
        self._accuracy = CHANGE_SLACK * tolerance / (1 + chain.jump_rate / self._typical)

    def __call__(self, panel: Panel, band: int) -> Floats:
        """The aged columns are multiplied by the mean of K, so that all are of one size."""
        reaching, ageing, v, typical = panel.first, panel.second, panel.third, self._typical
        system = System(self.ending, 1.0, self._accuracy, self.overshoot.factor(typical))
        sending = [panel.solve(reaching, system)]
        aged = [panel.solve(ageing, system._replace(held=0.0, source=reaching, gain=typical * self.ageing))]

        blend(ageing, self.ending, reaching, typical * (1 - self.ageing))
        blend(reaching, self.ending, reaching, np.zeros(self.ending.size))
        v.fill(0)
        sending += self._climb.columns(panel, v, reaching, held=0.0)
        aged += self._climb.columns(panel, v, ageing, held=0.0)
        reaching.fill(0)
        waiting = self._climb.columns(panel, v, reaching, held=1.0)
        return np.transpose([*waiting, *sending, *(column / typical for column in aged)])

    def coefficients(self, waits: Waits) -> tuple["Coefficients", Floats]:
        """And each wait's error."""
        fitted, misfit = self.ladder.coefficients(waits)
        first = np.ones((waits.mu.size, 1))
        return Coefficients(np.hstack((first, fitted[PSI])), np.hstack((0 * first, fitted[SLOPE]))), misfit

    def evolution(self, chain: Chain, waits: Waits) -> tuple[Evolution, Floats]:
        """With sweeps enough for these waits, and what they leave out."""
        rates, entry = self.ladder.rates, self.ladder.stages.entry
        is_first = np.append(1.0, np.zeros(rates.size))
        stages = Stages(
            is_first, 0 * is_first, np.append(1, entry), True, np.append(0, rates), self.ending, sending=True
        )
        factor = min(self.overshoot.factor(self._typical), self._climb.overshoot.factor(rates.min()))
        longest = self.coefficients(waits.some(np.argsort(waits.thresholds)[-1:]))[0]
        gauge = longest.psi[0] + longest.slope[0] * self._typical
        evolution = Evolution(chain, stages, factor, self.precision.of_evolutions)
        evolution, left_out = evolution.lasting(gauge, _AGE_MARGIN * self.tolerance)
        return evolution, left_out / _AGE_MARGIN


class Coefficients(NamedTuple):
    """Of the stages, indexed [wait, stage]."""

    psi: Floats  # 1 for the sending stage, and those of ψ_Γ
    slope: Floats  # 0, and those of ψ_Γ'


class Terms(NamedTuple):
    """What each stage adds to the totals, indexed [state, stage]."""

    time: Floats
    area: Floats  # beside that which ψ_Γ' makes of the time
    samples: Floats
    leaked: Floats
    returned: Array


class Free:
    """The evolutions that all of a probe's problems share."""

    def __init__(self, chain: Chain, probe: SendingProbe) -> None:
        self.chain, self.probe = chain, probe
        self.evolution, self.left_out = probe.evolution(chain, probe.waits)
        entry = np.append(0, probe.ladder.stages.entry)

        def time_and_area() -> list[Floats]:
            time = self.evolution.of(np.ones(chain.size))
            sending = time[:, 0]
            return [time, self.evolution.of(probe.ageing * sending, np.outer((1 - probe.ageing) * sending, entry))]

        def samples_and_leak() -> list[Floats]:
            """Samples start at the rate 1/m, but not before the threshold has passed."""
            rate = 1 / probe.delay.attempts(chain.exit_rates).length
            samples = self.evolution.of(rate, np.outer(-rate, entry))
            return [samples, self.evolution.of(chain.leak) if chain.leak.any() else np.zeros(samples.shape)]

        (self._time, self._area), (self._samples, self._leak) = on_threads(
            lambda _, work: work(), None, [time_and_area, samples_and_leak]
        )
        self.sending_time = self._time[:, 0]

    def products(self, returns: Returns, values: Floats) -> Floats:
        """[b, b f_m K] (K - T_i)⁻¹ y, from the free evolution of y."""
        products = self.chain.rates @ values - values[:, :1] * returns.sending
        products[:, 1:] -= self.probe.ladder.returned(returns.waiting, values[:, 1:])
        return np.asarray(products)

    def terms(self, returns: Returns) -> Terms:
        return Terms(
            time=self.products(returns, self._time),
            area=self.products(returns, self._area) - self.sending_time[:, None] * returns.aged,
            samples=self.products(returns, self._samples),
            leaked=self.products(returns, self._leak) if self.chain.leak.any() else self._leak,
            returned=returns.sending,
        )

    def totals(self, terms: Terms, coefficients: Coefficients, group: Indices) -> Totals:
        """State i has the wait group[i]."""
        psi = coefficients.psi[group]
        time, area, samples, leaked, returned = (np.einsum("im,im->i", term, psi) for term in terms)
        area += np.einsum("im,im->i", terms.time, coefficients.slope[group])
        lost = self.chain.leak + leaked
        return Totals(time, area, samples, self.chain.exit_rates - returned - lost, lost)

    def occupancy(self, returns: Returns, psi: Floats, group: Indices) -> StagedOccupancy:
        """A state's own V in the sending stage, (inflow + y)/(σ + K), enters the ladder and is what returns take."""
        exit_rates, ending = self.chain.exit_rates, self.probe.ending
        rows, own = self.probe.ladder.rows(exit_rates, returns.waiting, np.ascontiguousarray(psi[:, 1:]), group)
        own = (own * ending - np.einsum("im,im->i", returns.sending, psi[group])) / (exit_rates + ending)
        return StagedOccupancy(self.evolution, np.column_stack((1 + own, rows)), own)
