"""Passes by uniformization, for a timer of any law. With U = I + T/Λ and M the number of ticks in Γ:

E exp(ΓT) = Σ P(M = n) Uⁿ        E ∫₀^Γ exp(tT) dt = Σ P(M > n) Uⁿ/Λ
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ...linalg import powers
from ...linalg.graph import Graph
from ...linalg.lanes import aligned, load_half, prefetch, store
from ...model.chain import Chain
from ...model.protocol import Lasts, Stage
from ...model.ticks import TimerTicks, erlang_ticks
from ...model.timers import Schedule
from ...runtime import resources, speeds, work
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.jit import kernel
from ...runtime.tasks import check_stop, on_threads, stop_flag
from ..contract.cycles import EPSILON
from .automaton import BLOCK, mode_count, padded
from .passes import Domain, Pass
from .powered import Powered

_PANEL = 4 * BLOCK  # modes
_AGED_STATES = 2  # for each state, in the block matrix of an aged pass
_TICK_PASSES = 3  # over the states, in a tick
_TABLED_PASSES = 2  # the most that tables may cost, in time and in memory
_WORTH_CUTTING = 0.8  # a rough pass with more of the ticks does not pay for its tables
_OTHER_ROUNDINGS = 4  # beside one for each tick
_CACHED = 2_000_000  # entries of a panel; the rows of a larger one are fetched ahead
_LARGE = 500_000  # states times modes; beyond it half of the modes are worth a thread
_THREADS = 2  # for the panels of such a pass; each needs its own memory
_AHEAD = np.uint64(64)  # moves
_NO_SUMS, _TERMS, _POWERS = np.arange(3)
_ONE, _TWO, _NOTHING = np.uint64(1), np.uint64(2), np.zeros(BLOCK)


class _Stepping(NamedTuple):
    """U, and the law of the ticks, as the kernels read them."""

    labels: Indices
    exit_rates: Floats
    hazards: Floats  # [value, mode]: a further rate of leaving
    kept: Floats  # [value, mode]: 1 or 0
    tick: float  # 1/Λ
    mass: Floats  # [n, law]
    tail: Floats
    laws: Indices  # of each mode


def alike_modes(stage: Stage, lasts: Lasts, count: int) -> int:
    """How many modes in a row have the same domain and the same timer: all, or those of one estimate."""
    is_common = lasts is not Lasts.WHILE_WRONG and stage.timer.is_common
    return mode_count(stage, count) // (1 if is_common else count)


def ticking_seconds(chain: Chain, ticks: float) -> float:
    """Of a pass, for each mode."""
    return ticks * (speeds.STEP + (chain.rates.nnz + _TICK_PASSES * chain.size) * speeds.BLOCK_ENTRY) / BLOCK


def tabling_seconds(chain: Chain, alike: int) -> float:
    """The same by matrices, or inf if they would not pay."""
    if not chain.rates.nnz and alike > BLOCK:
        return 2 * chain.size * speeds.PASS_ENTRY
    return 4 * chain.size**2 * speeds.DENSE_FLOP if chain.size <= _TABLED_PASSES * alike else math.inf


class Ticking(Pass):
    """It takes the modes a panel at a time, so that the ticks of a small chain run within the cache."""

    def __init__(self, domain: Domain, ticks: TimerTicks, hazards: Floats | float = 0.0) -> None:
        self._domain, self._chain, self._ticks, self._hazards = domain, domain.chain, ticks, hazards
        modes = domain.kept.shape[1]
        self._is_small = powers.are_few(modes, _AGED_STATES * self._chain.size, len(ticks.mass))
        self._steppings: dict[tuple[int, int], _Stepping] = {}
        self.rounding, self.cut = EPSILON * (ticks.mean + _OTHER_ROUNDINGS) + ticks.error, ticks.cut

    def _stepping(self, modes: slice) -> _Stepping:
        """For the panel of these."""
        domain, ticks, key = self._domain, self._ticks, (modes.start, modes.stop)
        if key not in self._steppings:
            hazards = np.broadcast_to(self._hazards, domain.kept.shape)
            tables = _panel(hazards[:, modes]), _panel(domain.kept[:, modes])
            laws = ticks.laws.take(np.arange(modes.start, padded(modes.stop)), mode="wrap")
            law = 1 / ticks.rate, ticks.mass, ticks.tail, laws
            self._steppings[key] = _Stepping._make((domain.labels, self._chain.exit_rates, *tables, *law))
        return self._steppings[key]

    @cached_property
    def _powered(self) -> Powered:
        return Powered(self._domain, self._ticks, self._hazards)

    def forward(self, entering: Floats) -> list[Floats]:
        if self._is_small:
            return self._powered.forward(entering)

        def ports(modes: slice, power: Floats, spare: Floats, time: Floats, expired: Floats) -> tuple[Floats, Floats]:
            _forward(Graph.of(self._chain.incoming), self._stepping(modes), power, spare, time, expired, stop_flag())
            return time, expired

        return self._by_panels(ports, [entering], 3, 2)

    def backward(self, rewards: list[Floats]) -> Floats:
        if self._is_small:
            return self._powered.backward(rewards)

        def worth(modes: slice, *panels: Floats) -> tuple[Floats]:
            return (_backward(Graph.of(self._chain.rates), self._stepping(modes), *panels, stop_flag()),)

        return self._by_panels(worth, rewards, 2, 1)[0]

    def aged(self, spell: Self, rewards: list[Floats]) -> Floats:
        return self.aged_before(spell, rewards, np.zeros(rewards[0].shape))[1]

    def aged_before(self, spell: Self, rewards: list[Floats], later: Floats) -> list[Floats]:
        """What is to come of the spell, and its integral, given the integral that is gathered ``later``."""
        if self._is_small:
            return self._powered.aged_before(spell._powered, rewards, later)

        def both(modes: slice, *panels: Floats) -> Any:
            steppings = self._stepping(modes), spell._stepping(modes)
            return _aged(Graph.of(self._chain.rates), *steppings, panels[:3], panels[3:], stop_flag())

        return self._by_panels(both, [*rewards, later], 4, 2)

    def roughly(self, cut: float) -> Pass:
        """The timer ends at the tick after which that share is left, both of its chance and of its mean."""
        mass, tail = self._ticks.mass, self._ticks.tail
        remaining = np.cumsum(tail[::-1], axis=0)[::-1]
        matters = (tail > cut * tail[0]) | (remaining > cut * remaining[0])
        if (last := int(matters.any(axis=1).sum())) > _WORTH_CUTTING * len(mass):
            return self
        mass, tail = mass[: last + 1].copy(), tail[: last + 1].copy()
        mass[last] += tail[last]
        tail[last] = 0
        return Ticking(self._domain, self._ticks._replace(mass=mass, tail=tail), self._hazards)

    def _by_panels(self, job: Callable[..., Any], given: list[Floats], zeros: int, count: int) -> list[Floats]:
        """The ``count`` results of the job. It takes a panel's modes, their part of each given array, and zeros."""
        results = [np.empty(given[0].shape) for _ in range(count)]
        threads = min(resources.current().workers, _THREADS) if given[0].size > _LARGE else 1

        def take(_: None, modes: slice) -> None:
            width = modes.stop - modes.start
            with self._domain.lender.lent(len(given) + zeros, self._chain.size, padded(width)) as panels:
                for panel in panels:
                    panel.fill(0)
                for panel, one in zip(panels, given, strict=False):
                    panel[:, :width] = one[:, modes]
                for result, part in zip(results, job(modes, *panels), strict=True):
                    result[:, modes] = part[:, :width]
            check_stop()

        list(on_threads(take, None, _modes_by_panel(given[0].shape[1], threads), threads))
        work.count(sweeps=len(self._ticks.mass))
        return results


