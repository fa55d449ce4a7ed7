"""Which columns hold the time, the state and the subject, and their cells."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...runtime.arrays import Array, Indices
from ...runtime.errors import FormatError
from ..common.faults import quoted
from ..tables.cells import is_number, state_name
from . import titles
from .dates import BLANK, Dates, elapsed, looks_like_time
from .request import Request, listed, option
from .table import Cells, Coded, Table

_TIMES = ("time", "start", "end")
_MIDNIGHT = re.compile(r"[T ]00:00:00(?:\.0+)?$")  # which a workbook adds to a day


class Columns(NamedTuple):
    times: dict[str, Cells]
    """By title: the time, or the start and the end."""
    state: Coded
    previous: Coded | None
    subject: Coded
    rows: Indices | None
    """Their places in the table, if some of its rows are blank."""


def read_columns(table: Table, request: Request) -> Columns:
    if not table.titles:
        raise FormatError("it has no columns")
    roles = _roles(table, request)
    taken = {at for found in roles.values() for at in found}
    spare = [at for at in range(len(table.titles)) if at not in taken and any(table.head[at])]
    seeks_subject = request.columns["subject"] is None and "subject" not in roles
    identifiers = [at for at in spare if seeks_subject and titles.is_identifier(table.titles[at])]
    whole = [found[0] for role, found in roles.items() if role in _TIMES and len(found) == 1]
    if request.decimal == ",":  # so that no 1.250 is taken for a little over one
        whole = [at for at in whole if not any("." in cell and is_number(cell) for cell in table.head[at])]
    labels, cells = table.read([*sorted(taken - set(whole)), *identifiers], whole)
    if subject := _subject_among({at: labels[at] for at in identifiers}, table, request):
        roles["subject"] = subject
    for role, found in roles.items():
        request.notes.append(f"{role} {' + '.join(quoted(table.titles[at]) for at in found)}")
    spare = _without_ends(spare, roles, table, request)
    _doubt_outcomes(roles, table, request)
    if seeks_subject and "subject" not in roles and spare:
        others = listed(table.titles[at] for at in spare)
        request.doubts.append(
            f"all rows are taken as one subject's; if any of {others} names several, give {option('subject')}"
        )
    times = {}
    for role in _TIMES:
        if found := roles.get(role, []):
            times[table.titles[found[-1]]] = cells[found[0]] if found[0] in cells else _together(labels, found, " ")
    state = _together(labels, roles["state"], "/")
    previous = labels[roles["previous"][0]] if "previous" in roles else None
    nobody = Coded(np.zeros(state.codes.size, np.int32), [""])
    subjects = _together(labels, roles["subject"], "/") if "subject" in roles else nobody
    return _without_blank_rows(Columns(times, state, previous, subjects, None))


def _roles(table: Table, request: Request) -> dict[str, list[int]]:
    roles = {
        role: [at for name in names for at in _named(table, role, name)]
        for role, names in request.columns.items()
        if names
    }
    given = [at for found in roles.values() for at in found]
    if len(set(given)) < len(given):
        raise FormatError(
            f"the column {quoted(table.titles[max(given, key=given.count)])} is given twice; give it once"
        )

    def usual(role: str) -> list[int]:
        return titles.usual(table.titles, role, (at for found in roles.values() for at in found))

    def find(role: str) -> None:
        if role not in roles and (found := usual(role)):
            roles[role] = _only(table, role, found)

    if "time" not in roles:
        starts, ends = _times_among(table, usual("start")), _times_among(table, usual("end"))
        if roles.keys() & {"start", "end"} or (starts and ends):
            roles["start"] = roles.get("start") or _only(table, "start", starts or usual("time"))
            roles["end"] = roles.get("end") or _only(table, "end", ends)
        else:
            dated = [
                at for at, head in enumerate(table.head) if any(map(looks_like_time, head[:3])) and at not in given
            ]
            roles["time"] = _only(table, "time", usual("time") or starts or dated)
            days = [at for at in dated if titles.key(table.titles[at]) == "date" and at not in roles["time"]]
            if days and all(map(is_number, table.head[roles["time"][0]])):  # 930 may be a time of that day
                _only(table, "time", days + roles["time"])
    for role in roles.keys() & _TIMES:
        roles[role] = _with_partner(table, roles[role])
    if request.columns["subject"] is None:
        find("subject")
    find("state")
    if "state" not in roles:
        taken = {at for found in roles.values() for at in found}
        rest = [
            at for at, title in enumerate(table.titles) if title and at not in taken and not titles.is_identifier(title)
        ]
        if "end" in roles and len(taken) == len(table.titles):
            raise FormatError(
                f"its stays have no state; add a column of states, such as 'down' in every row of a list of outages, "
                f"and give {option('between')} that in the gaps"
            )
        roles["state"] = _only(table, "state", rest if len(rest) == 1 else [])
    if len(roles["state"]) == 1 and len(before := usual("previous")) == 1:
        if "time" in roles:
            roles["previous"] = before
        elif not request.columns["state"]:
            raise FormatError(
                f"{quoted(table.titles[before[0]])} may be the state of each stay too; give {option('state')}"
            )
    return {role: roles[role] for role in (*_TIMES, "state", "previous", "subject") if role in roles}


def _without_ends(spare: list[int], roles: dict[str, list[int]], table: Table, request: Request) -> list[int]:
    """The unused columns but for those that may end the stays, of which it tells."""
    if "time" not in roles or request.polled:
        return spare
    found = {*_times_among(table, titles.usual(table.titles, "end")), *titles.usual(table.titles, "length")}
    ends = [at for at in spare if at in found]
    if ends and not request.columns["time"]:
        request.doubts.append(
            f"each state lasts until the next row, whatever {listed(table.titles[at] for at in ends)} says; "
            f"if there are gaps, give {option('start')} and {option('end')} the stays' starts and ends"
        )
    return [at for at in spare if at not in ends]


def _doubt_outcomes(roles: dict[str, list[int]], table: Table, request: Request) -> None:
    """In the rows of R's survival package, the event ends an interval, and ``istate`` is the state during it."""
    if "end" not in roles:
        return
    state, end = table.titles[roles["state"][0]], table.titles[roles["end"][0]]
    is_settled = request.columns["state"] and not titles.named(table.titles, "istate")
    if titles.is_outcome(state, end) and not is_settled:
        request.doubts.append(
            f"{quoted(state)} is taken as the state during each stay; if it is what happens at the end, "
            f"as in R's survival data, give {option('state')} a column of the states before that"
        )


