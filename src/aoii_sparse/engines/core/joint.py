"""The source and the protocol together: one *round* through all the stages, forwards or backwards."""

from collections.abc import Collection, Mapping
from copy import copy
from enum import Enum, auto
from functools import cache, cached_property, partial

import numpy as np

from ...linalg.lanes import aligned
from ...model.partition import Partition
from ...model.protocol import Lasts, Stages
from ...model.ticks import TimerTicks, closed_ticks, timer_ticks
from ...model.timers import Schedule
from ...runtime import work
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.jit import kernel
from ...runtime.tasks import check_stop
from .automaton import Automaton, Wiring
from .passes import Domain, Factors, Lender, Pass, Phases
from .pooling import PooledPass
from .sweeps import Circuit, sweep, sweep_back
from .ticking import Scheduled, Tabled, Ticking, alike_modes, tabling_seconds, ticking_seconds

_CUT_MARGIN, _LEAST_CUT = 1e-2, 1e-100  # of the tolerance, for the ticks that are left out; a few more cost little
ROUGH_CUT = 1e-5  # of the timers in a rough round: a Newton step gains no more
_PLAIN_ROUNDS = 2  # at the start: the corrections overshoot while the stages are far out of step
_UNRECORDED = np.empty((0, 0))


class Way(Enum):
    """In which a stage is followed."""

    RELAXED = auto()
    FACTORS = auto()
    TICKS = auto()


class Round:
    """Each passed stage in turn takes what enters it. At the last relaxed stage come some sweeps over them all.

    A round ends with the deliveries, so that no lane holds them yet when they are weighed for a correction.
    """

    def __init__(self, joint: "Joint", wiring: Wiring, passes: Mapping[str, Pass]) -> None:
        self.wiring, self.passes, self._blocks = wiring, passes, joint.automaton.blocks
        partition, automaton = joint.partition, joint.automaton
        self._circuit = cache(lambda first, last: Circuit.of(partition, automaton, wiring, slice(first, last)))
        self._relaxed = 0, wiring.used(automaton.relaxed.stop)

        names = list(automaton.stages)
        end = 1 + max((place for place, name in enumerate(names) if automaton.stages[name].sends), default=-1)
        names = names[end:] + names[:end]
        sweeping = [name for name in names if self._blocks[name].is_relaxed][-1:] if self._relaxed[1] else []
        self._turns: list[str | bool] = []  # a passed stage, or whether a sweep goes down
        for name in names:
            if name in passes:
                self._turns.append(name)
            if name in sweeping:
                self._turns += [turn % 2 == 1 for turn in range(joint.sweeps)]

    @cached_property
    def rough(self) -> "Round":
        """The same with fewer ticks, for the steps that a later one will mend."""
        rough = copy(self)
        rough.passes = {name: one.roughly(ROUGH_CUT) for name, one in self.passes.items()}
        return rough

    @cached_property
    def carried(self) -> Array:
        """Whether each lane is read before it is written. The next round depends on these alone."""
        valid, after_change, sources, targets, rates = self.wiring
        carried, is_written = np.zeros((2, valid.shape[1]), bool)
        carried[slice(*self._relaxed)] = True
        for turn in dict.fromkeys(turn if isinstance(turn, str) else False for turn in self._turns):
            fed = self._blocks[turn].entry if isinstance(turn, str) else slice(*self._relaxed)
            by_change = np.flatnonzero(((fed.start <= after_change) & (after_change < fed.stop)).any(axis=0))
            by_timer = sources[((fed.start <= targets) & (targets < fed.stop) & (rates > 0)).any(axis=0)]
            read = np.append(by_change, by_timer)
            carried[read[~is_written[read]]] = True
            for port in self._blocks[turn].ports if isinstance(turn, str) else ():
                is_written[port] = True
        return np.asarray(carried)

    def forward(self, z: Floats) -> None:
        for turn in self._turns:
            self._take(turn, z)

    def seed(self, z: Floats) -> None:
        """A round that loses no mass. A plain one may overwrite the only mass before any stage has read it."""
        held = np.empty(z.shape)
        for turn in self._turns:
            np.copyto(held, z)
            self._take(turn, z)
            np.maximum(z, held, out=z)

    def backward(self, rewards: Floats, to_come: Floats = _UNRECORDED) -> None:
        """The transpose. ``to_come`` receives what a unit is worth on each lane, or what enters a relaxed one."""
        for turn in reversed(self._turns):
            check_stop()
            if isinstance(turn, bool):
                sweep_back(self._circuit(*self._relaxed), turn, rewards, to_come)
                work.count(sweeps=1)
                continue
            block = self._blocks[turn]
            rewards[:, block.entry] += self.passes[turn].backward([rewards[:, port] for port in block.ports])
            for port in block.ports:
                if to_come.size:
                    to_come[:, port] = rewards[:, port]
                rewards[:, port] = 0
            sweep_back(self._circuit(block.entry.start, block.entry.stop), False, rewards, to_come)

    def _take(self, turn: str | bool, z: Floats) -> None:
        check_stop()
        if isinstance(turn, bool):
            sweep(self._circuit(*self._relaxed), turn, z)
            work.count(sweeps=1)
            return
        block = self._blocks[turn]
        sweep(self._circuit(block.entry.start, block.entry.stop), False, z)
        for port, flow in zip(block.ports, self.passes[turn].forward(z[:, block.entry]), strict=True):
            z[:, port] = flow


