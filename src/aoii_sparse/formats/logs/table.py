"""A log's rows under their titles, wherever they come from, and tables that are held in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...runtime.arrays import Array, Indices
from ...runtime.errors import FormatError
from .dates import Dates

HEAD = 60  # the rows that decide a table's layout
MOST_COLUMNS = 16_384  # as in a spreadsheet


class RowError(Exception):
    """A fault in a row of the table, which alone knows what the user calls that row."""

    def __init__(self, row: Any, fault: str, other: Any = None) -> None:
        """``other`` is a second row, whose place ends the first clause of ``fault``."""
        self.row, self.fault, self.other = int(row), fault, other

    def placed(self, place: Callable[[int], str]) -> FormatError:
        fault = self.fault
        if self.other is not None:
            clause, _, advice = fault.rpartition("; ")
            fault = f"{clause} {place(int(self.other))}; {advice}"
        return FormatError(f"{place(self.row)}: {fault}")


class Coded(NamedTuple):
    """A column of text: row r holds ``texts[codes[r]]``. A text may be listed twice."""

    codes: Indices
    texts: list[str]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))


Cells = Coded | Dates | Array
"""A column of times: text, dates, or else numbers or spans, in which NaN is a blank."""


class Table(ABC):
    titles: list[str]
    head: list[list[str]]
    """The text of the first cells, for each column."""
    usual_mark: str | None = None
    """The decimal mark that the table's dialect implies."""

    @abstractmethod
    def read(self, labels: list[int], times: list[int]) -> tuple[dict[int, Coded], dict[int, Cells]]:
        """These columns as text, and those as times."""

    @abstractmethod
    def place(self, row: int) -> str:
        """What the user calls a row that counts from 0 here."""


class Held(Table):
    def __init__(self, titles: Sequence[Any], column: Callable[[int], Any], place: Callable[[int], str]) -> None:
        check_width(len(titles))
        self.titles, self._column, self._place = [str(title).strip() for title in titles], column, place
        self.head = [[text_of(cell) for cell in _first(column(at))] for at in range(len(titles))]

    def read(self, labels: list[int], times: list[int]) -> tuple[dict[int, Coded], dict[int, Cells]]:
        columns = {at: _series(self._column(at)) for at in (*labels, *times)}
        if len({len(column) for column in columns.values()}) > 1:
            raise FormatError("its columns differ in length; give each a cell for every row")
        return {at: coded(columns[at]) for at in labels}, {at: _times(columns[at]) for at in times}

    def place(self, row: int) -> str:
        return self._place(row)


def in_memory(given: Any) -> Table:
    """From a frame of pandas, polars or Arrow, a dict of columns, a structured array, or a list of dicts."""
    if isinstance(given, pd.Series):
        given = given.to_frame("state" if given.name is None else given.name)
    if isinstance(given, pd.DataFrame):
        return _of_pandas(given)
    if isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        given = {title: [row.get(title) for row in given] for title in {name: 0 for row in given for name in row}}
    if hasattr(given, "collect_schema") and not hasattr(given, "get_column"):  # a lazy frame of polars
        given = given.collect()
    if isinstance(given, np.ndarray):
        titles = given.dtype.names
    else:
        titles = (
            given if isinstance(given, Mapping) else getattr(given, "column_names", getattr(given, "columns", None))
        )
    if titles is None:
        raise ValueError(f"the log is a {type(given).__name__}; give a file's name, a data frame or a dict of columns")
    titles = list(titles)
    for title in titles:
        if isinstance(given[title], str | bytes | Mapping) or not hasattr(given[title], "__len__"):
            raise FormatError(f"{title!r:.60} is no column; give a list or an array with a cell for every row")
    return Held(titles, lambda at: given[titles[at]], "row {} (from 0)".format)


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise FormatError(f"it has {columns:,} columns, and the limit is {MOST_COLUMNS:,}; give a row for each event")


def coded(cells: Any) -> Coded:
    try:
        codes, values = pd.factorize(cells, use_na_sentinel=False)
    except TypeError:  # lists, which have no hash
        codes, values = pd.factorize(np.array(list(map(text_of, cells)), object))
    if values.dtype == np.float32:  # or else 0.1 would be named 0.10000000149011612
        values = np.asarray(values)
    return Coded(codes.astype(np.int32), list(map(text_of, values)))


def text_of(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return "" if pd.api.types.is_scalar(cell) and pd.isna(cell) else str(cell)


def _of_pandas(frame: Any) -> Table:
    index = frame.index
    levels = {
        name or "time": index.get_level_values(at)
        for at, name in enumerate(index.names)
        if (name is not None or index.dtype.kind in "mMf") and (name or "time") not in frame.columns
    }
    columns = [*(frame.iloc[:, at] for at in range(frame.shape[1])), *levels.values()]
    if index.is_unique and not levels:
        return Held(frame.columns, columns.__getitem__, lambda row: f"row {index[row]}")
    return Held([*frame.columns, *levels], columns.__getitem__, "row {} (from 0)".format)


def _first(column: Any) -> Any:
    return column.iloc[:HEAD] if isinstance(column, pd.Series) else _series(column[:HEAD])


def _series(column: Any) -> Any:
    if isinstance(column, pd.Series | pd.Index) or not hasattr(column, "to_numpy"):
        return pd.Series(column)
    series = pd.Series(column.to_numpy())
    kind = getattr(column, "dtype", getattr(column, "type", None))
    if (zone := getattr(kind, "time_zone", getattr(kind, "tz", None))) and series.dtype.kind == "M":
        return series.dt.tz_localize("UTC").dt.tz_convert(zone)  # NumPy's dates have lost it
    return series


def _times(series: Any) -> Cells:
    kind = series.dtype.kind
    if kind == "M":
        return Dates.of_index(pd.DatetimeIndex(series)) or coded(series)
    if kind == "m":
        return np.asarray(series.to_numpy("m8[ns]"))
    if kind == "f" or (kind in "iu" and not series.hasnans):
        return np.asarray(series.to_numpy(float, na_value=np.nan) if kind == "f" else series.to_numpy(np.int64))
    return Dates.of_iso(series.to_numpy(object)) or coded(series)
