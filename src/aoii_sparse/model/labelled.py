"""State names, and the inputs that bring their own: DataFrames and graphs."""

import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence, Set
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .edge_lists import LOG, is_log, repeated, second_list
from .generator import Diagonal
from .titles import direction, end_columns, is_time_stamp, words
from .valuations import Valuations

# Words in the titles of an edge list
_RATE_TITLES = {"rate", "rates", "intensity", "q"}
_FACTORS = {"factor", "scale", "multiplier", "multiplicity", "probability", "prob"}
_NOT_RATES = _FACTORS | {"p", "count", "counts", "n", "time", "times", "duration", "mean", "mttf", "mttr", "mtbf"}


class Labelled(NamedTuple):
    values: Any
    names: Sequence[str] | None = None
    diagonal: Diagonal = Diagonal.BALANCES
    printed: bool = False


def labelled(given: Any) -> Labelled:
    # Whoever holds such an object has imported its library, so neither is imported here.
    if isinstance(given, getattr(sys.modules.get("pandas"), "DataFrame", ())):
        return _from_frame(given)
    if isinstance(given, getattr(sys.modules.get("networkx"), "Graph", ())):
        return _from_graph(given)
    return Labelled(given)


def checked_names(names: Any, states: int) -> Sequence[str] | None:
    if names is None or isinstance(names, Valuations):  # their reader has checked the latter
        return names
    if isinstance(names, str | bytes | Set) or not isinstance(names, Iterable):
        raise ValueError(f"names is {names!r:.60}; give a list with one name for each state, in order")
    names = tuple(map(str, names))
    if len(names) != states:
        raise ValueError(f"there are {len(names)} names for {states} states; give one for each")
    _check_distinct(names)
    return names


def unless_numbering(names: Sequence[str]) -> Sequence[str] | None:
    """``names``, or None if they only count from 0."""
    return None if is_numbering(names, 0) else names


def is_numbering(names: Sequence[str], first: int) -> bool:
    return all(name == str(number) for number, name in enumerate(names, first))


def aligned(rows: Sequence[str], columns: Sequence[str]) -> tuple[Sequence[str] | None, list[int]]:
    """The names of a square table's states, and the column that belongs to each row."""
    _check_distinct(rows)
    _check_distinct(columns)
    in_order = list(range(len(rows)))
    for key in (str, _spelling):
        place = {key(name): at for at, name in enumerate(columns)}
        if len(place) == len(columns) and place.keys() == set(map(key, rows)):
            return unless_numbering(rows), [place[key(name)] for name in rows]
    if is_numbering(rows, 0) or is_numbering(rows, 1):
        return unless_numbering(columns), in_order
    if is_numbering(columns, 0) or set(columns).isdisjoint(rows):  # such as names against their abbreviations
        return rows, in_order
    stray = min(set(rows) - set(columns))
    raise ValueError(f"row {stray!r:.60} has no column of that name; give rows and columns the same names")


def _spelling(name: str) -> str:
    """What is left of a name when R has made it an identifier, or someone has typed it again after "from" or "to"."""
    kept = "".join(filter(str.isalnum, re.sub(r"^(from|to)[\W_]", "", name.casefold())))
    return kept[1:] if name[:1] == "X" and not name[1:2].isalpha() else kept


