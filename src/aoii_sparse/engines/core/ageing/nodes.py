"""The nodes of the spells, and the flows between them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from ....model.protocol import Lasts
from ....model.ticks import steps_needed, tick_law
from ....runtime.arrays import Array, Floats, Indices
from ....runtime.jit import kernel
from ....runtime.tasks import check_stop
from ...contract.cycles import EPSILON
from ..automaton import Wiring
from ..elimination import Explicit
from ..joint import Joint, Round
from .reaches import least_leaving


class Timed:
    """The nodes of a timed stage, mode by mode. Its arrays have a row for each."""

    def __init__(self, joint: Joint, name: str) -> None:
        chain, self.block = joint.chain, joint.automaton.blocks[name]
        self.chain, self.timer = chain, self.block.stage.timer
        self.is_wrong = joint.spread(joint.automaton.spell_wiring.valid[:, self.block.entry])  # [state, mode]
        self.modes, self.states = np.nonzero(self.is_wrong.T)
        self.estimates = self.block.estimates[self.modes]

        is_abandoned = self.block.stage.lasts is Lasts.WHILE_UNCHANGED
        self.least_leaving = least_leaving(joint.partition, self.block.stage)
        moves = joint.partition.inner.rates if is_abandoned else chain.rates
        self._lasting, self._is_diagonal = sparse.csr_array(moves - sparse.diags_array(chain.exit_rates)), not moves.nnz
        kept = np.flatnonzero(self.is_wrong.T)
        every_mode = sparse.kron(sparse.eye_array(self.block.estimates.size), self._lasting, format="csr")
        self.generator = sparse.csr_array(every_mode[kept][:, kept])  # T

    def starting(self, time: Floats) -> Floats:
        """The spells that start at each node, from the time in the stage, which is indexed [state, mode, any]."""
        right = time * ~self.is_wrong[..., None]
        moved = self.chain.incoming @ right.reshape(self.chain.size, -1)
        return np.asarray(moved.reshape(right.shape)[self.states, self.modes])

    def carrying(self, times: Floats | float) -> sparse.csr_array:
        """The transpose of exp(tT), given one time or each estimate's. It has a dense block for each mode."""
        times = np.broadcast_to(times, self.block.estimates.max() + 1)
        if self._is_diagonal:
            return sparse.diags_array(np.exp(times[self.estimates] * self.generator.diagonal()), format="csr")
        lasting, blocks = self._lasting.toarray(), {}
        for estimate, mode in zip(*np.unique(self.block.estimates, return_index=True), strict=True):
            check_stop()
            kept = np.ix_(self.is_wrong[:, mode], self.is_wrong[:, mode])
            blocks[estimate] = sparse.coo_array(expm(times[estimate] * lasting[kept].T))
        return sparse.block_diag([blocks[estimate] for estimate in self.block.estimates], format="csr")

    def ticks(self, times: Floats) -> Floats:
        """P(n ticks in each time), indexed [n, time]: exp(tT) is their sum with the powers of U = I + T/Λ."""
        steps = steps_needed(self._tick_rate, float(times.max()), np.inf, np.inf, EPSILON)
        return tick_law(self._tick_rate, times, np.inf, np.inf, steps).mass

    def ticked(self, terms: Floats) -> Floats:
        """Σ_n terms[n] Uⁿ, which overwrites them."""
        _horner(self._step.indptr, self._step.indices, self._step.data, terms)
        return np.asarray(terms[0])

    @cached_property
    def _tick_rate(self) -> float:
        return float(self.chain.exit_rates.max())

    @cached_property
    def _step(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.eye_array(self.modes.size) + self.generator.T / self._tick_rate)


class Motion(NamedTuple):
    """At some age."""

    generator: sparse.csr_array  # A
    entering: sparse.csr_array  # the transpose of its flows that start a timed stage


class Nodes:
    """Those of the timed stages come first. A stage with ``limits`` ends at once, but only from those ages on."""

    def __init__(self, joint: Joint, limits: dict[str, Floats]) -> None:
        automaton, wiring, labels = joint.automaton, joint.automaton.spell_wiring, joint.partition.labels
        names = [name for name, block in automaton.blocks.items() if not block.is_relaxed]
        self.timed = [Timed(joint, name) for name in names if wiring.valid[:, automaton.blocks[name].entry].any()]
        ends = np.cumsum([0] + [one.modes.size for one in self.timed])
        self.parts, self.timed_size = list(map(slice, ends, ends[1:])), int(ends[-1])

        def places(lanes: list[slice]) -> Indices:
            """Among all the states' lanes."""
            parts = (
                one.states * automaton.width + at.start + one.modes for one, at in zip(self.timed, lanes, strict=True)
            )
            return np.concatenate([np.empty(0, np.intp), *parts])

        relaxed = np.flatnonzero(joint.spread(wiring.valid & (np.arange(automaton.width) < automaton.relaxed.stop)))
        self._joint, self._places = joint, np.append(places([one.block.entry for one in self.timed]), relaxed)
        self.size, holding = self._places.size, np.append(places([one.block.ports[0] for one in self.timed]), relaxed)

        by_lane = np.zeros(wiring.valid.shape)
        for name, ages in limits.items():
            by_lane[:, automaton.blocks[name].entry] = ages.T
        states, lanes = np.divmod(self._places, automaton.width)
        self.limits = by_lane[labels[states], lanes]  # the age from which each node's timer runs

        flows = self._flows(wiring)
        self.following = sparse.csr_array(flows[places([one.block.ports[1] for one in self.timed]), :-1].T)  # Rᵀ
        self._open = self._closed = flows[holding]
        if limits:
            self._closed = self._flows(wiring._replace(rates=0 * wiring.rates))[holding]

    def motion(self, is_open: Array) -> Motion:
        """While the timers of these nodes run."""
        flows = sparse.diags_array(1.0 * is_open) @ self._open + sparse.diags_array(1.0 * ~is_open) @ self._closed
        leaving = sparse.diags_array(-flows.sum(axis=1)[self.timed_size :])
        within = sparse.block_diag([*(one.generator for one in self.timed), leaving])
        return Motion(sparse.csr_array(flows[:, :-1] + within), sparse.csr_array(flows[:, : self.timed_size].T))

    def started(self, z: Floats) -> Floats:
        """The rate at which spells start at each node, but for those that start within a timed stage."""
        joint = self._joint
        right = z * joint.spread(joint.automaton.is_right)
        return np.asarray(right.ravel() @ self._flows(joint.automaton.wiring))[:-1]

    def _flows(self, wiring: Wiring) -> sparse.csr_array:
        """From all the states' lanes into the nodes, with a last column for all other ends."""
        explicit = Explicit(self._joint, Round(self._joint, wiring, {}), wiring.valid)
        columns = np.full(explicit.nodes.size + 1, self.size)
        columns[np.searchsorted(explicit.nodes, self._places)] = np.arange(self.size)
        flows = explicit.flows.tocoo()
        return sparse.csr_array((flows.data, (flows.row, columns[flows.col])), (flows.shape[0], self.size + 1))


@kernel(fastmath={"contract"})
def _horner(indptr: Indices, indices: Indices, entries: Floats, terms: Array) -> None:
    for n in range(len(terms) - 1, 0, -1):
        for row in range(terms.shape[1]):
            for at in range(indptr[row], indptr[row + 1]):
                for column in range(terms.shape[2]):
                    terms[n - 1, row, column] += entries[at] * terms[n, indices[at], column]
