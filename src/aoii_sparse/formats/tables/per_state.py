"""A threshold, rate or period for each state, from a file."""

import json
import math
import re
import warnings
from os import PathLike
from typing import TypeVar

import numpy as np

from ...model.titles import words
from ...model.units import Amount, Dimension, Noted, amount_of, checked_unit, unit_named
from ...runtime.arrays import Array
from ...runtime.errors import FormatError
from ..arrays import npy
from ..common.archives import unpack
from ..common.contract import Options, Remark
from ..common.faults import at_line, naming, quoted
from ..common.remarks import is_scaling
from ..common.text import normalised
from ..printed.literals import literal
from .cells import DASHES, Row, Table, is_number, state_name
from .spare import SpareCells, time_unit
from .workbook import is_workbook, sheet_text

_Value = TypeVar("_Value")
Values = Array | dict[str, float | Amount]

NAME_TITLES = {"state", "states", "name", "node", "zustand"}

_INFINITE = ("inf", "+inf", "infinity", "+infinity", "∞")
_MISSING = re.compile(r"(?i)na|nan|n/a|null|none|#.*|[-+.]*\d.*|-inf.*")  # a value gone wrong, never a heading
_TITLES = {
    "threshold": {"threshold", "thresholds", "theta", "θ"},
    "rate": {"rate", "rates", "lambda", "λ"},
    "period": {"period", "periods", "interval", "intervals", "every"},
}
_VALUE_TITLES = {"value", "values"}
_UNIT_TITLES = ("time_unit", "unit", "units", "einheit")
_TIME_TITLES = {"time", "delay"}
_TOTALS = ("total", "totals", "sum")
_MOST_TITLES = 10
_NEVER = {"threshold": math.inf, "rate": 0.0, "period": math.inf}
_WITH_UNIT = re.compile(r"(?P<digits>[\d.,eE+-]*\d(?:/\d++)?)\s*+(?P<unit>(?:/|per )?\s*+[^\W\d_]++)")
_INVERSE = re.compile(r"\A1 ?/ ?([^\W\d_]++)\Z")
_LAST_WORD = re.compile(r"(?<![^\W_])([^\W\d_]++)(?:\^-1|⁻¹)?[\])]?\Z")
_LONGEST_TITLE = 200
_ASSIGNMENT = re.compile(r"\A[\w.]++\s*+(?:=|<-)\s*+")
_ASIDE = re.compile(r"(?m)^[ \t]*+(?:```|//|[#%] ).*+")  # comments and code fences
_R_INDEX = re.compile(rb"(?m)^ *+\[\d++\] ")
_SERIES_FOOTER = re.compile(rb"(?m)^(?:Name: .*, )?dtype: \S++\s*+\Z")


def load_values(path: str | PathLike[str], quantity: str) -> Values:
    """Each state's ``quantity``, "threshold", "rate" or "period": in the states' order, or by name.

    The file is a column, a row, a list as a program prints it, a ``.npy``, or a table with the names. A value
    with a unit, in its cell or for its column, is an ``Amount``.
    """
    with naming(path):
        content = per_state_content(path)
        if isinstance(content, bytes):
            return _from_text(content, quantity)
        if content.dtype.kind not in "iuf":
            raise FormatError(f"it holds {content.dtype} values; give one number for each state")
        return content.astype(float)


def load_order(path: str | PathLike[str]) -> float | None:
    """The Erlang order that a table of thresholds or rates has in a column ``k``, if that is one order throughout."""
    content = per_state_content(path)
    rows = list(Table(content)) if isinstance(content, bytes) else []
    header = next((row for row in rows[:_MOST_TITLES] if _is_header(row) and "k" in row.cells), None)
    if header is None:
        return None
    at = header.cells.index("k")
    cells = {
        row.cells[at] for row in rows if row.line > header.line and len(row.cells) > at and _is_value(row.cells[at])
    }
    if len(cells) != 1 or not re.fullmatch(r"(?i)[1-9]\d*([.,]0*)?|inf", cell := cells.pop()):
        return None
    return float(cell.replace(",", "."))


def per_state_content(path: str | PathLike[str]) -> Array | bytes:
    """A file's flat array, or its text as a table."""
    content = unpack(path)
    if is_workbook(content):
        return normalised(sheet_text(content, None)[0])
    data = content.data or (next(iter(content.members.values())) if len(content.members) == 1 else b"")
    if not data.startswith(npy.MAGIC):
        return as_table(normalised(data))
    values = npy.read_array(data)
    if values.size != max(values.shape, default=1):
        raise FormatError(f"it holds an array of shape {values.shape}; give one value for each state")
    return values.ravel()


