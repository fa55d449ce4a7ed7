"""How many phases each state is to have, and the source that has them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...model.log import Log
from ...model.matrices import square_csr
from ...model.observation import Observation
from ...model.source import Source
from ...runtime.arrays import Indices
from ...runtime.checks import whole
from .allowed import state_number
from .mixtures import StayLaw

AUTO = 0  # in place of a count
MOST_PHASES = 30  # of a state


def asked_phases(phases: Any, log: Log) -> Indices:
    """A count for each state, or ``AUTO``."""
    size = len(log.states)
    if isinstance(phases, Mapping):
        counts, numbers = np.ones(size, int), {name: number for number, name in enumerate(log.states)}
        for name, count in phases.items():
            counts[state_number(name, numbers, "phases")] = _count(count)
        return counts
    if np.ndim(phases) == 0:
        return np.full(size, _count(phases))
    if len(phases) != size:
        raise ValueError(f"phases has {len(phases)} entries for {size} states; give one for each, or a dict by name")
    return np.array([_count(count) for count in phases])


def _count(phases: Any) -> int:
    if isinstance(phases, str):
        if phases != "auto":
            raise ValueError(f"phases is {phases!r:.60}; give a whole number from 1 up, or 'auto'")
        return AUTO
    if whole("phases", phases) > MOST_PHASES:
        raise ValueError(f"phases is {phases}; give at most {MOST_PHASES}")
    return int(phases)


def phase_counts(laws: Mapping[int, StayLaw], size: int) -> Indices:
    counts = np.ones(size, int)
    counts[list(laws)] = [law.phases for law in laws.values()]
    return counts


def phased_source(rates: sparse.csr_array, laws: Mapping[int, StayLaw], log: Log) -> Source:
    """The source with these mean rates between states, whose stays have these laws or else are exponential."""
    if not laws:
        return _named(rates, log.states, log)
    counts = phase_counts(laws, len(log.states))
    state, firsts = np.arange(counts.size).repeat(counts), counts.cumsum() - counts
    entering, leaving, advancing = np.ones(state.size), np.ones(state.size), np.zeros(state.size)
    for number, law in laws.items():
        own, ends = slice(firsts[number], firsts[number] + law.phases), firsts[number] + law.orders.cumsum()
        w, speeds = law.branches()
        entering[own], leaving[own], advancing[own] = 0, 0, speeds.repeat(law.orders)
        entering[ends - law.orders], leaving[ends - 1], advancing[ends - 1] = w, speeds, 0
    between = sparse.diags_array(leaving) @ rates[state][:, state] @ sparse.diags_array(entering)
    within = sparse.diags_array((advancing * rates.sum(axis=1)[state])[:-1], offsets=1)
    names = tuple(f"{name}:{n + 1}" for name, count in zip(log.states, counts, strict=True) for n in range(count))
    return _showing(_named(between + within, names, log), state, log.states)


def _showing(source: Source, state: Indices, names: tuple[str, ...]) -> Source:
    """Observed by each phase's ``state``, in the log's order. Sorted as text, 10 would come before 2."""
    numbered = Observation.of((), [state], np.concatenate(source.closed_classes))
    values, ignored = (tuple(names[number] for number in part) for part in (numbered.values, numbered.ignored))
    return source._with(_observation=replace(numbered, values=values, ignored=ignored))


def _named(rates: sparse.csr_array, names: tuple[str, ...], log: Log) -> Source:
    positive = square_csr(rates)
    positive.eliminate_zeros()
    return Source._trusted(positive, names).with_time_unit(log.time_unit)
