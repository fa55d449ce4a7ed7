"""One estimate of the law of AoII, or of its peak.

Both follow from h(t), the rate of the spells that reach the age t: it is the density of AoII, and h(t)/h(0) is the tail
of the peak.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats
from .density import Density


class Ages(NamedTuple):
    h: Density

    def sf(self, t: Floats) -> Floats:
        return self.h.tail(t)

    def pdf(self, t: Floats) -> Floats:
        return self.h.value(t)

    def moment(self, order: float) -> float:
        return self.h.moment(order)

    def atoms(self) -> tuple[Floats, Floats]:
        """The ages above 0 that have a chance of their own, and those chances."""
        return np.empty(0), np.empty(0)


class Peaks(NamedTuple):
    h: Density
    spell_rate: float  # h(0)

    def sf(self, t: Floats) -> Floats:
        return self.h.value(t) / self.spell_rate

    def pdf(self, t: Floats) -> Floats:
        return -self.h.slope(t) / self.spell_rate

    def moment(self, order: float) -> float:
        if order < 1:
            raise ValueError(f"order is {order}; for the peak, give 0 or a number from 1 up")
        return order * self.h.moment(order - 1) / self.spell_rate

    def atoms(self) -> tuple[Floats, Floats]:
        ages, falls = self.h.falls()
        return ages, falls / self.spell_rate


Curve = Ages | Peaks