def as_table(text: bytes) -> bytes:
    """What programs print for a list or a mapping, with one state on each line."""
    code = _ASSIGNMENT.sub("", _ASIDE.sub("", text.decode()).strip().removesuffix(";"))
    if re.match(r"\{\s*+[\"']", code) and ":" in code:
        return _from_mapping(code)
    listed = literal(code)
    if (
        listed
        and listed.rows
        and (len(listed.rows) == 1 or listed.shape[1] == 1 or (";" not in code and "[[" not in code))
    ):
        return "".join(cell.strip("'\"") + "\n" for row in listed.rows for cell in row).encode()
    if _R_INDEX.match(text):
        return b"\n".join(_R_INDEX.sub(b"", text).split())
    return _SERIES_FOOTER.sub(b"", text)


def _from_mapping(code: str) -> bytes:
    try:
        pairs = json.loads(code if '"' in code else code.replace("'", '"'), object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"it is not JSON ({error}); give an object of names and values") from None
    if any(name == "format_version" for name, _ in pairs):
        raise FormatError(
            "it is a policy file or a result; if it is a policy, give it with --policy, or read it with load_policy"
        )
    if any(isinstance(value, tuple | list) for _, value in pairs):
        raise FormatError("it is not an object of names and values; give a policy file with --policy")
    rows = [("state", "value"), *pairs]
    return "".join('"' + name.replace('"', '""') + f'"\t{value}\n' for name, value in rows).encode()


def _from_text(text: bytes, quantity: str) -> Values:
    table = Table(text)
    if _has_decimal_commas(table, list(table)):
        table = Table(text, separators=";")
    above, body, notes = _parts(_with_row_of_units(list(table)))
    for row in above + notes:
        if is_scaling(" ".join(row.filled)):
            raise at_line(row.line, f"{quoted(' '.join(row.filled))} seems to change the values; apply it to them")
    reader = _Reader(table, quantity)
    if len(body) == 1 and all(map(_is_value, body[0].filled)):
        return reader.from_row(above, body[0])
    if len(body) == 1 and len(body[0].filled) > 2 and above and all(map(_is_value, body[0].filled[1:])):
        header = Row(above[-1].line, above[-1].trimmed[1 - len(body[0].filled) :])
        return reader.from_row([header], Row(body[0].line, body[0].trimmed[1:]))  # the row has a title of its own
    return reader.from_columns(above, body)


def _with_row_of_units(rows: list[Row]) -> list[Row]:
    """Above plain numbers, 1/h is their unit and no rate. It is spelt "per h", so that it does not pass for one."""
    valued = (row for row in rows if any(map(_is_value, row.cells)))
    first, *rest = list(valued) or [Row(0, [])]
    if not any(map(_INVERSE.fullmatch, first.cells)) or any(_has_unit(cell) for row in rest for cell in row.cells):
        return rows
    if not any(is_number(row.filled[-1]) and row.filled[-1].strip("0.") for row in rest):
        return rows
    heading = Row(first.line, [_INVERSE.sub(r"per \1", cell) for cell in first.cells])
    return [heading if row is first else row for row in rows]


def _parts(rows: list[Row]) -> tuple[list[Row], list[Row], list[Row]]:
    """Titles and any header, the rows of values, and the notes that stand apart below."""
    valued = [at for at, row in enumerate(rows) if any(map(_is_value, row.cells))]
    if not valued:
        raise FormatError("it holds no numbers; give one on each line")
    # A title may hold a number, but then a header follows it.
    header = next((at for at, row in enumerate(rows[: min(valued[-1], _MOST_TITLES)]) if _is_header(row)), -1)
    start, end = next(at for at in valued if at > header), valued[-1] + 1
    if start + 1 < len(rows) and rows[start].cells in (["0"], ["", "0"]) and len(rows[end - 1].filled) == 2:
        start += 1  # the header that pandas gives a Series without a name
    while end < len(rows) and (rows[end].line == rows[end - 1].line + 1 or _MISSING.fullmatch(rows[end].filled[-1])):
        end += 1
    while start and _has_lost_its_value(rows[start - 1], rows[: start - 1], rows[start]):
        start -= 1
    return rows[:start], rows[start:end], rows[end:]


def _is_header(row: Row) -> bool:
    known = NAME_TITLES | _VALUE_TITLES | set().union(*_TITLES.values())
    has_known = any(cell.lower() in known for cell in row.cells)
    return has_known and len(row.filled) > 1 and not any(map(_is_value, row.cells))


