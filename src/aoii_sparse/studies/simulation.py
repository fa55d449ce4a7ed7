"""AoII by simulation, with confidence intervals.

The run is split into independent replications. Each draws the source's first state from the stationary law, so that the
source needs no warm-up however slowly it mixes; discards a stretch in which the monitor forgets its start; and measures
over a fixed time. A fixed number of events would give slow regions of the source too much weight. The replications'
means are then independent and unbiased, and Student's t gives the intervals.
"""

import math
import secrets
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..model.amounts import numbers_in
from ..model.estimates import Estimates
from ..model.links import DelayLaw, Link, OverLink, described, link_in, link_of, recorded
from ..model.policy import Policy, policy_in
from ..model.source import as_source
from ..model.units import Dimension, suffix
from ..model.valuations import NamesField
from ..runtime import resources
from ..runtime.arrays import Floats, Indices
from ..runtime.checks import whole
from ..runtime.display import Displayed, Fields, Part, Title
from ..runtime.errors import ResourceError
from ..runtime.progress import report
from ..runtime.table import Table
from ..runtime.tasks import interruptibly, map_tasks
from .confidence import doubt, interval
from .events import PATH_COLUMNS, Realisation, Simulator, Stretch
from .peaks import PeakBins
from .tails import Tail, Tally

_WARM_UP = 0.1  # the share of each replication that is discarded
_PILOT = 0.005  # the share of the events that is spent on finding how long they take
_MOST_EVENTS = 10**15  # beyond this, the clock's rounding error nears the time between events
_BYTES_PER_PATH_EVENT = 64  # a row of doubles, and its copy in the table
_LEAST_REPLICATIONS = 32  # for Student's t to hold
_LENGTH_ROOT = 32  # a replication has this many times the root of all the events, so their number and length both grow
_LONGEST_SPELL = 2  # over the span of a replication, whose warm-up may be drawn out
_LEAST_PILOT = 10  # events, added to each start of the pilot run

Outset = tuple[int, int, np.random.SeedSequence]  # the state, the estimate and the seed of a run


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(OverLink, Displayed):
    """Estimates of the long-run averages, each with its 95% confidence interval as (low, high).

    ``sf`` and ``ppf`` give the law of AoII over time, as ``distribution`` does. They take one number or an array.
    """

    aoii: float
    aoii_interval: tuple[float, float]
    sampling_rate: float
    sampling_rate_interval: tuple[float, float]
    freshness: float
    freshness_interval: tuple[float, float]
    events: int
    """The events simulated, warm-up included."""
    seed: int
    """The seed that repeats this result."""
    path: Table | None
    """The ``time``, ``state``, ``estimate`` and ``aoii`` after each recorded event. States are given by number.
    Of an observed source, it also has the ``value`` shown; that and the estimate are places in ``observed``."""
    policy: Policy
    mu: float | None
    delay: DelayLaw | None = None
    observed: tuple[Any, ...] | None = None
    """The source's observed values, if it has any."""
    names: NamesField = NamesField()  # noqa: RUF009  a descriptor, not a default
    """The source's state names as a tuple, or None if it has none."""
    _link: Link | None = None
    _tail: Tail | None = None

    def sf(self, t: Any) -> Any:
        """The share of the time for which AoII is above ``t``."""
        return self._law.sf(self._law.middle, self._ages(t))

    def sf_interval(self, t: Any) -> tuple[Any, Any]:
        """Its 95% interval at each ``t``. It starts at 0 where fewer than 100 spells lasted so long."""
        return self._law.sf(self._law.low, self._ages(t)), self._law.sf(self._law.high, self._ages(t))

    def ppf(self, q: Any) -> Any:
        """The least t with ``sf(t) <= 1 - q``."""
        return self._law.ppf(self._law.middle, q)

    def ppf_interval(self, q: Any) -> tuple[Any, Any]:
        """Its 95% interval at each ``q``. It ends at ``inf`` where the run is too short to bound the quantile."""
        return self._law.ppf(self._law.low, q), self._law.ppf(self._law.high, q)

    def _ages(self, t: Any) -> Any:
        return numbers_in("the age", t, Dimension.TIME, self.time_unit)

    @property
    def _law(self) -> Tail:
        if self._tail is None:
            raise ValueError(f"this run was saved without the tail of AoII; simulate it again, with seed={self.seed}")
        return self._tail

    @property
    def _heading(self) -> str:
        return f"Simulation of {self.policy}, {described(self.link)}, {self.events:,} events, seed {self.seed}"

    def _parts(self) -> list[Part]:
        lines = {}
        time, rate = (suffix(self.time_unit, dimension) for dimension in Dimension)
        for name, unit in {"aoii": time, "sampling_rate": rate, "freshness": ""}.items():
            low, high = getattr(self, f"{name}_interval")
            mean = f"{getattr(self, name):.6g}{unit}"
            lines[name] = mean.ljust(11 + len(time)), f"95% interval {low:.6g} to {high:.6g}{unit}"
        return [Title(self._heading), Fields(lines)]


