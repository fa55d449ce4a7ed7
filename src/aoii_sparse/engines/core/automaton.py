"""The lanes of a protocol's modes, and where the mass of each goes when a timer ends or the value changes.

A *relaxed* stage has a lane for each Erlang phase of each mode, which holds the time spent there. Any other stage is
*passed* in one go. It has a lane for the flow that enters each mode, and its *ports*: the time spent in the mode, and
the flows that its timer lets out. A stale transmission has a mode for each estimate and sample, unless it is *pooled*.
Tables have a row for each value of the state.
"""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...model.protocol import Lasts, Stage, Stages, situations
from ...model.timers import Erlang, Schedule
from ...runtime.arrays import Array, Floats, Indices

BLOCK = 8  # lanes that the kernels move at once

_AT_ONCE = 1e30  # the rate of a phase of no length, over the fastest other rate


class Block(NamedTuple):
    """The lanes of one stage."""

    stage: Stage
    estimates: Indices  # of each mode
    entry: slice
    ports: list[slice]  # of a relaxed stage, its phases
    is_relaxed: bool
    is_pooled: bool = False  # then a third port has the timer's flows again, by the sample that they carry

    @property
    def has_pairs(self) -> bool:
        return self.stage.may_go_stale and not self.is_pooled

    @property
    def occupancies(self) -> list[slice]:
        return self.ports if self.is_relaxed else self.ports[:1]


class Wiring(NamedTuple):
    """A *wire* leads from a lane to a target at the same state, when a timer ends."""

    valid: Array  # [value, lane]: whether it can hold any mass
    after_change: Indices  # [new value, lane of time]
    sources: Indices  # [wire]
    targets: Indices  # [value, wire]
    rates: Floats  # [value, wire]

    def used(self, lanes: int) -> int:
        """Of the first so many lanes, those up to the last that is ever valid."""
        return int(np.flatnonzero(self.valid[:, :lanes].any(axis=0)).max(initial=-1)) + 1


