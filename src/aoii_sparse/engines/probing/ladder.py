"""Push as a ladder of stages, whatever k and the thresholds are.

With rates ν_m and e_m = √(2ν_m), the functions f_m(z) = e_m/(ν_m - z) Π_(l<m) (z + ν_l)/(z - ν_l) are orthonormal
(Takenaka and Malmquist), so that a fit ψ ≈ Σ c_m f_m has small coefficients. Together they are (S - z)⁻¹ e, where S has
the diagonal ν and e eᵀ below it. Each stage is one solve with ν_m - Q, which takes no longer on a stiff source.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import qr, solve_triangular

from ...linalg.lanes import LANES, load, spread, store
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.errors import AccuracyError
from ...runtime.jit import kernel
from ...runtime.tasks import check_stop
from ..fitting.region import Region
from ..fitting.transforms import Waits, threshold_transforms, transforms

MOST_STAGES = 256
_FIRST_TRY = 0.6  # of the stages expected
_GROWTH = 1.12  # of the number of stages, from one try to the next
_RIDGE = 0.1  # a coefficient of 1 counts as this share of the tolerance, which keeps a narrow fit tame elsewhere
STAGES_PER_SAMPLING = 12  # the region's usual points resolve this many stages
_MOVES = (1.3, 1), (1 / 1.3, 1), (1, 1.5), (1, 1 / 1.5)  # factors on the lowest and the highest rate
_WORTH_MOVING = 0.8  # a move that leaves more of the misfit than this ends the search
_LOWEST, _HIGHEST, _HIGHEST_PER_RADIAN = 2.5, 2.0, 1 / 3  # the ends of good ladders, over the waits
_PER_DIGIT, _PER_RADIAN, _PER_WIDTH = 0.7, 0.09, 0.9  # and their stages for each digit, by turning and log spread
_SPLINE_SLACK = 1.5  # interpolation may add half to the misfit
_MOST_FITTED = 256  # thresholds; more are interpolated between those of a grid
_GRID_STEP, _SPLINE_DEGREE = 0.2, 7


class Ladder(NamedTuple):
    """Stage rates, with the region and the tolerance that they were chosen for."""

    rates: Floats
    region: Region
    tolerance: float
    alone: bool = False  # it fits the thresholds alone, without the transmission, and has no φ

    @classmethod
    def fitting(cls, waits: Waits, region: Region, tolerance: float, alone: bool = False) -> Self:
        """The shortest ladder found that fits all the waits: their own poles, or a geometric progression."""
        waits = waits.representatives()
        exact = _own_poles(waits, alone)
        low, high = expected_ends(waits, region)
        count = max(round(_FIRST_TRY * expected_stages(waits, region, tolerance, alone)), 2)
        while count <= MOST_STAGES:
            check_stop()
            if exact is not None and exact.size <= count:
                return cls(exact, region, tolerance, alone)
            targets = _Targets.of(waits, region, count, alone)

            def misfit(ends: tuple[float, float], count: int = count, targets: _Targets = targets) -> float:
                return float(targets.fitted(np.geomspace(*ends, count), tolerance)[1].max())

            least = misfit((low, high))
            while least > tolerance:
                trial, ends = min((misfit(ends), ends) for ends in [(low * up, high * out) for up, out in _MOVES])
                if not trial < _WORTH_MOVING * least:
                    break
                least, (low, high) = trial, ends
            if least <= tolerance:
                return cls(np.geomspace(low, high, count), region, tolerance, alone)
            count = math.ceil(_GROWTH * count)
        raise AccuracyError(f"{MOST_STAGES} stages do not fit these thresholds to {tolerance:.0e}")

    @property
    def entry(self) -> Floats:
        return np.sqrt(2 * self.rates)

    def coefficients(self, waits: Waits) -> tuple[Floats, Floats]:
        """c[function, wait, stage] for ψ, ψ' and φ, and each wait's error δ, measured against 1/|1/d - z|."""
        fitted, misfit = self.scaled_coefficients(waits)
        fitted *= np.array([np.ones(waits.mu.size), waits.means, 1 / waits.means])[: len(fitted), :, None]
        return fitted, misfit

    def scaled_coefficients(self, waits: Waits) -> tuple[Floats, Floats]:
        """The same for ψ, ψ'/d and φ d, which are of one size."""
        if waits.mu.size > _MOST_FITTED and np.ptp(waits.mu) == 0 and np.ptp(waits.inverse_k) == 0:
            return self._interpolated(waits)
        return _Targets.of(waits, self.region, self.rates.size, self.alone).fitted(self.rates, self.tolerance)

    def _interpolated(self, waits: Waits) -> tuple[Floats, Floats]:
        """By a spline in log(θ + 1/Λ), on a grid that is halved until it predicts the points between."""
        from scipy.interpolate import make_interp_spline  # slow to import

        unit = 1 / self.region.radius
        places = np.log1p(waits.thresholds / unit)
        low, high = places.min(), max(places.max(), places.min() + _GRID_STEP / _SPLINE_DEGREE)
        cells, before = max(math.ceil((high - low) / _GRID_STEP), _SPLINE_DEGREE), math.inf
        while True:
            grid = np.linspace(low, high, 2 * cells + 1)
            on_grid = waits.some(np.zeros(grid.size, int))._replace(thresholds=unit * np.expm1(grid))
            targets = _Targets.of(on_grid, self.region, self.rates.size, self.alone)
            fitted, misfit = targets.fitted(self.rates, self.tolerance)
            spline = make_interp_spline(grid[::2], fitted[:, ::2], _SPLINE_DEGREE, axis=1)
            error = float(targets.misfit(self.rates, spline(grid)).max())
            if error <= _SPLINE_SLACK * max(misfit.max(), self.tolerance) or not error < before / 2:
                return np.ascontiguousarray(spline(places)), np.full(places.size, error)
            cells, before = 2 * cells, error

    def rows(self, exit_rates: Floats, returns: Array, fitted: Floats, group: Indices) -> tuple[Floats, Floats]:
        """The a_i and own_i of the matrix whose row i is b_i g(T_i), for g = Σ_m fitted[group[i], m] f_m."""
        fitted, rows, own = np.ascontiguousarray(fitted), np.empty(returns.shape), np.empty(exit_rates.size)
        _times_returns(self.rates, self.entry, np.ascontiguousarray(returns), fitted, group, True, rows)
        _finish_rows(self.rates, self.entry, exit_rates, fitted, group, rows, own)
        return rows, own

    def returned(self, returns: Array, values: Floats) -> Floats:
        """F_i(S) V_i: the part of an evolution's inflow at each state that comes from its returns."""
        returns, out, each = np.ascontiguousarray(returns), np.empty(returns.shape), np.arange(len(returns))
        _times_returns(self.rates, self.entry, returns, np.ascontiguousarray(values), each, False, out)
        return out


