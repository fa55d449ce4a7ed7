"""x = Φ(x) by Newton's method, with GMRES for each step. Plain steps are taken for as long as they gain much."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..runtime.arrays import Array, Floats
from ..runtime.jit import kernel
from .krylov import arnoldi
from .lanes import aligned

LEAST_BASIS, _FIRST_BASIS = 5, 20  # vectors, in single precision; the basis doubles while that is too few
_PLAIN_STEPS = 2  # at first, whatever they gain: one may do no more than reach every entry
_QUICK = 0.2  # a plain step that leaves less of the excess is followed by another
_AIM = 0.3  # the excess that a Newton step aims at
_MOST_GAIN = 1e-5  # of one, as a basis in single precision allows
_SLOW, _STALLED = 0.2, 0.9  # a step that leaves more of the excess needs a longer basis, or has gained nothing
_MOST_STALLS, _MOST_STEPS = 3, 200


class Contraction(Protocol):
    """A map on arrays of two dimensions."""

    rough_above: float  # the excess down to which a rough map serves as well; inf if it has none

    def mapped(self, x: Floats, out: Floats, roughly: bool) -> None:
        """out = Φ(x), or ``roughly`` that if it is quicker."""

    def derivative(self, step: Floats) -> None:
        """Apply that of the latest ``mapped``, in place. It may be rough."""

    def units(self, x: Floats) -> Floats:
        """Those of a norm that suits x. An entry whose unit is 0 takes plain steps alone.

        A column of such entries takes no room in a basis.
        """

    def excess(self, x: Floats, change: Floats) -> float:
        """The size of the change that led to x, over the size that is allowed."""


class FixedPoint(NamedTuple):
    x: Floats
    change: Floats  # that Φ made last
    excess: float
    amplification: float  # the most by which a Newton step was longer than its plain one


def fixed_point(contraction: Contraction, x: Floats, longest: int, is_close: bool) -> FixedPoint:
    """Until the excess is at most 1, or stops falling. It overwrites x. No basis is longer than ``longest``.

    If x ``is_close`` already, the first step is exact, as a rough one might lead away.
    """
    following, newton = aligned((len(x), x.shape[1])), _Newton(contraction)
    least, stalls, amplification, is_plain, length = math.inf, 0, 1.0, True, min(_FIRST_BASIS, longest)
    roughly = False  # only an exact step may be the last
    for step in range(1, _MOST_STEPS + 1):
        is_far = contraction.rough_above < least and not (is_close and step == 1)
        was_rough, roughly = roughly, is_plain and is_far and step < _MOST_STEPS
        contraction.mapped(x, following, roughly)
        change = np.subtract(following, x, out=x)
        excess = contraction.excess(following, change)
        stalls = 0 if excess < _STALLED * least or is_plain else stalls + 1
        is_settled = excess <= 1 and not roughly
        if is_settled or stalls > _MOST_STALLS or step == _MOST_STEPS or not np.isfinite(following.sum()):
            break
        is_plain = is_plain and (step <= _PLAIN_STEPS or excess <= 1 or excess < _QUICK * least)
        if not is_plain:
            if excess > _SLOW * least and amplification > 1:
                length = min(2 * length, longest)
            gain = max(_AIM / excess, _MOST_GAIN)
            amplification = max(amplification, newton.step(following, change, length, gain))
        least = excess if is_plain or was_rough else min(least, excess)
        x, following = following, change
    return FixedPoint(following, change, excess, amplification)


class _Newton:
    """It keeps the memory of its basis from step to step."""

    def __init__(self, contraction: Contraction) -> None:
        self._contraction, self._memory = contraction, np.empty(0, np.float32)

    def step(self, following: Floats, change: Floats, length: int, gain: float) -> float:
        """With e = (I - Φ')⁻¹ change, add Φ' e to ``following``. Returns the length of e over that of the change.

        Φ' e is e - change + the residual, which the basis holds. So a plain step after Newton's comes free.
        """
        units = self._contraction.units(following)
        largest = largest_share(change, units)  # whose square may be beyond a float
        if not 0 < largest < math.inf:
            return 1.0
        runs = np.flatnonzero(np.diff(units.any(axis=0), prepend=False, append=False)).reshape(-1, 2).astype(np.uint64)
        basis = self._basis(length, len(units) * int(np.diff(runs).sum()))
        norm = _in_units(change, units, runs, 1 / largest, basis[0])
        basis[0] /= norm

        def apply(vector: Floats, out: Floats) -> None:
            _from_units(vector, units, runs, 1.0, change)
            self._contraction.derivative(change)
            _in_units(change, units, runs, -1.0, out)
            out += vector

        shares, coordinates = arnoldi(apply, basis, gain)
        coordinates[:-1] += shares
        coordinates[0] -= 1
        step = np.dot(coordinates.astype(np.float32), basis[: coordinates.size])
        _from_units(step, units, runs, largest * norm, change)
        following += change
        return float(np.linalg.norm(shares))

    def _basis(self, length: int, size: int) -> Array:
        needed = (min(length, size) + 1) * size
        if self._memory.size < needed:
            self._memory = np.empty(needed, np.float32)
        return self._memory[:needed].reshape(-1, size)


@kernel
def largest_share(values: Array, units: Array) -> float:
    """The largest |value| / unit, where the unit is above 0. A running maximum for each place in a row vectorises."""
    largest = np.zeros(values.shape[1])
    for row in range(len(values)):
        for place in range(largest.size):
            share = abs(values[row, place]) / units[row, place] if units[row, place] > 0 else 0.0
            largest[place] = share if share > largest[place] else largest[place]
    result = 0.0
    for share in largest:  # the array's own method takes a second to compile
        result = max(result, share)
    return result


@kernel(fastmath={"reassoc"})
def _in_units(values: Array, units: Array, runs: Array, factor: float, out: Array) -> float:
    """out = factor × values / units on these runs of columns, or 0 where there is no unit. Returns its length."""
    squares, at = 0.0, np.uint64(0)
    for row in range(len(values)):
        for run in range(len(runs)):
            first, last = runs[run, 0], runs[run, 1]
            for place in range(first, last):
                share = factor * (values[row, place] / units[row, place] if units[row, place] > 0 else 0.0)
                out[at + place - first] = share
                squares += share * share
            at += last - first
    return math.sqrt(squares)


@kernel
def _from_units(vector: Array, units: Array, runs: Array, factor: float, out: Array) -> None:
    """The way back, with 0 in the other columns."""
    at = np.uint64(0)
    for row in range(len(out)):
        for place in range(out.shape[1]):
            out[row, place] = 0.0
        for run in range(len(runs)):
            first, last = runs[run, 0], runs[run, 1]
            for place in range(first, last):
                out[row, place] = vector[at + place - first] * units[row, place] * factor
            at += last - first
