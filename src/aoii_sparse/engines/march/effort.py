"""What the marches will cost, from the sizes alone."""

import math

import numpy as np

from ...model.pairs import PairedPush
from ...model.partition import Partition
from ...model.ticks import expected_closed_ticks, expected_ticks, steps_needed
from ...model.timers import Drawn
from ...runtime import speeds
from ..contract.route import Cost
from .mesh import Mesh
from .stepping import longest_transmission

COLUMN_BYTES = 1e7  # of the arrays of one march; more columns go in several

_CUT = 1e-13  # the chance of the ticks that are not counted
_DENSE_ARRAYS = 16  # of the origins squared
_FEW_STATES = 10  # for each value; up to here, a march from each is cheap, and gives its cycle too
_CELL_CALLS, _GROUP_CALLS = 30, 500  # the Python around each
_STATE_PASSES = 20  # over the arrays of a tick, or of a round in a cell
_ROUNDS, _OWN_TICKS = 8, 10  # within a cell
_CORRECTIONS = 2  # marches at each level but the first, where the origins are many
_ROOT_NODES = 100  # before a return, for each root of the ticks in a transmission
_SAMPLED = 8  # estimates, which stand for all


def has_many_origins(partition: Partition, push: PairedPush) -> bool:
    return not push.abandons or partition.chain.size > _FEW_STATES * partition.count


class MarchEffort:
    def __init__(self, partition: Partition, push: PairedPush) -> None:
        chain, count = partition.chain, partition.count
        self._push, self._rate = push, float(chain.exit_rates.max())
        self._size, self._count, self._has_many = chain.size, count, has_many_origins(partition, push)
        self._columns = chain.size / count if push.abandons else chain.size * count  # the origins of a group
        times, weights = push.law.atoms(0)
        self._longest = float(times[weights > _CUT].max())
        self._steps = float(steps_needed(self._rate, self._longest, math.inf, math.inf, _CUT))
        if push.abandons:  # a change cuts a long one short
            self._steps = min(self._steps, expected_ticks(Drawn(push.law), self._rate))
            self._origins, self._lanes = chain.size, chain.size * (1 - 1 / count)
            self._entries = (1 + bool(push.loss)) * (partition.inner.rates.nnz + 2 * chain.size)
        else:  # and the source settles within a long one
            self._steps = min(self._steps, expected_closed_ticks(Drawn(push.law), partition.settling))
            self._origins, self._lanes = chain.size * count, chain.size * (count - 1)
            self._entries = (count - 1) ** 2 * (chain.rates.nnz + chain.size)

    def set_up(self) -> Cost:
        """Of the groups, and of the long run."""
        origins, groups = float(self._origins), self._count if self._push.abandons else 1
        returns = 0.0 if self._push.abandons else self._steps * (self._size**2 + _ROOT_NODES * math.sqrt(self._steps))
        ticking = self._steps * (
            self._size * origins * _STATE_PASSES * speeds.PASS_ENTRY + self._count * 4 * speeds.CALL
        )
        each = _GROUP_CALLS * speeds.CALL + speeds.GTH_CUBE * origins**3 + speeds.DENSE_ENTRY * origins**2
        seconds = ticking + (groups + 1) * each
        return Cost(seconds, 8 * (_DENSE_ARRAYS * origins**2 + returns) + COLUMN_BYTES)

    def level(self, level: int, may_correct: bool = True) -> Cost:
        limits, is_other = self._push.limits, ~np.eye(self._count, dtype=bool)
        columns, marches = (1.0, _CORRECTIONS) if level and may_correct and self._has_many else (self._columns, 1)
        if not self._push.abandons:
            seconds, memory = self._march(Mesh(limits[is_other], self._push.law, self._rate, level), columns)
            return Cost(marches * seconds, memory)
        rows = np.unique(np.linspace(0, self._count - 1, _SAMPLED).astype(int))
        rows[0] = np.argmax(np.max(limits, axis=1, where=np.isfinite(limits), initial=0.0))
        meshes = [Mesh(limits[row, is_other[row]], self._push.law, self._rate, level) for row in rows]
        seconds, memory = np.transpose([self._march(mesh, columns) for mesh in meshes])
        return Cost(marches * (self._count * float(seconds.mean()) + self.set_up().seconds), float(memory.max()))

    def _march(self, mesh: Mesh, columns: float) -> tuple[float, float]:
        """Its seconds, and the bytes of its weights and of one column."""
        order, span = mesh.order, mesh.last - mesh.first
        reach = min(self._longest, longest_transmission(self._steps, self._rate), span)
        sending = mesh.cells - math.floor(mesh.first / mesh.widest)
        band = order * (1 + sending * (reach / span) * (1 - reach / span / 2)) if span else 0.0
        ticks = min(self._steps, steps_needed(self._rate, reach, math.inf, math.inf, _CUT))

        weights = 2 * band * ticks * order
        convolving = weights * (speeds.PASS_ENTRY + 2 * self._lanes * columns * speeds.DENSE_FLOP)
        own = _ROUNDS * _OWN_TICKS * (self._entries + self._lanes * order / 2)
        ticking = (ticks * self._entries + own) * columns * order * speeds.PRODUCT_ENTRY
        projecting = 6 * band * order**3 * speeds.PRODUCT_ENTRY
        waiting = (
            _CELL_CALLS * speeds.CALL + _ROUNDS * _STATE_PASSES * self._lanes * columns * order * speeds.PRODUCT_ENTRY
        )
        seconds = sending * (convolving + ticking + projecting) + mesh.cells * waiting
        return seconds, 8 * (2 * weights + (self._lanes + 4) * order * mesh.cells)
