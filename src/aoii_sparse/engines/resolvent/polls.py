"""Polling over an instant link, from the diagonal g_i(s) of (s - Q)⁻¹ at a few shifts.

With R_n the remainders of the period's transform, a period that starts at i gathers the agreement R_1(Q)_ii and the
area R_2(0) + tr R_2(T_i) - tr R_2(Q). As g_i = det(s - T_i)/det(s - Q), fits by Σ c/(s - z) give

    agreement = Σ c g_i(s), for a fit of R_1        area = -Σ c log(s g_i(s)), for a fit of R_2'

Only eigenvalues matter, and those that last for a period lie near the real axis on most sources. So the first fit is on
a thin region, which needs half the shifts. Eigenvalues outside it show in a trial against uniformization,
and the region is then widened. The modes that uniformization finds foretell that, before any shift is spent. The mean
period is the unit of time.
"""

import math
from functools import cached_property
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
from ..fitting.region import Enclosure, Region, width_of
from ..fitting.transforms import Waits
from .averages import Averages, Modes, averaging_cost, rough_vectors
from .shifts import NOTHING_KEPT, factorised, shifts_cost

_OSCILLATES = "the source oscillates too much for shifts to fit so regular a period"
_LOOSER = 700.0  # than the driver's tolerance: a misfit is the relative error itself, and each shift is dear
_FINEST, _COARSEST = 3e-13, 1e-4  # of a fit; the first is the rounding of the remainders
_EXCESS = 1.3  # an error this many times the tolerance is put down to the region
_ROUNDING = 4 * EPSILON  # relative, of each shift's term
_TRIAL_SHARE = 0.02  # of the tolerance, for the trial's own error
_FIRST_TRIAL_SHARE = 1e-3  # while AoII is only guessed; a digit costs far less than a second trial
_FORETOLD_NOISE = 1e-13  # the rounding of a fit, which no wider region lowers
_TRIAL_MARGIN = 5.0  # on the trial's error; on rings, which turn the most, the results err by up to half as much

