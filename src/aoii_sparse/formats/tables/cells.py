"""Delimited text as rows of cells, whatever the separator and the decimal mark."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from ...runtime.errors import FormatError
from ...runtime.formulas import plain_text
from ..common import numerals
from ..common.contract import Remark
from ..common.faults import at_line, quoted
from ..common.text import COMMENTS, lines

HEAD = 60  # the rows that decide a table's layout
DASHES = frozenset(("", "-", "--", "–", "—", "−", ".", "·"))  # no transition
SEPARATORS = "\t;|, "  # the earlier wins a tie

_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\([^()]*+\)(?!\S)|\S+)')
_RULE = re.compile(r"[\s|+:]*+[-=]{3}[-=\s|+:]*+|\s*+```\w*+\s*+")
_RUN = re.compile(r"[-+.\deE]++(?:[\s,;|]++[-+.\deE]++)++")
_OPEN_QUOTE = re.compile(r'(?<![^\t;|,])"[^"]*+\Z')
_MARKED = {
    mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}(?:[{group}'’\xa0\u202f]\d{{3}})++(?:[{mark}]\d++)?")
    for mark, group in (".,", ",.")
}
_GROUPING = str.maketrans("", "", "'’\xa0\u202f")
_ERROR = re.compile(r"(?:#[A-Z¡¿][A-Z/0_]*+[!?]|#N/[AD]|#NV)(?![^\s,;|])")  # a spreadsheet's, such as #DIV/0!
_PERCENT = re.compile(r"([-+−]?[\d.,]++)\s?%")
_AS_FLOAT = re.compile(r"\d{1,18}\.0*|\d\.\d{1,30}[eE]\+0\d", re.ASCII)
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def trimmed(self) -> list[str]:
        """Without the empty cells at its end."""
        end = len(self.cells)
        while not self.cells[end - 1]:
            end -= 1
        return self.cells[:end]

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))


class Table:
    """The rows of normalised text, without blank rows, comments and an empty margin on the left."""

    _remark = re.compile(r"\s#\s")  # begins a comment at the end of a row

    def __init__(self, text: bytes, decimal: str | None = None, separators: str = SEPARATORS) -> None:
        self.text, self._decimal = text, decimal
        declared = re.match(rb'"?sep=([\t;|, ])"?[\t;, ]*\n', text)  # Excel's hint
        self._start = declared.end() if declared else 0
        sample = [line for _, line in islice(self._lines(), HEAD)]
        self.separator = declared[1].decode() if declared else _separator(sample, separators)
        self._margin, self._in_percent = 0, False
        self._in_percent = b"%" in text and _is_in_percent(list(islice(self, HEAD)))
        self._margin = min((row.cells.index(row.filled[0]) for row in islice(self, HEAD)), default=0)
        self.head = list(islice(self, HEAD))
        if not self.head:
            raise FormatError("it holds no numbers")

    def __iter__(self) -> Iterator[Row]:
        for number, line in self._lines():
            cells = _split(line, self.separator)
            if self._in_percent:
                cells = [_as_fraction(cell) for cell in cells]
            if any(cells[: self._margin]):
                raise FormatError(f"line {number} begins further left than the rows above it; align it with them")
            if any(cells):
                yield Row(number, cells[self._margin :])

    def number(self, cell: str, line: int) -> float:
        check_no_error(cell, line)
        try:
            if _EITHER.fullmatch(cell) or (self._decimal and "," in cell):
                return numerals.number(_with_mark(cell, self._mark(cell)))
            return numerals.number(_spelled(cell))
        except FormatError as error:
            raise at_line(line, error) from None

    @property
    def comments(self) -> list[Remark]:
        """Those among the first lines, without their marks."""
        first = islice(lines(self.text), 2 * HEAD)
        return [Remark(number, line.strip().lstrip("#%/ \t,;")) for number, line, _ in first if _is_comment(line)]

    def _lines(self) -> Iterator[tuple[int, str]]:
        remaining = lines(self.text, self._start, number=2 if self._start else 1)
        for number, line, _ in remaining:
            if self._is_aside(line):
                continue
            if '"' not in line:
                yield number, self._remark.split(line, 1)[0] if "#" in line else line
            elif line.count('"') % 2 and _OPEN_QUOTE.search(line):
                yield number, _joined(number, line, remaining)
            else:
                yield number, line

    def _is_aside(self, line: str) -> bool:
        return _is_comment(line) or _RULE.fullmatch(line) is not None

    def _mark(self, cell: str) -> str:
        """The decimal mark for a cell such as 1,250, which may be a little over one or over a thousand."""
        if self._decimal or len(self._marks) == 1:
            return self._decimal or self._marks
        if not self._marks and ("." in cell or (self.separator == ";" and not self._has_points)):
            return cell[-4]
        raise FormatError(
            f"the mark in {quoted(cell)} may set off decimals or thousands; "
            "give the decimal mark with decimal= (--decimal)"
        )

    @cached_property
    def _marks(self) -> str:
        """The decimal marks that the table's other numbers show beyond doubt."""
        if b"," not in self.text or (self.separator == "," and b'"' not in self.text):
            return "."
        cells = (cell for row in self for cell in row.cells if not _EITHER.fullmatch(cell) and is_number(cell))
        return "".join({_own_mark(cell) for cell in cells if "," in cell or "." in cell})

    @cached_property
    def _has_points(self) -> bool:
        return re.search(rb"\d\.\d", self.text) is not None


