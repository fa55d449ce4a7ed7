"""Rational fits of the push transforms, on a region that holds the spectrum of every T_i.

A fit's error δ is measured against 1/|1/d - z|, with d the mean of D: it then moves O_i by about δ O_i, C_i by
δ O_i / d and α_i by δ d O_i 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ...linalg.rational import Fit, Samples, find_poles, least_poles
from ...runtime import resources
from ...runtime.arrays import Array, Floats
from ...runtime.tasks import check_stop
from ..fitting.region import Region
from ..fitting.transforms import PHI, PSI, SLOPE, Waits, transforms

_MOST_PAIRS = 200  # each is a factorisation that must be kept
_MOST_MOVED = 28  # more pairs than this gain too little from being moved off an even ladder
_FIRST_TRY = 0.8  # of the pairs expected, where they are moved
_BAND = 8.0  # waits within this ratio share a weight
_CHUNK = 128  # waits whose transforms are held at once
_MOST_STEEPNESS = 1e13  # over the tolerance; a heavier weight on ψ' would fit its rounding
_LEAST_INVERSE_K = 1e-9  # keeps a divisor from 0

# The pairs needed for each digit. These follow the counts that fits took, and only start a search or price it.
_PER_DIGIT_AT_ONCE = 0.2  # with no threshold
_PER_ROOT_K = 0.25
_PER_SHARP_WAIT, _PER_ROOT_WIDTH, _IF_NARROW = 0.3, 0.15, 0.4  # whatever k, by the region's width times θ
_PER_E_FOLD, _GROWTH_PER_E_FOLD = 0.28, 0.12  # of the waits' spread

# Where the poles start: on a ray, evenly in their logarithm.
_RADIANS_PER_RATE = 3  # a transform that turns by this much more needs poles 1/θ further out
_FURTHEST = 4  # over Λ: twice the diameter of the disc
_LEAST_RANGE = 3  # from the nearest to the furthest
_MOVED_ANGLE = 0.8
_LADDER_BELOW, _LADDER_ABOVE = 0.3, 3  # poles that stay put must overhang the range
_LADDER_ANGLE, _ANGLE_PER_STAGE = 0.28, 0.027
_WIDEST_ANGLE, _ANGLE_PER_DIGIT = 0.9, 0.035


class Fitted(NamedTuple):
    """The coefficients c of each function, indexed [pole, wait]."""

    psi: Array
    slope: Array  # of ψ'
    phi: Array
    misfit: Floats  # each wait's δ

    def some(self, waits: Array) -> "Fitted":
        return Fitted._make(part[..., waits] for part in self)


class _Weighted(NamedTuple):
    """Functions that are fitted with the same weight at each point."""

    functions: list[int]
    weight: Floats

    def columns(self, values: Array) -> Array:
        """From ``transforms``, one for each of these functions and each wait."""
        return values[:, self.functions].reshape(self.weight.size, -1)


class Poles(NamedTuple):
    """Poles s for fits Re Σ c/(s - z), with the tolerance that they were chosen for."""

    places: Array
    region: Region
    tolerance: float
    steep: bool  # fit ψ', which falls as 1/z², so that α_i moves by δ α_i even where spells are far shorter than d

    def fitted(self, waits: Waits) -> Fitted:
        """The waits ascend in their means."""
        scaled, misfit = np.empty((3, self.places.size, waits.mu.size), complex), np.zeros(waits.mu.size)
        with resources.blas_threads(1):
            for band in _bands(waits):
                some = slice(band[0], band[-1] + 1)
                self._fit_band(waits.some(band), scaled[..., some], misfit[some])
        # `transforms` gives ψ'/d and φ d.
        return Fitted(scaled[PSI], scaled[SLOPE] * waits.means, scaled[PHI] * (1 / waits.means), misfit)

    def _fit_band(self, band: Waits, scaled: Array, misfit: Floats) -> None:
        """Into scaled[function, pole, wait] and misfit[wait]."""
        points = self.region.boundary(band)
        groups = _weights(band, points, self.tolerance, self.steep)
        fits = [Fit(points, group.weight, self.places, self.tolerance) for group in groups]
        for chunk in np.array_split(np.arange(band.mu.size), math.ceil(band.mu.size / _CHUNK)):
            check_stop()
            values, some = transforms(band.some(chunk), points), slice(chunk[0], chunk[-1] + 1)
            for group, fit in zip(groups, fits, strict=True):
                solved, errors = fit.solve(group.columns(values))
                by_pole = solved.reshape(-1, len(group.functions), chunk.size)
                scaled[group.functions, :, some] = by_pole.swapaxes(0, 1)
                misfit[some] = np.maximum(misfit[some], errors.reshape(-1, chunk.size).max(axis=0))


def expected_poles(waits: Waits, region: Region, tolerance: float) -> int:
    """About how many ``choose_poles`` will take: those of the sharpest wait, and more as the waits spread."""
    longest, digits = waits.thresholds.max(), -math.log10(tolerance)
    shortest = max(waits.thresholds[waits.thresholds > 0].min(initial=longest), 2 / region.radius)
    spread = math.log(max(longest / shortest, 1)) + math.log(waits.mu.max() / waits.mu.min())
    for_one = _pairs_per_digit(waits, region)
    shared = for_one + (_PER_E_FOLD + _GROWTH_PER_E_FOLD * for_one) * spread
    separate = for_one * waits.mu.size
    return max(math.ceil(digits * min(shared, separate)), 2)


def _pairs_per_digit(waits: Waits, region: Region) -> float:
    """For the sharpest wait alone."""
    longest = waits.thresholds.max()
    if not longest:
        return _PER_DIGIT_AT_ONCE
    by_width = _PER_SHARP_WAIT + _PER_ROOT_WIDTH * math.sqrt(region.width * longest)
    if region.width < region.radius:
        by_width += _IF_NARROW
    by_stages = _PER_ROOT_K / math.sqrt(max(waits.inverse_k.min(), _LEAST_INVERSE_K))
    return min(by_stages, by_width)


def choose_poles(waits: Waits, region: Region, tolerance: float, steep: bool = False) -> tuple[Poles, float]:
    """Poles that serve all the waits, which ascend in their means; and the δ that they reach."""
    low, high = _pole_range(waits, region)
    expected = expected_poles(waits, region, tolerance)

    def start(pairs: int) -> Array:
        return np.geomspace(low, high, pairs) * np.exp(1j * _MOVED_ANGLE)

    def ladder(pairs: int) -> Array:
        sizes = np.geomspace(_LADDER_BELOW * low, _LADDER_ABOVE * high, pairs)
        return region.clear(sizes * np.exp(1j * _ladder_angle(waits, tolerance)))

    with resources.blas_threads(1):
        groups = _samples(waits, region, tolerance, steep)
        if steep or expected > _MOST_MOVED:
            places, misfit = least_poles(groups, ladder, tolerance, expected, _MOST_PAIRS)
        else:
            groups = [group.compressed(tolerance) for group in groups]
            fewest = math.ceil(_FIRST_TRY * expected)
            places, misfit = find_poles(groups, start, region.clear, tolerance, fewest, 2 * _MOST_MOVED)
    return Poles(places, region, tolerance, steep), misfit


def _pole_range(waits: Waits, region: Region) -> tuple[float, float]:
    """From the rate of the longest wait to the fastest rate that any transform shows within the region."""
    low = 1 / waits.means.max()
    shortest = waits.thresholds[waits.thresholds > 0].min(initial=math.inf)
    fastest = max(waits.mu.max(), region.turning(waits) / _RADIANS_PER_RATE / shortest)
    return low, max(min(fastest, _FURTHEST * region.radius), _LEAST_RANGE * low)


def _ladder_angle(waits: Waits, tolerance: float) -> float:
    """The larger k, the nearer to the imaginary axis, or else the coefficients grow."""
    by_stages = _LADDER_ANGLE + _ANGLE_PER_STAGE / max(waits.inverse_k.min(), _LEAST_INVERSE_K)
    return float(min(by_stages, _WIDEST_ANGLE - _ANGLE_PER_DIGIT * math.log10(tolerance)))


def _samples(waits: Waits, region: Region, tolerance: float, steep: bool) -> list[Samples]:
    """The transforms of a few waits from each band, on the boundary of the region."""
    samples = []
    for band in map(waits.some, _bands(waits)):
        points = region.boundary(band)
        values = transforms(band.representatives(), points)
        for group in _weights(band, points, tolerance, steep):
            samples.append(Samples(points, group.weight, group.columns(values)))
    return samples


def _weights(band: Waits, points: Array, tolerance: float, steep: bool) -> list[_Weighted]:
    """|1/d - z|; and for a steep ψ', d times its square."""
    shortest = band.means.min()
    weight = np.abs(1 / shortest - points)
    if not steep:
        return [_Weighted([PSI, SLOPE, PHI], weight)]
    steepness = np.minimum(weight * shortest, max(_MOST_STEEPNESS * tolerance, 1))
    return [_Weighted([PSI, PHI], weight), _Weighted([SLOPE], weight * steepness)]


def _bands(waits: Waits) -> list[Array]:
    """The numbers of the waits, in runs of similar means."""
    band = np.log(waits.means / waits.means[0]) // math.log(_BAND)
    return np.split(np.arange(band.size), np.flatnonzero(np.diff(band)) + 1)
