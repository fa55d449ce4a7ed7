"""From rows, or from stays with their starts and ends, to the records of a log."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...model.log import Log
from ...runtime.arrays import Floats, Indices
from ...runtime.errors import FormatError
from .clock import Clock
from .labels import UNSEEN, States
from .ordering import POLLED_REPEATS, Rows, ordered
from .request import Request, counted, option
from .table import RowError

_ROUNDING = 4 * np.finfo(float).eps  # of an end that was worked out as start + length
_FAR = 10  # times the span of its rows, from time 0 to a log that is unlikely to count from there
_FEWEST_REPEATS = 3
_MANY_PAIRS = 50  # of readings, among which some state would be seen twice running
_SHUFFLED = 0.25  # of a subject's steps in time go back in the file; in a random order, half do
_MANY_ROWS = 20  # that so many all fall in the first half of the time is hardly chance
_LONG_ENDS = 0.5  # of the time observed; if the subjects' last stays take more, the end decides the rates


def assembled(
    names: list[str], subjects: Indices, clock: Clock, states: States, request: Request, place: Callable[[int], str]
) -> Log:
    times, until = clock.columns[0], _until(clock, request)
    if states.initial is not None and request.origin is None:
        _check_time_zero(times, request)
    initials = np.full(len(names), UNSEEN if states.initial is None else states.initial)
    if len(clock.columns) == 2:
        rows = _of_stays(subjects, times, clock.columns[1], states, until, request)
    else:
        rows, order = ordered(subjects, times, states, request, until)
        _check_polling(rows, order, request)
        if states.previous is not None:
            _use_previous(rows, order, states.previous[order], initials, request, place)
    if late := np.count_nonzero(times > until):
        request.notes.append(f"{counted(late, 'later row')} left out")
    if request.polled:
        rows = rows.where(rows.codes != UNSEEN)
    if request.origin is not None:
        rows = _from_time_zero(rows, request.polled)
    rows = _with_initials(rows, initials)
    rows = rows.where(rows.times <= until)
    if (rows.codes == UNSEEN).all():
        raise FormatError(f"no state is seen while it is observed; check {option('origin')} and {option('until')}")
    log = _log(rows, until, names, states.names, clock.unit, request)
    if len(clock.columns) == 1:
        _check_ends(log, until, request)
        _check_silence(times, until, request)
    return log


def _until(clock: Clock, request: Request) -> float:
    unit = f" {clock.unit}" if clock.unit else ""
    if clock.until is not None:
        if clock.until <= 0 and (request.initial is not None or request.origin is not None):
            raise FormatError(f"{option('until')} is not after the log's time 0; give a later end")
        request.notes.append(f"until {clock.until:.10g}{unit}")
        return clock.until
    last = max(float(times.max(initial=-np.inf, where=np.isfinite(times))) for times in clock.columns)
    if request.ends_apart:
        request.notes.append("until each subject's last time")
    elif not request.polled:
        request.notes.append(f"until its last time, {last:.10g}{unit}, for want of {option('until')}")
    return last


def _check_time_zero(times: Floats, request: Request) -> None:
    first, last = times.min(), times.max()
    if first < 0:
        raise RowError(
            times.argmin(),
            f"it is before time 0, at which {option('initial')} gives the state; "
            f"leave that out, or give {option('origin')} the time at which observation starts",
        )
    if first > _FAR * (last - first) > 0:
        request.doubts.append(
            f"the initial state lasts from 0 to the first row, at {first:g}; if it began later, give {option('origin')}"
        )


def _check_ends(log: Log, until: float, request: Request) -> None:
    """Cases and patients come and go, and a common end would stretch the last stay of each."""
    if request.until is None and request.initial is None and not request.ends_apart:
        after = (log._ends - log._times[log._firsts[1:] - 1]).sum(where=log._ends == until)
        if after > _LONG_ENDS * log.duration:
            request.doubts.append(
                f"{after / log.duration:.0%} of the time observed is after the subjects' last rows; "
                f"if each was observed only until then, give {option('until')} 'last'"
            )


def _check_silence(times: Floats, until: float, request: Request) -> None:
    """Time without rows counts as time without changes, so an end past that of the recording lowers the rates."""
    if request.until is None or request.polled or times.size < _MANY_ROWS:
        return
    first, last = times.min(), times.max()
    if until - last > _LONG_ENDS * (until - first):
        request.doubts.append(
            f"no row is later than {last:g}, and the time from there to {until:g} counts as observed without a change; "
            f"if the recording ended sooner, give {option('until')} that end"
        )


def _check_polling(rows: Rows, order: Indices, request: Request) -> None:
    is_pair = ~rows.is_first[1:] & (rows.times[1:] != rows.times[:-1])
    pairs, repeats = np.count_nonzero(is_pair), np.count_nonzero(is_pair & (rows.codes[1:] == rows.codes[:-1]))
    if request.polled and not repeats and pairs >= _MANY_PAIRS:
        request.doubts.append(
            "no row repeats the state before, as readings would; if each row is a change, leave out polled (--polled)"
        )
    if request.polled or repeats < _FEWEST_REPEATS:
        return
    if _is_shuffled(rows, order) and _changes_in_every_row(rows, order):
        request.doubts.append(
            "the state changes in every row of the file, but not once the rows are sorted by time; "
            "if the times are the lengths of the stays, sum them into a column of starts"
        )
    elif repeats > POLLED_REPEATS * pairs:
        request.doubts.append(
            f"{repeats / pairs:.0%} of the rows repeat the state before, as readings do; "
            "if changes may fall between the rows, give polled=True (--polled)"
        )


def _is_shuffled(rows: Rows, order: Indices) -> bool:
    is_pair = ~rows.is_first[1:]
    return bool(np.count_nonzero(is_pair & (order[1:] < order[:-1])) > _SHUFFLED * np.count_nonzero(is_pair))


def _changes_in_every_row(rows: Rows, order: Indices) -> bool:
    """In the order of a file that has each subject's rows together."""
    subjects, codes = np.empty_like(rows.subjects), np.empty_like(rows.codes)
    subjects[order], codes[order] = rows.subjects, rows.codes
    is_pair = subjects[1:] == subjects[:-1]
    are_grouped = np.count_nonzero(is_pair) == np.count_nonzero(~rows.is_first)
    return bool(are_grouped and (codes[1:] != codes[:-1])[is_pair].all())


