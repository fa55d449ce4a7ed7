"""The joint process by iteration: rounds, their corrections, and Newton's method around them.

With Φ for a round and its corrections, z = Φ(z). A result z·f has the adjoint H = Φ'ᵀ(H + f), and a change δ that Φ
still makes leaves the error δ·H. The arrays are large, so each step works in place where it can.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...linalg.fixed_point import LEAST_BASIS, Contraction, FixedPoint, fixed_point, largest_share
from ...linalg.krylov import basis_size
from ...runtime import resources
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ..contract.cycles import EPSILON
from .corrections import TINY, Corrections
from .joint import ROUGH_CUT, Joint, Round
from .solvers import LinearSolver, Sensitivity, Stationary, ToCome

KEPT_VECTORS = 7  # of states by lanes: the time to come and its units, two rewards, their adjoints, and z
OWN_VECTORS = 5 + (LEAST_BASIS + 1) / 2  # of each solve that is under way

_ROUGH = 1e-4  # the change at which z is known well enough to weigh its errors
_MOVED = 0.03  # if it then moves by more than this, they are weighed again,
_MOST_WEIGHINGS = 3  # so many times at the most
_CHANGE_SHARE = 0.2  # of rtol, for the effect of the last change
_UNMET_REWARD = 0.05  # the share of a result that an adjoint may leave unexplained, and still bound its errors
_UNWEIGHED = 1e-3  # the weight that each lane keeps, whatever its effect on the results
_CORRECTED = 1e-4  # at a true fixed point, the corrections change z by less than this, beside the error of p
_WIDEST_RATIO = 1e3  # a reward to come is sought to its tolerance as far as this below its mean share of the time
_SAMPLED_STATES = 1000  # from which that mean is taken
_ROUGH_MARGIN = 30  # a step is rough while the last change is so far above both the rough cut and the tolerance
_ROUNDING = 4 * EPSILON  # of a round


class _Occupancies:
    """z = Φ(z), until the change, weighed by its ``importance``, is within the tolerance.

    Beside that, every lane that a round carries over has the weight ``evenness`` in all, however rare it is.
    """

    corrections: Corrections

    def __init__(self, joint: Joint, importance: Floats | None, evenness: float, tolerance: float) -> None:
        self._joint, self._importance, self._evenness, self._tolerance = joint, importance, evenness, tolerance
        self.rough_above = _rough_above(joint.whole, tolerance)

    def mapped(self, z: Floats, out: Floats, roughly: bool) -> None:
        _taken(self._joint.whole, roughly).forward(np.abs(z, out=out))
        self.corrections = Corrections(self._joint, out)
        carried = self._joint.whole.carried
        self._even = self._evenness * carried / (carried.sum() * np.maximum(_lane_sizes(out), TINY))

    def derivative(self, step: Floats) -> None:
        self._joint.whole.rough.forward(step)
        self.corrections.derivative(step)

    def units(self, z: Floats) -> Floats:
        units = self._joint.copy(self._even)
        if self._importance is not None:
            units += self._importance
        carried = self._joint.whole.carried
        np.divide(np.sqrt(z), np.sqrt(units, out=units), out=units, where=carried)
        return np.multiply(units, carried, out=units)

    def excess(self, z: Floats, change: Floats) -> float:
        return self.distance(change) / self._tolerance

    def distance(self, change: Floats) -> float:
        weighed = 0.0 if self._importance is None else _product_of_sizes(change, self._importance)
        return float(weighed + _lane_sizes(change) @ self._even)


class _Weights(NamedTuple):
    """H, and what it tells of a result's error."""

    values: Floats
    sensitivity: Sensitivity
    size: float  # of the terms that a round sums, under z
    unmet: float  # the share of the reward that it leaves unexplained


class _Weighing:
    """H = Φ'ᵀ(H + f), until every entry's change is within the ``tolerance`` of what one round gathers there.

    A mean under z would hide a slow mode among rare states, which may be wrong by far more than its change shows.
    """

    def __init__(self, joint: Joint, corrections: Corrections, reward: Floats, tolerance: float) -> None:
        self._joint, self._corrections, self._reward, self._z = joint, corrections, reward, corrections.z
        self._tolerance, self._values = tolerance, joint.zeros()
        gathered = joint.time_reward(joint.whole.wiring)
        gathered *= np.vdot(self._z, reward)
        gathered += reward
        joint.whole.rough.backward(gathered)
        self.rough_above = _rough_above(joint.whole, tolerance)
        self._units = _as_units(gathered, (self._z > 0) & joint.whole.carried)

    def mapped(self, adjoint: Floats, out: Floats, roughly: bool) -> None:
        self._taken_off = self._corrections.transpose(np.add(adjoint, self._reward, out=out))
        self._centred_size = _product_of_sizes(self._z, out)
        self._values.fill(0)
        _taken(self._joint.whole, roughly).backward(out, self._values)

    def derivative(self, step: Floats) -> None:
        self._corrections.transpose(step)
        self._joint.whole.rough.backward(step)

    def units(self, adjoint: Floats) -> Floats:
        return self._units

    def excess(self, adjoint: Floats, change: Floats) -> float:
        return float(largest_share(change, self._units)) / self._tolerance

    def adjoint(self, found: FixedPoint) -> _Weights:
        sensitivity = Sensitivity.of(self._joint, self._z, self._values, *self._taken_off)
        size = self._centred_size + _product_of_sizes(self._z, found.x) + float(np.vdot(self._z, self._reward))
        return _Weights(found.x, sensitivity, size, found.excess * self._tolerance)