def expected_ends(waits: Waits, region: Region) -> tuple[float, float]:
    """About the lowest and the highest rate of the best ladder: a sharper threshold needs faster stages."""
    highest = _HIGHEST + _HIGHEST_PER_RADIAN * region.turning(waits)
    return _LOWEST / waits.means.max(), highest / waits.means.min()


def expected_stages(waits: Waits, region: Region, tolerance: float, alone: bool = False) -> float:
    """About how many ``Ladder.fitting`` will take, from its results between 1e-5 and 1e-10."""
    width = math.log(waits.means.max() / waits.means.min())
    per_digit = _PER_DIGIT + _PER_RADIAN * region.turning(waits) + _PER_WIDTH * width
    fitted, exact = -math.log10(tolerance) * per_digit, _own_poles(waits, alone)
    return fitted if exact is None else min(fitted, exact.size)


def _own_poles(waits: Waits, alone: bool) -> Floats | None:
    """Those of ψ', unless they are too many: μ twice, and k/θ k + 1 times. Slow stages come first."""
    waiting = waits.some(waits.thresholds > 0)
    if waiting.mu.size > MOST_STAGES or (waiting.inverse_k < 1 / MOST_STAGES).any():
        return None
    if alone and not waiting.mu.size:  # ψ_Γ is 0, which any one stage fits
        return waits.mu[:1]
    poles = [] if alone else [np.unique(waits.mu).repeat(2)]
    for threshold, inverse_k in set(zip(waiting.thresholds, waiting.inverse_k, strict=True)):
        poles.append(np.full(round(1 / inverse_k) + 1, 1 / (threshold * inverse_k)))
    return np.sort(np.concatenate(poles))