def _use_previous(
    rows: Rows, order: Indices, previous: Indices, initials: Indices, request: Request, place: Callable[[int], str]
) -> None:
    """The state that a subject's first move leaves is its initial one, if it is known when observation began."""
    is_first, is_tied = rows.is_first, np.append(np.diff(rows.times) == 0, False) & ~np.append(rows.is_first[1:], True)
    is_alone = ~is_tied & ~np.roll(is_tied, 1)
    before = np.where(is_first, initials[rows.subjects], np.roll(rows.codes, 1))
    if (is_odd := is_alone & (previous != before) & (previous != UNSEEN) & (before != UNSEEN)).any():
        request.doubts.append(
            f"in {counted(np.count_nonzero(is_odd), 'row')}, first in {place(order[is_odd].min())}, the state that is "
            "left is not the one last entered; rows may be missing, and the states entered are taken"
        )
    if request.initial is None and request.origin is not None:
        initials[rows.subjects[is_first & is_alone]] = previous[is_first & is_alone]
    elif request.initial is None and (previous[is_first] != UNSEEN).any():
        request.doubts.append(
            f"each subject's first move is not counted, as the stay before it has no start; give {option('origin')} "
            "the time at which observation starts"
        )


def _of_stays(subjects: Indices, starts: Floats, ends: Floats, states: States, until: float, request: Request) -> Rows:
    """A row for each start, and one for each end that no stay follows at once. A blank end is still to come."""
    ends = np.where(np.isnan(ends), np.inf, ends)
    if (ends < starts).any():
        raise RowError(np.argmax(ends < starts), "the stay ends before it starts; mend it")
    order = np.lexsort((states.codes, ends, starts, subjects))
    columns = [column[order] for column in (subjects, starts, ends, states.codes)]
    is_new = np.append(True, np.any([column[1:] != column[:-1] for column in columns], axis=0))
    order, subjects, starts, ends, codes = (column[is_new] for column in (order, *columns))
    is_last = np.append(subjects[1:] != subjects[:-1], True)
    following = np.roll(starts, -1)
    is_joined = ~is_last & (np.abs(following - ends) <= _ROUNDING * np.abs(following))
    if (overlaps := ~is_last & ~is_joined & (following < ends)).any():
        at = overlaps.argmax()
        raise RowError(
            order[at + 1],
            f"the stay starts before the end of that in; mend it, give {option('subject')} if their subjects differ, "
            f"or give {option('time')} the starts alone",
            order[at],
        )
    gaps = np.count_nonzero(~is_last & ~is_joined)
    if gaps and states.between is None:
        if not is_joined.any():
            raise FormatError(
                f"no stay starts as another ends, so that no change is seen; give {option('between')} the state in the "
                f"gaps, or give {option('time')} the starts alone if each stay lasts until the next"
            )
        request.notes.append(f"nothing observed in {counted(gaps, 'gap')} between stays")
    # The last end of all only closes the log, unless observation is known to go on.
    is_closed = ~is_joined & ((ends < until) | (states.between is None))
    after = np.flatnonzero(is_closed) + 1
    between = UNSEEN if states.between is None else states.between
    return Rows(subjects, starts, codes).inserted(after, subjects[is_closed], ends[is_closed], between)


