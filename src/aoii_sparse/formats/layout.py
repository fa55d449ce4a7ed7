"""Where a table's data begin: titles and a header may come before them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ..runtime.errors import FormatError
from .table import Row, Table, is_number


@dataclass(frozen=True)
class Layout:
    table: Table
    above: list[Row]
    """Titles, and last any header."""
    head: list[Row]
    """The first rows of data."""
    width: int
    """Up to the last column that the first rows fill."""

    @property
    def header(self) -> list[str]:
        return next((row.trimmed for row in reversed(self.above) if len(row.filled) > 1), [])

    def body(self) -> Iterator[Row]:
        return (row for row in self.table if row.line >= self.head[0].line)


def find_layout(table: Table) -> Layout:
    rows = table.head
    numeric = [at for at, row in enumerate(rows) if row.has_number]
    if not numeric:
        raise FormatError("it is in no known format, and holds no table of numbers")
    lengths = Counter(len(rows[at].cells) for at in numeric)
    length = max(lengths, key=lambda length: (lengths[length], length))
    start = next(at for at in numeric if not _is_title(rows[at], length))
    for at in range(start + 1, min(start + 8, numeric[-1])):
        # A title that a spreadsheet has padded may hold a number, but it fills less than the header below it.
        fullest = max(len(row.filled) for row in rows[start:at])
        if at not in numeric and at + 1 in numeric and fullest < len(rows[at].filled):
            start = at + 1
            break
    head = rows[start : numeric[-1] + 1]
    return Layout(table, rows[:start], head, max(len(row.trimmed) for row in head))


def _is_title(row: Row, length: int) -> bool:
    """Whether a row with a number in it is a title all the same, where rows of data have ``length`` cells."""
    fits = len(row.trimmed) <= length <= len(row.cells)
    return not fits and (len(row.filled) == 1 or not all(map(is_number, row.filled)))
