"""JSON as a table: records in a list or one on each line, an object of columns, or an object of names and times."""

import json
import re
from typing import Any

from ...runtime.errors import FormatError
from ..common.faults import at_line, quoted
from ..common.text import without_asides
from ..tables.cells import is_number
from ..tables.per_state import as_table

_TITLED = re.compile(
    r"""(?m)^[ \t]*+(?:\[\s*+\{\s*+["']|\{\s*+")"""
)  # records or an object: no other reader takes them
_BETWEEN_RECORDS = re.compile(r"(?<=\})(?=[ \t]*+\n\s*+\{)")


def from_json(text: bytes) -> bytes | None:
    """The text of a table, if it is JSON. It may have comments and code fences."""
    code = without_asides(text.decode()) if b"{" in text or b"[" in text else ""
    if not code.lstrip().startswith(("{", "[")):
        if b"```" in text and (start := _TITLED.search(code)):
            raise at_line(code.count("\n", 0, start.start()) + 1, "JSON starts here, after other text; remove that")
        return None
    if code.lstrip().startswith("{") and _BETWEEN_RECORDS.search(code):
        code = f"[{_BETWEEN_RECORDS.sub(',', code)}]"
    try:
        given = json.loads(code, parse_float=str)
    except json.JSONDecodeError as error:
        if _TITLED.match(code.lstrip()):
            raise at_line(error.lineno, f"it is not JSON ({error.msg}); mend it, or save the delays as CSV") from None
        return None
    except (ValueError, RecursionError):
        return None
    if not (rows := _rows(given)):
        return as_table(code.encode())
    return "".join("\t".join(map(_cell, row)) + "\n" for row in rows).encode()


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
    if columns and "format_version" not in given:  # as_table tells a policy file
        _check_columns(given, columns)
        return [list(columns), *map(list, zip(*columns.values(), strict=True))]
    # Numbers for names may be the times of a histogram, so no title says otherwise.
    return [list(pair) for pair in given.items()] if all(map(is_number, given)) else None


def _check_columns(given: dict[str, Any], columns: dict[str, list[Any]]) -> None:
    if others := [title for title in given if title not in columns]:
        raise FormatError(f"{quoted(others[0])} is no list, and may bear on the delays; keep the lists alone")
    if len(set(map(len, columns.values()))) > 1:
        raise FormatError("its lists differ in length; give each one cell for each packet, or keep the delays alone")


def _cell(value: Any) -> str:
    return "null" if value is None else '"' + " ".join(str(value).split()).replace('"', '""') + '"'
