"""What a route gives for a problem: every cycle's totals, and a way to multiply by O or to build C."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ...runtime.arrays import Array, Floats, Indices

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


class Solved(NamedTuple):
    x: Floats
    residual: Floats


class Relaxation(Protocol):
    """A route's own solver of x (I + O) = rhs, or (I + O) x = rhs.

    It stops once the residual, measured in ``units``, is about the ``tolerance``. It gives None if it diverges.
    """

    def __call__(self, rhs: Floats, from_left: bool, units: Floats, tolerance: float) -> Solved | None: ...


class Adjoints(NamedTuple):
    """For each reward f, the solution of (I + O) y = f. It is infinite if it cannot be found.

    With ``potentials`` γ, one for each observed value, the solution is y + Qγ. Where deliveries are rare γ is huge, so
    it is kept apart: (I + O) Qγ is the small Σ_j C_ij (γ_j - γ_i).
    """

    y: Floats
    potentials: Floats | None = None


class Balanced(NamedTuple):
    agreement: Floats  # w
    residual: Floats
    adjoints: Adjoints
    errors: Floats | float = 0.0  # of the results, beside those that the residual shows


class Followed(NamedTuple):
    """Where some spells spend their time, and where they end in a delivery."""

    occupancy: Floats
    deliveries: Floats


class EstimateCycles(Protocol):
    """The cycles of the ``members``: the states at which one estimate is right. They share one threshold or rate."""

    members: Indices

    def totals(self, tolerance: float) -> Totals:
        """Of each member. The samples include those in agreement."""

    def left(self, w: Floats, tolerance: float) -> Followed:
        """w O and w C, from the members' w."""

    def right(self, running: Floats | float, on_delivery: Floats | float, tolerance: float) -> Floats:
        """O running + C on_delivery, at the members."""


class Deviation(NamedTuple):
    """How the cycles change when random probes are drawn again, with half as many colours."""

    totals: Totals
    occupancy: Occupancy


@dataclass(frozen=True, kw_only=True)
class Cycles:
    """A route gives ``occupancy``, ``deliveries``, both, or a ``balance``, unless the problem is memoryless."""

    totals: Totals
    rounding: Measures  # a bound on the absolute error that no tolerance would lower
    truncation: Measures | None = None  # and on that of a fit or an iteration, beside the spells lost
    occupancy: Occupancy | None = None
    deliveries: Callable[[], Floats] | None = None  # C, dense: called only where that fits
    expansion: Expansion | None = None
    relaxation: Relaxation | None = None
    deviation: Deviation | None = None
    balance: Callable[[Floats], Balanced] | None = None  # a route's own way to w, given the rewards
    counts_idle_samples: bool = False  # in the totals
    alternative: Callable[[int, Floats | float], EstimateCycles] | None = None  # of an estimate, at any value
    sizes: dict[str, int] = field(default_factory=dict)  # that the route chose, such as its shifts or colours


class Averages(NamedTuple):
    """The results themselves, from a route that knows no single cycle well. The errors are relative."""

    aoii: float
    sampling_rate: float
    agreement: Floats
    rounding: float
    scatter: float
    magnification: float  # on a share of the time or of the jumps that is left out of the chain
    sizes: dict[str, int]