class Tabled(Ticking):
    """Where each run of so many ``alike`` modes has one domain and one timer, its pass is two matrices.

    They are found by one pass of ticks, and pay if a run has about as many modes as there are states.
    """

    def __init__(self, domain: Domain, ticks: TimerTicks, alike: int) -> None:
        super().__init__(domain, ticks)
        size, self._alike = domain.chain.size, alike
        firsts = range(0, domain.kept.shape[1], alike)
        laws = np.resize(ticks.laws, domain.kept.shape[1])

        def matrices(first: int) -> list[Floats]:
            """Indexed [state, state of entry]. Where no move is outlasted they are diagonal, and kept as a column."""
            starts = np.eye(size) if domain.chain.rates.nnz else np.ones((size, 1))
            kept = np.broadcast_to(domain.kept[:, [first]], (len(domain.kept), starts.shape[1]))
            return Ticking(domain._replace(kept=kept), ticks._replace(laws=laws[[first]])).forward(starts)

        self._runs = [(slice(first, first + alike), matrices(first)) for first in firsts]
        self.rounding += EPSILON * math.sqrt(size)

    def forward(self, entering: Floats) -> list[Floats]:
        ports = [np.empty(entering.shape) for _ in range(2)]
        for modes, matrices in self._runs:
            for port, matrix in zip(ports, matrices, strict=True):
                self._product(matrix, entering[:, modes], port[:, modes])
        return ports

    def backward(self, rewards: list[Floats]) -> Floats:
        worth, at_end = (np.empty(reward.shape) for reward in rewards)
        for modes, matrices in self._runs:
            for reward, matrix, part in zip(rewards, matrices, (worth, at_end), strict=True):
                self._product(matrix.T, reward[:, modes], part[:, modes])
        worth += at_end
        return worth

    def roughly(self, cut: float) -> Pass:
        return self

    def _product(self, matrix: Floats, columns: Floats, out: Floats) -> None:
        check_stop()
        work.count(flops=2 * matrix.size * self._alike)
        if self._chain.rates.nnz:
            np.matmul(matrix, columns, out=out)
        else:
            np.multiply(matrix.reshape(-1, 1), columns, out=out)


