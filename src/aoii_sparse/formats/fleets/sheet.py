"""From a file to the titles of a fleet's table, and the cells below them."""

import re
import warnings
from collections.abc import Iterator
from os import PathLike

from ...runtime.errors import FormatError
from ..common.archives import Content, unpack
from ..common.faults import quoted
from ..common.text import COMMENTS, lines, normalised
from ..tables.cells import SEPARATORS, Row, Table
from ..tables.workbook import is_workbook, sheet_names, sheet_text
from .titles import check_spelling, roles

_NO_TITLES = "it has no column called 'source'; begin it with titles such as name,source,weight, or add --log for a log"
_NUMBERED = re.compile(r"\s*#\d")  # a name such as #12
_STRUCK_OUT = re.compile(rb"(?m)^(?:#|%|//)[^\s\d#]")


class FleetSheet(Table):
    """A table whose cells are mostly text, so that only its titles tell where it begins."""

    _remark = re.compile(r"\s#\s(?!\d)")  # pump # 2 is a name

    def __init__(self, text: bytes, decimal: str | None, separator: str, noun: str = "line") -> None:
        """``noun`` is what the user's editor calls a row."""
        super().__init__(text, decimal, separator)
        self._margin, self._in_percent = 0, False  # a column goes by its title, and 50% may be a name
        self.noun = noun
        self.titles = max((row for _, row in zip(self.head, self, strict=False)), key=self._merit)

    @property
    def merit(self) -> tuple[bool, ...]:
        """How sure it is that the titles are titles. The first item tells whether there are any."""
        return self._merit(self.titles)

    def body(self) -> Iterator[Row]:
        """The rows below the titles, which come again where files were joined."""
        for row in self:
            is_titles = row.cells == self.titles.cells or (row.cells[0].startswith(COMMENTS) and self._merit(row)[0])
            if row.line > self.titles.line and not is_titles:
                yield row

    def warn_of_lost_rows(self) -> None:
        """A row may have been put out of use, or its name may only begin as a comment does."""
        if not _STRUCK_OUT.search(self.text):
            return
        for number, line, _ in lines(self.text):
            if number > self.titles.line and _STRUCK_OUT.match(line.encode()) and self.separator in line:
                advice = "if it is a source's, put another column first"
                warnings.warn(f"{self.noun} {number} of the fleet is taken for a comment; {advice}", stacklevel=1)
                return

    def _merit(self, row: Row) -> tuple[bool, ...]:
        found = roles(row.cells)
        is_numbered = row.cells[0] == "#" and self.separator != " "  # the title of a column that counts the rows
        is_comment = row.cells[0].startswith(COMMENTS) and not is_numbered
        is_prose = self.separator == " " and len(found) <= len(row.cells) / 2
        return (
            "source" in found and not is_prose,
            not is_comment,
            len(found) > 1 and self.separator != " ",
            len(found) > 1,
        )

    def _is_aside(self, line: str) -> bool:
        """Titles may stand in a comment, as ``numpy.savetxt`` writes them."""
        if not super()._is_aside(line):
            return False
        return not (_NUMBERED.match(line) or "source" in roles(re.split(r"[\t;|,]", line[:2000])))


def open_sheet(path: str | PathLike[str], sheet: str | None, decimal: str | None) -> FleetSheet:
    content = unpack(path)
    if is_workbook(content):
        return _of_workbook(content, sheet, decimal)
    if sheet is not None:
        raise FormatError("it has no sheets; leave out --sheet")
    text = normalised(content.data)
    separators = "," + SEPARATORS.replace(",", "")  # a lone column has commas in its parameters
    return _titled([FleetSheet(text, decimal, separator) for separator in separators])[0]


def _of_workbook(content: Content, wanted: str | None, decimal: str | None) -> FleetSheet:
    sheets = {}
    for name in sheet_names(content, wanted):
        try:
            sheets[FleetSheet(normalised(sheet_text(content, name)[0]), decimal, "\t", "row")] = name
        except FormatError as error:
            if "is empty" not in str(error):
                raise
    best, *others = _titled(list(sheets))
    if rivals := [quoted(sheets[other]) for other in others if other.merit == best.merit]:
        names = ", ".join([quoted(sheets[best]), *rivals])
        raise FormatError(f"the sheets {names} all hold fleets; pick one with --sheet")
    return best


def _titled(sheets: list[FleetSheet]) -> list[FleetSheet]:
    """Those that have titles, the surest first."""
    if titled := sorted((sheet for sheet in sheets if sheet.merit[0]), key=lambda sheet: sheet.merit, reverse=True):
        return titled
    for sheet in sheets:
        for title in sheet.titles.cells if roles(sheet.titles.cells) else ():
            check_spelling(title, ["source"])
    raise FormatError(_NO_TITLES)
