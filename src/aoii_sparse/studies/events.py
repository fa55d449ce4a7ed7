"""The system itself, event by event: the source moves, or the timer of the protocol's present stage ends.

An exponential timer shares its draws with the source: one gives the time to the first event, and another says which it
is. Any other timer is set as its stage starts, by at most one draw. In a replay the source has no rates, and a script
gives its moves.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..model.estimates import Estimates
from ..model.kinds import kind_of
from ..model.laws import DelayLaw, measured
from ..model.links import Link
from ..model.policy import Policy
from ..model.protocol import Lasts, Stage, Stages, limited_wait, situations
from ..model.source import Source
from ..model.timers import AgeLimit, Drawn, Erlang, Timer
from ..runtime import work
from ..runtime.arrays import Array, Floats, Indices
from ..runtime.jit import kernel
from ..runtime.tasks import stop_flag
from .peaks import PeakBins, bin_of

PATH_COLUMNS = 4  # the time, the state, the estimate and AoII
SCRIPTED_COLUMNS = 5  # those, and the script's row
_ENDLESS = 2**62  # events, within the kernel's integers
_FIRST_DRAWS, _MOST_DRAWS = 256, 65_536  # from a law at once; the count doubles, as a call to SciPy is slow
_MOST_AT_ONCE = 10**7  # events at one instant, after which time is taken to have stopped
_STAGGER = 0.5, 1.5  # the range of a random warm-up, over its mean
_GOES_ON = -1  # in place of the stage that follows

_SHARED, _GAMMA, _BY_AGE, _DRAWN = range(4)  # the ways to run a timer
_STAGE = np.dtype(
    [
        ("way", int),
        ("k", float),
        ("first", int),  # of its entries in ``times``; of a drawn timer, its column of the draws
        ("strides", int, 2),  # through those entries, by estimate and by value
        ("sends", bool),
        ("loss", float),
        ("retry", float),  # in its place, if a lost sample is sent again in no time: all the tries are then one event
        ("on_timer", int, 2),  # the stage that follows, if the monitor is then wrong, and if right
        ("on_change", int, 2),
    ],
    align=True,
)


class Stretch(NamedTuple):
    """Totals over a part of a run."""

    time: float
    area: float  # under AoII
    fresh: float  # time in agreement
    samples: float  # whole, but a loss near 1 may take more than an integer holds
    moves: int  # of the source
    returns: int  # moves that end a mismatch
    updates: int  # deliveries that change the estimate
    events: int


class Script(NamedTuple):
    """The moves of a replay. Each row is a stay, and the rows of a record follow each other."""

    states: Indices
    lengths: Floats
    is_last: Array  # of its record
    firsts: Indices  # the first row of each record to play, in order
    slack: float  # times that are closer than this count as equal


class Simulator:
    """A source, a policy and a link, as the kernel reads them."""

    def __init__(self, source: Source, policy: Policy, link: Link) -> None:
        estimates, rates = Estimates(source), source._rates
        cumulative, self.exit_rates = np.empty(rates.nnz), np.empty(source.n_states)
        _accumulate(rates.indptr, rates.data, cumulative, self.exit_rates)
        self.shown = np.empty(0, np.int32) if source.observed is None else estimates.of_state  # each state's value
        self.source = rates.indptr, rates.indices, cumulative, self.exit_rates, self.shown

        values, kind = estimates.values(policy), kind_of(policy, link)
        kind.check_stages(values, link)
        stages = kind.stages(values, link)
        numbers = {None: _GOES_ON} | {name: number for number, name in enumerate(stages)}
        self.names, self.stages, self.times = list(stages), np.zeros(len(stages), _STAGE), np.empty(0)
        self.laws: list[DelayLaw] = []
        for row, (name, stage) in zip(self.stages, stages.items(), strict=True):
            row["sends"], row["retry" if _retries_at_once(stages, name) else "loss"] = stage.sends, stage.loss
            row["on_timer"] = [numbers[stage.after_timer(is_right)] for is_right in (False, True)]
            row["on_change"] = [numbers[stage.after_change(is_right)] for is_right in (False, True)]
            self._add_timer(row, stage, estimates.count)
        outlasts = np.array([stage.lasts is Lasts.ALWAYS for stage in stages.values()])
        self.keeps_time = bool((outlasts & (self.stages["way"] != _SHARED)).any())  # whatever the source does
        self.protocol = stages

    def _add_timer(self, row: Any, stage: Stage, count: int) -> None:
        """Which timers share their draws, and which take any, fixes the run that a seed gives."""
        match _timer_of(stage):
            case Drawn(law):
                row["way"], row["first"] = _DRAWN, len(self.laws)
                self.laws.append(law)
                return
            case AgeLimit(limits):
                row["way"], times = _BY_AGE, np.array(limits, float, order="C")
            case Erlang(means, k):
                is_threshold = stage.lasts is Lasts.WHILE_WRONG  # one gamma draw, whatever k
                row["way"], row["k"] = _SHARED if k == 1 and not is_threshold else _GAMMA, k
                times = np.array(means, float).reshape(-1, 1)
        row["first"] = self.times.size
        row["strides"] = np.floor_divide(np.broadcast_to(times, (count, count)).strides, times.itemsize)
        self.times = np.append(self.times, times)


def _retries_at_once(stages: Stages, name: str) -> bool:
    """Whether the stage takes no time, and a loss leads straight back to it, as under push over an instant link."""
    stage = stages[name]
    comes_back = stage.after_timer(is_right=False) == name or limited_wait(stages) is not None  # its limit has passed
    is_instant = isinstance(stage.timer, Erlang) and not np.any(stage.timer.means)
    return is_instant and comes_back and (name, True) not in situations(stages)


def _timer_of(stage: Stage) -> Timer:
    """A link's fixed delay is drawn like any other law."""
    match stage.timer:
        case Erlang(float(mean), k) if stage.sends and (mean == 0 or (k == math.inf and mean > 0)):
            return Drawn(measured(np.array([mean])))
    return stage.timer