class Scheduled(Pass):
    """Thresholds by pairs: one *stretch* of ticks between each two of a row, within which the same values send.

    Its third port has the deliveries. Over an instant link, a value that sends ends the spell at once.
    """

    def __init__(self, domain: Domain, schedule: Schedule, cut: float) -> None:
        self._domain, self._schedule, self._is_instant = domain, schedule, schedule.rate == np.inf
        ends = schedule.ends
        self._begins = np.hstack((np.zeros((len(ends), 1)), ends))[:, :-1].T
        self._ticks = []
        for begins, lengths in zip(self._begins, ends.T - self._begins, strict=True):
            is_sending = not self._is_instant and self._sending(begins).any()
            tick_rate = domain.chain.exit_rates.max() + (schedule.rate if is_sending else 0.0)
            self._ticks.append(erlang_ticks(tick_rate, lengths, np.inf, cut))
        self.rounding = EPSILON * sum(ticks.mean + _OTHER_ROUNDINGS for ticks in self._ticks)
        self.cut = cut * len(self._ticks)

    def forward(self, entering: Floats) -> list[Floats]:
        time, delivered = np.zeros((2, *entering.shape))
        for stretch, sends in self._stretches(range(len(self._ticks))):
            spent, passed = stretch.forward(entering)
            flow = entering + self._domain.chain.incoming @ spent if self._is_instant else self._schedule.rate * spent
            time += spent
            delivered += sends * flow
            entering = passed
        return [time, entering, delivered]

    def backward(self, rewards: list[Floats]) -> Floats:
        running, worth, on_delivery = rewards
        for stretch, sends in self._stretches(range(len(self._ticks) - 1, -1, -1)):
            delivering, at_once = self._worth(sends * on_delivery)
            worth = stretch.backward([running + delivering, worth]) + at_once
        return worth

    def aged(self, spell: Self, rewards: list[Floats]) -> Floats:
        """A delivery ends the spell, so that it is worth nothing."""
        running, to_come, _ = rewards
        integral = np.zeros(running.shape)
        for stretch, _ in self._stretches(range(len(self._ticks) - 1, -1, -1)):
            to_come, integral = stretch.aged_before(stretch, [running, to_come], integral)
        return integral

    def _sending(self, begins: Floats) -> Array:
        """Indexed [value, mode]."""
        return np.asarray((begins >= self._schedule.limits.T) & self._domain.kept)

    def _stretches(self, numbers: range) -> Iterator[tuple[Ticking, Array]]:
        """Each with whether the states send, indexed [state, mode]."""
        domain = self._domain
        for number in numbers:
            sends, ticks = self._sending(self._begins[number]), self._ticks[number]
            if self._is_instant:
                yield Ticking(domain._replace(kept=domain.kept & ~sends), ticks), sends[domain.labels]
            else:
                yield Ticking(domain, ticks, self._schedule.rate * sends), sends[domain.labels]

    def _worth(self, on_delivery: Floats) -> tuple[Floats, Floats | float]:
        """Of the deliveries: for each unit of time in a stretch, and at its start."""
        if self._is_instant:
            return self._domain.chain.rates @ on_delivery, on_delivery
        return self._schedule.rate * on_delivery, 0.0


def _modes_by_panel(modes: int, threads: int) -> list[slice]:
    """As few panels as keep the threads busy, since each goes through all the moves."""
    width = min(padded(math.ceil(modes / threads)), _PANEL)
    return [slice(first, min(first + width, modes)) for first in range(0, modes, width)]


def _panel(columns: Array) -> Floats:
    """In whole blocks."""
    panel = aligned((len(columns), padded(columns.shape[1])))
    panel[:, : columns.shape[1]], panel[:, columns.shape[1] :] = columns, 0
    return panel


@kernel
def _weights(stepping: Any, n: int, mass: Array, time: Array) -> None:
    """P(M = n) and P(M > n)/Λ, for each mode."""
    for mode, law in enumerate(stepping.laws):
        mass[mode], time[mode] = stepping.mass[n, law], stepping.tail[n, law] * stepping.tick


