"""A histogram of the peaks of a run's spells. A peak's bin is the leading bits of its float, which is quick."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.jit import kernel

_FINE_BITS = 6  # of a float's mantissa that tell its bin: 64 bins to an octave
_SHIFT = 52 - _FINE_BITS
_BINS = 64 << _FINE_BITS  # so many octaves below the longest possible spell; the first bin reaches down to 0


class PeakBins(NamedTuple):
    first: int  # the leading bits of the first bin
    bins: Floats  # the count and the sum of the peaks in each

    @classmethod
    def up_to(cls, longest: float) -> "PeakBins":
        last = int(np.float64(longest).view(np.int64)) >> _SHIFT
        return cls(max(last + 1 - _BINS, 0), np.zeros((_BINS, 2)))

    @property
    def edges(self) -> Floats:
        return np.append(0, ((self.first + np.arange(1, _BINS + 1)) << _SHIFT).view(float))

    def add(self, peak: float, weight: float) -> None:
        if peak > 0:
            self.bins[bin_of(self.first, peak)] += weight, weight * peak


@kernel(inline="always")
def bin_of(first: int, peak: float) -> int:
    return min(max(int(np.float64(peak).view(np.int64) >> _SHIFT) - first, 0), _BINS - 1)
