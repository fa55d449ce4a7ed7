"""The Markov chain that the sensor watches."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from ..linalg.graph import closed_classes
from ..runtime.arrays import Array, Floats, Indices
from ..runtime.display import Displayed, Part, Synopsis
from .generator import Diagonal, Fixes, checked_rates, label
from .labelled import checked_names, labelled
from .matrices import square_csr
from .observation import Observation, observed_columns
from .twins import misspelling
from .units import Dimension, checked_unit, rescaled
from .valuations import Valuations, as_tuple
from .writers.sources import write

if TYPE_CHECKING:
    from .chain import Chain

_STATES_SHOWN = 5  # in a warning


class Source(Displayed):
    """A continuous-time Markov chain.

    ``generator`` is dense, any ``scipy.sparse`` matrix, a ``pandas.DataFrame`` or a networkx graph whose edges have a
    ``weight`` or a ``rate``. Entry (i, j) is the rate from i to j, and its unit of time is that of every result. Rows
    sum to zero, or the whole diagonal is zero. A DataFrame may instead list edges, as ``from``, ``to`` and ``rate``.
    It is copied. ``names`` labels the states in results and messages; a DataFrame and a graph bring their own.
    ``time_unit``, such as ``"s"``, ``"h"`` or ``"day"``, names the unit of time, so that ``"30s"`` can be converted.

    >>> Source([[-1, 1], [3, -3]]).stationary
    array([0.75, 0.25])
    """

    _rates: sparse.csr_array  # positive, off the diagonal, canonical, with int32 indices
    _names: Sequence[str] | None  # a tuple, or Valuations
    _columns: Mapping[str, Array] | None = None  # the variables and labels that are no part of the names
    _chain: "Chain | None" = None  # kept here by chain_of
    _observation: Observation | None = None
    _time_unit: str | None = None

    def __init__(self, generator: Any, names: Sequence[str] | None = None, *, time_unit: str | None = None) -> None:
        self._time_unit = checked_unit(time_unit)
        self._rates, self._names = _checked(generator, names, ignore_diagonal=False)

    @classmethod
    def from_rates(cls, rates: Any, names: Sequence[str] | None = None, *, time_unit: str | None = None) -> Self:
        """A source from its rates alone: whatever stands on the diagonal is ignored."""
        return cls._trusted(*_checked(rates, names, ignore_diagonal=True)).with_time_unit(time_unit)

    @classmethod
    def _trusted(
        cls, rates: sparse.csr_array, names: Sequence[str] | None, columns: Mapping[str, Array] | None = None
    ) -> Self:
        source = cls.__new__(cls)
        source._rates, source._names, source._columns = rates, names, columns
        return source

    @property
    def n_states(self) -> int:
        return int(self._rates.shape[0])

    @property
    def names(self) -> tuple[str, ...] | None:
        """The states' names, if they have any."""
        return as_tuple(self._names)

    @property
    def time_unit(self) -> str | None:
        """The short name of the unit of time of the rates, and so of every result. None if it is not known."""
        return self._time_unit

    def with_time_unit(self, time_unit: str | None) -> Self:
        """The same chain, whose rates are known to be per ``time_unit``. It is an error if it knows of another unit.

        >>> Source([[-1, 1], [3, -3]]).with_time_unit("hours").time_unit
        'h'
        """
        unit, known = checked_unit(time_unit), self._time_unit
        if unit is None or unit == known:
            return self
        if known is not None:
            raise ValueError(
                f"the source's unit of time is {known}, not {unit}; leave out time_unit= (--time-unit), "
                f"and write times with their own unit, such as 30{unit}"
            )
        return self._with(_time_unit=unit)

    @property
    def variables(self) -> Mapping[str, Array]:
        """The model's variables and labels by name, each with its value at every state. Empty if it has none.

        A label that shares its name with a variable is in double quotes.

        >>> from aoii_sparse import gallery
        >>> gallery.machines(2).variables["down"].tolist()
        [0, 1, 1, 2]
        """
        columns = dict(self._names.columns) if isinstance(self._names, Valuations) else {}
        for name, column in (self._columns or {}).items():
            columns[f'"{name}"' if name in columns else name] = column
        return {name: _read_only(column) for name, column in columns.items()}

    def observe(self, by: Any) -> Self:
        """The same chain, of which the sensor sees only a value. The monitor is right while it holds that value.

        ``by`` is one of these:

        - a value for each state, as a sequence or by state name;
        - the name of one of the ``variables``, or an expression of them in PRISM's syntax, such as ``"queue > 40"``;
        - several of those, in a list or with commas between them, whose values then form tuples;
        - a function that takes ``variables`` and returns a value for each state.

        A policy then has one threshold or rate for each of the ``observed`` values.

        >>> Source([[-1, 1, 0], [2, -3, 1], [0, 2, -2]]).observe(["up", "up", "down"]).observed
        ('down', 'up')
        >>> from aoii_sparse import gallery
        >>> gallery.tandem(3).observe("first + second > 4").observed
        (False, True)
        """
        names, columns = observed_columns(by, self.variables, self.n_states, self._names_like)
        recurrent = np.concatenate(self.closed_classes)
        return self._with(_observation=Observation.of(names, columns, recurrent))

    def _with(self, **changes: Any) -> Self:
        other = type(self).__new__(type(self))
        vars(other).update(vars(self), **changes)
        return other

    @property
    def observed(self) -> tuple[Any, ...] | None:
        """The values that the monitor can hold, without those of transient states. None before ``observe``.

        They are sorted, or for a fit, in the order of the log's states.
        """
        return None if self._observation is None else self._observation.values

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the chain, with every digit of its rates, for ``load`` to read.

        The ending of ``path`` picks the format: ``.npz``, which also keeps the names, the variables, what is
        observed and the unit of time; PRISM's ``.tra``; or Matrix Market's ``.mtx``.
        """
        write(self, Path(path))

    @cached_property
    def generator(self) -> sparse.csr_array:
        """Q in CSR form, with its diagonal rebuilt from the rates. Changing it does not change the source."""
        return sparse.csr_array(self._rates - sparse.diags_array(self._rates.sum(axis=1)))

    @cached_property
    def closed_classes(self) -> list[Indices]:
        """The sets of states that the chain never leaves, in order of their first state."""
        return closed_classes(self._rates)

    def closed_class(self, number: int) -> Self:
        """The chain on ``closed_classes[number]`` alone. Its states keep their names, or are named by their numbers.

        It warns if the class is a single state or shows a single value, since AoII is then 0.

        >>> Source([[0, 0, 0], [0, -1, 1], [0, 2, -2]]).closed_class(1).names
        ('1', '2')
        """
        count = len(self.closed_classes)
        if isinstance(number, bool) or not isinstance(number, Integral) or not 0 <= number < count:
            raise ValueError(f"there is no closed class {number!r}; give a number from 0 to {count - 1}")
        states = self.closed_classes[number]
        if states.size == self.n_states:
            return self
        columns = {name: column[states] for name, column in (self._columns or {}).items()}
        part = self._trusted(square_csr(self._rates[states][:, states]), self._names_of(states), columns)
        part._time_unit = self._time_unit
        if self._observation is not None:
            part._observation = self._observation.on(states, recurrent=states)
        if states.size == 1:
            fact = f"closed class {number} is the state {label(states[0], self._names)}, which the source never leaves"
            warnings.warn(f"{fact}, so AoII is 0; {self._misspelling()}{self._way_on()}", stacklevel=2)
        elif part.observed is not None and len(part.observed) == 1:
            warnings.warn(f"closed class {number} shows a single observed value, so AoII is 0", stacklevel=2)
        return part

    def _way_on(self) -> str:
        """What to do about a state that is never left."""
        larger = [number for number, states in enumerate(self.closed_classes) if states.size > 1]
        return "give that state a transition" + (f", or pick closed class {larger[0]}" if larger else "")

    def _names_of(self, states: Indices) -> Sequence[str]:
        if isinstance(self._names, Valuations):
            return self._names.part(states)
        return tuple(str(state) if self._names is None else self._names[state] for state in states.tolist())

    def _names_like(self, given: Iterable[str]) -> Sequence[str]:
        """Every state's name or else its number, spelt as the ``given`` names are if there are several spellings."""
        if isinstance(self._names, Valuations):
            return self._names.like(next(iter(given), ""))
        return self._names or tuple(map(str, range(self.n_states)))

    @property
    def transient_states(self) -> Indices:
        """The states outside every closed class."""
        return np.setdiff1d(np.arange(self.n_states), np.concatenate(self.closed_classes), assume_unique=True)

    @property
    def stationary(self) -> Floats:
        """The stationary law. It is 0 at transient states, and an error if there are several closed classes."""
        from .chain import chain_of  # loads numba, which reading and inspecting a source can do without

        chain, law = chain_of(self), np.zeros(self.n_states)
        law[chain.states] = chain.stationary
        return law

    @cached_property
    def _closed_class(self) -> Indices:
        """The only closed class. It is kept, so that a source warns only once of the states outside it."""
        classes = self.closed_classes
        if len(classes) > 1:
            shown = ", ".join(f"{{{self._list(states, 3)}}}" for states in classes[:4]) + ", ..." * (len(classes) > 4)
            raise ValueError(
                f"the source has {len(classes)} closed classes ({shown}), so the result depends on where it starts; "
                f"{self._misspelling()}pick one with source.closed_class(K) (--closed-class K)"
            )
        if classes[0].size < self.n_states:
            warnings.warn(self._left_out(classes[0]), stacklevel=1)
        return classes[0]

    def _left_out(self, kept: Indices) -> str:
        transient = self.transient_states
        count = "1 transient state is" if transient.size == 1 else f"{transient.size:,} transient states are"
        dropped = f"{count} left out ({self._list(transient, _STATES_SHOWN)})"
        if kept.size == 1:
            fact = f"the source ends in state {label(kept[0], self._names)} and stays, so AoII is 0; {dropped}"
            return f"{fact}; {self._misspelling()}unless that is meant, {self._way_on()}"
        fact = f"{dropped}, since the source ends among the other {kept.size:,}"
        way_out = "load it with closed_class=0 (--closed-class 0), or use source.closed_class(0)"
        return f"{fact}; {self._misspelling()}if that is meant, {way_out}"

    def _misspelling(self) -> str:
        """A clause for a message, or nothing."""
        twins = misspelling(self._rates, self._names)
        return f"{twins[0]!r} may be a misspelling of {twins[1]!r}; " if twins else ""

    def _list(self, states: Indices, most: int) -> str:
        return ", ".join(label(state, self._names) for state in states[:most]) + ", ..." * (len(states) > most)

    def __getstate__(self) -> dict[str, Any]:
        kept = ("_rates", "_names", "_columns", "_observation", "_time_unit")
        return {name: getattr(self, name) for name in kept}

    def _parts(self) -> list[Part]:
        observed = "" if self.observed is None else f", {len(self.observed):,} observed values"
        unit = "" if self._time_unit is None else f", rates per {self._time_unit}"
        return [Synopsis("Source", f"{self.n_states:,} states, {self._rates.nnz:,} transitions{observed}{unit}")]


