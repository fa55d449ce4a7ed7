"""The joint process by iteration: rounds, two corrections, and Newton's method around them.

A round leaves two kinds of error for long. One is the source's own, which the known law p removes: the lanes of time at
a state sum to p. The other is in how long each estimate is held, if deliveries are rare; the small chain of the
deliveries removes that without subtraction. With Φ for the round and both corrections, z = Φ(z). A result z·f has the
adjoint H = Φ'ᵀ(H + f), and a change δ that Φ still makes leaves the error δ·H.
"""

from functools import partial

import numpy as np

from ...linalg.dense import anchored
from ...linalg.fixed_point import FixedPoint, fixed_point
from ...runtime import resources
from ...runtime.arrays import Floats
from ..contract.cycles import EPSILON
from .joint import Joint
from .solvers import LinearSolver, Sensitivity, Stationary, ToCome

_ROUGH = 1e-4  # the change at which z is known well enough to weigh its errors
_MOVED = 0.03  # if it then moves by more than this, they are weighed again,
_MOST_WEIGHINGS = 3  # so many times at the most
_CHANGE_SHARE = 0.2  # of rtol, for the effect of the last change
_UNMET_REWARD = 0.05  # the share of a result that an adjoint may leave unexplained, and still bound its errors
_UNWEIGHED = 1e-3  # the weight that each lane keeps, whatever its effect on the results
_CORRECTED = 1e-4  # at a true fixed point, the corrections change z by less than this, beside the error of p
_WIDEST_RATIO = 1e3  # a reward to come is sought to its tolerance as far as this below its mean share of the time
_ROUNDING = 4 * EPSILON  # of a round
_TINY = 1e-280  # keeps a divisor from 0


class _Corrections:
    """Both, applied to ``z`` in place; and their derivative there."""

    def __init__(self, joint: Joint, z: Floats) -> None:
        self._partition, self._automaton, self.z = joint.partition, joint.automaton, z
        self._estimates, self._times = joint.automaton.estimates[: z.shape[1]], joint.automaton.times
        self._p = np.maximum(joint.chain.stationary, _TINY)

        sums = self._partition.summed(z)
        held = self._by_estimate(sums[:, : self._times])
        deliveries = self._automaton.deliveries(sums)
        shares = anchored(deliveries / np.maximum(held, _TINY)[:, None], held)[0] if deliveries.any() else held
        factors = shares / shares.sum() / np.maximum(held, _TINY)
        self._deliveries = anchored(deliveries * factors[:, None], np.ones(held.size))[1]
        z *= factors[self._estimates]
        totals = z[:, : self._times].sum(axis=1)
        z *= (joint.chain.stationary / np.maximum(totals, _TINY))[:, None]
        self.size = float(held @ np.abs(factors - 1) + np.abs(totals - joint.chain.stationary).sum())

    def derivative(self, step: Floats) -> None:
        flows = self._automaton.deliveries(self._partition.summed(step))
        growth = self._deliveries.solve(flows.sum(axis=0) - flows.sum(axis=1), from_left=True)[self._estimates]
        excess = step[:, : self._times].sum(axis=1) + self.z[:, : self._times] @ growth[: self._times]
        step += self.z * (growth - (excess / self._p)[:, None])

    def transpose(self, rewards: Floats) -> tuple[Floats, Floats]:
        """Of the derivative, in place. Returns the y that it takes off, and the potentials γ of the deliveries."""
        y = np.einsum("jc,jc->j", self.z, rewards) / self._p
        rewards[:, : self._times] -= y[:, None]
        potentials = self._deliveries.solve(self._by_estimate(np.einsum("jc,jc->c", self.z, rewards)[None]))
        rewards += self._automaton.on_delivery(potentials - potentials[:, None])[self._partition.labels]
        return y, potentials

    def _by_estimate(self, table: Floats) -> Floats:
        by_lane = table.sum(axis=0)
        return np.asarray(np.bincount(self._estimates[: by_lane.size], by_lane, self._automaton.count), float)


def _even_importance(z: Floats) -> Floats:
    """That which gives every lane the same weight, however rare it is."""
    return np.asarray(1 / (z.shape[1] * np.maximum(z.sum(axis=0), _TINY)))