class _Remaining:
    """H = Gᵀ(H + f) for a round G of the spells, which has no negative entry.

    The ``units`` are what one round gathers of f + c, for a ``rate`` c. A change within η of them leaves an error
    within η of the reward to come, plus η c of the ``time`` to come. That is None if the reward is the time itself.
    """

    def __init__(
        self, joint: Joint, reward: Floats, units: Floats, tolerance: float, rate: float, time: Floats | None
    ) -> None:
        self._joint, self._reward, self._units, self._tolerance = joint, reward, units, tolerance
        self._rate, self._time, self.values = rate, time, joint.zeros()
        self.rough_above = _rough_above(joint.spells, tolerance)

    def mapped(self, to_come: Floats, out: Floats, roughly: bool) -> None:
        self.values.fill(0)
        _taken(self._joint.spells, roughly).backward(np.add(to_come, self._reward, out=out), self.values)

    def derivative(self, step: Floats) -> None:
        self._joint.spells.rough.backward(step)

    def units(self, to_come: Floats) -> Floats:
        return self._units

    def excess(self, to_come: Floats, change: Floats) -> float:
        self.share = float(largest_share(change, self._units))  # η
        return self.share / self._tolerance * (1.0 if self._time is None else self._shortfall(self._time))

    def _shortfall(self, time: Floats) -> float:
        """The most by which c × the time to come exceeds the reward to come."""
        worst = largest_share(time, self.values)
        return max(1.0, self._rate * min(worst, _WIDEST_RATIO / max(_mean_rate(self.values, time), TINY)))


class WarmStarts:
    """The last z and adjoints on a chain. They serve the next problem if its lanes mean the same."""

    def __init__(self) -> None:
        self._lanes: list[Array] = []
        self._known: dict[int | str, Floats] = {}

    def on(self, joint: Joint) -> dict[int | str, Floats]:
        wiring = joint.whole.wiring
        lanes = [wiring.valid, wiring.after_change, wiring.targets, wiring.rates > 0]
        if not (self._lanes and all(map(np.array_equal, lanes, self._lanes))):
            self._lanes, self._known = lanes, {}
        return self._known


