"""Results in columns."""

import csv
import io
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .arrays import Array, Indices
from .display import Displayed, Part, html_cells, html_rows
from .files import atomic_write
from .formulas import csv_text

ROWS_SHOWN = 60  # in a repr
_BLOCK = 2**14  # rows that are searched for empty cells at a time, so that a long table needs no more memory


class Table(Displayed, dict[str, Any]):
    """Columns of equal length, as arrays by name. ``pandas.DataFrame(table)`` takes it as it is."""

    @classmethod
    def from_rows(cls, names: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> Self:
        rows = list(rows)
        return cls({name: np.array([row[name] for row in rows]) for name in names})

    def with_time_unit(self, unit: str | None) -> Self:
        """With the column ``time_unit``, if that is known."""
        return type(self)(self, time_unit=np.full(self._length, unit)) if unit else self

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*(np.asarray(column).tolist() for column in self.values()), strict=True)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as CSV with every digit, NaN as an empty cell. With a ``path``, it is also written there."""
        text = csv_lines([tuple(self), *self.rows()])
        if path is not None:
            with atomic_write(path) as file:
                file.write(text.encode())
        return text

    def to_text(self) -> str:
        """The table in aligned columns, without those that are empty."""
        return _aligned(self._cells(slice(None)))

    @property
    def _length(self) -> int:
        return max(map(len, self.values()), default=0)

    def _cells(self, rows: Indices | slice) -> dict[str, list[Any]]:
        """Of these rows, in the columns that are not empty throughout."""
        columns = {name: np.asarray(column) for name, column in self.items()}
        return {name: column[rows].tolist() for name, column in columns.items() if not _is_empty(column)}

    def _parts(self) -> list[Part]:
        """A long table shows some rows; or some full ones, where skipped states have only their names."""
        fullest, empty = self._fullest() if self._length > ROWS_SHOWN else (np.arange(0), 0)
        rows = fullest if 0 < empty < self._length else ends(self._length, ROWS_SHOWN)
        hidden = self._length - min(rows.size, ROWS_SHOWN)
        remark = f", of which {empty:,} are empty" if 0 < empty < self._length else ""
        return [Excerpt(self._cells(rows), ROWS_SHOWN, hidden, remark)]

    def _fullest(self) -> tuple[Indices, int]:
        """The ``ends`` of the rows that hold the most results, and how many rows hold none."""
        _, *results = map(np.asarray, self.values())
        fullest, most, empty = np.arange(0), 0, 0
        for start in range(0, self._length, _BLOCK):
            counts = np.zeros(min(_BLOCK, self._length - start), np.int16)
            for column in results:
                counts += _filled(column[start : start + _BLOCK])
            empty += int(np.count_nonzero(counts == 0))
            if counts.max() > most:
                fullest, most = np.arange(0), counts.max()
            fullest = np.append(fullest, start + np.flatnonzero(counts == most))
            fullest = fullest[ends(fullest.size, ROWS_SHOWN)]
        return fullest, empty


class Excerpt(NamedTuple):
    """At most so many rows of a table: as text the first ones, and as HTML the first and the last."""

    columns: Mapping[str, Sequence[Any]]  # the rows that ``ends`` picks
    most: int
    hidden: int  # how many rows are not shown
    remark: str  # on those

    @classmethod
    def of(cls, rows: Table, length: int, most: int, remark: str = "") -> Self:
        """From the rows ``ends(length, most)`` of a table that would be costly to build whole."""
        return cls(rows._cells(slice(None)), most, max(length - most, 0), remark)

    def text(self) -> str:
        first = _aligned({name: column[: self.most] for name, column in self.columns.items()})
        return f"{first}\n{self._omission}" if self.hidden else first

    def html(self) -> str:
        rows = [html_cells("td", map(_plain, row), "right") for row in zip(*self.columns.values(), strict=True)]
        if self.hidden:
            omission = html_cells("td", [self._omission], "center", span=len(self.columns))
            half = self.most // 2
            rows = [*rows[:half], omission, *rows[-half:]] if len(rows) > self.most else [*rows, omission]
        titles = html_rows([html_cells("th", self.columns, "right")])
        return f"<table><thead>\n{titles}</thead><tbody>\n{html_rows(rows)}</tbody></table>"

    @property
    def _omission(self) -> str:
        return f"... and {self.hidden:,} more rows{self.remark}"


def ends(length: int, most: int) -> Indices:
    """The first ``most`` and the last ``most`` of so many rows, each once."""
    return np.r_[: min(most, length), max(most, length - most) : length]


def _aligned(columns: Mapping[str, Sequence[Any]]) -> str:
    spelt = [[name, *map(_brief, column)] for name, column in columns.items()]
    widths = [max(map(len, cells)) for cells in spelt]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in zip(*spelt, strict=True))


def _is_empty(column: Array) -> bool:
    """Whether it has cells, and none is filled."""
    blocks = (column[start : start + _BLOCK] for start in range(0, len(column), _BLOCK))
    return len(column) > 0 and not any(_filled(block).any() for block in blocks)


def _filled(cells: Array) -> Array:
    """Whether each cell is neither NaN nor empty text."""
    is_known = cells == cells
    return is_known & (cells != "") if cells.dtype.kind in "UO" else is_known


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_exact, row) for row in rows)
    return text.getvalue()


def _exact(cell: Any) -> str:
    """With every digit, and a whole number without its point."""
    if isinstance(cell, str):
        return csv_text(cell)
    return "" if math.isnan(cell) else str(cell).removesuffix(".0")


def _brief(cell: Any) -> str:
    """With eight digits, as many as the default rtol gives."""
    return f"{cell:.8g}" if isinstance(cell, float) and not math.isnan(cell) else _exact(cell)


def _plain(cell: Any) -> str:
    """Likewise, but text goes without the apostrophe that guards it in a spreadsheet."""
    return cell if isinstance(cell, str) else _brief(cell)