_SHAPES = (0.3, 0.15), (2.0, 0.5), (8.0, 1.0), (50.0, 1.0)  # of the regions: width times wait, and opening
_FEW_STAGES = 6  # up to this k, the whole disc takes no more shifts than a thin region
_NEAREST = 0.2  # of a pole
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
            is_proven = self._regions(period)[0].proven
            trying = Cost(0.0, 0.0) if is_proven else averaging_cost(self.chain, _one_wait(period))
            seconds = shifts.seconds + shifts.shared_seconds + speeds.FIT * count + trying.seconds
            return Cost(seconds, max(shifts.memory, trying.memory))

        return factorising_cost(self.chain, price, rival - speeds.FIT * count)

    def gathered(self, period: Period, tolerance: float) -> Gathered:
        chain, tolerance = self.chain, _own_tolerance(tolerance)
        regions, vectors, averages = self._regions(period), rough_vectors(chain), None
        aoii = _likely_aoii(chain, period)
        for region, is_proven in regions:
            fit = _PeriodFit.of(period, region, tolerance)
            self.sizes = {"shifts": fit.poles.size}
            if is_proven:
                return _at_poles(chain, period, fit, vectors[:0])[0]

            # The trial's error stands for that of the freshness, and of AoII in periods, which is the smaller.
            share = max(tolerance, fit.misfit)
            averages = averages or Averages.of(chain, _one_wait(period), vectors, _FIRST_TRIAL_SHARE * tolerance * aoii)
            is_widest = region == regions[-1].region
            foretold = _TRIAL_MARGIN * fit.foretold_error(period, averages.modes)
            if foretold > share * aoii + _FORETOLD_NOISE and not is_widest:
                continue
            gathered, fitted = _at_poles(chain, period, fit, vectors)
            aoii = abs(float(np.sum(chain.stationary * gathered.area))) / period.mean
            if min(averages.left_out, averages.asked) > _TRIAL_SHARE * share * aoii:
                averages = Averages.of(chain, _one_wait(period), vectors, _TRIAL_SHARE * share * aoii)
            shown = _TRIAL_MARGIN * averages.error(chain, fitted)
            if shown <= _EXCESS * share * aoii + gathered.rounding[0] / period.mean:
                break
        return gathered._replace(truncation=np.maximum(gathered.truncation, [shown * period.mean, shown]))

    def _regions(self, period: Period) -> list[Enclosure]:
        """Ever wider ones."""
        radius = max(float(self.chain.exit_rates.max()) * period.mean, 1.0)
        shapes = _SHAPES if period.k > _FEW_STAGES else [(math.inf, 1.0)]
        regions = [Region(radius, min(width / (1 - period.loss), radius), _NEAREST, wide) for width, wide in shapes]
        return [Enclosure(one, one.width == radius or one.width >= self._width * period.mean) for one in regions]

    @cached_property
    def _width(self) -> float:
        return width_of(self.chain)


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
        z = region.boundary(Waits.of(np.array([arriving]), period.k, math.inf), density=2 if period.loss else 1)
        slope, agreement = period.remainder(2, z)[1], period.remainder(1, z)[0]
        one_wait = _one_wait(period).remainder(1, arriving * z)[0]
        floor = _FLOOR / tolerance
        groups = [
            Samples(z, 1 / (period.remainder(2, -np.abs(z))[1] + floor / (1 + np.abs(z))), slope[:, None]),
            Samples(z, 1 / period.remainder(1, -np.abs(z))[0], np.transpose([agreement, arriving * one_wait])),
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
        return modes.size(fitted - _one_wait(period).remainder(1, period.wait * modes.eigenvalues)[0])


def _at_poles(chain: Chain, period: Period, fit: _PeriodFit, u: Floats) -> tuple[Gathered, Floats]:
    """With the errors that a region which holds the eigenvalues would leave; and the trial's averages of u."""
    p, units = chain.stationary, np.array([period.mean, 1.0])
    found = np.array(list(factorised(_at_pole, (chain, u), chain, fit.poles / period.mean, NOTHING_KEPT))) / period.mean
    g, solved = found[:, 0], found[:, 1:]
    logs = np.log(fit.poles[:, None] * g)
    area, agreement = -(fit.area @ logs).real, (fit.agreement @ g).real
    gross = np.abs(fit.area) @ (1 + np.abs(logs) @ p), np.abs(fit.agreement) @ np.abs(g) @ p
    misfit = fit.misfit * np.abs([p @ area, p @ agreement])
    reach = np.minimum(np.log1p(chain.exit_rates * period.mean), -np.log(p))  # each is at least -log g_i(1)
    rounding = _ROUNDING * np.array(gross) + [fit.floor * (p @ reach), 0.0]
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


def _likely_aoii(chain: Chain, period: Period) -> float:
    """In periods, were all the other states one. That leaves T_i one eigenvalue, and Q one beside 0."""
    p, leaving = chain.stationary, chain.exit_rates * period.mean
    returning = leaving * p / np.maximum(1 - p, EPSILON)
    return abs(float(p @ (period.remainder(2, -returning)[0] - period.remainder(2, -returning - leaving)[0])))


def _one_wait(period: Period) -> Period:
    """A trial takes this for the period. Whatever lasts through several waits also lasts through one."""
    return period._replace(loss=0.0)


def _own_tolerance(tolerance: float) -> float:
    return min(max(_LOOSER * tolerance, _FINEST), _COARSEST)


def _fewest_pairs(tolerance: float) -> int:
    return math.ceil(-math.log10(tolerance) / _DIGITS_PER_PAIR)


def _first_poles(pairs: int) -> Array:
    """On a parabola round the negative axis, near to where the best ones for exp(z) lie."""
    heights = (np.arange(pairs) + 0.5) / pairs
    return np.asarray(pairs * (0.9 - 1.6 * heights**2 + 2.6j * heights))
