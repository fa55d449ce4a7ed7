"""A sheet of an Excel workbook as tab-separated text, with each row on the line of its number."""

import html
import io
import re
import warnings
from contextlib import closing
from typing import Any, NamedTuple

from ...runtime.errors import FormatError
from ...runtime.extras import require
from ..common import limits
from ..common.archives import WORKBOOK, Content
from ..common.faults import decoding, quoted
from .merges import merges, spread

# A writer asks for this when it has computed nothing. A spreadsheet drops it once it has.
_NOT_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcCompleted=["'](?:0|false)""")
_SHEET = re.compile(r'<(?:\w+:)?sheet\s[^>]*?\bname="([^"]*)"')
_POSITIVE = r"0*+\.?0*+[1-9][\d.]*+(?:E[-+]?\d\d?)?"
_NEVER_ZERO = re.compile(rf"(?i)=[-+]?{_POSITIVE}(?:[*/]{_POSITIVE}|/[$A-Z]++\d++)*+")  # such as =1/24 or =2/B3


class _Sheet(NamedTuple):
    rows: list[list[str]]
    uncomputed: list[str]
    """The cells whose formulas have no result."""


def is_workbook(content: Content) -> bool:
    return WORKBOOK in content.members


def sheet_names(content: Content, wanted: str | None) -> list[str]:
    """That of the sheet ``wanted``, or else of all."""
    sheets = list(map(html.unescape, _SHEET.findall(content.members[WORKBOOK].decode(errors="replace"))))
    if wanted is not None and wanted not in sheets:
        raise FormatError(f"it has no sheet {quoted(wanted)}; give one of {', '.join(map(quoted, sheets[:10]))}")
    return sheets if wanted is None else [wanted]


def sheet_text(content: Content, wanted: str | None) -> tuple[bytes, str]:
    """The text and the name of the sheet ``wanted``, or else of the only one that holds a table."""
    sheets = _sheets(content, wanted)
    filled = {name: sheet.rows for name, sheet in sheets.items() if any(sheet.rows)}
    tables = {name: rows for name, rows in filled.items() if _holds_numbers(rows)} or filled
    if not tables:
        raise FormatError("the sheet is empty")
    if len(tables) > 1:
        names = ", ".join(map(quoted, list(tables)[:10]))
        raise FormatError(
            f"the sheets {names} all hold tables; keep one, or pick a source's sheet with variable= (--variable)"
        )
    [(name, rows)] = tables.items()
    if uncomputed := sheets[name].uncomputed:
        raise FormatError(
            f"the formula in cell {uncomputed[0]} of sheet {quoted(name)} has no saved result, or a 0 in its place; "
            "open the workbook in a spreadsheet, recalculate all of it, and save it"
        )
    width = max(map(len, rows))
    limits.check_size(width * len(rows), limits.most_bytes())
    rows = [row + [""] * (width - len(row)) for row in rows]
    with decoding("workbook"):
        spread(rows, merges(content.members, name))
    return "".join("\t".join(row) + "\n" for row in rows).encode(), name


def _sheets(content: Content, wanted: str | None) -> dict[str, _Sheet]:
    openpyxl = require("openpyxl", "excel", "reading an Excel workbook")
    is_computed = not _NOT_COMPUTED.search(content.members[WORKBOOK])
    with (
        decoding("workbook"),
        warnings.catch_warnings(action="ignore"),  # of styles and extensions, which hold no numbers
        closing(openpyxl.load_workbook(io.BytesIO(content.data), read_only=True, data_only=True)) as results,
        closing(openpyxl.load_workbook(io.BytesIO(content.data), read_only=True)) as formulas,
    ):
        names = [sheet.title for sheet in results.worksheets]
        names = [name for name in names if name == wanted] or names
        return {name: _sheet(results[name], formulas[name], is_computed) for name in names}


def _sheet(results: Any, formulas: Any, is_computed: bool) -> _Sheet:
    results.reset_dimensions()  # some programs declare them wrongly
    formulas.reset_dimensions()
    sheet = _Sheet([], [])
    for cells, typed in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
        row = [_text(cell.value) for cell in cells]
        for at, (cell, formula) in enumerate(zip(cells, typed, strict=True)):
            if formula.data_type == "f" and _lacks_result(cell, formula, is_computed):
                sheet.uncomputed.append(formula.coordinate)
                row[at] = "0"  # so that the sheet counts as a table
        while row and not row[-1]:
            row.pop()
        sheet.rows.append(row)
    return sheet


def _lacks_result(cell: Any, formula: Any, is_computed: bool) -> bool:
    """Programs that write formulas and cannot compute them store nothing, or 0."""
    if cell.value is None:
        return bool(cell.data_type == "n")
    return cell.value == 0 and (not is_computed or bool(_NEVER_ZERO.fullmatch(str(formula.value))))


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and not value.is_integer():
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))  # 1.234 could be taken for a thousand and more
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _holds_numbers(rows: list[list[str]]) -> bool:
    """False for a sheet of notes, which may hold a lone number."""
    return sum(any(re.fullmatch(r"[-+−]?[\d.,]++(?:e[-+]?\d++)?%?", cell) for cell in row) for row in rows) > 1