class _Now(NamedTuple):
    state: int
    estimate: int
    stage: int
    is_new: bool = True  # the stage has yet to start
    sample: int = 0  # the value that was last sampled
    age: float = 0.0
    timer: float = math.inf  # the time left, unless it shares the source's draws
    timer_rate: float = 0.0  # if it does
    at_once: int = 0  # events since time last passed
    record: int = 0  # its place in a script's ``firsts``
    row: int = 0  # of the script
    left: float = math.inf  # of that stay


class Realisation:
    """One run, from AoII 0 and the first stage. Each ``advance`` goes on where the last one stopped."""

    _script: Script | None = None

    def __init__(self, simulator: Simulator, state: int, estimate: int, seed: np.random.SeedSequence) -> None:
        self._simulator = simulator
        self._rng = np.random.Generator(np.random.SFC64(seed))
        value = simulator.shown[state] if simulator.shown.size else state
        following = _GOES_ON if value == estimate else simulator.stages[0]["on_change"][0]  # as if it had just moved
        self._now = _Now(int(state), int(estimate), stage=0 if following == _GOES_ON else int(following))
        self._batch = _FIRST_DRAWS
        self._draws: Floats
        self._draw()

    def advance(
        self, time: float = math.inf, events: int = _ENDLESS, path: Floats | None = None, peaks: PeakBins | None = None
    ) -> Stretch:
        """Run for that time or that many events, whichever ends first.

        Row n of ``path`` receives the time, the state, the estimate and AoII after n events. ``peaks`` receives the
        peak of each spell that ends.
        """
        simulator = self._simulator
        kept = np.empty((0, PATH_COLUMNS)) if path is None else path, *(peaks or PeakBins.up_to(1.0))
        totals, limits = (0.0, 0.0, 0.0, 0.0, 0, 0, 0, 0), (time, events, stop_flag())
        script = self._script and (*self._script,)
        while True:
            protocol = simulator.stages, simulator.times, self._draws
            system = simulator.source, script, protocol, self._rng
            now, totals, used = _advance(*system, (*self._now,), totals, limits, kept)
            self._now, stretch = _Now(*now), Stretch(*totals)
            if self._now.at_once > _MOST_AT_ONCE:
                name = simulator.names[self._now.stage]
                raise ValueError(f"the protocol keeps coming back to stage {name!r} in no time; let a stage take some")
            if used < len(self._draws):
                self._draws = self._draws[used:]
                work.count(steps=stretch.events)
                return stretch
            self._draw()

    def measure(self, time: float, peaks: PeakBins) -> Stretch:
        """The spell under way at the end counts as far as it has come, and that at the start from there on."""
        peaks.add(self._now.age, -1)
        stretch = self.advance(time, peaks=peaks)
        peaks.add(self._now.age, 1)
        return stretch

    def warm_up(self, time: float) -> Stretch:
        """A protocol that keeps time, as regular polling does, must not be measured from one phase in every run."""
        return self.advance(time * self._rng.uniform(*_STAGGER) if self._simulator.keeps_time else time)

    def _draw(self) -> None:
        """A column for each law. Each start of a drawn timer uses up one row."""
        self._draws = np.empty((self._batch, len(self._simulator.laws)))
        for column, law in enumerate(self._simulator.laws):
            self._draws[:, column] = law.draw(self._rng, self._batch)
        self._batch = min(2 * self._batch, _MOST_DRAWS)


