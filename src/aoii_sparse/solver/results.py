"""Solutions in the user's numbering, and the cases that need no route."""

from typing import Any, NamedTuple

import numpy as np

from ..engines import observed
from ..engines.blocks.spell import by_lu, rounding, spell
from ..engines.contract.answer import Answer
from ..engines.contract.cycles import Measures
from ..engines.contract.problem import Problem
from ..linalg.multifrontal import real_factor_bytes
from ..model.chain import Chain, chain_of
from ..model.delay import Instant
from ..model.estimates import Estimates
from ..model.kinds import Pushing
from ..model.source import Source
from ..runtime import resources
from ..runtime.arrays import Floats
from ..runtime.errors import AccuracyError, ResourceError
from ..runtime.table import Table

Fields = dict[str, Any]  # of a Solution

_BY_STATE_MARGIN, _BY_STATE_WORST = 100, 0.01  # a cycle is reported if it is right to this many rtol, and to this


class _Summary(NamedTuple):
    aoii: float
    sampling_rate: float
    freshness: float
    error_estimate: float


class _ByState(NamedTuple):
    agreement: Floats
    pi: Floats
    duration: Floats
    area: Floats
    samples: Floats


def from_cycles(source: Source, chain: Chain, answer: Answer, rtol: float) -> Fields:
    """A cycle is reported if its own error is small, even where its weight is too small for that to matter."""
    w, (time, area, samples), errors = answer.agreement, answer.measures, answer.errors
    allowed = min(_BY_STATE_MARGIN * rtol, _BY_STATE_WORST)

    def per_cycle(total: Floats, error: Floats) -> Floats:
        """Cycles start at the rate σ_i while in agreement at i."""
        return np.where(error <= allowed * total, total / chain.exit_rates, np.nan)

    starts = w * chain.exit_rates
    agreement, pi = (np.where(w >= 0, share, np.nan) for share in (w, starts / starts.sum()))
    by_state = _ByState(
        agreement,
        pi,
        per_cycle(1 + time, errors.time),
        per_cycle(area, errors.area),
        per_cycle(samples, errors.samples),
    )
    summary = _Summary(answer.aoii, answer.sampling_rate, w.sum(), answer.error)
    return _fields(source, chain, summary, by_state) | _by_value(source, chain, w, answer.measures)


def is_always_right(problem: Problem[Any]) -> bool:
    """Whether the source ends by showing one state or value alone, or each change is delivered at once."""
    if problem.chain.size == 1 or (problem.labels is not None and not np.ptp(problem.labels)):
        return True
    thresholds = problem.values if problem.pairs is None else problem.pairs
    return isinstance(problem.delay, Instant) and isinstance(problem.kind, Pushing) and not thresholds.any()


def at_rest(source: Source, problem: Problem[Any]) -> Fields:
    """For a problem whose estimate ends at one state or value."""
    if is_always_right(problem):
        return _always_right(source, problem)
    estimates = Estimates(source)
    values = np.zeros(estimates.count)
    values[estimates.of_state[problem.chain.states]] = problem.values
    estimates.lasting(values, problem.kind.never)  # an error if several never sample
    if problem.labels is None:
        return _stuck(source, problem, int(problem.resting[0]))
    return _stuck_at_value(source, problem)


def _always_right(source: Source, problem: Problem[Any]) -> Fields:
    """No spell ever starts. If the source rests in one state, the only cycle never ends."""
    chain = problem.chain
    w, nothing = chain.stationary, np.zeros(chain.size)
    rate = problem.kind.idle_samples(problem.values, problem.delay, nothing) + problem.change_rates
    with np.errstate(divide="ignore", invalid="ignore"):
        duration = 1 / chain.exit_rates
        samples = np.where(rate > 0, rate * duration, 0.0)
    pi = w if chain.size == 1 else w * chain.exit_rates / chain.jump_rate
    summary = _Summary(0.0, (w * rate).sum(), 1.0, chain.stationary_error if np.ptp(rate) else 0.0)
    fields = _fields(source, chain, summary, _ByState(w, pi, duration, nothing, samples))
    return fields | _by_value(source, chain, w, Measures(nothing, nothing, rate))


def _stuck_at_value(source: Source, problem: Problem[Any]) -> Fields:
    """Once the estimate has the value that never samples it stays, and is right whenever the source shows it."""
    chain, members = problem.chain, problem.resting
    found, error = observed.resting_cycles(problem)
    if not error <= problem.rtol:
        raise AccuracyError(
            f"with a value that never samples, the error may be {error:.0e}; raise rtol, or let it sample"
        )
    w, (time, area, samples) = np.zeros(chain.size), np.zeros((3, chain.size))
    w[members], time[members], area[members] = chain.stationary[members], found.time, found.area
    starts, held = w * chain.exit_rates, np.isin(np.arange(chain.size), members)
    cycle = (np.where(held, total / chain.exit_rates, np.nan) for total in (1 + time, area, samples))
    summary = _Summary((w * area).sum(), 0.0, w.sum(), error)
    fields = _fields(source, chain, summary, _ByState(w, starts / starts.sum(), *cycle))
    return fields | _by_value(source, chain, w, Measures(time, area, samples))


def _stuck(source: Source, problem: Problem[Any], state: int) -> Fields:
    """Once the estimate is at ``state`` it stays, and that state's cycle repeats for ever."""
    chain, allowed = problem.chain, resources.current().memory
    if (needed := real_factor_bytes(chain.fill_within(allowed))) > allowed:
        raise ResourceError(
            f"a state that never samples needs one sparse LU, of {resources.format_bytes(needed)}; raise max_memory"
        )
    totals, here = spell(problem, state, by_lu).totals(problem, state), np.arange(chain.size) == state
    length = 1 + totals.time
    cycle = (np.where(here, total / chain.exit_rates[state], np.nan) for total in (length, totals.area, totals.samples))
    summary = _Summary(float(totals.area / length), 0.0, float(1 / length), rounding(0) * chain.rounding_growth)
    fields = _fields(source, chain, summary, _ByState(here / length, here.astype(float), *cycle))
    return fields | _by_value(source, chain, here / length, totals.measures)


def _by_value(source: Source, chain: Chain, w: Floats, measures: Measures) -> Fields:
    """The results split by the value that the monitor holds, if the source is observed."""
    if source._observation is None:
        return {}
    values, labels = source._observation.values, source._observation.labels

    def summed(by_state: Floats) -> Floats:
        return np.asarray(np.bincount(labels[chain.states], by_state, len(values)), float)

    table = Table(
        value=source._observation.column,
        shown=summed(chain.stationary),
        held=summed(w * (1 + measures.time)),
        agreement=summed(w),
        aoii=summed(w * measures.area),
        sampling_rate=summed(w * measures.samples),
    )
    return {"by_value": table, "_observation": source._observation}


def _fields(source: Source, chain: Chain, summary: _Summary, by_state: _ByState) -> Fields:
    """States that were left out are NaN. So are transient ones, but for their shares, which are 0."""
    left_out, transient = chain.size, chain.size + 1
    places = np.full(source.n_states, transient, np.int32)
    if chain.size < chain_of(source).size:
        places[chain_of(source).states] = left_out
    places[chain.states] = np.arange(chain.size, dtype=np.int32)
    fields: Fields = {name: float(value) for name, value in summary._asdict().items()}
    for name, column in by_state._asdict().items():
        fields[name] = np.append(column, [np.nan, 0.0 if name in ("agreement", "pi") else np.nan]).take(places)
    return fields