def _check_distinct(names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        name, count = Counter(names).most_common(1)[0]
        raise ValueError(f"{count} states are named {name!r:.60}; give each its own name")


def _from_frame(frame: Any) -> Labelled:
    origins, targets = end_columns([str(title) for title in frame.columns])
    if len(origins) == len(targets) == 1 and frame.shape[1] > 2 and not _is_square_table(frame):
        return _from_edges(frame, origins[0], targets[0])
    if (direction(str(frame.index.name)), direction(str(frame.columns.name))) == ("to", "from"):
        frame = frame.T
    if frame.shape[0] != frame.shape[1] or frame.empty:
        raise ValueError(
            f"the DataFrame has shape {frame.shape}; give a square one, with any names in its index (index_col=0)"
        )
    rows = [str(name) for name in frame.index]
    names, order = aligned(rows, [str(name) for name in frame.columns])
    frame = frame.iloc[:, order]
    missing = frame.isna().to_numpy()
    values = np.where(missing, np.nan, frame.to_numpy())
    empty = np.flatnonzero(missing.diagonal())
    values[empty, empty] = 0
    if values.dtype == object:
        for (row, column), value in np.ndenumerate(values):
            if not isinstance(value, Number):
                raise ValueError(
                    f"entry ({rows[row]!r}, {rows[column]!r}) of the DataFrame is {value!r:.60}; give a number"
                )
    return Labelled(values, names, printed=True)


def _is_square_table(frame: Any) -> bool:
    """Its states may well be called "old" and "new"."""
    if frame.shape[0] != frame.shape[1]:
        return False
    says_ends = {"from", "to"} <= {direction(str(title)) for title in frame.columns}
    return bool(frame.index.isin(frame.columns).any()) or not says_ends


def _from_edges(frame: Any, origin: int, target: int) -> Labelled:
    """States are by number if all are whole numbers, or else as they first appear. Parallel edges add up."""
    others = [at for at in range(frame.shape[1]) if at not in (origin, target)]
    titles = {at: set(words(str(frame.columns[at]))) for at in others}
    titled = [at for at in others if titles[at] & _RATE_TITLES] or others
    says_rates = bool(titles[titled[0]] & _RATE_TITLES)
    if not says_rates and any(is_time_stamp(str(frame.columns[at])) for at in others):
        raise _as_log()
    if len(titled) > 1 or any(titles[at] & _NOT_RATES and not titles[at] & _RATE_TITLES for at in titled):
        raise ValueError(f"the DataFrame lists edges, with {list(frame.columns[others])}; title one column 'rate'")
    if any(titles[at] & _FACTORS for at in others if at != titled[0]):
        raise ValueError("a column of the DataFrame seems to scale the rates; multiply them by it, and drop it")
    edges = frame.iloc[:, [origin, target, titled[0]]]
    if edges.empty or edges.isna().any(axis=None) or edges.dtypes.iloc[2].kind not in "iuf":
        raise ValueError("the DataFrame lists edges, so each row needs two states and a number as its rate")
    ends = edges.iloc[:, :2].to_numpy().ravel()
    if ends.dtype.kind in "iuf" and (ends % 1 == 0).all():
        states, places = np.unique(ends.astype(np.int64), return_inverse=True)
    else:
        places, states = sys.modules["pandas"].factorize(ends.astype(str))
    rates = edges.iloc[:, 2].to_numpy(float)
    origins, targets = places[::2], places[1::2]
    if not says_rates and is_log(origins, targets, rates):
        raise _as_log()
    if len(others) == 1 and (start := second_list(repeated(origins, targets))):
        warnings.warn(f"the DataFrame's edges start over at row {start}, and their rates are added", stacklevel=1)
    matrix = sparse.coo_array((rates, (origins, targets)), (states.size, states.size))
    diagonal = Diagonal.IGNORED if titles[titled[0]] & {"rate", "rates"} and rates.min() >= 0 else Diagonal.LOOPS
    return Labelled(matrix, unless_numbering([str(state) for state in states.tolist()]), diagonal)


def _as_log() -> ValueError:
    return ValueError(f"the DataFrame is refused: {LOG}, or title a column 'rate' if it holds rates")


def _from_graph(graph: Any) -> Labelled:
    """States are in the order of the nodes, or by number if the nodes are 0 to N - 1. Parallel edges add up."""
    nodes = list(graph)
    if set(nodes) == set(range(len(nodes))):
        nodes.sort()
    place = {node: at for at, node in enumerate(nodes)}
    key = "rate" if any("rate" in data for *_, data in graph.edges(data=True)) else "weight"
    rows, columns, rates = [], [], []
    for origin, target, rate in graph.edges(data=key):
        try:
            if isinstance(rate, str | bool):
                raise TypeError
            rates.append(float(rate))
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f"edge ({origin!r}, {target!r}) has {key} {rate!r:.60}; give every edge a number"
            ) from None
        rows.append(place[origin])
        columns.append(place[target])
    matrix = sparse.coo_array((rates, (rows, columns)), (len(nodes), len(nodes)), np.float64)
    if not graph.is_directed():
        matrix = matrix + (sparse.triu(matrix, 1) + sparse.tril(matrix, -1)).T
    diagonal = Diagonal.IGNORED if key == "rate" and min(rates) >= 0 else Diagonal.LOOPS
    return Labelled(matrix, unless_numbering([str(node) for node in nodes]), diagonal)
