"""The rows of a fleet's table, with their numbers read and checked. Sources and laws of delay are still text."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache
from os import PathLike
from typing import Any, NamedTuple

from ... import gallery
from ...model.units import Amount, amount_of
from ...runtime.errors import FormatError
from ...runtime.formulas import plain_text
from ..common.faults import naming, quoted
from ..tables.cells import DASHES, Row, check_no_error, is_number
from .sheet import FleetSheet, open_sheet
from .titles import DIMENSIONS, PERCENT, columns_of

_TEXTS = ("name", "source", "observe", "constants")
_LAWS = ("delay", "request_delay")
_BLANKS = DASHES | {"na", "n/a", "nan", "null", "none", "<na>"}
_TOTALS = ("total", "totals", "sum", "grand total")
_SETTING = re.compile(r"([\w-]+)\s*=\s*[^\s=]+")
_AMOUNT = re.compile(r"([-+−]?[\d.,]++(?:[eE][-+]?\d++)?)(.*)")
_UNBOUNDED = ("inf", "+inf", "infinity", "∞", "unlimited")
_NO_SOURCE = (
    "it has no source; give a file or a gallery source. A note begins with #, and a unit goes in its column's title"
)
_TITLES_SHOWN = 10


class FleetRow(NamedTuple):
    """An empty cell is None."""

    place: str
    """As the user's editor shows it: line 3, or row 3."""
    name: str
    source: str
    observe: str | None = None
    constants: str | None = None
    weight: float | None = None
    min_rate: float | Amount | None = None
    max_rate: float | Amount | None = None
    mu: float | Amount | None = None
    delay: float | Amount | str | None = None
    loss: float | None = None
    request_delay: float | Amount | str | None = None


def read_fleet(path: str | PathLike[str], sheet: str | None = None, decimal: str | None = None) -> list[FleetRow]:
    """The rows, each under a name of its own. One without a name is called after its source."""
    with naming(path):
        rows = list(_Reader(open_sheet(path, sheet, decimal)).rows())
        if not rows:
            raise FormatError("the fleet is empty; add a row for each source below the titles")
        _warn_of_lacking_weights(rows)
        return _named(rows)