def padded(lanes: int) -> int:
    return -(-lanes // BLOCK) * BLOCK


def mode_count(stage: Stage, values: int) -> int:
    return values**2 if stage.may_go_stale else values


def port_count(stage: Stage) -> int:
    """Of a passed stage. A schedule also lets out the deliveries that come before its end."""
    return 3 if isinstance(stage.timer, Schedule) else 2


def can_pool(stage: Stage) -> bool:
    """Whether it is a stale transmission on whose course the estimate has no bearing."""
    return stage.sends and stage.lasts is Lasts.ALWAYS and stage.timer.is_common


def idles_in(stages: Stages, name: str) -> str | None:
    """The stage whose first phase can lend its lanes to this one, which waits in agreement to start it.

    Then each lane is the one while the monitor is right and the other while it is wrong, and no change leaves it.
    """
    stage, host, reached = stages[name], stages[name].after_change(is_right=False), situations(stages)
    if host is None or stage.timer.can_end or stage.sends or (name, False) in reached:
        return None
    returns = stages[host].lasts is Lasts.WHILE_WRONG and stages[host].after_change(is_right=True) == name
    return host if returns and not stages[host].sends else None


class Automaton:
    """Relaxed lanes come first, and then the other lanes of time. Two targets lie beyond the last lane."""

    def __init__(
        self, stages: Stages, relaxed: Collection[str], pooled: Collection[str], count: int, fastest: float
    ) -> None:
        self._modes = {name: count if name in pooled else mode_count(stage, count) for name, stage in stages.items()}
        self.stages, self.count, self._values = stages, count, np.arange(count)[:, None]
        self._fastest = max(fastest, *(stage.timer.fastest for stage in stages.values())) or 1.0
        first, *others = stages
        names = [*others, first]  # a spell runs through them in this order
        passed = [name for name in names if name not in relaxed]

        self.width, self.blocks = 0, {}
        self._hosts = {name: host for name in relaxed if (host := idles_in(stages, name)) and host in relaxed}
        for name in (name for name in names if name in relaxed and name not in self._hosts):
            phases = [self._lanes(name) for _ in range(int(stages[name].timer.phases))]
            self.blocks[name] = Block(stages[name], self._estimates(name), phases[0], phases, True)
        for name, host in self._hosts.items():
            self.blocks[name] = self.blocks[host]._replace(stage=stages[name], ports=self.blocks[host].ports[:1])
        self.relaxed = slice(0, self.width)
        occupancies = {name: self._lanes(name) for name in passed}
        self.width = self.times = padded(self.width)
        for name in passed:
            entry, *outflows = (self._lanes(name) for _ in range(port_count(stages[name]) + (name in pooled)))
            ports = [occupancies[name], *outflows]
            self.blocks[name] = Block(stages[name], self._estimates(name), entry, ports, False, name in pooled)
        self.width = padded(self.width)
        self.nowhere, self.over = self.width, self.width + 1  # the mass stays within its pass; or its spell ends
        self.first = first

    @cached_property
    def estimates(self) -> Indices:
        """Of each lane, and of the two targets beyond."""
        estimates = np.zeros(self.width + 2, np.intp)
        for block in self.blocks.values():
            for lanes in block.entry, *block.ports:
                estimates[lanes] = block.estimates
        return estimates

    @cached_property
    def is_node(self) -> Array:
        """Whether each lane is relaxed, or an entry."""
        is_node = np.arange(self.width) < self.relaxed.stop
        for block in self.blocks.values():
            is_node[block.entry] = True
        return is_node

    @cached_property
    def is_right(self) -> Array:
        return np.asarray(self.estimates[: self.width] == self._values)

    @cached_property
    def wiring(self) -> Wiring:
        valid, reached, wires = np.zeros((self.count, self.width), bool), situations(self.stages), []
        after_change = np.full((self.count, self.times), self.nowhere, np.uint32)
        for name, block in self.blocks.items():
            is_valid = np.where(self.is_right[:, block.entry], (name, True) in reached, (name, False) in reached)
            for lanes in block.entry, *block.ports:
                valid[:, lanes] |= is_valid
            if name not in self._hosts:
                wires += [(sources, targets, rates * is_valid) for sources, targets, rates in self._wires(block)]
                for lanes in block.occupancies:
                    after_change[:, lanes] = self._after_change(name, lanes)
        sources, targets, rates = (np.concatenate(part, axis=-1) for part in zip(*wires, strict=True))
        return Wiring(valid, after_change, sources, targets.astype(np.uint32), rates)

    @cached_property
    def lane_paces(self) -> Floats:
        """The rate at which its timer takes the mass off each [value, relaxed lane], and 1 on the other lanes."""
        paces = np.ones((self.count, self.width))
        for name, block in self.blocks.items():
            is_own = self.is_right[:, block.entry] | (name not in self._hosts)
            for phase in block.ports if block.is_relaxed else ():
                np.copyto(paces[:, phase], self.paces(block), where=is_own)
        return paces

    @cached_property
    def spell_wiring(self) -> Wiring:
        """For as long as the monitor is wrong."""
        valid, after_change, sources, targets, rates = self.wiring
        ends = (self.estimates[targets] == self._values) & (targets != self.nowhere)
        return Wiring(
            valid=valid & ~self.is_right,
            after_change=np.where(self.is_right[:, : self.times], self.over, after_change),
            sources=sources,
            targets=np.where(ends, self.over, targets),
            rates=rates * ~self.is_right[:, sources],
        )

    def paces(self, block: Block) -> Floats:
        """The rate of each phase of an Erlang timer, indexed [value, mode]."""
        timer = block.stage.timer
        assert isinstance(timer, Erlang)
        means = timer.by_pair(self.count).T[:, block.estimates]
        return np.divide(timer.phases, means, out=np.full(means.shape, _AT_ONCE * self._fastest), where=means > 0)

    def lasts(self, name: str) -> Lasts:
        """An exponential timer that starts again at a change may as well run on."""
        stage = self.stages[name]
        restarts = stage.lasts is Lasts.WHILE_UNCHANGED and stage.after_change(is_right=False) == name
        return Lasts.WHILE_WRONG if restarts and stage.timer.phases == 1 and self._is_never_right(name) else stage.lasts

    def first_lanes(self, name: str | None, estimates: Any, values: Indices) -> Indices:
        """Where the stage starts, with these estimates at these values."""
        if name not in self.blocks:
            return np.full(np.broadcast(estimates, values).shape, self.nowhere)
        block = self.blocks[name]
        modes = estimates * self.count + values if block.has_pairs else estimates + 0 * values
        return np.asarray(block.entry.start + modes)

    def on_delivery(self, rewards: Floats) -> Floats:
        """From a reward for each change of [estimate, to estimate], its rate on each [value, lane]."""
        return np.asarray(self._delivering.T @ rewards.ravel()).reshape(self.count, self.width)

    def deliveries(self, sums: Floats) -> Floats:
        """The transpose: the flows between the estimates, from the lanes' sums over each value."""
        return np.asarray(self._delivering @ sums.ravel()).reshape(self.count, self.count)

    def by_estimate(self, by_lane: Floats) -> Floats:
        """The sums over each estimate's lanes, given the first so many."""
        return np.asarray(np.bincount(self.estimates[: by_lane.size], by_lane, self.count), float)

    @cached_property
    def _delivering(self) -> sparse.csr_array:
        """The wires that change the estimate, indexed [(estimate, to estimate), (value, lane)].

        A pooled stage's deliveries count at its entry, where both the estimate and the sample are known.
        """
        _, _, sources, targets, rates = self.wiring
        following, square = self.estimates[targets], (self.count, self.count)
        for block in (block for block in self.blocks.values() if block.is_pooled):
            sources = np.append(sources, np.arange(block.entry.start, block.entry.stop))
            following = np.hstack((following, np.broadcast_to(self._values, square)))
            rates = np.hstack((rates, np.full(square, 1 - block.stage.loss)))
        values, wires = np.nonzero((self.estimates[sources] != following) & (rates > 0))
        pairs = self.estimates[sources[wires]] * self.count + following[values, wires]
        places, shape = values * self.width + sources[wires], (self.count**2, self.count * self.width)
        return sparse.csr_array((rates[values, wires], (pairs, places)), shape)

    def _lanes(self, name: str) -> slice:
        """The next free ones."""
        first, self.width = self.width, self.width + self._modes[name]
        return slice(first, self.width)

    def _estimates(self, name: str) -> Indices:
        return np.arange(self.count).repeat(self._modes[name] // self.count)

    def _is_never_right(self, name: str) -> bool:
        return (name, True) not in situations(self.stages)

    def _after_change(self, name: str, lanes: slice) -> Indices:
        block, lasts = self.blocks[name], self.lasts(name)
        is_right = self.is_right[:, lanes]
        right, wrong = (self.first_lanes(block.stage.after_change(one), block.estimates, self._values) for one in _BOTH)
        goes_on = (lasts is Lasts.ALWAYS) | ((lasts is Lasts.WHILE_WRONG) & ~is_right)
        staying = np.arange(lanes.start, lanes.stop) if block.is_relaxed else self.nowhere
        return np.where(goes_on, staying, np.where(is_right, right, wrong))

    def _wires(self, block: Block) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Their sources, targets and rates, a wire for each mode."""
        stage, lanes = block.stage, [np.arange(port.start, port.stop) for port in block.ports]
        everywhere = np.ones((self.count, block.estimates.size), int)
        rates = self.paces(block) if block.is_relaxed else everywhere
        for phase, following in zip(lanes, lanes[1:] if block.is_relaxed else (), strict=False):
            yield phase, following * everywhere, rates

        ending = lanes[-1] if block.is_relaxed else lanes[1]
        samples = np.arange(ending.size) % self.count if stage.may_go_stale else self._values
        if stage.sends:
            arriving = lanes[2] if block.is_pooled else ending
            yield arriving, self._after_timer(stage, samples * everywhere), rates * (1 - stage.loss)
        if stage.loss or not stage.sends:
            yield ending, self._after_timer(stage, block.estimates * everywhere), rates * (stage.loss or 1.0)
        if isinstance(stage.timer, Schedule):
            yield lanes[2], self._after_timer(self.stages[str(stage.on_timer)], self._values * everywhere), everywhere

    def _after_timer(self, stage: Stage, estimates: Indices) -> Indices:
        right, wrong = (self.first_lanes(stage.after_timer(one), estimates, self._values) for one in _BOTH)
        return np.where(estimates == self._values, right, wrong)


_BOTH = True, False