def _named(table: Table, role: str, name: str) -> list[int]:
    """By title, or by place from 1. A comma may part several."""
    if found := titles.named(table.titles, name):
        return _only(table, role, found)
    if name.isdecimal() and 1 <= int(name[:9]) <= len(table.titles):
        return [int(name) - 1]
    if "," in name:
        return [at for part in name.split(",") for at in _named(table, role, part.strip())]
    raise FormatError(f"it has no column {quoted(name)}; give {option(role)} one of {listed(table.titles)}")


def _only(table: Table, role: str, found: list[int]) -> list[int]:
    if not found:
        raise FormatError(f"no column is plainly the {role}; give {option(role)} one of {listed(table.titles)}")
    if len(found) == 2 and role in _TIMES and any(set(_with_partner(table, [at])) == set(found) for at in found):
        return _with_partner(table, found[:1])
    if len(found) > 1:
        names = listed(table.titles[at] for at in found)
        raise FormatError(f"any of {names} may be the {role}; give {option(role)} a title, or a place from 1")
    return found


def _times_among(table: Table, found: list[int]) -> list[int]:
    """Beside a column of times, ``from`` and ``to`` hold states."""
    moves = ("from", "to") if titles.usual(table.titles, "time") else ()
    return [at for at in found if _holds_times(table, at) and titles.key(table.titles[at]) not in moves]


def _holds_times(table: Table, at: int) -> bool:
    return not any(table.head[at]) or any(is_number(cell) or looks_like_time(cell) for cell in table.head[at])


def _with_partner(table: Table, found: list[int]) -> list[int]:
    """A column of days and one of clock times go together, as ``start date`` and ``start time`` do."""

    def stem(at: int) -> str:
        return re.sub("date|datum|day|time|uhrzeit|zeit", "", titles.key(table.titles[at]))

    def kind(at: int) -> str | None:
        cell = next(filter(None, table.head[at]), "")
        if elapsed(cell) is not None:
            return "clock"
        is_day = looks_like_time(cell) or re.fullmatch(r"(?:19|20)\d{6}", cell)
        return "day" if is_day and ":" not in _MIDNIGHT.sub("", cell) else None

    if len(found) > 1 or not (own := kind(found[0])):
        return found
    partners = [at for at in range(len(table.titles)) if stem(at) == stem(found[0]) and kind(at) not in (None, own)]
    if len(partners) != 1:
        return found
    return found + partners if own == "day" else partners + found


def _subject_among(identifiers: dict[int, Coded], table: Table, request: Request) -> list[int]:
    """The one that does more than number the rows."""
    repeating = [at for at, column in identifiers.items() if len(column.texts) < column.codes.size]
    if identifiers and not repeating and (request.initial is not None or request.origin is not None):
        name = quoted(table.titles[next(iter(identifiers))])
        raise FormatError(
            f"{name} may number the subjects or the rows; give {option('subject')} its title, or '' for none"
        )
    return _only(table, "subject", repeating) if repeating else []


def _together(labels: dict[int, Coded], found: list[int], joint: str) -> Coded:
    """Several columns as one, which is blank where any is."""
    column = labels[found[0]]
    for other in map(labels.__getitem__, found[1:]):
        codes, pairs = pd.factorize(column.codes.astype(np.int64) * len(other.texts) + other.codes)
        lefts, rights = ([state_name(text) for text in part.texts] for part in (column, other))
        lefts = [_MIDNIGHT.sub("", text) for text in lefts]
        parts = ((lefts[left], rights[right]) for left, right in zip(*np.divmod(pairs, len(rights)), strict=True))
        column = Coded(codes, [joint.join(pair) if all(pair) else "" for pair in parts])
    return column


def _without_blank_rows(columns: Columns) -> Columns:
    is_blank = _is_blank(columns.state)
    if is_blank.any():
        for cells in (*columns.times.values(), columns.subject):
            is_blank &= _is_blank(cells)
    if is_blank.all():
        raise FormatError("it has no rows")
    if not is_blank.any():
        return columns
    rows = np.flatnonzero(~is_blank)

    def kept(column: Coded) -> Coded:
        codes, used = pd.factorize(column.codes[rows])
        return Coded(codes, [column.texts[code] for code in used])

    def kept_times(cells: Cells) -> Cells:
        if isinstance(cells, Dates):
            return Dates(cells.ticks[rows], cells.is_utc[rows], cells.zones)
        return kept(cells) if isinstance(cells, Coded) else cells[rows]

    times = {title: kept_times(cells) for title, cells in columns.times.items()}
    return Columns(times, kept(columns.state), columns.previous and kept(columns.previous), kept(columns.subject), rows)


def _is_blank(cells: Cells) -> Array:
    if isinstance(cells, Coded):
        return np.array([not text for text in cells.texts], bool)[cells.codes]
    return np.asarray(cells.ticks == BLANK if isinstance(cells, Dates) else np.isnan(cells))
