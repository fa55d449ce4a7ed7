"""Push as scalar functions of T_i, and their rational fits.

With D the threshold plus a transmission, φ(z) = E[exp(zD)] and ψ(z) = (φ(z) - 1)/z give C_i = b_i φ(T_i),
O_i = b_i ψ(T_i) and α_i = b_i ψ'(T_i) 1. Every T_i has its spectrum in the disc |z + Λ| ≤ Λ.

A fit's error δ is measured against 1/|1/d - z|, with d the mean of D: it then moves O_i by about δ O_i, C_i by
δ O_i / d and α_i by δ d O_i 1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...linalg.rational import Fit, Samples, find_poles
from ...runtime.arrays import Array, Floats
from ...runtime.tasks import check_stop

PSI, SLOPE, PHI = range(3)
_MOST_PAIRS = 60
_BAND = 8.0  # waits within this ratio share a weight
_REPRESENTATIVES = 16


class Waits(NamedTuple):
    """Laws of D: the mean threshold, 1/k and μ of each."""

    thresholds: Floats
    inverse_k: Floats
    mu: Floats

    @classmethod
    def of(cls, thresholds: Floats, k: float, mu: float) -> "Waits":
        return cls(thresholds, np.full(thresholds.size, 1 / k), np.full(thresholds.size, mu))

    @property
    def means(self) -> Floats:
        return self.thresholds + 1 / self.mu

    def some(self, which: Array) -> "Waits":
        return Waits(self.thresholds[which], self.inverse_k[which], self.mu[which])


class Region(NamedTuple):
    """The part of the disc of ``radius`` Λ with y² ≤ 2 width |x| + x². It is the whole disc if width ≥ Λ."""

    radius: float
    width: float

    def boundary(self, waits: Waits) -> Array:
        """Points close enough for the nearest admissible pole, and for every turn of exp(θz) before it fades."""
        near = min(0.02 / waits.means.max(), 0.01 * self.radius)
        size = np.geomspace(near, 2 * self.radius, math.ceil(math.log(2 * self.radius / near) / 0.09))
        if (longest := waits.thresholds.max()) > 0:
            reach = min(self.turning(waits), 600) / longest
            size = np.union1d(size, np.arange(7 / longest, min(reach, 2 * self.radius), 0.7 / longest))
        rim = self.radius * (np.exp(1j * np.linspace(0.4, 3.1, 20)) - 1)
        rim = rim[rim.imag**2 <= rim.real * (rim.real - 2 * self.width)]
        return np.concatenate(([0], size * np.exp(1j * self._angle(size)), rim))

    def narrowed(self) -> "Region":
        return self._replace(width=self.width / 2)

    def clear(self, poles: Array) -> Array:
        """The poles, each turned towards the positive axis until it is well away from the region."""
        size, angle = np.abs(poles), np.angle(poles)
        widest = np.where(size > 2.5 * self.radius, np.pi, self._angle(size) - 0.2)
        return np.where(angle <= widest, poles, size * np.exp(1j * widest * (poles.imag > 0)))

    def _angle(self, size: Floats) -> Floats:
        """Where the boundary crosses each circle |z| = size."""
        depth = np.maximum(size / (2 * self.radius), size / (self.width + np.sqrt(self.width**2 + 2 * size**2)))
        return np.arccos(-np.minimum(depth, 1))

    def turning(self, waits: Waits) -> float:
        """How many radians the threshold's transform turns along the boundary before it is negligible."""
        on_boundary = np.sqrt(60 * min(self.width, self.radius) * waits.thresholds + 900)
        return float(np.minimum(on_boundary, 3 / np.maximum(waits.inverse_k, 1e-300)).max())


def expected_poles(waits: Waits, region: Region, tolerance: float) -> int:
    """About how many ``choose_poles`` will take."""
    digits, positive = -math.log10(tolerance), waits.thresholds[waits.thresholds > 0]
    if not positive.size:
        return waits.mu.size if waits.mu.size < 4 else math.ceil(digits)
    sharp = min(region.turning(waits) / 3, digits * (0.45 + 0.12 * math.sqrt(region.width * positive.max())))
    visible = max(positive.min(), 1 / region.radius)
    spread = math.log(max(waits.means.max() / max(visible, waits.means.min() / 3), 1)) * (waits.mu.size > 1)
    return math.ceil(max(sharp, 3) + 0.1 * spread * digits * (1 + sharp / 4))


