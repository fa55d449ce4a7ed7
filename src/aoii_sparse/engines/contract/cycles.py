"""Every cycle's totals, with a way to multiply by O or to build C."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ...runtime.arrays import Array, Floats

EPSILON = float(np.finfo(float).eps)


class Measures(NamedTuple):
    """The totals that the results are made of, or their errors. Each is one number, or one for each cycle."""

    time: Array  # O 1
    area: Array  # α
    samples: Array  # ρ

    @property
    def rewards(self) -> Floats:
        """Area and samples in two rows, whose products with w are AoII and the sampling rate."""
        return np.array([self.area, self.samples])

    def plus(self, other: "Measures") -> "Measures":
        return Measures(*(own + added for own, added in zip(self, other, strict=True)))

    def times(self, factor: Array | float) -> "Measures":
        return Measures(*(own * factor for own in self))


class Totals(NamedTuple):
    """For each cycle, per unit of time in agreement."""

    time: Array
    area: Array
    samples: Array  # in spells only
    delivered: Array  # C 1
    lost: Array  # the rate of spells that were not followed to their end

    @property
    def measures(self) -> Measures:
        return Measures(self.time, self.area, self.samples)

    def minus(self, other: "Totals") -> "Totals":
        return Totals(*(own - taken for own, taken in zip(self, other, strict=True)))


EXACT = Measures(*np.zeros(3))  # no error


@runtime_checkable
class Deliveries(Protocol):
    def deliveries(self) -> Floats:
        """C, dense: called only where that fits."""


class DenseDeliveries(NamedTuple):
    matrix: Floats

    def deliveries(self) -> Floats:
        return self.matrix


@runtime_checkable
class Occupancy(Protocol):
    """Products with O."""

    def left(self, w: Floats) -> Floats: ...

    def right(self, y: Floats) -> Floats: ...


class Terms(Protocol):
    """Matrices B_j that serve many problems: each method gives all their products with a vector."""

    def left_terms(self, w: Floats) -> Floats: ...

    def right_terms(self, y: Floats) -> Floats: ...


class Expansion(NamedTuple):
    """O as Σ c_j B_j, with numbers c_j."""

    terms: Terms
    coefficients: Floats


@runtime_checkable
class Expanded(Occupancy, Protocol):
    def expansion(self) -> Expansion: ...


class Solved(NamedTuple):
    x: Floats
    residual: Floats


@runtime_checkable
class Relaxing(Occupancy, Protocol):
    def relaxed(self, rhs: Floats, from_left: bool, units: Floats, tolerance: float) -> Solved | None:
        """Solve x (I + O) = rhs, or (I + O) x = rhs, until the residual in ``units`` is about the ``tolerance``.

        It gives None if it diverges.
        """


@dataclass(frozen=True, kw_only=True)
class Cycles:
    totals: Totals
    rounding: Measures  # a bound on the absolute error that no tolerance would lower
    truncation: Measures = EXACT  # and on that of a fit or an iteration, beside the spells lost
    rows: Occupancy | Deliveries  # a memoryless problem never reads them


class Deviation(NamedTuple):
    """How the cycles change when random probes are drawn again, with half as many colours."""

    totals: Totals
    occupancy: Occupancy


@dataclass(frozen=True, kw_only=True)
class NoisyCycles(Cycles):
    deviation: Deviation
