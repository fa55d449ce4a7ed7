"""The march: spells from the age 0 to the last limit, one cell at a time. Arrays are indexed [lane, column, node].

With z the mass that waits and s the flow that starts to send, the flow into the lanes is z T + K * s, where the
kernel K is that of a transmission. It joins s on the lanes whose limit has passed, and z on the others. At its limit
all of a lane's z starts at once.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.laws import Atoms
from ...model.ticks import steps_needed
from ...runtime import work
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ...runtime.tasks import check_stop
from .cells import MOST_ROUNDS, collocate, handed_back, product, rows_of
from .groups import Aged, LaneGroup, Returns
from .mesh import Mesh
from .weights import by_ticks, finishing

_TICK_CUT = 1e-2  # of the tolerance, for the ticks that are left out
_HALF_DEVIATIONS = 4  # a transmission has no fewer ticks than its mean less twice so many standard deviations


class Marched(NamedTuple):
    """Totals up to the last limit, indexed [lane, column]."""

    starts: Aged
    waited: Aged
    arrived: Aged  # on the lanes, from transmissions
    waiting: Floats  # at that limit


class Marcher:
    """``steps`` is the most ticks in a transmission."""

    def __init__(self, group: LaneGroup, mesh: Mesh, atoms: Atoms, steps: int) -> None:
        self.group, self.mesh, self._steps, self._rate = group, mesh, steps, group.tick_rate
        self._edges = mesh.edges()
        self._ages, self._lengths = mesh.ages(self._edges), mesh.lengths(self._edges)
        self._atoms = Atoms(mesh.rounded(atoms.times), atoms.weights)
        self._longest = min(float(self._atoms.times[-1]), longest_transmission(steps, self._rate))

        # A transmission has two ways to hand its spell back: by its timer, and by a change.
        busy = group.busy
        self._is_used = np.array([busy.on_timer.count_nonzero(), busy.on_change.count_nonzero()]) > 0
        self._is_used[0] |= not self._is_used[1]
        landings = [one for one, is_used in zip((busy.on_timer, busy.on_change), self._is_used, strict=True) if is_used]
        starts = busy.starts + busy.tick.shape[0] * np.arange(len(landings))[:, None]
        tick = sparse.block_diag([busy.tick] * len(landings))
        self._ways = rows_of(tick.T), rows_of(sparse.vstack(landings).T), starts
        self._waiting_tick = rows_of(group.tick.T)

    @property
    def column_bytes(self) -> float:
        """That a march holds for each column."""
        terms = self._is_used.sum() * self._ticks(self.mesh.last) * self.mesh.order
        return float(8 * (self.group.limits.size * (self._ages.size + terms) + 4 * self.mesh.order * self._busy_lanes))

    @property
    def _busy_lanes(self) -> int:
        return self._ways[0][0].size

    def run(self, fresh: Floats, interrupted: Floats) -> Marched:
        """From the flows that enter each lane at the age 0, and the transmissions within which the source returns."""
        order, edges, returns = self.mesh.order, self._edges, self.group.returns
        starts, waiting = np.zeros((*fresh.shape, self._ages.size)), fresh
        totals = np.zeros((3, *fresh.shape, 2))
        unfinished = np.ones(self._ages.size)  # the share of each node's starts
        for cell in range(edges.size - 1):
            check_stop()
            own = slice(cell * order, (cell + 1) * order)
            oldest = max(edges[cell] - self._longest, min(self.mesh.first, edges[cell]))
            first = int(np.searchsorted(edges, oldest, side="right")) - 1
            from_earlier, from_own = self._weights(first, cell, unfinished)

            past = self._handed_back(starts[:, :, first * order : own.start], from_earlier)
            if returns is not None and edges[cell] < self._longest:
                past += self._returned(returns, edges[cell : cell + 2], interrupted)
            starts[:, :, own], waited, arrived, waiting = self._cell(cell, waiting, past, from_own)
            totals += np.array([starts[:, :, own], waited, arrived]) @ np.vander(self._ages[own], 2, increasing=True)
        all_starts, all_waited, all_arrived = (Aged(one[..., 0], one[..., 1]) for one in totals)
        return Marched(all_starts, all_waited, all_arrived, waiting)

    def _weights(self, first: int, cell: int, unfinished: Floats) -> tuple[Floats, Floats]:
        """Into this cell: from those since the ``first``, and from itself. Each is indexed [node, way, n, node here].

        It takes what finishes here off the ``unfinished``.
        """
        order, rule, edges = self.mesh.order, self.mesh.rule, self._edges
        if edges[cell] < self.mesh.first:  # nothing is sent yet
            return np.zeros((0, self._is_used.sum(), 1, order)), np.zeros((order, self._is_used.sum(), 1, order))
        band, own = slice(first * order, (cell + 1) * order), slice(cell * order, (cell + 1) * order)
        finished = finishing(edges[first : cell + 2], edges[cell : cell + 2], self._atoms, rule)
        begun = np.repeat(unfinished[band, None], order, axis=1)
        begun[-order:] = rule.before
        under_way = (begun - finished @ rule.before) * self._lengths[own]
        unfinished[band] -= finished.sum(axis=1)

        weights = np.stack((finished, under_way), axis=1)[:, self._is_used]
        means = self._rate * (self._ages[own] - self._ages[band, None])
        far, near = self._ticks(edges[cell + 1] - edges[first]), self._ticks(edges[cell + 1] - edges[cell])
        return by_ticks(weights[:-order], means[:-order], far), by_ticks(weights[-order:], means[-order:], near)

    def _cell(self, cell: int, waiting: Floats, past: Floats, weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The starts, the time waited and the arrivals at its nodes, and what waits at its end."""
        rule, (low, high) = self.mesh.rule, self._edges[cell : cell + 2]
        is_due = self.mesh.limits <= low
        held = waiting * ~is_due[:, None]
        ticks = self._rate * (high - low) * rule.shares
        damping = np.linalg.inv(np.eye(ticks.size) + ticks[:, None] * rule.before)  # each tick takes z off its lane
        given = (waiting - held)[:, :, None] * rule.at_start, held[:, :, None] * damping.sum(axis=0)
        starts, z, arrived, inflow, rounds = collocate(
            self._ways,
            weights.reshape(ticks.size, -1),
            self._waiting_tick,
            is_due,
            self.group.estimates - self.group.estimates[0],
            past,
            (ticks, rule.before @ damping),
            (np.ascontiguousarray(given[0]), np.ascontiguousarray(given[1])),
            self.mesh.tolerance,
        )
        if rounds == MOST_ROUNDS:
            raise AccuracyError("too many samples are lost in a row to be followed")
        work.count(sweeps=rounds * weights.shape[2])
        return starts, z * ticks / self._rate, arrived, held + ~is_due[:, None] * (inflow - z * ticks).sum(axis=2)

    def _handed_back(self, starts: Floats, weights: Floats) -> Floats:
        lanes, columns, nodes = starts.shape
        terms = starts.reshape(lanes * columns, nodes) @ weights.reshape(nodes, math.prod(weights.shape[1:]))
        work.count(flops=2 * terms.size * nodes, sweeps=weights.shape[2])
        return np.asarray(handed_back(self._ways, terms.reshape(lanes, columns, *weights.shape[1:])))

    def _returned(self, returns: Returns, edges: Floats, interrupted: Floats) -> Floats:
        """The arrivals between two ``edges``, of the spells that started within a transmission.

        One that starts when the transmission has run for a time u is like a start at the age -u.
        """
        mesh, (sources, powers) = self.mesh, self._before_return
        reaching = finishing(sources, edges, self._atoms, mesh.rule).T @ powers
        back = np.zeros((returns.leaving.shape[0], interrupted.shape[1], mesh.order))
        np.add.at(back, returns.places, interrupted[returns.lanes, :, None] * reaching.T[:, None, :])

        left = product(rows_of(returns.leaving.T), back)
        tick, landing, _ = self._ways
        chances = by_ticks(np.ones((1, 1, mesh.order)), self._rate * mesh.ages(edges)[None], self._ticks(edges[1]))[
            0, 0
        ]
        total = np.zeros(left.shape)
        for chance in chances[::-1]:
            total = product(tick, total)
            total += left * chance
        work.count(sweeps=len(chances))
        return np.asarray(product(landing, total))

    @cached_property
    def _before_return(self) -> tuple[Floats, Floats]:
        """The edges of cells at the ages -u, and exp(uQ) du at their nodes, for the pairs of the returns.

        The chance of n ticks grows smoother with the root of u, and so the cells grow wider. A delay that
        outlasts the last tick finds the source settled, and there they may grow in proportion.
        """
        mesh, returns = self.mesh, self.group.returns
        assert returns is not None
        roots = np.arange(0, math.sqrt(self._longest * self._rate), mesh.widest * self._rate / 4)
        settled = self._longest * 2.0 ** np.arange(math.ceil(math.log2(self._atoms.times[-1] / self._longest)) + 1)
        edges = -np.unique(mesh.rounded(np.append(roots**2 / self._rate, settled)))[::-1]
        lengths, means = mesh.lengths(edges), -self._rate * mesh.ages(edges)
        chances = by_ticks(lengths[:, None, None], means[:, None], self._steps)[:, 0, :, 0]
        chances[:, -1] = lengths - chances[:, :-1].sum(axis=1)
        return edges, chances @ returns.powers

    def _ticks(self, time: float) -> int:
        rough = 2.0 ** (math.ceil(4 * math.log2(time)) / 4) if time else 0.0  # a few times serve all the cells
        return min(steps_needed(self._rate, rough, math.inf, math.inf, _TICK_CUT * self.mesh.tolerance), self._steps)


def longest_transmission(steps: float, tick_rate: float) -> float:
    """Hardly any longer one has so few ticks."""
    return (math.sqrt(steps) + _HALF_DEVIATIONS) ** 2 / tick_rate