def choose_poles(waits: Waits, region: Region, tolerance: float) -> tuple[Array, float]:
    """Poles that serve all the waits, and the δ that they reach."""
    groups = []
    for band in _bands(waits):
        points, weight = _samples(waits.some(band), region)
        values = _transforms(_representatives(waits.some(band)), points).reshape(points.size, -1)
        groups.append(Samples(points, weight, values).compressed(tolerance))
    low = 1 / waits.means.max()
    high = max(waits.mu.max(), region.turning(waits) / 3 / waits.thresholds[waits.thresholds > 0].min(initial=math.inf))
    high = max(min(high, 4 * region.radius), 3 * low)

    def start(pairs: int) -> Array:
        return np.geomspace(low, high, pairs) * np.exp(0.8j)

    return find_poles(groups, start, region.clear, tolerance, _MOST_PAIRS)


def coefficients(waits: Waits, region: Region, poles: Array) -> tuple[Array, Floats]:
    """c[function, pole, wait], such that the function is Re Σ c/(s - z) for real z; and each wait's δ."""
    fitted, errors = np.empty((3, poles.size, waits.mu.size), complex), np.empty(waits.mu.size)
    for band in _bands(waits):
        points, weight = _samples(waits.some(band), region)
        fit = Fit(points, weight, poles)
        for chunk in np.array_split(band, math.ceil(band.size / 256)):
            check_stop()
            some = waits.some(chunk)
            solved, error = fit.solve(_transforms(some, points).reshape(points.size, -1))
            units = np.array([np.ones(chunk.size), some.means, 1 / some.means])[:, None]
            fitted[:, :, chunk] = solved.reshape(poles.size, 3, -1).transpose(1, 0, 2) * units
            errors[chunk] = error.reshape(3, -1).max(axis=0)
    return fitted, errors


def _bands(waits: Waits) -> Iterator[Array]:
    order = np.argsort(waits.means, kind="stable")
    band = np.log(waits.means[order] / waits.means.min()) // math.log(_BAND)
    return iter(np.split(order, np.flatnonzero(np.diff(band)) + 1))


def _representatives(waits: Waits) -> Waits:
    """Spread by rank, and by the logarithm of the threshold: a short one still has a pole of its own."""
    order = np.argsort(waits.thresholds)
    positive = waits.thresholds[order][waits.thresholds[order] > 0]
    targets = np.geomspace(positive[0], positive[-1], _REPRESENTATIVES) if positive.size else positive
    ranks = np.append(
        np.searchsorted(waits.thresholds[order], targets), np.linspace(0, order.size - 1, _REPRESENTATIVES)
    )
    return waits.some(order[np.unique(np.minimum(ranks, order.size - 1).astype(int))])


def _samples(waits: Waits, region: Region) -> tuple[Array, Floats]:
    points = region.boundary(waits)
    return points, np.abs(1 / waits.means.min() - points)


def _transforms(waits: Waits, points: Array) -> Array:
    """ψ, ψ'/d and φ d, indexed [point, function, wait], free of cancellation near z = 0."""
    z, mu = points[:, None], waits.mu
    transform, first, second = _erlang(z * waits.thresholds, waits.inverse_k)
    first, second = first * waits.thresholds, second * waits.thresholds**2  # ψ and ψ' of the threshold alone
    slope = transform * waits.thresholds / (1 - z * waits.thresholds * waits.inverse_k)
    sending = 1 / (mu - z)
    functions = first + transform * sending, (second + (slope + transform * sending) * sending) / waits.means
    return np.stack((*functions, transform * mu * sending * waits.means), axis=1)


def _erlang(x: Array, inverse_k: Floats) -> tuple[Array, Array, Array]:
    """g = (1 - x/k)^-k, (g - 1)/x and its derivative."""
    u = -x * inverse_k
    small = np.abs(u) < 1e-8
    safe = np.where(small, 1, u)
    log1p = 0.5 * np.log1p(safe.real * (2 + safe.real) + safe.imag**2) + 1j * np.arctan2(safe.imag, 1 + safe.real)
    g = np.exp(x * np.where(small, 1 - u / 2, log1p / safe))
    near = np.abs(x) < 0.25
    safe = np.where(near, 1, x)
    first = (g - 1) / safe
    second = (g / (1 + u) - first) / safe
    # Near 0, by the Taylor series g = Σ a_n xⁿ with a_(n+1) = a_n (1 + n/k)/(n + 1).
    x, inverse_k = x[near], np.broadcast_to(inverse_k, x.shape)[near]
    term, value, slope = (1 + inverse_k) / 2 + 0j, 0j, 0j
    for n in range(2, 32):
        value, slope = value + term, slope + (n - 1) * term
        term = term * x * (1 + n * inverse_k) / (n + 1)
    first[near], second[near] = 1 + x * value, slope
    return g, first, second