class Playback(Realisation):
    """A run that follows a script, and ends with it. Each record starts afresh, with the monitor right.

    The times in a path are those left of the stay.
    """

    def __init__(self, simulator: Simulator, script: Script, seed: np.random.SeedSequence) -> None:
        row = int(script.firsts[0])
        super().__init__(simulator, script.states[row], script.states[row], seed)
        self._script, self._now = script, self._now._replace(row=row, left=float(script.lengths[row]))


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
    source: Any, script: Any, protocol: Any, rng: np.random.Generator, now: Any, totals: Any, limits: Any, kept: Any
) -> tuple[Any, Any, int]:
    """The new ``now`` and ``totals``, and the rows of the draws that were used. It stops early if none is left.

    Without a script, it is compiled without the lines that read one.
    """
    (indptr, indices, cumulative, exit_rates, shown), (stages, times, draws) = source, protocol
    state, estimate, number, is_new, sample, age, timer, timer_rate, at_once, record, row, left = now
    time, area, fresh, samples, moves, returns, updates, events = totals
    (horizon, most, stop), (path, first_bin, bins) = limits, kept
    value: Any = np.int64(shown[state] if shown.size else state)
    used, is_due = 0, False
    if script is not None:
        states, lengths, is_last, firsts, slack = script
    while events < most and not stop[0]:
        if script is not None and record == firsts.size:
            break
        if events < len(path):
            path[events, 0], path[events, 1], path[events, 2], path[events, 3] = time, state, estimate, age
            if script is not None:
                path[events, 0], path[events, 4] = left, row

        # A new stage takes its sample, and sets its timer.
        stage = stages[number]
        if is_new:
            is_new, timer_rate = False, 0.0
            if stage.sends:
                sample = value
                samples += 1
                if stage.retry > 0:  # the losses before a delivery are geometric
                    samples += np.floor(rng.standard_exponential() / -math.log(stage.retry))
            if stage.way == _DRAWN:
                timer = draws[used, stage.first]
                used += 1
                if used == len(draws):
                    break
            else:
                timer = times[stage.first + estimate * stage.strides[0]]
                if stage.way == _SHARED and 1 / timer < math.inf:
                    timer, timer_rate = math.inf, 1 / timer
                elif stage.way == _GAMMA and stage.k < math.inf and 0 < timer < math.inf:
                    timer *= rng.standard_gamma(stage.k) / stage.k
        if stage.way == _BY_AGE:  # the limit follows the value, and AoII grows only while the monitor is wrong
            limit = times[stage.first + estimate * stage.strides[0] + value * stage.strides[1]]
            timer = max(limit - age, 0.0) if value != estimate or limit == 0 else math.inf

        # The time to the next event: an exponential clock, the timer, or the end of the stretch.
        exit_rate = exit_rates[state]
        rate = exit_rate + timer_rate
        step = rng.standard_exponential() / rate if rate > 0 else math.inf
        expires = timer <= step
        step = min(step, timer)
        if script is not None:  # at a tie, a change comes before a timer that has run, and a record's end after it
            has_run = step > 0 or left < lengths[row]
            is_due = step > left + slack if is_last[row] else has_run and step >= left - slack
            if is_due:
                expires, step = True, max(left, 0.0)
        ends = step >= horizon - time
        step = min(step, horizon - time)

        # Let that time pass.
        at_once = at_once + 1 if time + step == time else 0
        wrong = step if value != estimate else 0.0
        time += step
        fresh += step - wrong
        area += wrong * (age + wrong / 2)
        age += wrong
        timer -= step
        if script is not None:
            left, timer = left - step, max(timer, 0.0)
        if ends or at_once > _MOST_AT_ONCE:
            break
        events += 1

        pick = math.inf if expires else rng.random() * rate
        if script is not None and is_due and is_last[row]:
            # The next record starts, which cuts any spell short.
            record += 1
            row = firsts[record % firsts.size]
            state = estimate = value = states[row]
            left, following = lengths[row], 0
        elif is_due or pick < exit_rate:
            if script is not None:
                row += 1
                state, left = states[row], lengths[row]
            else:  # the source moves, to the first entry of its row with cumulative > pick
                entry = indptr[state]
                size = indptr[state + 1] - entry
                while size > 1:
                    half = size >> 1
                    entry += half * (cumulative[entry + half - 1] <= pick)  # a branch here could not be predicted
                    size -= half
                state = indices[entry]
            before, value = value, np.int64(shown[state] if shown.size else state)
            moves += 1
            if value == before:  # the sensor sees nothing
                continue
            returns += value == estimate
            following = stage.on_change[int(value == estimate)]
        else:
            if stage.sends and not (stage.loss > 0 and rng.random() < stage.loss):  # the sample arrives
                updates += sample != estimate
                estimate = sample
            following = stage.on_timer[int(value == estimate)]

        # A spell may have ended. Adding 0 if none has is quicker than a branch.
        peak = age * (value == estimate)
        place = np.uint64(bin_of(first_bin, peak))
        bins[place, 0] += peak > 0
        bins[place, 1] += peak
        age -= peak
        if following != _GOES_ON:
            number, is_new = following, True
    now = state, estimate, number, is_new, sample, age, timer, timer_rate, at_once, record, row, left
    return now, (time, area, fresh, samples, moves, returns, updates, events), used
