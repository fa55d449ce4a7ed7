"""The system itself, event by event: the source moves, a threshold passes, a request comes, a sample arrives.

Most clocks are exponential, so one draw gives the time to the first of them and another says which it is. One *timer*
serves for the others: a threshold, which is one gamma draw whatever k, or a transmission whose time was drawn.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..model.delay import Exponential
from ..model.estimates import Estimates
from ..model.kinds import Pushing, kind_of
from ..model.links import Link
from ..model.policy import Policy
from ..model.source import Source
from ..runtime import work
from ..runtime.arrays import Array, Floats, Indices
from ..runtime.jit import kernel
from ..runtime.tasks import stop_flag

PATH_COLUMNS = 4  # the time, the state, the estimate and AoII
_ENDLESS = 2**62  # events, within the kernel's integers
_FIRST_DRAWS, _MOST_DRAWS = 256, 65_536  # of delays at once; the count doubles, as a call to SciPy is slow


class Tally(NamedTuple):
    """Totals over a stretch of a run."""

    time: float
    area: float  # under AoII
    fresh: float  # time in agreement
    samples: int
    moves: int  # of the source
    returns: int  # moves that end a mismatch
    updates: int  # deliveries that end a mismatch
    events: int


class _Moves(NamedTuple):
    indptr: Indices
    indices: Indices
    cumulative: Floats  # running sums of the rates within each row
    exit_rates: Floats
    shown: Indices  # each state's observed value; empty if the state itself is seen


class _Sensor(NamedTuple):
    values: Floats  # the threshold or request rate: a row for each estimate, with one column or one for each value
    push: bool
    k: float
    mu: float  # 0 if the delays are drawn


@dataclass(frozen=True)
class System:
    """A source, a policy and a link, as the kernel reads them."""

    moves: _Moves
    sensor: _Sensor
    link: Link

    @classmethod
    def of(cls, source: Source, policy: Policy, link: Link) -> Self:
        estimates, rates, kind = Estimates(source), source._rates, kind_of(policy)
        cumulative, exit_rates = np.empty(rates.nnz), np.empty(source.n_states)
        _accumulate(rates.indptr, rates.data, cumulative, exit_rates)
        shown = np.empty(0, np.int32) if source.observed is None else estimates.of_state
        values = np.ascontiguousarray(estimates.values(policy).reshape(estimates.count, -1))
        k = float(getattr(kind, "k", 1))  # which pull never reads
        sensor = _Sensor(values, isinstance(kind, Pushing), k, link.mu if isinstance(link, Exponential) else 0.0)
        return cls(_Moves(rates.indptr, rates.indices, cumulative, exit_rates, shown), sensor, link)


class Run:
    """One realisation, from AoII 0 and an idle link. Each ``advance`` goes on where the last one stopped."""

    def __init__(self, system: System, state: int, estimate: int, seed: np.random.SeedSequence) -> None:
        self._system = system
        self._rng = np.random.Generator(np.random.SFC64(seed))
        self._now = (int(state), int(estimate), False, 0.0, math.inf)  # and sending, age, timer
        self._delays, self._draws = np.empty(0), _FIRST_DRAWS

    def advance(self, time: float = math.inf, events: int = _ENDLESS, path: Floats | None = None) -> Tally:
        """Run for that time or that many events, whichever ends first.

        Row n of ``path`` receives the time, the state, the estimate and AoII after n events.
        """
        moves, sensor, link = self._system.moves, self._system.sensor, self._system.link
        record = np.empty((0, PATH_COLUMNS)) if path is None else path
        totals = (0.0, 0.0, 0.0, 0, 0, 0, 0, 0)
        while True:
            self._now, totals, used, is_short = _advance(
                moves, sensor, self._delays, self._rng, self._now, totals, time, events, record, stop_flag()
            )
            self._delays = self._delays[used:]
            if not is_short or isinstance(link, Exponential):
                tally = Tally(*totals)
                work.count(steps=tally.events)
                return tally
            self._delays, self._draws = link.draw(self._rng, self._draws), min(2 * self._draws, _MOST_DRAWS)


@kernel
def _accumulate(indptr: Indices, rates: Floats, cumulative: Floats, exit_rates: Floats) -> None:
    """The running sums of each row, and its total."""
    for state in range(exit_rates.size):
        total = 0.0
        for entry in range(indptr[state], indptr[state + 1]):
            total += rates[entry]
            cumulative[entry] = total
        exit_rates[state] = total


@kernel
def _advance(
    source: Any,
    sensor: Any,
    delays: Floats,
    rng: np.random.Generator,
    now: tuple[int, int, bool, float, float],
    totals: Any,
    horizon: float,
    most: int,
    path: Floats,
    stop: Array,
) -> tuple[Any, Any, int, bool]:
    """The new ``now`` and ``totals``, the count of the ``delays`` used, and whether it stopped for want of more."""
    (indptr, indices, cumulative, exit_rates, shown), (values, push, k, mu) = source, sensor
    state, estimate, sending, age, timer = now  # the timer is inf if it is not running
    time, area, fresh, samples, moves, returns, updates, events = totals
    value: Any = np.int64(shown[state] if shown.size else state)
    by_pairs, used, is_short = values.shape[1] > 1, 0, False
    while events < most and not stop[0]:
        is_short = mu == 0 and used == delays.size
        if is_short:
            break
        if events < len(path):
            path[events, 0], path[events, 1], path[events, 2], path[events, 3] = time, state, estimate, age

        # The time to the next event: an exponential clock, the timer, or the end of the stretch.
        exit_rate = exit_rates[state]
        if sending:
            rate = exit_rate + mu
        elif push:
            rate = exit_rate
        else:
            rate = exit_rate + values[estimate, 0]
        step = rng.standard_exponential() / rate if rate > 0 else math.inf
        expires = timer <= step
        step = min(step, timer)
        ends = step >= horizon - time
        step = min(step, horizon - time)

        # Let that time pass.
        wrong = step if value != estimate else 0.0
        time += step
        fresh += step - wrong
        area += wrong * (age + wrong / 2)
        age += wrong
        timer -= step
        if ends:
            break
        events += 1

        starts = False  # a transmission
        pick = math.inf if expires else rng.random() * rate
        if pick < exit_rate:
            # The source moves, to the first entry of its row with cumulative > pick.
            entry = indptr[state]
            size = indptr[state + 1] - entry
            while size > 1:
                half = size >> 1
                entry += half * (cumulative[entry + half - 1] <= pick)  # a branch here could not be predicted
                size -= half
            state, before = indices[entry], value
            value = np.int64(shown[state] if shown.size else state)
            moves += 1
            if value == before:  # the sensor sees nothing
                continue
            if value == estimate:
                sending, age, timer = False, 0.0, math.inf
                returns += 1
            elif not push:  # the transmission is abandoned
                sending, timer = False, math.inf
            elif by_pairs:  # AoII runs on, against the new value's threshold
                sending, timer = False, max(values[estimate, value] - age, 0.0)
            elif before == estimate:  # a mismatch begins, and with it a threshold
                timer = values[estimate, 0]
                if k < math.inf and 0 < timer < math.inf:
                    timer *= rng.standard_gamma(k) / k
            else:  # a stale sample gives way to a new one
                starts = sending
        elif sending:  # the sample arrives
            if value != estimate:
                updates += 1
            estimate, sending, age, timer = value, False, 0.0, math.inf
        else:  # the threshold has passed, or a request finds the link idle
            starts = True

        if starts:
            sending, timer = True, math.inf
            samples += 1
            if mu == 0:
                timer = delays[used]
                used += 1
    totals = time, area, fresh, samples, moves, returns, updates, events
    return (state, estimate, sending, age, timer), totals, used, is_short
