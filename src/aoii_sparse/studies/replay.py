"""A policy and a link, run on a log itself.

Each result is a total over the time observed. Its interval comes from *batches* of the log that are about independent:
groups of whole subjects, or stretches of time if the subjects are few. A random policy or link is run several times,
and each batch takes its mean over those repeats.
"""

import copy
import math
import secrets
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..model.links import Link, described, link_in, link_of, recorded
from ..model.log import Log
from ..model.policy import Policy, policy_in
from ..model.protocol import Stage, Stages, situations
from ..model.source import Source
from ..model.timers import Drawn, Erlang, Timer
from ..runtime import resources
from ..runtime.arrays import Array, Floats, Indices
from ..runtime.checks import whole
from ..runtime.errors import ResourceError
from ..runtime.table import Table
from ..runtime.tasks import interruptibly, map_tasks
from .confidence import ratio_interval, share_interval
from .events import SCRIPTED_COLUMNS, Playback, Script, Simulator, Stretch
from .peaks import PeakBins
from .simulation import Simulation, check_path
from .tails import Tail, Tally

_LEAST_SUBJECTS = 10  # of equal weight, for their scatter to give a useful interval
_MOST_GROUPS = 256  # of subjects; more would not narrow Student's interval
_STRETCHES = 32  # of time: enough for Student's t, yet each long
_MOST_REPEATS = 100  # whose noise is at most a tenth of the standard error
_REPEATED_EVENTS = 10**7  # a long log is repeated less often, to stay within so many events
_MOST_EVENTS = 3e10  # some ten minutes on one core
_EVENTS_PER_STAY = 3  # its move, and perhaps a threshold and a delivery
_CLOCK_ULPS = 2  # the rounding of a difference of two times in the log
_DRIFT = 1e-13  # of a record's length: the rounding that a chain of timers gathers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Replay(Simulation):
    """The averages over a log, with all that a ``Simulation`` has. The 95% intervals are for further data like it.

    The ``path`` has the log's own times, and the ``subject`` as a place in ``log.subjects``.
    """

    repeats: int
    """The passes over the log that were averaged. It is 1 if the policy and the link are deterministic."""
    intervals_by: str
    """What the intervals take to be independent: ``"subjects"``, or stretches of ``"time"``."""
    _is_random: bool

    @property
    def _heading(self) -> str:
        chance = f", repeats={self.repeats}, seed {self.seed}" * self._is_random
        return f"Replay of {self.policy}, {described(self.link)}{chance}, intervals by {self.intervals_by}"


class _Portion(NamedTuple):
    """Some records, which are played one after another and cut into batches of equal time."""

    firsts: Indices
    duration: float
    batches: int


class _Setup(NamedTuple):
    """What all the portions share."""

    simulator: Simulator
    script: Script
    repeats: int
    longest: float  # more than any spell


def replay(
    log: Log,
    policy: Policy,
    mu: float | str | None = None,
    *,
    delay: Any = None,
    link: Link | None = None,
    seed: int | None = None,
    repeats: int | None = None,
    path: int = 0,
    workers: int | None = None,
    executor: Any = None,
) -> Replay:
    """Run a policy and a link on the changes in a timed log, with no model of the source.

    It takes every policy and link that ``simulate`` does, with values in the order of ``log.states`` or by name. The
    monitor is right as each record starts. If the policy or the link is random, the results are means of ``repeats``
    passes: by default 100, and fewer on a long log. A ``seed`` gives the same result on any ``workers`` or
    ``executor``. ``path`` is the number of events to record as well, from the start of the log.
    """
    _check_log(log)
    policy, link = policy_in(policy, log.time_unit), link_in(link_of(mu, delay, link), log.time_unit)
    path = whole("path", path, least=0)
    simulator, script = Simulator(_motionless(log), _for_states(policy), link), _script(log)
    is_random = _is_random(simulator.protocol)
    seed = secrets.randbits(32) * is_random if seed is None else whole("seed", seed, least=0)
    repeats = _repeats(simulator.protocol, script, len(log.states), repeats)
    setup = _Setup(simulator, script, repeats, longest=2 * float(_durations(log).max()))
    main_seed, path_seed = np.random.SeedSequence(seed).spawn(2)
    portions = _portions(log)
    with resources.using(workers, executor=executor):
        check_path(path)
        totals, tail = _batches(setup, portions, main_seed)
        sample_path = interruptibly(partial(_path, log, setup, path_seed, path)) if path else None

    time, area, fresh, samples = map(np.asarray, (totals.time, totals.area, totals.fresh, totals.samples))
    return Replay(
        aoii=float(area.sum() / time.sum()),
        aoii_interval=ratio_interval(area, time),
        sampling_rate=float(samples.sum() / time.sum()),
        sampling_rate_interval=ratio_interval(samples, time),
        freshness=float(fresh.sum() / time.sum()),
        freshness_interval=share_interval(fresh, time),
        events=int(np.sum(totals.events)),
        seed=seed,
        path=sample_path,
        policy=policy,
        **recorded(link),
        names=log.states,
        _tail=tail,
        repeats=repeats,
        intervals_by="subjects" if len(portions) > 1 else "time",
        _is_random=is_random,
    )


