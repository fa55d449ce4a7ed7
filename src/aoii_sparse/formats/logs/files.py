"""From a path to a table."""

import re
from os import PathLike

from ...runtime.errors import FormatError
from ..common.archives import Content, unpack
from ..common.faults import quoted
from ..common.text import normalised
from ..tables.workbook import is_workbook, sheet_names, sheet_text
from .delimited import Delimited
from .nested import is_json, json_table
from .table import Table

_UNREAD = {
    rb"PAR1|ARROW1|SQLite format": "it is Parquet, Arrow or SQLite; pass it as a data frame, or save it as CSV",
    rb"(?:\xef\xbb\xbf)?<(?:\?xml|log\b|!DOCTYPE|html)": "it is XML, such as XES; export the log as CSV",
}


def open_table(path: str | PathLike[str], names: list[str], sheet: str | None) -> Table:
    """``names`` are the titles that the user gave."""
    content = unpack(path)
    if is_workbook(content):
        return _of_workbook(content, names, sheet)
    for magic, advice in _UNREAD.items():
        if re.match(magic, content.data):
            raise FormatError(advice)
    text = normalised(content.data)
    if is_json(text):
        return json_table(text, names, sheet)
    if sheet is not None:
        raise FormatError("it has no sheets; leave out sheet= (--sheet)")
    return Delimited(text, names)


def _of_workbook(content: Content, names: list[str], wanted: str | None) -> Table:
    tables, faults = {}, []
    for sheet in sheet_names(content, wanted):
        try:
            tables[sheet] = Delimited(normalised(sheet_text(content, sheet)[0]), names, "\t")
        except FormatError as error:
            if not re.search("is empty|has no rows", str(error)):
                raise
            faults.append(error)
    if not tables:
        raise faults[0] if faults else FormatError("the workbook has no sheets")
    logs = {sheet: table for sheet, table in tables.items() if table.likeness >= 2} or tables
    if len(logs) > 1:
        raise FormatError(f"the sheets {', '.join(map(quoted, logs))} all hold tables; pick one with sheet= (--sheet)")
    return next(iter(logs.values()))
