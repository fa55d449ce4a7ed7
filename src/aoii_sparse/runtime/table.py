"""Results in columns."""

import csv
import io
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from .arrays import Array
from .files import atomic_write
from .formulas import csv_text

_SHOWN = 60  # rows in a repr


class Table(dict[str, Any]):
    """Columns of equal length, as arrays by name. ``pandas.DataFrame(table)`` takes it as it is."""

    @classmethod
    def from_rows(cls, names: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> Self:
        rows = list(rows)
        return cls({name: np.array([row[name] for row in rows]) for name in names})

    def with_time_unit(self, unit: str | None) -> Self:
        """With the column ``time_unit``, if that is known."""
        length = max(map(len, self.values()), default=0)
        return type(self)(self, time_unit=np.full(length, unit)) if unit else self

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
        return self._aligned(slice(None))

    def _aligned(self, rows: Any) -> str:
        shown = {name: np.asarray(column) for name, column in self.items() if not len(column) or _filled(column).any()}
        columns = [[name, *map(_brief, column[rows].tolist())] for name, column in shown.items()]
        widths = [max(map(len, cells)) for cells in columns]
        return "\n".join("  ".join(map(str.rjust, line, widths)) for line in zip(*columns, strict=True))

    def __repr__(self) -> str:
        """A long table shows its first rows; or its first full ones, where skipped states have only their names."""
        length = max(map(len, self.values()), default=0)
        if length <= _SHOWN:
            return self.to_text()
        _, *results = self.values()
        counts = sum(map(_filled, results), np.zeros(length, int))
        empty = np.count_nonzero(counts == 0) if counts.any() else 0
        rows = (np.flatnonzero(counts == counts.max()) if empty else np.arange(length))[:_SHOWN]
        more = f"... and {length - rows.size:,} more rows" + (f", of which {empty:,} are empty" if empty else "")
        return f"{self._aligned(rows)}\n{more}"


def _filled(column: Any) -> Array:
    """Whether each cell is neither NaN nor empty text."""
    cells = np.asarray(column)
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