@kernel(fastmath={"contract"})
def _tick(graph: Any, stepping: Any, x: Array, out: Array, sums: int, shares: Array, one: Array, other: Array) -> None:
    """out = U x, on the states that are kept. Most time is spent here, so the ``sums`` are taken on the way.

    _TERMS adds ``one`` and the ``other`` to U x. _POWERS adds x and then U x to each of those. Each of these additions
    has its row of ``shares``. A panel's blocks go through the moves together.
    """
    (starts, targets, rates), (labels, exit_rates, hazards, kept, tick) = graph, stepping[:5]
    blocks, last_move = np.uint64(x.shape[1] // BLOCK), np.uint64(max(targets.size, 1) - 1)
    moved, nothing, is_far = np.zeros(_PANEL), load_half(_NOTHING, 0), x.size > _CACHED
    for j in range(np.uint64(len(x))):
        first = second = third = fourth = nothing
        for move in range(np.uint64(starts[j]), np.uint64(starts[j + _ONE])):
            rate, row = rates[move], targets[move] * blocks
            if is_far:
                coming = targets[min(move + _AHEAD, last_move)] * blocks
                prefetch(x, coming >> _ONE)
                prefetch(x, (coming + blocks - _ONE) >> _ONE)
            first = first + rate * load_half(x, row)
            if blocks > _ONE:
                second = second + rate * load_half(x, row + _ONE)
            if blocks > _TWO:
                third = third + rate * load_half(x, row + _TWO)
                fourth = fourth + rate * load_half(x, row + blocks - _ONE)
        store(moved, 0, first)
        store(moved, 1, second)
        store(moved, 2, third)
        store(moved, 3, fourth)

        for block in range(blocks):
            at, tabled = j * blocks + block, np.uint64(labels[j]) * blocks + block
            before, leaving = load_half(x, at), exit_rates[j] + load_half(hazards, tabled)
            after = (1 - tick * leaving) * before + tick * load_half(moved, block)
            to_one, to_other = load_half(shares, block), load_half(shares, blocks + block)
            if sums == _TERMS:
                after = after + to_one * load_half(one, at) + to_other * load_half(other, at)
            after = after * load_half(kept, tabled)
            store(out, at, after)
            if sums == _POWERS:
                later = _TWO * blocks + block
                store(one, at, load_half(one, at) + to_one * before + load_half(shares, later) * after)
                store(other, at, load_half(other, at) + to_other * before + load_half(shares, later + blocks) * after)


@kernel
def _forward(
    incoming: Any, stepping: Any, power: Array, spare: Array, time: Array, expired: Array, stop: Array
) -> None:
    """The sums take two powers at every other tick, which halves their traffic."""
    shares, steps = np.empty((4, power.shape[1])), len(stepping.mass)
    for j, label in enumerate(stepping.labels):
        for mode in range(power.shape[1]):
            power[j, mode] *= stepping.kept[label, mode]
    for n in range(steps):
        if stop[0] or (n % 2 and n + 1 == steps):
            return
        shares[:] = 0
        for term in range(min(2, steps - n)):
            _weights(stepping, n + term, shares[2 * term + 1], shares[2 * term])
        _tick(incoming, stepping, power, spare, _NO_SUMS if n % 2 else _POWERS, shares, time, expired)
        power, spare = spare, power


@kernel
def _backward(graph: Any, stepping: Any, running: Array, at_end: Array, worth: Array, spare: Array, stop: Array) -> Any:
    """By Horner's rule, from the last tick."""
    shares = np.empty((2, worth.shape[1]))
    for n in range(len(stepping.mass) - 1, -1, -1):
        if stop[0]:
            break
        _weights(stepping, n, shares[1], shares[0])
        _tick(graph, stepping, worth, spare, _TERMS, shares, running, at_end)
        worth, spare = spare, worth
    return worth


@kernel
def _aged(graph: Any, stepping: Any, spell: Any, given: Any, sums: Any, stop: Array) -> Any:
    """The same for the block matrix [[T, I], [0, T of the spell]]."""
    (running, at_end, later), (to_come, integral, spare, other) = given, sums
    shares = np.empty((2, spare.shape[1]))
    for n in range(len(stepping.mass) - 1, -1, -1):
        if stop[0]:
            break
        _weights(stepping, n, shares[1], shares[0])
        _tick(graph, spell, to_come, spare, _TERMS, shares, running, at_end)
        shares[0] = stepping.tick
        _tick(graph, stepping, integral, other, _TERMS, shares, to_come, later)
        to_come, integral, spare, other = spare, other, to_come, integral
    return to_come, integral
