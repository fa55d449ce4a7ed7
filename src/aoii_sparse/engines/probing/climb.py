"""The way of a panel through the stages of a ladder, and the ladder that fits the waits of push."""

import math
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...model.chain import Chain
from ...model.kinds import Pushing
from ...runtime.arrays import Array, Floats
from ..contract.problem import Problem
from ..fitting.region import Region, enclosure
from ..fitting.transforms import PHI, PSI, SLOPE, Waits, distinct_waits
from ..fitting.trial import times_generator, trial_error
from .cascade import Cascade, SendingStages
from .effort import Workload, sweeps_needed
from .evolution import Evolution
from .ladder import Ladder, expected_ends, expected_stages
from .overshoot import Overshoot
from .panel import CHANGE_SLACK, Panel, PanelSystem, subtract
from .reader import CycleProbe

_FIT_SLACK = 3.0  # the fit takes the largest share of the tolerance, as each digit of it costs the most
_TRIAL_SLACK = 10.0  # the trial takes the largest error at any state, for a vector far rougher than those that matter
_SHARED_RANGE = 16.0  # one ladder serves the expected waits within this factor
_MISFIT_SLACK = 2.0  # a wait between those that a ladder was chosen for may fit this much worse
_LATE_STAGES = 0.75  # the mean stage needs this share of the digits, as the late ones weigh little
_SAMPLED_STAGES = 5  # from which the mean sweeps of a stage are judged
_DECAY = 1.5  # of the longest wait's tail, over 1/wait
_WIDEST_EXPECTED = 16.0  # width times threshold, beyond which a stiff source is first fitted on a narrow region


class Climb(NamedTuple):
    """The way of a panel through the stages of a ladder."""

    rates: Floats
    accuracies: Floats
    overshoot: Overshoot

    @classmethod
    def of(cls, chain: Chain, rates: Floats, sizes: Floats, tolerance: float) -> Self:
        """``sizes`` are those of the stages' terms in a result.

        An error in one stage passes into the later ones, and a sweep's change shows 1/jumps of what is to come.
        """
        influence = np.maximum.accumulate(sizes[::-1])[::-1] + tolerance
        jumps = 1 + chain.jump_rate / rates
        overshoot = Overshoot.tried(chain, np.full(chain.size, rates.min()))
        return cls(rates, CHANGE_SLACK * tolerance / (influence * jumps), overshoot)

    def returns(self, panel: Panel, v: Array, passed: Array, held: float) -> list[Floats]:
        """b_i f_m(T_i) times ``passed``, plus ``held`` times the rates into i. Both arrays are overwritten.

        Without its factor e_m, stage m takes from the earlier ones -Σ 2ν_l v_l.
        """
        returns = []
        for stage, (rate, accuracy) in enumerate(zip(self.rates, self.accuracies, strict=True)):
            if stage:
                subtract(passed, 2 * self.rates[stage - 1], v)
            source = None if held and not stage else passed  # which is 0 then
            system = PanelSystem(rate, held, accuracy, self.overshoot.factor(rate), source)
            returns.append(math.sqrt(2 * rate) * panel.solve(v, system))
        return returns


class LadderProbe(CycleProbe):
    alone: ClassVar[bool]  # its ladder fits the thresholds alone

    def __init__(self, problems: list[Problem[Pushing]], tolerance: float) -> None:
        super().__init__(problems, tolerance)
        chain, self.waits = problems[0].chain, distinct_waits(problems)
        self.ladder, self.trial_error = _tried_ladder(chain, self.waits, _FIT_SLACK * tolerance, self.alone)
        self.bands = np.zeros(chain.size, np.uint8)
        fitted, _ = self.ladder.scaled_coefficients(self.waits.representatives())
        sizes = np.abs(fitted).max(axis=(0, 1)) * self.ladder.entry
        self.climb = Climb.of(chain, self.ladder.rates, sizes, tolerance)

    @staticmethod
    def sharing(problem: Problem[Pushing], others: list[Problem[Pushing]], tolerance: float) -> list[Problem[Pushing]]:
        return [one for one in others if 1 / _SHARED_RANGE <= one.longest_wait / problem.longest_wait <= _SHARED_RANGE]

    @classmethod
    def ladder_workload(cls, chain: Chain, waits: Waits, wait: float, tolerance: float) -> Workload:
        """For a ladder that fits the ``waits``, and evolutions that outlast one ``wait``."""
        fastest, longest = float(chain.exit_rates.max()), float(waits.means.max())
        region = Region(fastest, min(fastest, _WIDEST_EXPECTED / longest), 0.0)
        stages = expected_stages(waits, region, _FIT_SLACK * tolerance, cls.alone)
        evolution_sweeps = sweeps_needed(chain, _DECAY / wait, tolerance)
        some_rates = np.geomspace(*expected_ends(waits, region), _SAMPLED_STAGES)
        per_stage = np.mean([sweeps_per_stage(chain, rate, tolerance) for rate in some_rates])
        return Workload(stages, stages, float(stages * per_stage), evolution_sweeps, longest, tolerance)

    def serves(self, problem: Problem[Pushing]) -> bool:
        waits = distinct_waits([problem])
        if not self.waits.surround(waits):
            return False
        _, misfit = self.ladder.coefficients(waits.representatives())
        return bool(misfit.max() <= _MISFIT_SLACK * self.ladder.tolerance)


def sweeps_per_stage(chain: Chain, rate: float, tolerance: float) -> float:
    return sweeps_needed(chain, rate, tolerance**_LATE_STAGES)


def ladder_gauge(ladder: Ladder, waits: Waits) -> Floats:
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
        gauge, cascade = ladder_gauge(ladder, waits), Cascade.of(chain, float, SendingStages.none(chain), ladder.rates)
        evolution = Evolution(chain, cascade).lasting(gauge, tolerance / roughness, everywhere=True)[0]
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