class _Targets(NamedTuple):
    """ψ, ψ'/d and φ d on the boundary of the region."""

    points: Array
    values: Array  # [point, function, wait]
    weights: Floats  # [point, wait]

    @classmethod
    def of(cls, waits: Waits, region: Region, count: int, alone: bool) -> Self:
        points = region.boundary(waits, density=math.ceil(count / STAGES_PER_SAMPLING))
        values = (threshold_transforms if alone else transforms)(waits, points)
        return cls(points, values, np.abs(1 / waits.means - points[:, None]))

    def fitted(self, rates: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The coefficients, and each wait's error."""
        weight = self.weights.max(axis=1)[:, None]
        basis, values = weight * stage_functions(rates, self.points), weight * self.values.reshape(weight.size, -1)
        solved = least_squares(rates, basis, values, tolerance)
        fitted = np.ascontiguousarray(solved.T).reshape(*self.values.shape[1:], rates.size)
        return fitted, self.misfit(rates, fitted)

    def misfit(self, rates: Floats, fitted: Floats) -> Floats:
        errors = np.tensordot(stage_functions(rates, self.points), fitted, (1, 2)) - self.values
        return (np.abs(errors).max(axis=1) * self.weights).max(axis=0)


def least_squares(rates: Floats, basis: Array, values: Array, tolerance: float) -> Floats:
    """Real coefficients[stage, function], from the weighted basis[point, stage] and values[point, function]."""
    ridge = np.diag(_RIDGE * tolerance * np.sqrt(2 * rates))
    q, r = qr(np.vstack((basis.real, basis.imag, ridge)), mode="economic", check_finite=False)
    projected = q[: -rates.size].T @ np.vstack((values.real, values.imag))
    return np.asarray(solve_triangular(r, projected, check_finite=False))


def stage_functions(rates: Floats, points: Array) -> Array:
    """f_m(z), indexed [point, stage]."""
    z = points[:, None]
    passed = np.ones((points.size, rates.size), complex)
    passed[:, 1:] = np.cumprod((z + rates[:-1]) / (z - rates[:-1]), axis=1)
    return passed * np.sqrt(2 * rates) / (rates - z)


@kernel
def _times_returns(
    rates: Array, entry: Array, returns: Array, vectors: Array, group: Array, transposed: bool, out: Array
) -> None:
    """out[i] = F_i(S) vectors[group[i]], or the same with the transpose, for LANES states at once.

    The returns to a state are h = F(S) e, for the transform F of their times. As the f_m are orthonormal,
    F(S) = Σ_m h_m f_m(-S).
    """
    count = rates.size
    h, passed, total = np.zeros((count, LANES)), np.zeros((count, LANES)), np.zeros((count, LANES))
    staying = 1 / (rates.reshape(-1, 1) + rates)
    for first in range(0, group.size, LANES):
        lanes = min(LANES, group.size - first)
        for lane in range(lanes):
            for m in range(count):
                h[m, lane], passed[m, lane] = returns[first + lane, m], vectors[group[first + lane], m]
        total[:] = 0
        for m in range(count):  # x = (ν_m + S)⁻¹ passed, by substitution
            known = spread(0.0)
            for step in range(count):
                l = count - 1 - step if transposed else step
                x = (load(passed, l) - entry[l] * known) * staying[m, l]
                known = known + entry[l] * x
                store(total, l, load(total, l) + load(h, m) * (entry[m] * x))
                store(passed, l, load(passed, l) - (2 * rates[m]) * x)
        for lane in range(lanes):
            for m in range(count):
                out[first + lane, m] = total[m, lane]


@kernel
def _finish_rows(
    rates: Array, entry: Array, exit_rates: Array, fitted: Array, group: Array, rows: Array, own: Array
) -> None:
    """From d = F(S)ᵀ c in ``rows`` to a = c - (S + σ)⁻ᵀ d, and own = (a - c)·e."""
    for i in range(own.size):
        known = 0.0
        for l in range(rates.size - 1, -1, -1):
            part = (rows[i, l] - entry[l] * known) / (rates[l] + exit_rates[i])
            known += entry[l] * part
            rows[i, l] = fitted[group[i], l] - part
        own[i] = -known
