"""What the sensor sees of the source: a value Y = f(X) in place of the state X."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from ..runtime.arrays import Array, Indices
from .language.evaluation import evaluated, names_a_variable, variable


@dataclass(frozen=True, eq=False)
class Observation:
    by: tuple[str, ...]  # the variables or expressions, if the values are theirs
    values: tuple[Any, ...]  # ascending, or in a log's order; those of the closed classes
    labels: Indices  # each state's place among the values, or -1 if only transient states have its value
    ignored: tuple[Any, ...]  # the values that only transient states have

    @classmethod
    def of(cls, by: tuple[str, ...], columns: Sequence[Array], recurrent: Indices) -> Self:
        """With several columns, a value is a tuple."""
        labels = _ranks(columns[0])
        for column in columns[1:]:
            ranks = _ranks(column)
            labels = _ranks(labels * (ranks.max() + 1) + ranks)
        examples = np.empty(labels.max() + 1, np.intp)
        examples[labels] = np.arange(labels.size)
        parts = [column[examples].tolist() for column in columns]
        values = list(zip(*parts, strict=True)) if len(columns) > 1 else parts[0]
        return cls(by, tuple(values), labels, ()).on(np.arange(labels.size), recurrent)

    def on(self, states: Indices, recurrent: Indices) -> Self:
        """Of these states alone, among which the ``recurrent`` ones are in closed classes."""
        seen = np.zeros(len(self.values), bool)
        seen[self.labels[recurrent]] = True
        places = np.where(seen, seen.cumsum() - 1, -1).astype(np.int32)
        values = tuple(value for value, kept in zip(self.values, seen, strict=True) if kept)
        ignored = tuple(value for value, kept in zip(self.values, seen, strict=True) if not kept)
        return type(self)(self.by, values, places[self.labels[states]], self.ignored + ignored)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(value_name, self.values))

    @property
    def column(self) -> Array:
        """The values for a table, in which a tuple stands by its name."""
        return np.array(self.names if isinstance(self.values[0], tuple) else self.values)

    def by_name(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """``given`` under the values' own names, however it spells them, and without the values that are ignored."""
        exact = {value_name(value) for value in (*self.values, *self.ignored)}
        spelt = {_spelling(value_name(value)): value_name(value) for value in (*self.ignored, *self.values)}
        named = {key if key in exact else spelt.get(_spelling(key), key): item for key, item in given.items()}
        if len(named) < len(given):
            raise ValueError("an observed value is named twice, in two spellings; keep one")
        ignored = set(map(value_name, self.ignored))
        return {name: item for name, item in named.items() if name not in ignored}


def value_name(value: Any) -> str:
    """As a model would write it: ``3``, ``true`` or ``(3,true)``."""
    if isinstance(value, tuple):
        return f"({','.join(map(value_name, value))})"
    return str(value).lower() if isinstance(value, bool) else str(value)


def observed_columns(
    by: Any, variables: Mapping[str, Array], size: int, names_like: Callable[[Iterable[str]], Sequence[str]]
) -> tuple[tuple[str, ...], list[Array]]:
    """The variables or expressions in ``by``, if any, and a column of values for each of its parts."""
    if isinstance(by, str):
        return _written([by], variables, size)
    if callable(by):
        return (), _columns(_called(by, variables), size)
    if isinstance(by, Mapping) or hasattr(by, "to_dict"):  # the latter: a pandas Series
        return (), _columns(in_order("the observed values", by, names_like), size)
    if _are_variables(by, variables, size):
        return _written(by, variables, size)
    _warn_of_expressions(by, variables)
    return (), _columns(by, size)


def _written(texts: Sequence[str], variables: Mapping[str, Array], size: int) -> tuple[tuple[str, ...], list[Array]]:
    parts = [part for text in texts for part in evaluated(text, variables)]
    for spelling, column in parts:
        if spelling not in variables and (column == column[0]).all():
            warnings.warn(f"{spelling!r:.80} is {value_name(column[0].item())} at every state", stacklevel=1)
    return tuple(spelling for spelling, _ in parts), [_column(column, size) for _, column in parts]


