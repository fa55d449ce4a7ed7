"""Merged cells of a workbook, whose value is stored only in their first cell."""

import posixpath
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from xml.etree import ElementTree

from ..common.archives import WORKBOOK
from ..common.faults import at_line
from .cells import is_number

_RELATIONS = "xl/_rels/workbook.xml.rels"
_MERGE = re.compile(rb"""mergeCell\s++ref=["']([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})["']""")
_EDGE = 3  # cells: an origin, a target and a rate


class Merge(NamedTuple):
    """Counted from 0."""

    rows: range
    columns: range


def merges(members: Mapping[str, bytes], sheet: str) -> Iterator[Merge]:
    """openpyxl tells them only if it holds every cell that they cover."""
    for left, top, right, bottom in _MERGE.findall(members[_member(members, sheet)]):
        yield Merge(range(int(top) - 1, int(bottom)), range(_column_number(left) - 1, _column_number(right)))


def spread(rows: list[list[str]], merged: Iterator[Merge]) -> None:
    """Write each value into the cells that it covers, among rows of equal length.

    Titles and headers stay in one cell: text never spreads sideways, and nothing spreads above the first number.
    """
    has_number = [any(map(is_number, row)) for row in rows]
    first_data = has_number.index(True) if any(has_number) else 0
    counts = [sum(map(bool, row)) for row in rows]
    taken = [0] * len(rows)
    for lines, columns in merged:
        if lines.start >= len(rows) or columns.start >= len(rows[0]) or not (value := rows[lines.start][columns.start]):
            continue
        spreads_sideways = is_number(value) and counts[lines.start] > 1
        covered = range(len(rows[0]))[columns.start : columns.stop if spreads_sideways else columns.start + 1]
        for line in range(max(lines.start, first_data), min(lines.stop, len(rows))):
            if counts[line]:  # or the row above is only twice as high
                for column in covered:
                    rows[line][column] = value
                taken[line] += line > lines.start
    for line, count in enumerate(taken):
        if count >= _EDGE and not has_number[line]:
            raise at_line(line + 1, "merged cells give this row the states and the rate of the one above; unmerge them")


def _member(members: Mapping[str, bytes], sheet: str) -> str:
    """The file of a sheet within the workbook."""
    entries = ElementTree.fromstring(members[WORKBOOK]).iterfind(".//{*}sheet")
    entry = next(one for one in entries if one.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    target = next(one.attrib["Target"] for one in ElementTree.fromstring(members[_RELATIONS]) if one.get("Id") == key)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
