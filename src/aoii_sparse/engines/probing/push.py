"""Push by probes: the returns in each stage of a ladder serve every threshold, k and μ that the ladder fits."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.chain import Chain
from ...model.kinds import Pushing
from ...runtime.arrays import Array, Floats
from ...runtime.tasks import on_threads
from ..contract.cycles import Totals
from ..contract.problem import Problem
from ..fitting.region import enclosure
from ..fitting.transforms import PHI, PSI, SLOPE, Waits, distinct_waits
from ..fitting.trial import times_generator, trial_error
from .ladder import Ladder
from .overshoot import Overshoot
from .panel import CHANGE_SLACK, Panel, System, subtract
from .precision import Precision
from .route import Estimate, Estimates
from .stages import Evolution, StagedOccupancy
from .tables import Probe

FIT_SLACK = 3.0  # the fit takes the largest share of the tolerance, as each digit of it costs the most
_TYPICAL_DECAY = 2.0  # over the longest wait: the rate of decay that an evolution's overshoot is set for
_SHORTER = 0.7  # a wait below this share of the longest is worth its own count of sweeps
_TRIAL_SLACK = 10.0  # the trial takes the largest error at any state, for a vector far rougher than those that matter


class Climb:
    """A ladder that fits some waits, and the way of a panel through its stages."""

    def __init__(self, chain: Chain, waits: Waits, tolerance: float, alone: bool = False) -> None:
        self.ladder, self.trial_error = _tried_ladder(chain, waits, FIT_SLACK * tolerance, alone)
        self.overshoot = Overshoot.tried(chain, np.full(chain.size, self.ladder.rates.min()))

        # An error in one stage passes into the later ones, and a sweep's change shows 1/jumps of what is to come.
        rates, entry = self.ladder.rates, self.ladder.stages.entry
        sizes = np.abs(self.ladder.scaled_coefficients(waits.representatives())[0]).max(axis=(0, 1)) * entry
        influence = np.maximum.accumulate(sizes[::-1])[::-1] + tolerance
        jumps = 1 + chain.jump_rate / rates
        self._accuracies = CHANGE_SLACK * tolerance / (influence * jumps)

    def columns(self, panel: Panel, v: Array, passed: Array, held: float) -> list[Floats]:
        """b_i f_m(T_i) times ``passed``, plus ``held`` times the rates into i. Both arrays are overwritten.

        Without its factor e_m, stage m takes from the earlier ones -Σ 2ν_l v_l.
        """
        returns = []
        for stage, (rate, accuracy) in enumerate(zip(self.ladder.rates, self._accuracies, strict=True)):
            if stage:
                subtract(passed, 2 * self.ladder.rates[stage - 1], v)
            source = None if held and not stage else passed  # which is 0 then
            system = System(rate, held, accuracy, self.overshoot.factor(rate), source)
            returns.append(math.sqrt(2 * rate) * panel.solve(v, system))
        return returns


class PushProbe(Probe):
    """Column m is b_i f_m(T_i) times the rates into i."""

    def __init__(self, chain: Chain, waits: Waits, tolerance: float) -> None:
        self.waits, self.tolerance, self.wait = waits, tolerance, float(waits.means.max())
        self._climb = climb = Climb(chain, waits, tolerance)
        self.ladder, self.trial_error, self.overshoot = climb.ladder, climb.trial_error, climb.overshoot
        self.columns, self.bands = self.ladder.rates.size, np.zeros(chain.size, np.uint8)
        self.precision = Precision.chosen(chain, np.full(chain.size, 1 / self.wait), tolerance)

    def __call__(self, panel: Panel, band: int) -> Floats:
        return np.transpose(self._climb.columns(panel, panel.first, panel.second, held=1.0))

    def evolution(self, chain: Chain, waits: Waits) -> tuple[Evolution, Floats]:
        """With sweeps enough for these waits, and what they leave out."""
        factor = self.overshoot.factor(max(self.ladder.rates.min(), _TYPICAL_DECAY / waits.means.max()))
        dtype = self.precision.of_evolutions
        return Evolution(chain, self.ladder.stages, factor, dtype).lasting(_gauge(self.ladder, waits), self.tolerance)


class _Moved(NamedTuple):
    """A vector y, and Σ_k q_ik V_k for its evolution."""

    y: Floats
    inflow: Floats

    def product(self, rows: Floats, own: Floats) -> Floats:
        return np.einsum("im,im->i", rows, self.inflow) + own * self.y


class Free:
    """The evolutions that all of a probe's problems share."""

    def __init__(self, chain: Chain, probe: PushProbe) -> None:
        self.chain, self.probe = chain, probe
        self.longest = evolution, _ = probe.evolution(chain, probe.waits)
        vectors = [np.ones(chain.size), chain.exit_rates, *([chain.leak] if chain.leak.any() else [])]
        moved = on_threads(lambda _, y: _Moved(y, chain.rates @ evolution.of(y)), None, vectors)
        self._ones, self._exits, *self._leak = moved

    def evolution(self, waits: Waits) -> tuple[Evolution, Floats]:
        """With sweeps enough for these waits, and what they leave out."""
        if waits.means.max() < _SHORTER * self.probe.wait:
            return self.probe.evolution(self.chain, waits)
        return self.longest

    def estimates(self, problem: Problem[Pushing], tables: list[Array]) -> Estimates:
        chain, probe, waits, group = self.chain, self.probe, distinct_waits([problem]), problem.distinct.of_state
        fitted, misfit = probe.ladder.coefficients(waits)
        evolution, left_out = self.evolution(waits)

        def estimate(_: None, returns: Array) -> Estimate:
            rows_of = partial(probe.ladder.rows, chain.exit_rates, returns, group=group)
            area = self._ones.product(*rows_of(fitted[SLOPE]))
            rows = rows_of(fitted[PHI])
            delivered = self._ones.product(*rows)
            samples = delivered + self._exits.product(*rows) / problem.delay.mu
            rows = rows_of(fitted[PSI])
            lost = chain.leak + sum(leak.product(*rows) for leak in self._leak)
            totals = Totals(self._ones.product(*rows), area, samples, delivered, lost)
            return Estimate(totals, StagedOccupancy(evolution, *rows))

        error = misfit[group] + left_out + probe.tolerance + probe.trial_error
        return Estimates(list(on_threads(estimate, None, tables)), error, problem.wait)


