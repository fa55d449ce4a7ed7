"""x = Φ(x) by Newton's method, with GMRES for each step. Plain steps are taken for as long as they gain much."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..runtime.arrays import Floats
from .krylov import basis_size, least_residual
from .lanes import aligned

FIRST_BASIS = 12  # vectors, in single precision; the basis doubles while that is too few
_PLAIN_STEPS = 2  # at first, whatever they gain: one may do no more than reach every entry
_QUICK = 0.05  # a plain step that leaves less of the excess is followed by another
_AIM = 0.3  # the excess that a Newton step aims at
_MOST_GAIN = 1e-5  # of one, as a basis in single precision allows
_SLOW, _STALLED = 0.2, 0.9  # a step that leaves more of the excess needs a longer basis, or has gained nothing
_MOST_STALLS, _MOST_STEPS = 3, 200


class Contraction(Protocol):
    """A map on arrays of two dimensions."""

    def mapped(self, x: Floats) -> Floats:
        """Φ(x), as a new array."""

    def derivative(self, step: Floats) -> None:
        """Apply that of the latest ``mapped``, in place."""

    def weights(self, x: Floats) -> Floats:
        """Those of a norm that suits x. An entry of weight 0 is left alone."""

    def excess(self, x: Floats, change: Floats) -> float:
        """The size of the change that led to x, over the size that is allowed."""


class FixedPoint(NamedTuple):
    x: Floats
    change: Floats  # that Φ made last
    excess: float
    amplification: float  # the most by which a Newton step was longer than its plain one


def fixed_point(contraction: Contraction, x: Floats) -> FixedPoint:
    """Until the excess is at most 1, or stops falling."""
    basis, longest = FIRST_BASIS, max(basis_size(x.size), FIRST_BASIS)
    least, stalls, amplification, is_plain = math.inf, 0, 1.0, True
    for step in range(_MOST_STEPS):
        following = contraction.mapped(x)
        change = following - x
        excess = contraction.excess(following, change)
        if excess <= 1 or not np.isfinite(following.sum()):
            break
        is_plain = is_plain and (step < _PLAIN_STEPS or excess < _QUICK * least)
        if is_plain:
            x, least = following, excess
            continue
        if excess > _SLOW * least and amplification > 1:
            basis = min(2 * basis, longest)
        stalls = 0 if excess < _STALLED * least else stalls + 1
        if stalls > _MOST_STALLS:
            break
        least = min(least, excess)
        gain = max(_AIM / excess, _MOST_GAIN)
        newton, lengthening = _newton_step(contraction, change, contraction.weights(following), gain, basis)
        x, amplification = _taken(x, following, newton), max(amplification, lengthening)
    return FixedPoint(following, change, excess, amplification)


def _newton_step(
    contraction: Contraction, change: Floats, weights: Floats, gain: float, basis: int
) -> tuple[Floats, float]:
    """(I - Φ')⁻¹ change, and its length over that of the change."""
    units = np.divide(1, weights, out=np.zeros(weights.shape), where=weights > 0)
    scratch = aligned((len(change), change.shape[1]))

    def apply(weighted: Floats) -> Floats:
        contraction.derivative(np.multiply(weighted.reshape(units.shape), units, out=scratch))
        np.multiply(scratch, weights, out=scratch)
        return np.subtract(weighted, scratch.ravel(), dtype=np.float32)

    rhs = (change * weights).ravel()
    largest = np.abs(rhs).max()  # whose square may be beyond a float
    if not 0 < largest < math.inf:
        return change, 1.0
    rhs /= largest
    norm = float(np.linalg.norm(rhs))
    weighted = least_residual(apply, rhs, gain * norm, min(basis, rhs.size), np.float32)
    return weighted.reshape(units.shape) * units * largest, float(np.linalg.norm(weighted)) / norm


def _taken(x: Floats, following: Floats, newton: Floats) -> Floats:
    """An entry that the step leaves alone takes its plain one."""
    return np.where(newton == 0, following, x + newton)
