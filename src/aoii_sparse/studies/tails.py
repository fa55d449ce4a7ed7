"""The tail of AoII in a simulation, from a histogram of the spells' peaks.

A spell with the peak L spends the time (L - t)⁺ above t. So each bin's count and sum give the tail exactly at the bins'
edges. The tail is convex, and within a bin lies below its chord by at most a quarter of the width for each peak there.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.arrays import Floats
from .confidence import half_width
from .peaks import PeakBins

_LEAST_SPELLS = 100  # that reach an age, for the time beyond it to be about normal


class Tail(NamedTuple):
    """P(AoII > t) and the ends of its 95% interval. Each falls, and is straight between the ``ages``."""

    ages: Floats
    middle: Floats
    low: Floats
    high: Floats

    def sf(self, curve: Floats, t: Any) -> Any:
        return np.clip(np.interp(np.asarray(t, float), self.ages, curve, left=1.0), 0, 1)

    def ppf(self, curve: Floats, q: Any) -> Any:
        """The least age at which the curve is at most 1 - q: inf if there is none, and NaN unless q is a chance."""
        tails = 1 - np.asarray(q, float)
        after = np.searchsorted(-curve, -tails)
        before, beyond = np.maximum(after - 1, 0), np.minimum(after, curve.size - 1)
        fall = curve[before] - curve[beyond]
        share = (curve[before] - tails) / np.where(fall > 0, fall, np.inf)
        ages = self.ages[before] + share * (self.ages[beyond] - self.ages[before])
        return np.where((tails >= 0) & (tails <= 1), np.where(after < curve.size, ages, np.inf), np.nan)[()]


class Tally:
    """Sums over the replications, whose histograms are then dropped. No spell is longer than ``longest``."""

    def __init__(self, longest: float) -> None:
        self._edges, self._count = PeakBins.up_to(longest).edges, 0
        self._sums, self._squares = np.zeros((2, self._edges.size))  # of the tail at each edge
        self._peaks, self._time = np.zeros(self._edges.size - 1), 0.0
        self._uneven, self._excess = np.zeros(self._edges.size), 0.0  # Σ (w² - w) tail and Σ (w² - 1)

    def add(self, histogram: PeakBins, time: float, weight: float = 1.0) -> None:
        """``weight`` is w, its time over the mean time. The variance is then that of w (tail - mean)."""
        counts, sums = map(_from_each_on, histogram.bins.T)
        tail = (sums - counts * self._edges) / time * weight
        self._sums += tail
        self._squares += tail**2
        self._uneven += (weight - 1) * tail
        self._excess += weight**2 - 1
        self._peaks += np.abs(histogram.bins[:, 0])
        self._time += time
        self._count += 1

    def tail(self) -> Tail:
        """Where too few spells reach an age, all that is known is that the tail is no greater than before."""
        count, middle = self._count, self._sums / self._count
        scatter = self._squares - count * middle**2 + middle * (middle * self._excess - 2 * self._uneven)
        variance = np.maximum(scatter, 0) / (count - 1)  # rounding may leave it below 0
        half = half_width(np.sqrt(variance), count)
        sag = np.pad(self._peaks * np.diff(self._edges) / 4 / self._time, 1)
        is_known = (_from_each_on(self._peaks) >= _LEAST_SPELLS) | (self._edges == 0)
        low = np.minimum(middle - half - np.maximum(sag[:-1], sag[1:]), np.where(is_known, 1, 0))
        high = np.where(is_known, middle + half, 1)

        filled = np.flatnonzero(self._peaks)
        kept = np.unique([0, *filled, *(filled + 1)])  # the tail is straight across empty bins
        curves = (np.minimum.accumulate(curve[kept]) for curve in (middle, low, high))
        return Tail(self._edges[kept], *curves)


def _from_each_on(by_bin: Floats) -> Floats:
    """The sum above each edge."""
    return np.append(np.cumsum(by_bin[::-1])[::-1], 0)