class _Reader:
    def __init__(self, sheet: FleetSheet) -> None:
        self._sheet, self._titles = sheet, sheet.titles.trimmed
        try:
            self._columns, unused = columns_of(self._titles)
        except FormatError as error:
            raise FormatError(f"{sheet.noun} {sheet.titles.line}: {error}") from None
        self._roles = {column.place: role for role, column in self._columns.items()}
        self._value = cache(self._read)  # a long table repeats its cells
        if unused:
            listed = ", ".join(map(quoted, unused[:_TITLES_SHOWN]))
            warnings.warn(f"these columns of the fleet are passed over: {listed}", stacklevel=1)
        sheet.warn_of_lost_rows()

    def rows(self) -> Iterator[FleetRow]:
        for row in self._sheet.body():
            place = f"{self._sheet.noun} {row.line}"
            try:
                cells = {role: self._value(role, cell) for role, cell in self._cells(row).items()}
                if cells.get("source") is None and row.filled[0].lower().rstrip(":") in _TOTALS:
                    continue
                yield _checked(place, cells)
            except ValueError as error:
                fault = str(error).removeprefix("line 0: ")
                raise FormatError(f"{place}: {fault}") from None

    def _cells(self, row: Row) -> dict[str, str]:
        cells = self._rejoined(row.trimmed) if self._sheet.separator == "," else row.trimmed
        if len(cells) > len(self._titles):
            raise ValueError(
                f"it has more cells than the {len(self._titles)} titles; "
                f"give each column a title, and put double quotes round any cell that holds {self._sheet.separator!r}"
            )
        return {role: cells[place] for place, role in self._roles.items() if place < len(cells)}

    def _rejoined(self, cells: list[str]) -> list[str]:
        """With the parameters that unquoted commas have parted, as in ring:n=5,forward=2, in one cell again."""
        joined: list[str] = []
        for cell in cells:
            if "=" in cell and joined and "=" in joined[-1] and self._continues(len(joined) - 1, joined[-1], cell):
                joined[-1] += f",{cell}"
            else:
                joined.append(cell)
        return joined

    def _continues(self, place: int, begun: str, cell: str) -> bool:
        setting, role = _SETTING.fullmatch(cell), self._roles.get(place)
        if setting is None or not (role == "constants" or (role in ("source", *_LAWS) and ":" in begun)):
            return False
        if role == "source" and self._roles.get(place + 1) == "observe":  # which may be a condition, as in phase=1
            return gallery.has_parameter(begun.removeprefix("gallery:").partition(":")[0], setting[1])
        return True

    def _read(self, role: str, cell: str) -> Any:
        check_no_error(cell, 0)
        if not cell or (role != "name" and cell.lower() in _BLANKS):
            return None
        if role in _TEXTS:
            return plain_text(cell)
        if (amount := self._amount(role, cell)) is None:
            if role in _LAWS:
                return cell
            raise ValueError(f"the {role} is {quoted(cell)}; give a number")
        _check_range(role, cell, amount.value if isinstance(amount, Amount) else amount)
        return amount

    def _amount(self, role: str, cell: str) -> float | Amount | None:
        """A number, in the unit that follows it or else in that of its title."""
        unit, dimension = self._columns[role].unit, DIMENSIONS.get(role)
        if cell.lower() in _UNBOUNDED:
            return math.inf
        if is_number(cell):
            number = self._sheet.number(cell, 0)
            if unit == PERCENT:
                return number / 100
            return Amount(number, unit, dimension) if unit and dimension else number
        parts = _AMOUNT.fullmatch(cell)
        if parts is None or not is_number(parts[1]):
            return None
        number = self._sheet.number(parts[1], 0)
        if parts[2].strip() == PERCENT and dimension is None:
            return number / 100
        return amount_of(f"{number!r}{parts[2]}", dimension)


def _check_range(role: str, cell: str, number: float) -> None:
    if role == "loss" and not 0 <= number < 1:
        raise ValueError(f"the loss is {cell:.40}; give a chance from 0 to below 1, such as 0.1 or 10%")
    if number < 0 or (number == math.inf and role != "max_rate"):
        raise ValueError(f"the {role} is {cell:.40}; give a finite number of 0 or more")


def _checked(place: str, cells: dict[str, Any]) -> FleetRow:
    if cells.get("source") is None:
        raise ValueError(_NO_SOURCE)
    if cells.get("mu") is not None and cells.get("delay") is not None:
        raise ValueError("it has both a mu and a delay; leave one empty")
    return FleetRow(place, cells.pop("name", None) or "", **cells)


def _warn_of_lacking_weights(rows: list[FleetRow]) -> None:
    """Beside other weights, an empty cell may be a look-up that failed."""
    lacking = [row.place for row in rows if row.weight is None]
    if 0 < len(lacking) < len(rows):
        more = f", and to {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
        warnings.warn(f"for want of a weight, 1 is given to {lacking[0]} of the fleet{more}", stacklevel=1)


def _named(rows: list[FleetRow]) -> list[FleetRow]:
    places: dict[str, str] = {}
    for row in rows:
        if row.name and places.setdefault(row.name, row.place) != row.place:
            raise FormatError(
                f"{row.place}: the name {quoted(row.name)} is also that of {places[row.name]}; give each its own"
            )
    uses: Counter[str] = Counter()

    def after_source(row: FleetRow) -> FleetRow:
        while True:
            uses[row.source] += 1
            name = row.source if uses[row.source] == 1 else f"{row.source} ({uses[row.source]})"
            if places.setdefault(name, row.place) == row.place:
                return row._replace(name=name)

    return [row if row.name else after_source(row) for row in rows]