def _from_time_zero(rows: Rows, polled: bool) -> Rows:
    """A subject's last change before time 0 gives its state then."""
    is_outdone = np.append(~rows.is_first[1:] & (rows.times[1:] <= 0), False)
    rows = rows.where((rows.times >= 0) | ~(is_outdone | polled))
    return rows._replace(times=np.maximum(rows.times, 0))


def _with_initials(rows: Rows, initials: Indices) -> Rows:
    owners = np.flatnonzero(initials != UNSEEN)
    if not owners.size:
        return rows
    return rows.inserted(np.searchsorted(rows.subjects, owners), owners, 0.0, initials[owners])


def _log(rows: Rows, until: float, subjects: list[str], states: list[str], unit: str | None, request: Request) -> Log:
    is_seen, polled = rows.codes != UNSEEN, request.polled
    opens = is_seen & (rows.is_first | ~np.roll(is_seen, 1))
    is_last = np.append(rows.is_first[1:], True)
    lasts = np.flatnonzero(is_seen & (is_last | ~np.roll(is_seen, -1)))
    final = rows.times[lasts] if request.ends_apart else until
    ends = rows.times[lasts] if polled else np.where(is_last[lasts], final, rows.times[(lasts + 1) % is_seen.size])
    present, owners = np.unique(rows.subjects[lasts], return_inverse=True)
    records, times, codes = Rows(np.cumsum(opens, dtype=np.int32) - 1, rows.times, rows.codes).where(is_seen)
    names = tuple(subjects[at] for at in present.tolist())
    log = Log._of_rows(
        records, times, codes, ends, owners, states=(), subjects=names, polled=bool(polled), time_unit=unit
    )
    is_used = np.zeros(len(states), bool)  # not those that are only in later rows, or in stays of no length
    is_used[log._codes] = True
    used = tuple(states[at] for at in np.flatnonzero(is_used).tolist())
    return replace(log, states=used, _codes=(np.cumsum(is_used) - 1)[log._codes])