class Iteration(LinearSolver):
    """Its vectors may take this ``memory``."""

    def __init__(self, joint: Joint, adjoint_tolerance: float, memory: float, starts: WarmStarts) -> None:
        super().__init__(joint)
        self._adjoint_tolerance, self._warm = adjoint_tolerance, starts
        passing = sum(one.rounding for one in joint.spells.passes.values())
        self._rounding = _ROUNDING * joint.chain.rounding_growth + passing

        entries = joint.chain.size * joint.automaton.width
        spare = memory / (8 * entries) - KEPT_VECTORS  # in vectors
        self.threads = min(self.threads, 2 if spare >= 2 * OWN_VECTORS else 1)
        affordable = LEAST_BASIS + 2 * (spare / self.threads - OWN_VECTORS)
        self._longest_basis = int(max(min(basis_size(entries), affordable), LEAST_BASIS))

    def time_to_come(self, tolerance: float) -> ToCome:
        joint, wiring = self.joint, self.joint.spells.wiring
        reward = joint.time_reward(wiring)
        gathered = self._gathered(reward)
        self._time_units = _as_units(gathered.copy(), joint.spread(wiring.valid & joint.spells.carried))

        spells = _Remaining(joint, reward, self._time_units, tolerance, 0.0, None)
        found = self._solved(spells, gathered)
        self._time = spells.values
        self._rounds = max(largest_share(found.x, self._time_units), 1.0)  # in the longest spell
        return ToCome(spells.values, self._rounding * self._rounds, spells.share)

    def to_come(self, reward: Floats, tolerance: float) -> ToCome:
        gathered = self._gathered(reward)
        rate = _mean_rate(gathered, self._time_units)
        units = rate * self._time_units
        units += np.abs(gathered)
        _as_units(units, self._time_units > 0)

        spells = _Remaining(self.joint, reward, units, tolerance, rate, self._time)
        self._solved(spells, gathered)
        return ToCome(spells.values, self._rounding * self._rounds + spells.share, rate * spells.share)

    def start(self) -> None:
        """The last problem's z may be too far off for Newton's method."""
        self._starts, self._law = self._warm.on(self.joint), _Occupancies(self.joint, None, 1.0, _ROUGH)
        if (z := self._start("z")) is None or not self._solved(self._law, z).excess <= 1:
            self._starts.clear()
            self._solved(self._law, self.joint.agreeing())

    def weigh(self, rewards: list[Floats]) -> None:
        def solved(number: int) -> _Weights:
            weighing = _Weighing(self.joint, self._law.corrections, rewards[number], self._adjoint_tolerance)
            start = self._start(number)
            return weighing.adjoint(self._solved(weighing, self.joint.zeros() if start is None else start))

        self._rewards = rewards
        self._adjoints: list[_Weights] = self.side_by_side(partial(solved, 0), partial(solved, 1))
        self._starts.update(enumerate(adjoint.values for adjoint in self._adjoints))

    def finish(self, rtol: float) -> Stationary:
        for _ in range(_MOST_WEIGHINGS):
            rough = self._law.corrections.z
            self._law = _Occupancies(self.joint, self._importance(rough), _UNWEIGHED, _CHANGE_SHARE * rtol)
            law = self._solved(self._law, self.joint.copy(rough), is_close=True)
            if self._law.distance(np.subtract(law.x, rough, out=rough)) <= _MOVED:
                self._starts["z"] = law.x
                return Stationary(law.x, self._errors(law), [adjoint.sensitivity for adjoint in self._adjoints])
            self.weigh(self._rewards)
        return Stationary(law.x, np.full(2, np.inf), [adjoint.sensitivity for adjoint in self._adjoints])

    def worth(self, number: int) -> Floats:
        rewards, values = self._adjoints[number].values + self._rewards[number], self.joint.zeros()
        self._law.corrections.transpose(rewards)
        self.joint.whole.backward(rewards, values)
        return values

    def _solved(self, contraction: Contraction, start: Floats, is_close: bool = False) -> FixedPoint:
        with resources.blas_threads(1), np.errstate(all="ignore"):  # what is not finite becomes an infinite error
            return fixed_point(contraction, start, self._longest_basis, is_close)

    def _gathered(self, reward: Floats) -> Floats:
        """By one round of the spells, roughly."""
        gathered = self.joint.copy(reward)
        self.joint.spells.rough.backward(gathered)
        return gathered

    def _start(self, name: int | str) -> Floats | None:
        known = self._starts.pop(name, None)
        return known if known is not None and np.isfinite(known.sum()) else None

    def _importance(self, z: Floats) -> Floats:
        """The relative effect of each entry on the results, and on the shares of the time."""
        whole, effect = self.joint.whole, self.joint.time_reward(self.joint.whole.wiring)
        importance = effect * whole.carried
        if whole.passes:  # the time on the other lanes counts where it comes from
            effect -= importance
            whole.rough.backward(effect)
            importance += effect
        for adjoint, reward in zip(self._adjoints, self._rewards, strict=True):
            np.divide(adjoint.values, max(float(np.vdot(z, reward)), TINY), out=effect)
            importance += np.abs(effect, out=effect)
        return importance

    def _errors(self, law: FixedPoint) -> Floats:
        """From the last change, rounding, and the error of p; and what the adjoint's own error may hide of those."""
        chain, errors = self.joint.chain, np.empty(2)
        rounding = self._rounding + sum(one.rounding for one in self.joint.whole.passes.values())
        is_true = self._law.corrections.size <= _CORRECTED + law.amplification * chain.stationary_error
        distance = self._law.distance(law.change) * law.amplification
        for number, adjoint in enumerate(self._adjoints):
            error = _product_of_sizes(law.change, adjoint.values) + rounding * adjoint.size
            error += chain.stationary_error * float(chain.stationary @ np.abs(adjoint.sensitivity.y))
            hidden = adjoint.unmet * distance * float(np.vdot(law.x, self._rewards[number]))
            is_bound = is_true and adjoint.unmet <= _UNMET_REWARD
            errors[number] = (1 + _MOVED + _UNMET_REWARD) * error + hidden if is_bound else np.inf
        return errors


def _taken(round: Round, roughly: bool) -> Round:
    return round.rough if roughly else round


def _rough_above(round: Round, tolerance: float) -> float:
    """The excess down to which a rough round serves, if it is another one."""
    return math.inf if round.rough.passes == round.passes else _ROUGH_MARGIN * max(ROUGH_CUT / tolerance, 1)


def _as_units(sizes: Floats, counts: Array) -> Floats:
    """In place: above 0 where an entry ``counts``, and 0 elsewhere."""
    np.maximum(sizes, TINY, out=sizes)
    return np.multiply(sizes, counts, out=sizes)


def _mean_rate(reward: Floats, time: Floats) -> float:
    """Roughly: it only sets a scale."""
    sampled = slice(None, None, 1 + len(time) // _SAMPLED_STATES)
    return float(np.sum(np.abs(reward[sampled]), where=time[sampled] > 0) / max(time[sampled].sum(), TINY))


@kernel(fastmath={"contract", "reassoc"})
def _product_of_sizes(left: Array, right: Array) -> float:
    """|left|·|right|."""
    left, right, total = left.ravel(), right.ravel(), 0.0
    for entry in range(left.size):
        total += abs(left[entry] * right[entry])
    return total


@kernel
def _lane_sizes(z: Array) -> Floats:
    """The sum of |z| over the states."""
    sizes = np.zeros(z.shape[1])
    for row in z:
        for lane in range(row.size):
            sizes[lane] += abs(row[lane])
    return sizes
