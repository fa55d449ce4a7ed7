"""The cycles of the routes by estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ...runtime.arrays import Floats, Indices
from ..contract.answer import Answer
from ..contract.cycles import Measures, Totals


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


@dataclass(frozen=True, kw_only=True)
class Cycles:
    totals: Totals
    rounding: Measures
    truncation: Measures
    alternative: Callable[[int, Floats | float], EstimateCycles]
    deliveries: Callable[[], Floats] | None = None
    balance: Callable[[Floats], Balanced] | None = None


@dataclass(frozen=True, kw_only=True)
class ByEstimate(Answer):
    adjoints: Adjoints
    alternative: Callable[[int, Floats | float], EstimateCycles]
