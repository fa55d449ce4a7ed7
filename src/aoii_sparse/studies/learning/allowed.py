"""The transitions that a user allows."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ...model.log import Log
from ...model.source import Source

_FORMS = "give pairs of names (from, to), a dict from each name to those that may follow it, or a square matrix"
_NAMES_SHOWN = 8


def allowed_moves(allowed: Any, log: Log) -> sparse.csr_array:
    """1 for each allowed transition between two of the log's states."""
    size, numbers = len(log.states), {name: number for number, name in enumerate(log.states)}
    if isinstance(allowed, Source):
        allowed = allowed.generator if allowed.names is None else _pairs_of(allowed.generator, allowed.names)
    if hasattr(allowed, "columns") and set(map(str, allowed.index)) == set(map(str, allowed.columns)) <= set(numbers):
        allowed = _pairs_of(allowed.loc[:, allowed.index].to_numpy(float), list(allowed.index))
    if _is_matrix(allowed, size):
        origin, target = sparse.coo_array(allowed).nonzero()
    else:
        pairs = [[state_number(name, numbers, "allowed") for name in pair] for pair in _pairs(allowed, size)]
        origin, target = np.array(pairs, int).reshape(-1, 2).T
    is_move = origin != target
    moves = sparse.csr_array((np.ones(is_move.sum()), (origin[is_move], target[is_move])), shape=(size, size))
    return moves.sign()


def state_number(name: Any, numbers: Mapping[str, int], argument: str) -> int:
    if str(name) not in numbers:
        known = ", ".join(map(repr, list(numbers)[:_NAMES_SHOWN])) + ", ..." * (len(numbers) > _NAMES_SHOWN)
        raise ValueError(f"{argument} names the state {str(name)!r:.60}, which the log lacks; its states are {known}")
    return numbers[str(name)]


def _pairs_of(matrix: Any, names: Any) -> list[tuple[Any, Any]]:
    return [(names[i], names[j]) for i, j in zip(*matrix.nonzero(), strict=True)]


def _is_matrix(allowed: Any, size: int) -> bool:
    """With two states, two pairs of numbers look like a matrix. Tuples are then pairs, and lists are rows."""
    if sparse.issparse(allowed):
        if allowed.shape != (size, size):
            raise ValueError(f"allowed has the shape {allowed.shape}, but the log has {size} states; {_FORMS}")
        return True
    if not isinstance(allowed, np.ndarray | list | tuple) or len(allowed) != size:
        return False
    if size == 2 and all(isinstance(row, tuple) for row in allowed):
        return False
    return all(np.shape(row) == (size,) and np.asarray(row).dtype.kind in "biuf" for row in allowed)


def _pairs(allowed: Any, size: int) -> list[tuple[Any, ...]]:
    if isinstance(allowed, Mapping):
        return [(name, one) for name, after in allowed.items() for one in (after if _is_several(after) else [after])]
    if hasattr(allowed, "to_numpy"):
        allowed = allowed.to_numpy()
    if _is_several(allowed):
        pairs = [tuple(pair) if _is_several(pair) else () for pair in allowed]
        if all(len(pair) == 2 for pair in pairs):
            return pairs
    raise ValueError(f"allowed is {allowed!r:.60}; {_FORMS} for the log's {size} states")


def _is_several(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)
