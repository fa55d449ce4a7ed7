"""Tables whose edges repeat because they hold more than one chain's rates: logs, several cases, and joined lists."""

import re
import warnings
from array import array

import numpy as np

from ...model.edge_lists import LOG, is_log, repeated, second_list
from ...model.titles import is_time_stamp, words
from ...runtime.errors import FormatError
from ..common.contract import AS_RATES, Options
from ..common.entries import Entries
from ..common.faults import at_line, quoted
from .cells import Row, Table
from .columns import NAME_THEM, Columns, quantity, titled_ends

_CAUSES = re.compile(r"(?i)action|cause|event|reason|reaction|label|transition|mode\b|name|note|remark|comment|descr")
_TITLE_ROWS = 10  # the header is among these
_CLOCKS = (["time"], ["t"])  # before the states, these say when; after them, they may say how long


def check_no_log(table: Table, options: Options) -> None:
    """Refuse the logs that would not even be read as edges: those of dates may hold no number at all."""
    if options.columns or options.variable or options.as_rates:
        return
    if line := _log_header(table) or _untitled_log(table):
        raise at_line(line, f"{LOG}, or if it does hold rates, {NAME_THEM}")


def _log_header(table: Table) -> int | None:
    """The line of a header with states and a time stamp, and with no rates."""
    firsts = [row.cells[0] for row in table.head]
    for row in table.head[:_TITLE_ROWS]:
        if row.has_number:
            break
        titles = row.filled
        has_states = all(titled_ends(titles)) or any(words(title) in (["state"], ["status"]) for title in titles)
        has_stamp = any(map(is_time_stamp, titles)) or words(titles[0])[:1] in _CLOCKS
        has_rates = any(quantity(title) in ("rates", "values", "mean times") for title in titles)
        is_header = len(titles) == len(table.head[-1].filled) and set(titles[1:]).isdisjoint(firsts)
        if is_header and has_states and has_stamp and not has_rates:
            return row.line
    return None


def _untitled_log(table: Table) -> int | None:
    """The first line, if each row has a time of its own and then goes on from the state at which the last one ended."""
    rows = [row.filled for row in table.head]
    if any(len(row) != 3 for row in rows):
        return None
    times, origins, targets = zip(*rows, strict=True)
    moves = set(zip(origins, targets, strict=True))
    is_path = origins[1:] == targets[:-1] and all(origin != target for origin, target in moves)
    is_timed = len(set(times)) == len(times) and not set(times) <= {*origins, *targets}
    return table.head[0].line if is_path and is_timed and len(moves) < len(rows) - 1 else None


class Repeats:
    """The rates of several causes add up. Those of several chains, such as one for each year, do not."""

    def __init__(self, columns: Columns, others: list[int], options: Options) -> None:
        """``others`` are the columns that hold neither states nor rates."""
        titled = [at for at in others if columns.title(at)]
        has_causes = any(_CAUSES.search(columns.title(at)) for at in titled)
        self._titles = {} if has_causes else {at: columns.title(at) for at in titled}
        self._skipped = {*columns.used, *range(columns.row_numbers)}
        self._options = options
        self._said = quantity(columns.title(columns.rate))
        self._first: dict[tuple[str, str], Row] = {}
        self._causes: dict[tuple[str, ...], int] = {}  # a number for each text of the other columns
        self._lines, self._cause_of_row = array("q"), array("q")

    def add(self, origin: str, target: str, row: Row) -> None:
        self._lines.append(row.line)
        beside: tuple[str, ...] = ()
        if len(row.cells) > len(self._skipped):
            beside = tuple(cell for at, cell in enumerate(row.cells) if at not in self._skipped and cell)
        self._cause_of_row.append(self._causes.setdefault(beside, len(self._causes)))
        if self._titles:
            self._check_case(self._first.setdefault((origin, target), row), row)

    def check(self, entries: Entries) -> None:
        """After the last row."""
        if self._options.as_rates:
            return
        origins, targets, numbers = entries
        if self._said == "time stamps" or (self._said in (None, "times") and is_log(origins, targets, numbers)):
            raise FormatError(f"{LOG}, or {AS_RATES} if these are rates")
        repeats = repeated(origins, targets, np.asarray(self._cause_of_row))
        if self._said in (None, "rates", "values") and (start := second_list(repeats)):
            raise at_line(
                self._lines[start],
                "the edges start over here, as if two lists were joined; "
                f"give each chain its own file, or {AS_RATES} if the rates of an edge add up",
            )

    def _check_case(self, first: Row, row: Row) -> None:
        differing = [title for at, title in self._titles.items() if row.cells[at : at + 1] != first.cells[at : at + 1]]
        if not differing:
            return
        fault = f"line {row.line} repeats the edge of line {first.line} with another {quoted(differing[0])}"
        if not self._options.columns:
            raise FormatError(f"{fault}; keep the rows of one chain, or remove that column if the rates add up")
        warnings.warn(f"{fault}; their rates are added", stacklevel=1)
        self._titles = {}