def is_number(cell: str) -> bool:
    return numerals.is_number(_spelled(cell))


def state_name(cell: str) -> str:
    """``numpy.savetxt`` and data frames write state 1 as 1.0 or 1.000e+00."""
    if _AS_FLOAT.fullmatch(cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return plain_text(cell)


def loose_spelling(name: str) -> str:
    """What two names share if they differ only in case, in the width of their letters, or in stray marks."""
    return unicodedata.normalize("NFKC", name).casefold().strip(" .,;:'\"")


def check_no_error(cell: str, line: int) -> None:
    if cell.startswith("#") and _ERROR.fullmatch(cell):
        raise at_line(line, f"a cell holds the error {quoted(cell)}; mend its formula in the spreadsheet")


def _is_in_percent(rows: list[Row]) -> bool:
    """Whether cells such as 50% are numbers. Beside plain numbers they may be the states' names."""
    with_digits = [row for row in rows if any(map(is_number, map(_as_fraction, row.cells)))]
    if any(_PERCENT.fullmatch(row.filled[-1]) for row in with_digits[1:] or with_digits):
        return True
    return not any(is_number(cell) and cell.strip("0.,") for row in with_digits for cell in row.cells)


def _as_fraction(cell: str) -> str:
    percent = _PERCENT.fullmatch(cell)
    return f"{percent[1]}e-2" if percent else cell


def _is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(COMMENTS) and not _ERROR.match(line)


def _joined(number: int, first: str, remaining: Iterator[tuple[int, str, int]]) -> str:
    """A row with line breaks inside a quoted cell, on one line."""
    parts = [first]
    for _, line, _ in remaining:
        parts.append(line)
        if line.count('"') % 2:
            return " ".join(parts)
    raise at_line(number, "a double quote opens and never closes; remove it, or check whether the file is cut short")


def _own_mark(cell: str) -> str:
    """The decimal mark that a cell shows by itself."""
    if _MARKED["."].fullmatch(cell):
        return "."
    return "," if "," in cell or _MARKED[","].fullmatch(cell) else "."


def _spelled(cell: str) -> str:
    """A number with a decimal point and no grouping. Other text stays as it is."""
    if cell.isascii() and "," not in cell and "'" not in cell and cell.count(".") < 2:
        return cell
    plain = _with_mark(cell, _own_mark(cell))
    return plain if plain == cell or numerals.is_number(plain) else cell


def _with_mark(cell: str, mark: str) -> str:
    if _MARKED[mark].fullmatch(cell):
        cell = cell.translate(_GROUPING).replace("," if mark == "." else ".", "")
    return cell.replace(mark, ".")


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line and (separator != " " or "(" not in line):
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    if separator == " ":
        return [bare or within.replace('""', '"') for within, bare in _WORD.findall(line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:  # a quote left open on a very long line
        return [line]


def _separator(sample: list[str], separators: str) -> str:
    """The separator that makes two rows look most like data: one row may be a title."""

    def fit(separator: str) -> list[int]:
        return sorted(_likeness(_split(line[:2000], separator)) for line in sample)[-2:]

    best = max(separators, key=fit)
    if sample and not any(fit(best)):  # no numbers, as where every threshold is "never"
        return next((separator for separator in separators.rstrip() if separator in sample[-1]), best)
    if best == "\t" and " " in separators:  # tabs that only align columns leave rows of many lengths
        rows = [line for line in sample[1:-1] if "\t" in line and is_number(line.split()[-1])]
        if len({line.count("\t") for line in rows}) > 1 and len({len(line.split()) for line in rows}) == 1:
            return " "
    return best


def _likeness(cells: list[str]) -> int:
    """How much a row looks like data, from 0 to 4."""
    filled = [_as_fraction(cell) for cell in cells if cell]
    words = [cell for cell in filled if not is_number(cell)]
    if len(cells) < 2 or len(words) == len(filled):
        return 0
    return 1 + (len(cells) > 2 or not words) + (not any(map(_RUN.fullmatch, words))) + is_number(filled[-1])