def _check_log(log: Any) -> None:
    if not isinstance(log, Log):
        raise ValueError(f"the log is {log!r:.60}; give what load_log returns, or use simulate for a source")
    if log.polled:
        raise ValueError(
            "a polled log does not tell when the state changed, so it cannot be replayed; solve its fit instead, or "
            "load it without polled=True (--polled) to assume that each change came at the reading that shows it"
        )
    if not log.duration > 0:
        raise ValueError("the log covers no time; give until= (--until), the end of observation")


def _motionless(log: Log) -> Source:
    """The log's states, with no rates."""
    source = Source._trusted(sparse.csr_array((len(log.states), len(log.states))), log.states)
    return source.with_time_unit(log.time_unit)


def _for_states(policy: Policy) -> Policy:
    """A policy's file may say that it is for observed values. Those of a fit with phases are the log's states."""
    if getattr(policy, "_observed", None) is None:
        return policy
    freed = copy.copy(policy)
    object.__setattr__(freed, "_observed", None)
    return freed


def _durations(log: Log) -> Floats:
    """Of each record."""
    return log._ends - log._times[log._firsts[:-1]]


def _script(log: Log) -> Script:
    lasts = log._firsts[1:] - 1
    lengths, is_last = np.diff(log._times, append=0.0), np.zeros(log._times.size, bool)
    lengths[lasts], is_last[lasts] = log._ends - log._times[lasts], True
    clock = max(abs(log._times.min()), abs(log._ends.max()))
    slack = _CLOCK_ULPS * math.ulp(clock) + _DRIFT * float(_durations(log).max())
    return Script(log._codes.astype(np.int64, copy=False), lengths, is_last, log._firsts[:-1].astype(np.int64), slack)


