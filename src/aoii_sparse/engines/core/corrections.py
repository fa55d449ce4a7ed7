"""Two errors that a round leaves for long, and their removal.

One is the source's own, which the known law p removes: the lanes of time at a state sum to p. The other is in how long
each estimate is held, if deliveries are rare; the small chain of the deliveries removes that without subtraction.
"""

import numpy as np

from ...linalg.dense import anchored
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from .joint import Joint

TINY = 1e-280  # keeps a divisor from 0


class Corrections:
    """Both, applied to ``z`` in place; and their derivative there."""

    def __init__(self, joint: Joint, z: Floats) -> None:
        self._joint, self._automaton, self.z = joint, joint.automaton, z
        self._estimates, self._times = joint.automaton.estimates[: z.shape[1]], joint.automaton.times
        self._p = np.maximum(joint.chain.stationary, TINY)

        sums = joint.partition.summed(z)
        pooled = (block for block in self._automaton.blocks.values() if block.is_pooled)
        self._origins = [(block.ports[2], _shares(sums[:, block.entry])) for block in pooled]  # [sample, estimate]
        held = self._automaton.by_estimate(sums[:, : self._times].sum(axis=0))
        deliveries = self._automaton.deliveries(sums)
        shares = anchored(deliveries / np.maximum(held, TINY)[:, None], held)[0] if deliveries.any() else held
        factors = shares / shares.sum() / np.maximum(held, TINY)
        self._deliveries = anchored(deliveries * factors[:, None], np.ones(held.size))[1]
        mismatch = _rescale(z, self._by_lane(factors), self._times, joint.chain.stationary)
        self.size = float(held @ np.abs(factors - 1) + mismatch)

    def derivative(self, step: Floats) -> None:
        flows = self._automaton.deliveries(self._joint.partition.summed(step))
        growth = self._deliveries.solve(flows.sum(axis=0) - flows.sum(axis=1), from_left=True)
        _grow(step, self.z, self._by_lane(growth), self._times, self._p)

    def transpose(self, rewards: Floats) -> tuple[Floats, Floats]:
        """Of the derivative, in place. Returns the y that it takes off, and the potentials γ of the deliveries."""
        y, by_lane = _centre(rewards, self.z, self._times, self._p)
        potentials = self._deliveries.solve(self._by_estimate(by_lane))
        self._joint.add(rewards, self._automaton.on_delivery(potentials - potentials[:, None]))
        return y, potentials

    def _by_lane(self, by_estimate: Floats) -> Floats:
        """A lane that pools the estimates takes their mean."""
        by_lane = by_estimate[self._estimates]
        for lanes, origins in self._origins:
            by_lane[lanes] = origins @ by_estimate
        return by_lane

    def _by_estimate(self, by_lane: Floats) -> Floats:
        """The transpose, which overwrites its argument."""
        for lanes, origins in self._origins:
            by_lane[lanes] = by_lane[lanes] @ origins
        return self._automaton.by_estimate(by_lane)


def _shares(flows: Floats) -> Floats:
    """Of each row."""
    return np.asarray(flows / np.maximum(flows.sum(axis=1, keepdims=True), TINY))


@kernel(fastmath={"contract", "reassoc"})
def _total(row: Array, weights: Array, lanes: int) -> float:
    total = 0.0
    for lane in range(lanes):
        total += row[lane] * weights[lane]
    return total


@kernel
def _rescale(z: Array, factors: Array, times: int, p: Array) -> float:
    """By each lane's factor, and then so that the lanes of time sum to p. Returns how far off they were."""
    mismatch = 0.0
    for j, row in enumerate(z):
        total = _total(row, factors, times)
        scale = p[j] / max(total, TINY)
        for lane in range(row.size):
            row[lane] = row[lane] * factors[lane] * scale
        mismatch += abs(total - p[j])
    return mismatch


@kernel(fastmath={"contract"})
def _grow(step: Array, z: Array, growth: Array, times: int, p: Array) -> None:
    """Add z × each lane's growth, and take off in proportion to z what the lanes of time have gained."""
    ones = np.ones(times)
    for j, row in enumerate(step):
        excess = (_total(row, ones, times) + _total(z[j], growth, times)) / p[j]
        for lane in range(row.size):
            row[lane] += z[j, lane] * (growth[lane] - excess)


@kernel(fastmath={"contract"})
def _centre(rewards: Array, z: Array, times: int, p: Array) -> tuple[Floats, Floats]:
    """Take each state's mean reward y off its lanes of time. Returns y, and what each lane then gathers under z."""
    y, by_lane = np.empty(len(z)), np.zeros(z.shape[1])
    for j, row in enumerate(rewards):
        y[j] = mean = _total(row, z[j], row.size) / p[j]
        for lane in range(row.size):
            row[lane] = centred = row[lane] - (mean if lane < times else 0.0)
            by_lane[lane] += z[j, lane] * centred
    return y, by_lane
