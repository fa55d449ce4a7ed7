"""The spells of some estimates as matrices, whose rows are where a flow comes from.

A *lane* is an estimate with a state at which it is wrong. A *busy* lane is one during a transmission. An *origin* is a
point from which the future does not depend on the age: agreement at a state, or, if the link does not abandon, a
transmission from a lane within which the source comes back to the estimate. Origins are numbered in that order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...linalg.dense import DenseFactor
from ...model.chain import Chain
from ...model.pairs import PairedPush
from ...model.partition import Partition
from ...model.ticks import TimerTicks
from ...runtime import work
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.tasks import check_stop


class Aged(NamedTuple):
    """Flows or times, and the same weighted by the age."""

    plain: Floats
    by_age: Floats


class Busy(NamedTuple):
    tick: sparse.csr_array  # U, within the spell
    starts: Indices  # the busy lane in which each lane starts
    on_timer: sparse.csr_array  # the chances of the lanes on which the spell goes on
    on_change: sparse.csr_array  # and the rates


class Whole(NamedTuple):
    """A transmission from each lane and the age 0, for as long as its spell goes on."""

    onward: Aged  # to each lane
    ending: Floats  # to each origin
    time: Aged
    arrival: Floats  # the chance of a delivery


class Origins(NamedTuple):
    """Per unit of time in agreement, or per transmission."""

    numbers: Indices
    estimates: Indices
    fresh: Floats  # to each lane, at the age 0
    later: Aged  # to each lane, by the end of a transmission within which the spell started
    direct: Floats  # to each origin
    agreement: Floats  # the time at each state
    time: Aged  # in spells

    @property
    def leaving(self) -> Floats:
        return np.asarray(self.fresh.sum(axis=1) + self.later.plain.sum(axis=1) + self.direct.sum(axis=1))


class Returns(NamedTuple):
    """The spells that start within a transmission. A *return* is a sample with a state that shows the estimate."""

    powers: Floats  # [n, pair]: Uⁿ of the whole source, from a lane's state to a state of its estimate
    lanes: Indices  # of each pair
    places: Indices  # the return of each
    leaving: sparse.csr_array  # the rates from the returns to the busy lanes


@dataclass(frozen=True)
class LaneGroup:
    """Lanes that no spell leaves for another lane."""

    estimates: Indices
    limits: Floats
    tick_rate: float
    moves: sparse.csr_array  # between the lanes, while waiting
    returning: sparse.csr_array  # and to the origins
    busy: Busy
    whole: Whole
    origins: Origins
    returns: Returns | None = None

    @cached_property
    def tick(self) -> sparse.csr_array:
        return _tick(self.moves, self.moves.sum(axis=1) + self.returning.sum(axis=1), self.tick_rate)

    @cached_property
    def sends(self) -> Array:
        """Whether each lane does, beyond the last limit."""
        return np.isfinite(self.limits)

    @cached_property
    def beyond(self) -> DenseFactor:
        """Takes the flows into the lanes to the starts on those that send, and to the time on the others."""
        onward = np.where(self.sends[:, None], self.whole.onward.plain, self.moves.toarray())
        return DenseFactor(onward, np.where(self.sends, self.whole.ending.sum(axis=1), self.returning.sum(axis=1)))


def abandoning(partition: Partition, push: PairedPush, ticks: TimerTicks) -> Iterator[LaneGroup]:
    """One for each estimate, since every delivery ends the spell. A busy lane is a lane."""
    chain, inner, labels, size = partition.chain, partition.inner, partition.labels, partition.chain.size
    tick = _tick(inner.rates, chain.exit_rates, ticks.rate)
    finished, time = _during(tick, np.eye(size), np.ones(size, bool), ticks)
    again = [push.loss * at_end + before @ partition.changing for at_end, before in zip(finished, time, strict=True)]
    delivered = (1 - push.loss) * finished.plain
    for estimate in range(partition.count):
        is_right = labels == estimate
        right, wrong = np.flatnonzero(is_right), np.flatnonzero(~is_right)
        nothing, each = np.zeros((right.size, wrong.size)), np.arange(wrong.size)
        lost = sparse.csr_array(push.loss * sparse.eye_array(wrong.size))
        yield LaneGroup(
            estimates=np.full(wrong.size, estimate),
            limits=push.limits[estimate, labels[wrong]],
            tick_rate=ticks.rate,
            moves=chain.rates[wrong][:, wrong],
            returning=sparse.csr_array(chain.rates[wrong].multiply(is_right)),
            busy=Busy(tick[wrong][:, wrong], each, lost, partition.changing[wrong][:, wrong]),
            whole=Whole(
                onward=Aged(*(one[np.ix_(wrong, wrong)] for one in again)),
                ending=delivered[wrong] + again[0][wrong] * is_right,
                time=Aged(*(one[wrong].sum(axis=1) for one in time)),
                arrival=delivered[wrong].sum(axis=1),
            ),
            origins=Origins(
                numbers=right,
                estimates=labels[right],
                fresh=chain.rates[right][:, wrong].toarray(),
                later=Aged(nothing, nothing),
                direct=inner.rates[right].toarray(),
                agreement=np.equal.outer(right, np.arange(size)).astype(float),
                time=Aged(*np.zeros((2, right.size))),
            ),
        )


class _Lanes:
    """Those of all the estimates, where the link does not abandon."""

    def __init__(self, partition: Partition, loss: float) -> None:
        self.labels, self.size, self._loss = partition.labels, partition.chain.size, loss
        is_wrong = np.arange(partition.count)[:, None] != self.labels
        self.estimates, self.states = np.nonzero(is_wrong)
        self.samples, self.count = self.labels[self.states], self.states.size
        self.is_right = ~is_wrong[self.estimates]  # [lane, state]

        # Of each [estimate, state], its origin or lane; these follow the states, as the origins of the lanes do.
        self.places = np.tile(np.arange(self.size), (partition.count, 1))
        self.places[is_wrong] = self.size + np.arange(self.count)

    def landing(self, ends: Floats, estimates: Indices, samples: Indices) -> sparse.csr_array:
        """From the states at which transmissions end, a row for each, to the places that they lead to."""
        rows, states = np.nonzero(ends)
        return self._landing(ends[rows, states], rows, states, estimates[rows], samples[rows], len(ends))

    def on_timer(self, estimates: Indices, samples: Indices, states: Indices) -> sparse.csr_array:
        rows = np.arange(states.size)
        return self._landing(np.ones(rows.size), rows, states, estimates, samples, rows.size)[:, self.size :]

    def _landing(
        self, chances: Floats, rows: Indices, states: Indices, estimates: Indices, samples: Indices, height: int
    ) -> sparse.csr_array:
        shape = height, self.size + self.count
        lost, held = (sparse.csr_array((chances, (rows, self.places[a, states])), shape) for a in (estimates, samples))
        return self._loss * lost + (1 - self._loss) * held


def never_abandoning(partition: Partition, push: PairedPush, ticks: TimerTicks) -> LaneGroup:
    """One for all the estimates, since a stale delivery passes a spell from one to another."""
    chain, labels, size, lanes = partition.chain, partition.labels, partition.chain.size, _Lanes(partition, push.loss)
    tick = _tick(chain.rates, chain.exit_rates, ticks.rate)

    def landed(ends: Floats) -> Floats:
        return np.asarray(lanes.landing(ends, lanes.estimates, lanes.samples).toarray())

    # Each is indexed [end or time, plain or by age, lane, state].
    followed = [_around_return(tick, labels == estimate, ticks) for estimate in range(partition.count)]
    (ends, time), (ends_after, time_after) = np.split(np.concatenate(followed, axis=2), 2, axis=3)
    onward, by_age = landed(ends[0]), landed(ends[1])
    at_once, later = landed(ends_after[0] * lanes.is_right), landed(ends_after[0] * ~lanes.is_right)

    # A wait follows the source, and a spell starts as it leaves the estimate.
    everywhere = sparse.csr_array(sparse.kron(sparse.eye_array(partition.count), chain.rates))
    order = np.argsort(lanes.places.ravel())
    moves = everywhere[order][:, order]
    waiting, agreeing = moves[size:], moves[:size]

    def then_none(matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array(sparse.hstack((matrix, sparse.csr_array((matrix.shape[0], lanes.count)))))

    def after_none(by_lane: Floats) -> Floats:
        return np.concatenate((np.zeros((size, *by_lane.shape[1:])), by_lane))

    busy, returns = _busy_and_returns(chain, lanes, tick, len(ticks.mass))
    direct = sparse.csr_array(np.vstack((agreeing[:, :size].toarray(), (at_once + later)[:, :size])))
    return LaneGroup(
        estimates=lanes.estimates,
        limits=push.limits[lanes.estimates, lanes.samples],
        tick_rate=ticks.rate,
        moves=waiting[:, size:],
        returning=then_none(waiting[:, :size]),
        busy=busy,
        whole=Whole(
            onward=Aged(onward[:, size:], by_age[:, size:]),
            ending=np.hstack((onward[:, :size], np.diag(ends_after[0].sum(axis=1)))),
            time=Aged(*time.sum(axis=2)),
            arrival=np.full(lanes.count, 1 - push.loss),
        ),
        origins=Origins(
            numbers=np.arange(size + lanes.count),
            estimates=np.append(labels, lanes.estimates),
            fresh=np.vstack((agreeing[:, size:].toarray(), at_once[:, size:])),
            later=Aged(after_none(later[:, size:]), after_none(landed(ends_after[1])[:, size:])),
            direct=then_none(direct).toarray(),
            agreement=np.vstack((np.eye(size), time_after[0] * lanes.is_right)),
            time=Aged(*(after_none(one) for one in (time_after * ~lanes.is_right).sum(axis=2))),
        ),
        returns=returns,
    )


def _busy_and_returns(chain: Chain, lanes: _Lanes, tick: sparse.csr_array, steps: int) -> tuple[Busy, Returns]:
    """A busy lane is a lane with a sample, which is not its estimate."""
    labels, size, count = lanes.labels, lanes.size, len(lanes.places)
    values = np.arange(count)
    is_busy = (values[:, None] != values)[:, :, None] & (values[:, None, None] != labels)
    estimates, samples, states = np.nonzero(is_busy)
    kept, numbers = np.flatnonzero(is_busy), np.cumsum(is_busy).reshape(is_busy.shape) - 1

    def on_all(matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(sparse.eye_array(count**2), matrix, format="csr"))[:, kept]

    busy = Busy(
        tick=on_all(tick)[kept],
        starts=numbers[lanes.estimates, lanes.samples, lanes.states],
        on_timer=lanes.on_timer(estimates, samples, states),
        on_change=sparse.csr_array((kept.size, lanes.count)),
    )
    started, back = np.nonzero(lanes.is_right)
    power, powers = np.eye(size), np.empty((steps, started.size))
    for row in powers:
        row[:], power = power[lanes.states[started], back], tick @ power
    returned = np.ravel_multi_index((labels, values[:, None], np.arange(size)), is_busy.shape).ravel()
    return busy, Returns(powers, started, lanes.samples[started] * size + back, on_all(chain.rates)[returned])


def _around_return(tick: sparse.csr_array, is_right: Array, ticks: TimerTicks) -> Floats:
    """``_during`` from the wrong states, on two copies of the chain: before the first return, and from then on."""
    before = sparse.block_array([[tick.multiply(~is_right), tick.multiply(is_right)], [None, tick]], format="csr")
    starts = np.eye(is_right.size, 2 * is_right.size)[~is_right]
    return np.array(_during(before, starts, np.tile(~is_right, 2), ticks))


def _during(tick: sparse.csr_array, starts: Floats, is_wrong: Array, ticks: TimerTicks) -> tuple[Aged, Aged]:
    """The states at the end of a transmission, and the time at each until then.

    The n + 1 gaps between n ticks are alike, so the age follows from the number of those in which it has grown.
    """
    mass, tail = (np.append(one[:, 0], 0.0) for one in (ticks.mass, ticks.tail / ticks.rate))
    present, gaps, totals = starts.T.copy(), starts.T.copy(), np.zeros((4, *starts.T.shape))
    incoming = tick.T.tocsr()
    for n in range(mass.size - 1):
        check_stop()
        totals[0] += mass[n] * present
        totals[1] += mass[n + 1] / ticks.rate * gaps
        totals[2] += tail[n] * present
        totals[3] += tail[n + 1] / ticks.rate * gaps
        present = incoming @ present
        gaps = (incoming @ gaps + present) * is_wrong[:, None]
    work.count(sweeps=2 * mass.size)
    return Aged(totals[0].T, totals[1].T), Aged(totals[2].T, totals[3].T)


def _tick(rates: sparse.csr_array, exit_rates: Floats, tick_rate: float) -> sparse.csr_array:
    return sparse.csr_array(rates / tick_rate + sparse.diags_array(1 - exit_rates / tick_rate))