class Joint:
    """Arrays are indexed [state, lane]. A round has so many ``sweeps``, and passes keep to the ``tolerance``."""

    def __init__(
        self,
        partition: Partition,
        stages: Stages,
        ways: Mapping[str, Way],
        sweeps: int,
        tolerance: float,
        pooled: Collection[str] = (),
    ) -> None:
        self.partition, self.chain, self.sweeps, self._ways = partition, partition.chain, sweeps, ways
        relaxed = [name for name, way in ways.items() if way is Way.RELAXED]
        self.automaton = Automaton(stages, relaxed, pooled, partition.count, float(self.chain.exit_rates.max()))
        self._cut, self._factors = max(_CUT_MARGIN * tolerance, _LEAST_CUT), Factors()
        self._passes: dict[tuple[str, Lasts], Pass] = {}
        self._lender = Lender()

    @cached_property
    def whole(self) -> Round:
        automaton = self.automaton
        passed = [name for name, block in automaton.blocks.items() if not block.is_relaxed]
        return Round(self, automaton.wiring, {name: self._pass(name, automaton.lasts(name)) for name in passed})

    @cached_property
    def spells(self) -> Round:
        """For as long as the monitor is wrong."""
        automaton, wiring, passes = self.automaton, self.automaton.spell_wiring, {}
        for name, block in automaton.blocks.items():
            if not block.is_relaxed and wiring.valid[:, block.entry].any():
                lasts = automaton.lasts(name)
                passes[name] = self._pass(name, Lasts.WHILE_WRONG if lasts is Lasts.ALWAYS else lasts)
        return Round(self, wiring, passes)

    @property
    def homes(self) -> tuple[Indices, Indices]:
        """Each state, and the lane on which the first stage starts there with the monitor right."""
        labels = self.partition.labels
        return np.arange(labels.size), self.automaton.first_lanes(self.automaton.first, labels, labels)

    def zeros(self) -> Floats:
        return self.copy(0.0)

    def copy(self, values: Floats | float) -> Floats:
        z = aligned((self.chain.size, self.automaton.width))
        z[:] = values
        return z

    def agreeing(self) -> Floats:
        """A first guess at z: agreement, at the start of the first stage, with some mass in each passed stage."""
        z, (states, lanes) = self.zeros(), self.homes
        home = self.automaton.blocks[self.automaton.first]
        for port in home.ports:
            z[states, port.start + lanes - home.entry.start] = self.chain.stationary
        if self.whole.passes:
            self.whole.rough.seed(z)
            for _ in range(_PLAIN_ROUNDS):
                self.whole.rough.forward(z)
        return z

    def spread(self, table: Array) -> Array:
        """From a row for each value."""
        return table.take(self.partition.labels, axis=0)

    def add(self, z: Floats, table: Array) -> None:
        """z += the spread table."""
        _add_spread(z, table, self.partition.labels)

    def time_reward(self, wiring: Wiring) -> Floats:
        """1 for each unit of time."""
        reward = self.zeros()
        self.add(reward, 1.0 * (wiring.valid & (np.arange(self.automaton.width) < self.automaton.times)))
        return reward

    def sample_reward(self, wiring: Wiring) -> Floats:
        """A sample is counted as its transmission ends: by its timer, or by a change of the value."""
        automaton, partition, reward = self.automaton, self.partition, self.zeros()
        for block in automaton.blocks.values():
            stage, timer = block.stage, block.stage.timer
            if isinstance(timer, Schedule):
                reward[:, block.ports[2]] = timer.samples_per_delivery(partition.inner.leak)[:, None]
            if not stage.sends:
                continue
            if stage.lasts is Lasts.WHILE_UNCHANGED:
                abandoning = partition.inner.leak[:, None]
            else:
                ends = automaton.is_right[:, block.entry] & (stage.lasts is Lasts.WHILE_WRONG)
                abandoning = partition.changing @ self.spread(ends)
            for lanes in block.occupancies:
                reward[:, lanes] = abandoning * self.spread(timer.is_running(partition.count).T[:, block.estimates])
            if block.is_relaxed:
                reward[:, block.ports[-1]] += self.spread(automaton.paces(block))
            else:
                reward[:, block.ports[1]] += 1.0
        reward *= self.spread(wiring.valid)
        return reward

    def area_reward(self, round: Round, time: Floats) -> Floats:
        """The ``time`` that is to come of a spell, for each unit of time; and over each pass, for its entry."""
        automaton, wiring = self.automaton, self.spells.wiring
        reward = time * self.spread(wiring.valid & (np.arange(automaton.width) < automaton.relaxed.stop))
        for name, spell in self.spells.passes.items():
            block = automaton.blocks[name]
            is_wrong = self.spread(wiring.valid[:, block.entry])
            rewards = [time[:, port] * is_wrong for port in block.ports]
            reward[:, block.entry] = round.passes[name].aged(spell, rewards)
        reward *= self.spread(round.wiring.valid)
        return reward

    def _pass(self, name: str, lasts: Lasts) -> Pass:
        if (name, lasts) not in self._passes:
            self._passes[name, lasts] = self._new_pass(name, lasts)
        return self._passes[name, lasts]

    def _new_pass(self, name: str, lasts: Lasts) -> Pass:
        automaton, partition, block = self.automaton, self.partition, self.automaton.blocks[name]
        chain = partition.inner if lasts is Lasts.WHILE_UNCHANGED else self.chain
        kept = ~(automaton.is_right[:, block.entry] & (lasts is Lasts.WHILE_WRONG))
        domain, timer = Domain(chain, partition.labels, kept, self._lender), block.stage.timer
        if isinstance(timer, Schedule):
            return Scheduled(domain, timer, self._cut)
        if self._ways[name] is Way.FACTORS:
            passing = partial(_by_phases, domain, automaton.paces(block), int(timer.phases), self._factors)
        else:
            may_close = block.stage.lasts is Lasts.ALWAYS
            closed = closed_ticks(timer, partition.settling, block.estimates, self._cut) if may_close else None
            passing = partial(_by_ticks, domain, closed or timer_ticks(timer, chain, block.estimates, self._cut))
        if block.is_pooled:
            return PooledPass(partition, passing, in_spells=lasts is Lasts.WHILE_WRONG)
        return passing(np.arange(block.estimates.size), alike_modes(block.stage, lasts, automaton.count))


def _by_phases(domain: Domain, paces: Floats, k: int, factors: Factors, modes: Indices, alike: int) -> Pass:
    """For these of the domain's ``modes``, which share their factors however they lie."""
    return Phases(domain._replace(kept=domain.kept[:, modes]), paces[:, modes], k, factors)


def _by_ticks(domain: Domain, ticks: TimerTicks, modes: Indices, alike: int) -> Pass:
    """For these of the domain's ``modes``, of which so many in a row are ``alike``."""
    domain = domain._replace(kept=domain.kept[:, modes])
    ticks = ticks._replace(laws=ticks.laws.take(modes, mode="wrap"))
    is_tabled = tabling_seconds(domain.chain, alike) < ticking_seconds(domain.chain, len(ticks.mass))
    return Tabled(domain, ticks, alike) if is_tabled else Ticking(domain, ticks)


@kernel
def _add_spread(z: Array, table: Array, labels: Array) -> None:
    for j, label in enumerate(labels):
        for lane in range(z.shape[1]):
            z[j, lane] += table[label, lane]
