"""A ladder for a period of polling. All its stages have one rate ν, so they are the terms of a power series.

With s = ν (1 + y)/(1 - y), the ladder's functions have the sum Σ f_m(z) yᵐ = e/((1 - y)(s - z)). So the returns in
the stages give those of any s, F_i(s), and with them X_i = (σ_i - F_i)/s = 1/(s g_i) - 1, as series in y. A fit by the
f_m then turns the formulas for shifts into sums over coefficients:

    agreement = Σ c_m e [yᵐ] 1/(ν (1 + y)(1 + X)), for a fit of R_1
    area = Σ c_m e [yᵐ] log(1 + X)/(1 - y), for a fit of R_2'

The mean period is the unit of time.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ...model.periods import Period
from ...runtime.arrays import Array, Floats
from ...runtime.errors import AccuracyError
from ...runtime.tasks import check_stop
from ..fitting.periods import boundary
from ..fitting.region import Region
from .ladder import STAGES_PER_SAMPLING, least_squares, stage_functions

MOST_RUNGS = 100  # a source that needs more oscillates, and is better served by ticks
_FIRST_TRY, _GROWTH = 0.7, 1.08  # of the stages expected, and of their number from one try to the next
_PER_DIGIT, _RATE_PER_STAGE = 2.6, 0.7  # of good ladders on thin regions, without loss
_LOSS_STRETCH = 3.0  # a loss ℓ multiplies the stages, and divides their rate, by about 1 + this × ℓ
_BEYOND_K = 2  # stages; a ladder at the rate k fits an Erlang-k period exactly
_RATE_FACTORS = 1, 1.15, 1 / 1.15, 1.4, 1 / 1.4  # tried on the best rate so far
_BLOCK = 4096  # states, whose series stay in the cache


class Rungs(NamedTuple):
    """The rate, and two fits. Each errs by at most ``misfit``/(1 + |z|)."""

    rate: float
    area: Floats  # of R_2'
    agreement: Floats  # of R_1
    misfit: float

    @classmethod
    def fitting(cls, period: Period, region: Region, tolerance: float) -> Self:
        """The shortest found."""
        stages, rate = expected_rungs(period, tolerance)
        count = max(round(_FIRST_TRY * stages), 2)
        while count <= MOST_RUNGS:
            check_stop()
            targets = _Remainders.of(period, region, count)
            fits = (targets.fitted(rate * factor, count, tolerance) for factor in _RATE_FACTORS)
            rate, coefficients, misfit = min(fits, key=lambda fit: fit.misfit)
            if misfit <= tolerance:
                return cls(rate, coefficients[:, 0], coefficients[:, 1], misfit)
            count = math.ceil(_GROWTH * count)
        raise AccuracyError(f"{MOST_RUNGS} stages do not fit so regular a period on this source")

    @property
    def entry(self) -> float:
        return math.sqrt(2 * self.rate)

    @property
    def gains(self) -> Floats:
        """How far an error in each stage may move a result. It passes into all the later ones."""
        sizes = self.entry * np.maximum(np.abs(self.area), np.abs(self.agreement))
        return np.cumsum(sizes[::-1])[::-1]

    def area_misfit(self, period: Period, z: Array) -> Array:
        """Times 1 + |z|, at points that may be outside the region."""
        fitted = stage_functions(np.full(self.area.size, self.rate), z) @ self.area
        return np.asarray((1 + np.abs(z)) * (fitted - period.remainder(2, z)[1]))

    def gathered(self, exit_rates: Floats, returns: Array) -> Floats:
        """The area and the agreement of each state, in rows, from returns[state, stage]."""
        of_logarithm = self.entry * _over(self.area, -1)
        of_reciprocal = self.entry / self.rate * _over(self.agreement, 1)
        found = np.empty((2, exit_rates.size))
        for first in range(0, exit_rates.size, _BLOCK):
            block = slice(first, first + _BLOCK)
            x = self._series(exit_rates[block], returns[block].T.astype(float))
            found[:, block] = of_logarithm @ _log1p(x), of_reciprocal @ _reciprocal1p(x)
        return found

    def _series(self, exit_rates: Floats, returns: Floats) -> Floats:
        """X[power, state]."""
        unreturned = -np.diff(returns, axis=0, prepend=0) / self.entry  # -F
        unreturned[0] += exit_rates
        x = np.diff(unreturned, axis=0, prepend=0) / self.rate
        for m in range(1, len(x)):  # over 1 + y
            x[m] -= x[m - 1]
        return x


def expected_rungs(period: Period, tolerance: float) -> tuple[float, float]:
    """About how many stages a fit takes, and their rate."""
    stages = -math.log10(tolerance) * _PER_DIGIT
    rate, stretch = min(_RATE_PER_STAGE * stages, period.k), 1 + _LOSS_STRETCH * period.loss
    if period.loss:
        return stages * stretch, max(rate / stretch, 1)
    return min(stages, period.k + _BEYOND_K), rate


class _Fit(NamedTuple):
    rate: float
    coefficients: Floats  # [stage, function]
    misfit: float


class _Remainders(NamedTuple):
    """R_2' and R_1 on the boundary of the region, times 1 + |z|."""

    points: Array
    weights: Floats  # a column
    values: Array  # [point, function]

    @classmethod
    def of(cls, period: Period, region: Region, count: int) -> Self:
        z = boundary(region, period, density=1 + math.ceil(count / STAGES_PER_SAMPLING))
        values = period.remainder(2, z)[1], period.remainder(1, z)[0]
        weights = 1 + np.abs(z)[:, None]
        return cls(z, weights, weights * np.transpose(values))

    def fitted(self, rate: float, count: int, tolerance: float) -> _Fit:
        rates = np.full(count, rate)
        basis = self.weights * stage_functions(rates, self.points)
        coefficients = least_squares(rates, basis, self.values, tolerance)
        return _Fit(rate, coefficients, float(np.abs(basis @ coefficients - self.values).max()))


def _over(weights: Floats, sign: int) -> Floats:
    """The weights that do to a series what these do to that series over 1 + sign × y."""
    signs = (-sign) ** np.arange(weights.size)
    return np.asarray(signs * np.cumsum((signs * weights)[::-1])[::-1])


_by_state = partial(np.einsum, "mi,mi->i")


def _reciprocal1p(x: Floats) -> Floats:
    """The series of 1/(1 + X)."""
    found = np.empty_like(x)
    found[0] = 1 / (1 + x[0])
    for m in range(1, len(x)):
        found[m] = -found[0] * _by_state(found[:m], x[m:0:-1])
    return found


def _log1p(x: Floats) -> Floats:
    """The series of log(1 + X), from its derivative X'/(1 + X)."""
    slopes = np.zeros_like(x)  # m times the m-th coefficient
    for m in range(1, len(x)):
        slopes[m] = (m * x[m] - _by_state(slopes[:m], x[m:0:-1])) / (1 + x[0])
    return np.vstack((np.log1p(x[0]), slopes[1:] / np.arange(1, len(x))[:, None]))
