"""From a path or a frame to a log: the table, its columns, their names and times, and the records."""

import logging
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike, fspath
from typing import Any

from ...model.log import Log
from ...runtime.errors import FormatError
from ...runtime.terminal import printable
from ..common.faults import naming
from .clock import read_clock
from .columns import read_columns
from .files import open_table
from .labels import read_states, read_subjects
from .records import assembled
from .request import Request, counted, option
from .table import RowError, Table, in_memory
from .zones import checked_zone

_log = logging.getLogger("aoii_sparse")


def read_log(given: Any, sheet: str | None, request: Request) -> Log:
    request = replace(request, timezone=checked_zone(request.timezone))
    is_file = isinstance(given, str | PathLike)
    with naming(given) if is_file else nullcontext():
        log = _of_table(open_table(given, request.names, sheet) if is_file else in_memory(given), request)
    size = counted(log._codes.size, "reading" if log.polled else "stay")
    summary = f"{size} of {counted(len(log.subjects), 'subject')} in {counted(len(log.states), 'state')}"
    for line in (f"{summary}; took {', '.join(request.notes)}", *request.doubts):
        _log.warning("%s", printable(f"{fspath(given) if is_file else 'the log'}: {line}"))
    return log


def _of_table(table: Table, request: Request) -> Log:
    rows = None

    def place(row: int) -> str:
        return table.place(int(row if rows is None else rows[row]))

    try:
        times, state, previous, subject, rows = read_columns(table, request)
        if len(times) == 2 and request.polled:
            raise FormatError(f"it has stays, which are not polled; leave out polled, or give {option('time')}")
        if len(times) == 1 and request.between is not None:
            raise FormatError(f"{option('between')} is for stays; give {option('start')} and {option('end')}")
        clock = read_clock(times, subject.codes, request, table.usual_mark)
        states = read_states(state, previous, request)
        names, subjects = read_subjects(subject, request)
        del times, state, previous, subject  # some hundred MB, for a large log
        return assembled(names, subjects, clock, states, request, place)
    except RowError as error:
        raise error.placed(place) from None
