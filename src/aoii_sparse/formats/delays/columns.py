"""Which columns of a table hold the delays, and which their weights and their unit. Nothing is guessed."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...model.titles import words
from ...runtime.arrays import Floats
from ...runtime.errors import FormatError
from ..common.faults import quoted
from ..tables.cells import HEAD, Row, Table, is_number, loose_spelling
from .durations import is_date, is_time, time_in, unit_of
from .losses import is_flag, is_missing
from .titles import Role, mentions_counts, names_a_statistic, role

_AGREEMENT = 0.01  # between two columns of weights, each as shares; those in a file are often rounded
_BIN = re.compile(r"[<>≤≥(\[{]|\d++(?:\.\d++)? ?[a-zµ]{0,2} ?(?:[-–+:,]|\.\.|to )")
_SETTING = re.compile(r"[=<] ?\d")  # as in time=0.31
_FEWEST_RISING = 4  # times that rise in so many rows are unlikely to do so by chance


class Column:
    def __init__(self, table: Table, rows: Sequence[Row], at: int, title: str) -> None:
        self._table, self.lines = table, [row.line for row in rows]
        self.cells, self.at, self.title, self.role = [row.cells[at] for row in rows], at, title, role(title)

    def __str__(self) -> str:
        return quoted(self.title) if self.title else str(self.at + 1)

    @cached_property
    def holds_times(self) -> bool:
        """Numbers count as such. Lost packets do not count against it."""
        sample = [cell for cell in self.cells if not is_missing(cell)][:HEAD]
        return 2 * sum(map(is_time, sample)) > len(sample)

    @cached_property
    def numbers(self) -> Floats:
        """Without their units, and without the cells that hold none."""
        cells = zip(self.cells, self.lines, strict=True)
        return np.array([float(time_in(self._table, cell, line).amount) for cell, line in cells if is_time(cell)])

    @property
    def counts_up(self) -> bool:
        """As the numbers of rows do."""
        return self.numbers.size > 1 and self.numbers[0] in (0, 1) and bool((np.diff(self.numbers) == 1).all())

    @property
    def rises(self) -> bool:
        return bool((np.diff(self.numbers) > 0).all())

    @property
    def is_whole(self) -> bool:
        return bool((self.numbers == np.round(self.numbers)).all())


def find_times(columns: list[Column], wanted: str | None, option: str) -> list[Column]:
    """The column of delays, or those of the two time stamps. ``option`` is how the user names the ``wanted`` one."""
    if wanted is not None:
        return _picked(columns, wanted, option)
    titled = [column for column in columns if column.role is Role.DELAY]
    titled = [column for column in titled if column.holds_times] or titled
    titled = [column for column in titled if not names_a_statistic(column.title)] or titled
    sent = [column for column in columns if column.role is Role.SENT and column.holds_times]
    received = [column for column in columns if column.role is Role.RECEIVED and not is_flag(column.cells)]
    if len(titled) > 1:
        raise FormatError(f"the columns {_listed(titled)} could each hold the delays; pick one with {option}")
    if titled:
        _check_no_stamp(titled[0], sent, option)
        _check_no_tallies(sent, received)
        return titled
    if len(sent) == len(received) == 1:
        return sent + received
    return [_only_candidate(columns, option)]


def find_weights(columns: list[Column], times: list[Column], is_picked: bool, option: str) -> Column | None:
    """The counts or shares of a histogram."""
    others = [column for column in columns if column not in times]
    titled = [column for column in others if column.role in (Role.COUNT, Role.SHARE)]
    titled = [column for column in titled if _weighs(column, times[0])]
    if titled and (len(times) == 2 or (times[0].role is Role.BOUND and not is_picked)):
        raise FormatError(
            f"it seems to count the delays between the bounds of bins; give each bin one time: pick one with {option}"
        )
    if not titled:
        _check_unweighted(others, times[0], is_picked or len(times) == 2, option)
        return None
    best = min(titled, key=lambda column: column.role is Role.SHARE)  # counts are not rounded
    if not all(_agree(best, column) for column in titled):
        raise FormatError(f"the columns {_listed(titled)} could each weigh the delays, and they differ; keep one")
    return best


def find_units(columns: list[Column], times: Column) -> Column | None:
    """The column that gives each time its unit."""
    found = [
        column
        for column in columns
        if column is not times
        and (column.role is Role.UNIT or (column.role is Role.UNKNOWN and _holds_units(column, times)))
    ]
    return min(found, key=lambda column: column.at != times.at + 1, default=None)


def _holds_units(column: Column, times: Column) -> bool:
    filled = set(column.cells) - {""}
    return bool(filled) and all(map(unit_of, filled)) and (column.at == times.at + 1 or max(map(len, filled)) > 1)


def _picked(columns: list[Column], wanted: str, option: str) -> list[Column]:
    def named(name: str) -> list[Column]:
        exact = [column for column in columns if column.title == name]
        loose = [column for column in columns if column.title and loose_spelling(column.title) == loose_spelling(name)]
        return exact or loose or [column for column in columns if str(column.at + 1) == name.strip()]

    found = [named(wanted)] if named(wanted) else [named(name) for name in wanted.split(",")]
    if len(found) > 2 or any(len(matches) != 1 for matches in found) or found[:1] == found[1:]:
        raise FormatError(
            f"{option} is {quoted(wanted)}, and the columns are {_listed(columns)}; "
            "give one title or place, or those of two time stamps as sent,received"
        )
    return [matches[0] for matches in found]


def _check_no_stamp(delays: Column, sent: list[Column], option: str) -> None:
    """A "response time" that follows each "request time" may be when the response came."""
    is_paired = "response" in words(delays.title) and sent and sent[0].numbers.size == delays.numbers.size
    if is_paired and (delays.numbers >= sent[0].numbers).all():
        raise FormatError(
            f"column {delays} may hold delays or time stamps; pick it with {option}, "
            f"or give {option} {sent[0].at + 1},{delays.at + 1} for the time between the two columns"
        )


def _check_no_tallies(sent: list[Column], received: list[Column]) -> None:
    """Beside the delays, a "received" that is less than "sent" is no time stamp."""
    is_paired = sent and received and sent[0].is_whole and sent[0].numbers.size == received[0].numbers.size
    if is_paired and (received[0].numbers < sent[0].numbers).any():
        raise FormatError(
            f"the columns {sent[0]} and {received[0]} seem to count packets, of which some were lost; "
            "give each packet its own row, or remove them"
        )


def _only_candidate(columns: list[Column], option: str) -> Column:
    """Where no title names the delays, every other column must be known for something else."""
    timed = [column for column in columns if column.holds_times and not any(map(is_date, column.cells[:HEAD]))]
    if len(columns) == 1 and columns[0].role in (Role.TIME, Role.UNKNOWN):
        return columns[0]
    found = [column for column in timed if column.role in (Role.TIME, Role.UNKNOWN)]
    is_histogram = any(column.role in (Role.COUNT, Role.SHARE) for column in columns)
    is_numbered = len(found) == 2 and found[0].counts_up and found[0].role is Role.UNKNOWN
    if is_numbered and not _may_weigh(found[1]) and not (is_histogram and found[0].title):
        del found[0]  # the rows' numbers
    if len(found) > 1:
        raise FormatError(
            f"the columns {_listed(found)} could each hold the delays; "
            f"add a header such as seq,delay or delay,count, or pick one with {option}"
        )
    if not found:
        raise FormatError(
            f"none of the columns {_listed(columns)} seems to hold delays; title one delay, or pick one with {option}"
        )
    _check_labels(found[0], [column for column in columns if column not in timed], option)
    if found[0].title and found[0].numbers.size >= _FEWEST_RISING and found[0].rises and not is_histogram:
        raise FormatError(
            f"column {found[0]} only rises, as time stamps do; if it holds delays, pick one with {option}"
        )
    return found[0]


def _check_labels(numbers: Column, labels: list[Column], option: str) -> None:
    """The only numbers may be those of the rows, of a log's other fields, or the counts of bins such as 0-10."""
    if numbers.role is Role.TIME and words(numbers.title) != ["value"]:
        return
    for column in labels:
        cells = [cell for cell in column.cells[:HEAD] if not is_date(cell)]
        has_bins = any(map(_BIN.match, cells)) and (numbers.is_whole or _may_weigh(numbers))
        if has_bins or any(map(_SETTING.search, cells)) or (numbers.counts_up and any(map(is_missing, cells))):
            raise FormatError(
                f"column {column} seems to hold the delays, though not as plain times; "
                f"give one time in each cell, or pick one with {option}"
            )


