"""CSV and its kin. The first lines tell the dialect and the header, and pandas reads the rest in pieces."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from statistics import median_high
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...runtime.arrays import Array
from ...runtime.errors import FormatError
from ..common.faults import at_line
from ..common.text import COMMENTS, lines
from ..tables.cells import SEPARATORS, is_number
from .dates import Dates, is_iso, looks_like_time
from .table import HEAD, Cells, Coded, RowError, Table, check_width
from .titles import likeness

_PIECE_CELLS = 1_500_000  # up to 100 MB as Python's strings; with fewer, each piece meets the same names anew
_UNUSED = "S1"  # the cheapest type that tells whether a cell is blank
_ISO_BYTES = "S40"  # room for nanoseconds and an offset
_DECLARED = re.compile(rb'"?sep=([\t;|, ])"?[\t;, ]*\n')  # Excel's hint
_RULE = re.compile(r"[\s|+:]*+[-=]{3}[-=\s|+:]*+|\s*+```\w*+\s*+")
_DECIMAL_COMMA = re.compile(r"-?\d+,(?:\d\d?|\d{4,})")
_BEYOND_A_FLOAT = re.compile(r"\d{9,10}\.\d{8,9}")  # a Unix stamp in seconds, to the nanosecond


class _Header(NamedTuple):
    merit: tuple[int, bool, int]
    separator: str
    titles: list[str]
    line: int
    span: tuple[int, int]  # of its bytes


class Delimited(Table):
    def __init__(self, text: bytes, names: list[str], separators: str = SEPARATORS) -> None:
        """``names`` are the titles that the user gave."""
        declared = _DECLARED.match(text)
        sample = list(islice(lines(text), 2 * HEAD))
        headers = [
            _header(sample, separator, names) for separator in (declared[1].decode() if declared else separators)
        ]
        header = max(headers, key=lambda header: header.merit)
        self.likeness, self._separator, self.titles = header.merit[0], header.separator, header.titles
        self.usual_mark = "," if self._separator == ";" else None
        first, last = header.span
        if self.likeness < 2 and any(is_number(cell) or looks_like_time(cell) for cell in self.titles):
            self.titles = [str(at + 1) for at in range(len(self.titles))]
            self._start, self._line = first, header.line
        else:
            self._start, self._line = last + 1, header.line + 1
        self._text = self._without_asides(text, header, sample)
        rows = [cells for _, cells in islice(self._rows(), HEAD) if any(cells)]
        if not rows:
            raise FormatError("it has no rows below its titles")
        if _has_row_names(rows, len(self.titles)):
            self.titles = ["", *self.titles]
        self.head = [[row[at] for row in rows if at < len(row)] for at in range(len(self.titles))]

    def read(self, labels: list[int], times: list[int]) -> tuple[dict[int, Coded], dict[int, Cells]]:
        as_text = {at for at in times if any(map(_BEYOND_A_FLOAT.fullmatch, self.head[at]))}
        while True:
            texts, parts = self._read({*labels, *as_text}, set(times) - as_text)
            joined = {at: _joined(pieces) for at, pieces in parts.items()}
            found: dict[int, Cells] = {at: cells for at, cells in joined.items() if cells is not None}
            if len(found) == len(joined):
                return {at: texts[at] for at in labels}, found | {at: texts[at] for at in as_text}
            as_text |= joined.keys() - found.keys()

    def place(self, row: int) -> str:
        return f"line {next(islice(self._rows(strips=False), row, None))[0]}"

    def _read(self, texts: set[int], times: set[int]) -> tuple[dict[int, Coded], dict[int, list[Any]]]:
        """Stops at a piece of ``times`` that is neither numbers nor ISO dates, which it gives as None."""
        codes: dict[int, list[Array]] = {at: [] for at in texts}
        seen: dict[int, list[Array]] = {at: [] for at in texts}
        parts: dict[int, list[Any]] = {at: [] for at in times}
        for piece in self._pieces(texts, times - texts):
            for at in texts:
                own, values = pd.factorize(piece[at].to_numpy())
                codes[at].append((own + sum(map(len, seen[at]))).astype(np.int32))
                seen[at].append(values)
            for at in times:
                parts[at].append(_compact(piece[at]))
                if parts[at][-1] is None:
                    return {}, {at: [None]}
        return {at: _merged(codes[at], seen[at]) for at in texts}, parts

    def _pieces(self, texts: set[int], times: set[int]) -> Iterator[Any]:
        width, stream = len(self.titles), io.BytesIO(self._text)
        stream.seek(self._start)
        numbers = {at for at in times if all(is_number(cell) for cell in self.head[at] if cell)}
        has_commas = any(_DECIMAL_COMMA.fullmatch(cell) for at in numbers for cell in self.head[at])
        types = {at: object if at in texts | times else _UNUSED for at in range(width + 1) if at not in numbers}
        types |= {at: _ISO_BYTES for at in times - numbers if all(map(is_iso, self.head[at]))}
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.ParserWarning):
                for piece in pd.read_csv(
                    stream,
                    sep=r"\s+" if self._separator == " " else self._separator,
                    names=range(width + 1),  # one more, for what spills over
                    index_col=False,
                    dtype=types,
                    decimal="," if has_commas and self._separator != "," else ".",
                    keep_default_na=False,
                    na_values={at: [""] for at in numbers},
                    skipinitialspace=True,
                    low_memory=False,
                    chunksize=max(1, _PIECE_CELLS // width),
                ):
                    if (spills := piece[width].to_numpy() != b"").any():
                        raise RowError(piece.index[spills.argmax()], self._too_wide())
                    yield piece
        except pd.errors.ParserError as error:
            raise self._broken(error) from None

    def _too_wide(self) -> str:
        return (
            f"it has more cells than the {len(self.titles)} titles; "
            f"put double quotes round any cell that holds {self._separator!r}"
        )

    def _broken(self, error: Exception) -> FormatError:
        line = self._line
        for line, cells in self._rows():
            if len(cells) > len(self.titles) + 1:
                return at_line(line, self._too_wide())
        if "EOF inside string" in str(error):
            return at_line(line, "a double quote opens and never closes; remove it, or see if the file is cut short")
        return FormatError(f"it is no table ({str(error).strip()}); save it as CSV")

    def _rows(self, strips: bool = True) -> Iterator[tuple[int, list[str]]]:
        """The rows that pandas finds, each with its first line."""
        stream = io.BytesIO(self._text)
        stream.seek(self._start)
        blank, last = " \t\n".replace(self._separator, "") if self._separator != " " else None, ""

        def decoded() -> Iterator[str]:
            nonlocal last
            for line in stream:
                last = line.decode()
                yield last if blank else last.replace("\t", " ").strip() + "\n"

        reader, line = csv.reader(decoded(), delimiter=self._separator, skipinitialspace=True), self._line
        try:
            for cells in reader:
                if last.strip(blank) or self._line + reader.line_num > line + 1:
                    yield line, [cell.strip() for cell in cells] if strips else cells
                line = self._line + reader.line_num
        except csv.Error:
            raise at_line(line, "a cell has no end in sight; see if a double quote opens and never closes") from None

    def _without_asides(self, text: bytes, header: _Header, sample: list[tuple[int, str, int]]) -> bytes:
        """With blank lines for comments, for rules, and for the header where files were joined."""
        titles = text[slice(*header.span)]
        if self._start > header.span[0] and text.find(titles, self._start) >= 0:
            text = _blanked(text, self._start, rb"(?:\xef\xbb\xbf)?" + re.escape(titles))
        if text.find(b"#", self._start) >= 0:  # a row may start with it too, as for ticket #12
            separator = re.escape(self._separator.encode())
            row = rb"[^\s#](?:[^\n%b]*+%b){%d}" % (separator, separator, max(len(self.titles) - 1, 1))
            text = _blanked(text, self._start, rb"#(?!%b)[^\n]*+" % row)
        if any(_RULE.fullmatch(line) for _, line, _ in sample):
            text = _blanked(text, self._start, rb"[ |+:]*+[-=]{3}[-= |+:]*+|```")
        return text


def _blanked(text: bytes, start: int, line: bytes) -> bytes:
    start = max(start - 1, 0)
    pattern = re.compile(rb"\n(?:%b)(?![^\n])" % line)
    return text[:start] + pattern.sub(b"\n", text[start:]) if pattern.search(text, start) else text


def _header(sample: list[tuple[int, str, int]], separator: str, names: list[str]) -> _Header:
    """The row with the most titles of a log, above the data. Failing that, the first that is as full as the rest."""
    rows = [_cells(line, separator) for _, line, _ in sample]
    filled = [sum(map(bool, cells)) for cells in rows]
    typical = median_high(filled)
    wide = [at for at, cells in enumerate(rows) if len(cells) >= typical - 1]
    check_width(max(map(len, rows)))
    wordy = [at for at in wide if sum(is_number(cell) or looks_like_time(cell) for cell in rows[at]) <= filled[at] // 4]
    scores = {at: likeness(rows[at], names) for at in wordy}
    at = max(scores, key=lambda at: (scores[at], len(rows[at]) >= typical), default=0)
    if scores.get(at, 0) < 2:
        full = [at for at in wide if filled[at] >= typical]
        at = next((at for at in full if not sample[at][1].startswith(COMMENTS)), full[0])
    number, line, end = sample[at]
    titles = rows[at]
    if line.startswith("#") and at in scores:  # as numpy.savetxt writes it
        titles = _cells(line.lstrip("# "), separator) or titles
    is_apart = separator != " " or not re.search(r"[,;|\t]", line)  # or else the spaces are within titles
    merit = scores.get(at, 0) * is_apart, min(typical, len(titles)) > 1, -SEPARATORS.index(separator)
    return _Header(merit, separator, titles, number, (end - len(line.encode()), end))


def _cells(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:  # a cell of great length
        return [line]


def _has_row_names(rows: list[list[str]], width: int) -> bool:
    """R's ``write.table`` numbers the rows, and gives that column no title."""
    return all(len(row) == width + 1 and row[-1] and row[0] == str(at + 1) for at, row in enumerate(rows))


def _compact(series: Any) -> Array | Dates | None:
    if isinstance(series.iloc[0], bytes):
        return Dates.of_iso_bytes(np.asarray(series.to_numpy(), _ISO_BYTES))
    if series.dtype.kind not in "if":
        return Dates.of_iso(series.to_numpy(object))
    values = np.array(series.to_numpy())
    is_rounded = values.dtype.kind == "f" and (np.abs(values) > 2.0**53).any()  # as whole numbers are, beside a blank
    return None if is_rounded else values


def _joined(parts: list[Any]) -> Cells | None:
    if all(isinstance(part, Dates) for part in parts):
        return Dates.joined(parts)
    return np.concatenate(parts) if all(isinstance(part, np.ndarray) for part in parts) else None


def _merged(codes: list[Array], seen: list[Array]) -> Coded:
    merged, values = pd.factorize(np.concatenate(seen))
    return Coded(merged.astype(np.int32)[np.concatenate(codes)], [value.strip() for value in values])
