"""JSON as a table: a list of records, an object of columns, or an object of names and times."""

import json
import re
from typing import Any

from ..common.faults import at_line
from ..common.text import without_asides
from ..tables.cells import is_number

_TITLED = re.compile(r'\s*+(?:\[\s*+\{|\{(?=\s*+"))\s*+["\']')  # records or an object, which no other reader takes


def from_json(text: bytes) -> bytes | None:
    """Tab-separated text, if it is one of these."""
    code = without_asides(text.decode()) if b"{" in text else ""
    if not code.lstrip().startswith(("{", "[")):
        return None
    try:
        rows = _rows(json.loads(code, parse_float=str))
    except json.JSONDecodeError as error:
        if _TITLED.match(code):
            raise at_line(error.lineno, f"it is not JSON ({error.msg}); mend it, or save the delays as CSV") from None
        return None
    except (ValueError, RecursionError):
        return None
    return "".join("\t".join(map(_cell, row)) + "\n" for row in rows).encode() if rows else None


def _rows(given: Any) -> list[list[Any]] | None:
    if isinstance(given, list):
        if not all(isinstance(record, dict) for record in given):
            return None
        titles = list(dict.fromkeys(title for record in given for title in record))
        return [titles, *([record.get(title) for title in titles] for record in given)]
    columns = {
        title: list(cells.values()) if isinstance(cells, dict) else cells  # pandas keys them by row
        for title, cells in given.items()
        if isinstance(cells, list | dict)
    }
    if len(columns) == len(given):
        return [list(columns), *map(list, zip(*columns.values(), strict=True))]
    # Numbers for names may be the times of a histogram, so no title says otherwise.
    return [list(pair) for pair in given.items()] if all(map(is_number, given)) else None


def _cell(value: Any) -> str:
    return "null" if value is None else '"' + " ".join(str(value).split()).replace('"', '""') + '"'