def _checked(given: Any, names: Any, ignore_diagonal: bool) -> tuple[sparse.csr_array, Sequence[str] | None]:
    values, own_names, meaning, printed = labelled(given)
    matrix = square_csr(values)
    names = checked_names(own_names if names is None else names, matrix.shape[0])
    return checked_rates(matrix, names, Diagonal.IGNORED if ignore_diagonal else meaning, printed, Fixes()), names


def _read_only(column: Array) -> Array:
    view = column.view()
    view.flags.writeable = False
    return view


def with_variables(source: Source, columns: Mapping[str, Array]) -> Source:
    return Source._trusted(source._rates, source._names, columns).with_time_unit(source.time_unit)


def observed_as(source: Source, observation: Observation | None) -> Source:
    """With an observation that was saved."""
    if observation is None:
        return source
    shown = np.unique(observation.labels[np.concatenate(source.closed_classes)])
    if not np.array_equal(shown, np.arange(len(observation.values))):
        raise ValueError("its observed values are not those of the states that recur; save the source again")
    return source._with(_observation=observation)


def as_source(source: Any) -> Source:
    return source if isinstance(source, Source) else Source(source)


def unobserved(source: Source) -> Source:
    """The same source, whose state the sensor sees."""
    return source._with(_observation=None)


def converted(source: Source, unit: str | None) -> Source:
    """The same source, with its rates per this unit of time."""
    if source.time_unit == unit:
        return source
    rates = rescaled("the source", source._rates, Dimension.RATE, source.time_unit, unit)
    other = Source.__new__(Source)
    vars(other).update(source.__getstate__(), _rates=rates, _time_unit=unit)
    return other