def _gauge(ladder: Ladder, waits: Waits) -> Floats:
    """The coefficients of what comes in last: the area of the longest and least regular wait."""
    lasting = waits.means * (1 + np.sqrt(waits.inverse_k))
    return ladder.coefficients(waits.some(lasting.argmax(keepdims=True)))[0][SLOPE, 0]


def _tried_ladder(chain: Chain, waits: Waits, tolerance: float, alone: bool) -> tuple[Ladder, float]:
    """A ladder, and its error on the source where its region is not proven. That grows until the error is small."""
    region, proven = enclosure(chain, waits)
    while True:
        ladder = Ladder.fitting(waits, region, tolerance, alone)
        if proven or region.width >= region.radius:
            return ladder, 0.0
        roughness = 1 + region.radius * (waits.means.max() if alone else 1 / waits.mu.min())
        gauge = _gauge(ladder, waits)
        evolution = Evolution(chain, ladder.stages).lasting(gauge, tolerance / roughness, everywhere=True)[0]
        error = trial_error(chain, waits, partial(_past_threshold, ladder, evolution)) / _TRIAL_SLACK
        if error <= tolerance:
            return ladder, error
        region = region.widened()


def _past_threshold(ladder: Ladder, evolution: Evolution, wait: Waits, u: Floats) -> Floats:
    """E[exp(ΓQ)] u, which is u + ψ_Γ(Q) Q u, and φ(Q) (I - Q/μ) u."""
    moved, fitted = times_generator(evolution.chain, u), ladder.coefficients(wait)[0]
    if ladder.alone:
        return u + evolution.of(moved) @ fitted[PSI, 0]
    return evolution.of(u - moved / wait.mu[0]) @ fitted[PHI, 0]