def simulate(
    source: Any,
    policy: Policy,
    mu: float | str | None = None,
    events: int = 1_000_000,
    seed: int | None = None,
    *,
    delay: Any = None,
    link: Link | None = None,
    path: int = 0,
    workers: int | None = None,
    executor: Any = None,
) -> Simulation:
    """Simulate about ``events`` events: moves of the source, and ends of timers, such as thresholds and transmissions.

    It takes every source, policy and link, as ``solve`` describes them, and draws each delay from its law.
    A ``seed`` gives the same result on any ``workers`` or ``executor``. ``path`` is the length, in events, of a sample
    path to record as well. A run that is too short to trust gives a ``UserWarning``.

    >>> from aoii_sparse import Push
    >>> result = simulate([[-0.5, 0.5], [0.75, -0.75]], Push(threshold=1.0, k=3), mu=1.0, seed=1)
    >>> round(result.aoii, 2), result.sf([0, 1]).round(2)
    (0.31, array([0.37, 0.12]))
    """
    source = as_source(source)
    policy, link = policy_in(policy, source.time_unit), link_in(link_of(mu, delay, link), source.time_unit)
    events, path = whole("events", events), whole("path", path, least=0)
    seed = secrets.randbits(32) if seed is None else whole("seed", seed, least=0)
    if events > _MOST_EVENTS:
        raise ResourceError(f"events is {events:.3g}, which would take years; give at most {_MOST_EVENTS:.0e}")
    with resources.using(workers, executor=executor):
        check_path(path)
        estimates = Estimates(source)
        lasting = estimates.lasting(estimates.values(policy), policy.never)
        simulator, law = Simulator(source, policy, link), source.stationary
        starts = partial(_starts, law, np.where(np.isin(estimates.of_state, lasting), estimates.of_state, lasting[0]))
        move_rate = float((law * simulator.exit_rates).sum())
        count = max(_LEAST_REPLICATIONS, math.isqrt(events) // _LENGTH_ROOT)
        pilot_seed, main_seed, path_seed = np.random.SeedSequence(seed).spawn(3)

        report("pilot run")
        span = interruptibly(partial(_span, simulator, starts(count, pilot_seed), events, move_rate))
        warm_up, measured, tail = _replications(simulator, starts(count, main_seed), span)
        sample_path = None
        if path:
            (start,) = starts(1, path_seed)
            report("sample path")
            sample_path = interruptibly(partial(_record, simulator, start, span, path))

    if estimates.recurrent.size > 1 and (reason := doubt(warm_up, measured, lasting.size == 1, move_rate)):
        warnings.warn(f"the simulation is too short to trust: {reason}; give more events", stacklevel=2)
    aoii = np.divide(measured.area, measured.time)
    rate = np.divide(measured.samples, measured.time)
    freshness = np.divide(measured.fresh, measured.time)
    return Simulation(
        aoii=float(aoii.mean()),
        aoii_interval=interval(aoii),
        sampling_rate=float(rate.mean()),
        sampling_rate_interval=interval(rate),
        freshness=float(freshness.mean()),
        freshness_interval=interval(freshness),
        events=int(np.sum([warm_up.events, measured.events])),
        seed=seed,
        path=sample_path,
        policy=policy,
        **recorded(link),
        observed=source.observed,
        names=source._names,
        _tail=tail,
    )


def check_path(events: int) -> None:
    if events * _BYTES_PER_PATH_EVENT > resources.current().memory:
        raise ResourceError(f"a path of {events:.3g} events would not fit in memory; record a shorter one")


def _starts(law: Floats, first_estimates: Indices, count: int, seed: np.random.SeedSequence) -> list[Outset]:
    """States drawn from the stationary law. The estimate agrees with each, if the monitor holds it in the long run."""
    states = np.random.default_rng(seed).choice(law.size, count, p=law / law.sum()).tolist()
    seeds = seed.spawn(count)
    return [(state, int(first_estimates[state]), own) for state, own in zip(states, seeds, strict=True)]


def _span(simulator: Simulator, starts: list[Outset], events: int, move_rate: float) -> float:
    """The time of each replication, for all of them to take about so many events. A pilot run tells their rate."""
    count, pilots = len(starts), []
    for start in starts:
        run = Realisation(simulator, *start)
        pilots.append(run.advance(events=math.ceil(_PILOT * events / count) + _LEAST_PILOT))
        run.advance(time=math.ulp(0))  # raises if time has stopped, when the rate would mean nothing
    timer_rate = sum(pilot.events - pilot.moves for pilot in pilots) / sum(pilot.time for pilot in pilots)
    event_rate = move_rate + timer_rate
    if event_rate == 0:  # nothing ever happens, so any time will do
        return events / count
    return events / count / event_rate


def _replications(simulator: Simulator, starts: list[Outset], span: float) -> tuple[Stretch, Stretch, Tail]:
    """The warm-up and the measured stretch, whose fields have one entry per replication, and the tail of AoII."""
    warm_ups, measured, tally = [], [], Tally(_LONGEST_SPELL * span)
    for warm_up, stretch, peaks in map_tasks(_replicate, simulator, [(start, span) for start in starts], "simulating"):
        warm_ups.append(warm_up)
        measured.append(stretch)
        tally.add(peaks, stretch.time)
    return Stretch(*np.array(warm_ups).T), Stretch(*np.array(measured).T), tally.tail()


def _replicate(simulator: Simulator, task: tuple[Outset, float]) -> tuple[Stretch, Stretch, PeakBins]:
    start, span = task
    run, peaks = Realisation(simulator, *start), PeakBins.up_to(_LONGEST_SPELL * span)
    return run.warm_up(_WARM_UP * span), run.measure((1 - _WARM_UP) * span, peaks), peaks


def _record(simulator: Simulator, start: Outset, span: float, events: int) -> Table:
    """A sample path of so many events, after a warm-up."""
    run, rows = Realisation(simulator, *start), np.empty((events + 1, PATH_COLUMNS))
    run.warm_up(_WARM_UP * span)
    happened = run.advance(events=events + 1, path=rows).events  # none, if nothing can ever happen
    time, state, estimate, aoii = rows[: happened + 1].T
    states, shown = state.astype(int), simulator.shown
    values = {"value": shown[states]} if shown.size else {}
    return Table(time=time, state=states, **values, estimate=estimate.astype(int), aoii=aoii)
