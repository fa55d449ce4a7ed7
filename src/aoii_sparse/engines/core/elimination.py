"""The joint process as one explicit chain, solved without subtraction however rare deliveries are.

Its *nodes* are the relaxed lanes and the entries, at every state. With F for the lanes that a unit at each node fills,
and R for the flows from each lane into the nodes, its rates are F R.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ...linalg.dense import DenseFactor, anchored
from ...linalg.multifrontal import SparseFactor, real_factor_bytes
from ...linalg.symbolic import Analysis
from ...model.absorbing import FACTOR_ROUNDING
from ...runtime import resources
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.errors import ResourceError
from .joint import Joint, Round
from .solvers import LinearSolver, Sensitivity, Stationary, ToCome

DENSE_NODES = 300  # up to here, a dense factorisation is quicker than an ordering
_OTHER_SOLVES = 3  # roundings of a reward to come, over those of one rate
_RAREST = 1e-160  # deliveries, over all the flows of their estimate; the anchor's vanishing exits would rival fewer
_NEGLIGIBLE = 1e-100  # the share of the time at which an estimate does not count


class Explicit:
    """The chain of a ``round``, on the lanes that are ``valid`` at each value. Its ``exits`` leave all the nodes."""

    def __init__(self, joint: Joint, round: Round, valid: Array) -> None:
        self._joint, self._round, self._valid = joint, round, valid
        automaton = joint.automaton
        self.nodes = np.flatnonzero(joint.spread(valid & automaton.is_node))  # their places among all the states' lanes
        self.numbers = np.full((joint.chain.size, automaton.width + 2), self.nodes.size, np.int32)
        self.numbers[np.divmod(self.nodes, automaton.width)] = np.arange(self.nodes.size)

        self.filling, self.flows = self._filling(), self._flows()
        rates = (self.filling @ self.flows).tocoo()
        leaves, moves = rates.col == self.nodes.size, (rates.col != rates.row) & (rates.col < self.nodes.size)
        self.exits = np.asarray(np.bincount(rates.row[leaves], rates.data[leaves], self.nodes.size), float)
        self.rates = sparse.csr_array((rates.data[moves], (rates.row[moves], rates.col[moves])), (self.nodes.size,) * 2)

    def values(self, at_nodes: Floats, reward: Floats) -> Floats:
        """On every lane: a port is worth its own reward, and what its flows are."""
        values = reward.ravel() + self.flows @ np.append(at_nodes, 0)
        values[self.nodes] = at_nodes
        return np.asarray(values.reshape(reward.shape))

    def _filling(self) -> sparse.csr_array:
        joint, width = self._joint, self._joint.automaton.width
        parts = [(np.arange(self.nodes.size), self.nodes, np.ones(self.nodes.size))]
        for name, passing in self._round.passes.items():
            block = joint.automaton.blocks[name]
            for state, label in enumerate(joint.partition.labels):
                entering = np.zeros((joint.chain.size, block.estimates.size))
                entering[state] = self._valid[label, block.entry]
                for port, filled in zip(block.ports, passing.forward(entering), strict=True):
                    states, modes = np.nonzero(filled)
                    nodes = self.numbers[state, block.entry.start + modes]
                    parts.append((nodes, states * width + port.start + modes, filled[states, modes]))
        return _assembled(parts, (self.nodes.size, joint.chain.size * width))

    def _flows(self) -> sparse.csr_array:
        """With a last column for the exits."""
        joint, automaton, wiring = self._joint, self._joint.automaton, self._round.wiring
        partition, labels, states = joint.partition, joint.partition.labels, np.arange(joint.chain.size)[:, None]
        times = np.flatnonzero(self._valid[:, : automaton.times].any(axis=0))
        relaxed = times[times < automaton.relaxed.stop]
        keeping, changing = partition.inner.rates.tocoo(), partition.changing.tocoo()

        def flows(origins: Indices, lanes: Indices, ends: Indices, targets: Any, rates: Floats) -> tuple[Array, ...]:
            origins, lanes, ends, targets, rates = np.broadcast_arrays(origins, lanes, ends, targets, rates)
            counts = self._valid[labels[origins], lanes] & (targets != automaton.nowhere) & (rates > 0)
            places = origins[counts].astype(np.int64) * automaton.width + lanes[counts]
            return places, self.numbers[ends[counts], targets[counts]], rates[counts]

        after_change = wiring.after_change[:, times][labels[changing.col]]
        parts = [
            flows(keeping.row[:, None], relaxed, keeping.col[:, None], relaxed, keeping.data[:, None]),
            flows(changing.row[:, None], times, changing.col[:, None], after_change, changing.data[:, None]),
            flows(states, wiring.sources, states, wiring.targets[labels], wiring.rates[labels]),
            flows(states, times, states, automaton.over, joint.chain.leak[:, None]),
        ]
        return _assembled(parts, (joint.chain.size * automaton.width, self.nodes.size + 1))


def _assembled(parts: list[Any], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((entries, (rows, columns)), shape)


def _factoriser(rates: sparse.csr_array) -> Callable[[Floats], Any]:
    """From a slack to the factors of that less the generator."""
    if rates.shape[0] <= DENSE_NODES:
        return partial(DenseFactor, rates.toarray())
    analysis = Analysis(rates)
    if (needed := real_factor_bytes(analysis.fill)) > resources.current().memory:
        raise ResourceError(f"the joint chain's factors need {resources.format_bytes(needed)}")
    return partial(SparseFactor.of, analysis)


class Elimination(LinearSolver):
    def time_to_come(self, tolerance: float) -> ToCome:
        return self.to_come(self.joint.time_reward(self.joint.spells.wiring), tolerance)

    def to_come(self, reward: Floats, tolerance: float) -> ToCome:
        spells = self._spells
        at_nodes = self._spell_factor.solve(spells.filling @ reward.ravel()) if spells.nodes.size else np.empty(0)
        return ToCome(spells.values(at_nodes, reward), _OTHER_SOLVES * self._rounding(self.joint.spells), 0.0)

    def start(self) -> None:
        """What leaks to the states left out comes back in agreement, at the likeliest state."""
        joint = self.joint
        self._whole = whole = Explicit(joint, joint.whole, joint.whole.wiring.valid)
        homes = whole.numbers[joint.homes]
        guess, likeliest = np.zeros(whole.nodes.size), homes[joint.chain.stationary.argmax()]
        guess[homes] = joint.chain.stationary
        self._rates = whole.rates
        if (leaking := np.setdiff1d(np.flatnonzero(whole.exits), likeliest)).size:
            back = leaking, np.full(leaking.size, likeliest)
            self._rates = whole.rates + sparse.csr_array((whole.exits[leaking], back), whole.rates.shape)
        self._x, self._factor = anchored(self._rates, guess, _factoriser(self._rates))
        self._time = joint.time_reward(joint.whole.wiring)
        self._x /= self._x @ (whole.filling @ self._time.ravel())

    def weigh(self, rewards: list[Floats]) -> None:
        self._rewards = rewards

    def finish(self, rtol: float) -> Stationary:
        """A relative change δ in the rate from n to m moves a result by δ x_n W_nm (h_m - h_n), and by 4 δ per node."""
        whole, rates, rounding = self._whole, self._rates.tocoo(), self._rounding(self.joint.whole)
        z = (self._x @ whole.filling).reshape(self._time.shape)
        errors, sensitivities = np.empty(2), []
        for number, reward in enumerate(self._rewards):
            result = float(np.vdot(z, reward))
            centred = reward - result * self._time
            h = self._factor.solve(whole.filling @ centred.ravel())
            by_flows = (self._x[rates.row] * rates.data) @ np.abs(h[rates.col] - h[rates.row])
            errors[number] = rounding * (2 * result + np.fmin(by_flows, 4 * h.size * result))
            y, potentials = np.full(len(z), result), np.zeros(self.joint.partition.count)
            sensitivities.append(Sensitivity.of(self.joint, z, whole.values(h, centred), y, potentials))
        return Stationary(z, errors if self._delivers_enough(z) else np.full(2, np.inf), sensitivities)

    def worth(self, number: int) -> Floats:
        whole, reward = self._whole, self._rewards[number]
        centred = reward - self._x @ (whole.filling @ reward.ravel()) * self._time
        return whole.values(self._factor.solve(whole.filling @ centred.ravel()), centred)

    @cached_property
    def _spells(self) -> Explicit:
        return Explicit(self.joint, self.joint.spells, self.joint.spells.wiring.valid)

    @cached_property
    def _spell_factor(self) -> Any:
        return _factoriser(self._spells.rates)(self._spells.exits)

    def _rounding(self, round: Round) -> float:
        """Relative, of each rate."""
        return self.joint.chain.rounding_growth * (FACTOR_ROUNDING + sum(one.rounding for one in round.passes.values()))

    def _delivers_enough(self, z: Floats) -> bool:
        automaton = self.joint.automaton
        estimates = automaton.estimates[self._whole.nodes % automaton.width]
        flows = np.bincount(estimates, self._x * self._rates.sum(axis=1), automaton.count)
        deliveries = automaton.deliveries(self.joint.partition.summed(z)).sum(axis=1)
        return automaton.count == 1 or bool((deliveries >= _RAREST * flows)[flows > _NEGLIGIBLE * flows.sum()].all())
