"""The results on each mesh."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...model.pairs import PairedPush
from ...model.partition import Partition
from ...model.ticks import closed_ticks, timer_ticks
from ...model.timers import Drawn
from ...runtime.arrays import Floats
from ...runtime.progress import tracked
from ..contract.answer import relative
from ..contract.cycles import EPSILON
from .effort import COLUMN_BYTES, has_many_origins
from .groups import LaneGroup, abandoning, never_abandoning
from .mesh import Mesh, atoms_at
from .renewal import AGREEING, AREA, SAMPLES, WRONG, LongRun, Outcome, followed
from .stepping import Marcher

_RESULTS = [AREA, SAMPLES, AGREEING]
_STALE_DOUBLINGS = (
    2  # more, of a continuous law's atoms: the results are less smooth in a delay that is never cut short
)
_MOST_CORRECTIONS = 3
_MOST_MAGNIFICATION = 1e4  # of an imbalance; it is greater where deliveries are rare
_SETTLED, _SETTLED_SHARE = 1e-2, 0.1  # of the first correction and of rtol: a last correction may be either


class Level(NamedTuple):
    total: Outcome  # per unit of time, in one row
    cycles: Floats | None  # the measures from each state, if every spell starts in agreement
    unsettled: float = 0.0  # the results' relative error, even for this mesh

    @classmethod
    def of(cls, total: Outcome, cycles: Floats | None = None) -> "Level":
        return cls(total.mixed(1 / total.measures[:, [AGREEING, WRONG]].sum(axis=(1, 2))), cycles)

    @property
    def results(self) -> Floats:
        """AoII, the sampling rate and the freshness."""
        return np.asarray(self.total.measures[0, _RESULTS].sum(axis=1))

    def distance(self, other: "Level") -> float:
        """Relative. It adds up the changes of each estimate's part, which cannot all be small by chance."""
        return relative(np.abs(self.total.measures - other.total.measures)[0, _RESULTS].sum(axis=1), self.results)


class Levels:
    """Ask for them in their order. ``cut`` is the chance of the ticks that a transmission is not followed through.

    The first mesh has a march from each origin. Where those are many, a finer one marches from all of them together,
    and the first *corrects* their weights for what is out of balance, unless that would magnify every error.
    """

    def __init__(self, partition: Partition, push: PairedPush, cut: float, rtol: float) -> None:
        self._partition, self._push, self._rtol = partition, push, rtol
        lasting = partition.inner if push.abandons else partition.chain
        timer, estimates = Drawn(push.law), np.zeros(1, np.intp)
        closed = None if push.abandons else closed_ticks(timer, partition.settling, estimates, cut)
        self.ticks = closed or timer_ticks(timer, lasting, estimates, cut)
        self._only_group = None if push.abandons else never_abandoning(partition, push, self.ticks)
        self._coarse = self._from_each_origin(0)
        self._weights, self._magnification = self._coarse.weights, self._coarse.magnification
        self.corrects = has_many_origins(partition, push) and self._magnification <= _MOST_MAGNIFICATION

    def at(self, level: int) -> Level:
        if level and self.corrects:
            if (corrected := self._corrected(level)) is not None:
                return corrected
            self.corrects = False
        long_run = self._from_each_origin(level) if level else self._coarse
        cycles = long_run.outcome.measures.sum(axis=2) if self._push.abandons else None
        return Level.of(long_run.outcome.mixed(long_run.weights), cycles)

    def _from_each_origin(self, level: int) -> LongRun:
        parts, numbers = [], []
        for marcher in self._marchers(level):
            numbers.append(marcher.group.origins.numbers)
            each, at_once = np.eye(numbers[-1].size), max(int(COLUMN_BYTES / marcher.column_bytes), 1)
            for first in range(0, len(each), at_once):
                parts.append(followed(marcher, each[first : first + at_once], self._partition.count))
        rows = np.argsort(np.concatenate(numbers))
        return LongRun(Outcome(*(one[rows] for one in Outcome.stacked(parts))))

    def _corrected(self, level: int) -> Level | None:
        """None if the corrections do not settle quickly, as the last would then say little of the error."""
        changes: list[float] = []
        for _ in range(_MOST_CORRECTIONS):
            total, imbalance = self._from_all_origins(level)
            step = self._coarse.correction(imbalance)
            self._weights = self._weights + step
            corrected = Level.of(total.plus(self._coarse.outcome.mixed(step)))
            changes.append(corrected.distance(Level.of(total)))
            if changes[-1] <= max(_SETTLED_SHARE * self._rtol, _SETTLED * changes[0]):
                return corrected._replace(unsettled=changes[-1] + EPSILON * self._magnification)
        return None

    def _from_all_origins(self, level: int) -> tuple[Outcome, Floats]:
        """At their present weights. With it comes the flow into each, less the flow out of it."""
        parts, leaving = [], np.empty(self._weights.size)
        for marcher in self._marchers(level):
            origins = marcher.group.origins
            parts.append(followed(marcher, self._weights[None, origins.numbers], self._partition.count))
            leaving[origins.numbers] = origins.leaving
        total = Outcome.stacked(parts).mixed(np.ones(len(parts)))
        return total, total.flows[0] - self._weights * leaving

    def _marchers(self, level: int) -> Iterator[Marcher]:
        """One group at a time, since each holds dense matrices."""
        partition, push, ticks = self._partition, self._push, self.ticks
        groups: Iterable[LaneGroup]
        if self._only_group is None:
            groups = tracked("estimates", abandoning(partition, push, ticks), partition.count)
            atoms = atoms_at(push.law, level)
        else:
            groups, atoms = [self._only_group], atoms_at(push.law, level + _STALE_DOUBLINGS)
        for group in groups:
            yield Marcher(group, Mesh(group.limits, push.law, ticks.rate, level), atoms, len(ticks.mass))