def in_order(what: str, by_name: Any, names_like: Callable[[Iterable[str]], Sequence[str]]) -> list[Any]:
    """The items of a mapping by state name, in the order of the states."""
    given = {str(name): item for name, item in by_name.items()}
    names = names_like(given)
    if odd := given.keys() ^ set(names):
        raise ValueError(f"{what} and the source differ in the state {min(odd)!r}; give a label for every state")
    return [given[name] for name in names]


def _are_variables(by: Any, variables: Mapping[str, Array], size: int) -> bool:
    """A list of texts names variables, unless it has one for each state and they are not all variables."""
    if not (isinstance(by, list | tuple) and by and all(isinstance(name, str) for name in by)):
        return False
    if len(by) == size:
        return len(set(by)) == size and all(name in variables for name in by)
    return len(by) <= max(len(variables), 1) or any(names_a_variable(text, variables) for text in by)


def _warn_of_expressions(by: Any, variables: Mapping[str, Array]) -> None:
    """A small source may have as many states as a list has expressions. The states' own names begin with a bracket."""
    if not (isinstance(by, list | tuple) and by):
        return
    texts = (isinstance(text, str) and names_a_variable(text, variables) and text[0] != "(" for text in by)
    if all(texts) and len(set(by)) == len(by):
        warnings.warn(
            f"the {len(by)} texts are taken for the values of the {len(by)} states; "
            "if they are expressions, join them with commas into one text",
            stacklevel=1,
        )


class _Columns(dict[str, Array]):
    """What a function of the variables is given. A name that is missing lists the known ones."""

    def __missing__(self, name: str) -> Array:
        return variable(name, self)


def _called(function: Callable[..., Any], variables: Mapping[str, Array]) -> Any:
    """Whole numbers are widened, so that sums and products of the columns cannot overflow."""
    wide = {
        name: column.astype(np.int64) if column.dtype.kind in "iu" else column for name, column in variables.items()
    }
    result = function(_Columns(wide))
    return np.rec.fromarrays(result) if isinstance(result, tuple) else result


def _columns(values: Any, size: int) -> list[Array]:
    """One column, or several if each state has a tuple."""
    if isinstance(values, np.recarray):
        parts = [values[name] for name in values.dtype.names or ()]
    elif isinstance(values, list | tuple) and values and all(isinstance(one, tuple) for one in values):
        if len(set(map(len, values))) > 1:
            raise ValueError("the observed values are tuples of different lengths; give them all the same")
        parts = list(zip(*values, strict=True))
    else:
        parts = list(values.T) if isinstance(values, np.ndarray) and values.ndim == 2 else [values]
    return [_column(part, size) for part in parts or [values]]


def _column(values: Any, size: int) -> Array:
    try:
        column = np.asarray(values)
    except ValueError:  # ragged
        column = np.empty(())
    if column.shape != (size,):
        count = f"{column.size:,} values are" if column.ndim == 1 else f"{values!r:.60} is"
        raise ValueError(f"{count} given to observe for {size:,} states; give one for each, or a variable's name")
    if column.dtype == object:
        if missing := [state for state, value in enumerate(column) if value is None or value != value]:
            raise ValueError(f"state {missing[0]} has no observed value; give one for every state")
        all_numbers = all(isinstance(value, Real) for value in column)
        column = np.array(column.tolist()) if all_numbers else column.astype(str)
    if column.dtype.kind == "f" and np.isnan(column).any():
        raise ValueError(f"the observed value of state {np.isnan(column).argmax()} is NaN; give one for every state")
    return column


def _ranks(column: Array) -> Indices:
    return np.unique(column, return_inverse=True)[1]


def _spelling(name: str) -> tuple[float | str, ...]:
    """What ``1``, ``1.0`` and ``True`` have in common, or ``(1, 'up')`` and ``(1,up)``."""
    return tuple(_number(part.strip(" '\"")) for part in name.strip("() ").split(","))


def _number(text: str) -> float | str:
    try:
        return float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return text