def _has_lost_its_value(row: Row, above: list[Row], first: Row) -> bool:
    """Whether a row without a number, just above the ``first`` with one, is a state's all the same."""
    if _is_header(row) or len(row.cells) != len(first.cells) or row.cells in (["0"], ["", "0"]):
        return False
    cells = [cell for cell, below in zip(row.cells, first.cells, strict=True) if _is_value(below)]
    if not cells or len(cells) == len(first.filled) > 1:  # the names above a row of values
        return False
    if any(map(_is_header, above)):
        return not (DASHES.issuperset(row.cells) or time_unit(cells[-1]))  # or else it is a row of units
    return bool(_MISSING.fullmatch(cells[-1]) or (not cells[-1] and any(len(title.filled) > 1 for title in above)))


def _has_decimal_commas(table: Table, rows: list[Row]) -> bool:
    """Whether lines such as ``2,5`` are one number each, and not a state's number and a whole value."""
    body = [row.cells for row in rows if _is_value(row.cells[0])]
    if table.separator != "," or len(body) < 2 or re.search(rb'"|, ', table.text):
        return False
    numbers = [cells for cells in body if len(cells) > 1 or is_number(cells[0])]
    if not all(len(cells) <= 2 and cells[0].isdigit() and cells[-1][:1].isdigit() for cells in numbers):
        return False
    if any("." in cells[-1] for cells in body) or any(len(row.filled) > 1 for row in rows[: -len(body)]):
        return False
    states = sorted(int(cells[0][:18]) for cells in body if len(cells) == 2)
    if states in ([*range(len(body))], [*range(1, len(body) + 1)]):
        raise FormatError(
            f"{quoted(','.join(body[0]))} may be a state and its value, or one number with a decimal comma; "
            "add the header state,value or write decimal points"
        )
    return True


def _is_value(cell: str) -> bool:
    return cell.lower() in (*_INFINITE, "never") or is_number(cell) or _has_unit(cell)


def _has_unit(cell: str) -> bool:
    """Whether it is a time or a rate."""
    found = _WITH_UNIT.fullmatch(cell)
    return found is not None and is_number(found["digits"].replace(",", ".")) and _unit_in(found["unit"]) is not None


def _unit_in(text: str) -> str | None:
    """The unit of time that a title or a cell ends in, as in "threshold (s)", "rate_per_hour" and "1/h"."""
    last = _LAST_WORD.search(text[-_LONGEST_TITLE:])
    if last is None or last[1].lower() in ("w", "y"):  # more likely a weight, or an axis
        return None
    return "s" if last[1].lower() == "hz" else unit_named(last[1])