def _may_weigh(column: Column) -> bool:
    """Whether a column without a title could be the counts or the shares of the times 1, 2, 3 and so on."""
    is_plain = not column.title and all(map(is_number, column.cells))
    return is_plain and (column.is_whole or bool(np.isclose(column.numbers.sum(), [1, 100], rtol=_AGREEMENT).any()))


def _weighs(column: Column, times: Column) -> bool:
    """A count that goes 1, 2, 3 may be the packets' numbers."""
    if not column.counts_up or (times.rises and column.at > times.at):
        return True
    if words(column.title) in (["n"], ["num"], ["number"]):
        return False
    raise FormatError(
        f"column {column} may number the packets or count them; title it seq, or put the counts after ascending times"
    )


def _check_unweighted(others: list[Column], times: Column, is_sure: bool, option: str) -> None:
    """Refuse what may be a histogram or a table of quantiles. With ``is_sure``, an unknown title holds no weights."""
    for column in others:
        if column.role is Role.BOUND and times.rises:
            raise FormatError(
                f"column {column} makes it a table of quantiles, densities or running totals; "
                "give the measured times, or a count for each time"
            )
        is_open = column.role is Role.UNKNOWN or (column.role is Role.RECEIVED and mentions_counts(column.title))
        if not is_open or (column.title and is_sure) or not all(map(is_number, column.cells)):
            continue
        if column.counts_up or np.ptp(column.numbers) == 0 or column.numbers.min() < 0:
            continue
        is_ordered = times.rises or all(earlier >= later for earlier, later in pairwise(column.numbers))
        if mentions_counts(column.title) or (is_ordered and np.unique(times.numbers).size == times.numbers.size):
            way_out = f"name the delays with {option}" if column.title else "give it another title"
            raise FormatError(
                f"column {column} may weigh the delays; if it does, title it count, and if not, {way_out}"
            )


def _agree(one: Column, other: Column) -> bool:
    if one is other or not all(map(is_number, one.cells + other.cells)):
        return True
    first, second = one.numbers, other.numbers
    return bool((np.abs(first * second.sum() - second * first.sum()) <= _AGREEMENT * first.sum() * second.sum()).all())


def _listed(columns: list[Column]) -> str:
    return ", ".join(map(str, columns[:12]))