def _repeats(stages: Stages, script: Script, states: int, given: int | None) -> int:
    """It refuses a replay that would take too long."""
    repeats = None if given is None else whole("repeats", given)
    events = _expected_events(stages, np.bincount(script.states, script.lengths, states), script.states.size)
    if events > _MOST_EVENTS:
        raise ResourceError(
            f"the replay would take about {events:.1e} events, and the limit is {_MOST_EVENTS:.0e}; "
            "sample less often, replay a part of the log, or solve its fit"
        )
    if not _is_random(stages):
        return 1
    if repeats is None:
        return int(np.clip(_REPEATED_EVENTS // events, 1, _MOST_REPEATS))
    if repeats > (most := int(_MOST_EVENTS // events)):
        raise ResourceError(f"{repeats:,} repeats would take too long; give at most {most:,}")
    return repeats


def _is_random(stages: Stages) -> bool:
    return any(stage.loss or _takes_draws(stage.timer) for stage in stages.values())


def _takes_draws(timer: Timer) -> bool:
    return isinstance(timer, Drawn) or (isinstance(timer, Erlang) and timer.k < math.inf and timer.typical > 0)


def _expected_events(stages: Stages, times: Array, stays: int) -> float:
    """In one pass, roughly, from the time in each state. Beside those of each stay, timers may run in a loop."""
    looping = 0.0
    for name, is_right in situations(stages):
        loop = _loop(stages, name, is_right)
        period = sum(_mean_time(stage) for stage in loop)
        if not loop or not np.all(period):  # the simulator takes tries of no time as one event, or refuses them
            continue
        with np.errstate(over="ignore"):
            turns = float(np.sum(times / period))
        losses = [stage.loss for stage in loop if stage.sends]
        if losses and not is_right:  # a delivery leads out of it
            turns = min(turns, stays / (1 - min(losses)))
        looping = max(looping, turns * len(loop))
    return _EVENTS_PER_STAY * stays + looping


def _loop(stages: Stages, first: str, is_right: bool) -> list[Stage]:
    """The stages through which timers alone lead back to this one, if they do."""
    loop = [stages[first]]
    while (name := loop[-1].after_timer(is_right)) != first:
        if name is None or len(loop) == len(stages):
            return []
        loop.append(stages[name])
    return loop


def _mean_time(stage: Stage) -> Any:
    """For each estimate, or for all. A limit on AoII takes no time once it has passed."""
    timer = stage.timer
    return timer.means if isinstance(timer, Erlang) else timer.typical if isinstance(timer, Drawn) else 0.0


def _portions(log: Log) -> list[_Portion]:
    """Subjects are dealt into groups in a shuffled order, since those with like names may well be alike."""
    durations, firsts = _durations(log), log._firsts[:-1].astype(np.int64)
    shares = np.bincount(log._owners, durations) / durations.sum()
    if round(1 / (shares @ shares)) < _LEAST_SUBJECTS:
        return [_Portion(firsts, log.duration, _STRETCHES)]
    seen, group_of = np.flatnonzero(shares), np.zeros(shares.size, int)
    group_of[seen] = np.random.default_rng(0).permutation(seen.size) % _MOST_GROUPS
    groups = group_of[log._owners]
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    return [_Portion(firsts[records], float(durations[records].sum()), 1) for records in members]


def _batches(setup: _Setup, portions: list[_Portion], seed: np.random.SeedSequence) -> tuple[Stretch, Tail]:
    """The totals, whose fields have one entry per batch, and the tail of AoII."""
    mean_time = sum(portion.duration for portion in portions) / sum(portion.batches for portion in portions)
    tasks, totals, tally = list(zip(portions, seed.spawn(len(portions)), strict=True)), [], Tally(setup.longest)
    for portion, (sums, histograms) in zip(portions, map_tasks(_play, setup, tasks, "replaying"), strict=True):
        totals.append(sums)
        time = portion.duration / portion.batches
        for first, bins in histograms:
            tally.add(PeakBins(first, bins / setup.repeats), time, weight=time / mean_time)
    return Stretch(*np.concatenate(totals).T), tally.tail()


def _play(setup: _Setup, task: tuple[_Portion, np.random.SeedSequence]) -> tuple[Floats, list[PeakBins]]:
    """Each batch's totals and peaks, summed over the repeats."""
    portion, seed = task
    sums = np.zeros((portion.batches, len(Stretch._fields)))
    histograms = [PeakBins.up_to(setup.longest) for _ in sums]
    run = Playback(setup.simulator, setup.script._replace(firsts=np.tile(portion.firsts, setup.repeats)), seed)
    cuts = portion.batches * setup.repeats - 1 if portion.batches > 1 else 0
    for cut in range(cuts):
        batch = cut % portion.batches
        sums[batch] += run.measure(portion.duration / portion.batches, histograms[batch])
    sums[-1] += run.measure(math.inf, histograms[-1])
    return sums, histograms


def _path(log: Log, setup: _Setup, seed: np.random.SeedSequence, events: int) -> Table:
    """The start of each record is an event."""
    rows = np.empty((events + 1, SCRIPTED_COLUMNS))
    happened = Playback(setup.simulator, setup.script, seed).advance(events=events + 1, path=rows).events
    left, state, estimate, aoii, row = rows[:happened].T
    stays = row.astype(int)
    time = log._times[stays] + (setup.script.lengths[stays] - left)
    subject = log._owners[np.searchsorted(log._firsts, stays, "right") - 1]
    return Table(subject=subject, time=time, state=state.astype(int), estimate=estimate.astype(int), aoii=aoii)
