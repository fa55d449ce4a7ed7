"""Rows by subject and time. Of a subject's rows at one time, the state that lasts is put last."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array, Floats, Indices
from ..common.faults import quoted
from .labels import UNSEEN, States
from .request import Request, counted, option
from .table import RowError

_IN_ORDER = 0.9  # of the steps in time go one way in a file that is in order but for late rows, or a join
POLLED_REPEATS = 0.2  # readings repeat a state more often than this; a log of changes, only by accident
_SURE_REPEATS, _SURE_PAIRS = 0.01, 50  # with so few repeats in so many rows, the neighbours overrule the file's order


class Rows(NamedTuple):
    """By subject, and then by time."""

    subjects: Indices
    times: Floats
    codes: Indices

    def where(self, is_kept: Array) -> "Rows":
        return self if is_kept.all() else Rows(self.subjects[is_kept], self.times[is_kept], self.codes[is_kept])

    def inserted(self, before: Indices, subjects: Indices, times: Floats | float, codes: Indices | int) -> "Rows":
        return Rows(
            np.insert(self.subjects, before, subjects),
            np.insert(self.times, before, times),
            np.insert(self.codes, before, codes),
        )

    @property
    def is_first(self) -> Array:
        """Of its subject."""
        return np.append(True, self.subjects[1:] != self.subjects[:-1])[: self.subjects.size]


def ordered(subjects: Indices, times: Floats, states: States, request: Request, until: float) -> tuple[Rows, Indices]:
    """Also gives the place in the table of each row."""
    order = _by_subject(subjects)
    rows = Rows(subjects[order], times[order], states.codes[order])
    is_pair = ~rows.is_first[1:]
    falls = np.count_nonzero(is_pair & (rows.times[1:] < rows.times[:-1]))
    rises = np.count_nonzero(is_pair & (rows.times[1:] > rows.times[:-1]))
    if falls:
        by_time = np.argsort(times, kind="stable")
        order = by_time[_by_subject(subjects[by_time])]
        rows = Rows(rows.subjects, times[order], states.codes[order])
    elif not rises:
        falls, rises = np.count_nonzero(np.diff(times) < 0), np.count_nonzero(np.diff(times) > 0)
    direction = 1 if rises >= _IN_ORDER * (rises + falls) else -1 if falls >= _IN_ORDER * (rises + falls) else 0
    is_tied = is_pair & (rows.times[1:] == rows.times[:-1])
    if (is_tied & (rows.codes[1:] != rows.codes[:-1])).any():
        _Ties(rows, order, is_tied, states, request).settle(direction, until)
    return rows, order


def _by_subject(subjects: Indices) -> Indices:
    """A stable order. Sorting numbers that carry their places is several times quicker than ``argsort``."""
    bits = subjects.size.bit_length()
    keys = subjects.astype(np.int64) << bits
    keys |= np.arange(subjects.size)
    keys.sort()
    keys &= (1 << bits) - 1
    return keys


class _Ties:
    """The groups of rows that give a subject several states at one time. Each is in the order of the file."""

    def __init__(self, rows: Rows, order: Indices, is_tied: Array, states: States, request: Request) -> None:
        self.rows, self.order, self.states, self.request = rows, order, states, request
        self.is_first = np.append(rows.is_first, True)
        self.previous = None if states.previous is None else states.previous[order]
        bounds = np.flatnonzero(np.concatenate([[True], ~is_tied, [True]]))
        changes = rows.codes[1:] != rows.codes[:-1]
        groups = np.unique(np.searchsorted(bounds, np.flatnonzero(is_tied & changes), "right")) - 1
        self.firsts, self.stops = bounds[groups], bounds[groups + 1]
        is_alone = ~(np.append(is_tied, False) | np.append(False, is_tied))
        is_plain = is_alone[1:] & is_alone[:-1] & ~self.is_first[1:-1]
        self.pairs, self.repeats = int(is_plain.sum()), int((is_plain & ~changes).sum())
        self.is_open = np.zeros(rows.codes.size, bool)
        """At both ends of the groups that are not settled."""

    def settle(self, direction: int, until: float) -> None:
        is_seen = self.rows.times[self.firsts] <= until
        firsts, stops = self.firsts[is_seen], self.stops[is_seen]
        self.is_open[self.firsts] = self.is_open[self.stops - 1] = True
        votes = Counter({"last" if direction > 0 else "first": 0})
        if self.request.ties is None and self._are_neighbours_telling(direction):
            lasting = [
                self._by_neighbours(first, stop, votes)
                for first, stop in zip(firsts.tolist(), stops.tolist(), strict=True)
            ]
            is_left = np.array([not is_settled for is_settled in lasting], bool)
            firsts, stops = firsts[is_left], stops[is_left]
            if votes["first"] and direction > 0:
                self.request.notes.append(f"{counted(votes['first'], 'tie')} in time ordered by the rows around")
        if not firsts.size:
            return
        if self.request.ties is None and not direction:
            raise self._refusal(firsts[0], stops[0])
        # A file may be newest first by reversal, or by a sort that kept the order of ties. The settled ones show which.
        holding = self.request.ties or ("last" if direction > 0 else votes.most_common(1)[0][0])
        self.request.notes.append(f"the {holding} row holds in {counted(firsts.size, 'tie')} in time")
        if holding == "first":
            self._swap(firsts, stops - 1)

    def _are_neighbours_telling(self, direction: int) -> bool:
        if self.previous is not None:
            return True
        if direction > 0:
            return not self.request.polled and self.pairs >= _SURE_PAIRS and self.repeats <= _SURE_REPEATS * self.pairs
        return not self.request.polled and self.repeats <= POLLED_REPEATS * self.pairs

    def _by_neighbours(self, first: int, stop: int, votes: Counter[str]) -> bool:
        codes = self.rows.codes
        group = codes[first:stop].tolist()
        before = self.states.initial if self.is_first[first] else None if self.is_open[first - 1] else codes[first - 1]
        after = None if self.is_first[stop] or self.is_open[stop] else codes[stop]
        if self.previous is not None:
            left = None if after is None else self.previous[stop]
            ends = _ends_of_moves(self.previous[first:stop].tolist(), group, before, left)
        else:
            ends = _ends_of_changes(Counter(group), before, after) or _ends_of_changes(
                Counter(set(group)), before, after
            )
        if len(ends) != 1:
            return False
        votes["last" if group[-1] == ends[0] else "first"] += 1
        self._swap(stop - 1 - group[::-1].index(ends[0]), stop - 1)
        self.is_open[stop - 1] = False
        return True

    def _swap(self, these: Indices | int, those: Indices | int) -> None:
        for column in self.rows.codes, self.order:
            column[these], column[those] = column[those], column[these]

    def _refusal(self, first: int, stop: int) -> RowError:
        codes = self.rows.codes
        other = first + int(np.argmax(codes[first:stop] != codes[first]))
        one, two = (
            "no state" if codes[at] == UNSEEN else quoted(self.states.names[codes[at]]) for at in (first, other)
        )
        return RowError(
            self.order[other],
            f"the rows are in no order, and nothing tells whether {two} here came after {one}, at the same time in; "
            f"give {option('ties')} 'first' or 'last' for the row that holds",
            self.order[first],
        )


def _ends_of_changes(counts: Counter[int], before: int | None, after: int | None) -> list[int]:
    """The states that can come last, if every row is a change."""
    places = counts.total() - 1  # between ``before`` and the last row; a state can fill every other one

    def fits(last: int) -> bool:
        if not places:
            return last != before
        return all(
            2 * (count - (code == last)) <= places + 1 - (code == before) - (code == last)
            for code, count in counts.items()
        )

    if len(counts) > 3:  # then a neighbour rules out too few
        return list(counts)
    return [last for last in counts if last != after and fits(last)]


def _ends_of_moves(sources: list[int], targets: list[int], before: int | None, after: int | None) -> list[int]:
    """The state that the moves enter once more than they leave it. A round trip ends where it began."""
    moves = set(zip(sources, targets, strict=True))
    for counted_moves in list(zip(sources, targets, strict=True)), moves:
        surplus = Counter(target for _, target in counted_moves) - Counter(source for source, _ in counted_moves)
        if surplus.total() == 1:
            return list(surplus)
        if not surplus:
            return [code for code in (before, after) if code in targets][:1]
    return []
