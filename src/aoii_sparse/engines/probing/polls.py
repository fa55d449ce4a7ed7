"""Polling over an instant link by probes. The returns to each state are all that it needs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.chain import Chain
from ...model.kinds import Polling
from ...model.periods import Period
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ..combining.polled import ByPeriods, Gathered, period_of
from ..contract.problem import Problem
from ..contract.route import Cost
from ..fitting.averages import Averages, averaging_cost, rough_vectors
from ..fitting.periods import TRIAL_MARGIN, enclosures, likely_aoii, mean_reach, one_wait
from ..fitting.trial import times_generator
from .cascade import Cascade, SendingStages
from .climb import Climb, sweeps_per_stage
from .effort import SET_UP, ColourCount, Workload, sweeps_needed
from .evolution import Evolution
from .panel import Panel
from .precision import Precision
from .rungs import MOST_RUNGS, Rungs, expected_rungs
from .tables import Probe, Tables

_OSCILLATES = "the source oscillates too much for a ladder to fit so regular a period"
_LOOSER = 60.0  # than the driver's tolerance: it is the relative error of each of the fit, its trial and the sweeps
_FINEST, _COARSEST = 1e-13, 1e-3  # no ladder fits more closely, and a looser one saves next to nothing
_FEW_TICKS = 16.0  # in a wait; up to here a proven region takes hardly more stages, and a trial would find few modes
_FIT_MARGIN = 1.5  # on the misfit, as a source that is not reversible magnifies it
_TRIAL_EXCESS = 2.0  # a trial's error of this many times the tolerance is put down to the region
_TRIAL_SHARE = 0.03  # of the tolerance, for the errors of each side of the trial
_MODES_MARGIN = 8.0  # on the misfit at the modes, as those of a T_i lie elsewhere
_SWEEP_ERROR = 0.3  # of an area, over the accuracy of the returns and the spells that start in a period
_EVOLUTIONS = 2  # of a trial: one finds the sweeps that the other takes


class _Accuracy(NamedTuple):
    """What keeps AoII within a relative tolerance. All are absolute, with the mean period as the unit of time."""

    aoii: float
    fit: float
    returns: float

    @classmethod
    def needed(cls, chain: Chain, period: Period, tolerance: float) -> "_Accuracy":
        """A state starts σ spells in a unit of time in agreement, and about its reach in a period."""
        aoii, spells = tolerance * likely_aoii(chain, period), mean_reach(chain, period)
        return cls(aoii, max(aoii / spells, _FINEST), max(aoii / (_SWEEP_ERROR * spells), _FINEST))


class _PollProbe(Probe):
    """Column m is b_i f_m(T_i) times the rates into i, with the mean period as the unit of time."""

    def __init__(self, problem: Problem[Polling], tolerance: float) -> None:
        super().__init__([problem], tolerance)
        chain, self.period = problem.chain, period_of(problem)
        self.accuracy = _Accuracy.needed(chain, self.period, tolerance)
        self.rungs, self.trial_error = _tried_rungs(chain, self.period, self.accuracy)
        self.columns, self.wait, self.bands = self.rungs.area.size, self.period.mean, np.zeros(chain.size, np.uint8)
        rounding = self.accuracy.returns / self.rungs.gains[0]
        self.precision = Precision.chosen(chain, np.full(chain.size, 1 / self.wait), rounding)
        rates = np.full(self.columns, self.rungs.rate / self.wait)
        self._climb = Climb.of(chain, rates, self.rungs.gains, self.accuracy.returns / self.columns)  # they add up

    def __call__(self, panel: Panel, band: int) -> Floats:
        returns = self._climb.returns(panel, panel.first, panel.second, held=1.0)
        return np.transpose(returns) * self.wait**1.5  # two rates, and f_m, which is the root of a time


class PollProbes(ByPeriods):
    method, name, random = "probing", "ladder for a period", True
    aim = 0.15

    def __init__(self, chain: Chain, expected: Sequence[Problem[Any]]) -> None:
        super().__init__(chain, expected)
        self._tables: Tables[_PollProbe] | None = None
        self._colours = ColourCount(chain.size)

    def cost(self, problem: Problem[Polling], tolerance: float, rival: float) -> Cost | None:
        if rival < SET_UP:
            return None
        load = self._workload(period_of(problem), _own_tolerance(tolerance))
        if load.stages > MOST_RUNGS:
            return None
        probing = load.whole_cost(self.chain, self._colours.expected([problem]), _EVOLUTIONS)
        trying = averaging_cost(self.chain, one_wait(period_of(problem)))
        return Cost(probing.seconds + trying.seconds, max(probing.memory, trying.memory))

    def gathered(self, problem: Problem[Polling], tolerance: float) -> Gathered:
        chain, period = self.chain, period_of(problem)
        tables, counts = self._tables_for(problem, _own_tolerance(tolerance)), self._colours.counts([problem])
        probe, p, units = tables.probe, chain.stationary, np.array([period.mean, 1.0])
        leaving = chain.exit_rates * period.mean
        self.sizes = {"colours": counts[0], "stages": probe.columns}
        found, *witness = (probe.rungs.gathered(leaving, table) for table in tables.of(counts, problem.seed))
        area, agreement = found

        spells = p * leaving * np.abs(agreement)
        rounded = float(probe.rungs.gains[0] * spells @ probe.precision.rounding)
        is_single = probe.precision.of_probes is np.float32  # a tighter tolerance takes that rounding away
        swept = _SWEEP_ERROR * probe.accuracy.returns * spells.sum() + is_single * rounded
        fitted = _FIT_MARGIN * probe.rungs.misfit * np.array([mean_reach(chain, period), 1.0])
        truncation = swept + np.maximum(fitted, probe.trial_error)
        deviation = units[:, None] * (witness[0] - found) if witness else None
        return Gathered(period.mean * area, agreement, units * (not is_single) * rounded, units * truncation, deviation)

    def refine(self, problem: Problem[Polling], noise: float) -> None:
        self._colours.add(problem, noise)

    def _tables_for(self, problem: Problem[Polling], tolerance: float) -> Tables[_PollProbe]:
        period, held = period_of(problem), self._tables
        if held is None or held.probe.period != period or held.probe.tolerance > tolerance:
            self._workload(period, tolerance).check()
            held = self._tables = None  # free them first
            held = self._tables = Tables(self.chain, _PollProbe(problem, tolerance))
        return held

    def _workload(self, period: Period, tolerance: float) -> Workload:
        chain, accuracy = self.chain, _Accuracy.needed(self.chain, period, tolerance)
        stages, rate = expected_rungs(period, accuracy.fit)
        panel_sweeps = stages * sweeps_per_stage(chain, rate / period.mean, accuracy.returns / stages)
        evolution_sweeps = sweeps_needed(chain, 1 / period.mean, accuracy.returns)
        return Workload(stages, stages, panel_sweeps, evolution_sweeps, period.mean, accuracy.returns / rate)


def _tried_rungs(chain: Chain, period: Period, accuracy: _Accuracy) -> tuple[Rungs, float]:
    """A fit on the thinnest region that passes its trial, and the error that the trial shows."""
    enclosed = enclosures(chain, period)
    if chain.exit_rates.max() * period.wait <= _FEW_TICKS:
        enclosed = [one for one in enclosed if one.proven]
    for region, is_proven in enclosed:
        rungs = Rungs.fitting(period, region, accuracy.fit)
        shown = 0.0 if is_proven else _trial_error(chain, period, rungs, _TRIAL_SHARE * accuracy.aoii)
        if shown <= _TRIAL_EXCESS * accuracy.aoii:
            return rungs, shown
    raise AccuracyError(_OSCILLATES)


def _trial_error(chain: Chain, period: Period, rungs: Rungs, tolerance: float) -> float:
    """A likely bound on the results' error, from each of the two fits.

    The fit of R_1 gives x = R_1(Q) u. With A the mean of exp(tQ) over one wait, x = A (u + ℓ Q x), so the ticks need
    only follow one wait. That fit may be exact where the other is not, which is therefore tried at the modes found.
    """
    rates, coefficients = np.full(rungs.area.size, rungs.rate / period.mean), rungs.agreement / math.sqrt(period.mean)
    cascade = Cascade.of(chain, float, SendingStages.none(chain), rates)
    evolution, _ = Evolution(chain, cascade).lasting(coefficients, tolerance)
    vectors = rough_vectors(chain)
    fitted = np.array([evolution.of(u) @ coefficients for u in vectors])
    repeated = period.loss * period.mean * np.array([times_generator(chain, x) for x in fitted])
    averages = Averages.of(chain, one_wait(period), vectors + repeated, tolerance)
    of_agreement = (1 - period.loss) * averages.error(chain, fitted)  # a mode that soon fades shows 1/(1 - ℓ) times
    at_modes = averages.modes.size(rungs.area_misfit(period, period.mean * averages.modes.eigenvalues))
    return max(TRIAL_MARGIN * of_agreement, _MODES_MARGIN * at_modes * mean_reach(chain, period))


def _own_tolerance(tolerance: float) -> float:
    return min(max(_LOOSER * tolerance, _FINEST), _COARSEST)
