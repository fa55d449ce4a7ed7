"""The results on each mesh."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...model.pairs import PairedPush
from ...model.partition import Partition
from ...model.ticks import timer_ticks
from ...model.timers import Drawn
from ...runtime.arrays import Floats
from ...runtime.progress import tracked
from ..contract.answer import relative
from .effort import COLUMN_BYTES
from .groups import LaneGroup, abandoning, never_abandoning
from .mesh import Mesh, atoms_at
from .renewal import AGREEING, AREA, SAMPLES, WRONG, LongRun, Outcome, followed
from .stepping import Marcher

_RESULTS = [AREA, SAMPLES, AGREEING]
_STALE_DOUBLINGS = (
    2  # more, of a continuous law's atoms: the results are less smooth in a delay that is never cut short
)
_MOST_CORRECTIONS, _MOST_MAGNIFICATION = 8, 1e3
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


class Levels(ABC):
    """Ask for them in their order. ``cut`` is the chance of the ticks that a transmission is not followed through."""

    corrects = False  # the weights of the origins, rather than march from each

    def __init__(self, partition: Partition, push: PairedPush, cut: float, rtol: float) -> None:
        self._partition, self._push, self._rtol = partition, push, rtol
        lasting = partition.inner if push.abandons else partition.chain
        self.ticks = timer_ticks(Drawn(push.law), lasting, np.zeros(1, np.intp), cut)

    @abstractmethod
    def at(self, level: int) -> Level: ...

    def _mesh(self, group: LaneGroup, level: int) -> Mesh:
        return Mesh(group.limits, self._push.law, self.ticks.rate, level)

    def _from_each_origin(self, marcher: Marcher) -> Outcome:
        each, at_once = np.eye(marcher.group.origins.numbers.size), max(int(COLUMN_BYTES / marcher.column_bytes), 1)
        parts = (each[first : first + at_once] for first in range(0, len(each), at_once))
        return Outcome.stacked([followed(marcher, part, self._partition.count) for part in parts])


class ByAgreement(Levels):
    """Over a link that abandons, each estimate has its own mesh, and a march from each of its states."""

    def at(self, level: int) -> Level:
        partition, atoms = self._partition, atoms_at(self._push.law, level)
        groups = tracked("estimates", abandoning(partition, self._push, self.ticks), partition.count)
        marchers = (Marcher(group, self._mesh(group, level), atoms, len(self.ticks.mass)) for group in groups)
        by_estimate = Outcome.stacked([self._from_each_origin(marcher) for marcher in marchers])
        rows = np.argsort(np.argsort(partition.labels, kind="stable"))
        outcome = Outcome(*(one[rows] for one in by_estimate))
        return Level.of(outcome.mixed(LongRun(outcome).weights), outcome.measures.sum(axis=2))


class ByCorrection(Levels):
    """Over any other link the origins are many, so only the first mesh has a march from each.

    A finer one marches from all of them together, and the first corrects their weights for what is out of balance.
    That would magnify every error where deliveries are rare, and then each mesh does as the first.
    """

    def __init__(self, partition: Partition, push: PairedPush, cut: float, rtol: float) -> None:
        super().__init__(partition, push, cut, rtol)
        self._group = never_abandoning(partition, push, self.ticks)
        self._coarse = LongRun(self._from_each_origin(self._marcher(0)))
        self._weights = self._coarse.weights
        self.corrects = self._coarse.magnification <= _MOST_MAGNIFICATION

    def at(self, level: int) -> Level:
        if level == 0:
            return Level.of(self._coarse.outcome.mixed(self._weights))
        marcher, changes = self._marcher(level), []
        if not self.corrects:
            outcome = self._from_each_origin(marcher)
            return Level.of(outcome.mixed(LongRun(outcome).weights))
        for _ in range(_MOST_CORRECTIONS):
            total = followed(marcher, self._weights[None], self._partition.count)
            step = self._coarse.correction(total.flows[0] - self._weights * self._group.origins.leaving)
            self._weights = self._weights + step
            corrected = Level.of(total.plus(self._coarse.outcome.mixed(step)))
            changes.append(corrected.distance(Level.of(total)))
            if changes[-1] <= max(_SETTLED_SHARE * self._rtol, _SETTLED * changes[0]):
                break
        return corrected._replace(unsettled=changes[-1])

    def _marcher(self, level: int) -> Marcher:
        atoms = atoms_at(self._push.law, level + _STALE_DOUBLINGS)
        return Marcher(self._group, self._mesh(self._group, level), atoms, len(self.ticks.mass))