class _Occupancies:
    """z = Φ(z), until the change, weighed by its ``importance``, is within the tolerance."""

    corrections: _Corrections

    def __init__(self, joint: Joint, importance: Floats | float, evenness: float, tolerance: float) -> None:
        self._joint, self._importance, self._evenness, self._tolerance = joint, importance, evenness, tolerance

    def mapped(self, z: Floats) -> Floats:
        following = np.abs(z, out=self._joint.zeros())
        self._joint.whole.forward(following)
        self.corrections = _Corrections(self._joint, following)
        return following

    def derivative(self, step: Floats) -> None:
        self._joint.whole.forward(step)
        self.corrections.derivative(step)

    def weights(self, z: Floats) -> Floats:
        importance = self._importance + self._evenness * _even_importance(z)
        return np.divide(np.sqrt(importance), np.sqrt(z), out=np.zeros(z.shape), where=z > 0)

    def excess(self, z: Floats, change: Floats) -> float:
        return self.distance(z, change) / self._tolerance

    def distance(self, z: Floats, change: Floats) -> float:
        return float(np.sum(np.abs(change) * (self._importance + self._evenness * _even_importance(z))))


class _Weighing:
    """H = Φ'ᵀ(H + f), until every entry's change is within the ``tolerance`` of what one round gathers there.

    A mean under z would hide a slow mode among rare states, which may be wrong by far more than its change shows.
    """

    sensitivity: Sensitivity

    def __init__(self, joint: Joint, corrections: _Corrections, reward: Floats, tolerance: float) -> None:
        self._joint, self._corrections, self._reward, self._z = joint, corrections, reward, corrections.z
        self._tolerance, self.size = tolerance, 0.0
        gathered = np.multiply(joint.time_reward(joint.whole.wiring), np.vdot(self._z, reward), out=joint.zeros())
        gathered += reward
        joint.whole.backward(gathered)
        self._weights = (self._z > 0) / np.maximum(gathered, _TINY)

    def mapped(self, adjoint: Floats) -> Floats:
        following, values = np.add(adjoint, self._reward, out=self._joint.zeros()), self._joint.zeros()
        self.sensitivity = Sensitivity(values, *self._corrections.transpose(following))
        self.size = float(np.vdot(self._z, np.abs(following) + np.abs(adjoint) + self._reward))
        self._joint.whole.backward(following, values)
        return following

    def derivative(self, step: Floats) -> None:
        self._corrections.transpose(step)
        self._joint.whole.backward(step)

    def weights(self, adjoint: Floats) -> Floats:
        return self._weights

    def excess(self, adjoint: Floats, change: Floats) -> float:
        return float(np.max(np.abs(change) * self._weights)) / self._tolerance


class _Remaining:
    """H = Gᵀ(H + f) for a round G of the spells, which has no negative entry.

    With b = Gᵀ 1, the time that one round gathers, a change within η b leaves an error within η times the time to come.
    """

    values: Floats

    def __init__(self, joint: Joint, reward: Floats, weights: Floats, tolerance: float, time: Floats | None) -> None:
        """``weights`` are 1/b. The ``time`` to come is given, unless that is the reward."""
        self._joint, self._reward, self._weights, self._tolerance, self._time = joint, reward, weights, tolerance, time

    def mapped(self, to_come: Floats) -> Floats:
        following, self.values = np.add(to_come, self._reward, out=self._joint.zeros()), self._joint.zeros()
        self._joint.spells.backward(following, self.values)
        return following

    def derivative(self, step: Floats) -> None:
        self._joint.spells.backward(step)

    def weights(self, to_come: Floats) -> Floats:
        return self._weights

    def excess(self, to_come: Floats, change: Floats) -> float:
        return self.share_of_time(change) / max(self._tolerance * self._least_rate(to_come), _TINY)

    def share_of_time(self, change: Floats) -> float:
        """η."""
        return float(np.max(np.abs(change) * self._weights))

    def _least_rate(self, to_come: Floats) -> float:
        """Of the reward to come, over the time to come."""
        if self._time is None or not (counts := (self._weights > 0) & (self._time > 0)).any():
            return 1.0
        rates = np.abs(to_come[counts]) / self._time[counts]
        return float(max(rates.min(), rates.mean() / _WIDEST_RATIO))


