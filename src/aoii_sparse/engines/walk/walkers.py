"""Independent walkers, in teams. Team n draws from the seed and n alone, so no digit depends on who runs it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from ...model.chain import Chain
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel
from ...runtime.tasks import check_stop, map_tasks
from .monitors import Monitor, Path
from .paths import TEAM, AliasTables, Diary
from .strata import Census, Strata

_TASK_STEPS = 4_000_000  # enough to hide what a task costs to start, on a cluster too
_FEWEST_TASKS = 32  # where there are teams enough, so that the cores end together
_STARTING = 0.25  # the share of the warm-up over which the monitor's mass comes in


class Terrain(NamedTuple):
    """A chain, as the walkers read it."""

    moves: AliasTables
    labels: Array  # each state's pace and stratum
    exit_rates: Floats  # by pace
    strata: Strata

    @classmethod
    def of(cls, chain: Chain) -> Self:
        strata, exit_rates = Strata.of(chain), np.unique(chain.exit_rates)
        labels = np.stack([np.searchsorted(exit_rates, chain.exit_rates).astype(np.uint32), strata.of_state], axis=1)
        return cls(AliasTables.of(chain), labels, exit_rates, strata._replace(of_state=labels[:, 1]))


class Stride(NamedTuple):
    """The steps of each walker."""

    warm_up: int
    measured: int

    @property
    def steps(self) -> int:
        return self.warm_up + self.measured

    @property
    def start(self) -> Floats:
        """A smooth pulse of several waits, so that the ages of the masses are spread evenly."""
        pulse = np.hanning(int(_STARTING * self.warm_up))
        return pulse / pulse.sum()


class Walkers(NamedTuple):
    terrain: Terrain
    stride: Stride
    seed: int

    def paths(self, teams: range) -> Iterator[Path]:
        diary = Diary(self.terrain.labels)
        for team in teams:
            rng = np.random.Generator(np.random.SFC64([self.seed, team]))
            for states in self.terrain.moves.walked(rng, self.stride.steps):
                check_stop()
                yield Path(diary.visits(states), self.terrain.exit_rates, rng)

    def tasks(self, teams: range) -> list[range]:
        size = max(min(_TASK_STEPS // (TEAM * self.stride.steps), math.ceil(len(teams) / _FEWEST_TASKS)), 1)
        return [teams[first : first + size] for first in range(0, len(teams), size)]


class Record(NamedTuple):
    """What some walkers saw of one monitor."""

    controls: Floats  # by walker: the sums over the measured steps
    tallies: Floats  # by walker, a ``PathTally``
    stale: Floats  # by walker
    launches: Floats  # by stratum
    visitors: Array  # by zone

    @classmethod
    def joined(cls, records: Sequence["Record"]) -> Self:
        controls, tallies, stale, launches, visitors = zip(*records, strict=True)
        by_walker = np.concatenate(controls), np.concatenate(tallies), np.concatenate(stale)
        return cls(*by_walker, np.sum(launches, axis=0), np.sum(visitors, axis=0))


def recorded(walkers: Walkers, controls: Floats, monitors: Sequence[Monitor], teams: range) -> list[Record]:
    """For each monitor, all along the same paths."""
    by_task = map_tasks(_record, (walkers, controls, monitors), walkers.tasks(teams), "walking")
    return [Record.joined(records) for records in zip(*by_task, strict=True)]


def _record(errand: tuple[Walkers, Floats, Sequence[Monitor]], teams: range) -> list[Record]:
    walkers, controls, monitors = errand
    warm_up, start = walkers.stride.warm_up, walkers.stride.start
    census, sums = Census(controls, walkers.terrain.strata.zones), []
    tallies, launches = np.empty((len(monitors), TEAM * len(teams), 6)), np.zeros((len(monitors), len(controls)))
    for walker, path in enumerate(walkers.paths(teams)):
        strata = path.visits.strata[warm_up:]
        sums.append(census.count(strata))
        for which, monitor in enumerate(monitors):
            carried = monitor.carry(path, start, warm_up)
            tallies[which, walker] = *carried.tally, carried.stale
            _add_by_stratum(strata, carried.launches[warm_up:], launches[which])
    by_walker = np.array(sums)
    return [
        Record(by_walker, own[:, :-1], own[:, -1], launched, census.visitors)
        for own, launched in zip(tallies, launches, strict=True)
    ]


@kernel
def _add_by_stratum(strata: Array, launches: Floats, totals: Floats) -> None:
    for step in range(strata.size):
        totals[strata[step]] += launches[step]
