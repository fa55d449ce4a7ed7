"""JSON and JSON lines as a table: records or columns, perhaps inside other objects. Nested fields are ``a.b``."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...runtime.errors import FormatError
from ..common import limits
from ..common.faults import at_line, quoted
from ..common.text import without_asides
from .table import HEAD, Held, Table
from .titles import likeness

_GROWTH = 4  # Python's objects take some 12 times the bytes of their JSON, and the limit on content allows for 3
_START = re.compile(rb"(?:\s++|(?://|#|```)[^\n]*+|/\*(?s:.*?)\*/)*+(?:\{|\[\s*+(?:[\[{\]]|//|/\*))")
_BETWEEN = re.compile(r"[\s,\x1e\ufeff]*+")
_STRING = r'"(?:[^"\\]|\\.)*+"'
_OPENING = re.compile(rf"{_STRING}|(\{{)")
_LAST_COMMA = re.compile(rf"({_STRING})|,(?=\s*+[\]}}])")
_DECODER = json.JSONDecoder(parse_float=str, strict=False)  # text keeps every digit of a time stamp
KEY = "key"  # the title of the names in an object of lists

_Record = dict[str, Any]


def is_json(text: bytes) -> bool:
    return _START.match(text) is not None


def json_table(text: bytes, names: list[str], wanted: str | None) -> Table:
    """``names`` are the titles that the user gave, and ``wanted`` is the key of the list to read."""
    limits.check_size(len(text), limits.most_bytes() // _GROWTH)
    try:
        code, values = _parsed(text.decode())
        if len(values) > 1:
            are_lists = all(isinstance(value, list) and _are_records(value) for value in values)
            given = [record for value in values for record in value] if are_lists else values
        else:
            given = values[0]
        return _table(given, names, wanted, code, values)
    except RecursionError:
        raise FormatError("its JSON is nested too deeply; save the log as a list of records") from None


def _parsed(code: str) -> tuple[str, list[Any]]:
    try:
        return code, _values(code)
    except ValueError:
        code = _LAST_COMMA.sub(r"\1", without_asides(code))
    try:
        return code, _values(code)
    except json.JSONDecodeError as error:
        raise at_line(error.lineno, f"it is not JSON ({error.msg}); mend it, or see if the file is cut short") from None
    except ValueError:
        raise FormatError("it holds a whole number with thousands of digits; mend it") from None


def _values(code: str) -> list[Any]:
    values, at = [], 0
    while (between := _BETWEEN.match(code, at)) and between.end() < len(code):
        value, at = _DECODER.raw_decode(code, between.end())
        values.append(value)
    return values


def _table(given: Any, names: list[str], wanted: str | None, code: str, values: list[Any]) -> Table:
    if isinstance(given, dict):
        fields = _flat(given)
        if isinstance(given.get("columns"), list) and isinstance(given.get("data"), list):  # pandas' "split"
            return _of_rows(given["columns"], given["data"])
        lists = {title: value for title, value in fields.items() if _are_records(value)}
        if not lists:
            return _of_object(given, names, code, values)
        fitting = {title: rows for title, rows in lists.items() if _fits(rows, names)} or lists
        if KEY in names and wanted is None and KEY not in next(iter(fitting.values()))[0]:
            return _of_records([({KEY: title}, row) for title, rows in fitting.items() for row in rows], code, values)
        if wanted not in lists and (wanted is not None or len(fitting) > 1):
            raise FormatError(
                f"it holds the lists {', '.join(map(quoted, islice(lists, 10)))}; "
                f"pick one with sheet= (--sheet), or give subject={KEY!r} (--subject) if each is a subject's"
            )
        given = lists[wanted or next(iter(fitting))]
    if _are_records(given):
        return _of_records(list(_unfolded(given, names)), code, values)
    if given and isinstance(given, list) and all(isinstance(row, list) for row in given):
        has_titles = all(isinstance(cell, str) and not cell[:1].isdigit() for cell in given[0])
        return _of_rows(given[0], given[1:]) if has_titles else _of_rows(range(1, len(given[0]) + 1), given)
    if not given:
        raise FormatError("it has no rows")
    stray = next(at for at, row in enumerate(given) if not isinstance(row, dict))
    raise FormatError(f'record {stray + 1} is no object; give each as {{"time": ..., "state": ...}}')


def _of_object(given: _Record, names: list[str], code: str, values: list[Any]) -> Table:
    """Columns as lists or keyed by row, or records by their keys."""
    columns = {title: cells for title, cells in _flat(given).items() if isinstance(cells, list)}
    if len(columns) < 2 and _are_records(list(given.values())):
        if likeness(list(given), names) <= likeness(list(next(iter(given.values()))), names):
            return _of_records([({}, record) for record in given.values()], code, values)
        rows = dict.fromkeys(row for cells in given.values() for row in cells)
        columns = {title: [cells.get(row) for row in rows] for title, cells in given.items()}
    if len(columns) == 1 and not next(iter(columns.values())):
        raise FormatError("it has no rows")
    if len(columns) < 2:
        return _of_records([({}, given)], code, values)
    return Held(list(columns), list(columns.values()).__getitem__, lambda row: f"entry {row + 1} of its columns")


def _of_rows(titles: Any, rows: list[Any]) -> Table:
    for at, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(titles):
            raise FormatError(f"row {at + 1} of its data is no list of {len(titles)} cells; give one for each title")
    return Held(titles, lambda at: [row[at] for row in rows], lambda row: f"row {row + 1} of its data")


def _of_records(records: list[tuple[_Record, _Record]], code: str, values: list[Any]) -> Table:
    """Each record comes after the fields that it takes from the object around it."""
    rows = [outer | _flat(record) for outer, record in records]
    titles = list({title: None for row in rows for title in row})

    def place(row: int) -> str:
        count = next(at for at, found in enumerate(_objects(values)) if found is records[row][1])
        opening = next(islice((found for found in _OPENING.finditer(code) if found[1]), count, None))
        line = code.count("\n", 0, opening.start()) + 1
        return f"line {line} (record {row + 1})"

    return Held(titles, lambda at: _Field(rows, titles[at]), place)


class _Field:
    """A column that is gathered only if it is used."""

    def __init__(self, rows: list[_Record], title: str) -> None:
        self._rows, self._title = rows, title

    def __getitem__(self, part: slice) -> "_Field":
        return _Field(self._rows[part], self._title)

    def to_numpy(self) -> Any:
        return np.fromiter((row.get(self._title) for row in self._rows), object, len(self._rows))


def _unfolded(records: list[_Record], names: list[str]) -> Iterator[tuple[_Record, _Record]]:
    """Where each record is a subject's, with a list of its events, those events."""
    inner = {title for row in records[:HEAD] for title, value in _flat(row).items() if _fits(value, names)}
    if len(inner) != 1:
        yield from (({}, record) for record in records)
        return
    [title] = inner
    for record in records:
        outer = _flat(record)
        events = outer.pop(title, None) or []
        if events and not _are_records(events):
            raise FormatError(f"{quoted(title)} is not always a list of records; mend it")
        yield from ((outer, event) for event in events)


def _flat(record: _Record, prefix: str = "") -> _Record:
    fields: _Record = {}
    for title, value in record.items():
        if isinstance(value, dict):
            fields |= _flat(value, f"{prefix}{title}.")
        else:
            fields[prefix + title] = value
    return fields


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def _fits(value: Any, names: list[str]) -> bool:
    return _are_records(value) and likeness(list(_flat(value[0])), names) >= 2


def _objects(value: Any) -> Iterator[_Record]:
    """In the order of their opening braces."""
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _objects(inner)