class _Reader:
    def __init__(self, table: Table, quantity: str) -> None:
        self._table, self._quantity = table, quantity
        self._dimension = Dimension.RATE if quantity == "rate" else Dimension.TIME

    def from_row(self, above: list[Row], row: Row) -> Values:
        values = [self._value(cell, row.line) for cell in row.trimmed[row.cells[0] == "" :]]
        if above and len(above[-1].filled) == len(values) > 1:
            return by_name([Remark(above[-1].line, name) for name in above[-1].filled], values)
        return np.array(values)

    def from_columns(self, above: list[Row], body: list[Row]) -> Values:
        width = max(len(row.trimmed) for row in body)
        titles = self._titles(above, width)
        value, name = self._columns(titles, body)
        spare = SpareCells(Options(), holds_rates=True)
        units = next((at for at, part in enumerate(titles) if part.lower() in _UNIT_TITLES), None)
        heading = _heading_unit(above, titles, value)
        names, values = [], []
        for line, cells in body:
            cells = cells + [""] * (width - len(cells))
            if not cells[value] or (name is not None and not cells[name]):
                shown = quoted(" ".join(filter(None, cells)))
                raise at_line(line, f"{shown} lacks a state or its value; give both on each line")
            unit = heading if units is None else _row_unit(titles[units], cells[units], line) or heading
            values.append(self._value(cells[value], line, unit))
            names.append(Remark(line, "" if name is None else cells[name]))
            spare.check(line, [(titles[at], cells[at]) for at in range(width) if at not in (value, name)])
        if name is None:
            return np.array(values)
        if names[-1].text.lower() in _TOTALS and _is_total(values):
            del names[-1], values[-1]
        return by_name(names, values)

    def _titles(self, above: list[Row], width: int) -> list[str]:
        """A title for each column. They are empty without a header."""
        headers = [row for row in above if _is_header(row)] or above
        titles = headers[-1].trimmed if headers else []
        if (
            titles
            and len(titles) == width - 1
            and self._table.separator == " "
            and not set(words(titles[0])) & NAME_TITLES
        ):
            return ["", *titles]  # R gives the rows' names no title
        if len(titles) < width or (len(titles) > width and self._table.separator == " "):
            return [""] * width
        return titles[:width]

    def _columns(self, titles: list[str], body: list[Row]) -> tuple[int, int | None]:
        """The column of values, and that of names if there is one."""
        columns = [[row.cells[at] for row in body if at < len(row.cells)] for at in range(len(titles))]
        parts = [set(words(title)) for title in titles]
        numeric = [at for at, cells in enumerate(columns) if 2 * sum(map(_is_value, cells)) >= len(body)]
        titled = [at for at in numeric if parts[at] & _TITLES[self._quantity]]
        titled = titled or [at for at in numeric if parts[at] & _VALUE_TITLES]
        named = [at for at, part in enumerate(parts) if part & NAME_TITLES and at not in titled]
        candidates = titled or [at for at in numeric if at not in named] or [len(titles) - 1]
        if len(candidates) > 1 and not titled and candidates[0] == 0 and (not titles[0] or len(titles) == 2):
            del candidates[0]  # the states' numbers
        if len(candidates) > 1:
            raise FormatError(
                f"several columns could hold the values; add a header with state and {self._quantity}, or keep one"
            )
        value = candidates[0]
        self._warn_of_another_quantity(titles[value])
        others = [at for at in range(len(titles)) if at != value and any(columns[at])]
        if named := [at for at in named if at != value]:
            return value, named[0]
        others = [at for at in others if at < value or len(set(columns[at])) == len(body)]  # remarks repeat
        others = [at for at in others if not re.search(r"(?i)remark|note|comment|unit", titles[at])]
        worded = [at for at in others if at not in numeric]
        return value, next(iter(worded or others), None)

    def _warn_of_another_quantity(self, title: str) -> None:
        found = set(words(title))
        other = _TITLES["rate"] if self._quantity != "rate" else _TITLES["threshold"] | _TITLES["period"] | _TIME_TITLES
        if found & other and not found & _TITLES[self._quantity]:
            warnings.warn(f"the column {quoted(title)} is taken for each state's {self._quantity}", stacklevel=1)

    def _value(self, cell: str, line: int, unit: str | None = None) -> float | Amount:
        """The cell's own unit comes before that of its column."""
        if cell.lower() == "never":
            return _NEVER[self._quantity]
        if cell.lower() in _INFINITE:
            return math.inf
        if _has_unit(cell):
            return self._amount(cell, line)
        number = self._table.number(cell, line)
        return number if unit is None else Amount(number, unit, self._dimension)

    def _amount(self, cell: str, line: int) -> float | Amount:
        digits, unit = _WITH_UNIT.findall(cell)[0]
        spelt = digits if "/" in digits else repr(self._table.number(digits, line))
        try:
            found = amount_of(f"{spelt} {unit}", self._dimension)
        except ValueError as error:
            raise at_line(line, error) from None
        return self._table.number(cell, line) if found is None else found


def _heading_unit(above: list[Row], titles: list[str], column: int) -> Noted | None:
    """In the column's title, or in a row of units under the header."""
    below = above[-1].cells[column : column + 1] if above and titles[column] not in above[-1].cells else []
    unit = next(filter(None, map(_unit_in, [*below, titles[column]])), None)
    return None if unit is None else Noted(unit)


def _row_unit(title: str, cell: str, line: int) -> str | None:
    """A column ``time_unit`` is one that ``optimize`` wrote, whose values must never count as written."""
    if title.lower() != "time_unit":
        return None if (unit := _unit_in(cell)) is None else Noted(unit)
    try:
        return checked_unit(cell or None)
    except ValueError as error:
        raise at_line(line, error) from None


def _is_total(values: list[float | Amount]) -> bool:
    """Whether the last is the sum of the others."""
    *parts, last = (one.value if isinstance(one, Amount) else one for one in values)
    return math.isclose(last, sum(parts))


def by_name(names: list[Remark], values: list[_Value]) -> dict[str, _Value]:
    named: dict[str, _Value] = {}
    for (line, name), value in zip(names, values, strict=True):
        if state_name(name) in named:
            raise FormatError(f"line {line} names state {quoted(name)} again; give one value for each state")
        named[state_name(name)] = value
    return named
