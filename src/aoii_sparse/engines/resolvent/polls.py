"""Polling over an instant link, from the diagonal g_i(s) of (s - Q)⁻¹ at a few shifts.

With R_n the remainders of the period's transform, a period that starts at i gathers the agreement R_1(Q)_ii and the
area R_2(0) + tr R_2(T_i) - tr R_2(Q). As g_i = det(s - T_i)/det(s - Q), fits by Σ c/(s - z) give

    agreement = Σ c g_i(s), for a fit of R_1        area = -Σ c log(s g_i(s)), for a fit of R_2'

A thin region needs half the shifts. The modes that its trial finds foretell whether it must be widened, before any
shift is spent. The mean period is the unit of time.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ...linalg.multifrontal import SparseFactor
from ...linalg.rational import Fit, Samples, find_poles
from ...linalg.symbolic import Fill
from ...model.chain import Chain
from ...model.kinds import Polling
from ...model.periods import Period
from ...runtime import resources, speeds
from ...runtime.arrays import Array, Floats
from ...runtime.errors import AccuracyError
from ..combining.polled import ByPeriods, Gathered, period_of
from ..contract.cycles import EPSILON
from ..contract.problem import Problem
from ..contract.route import Cost, factorising_cost
from ..fitting.averages import Averages, Modes, averaging_cost, rough_vectors
from ..fitting.periods import TRIAL_MARGIN, boundary, enclosures, likely_aoii, mean_reach, one_wait
from ..fitting.region import Region
from .shifts import NOTHING_KEPT, factorised, shifts_cost

_OSCILLATES = "the source oscillates too much for shifts to fit so regular a period"
_LOOSER = 700.0  # than the driver's tolerance: a misfit is the relative error itself, and each shift is dear
_FINEST, _COARSEST = 3e-13, 1e-4  # of a fit; the first is the rounding of the remainders
_EXCESS = 1.3  # an error this many times the tolerance is put down to the region
_ROUNDING = 4 * EPSILON  # relative, of each shift's term
_TRIAL_SHARE = 0.02  # of the tolerance, for the trial's own error
_FIRST_TRIAL_SHARE = 1e-3  # while AoII is only guessed; a digit costs far less than a second trial
_FORETOLD_NOISE = 1e-13  # the rounding of a fit, which no wider region lowers

_DIGITS_PER_PAIR = 1.8  # on the thinnest region, without loss
_MOST_PAIRS = 30

# Far out, R_2' falls as 1/z² and its terms as 1/z, so they must cancel.
_CANCELLING_FROM = 30.0  # the radius beyond which the usual penalty on their size would cost poles
_FLOOR = 32 * EPSILON  # over |z|: their rounding, which no fit is asked to beat


class PollShifts(ByPeriods):
    method, name = "resolvent", "shifts for a period"
    finest = _FINEST / _LOOSER

    def cost(self, problem: Problem[Polling], tolerance: float, rival: float) -> Cost | None:
        period = period_of(problem)
        count = _fewest_pairs(_own_tolerance(tolerance))
        count += round(count * math.sqrt(period.loss))  # about as many more as fits have taken

        def price(fill: Fill) -> Cost:
            shifts = shifts_cost(fill, count, NOTHING_KEPT, products=1)
            is_proven = enclosures(self.chain, period)[0].proven
            trying = Cost(0.0, 0.0) if is_proven else averaging_cost(self.chain, one_wait(period))
            seconds = shifts.seconds + shifts.shared_seconds + speeds.FIT * count + trying.seconds
            return Cost(seconds, max(shifts.memory, trying.memory))

        return factorising_cost(self.chain, price, rival - speeds.FIT * count)

    def gathered(self, problem: Problem[Polling], tolerance: float) -> Gathered:
        chain, period, tolerance = self.chain, period_of(problem), _own_tolerance(tolerance)
        regions, vectors, averages = enclosures(chain, period), rough_vectors(chain), None
        aoii = likely_aoii(chain, period)
        for region, is_proven in regions:
            fit = _PeriodFit.of(period, region, tolerance)
            self.sizes = {"shifts": fit.poles.size}
            if is_proven:
                return _at_poles(chain, period, fit, vectors[:0])[0]

            # The trial's error stands for that of the freshness, and of AoII in periods, which is the smaller.
            share = max(tolerance, fit.misfit)
            averages = averages or Averages.of(chain, one_wait(period), vectors, _FIRST_TRIAL_SHARE * tolerance * aoii)
            is_widest = region == regions[-1].region
            foretold = TRIAL_MARGIN * fit.foretold_error(period, averages.modes)
            if foretold > share * aoii + _FORETOLD_NOISE and not is_widest:
                continue
            gathered, fitted = _at_poles(chain, period, fit, vectors)
            aoii = abs(float(np.sum(chain.stationary * gathered.area))) / period.mean
            if min(averages.left_out, averages.asked) > _TRIAL_SHARE * share * aoii:
                averages = Averages.of(chain, one_wait(period), vectors, _TRIAL_SHARE * share * aoii)
            shown = TRIAL_MARGIN * averages.error(chain, fitted)
            if shown <= _EXCESS * share * aoii + gathered.rounding[0] / period.mean:
                break
        return gathered._replace(truncation=np.maximum(gathered.truncation, [shown * period.mean, shown]))


class _PeriodFit(NamedTuple):
    """Poles, and the coefficients of three fits whose errors are relative."""

    poles: Array
    area: Array  # of R_2'
    agreement: Array  # of R_1
    one_wait: Array  # of R_1 for a period without loss, over its length
    misfit: float
    floor: float  # the fit of R_2' may also err by this over 1 + |z|

    @classmethod
    def of(cls, period: Period, region: Region, tolerance: float) -> Self:
        arriving = 1 - period.loss
        z = boundary(region, period)
        slope, agreement = period.remainder(2, z)[1], period.remainder(1, z)[0]
        of_one_wait = one_wait(period).remainder(1, arriving * z)[0]
        floor = _FLOOR / tolerance
        groups = [
            Samples(z, 1 / (period.remainder(2, -np.abs(z))[1] + floor / (1 + np.abs(z))), slope[:, None]),
            Samples(z, 1 / period.remainder(1, -np.abs(z))[0], np.transpose([agreement, arriving * of_one_wait])),
        ]
        fewest, cancelling = _fewest_pairs(tolerance), max(region.radius / _CANCELLING_FROM, 1.0)
        with resources.blas_threads(1):
            poles, misfit = find_poles(groups, _first_poles, region.clear, tolerance, fewest, _MOST_PAIRS, cancelling)
            fits = [Fit(z, one.weight, poles, tolerance / cancelling).solve(one.values).coefficients for one in groups]
        return cls(poles, fits[0][:, 0], fits[1][:, 0], fits[1][:, 1] / arriving, misfit, floor * misfit)

    def foretold_error(self, period: Period, modes: Modes) -> float:
        """Of the trial."""
        z = period.mean * modes.eigenvalues[:, None]
        fitted = (1 / (self.poles - z) @ self.one_wait + 1 / (self.poles.conj() - z) @ self.one_wait.conj()) / 2
        return modes.size(fitted - one_wait(period).remainder(1, period.wait * modes.eigenvalues)[0])


def _at_poles(chain: Chain, period: Period, fit: _PeriodFit, u: Floats) -> tuple[Gathered, Floats]:
    """With the errors that a region which holds the eigenvalues would leave; and the trial's averages of u."""
    p, units = chain.stationary, np.array([period.mean, 1.0])
    found = np.array(list(factorised(_at_pole, (chain, u), chain, fit.poles / period.mean, NOTHING_KEPT))) / period.mean
    g, solved = found[:, 0], found[:, 1:]
    logs = np.log(fit.poles[:, None] * g)
    area, agreement = -(fit.area @ logs).real, (fit.agreement @ g).real
    gross = np.abs(fit.area) @ (1 + np.abs(logs) @ p), np.abs(fit.agreement) @ np.abs(g) @ p
    misfit = fit.misfit * np.abs([p @ area, p @ agreement])
    rounding = _ROUNDING * np.array(gross) + [fit.floor * mean_reach(chain, period), 0.0]
    gathered = Gathered(period.mean * area, agreement, units * rounding, units * misfit)
    return gathered, np.tensordot(fit.one_wait, solved, 1).real


def _at_pole(shared: tuple[Chain, Floats], pole: complex) -> Array:
    """The diagonal of G, and then its product with each row of u."""
    chain, u = shared
    try:
        factor = SparseFactor.of(chain.analysis, chain.leak + complex(pole))
    except ZeroDivisionError:  # outside a thin region, a pole may still be inside the spectrum
        raise AccuracyError(_OSCILLATES) from None
    return np.array([factor.inverse_diagonal(), *map(factor.solve, u)])


def _own_tolerance(tolerance: float) -> float:
    return min(max(_LOOSER * tolerance, _FINEST), _COARSEST)


def _fewest_pairs(tolerance: float) -> int:
    return math.ceil(-math.log10(tolerance) / _DIGITS_PER_PAIR)


def _first_poles(pairs: int) -> Array:
    """On a parabola round the negative axis, near to where the best ones for exp(z) lie."""
    heights = (np.arange(pairs) + 0.5) / pairs
    return np.asarray(pairs * (0.9 - 1.6 * heights**2 + 2.6j * heights))