class Iteration(LinearSolver):
    """``starts`` keeps z and the adjoints, for the next problem on the chain to start from."""

    def __init__(self, joint: Joint, adjoint_tolerance: float, starts: dict[int | str, Floats]) -> None:
        super().__init__(joint)
        self._adjoint_tolerance, self._starts = adjoint_tolerance, starts
        self._rounding = _ROUNDING * joint.chain.rounding_growth + sum(
            one.rounding for one in joint.spells.passes.values()
        )

    def time_to_come(self, tolerance: float) -> ToCome:
        joint, wiring = self.joint, self.joint.spells.wiring
        reward, gathered = joint.time_reward(wiring), joint.zeros()
        gathered += reward
        joint.spells.backward(gathered)
        self._weights = joint.spread(wiring.valid) / np.maximum(gathered, _TINY)

        spells = _Remaining(joint, reward, self._weights, tolerance, None)
        self._time, change, *_ = _solved(spells, gathered)
        self._rounds = float(np.max(self._time * self._weights, initial=1.0))  # in the longest spell
        return ToCome(spells.values, self._rounding * self._rounds, spells.share_of_time(change))

    def to_come(self, reward: Floats, tolerance: float) -> ToCome:
        spells = _Remaining(self.joint, reward, self._weights, tolerance, self._time)
        found = _solved(spells, self.joint.zeros())
        return ToCome(spells.values, self._rounding * self._rounds, spells.share_of_time(found.change))

    def start(self) -> None:
        """From agreement, at the start of the first stage."""
        joint, automaton = self.joint, self.joint.automaton
        if (z := self._start("z")) is None:
            z, labels, home = joint.zeros(), joint.partition.labels, automaton.blocks[automaton.first]
            modes = automaton.first_lanes(automaton.first, labels, labels) - home.entry.start
            for port in home.ports:
                z[np.arange(labels.size), port.start + modes] = joint.chain.stationary
            if joint.whole.passes and automaton.relaxed.stop:
                joint.whole.seed(z)
        self._law = _Occupancies(joint, 0.0, 1.0, _ROUGH)
        _solved(self._law, z)

    def weigh(self, rewards: list[Floats]) -> None:
        def solved(number: int) -> tuple[_Weighing, FixedPoint]:
            adjoint = _Weighing(self.joint, self._law.corrections, rewards[number], self._adjoint_tolerance)
            start = self._start(number)
            return adjoint, _solved(adjoint, self.joint.zeros() if start is None else start)

        self._rewards = rewards
        self._adjoints, self._weighed = zip(*self.side_by_side(partial(solved, 0), partial(solved, 1)), strict=True)
        self._starts.update(enumerate(found.x for found in self._weighed))

    def finish(self, rtol: float) -> Stationary:
        for _ in range(_MOST_WEIGHINGS):
            rough = self._law.corrections.z
            self._law = _Occupancies(self.joint, self._importance(rough), _UNWEIGHED, _CHANGE_SHARE * rtol)
            law = _solved(self._law, rough)
            if self._law.distance(law.x, law.x - rough) <= _MOVED:
                self._starts["z"] = law.x
                return Stationary(law.x, self._errors(law), [adjoint.sensitivity for adjoint in self._adjoints])
            self.weigh(self._rewards)
        return Stationary(law.x, np.full(2, np.inf), [adjoint.sensitivity for adjoint in self._adjoints])

    def _start(self, name: int | str) -> Floats | None:
        known = self._starts.pop(name, None)
        fits = known is not None and known.shape[1] == self.joint.automaton.width and np.isfinite(known.sum())
        return known if fits else None

    def _importance(self, z: Floats) -> Floats:
        """The relative effect of each entry on the results, and on the shares of the time."""
        importance = self.joint.time_reward(self.joint.whole.wiring)
        for found, reward in zip(self._weighed, self._rewards, strict=True):
            importance += np.abs(found.x) / max(float(np.vdot(z, reward)), _TINY)
        return importance

    def _errors(self, law: FixedPoint) -> Floats:
        """From the last change, rounding, and the error of p; and what the adjoint's own error may hide of those."""
        chain, errors = self.joint.chain, np.empty(2)
        rounding = self._rounding + sum(one.rounding for one in self.joint.whole.passes.values())
        is_true = self._law.corrections.size <= _CORRECTED + law.amplification * chain.stationary_error
        distance = self._law.distance(law.x, law.change) * law.amplification
        for number, (adjoint, found) in enumerate(zip(self._adjoints, self._weighed, strict=True)):
            unmet, result = found.excess * self._adjoint_tolerance, float(np.vdot(law.x, self._rewards[number]))
            error = float(np.vdot(np.abs(law.change), np.abs(found.x))) + rounding * adjoint.size
            error += chain.stationary_error * float(chain.stationary @ np.abs(adjoint.sensitivity.y))
            error = (1 + _MOVED + _UNMET_REWARD) * error + unmet * distance * result
            errors[number] = error if is_true and unmet <= _UNMET_REWARD else np.inf
        return errors


def _solved(contraction: "_Occupancies | _Weighing | _Remaining", start: Floats) -> FixedPoint:
    with resources.blas_threads(1), np.errstate(all="ignore"):  # what is not finite becomes an infinite error
        return fixed_point(contraction, start)
