"""A table of delays as a title for each column, and the rows below them."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from ...runtime.errors import FormatError
from ..common.faults import at_line, quoted
from ..common.remarks import is_scaling
from ..common.text import lines
from ..tables.cells import DASHES, HEAD, Row, Table
from .durations import is_time, unit_of, unspaced
from .losses import is_missing, states_a_loss
from .titles import Role, names_a_statistic, role

_MOST_TITLES = 30  # rows above the header
_NAMING = {Role.DELAY, Role.TIME, Role.SENT, Role.RECEIVED, Role.COUNT, Role.SHARE}  # roles that mark a header
_UNIQ = re.compile(rb"(?= {1,6}\d)(?:[ \d]{7}|[ \d]{4}) \S++")  # a line of `uniq -c`, GNU's or BSD's
_QUOTED = re.compile(r'"[^"]*+"')
_EMPTY_CELL = re.compile(rb'(?m)^""$')  # as pandas writes one in a lone column
_GARBLED = re.compile(r"(?!\d++[-/.]\d++[-/.]\d)[-+<>~.]*+\d\S*+|#.*")  # a time gone wrong, and never a title
_PERCENTILE = re.compile(r"(?i)p(?:50|9[059])")
_ONE_COLUMN = "\t"  # a separator, for lines that hold none


class Layout(NamedTuple):
    table: Table
    titles: list[str]  # empty ones, without a header
    body: list[Row]  # none is shorter than the titles
    above: list[Row]


def find_layout(text: bytes) -> Layout:
    table = _table(_with_uniq_titles(_EMPTY_CELL.sub(b"NaN", unspaced(text))))
    rows = _upright(list(table))
    valued = [row for row in rows[:HEAD] if _has_time(row)]
    if not valued and not any(map(_has_loss, rows)):
        raise FormatError("it holds no times; give one on each line, as a number or with its unit")
    lengths = Counter(len(row.trimmed) for row in valued or rows)
    width = max(lengths, key=lambda length: (lengths[length], length))

    header, start = _header(table, rows, width)
    above, body = rows[:start], rows[start:]
    if len(body) == 1 and not any(role(title) in _NAMING for title in header):  # a row of times
        if any(names_a_statistic(title) or _PERCENTILE.fullmatch(title) for title in header):
            raise at_line(body[0].line, "it holds only statistics of the delays; give the measured times themselves")
        header, body = [], [Row(body[0].line, [cell or "-"]) for cell in body[0].trimmed[body[0].cells[0] == "" :]]
    if not header:
        _check_no_default_header(body)
    titles = _titles(header, body, table.separator)
    if body and _holds_units(body[0]) and not any(any(map(unit_of, row.cells)) for row in body[1:2]):
        units = body.pop(0).cells + [""] * len(titles)
        titles = [f"{title} {unit}".strip(" -") for title, unit in zip(titles, units, strict=False)]
    check_unscaled([Row(row.line, _of_times(titles)) if row.cells == header else row for row in above])
    return Layout(table, titles, [_padded(row, len(titles)) for row in body], above)


def check_unscaled(remarks: list[Row]) -> None:
    for row in remarks:
        if is_scaling(text := " ".join(row.filled)):
            raise at_line(row.line, f"{quoted(text)} seems to change the times; apply it to them, and remove it")


def _of_times(titles: list[str]) -> list[str]:
    return [title for title in titles if role(title) in (Role.DELAY, Role.TIME) or len(titles) == 1]


def _with_uniq_titles(text: bytes) -> bytes:
    """``uniq -c`` puts a count before each time. Numbers that only rise are more likely those of the packets."""
    if not _UNIQ.match(text):
        return text
    found = text.rstrip().split(b"\n")
    if not all(map(_UNIQ.fullmatch, found)) or all(int(a.split()[0]) < int(b.split()[0]) for a, b in pairwise(found)):
        return text
    return b"count time\n" + text


def _table(text: bytes) -> Table:
    """Times with units are no numbers to ``Table``, which so needs help with the separator."""
    whole = Table(text, separators=_ONE_COLUMN)
    sample = [_QUOTED.sub("", line) for _, line, _ in lines(text[: 200 * HEAD].rpartition(b"\n")[0] or text)]
    with_digits = [line for line in sample if re.search(r"\d", line) and not line.startswith("#")]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in with_digits) > len(with_digits):
            return Table(text, separators="\t " if separator == "\t" else separator)
    valued = [row for row in whole.head if re.match(r"[-+.]?\d|PT?\d", row.cells[0])]
    alone = [row for row in valued if len(row.cells) == 1 and is_time(row.cells[0])]
    if 2 * len(alone) > len(valued) and _is_one_column(whole, alone):
        return whole
    has_commas = 2 * sum("," in line for line in with_digits) >= len(with_digits)
    return Table(text, separators=", " if has_commas else " ")


def _is_one_column(whole: Table, valued: list[Row]) -> bool:
    """Whether lines such as ``2,5`` are one number each, and not two."""
    parted = [row.cells[0].split(",") for row in valued]
    if b'"' in whole.text and re.search(rb'(?m)^"[^"]*+"$', whole.text):
        return True
    above = [row.cells[0] for row in whole.head if row.line < valued[0].line]
    if 2 * sum(len(parts) > 1 for parts in parted) < len(parted):
        return not (above and "," in above[-1] and role(above[-1].partition(",")[2]) not in (Role.UNKNOWN, Role.TIME))
    if above:
        return "," not in above[-1]
    repeats = len({parts[0] for parts in parted}) < len(parted)  # as neither a packet's number nor a bin would
    if repeats or any(len(parts) == 1 or re.match(r"0\d", parts[1]) for parts in parted):
        return not any("." in parts[-1] for parts in parted)
    if any("." in row.cells[0] or row.cells[0].count(",") > 1 for row in valued):
        return False
    raise at_line(
        valued[0].line,
        f"{quoted(valued[0].cells[0])} may be two numbers, or one with a decimal comma; "
        "add a header such as delay or delay,count",
    )


def _upright(rows: list[Row]) -> list[Row]:
    """A table whose titles are in its first column is turned."""
    valued = [row for row in rows[:_MOST_TITLES] if _has_time(row)]
    has_header = any(len(row.filled) > 2 and not _has_time(row) and _is_named(row) for row in rows[:_MOST_TITLES])
    if has_header or len(rows) > _MOST_TITLES or not valued or min(len(row.trimmed) for row in valued) < 3:
        return rows
    if any(is_time(row.cells[0]) for row in valued) or not any(role(row.cells[0]) in _NAMING for row in valued):
        return rows
    turned = rows[rows.index(valued[0]) :]
    width = max(len(row.trimmed) for row in turned)
    columns = zip(*(_padded(row, width).cells[:width] for row in turned), strict=True)
    return rows[: -len(turned)] + [Row(turned[0].line, list(cells)) for cells in columns if any(cells)]


def _header(table: Table, rows: list[Row], width: int) -> tuple[list[str], int]:
    """Its cells, and the place of the first row below it."""
    top = rows[:_MOST_TITLES]
    # Titles may hold numbers, as "Probes,5" does, but they do not begin with one.
    data = next((at for at, row in enumerate(top) if is_time(row.filled[0])), len(top))
    named = [at for at, row in enumerate(top[:data]) if _is_named(row) and len(row.cells) >= min(width, 2)]
    named = [at for at in named if len(top[at].filled) > 1 or width <= 2] or named
    if named and any(map(_has_time, rows[named[0] :])):
        at = named[0]
        while at + 1 < len(rows) and _is_title_above(rows[at], rows[at + 1], width):
            at += 1
        return rows[at].cells, at + 1

    start = next((at for at, row in enumerate(rows) if _has_time(row) and not _is_prose(row, width)), len(rows))
    if start < len(rows) - 1 and rows[start].trimmed in (["0"], ["", "0"]) and width == 2:
        return ["", "value"], start + 1  # the header that pandas gives a Series without a name
    while start and (_has_loss(rows[start - 1]) or any(map(_GARBLED.fullmatch, rows[start - 1].filled))):
        start -= 1
    if start and len(rows[start - 1].filled) >= width - 1 and not _has_time(rows[start - 1]):
        return rows[start - 1].cells, start
    return (_commented_header(table, rows[start].line, width) if start < len(rows) else []), start


def _check_no_default_header(rows: list[Row]) -> None:
    """pandas titles a Series without a name 0, and would write a time of 0 with a point, as it does the others."""
    if len(rows) > 2 and rows[0].cells == ["0"] and all(re.search("[.:]", row.cells[0]) for row in rows[1:HEAD]):
        raise at_line(rows[0].line, "0 may be a time, or the title that pandas gives a column; write 0.0, or delay")


def _commented_header(table: Table, first_line: int, width: int) -> list[str]:
    """As ``numpy.savetxt`` writes it, or with the title # for the rows' numbers."""
    comments = [text for line, text in table.comments if line < first_line and text]
    if not comments or states_a_loss(comments[-1]):
        return []
    cells = Table(comments[-1].encode(), separators=table.separator).head[0].trimmed
    if (table.separator == " " and Role.UNKNOWN in map(role, cells)) or is_scaling(comments[-1]):
        return []
    missing = width - len(_with_units_joined(cells) if table.separator == " " else cells)
    return [""] * missing + cells if missing == 0 or (missing == 1 and table.separator != " ") else []


def _titles(header: list[str], body: list[Row], separator: str) -> list[str]:
    width = max((len(row.trimmed) for row in body[:HEAD] if _has_time(row) and is_time(row.trimmed[-1])), default=1)
    titles = Row(0, header).trimmed if any(header) else []
    if separator == " " and len(titles) > width:
        titles = _with_units_joined(titles)
    longest = max((len(row.trimmed) for row in body[:HEAD]), default=1)
    if not titles or (separator == " " and len(titles) > longest):  # a sentence, and no header
        return [""] * longest
    is_numbered = [row.cells[0] for row in body[:2]] in (["0", "1"], ["1", "2"])
    if separator != "," and len(header) < width == len(titles) + 1 and is_numbered:
        return ["", *titles]  # R and pandas print no title above the rows' numbers
    if len(titles) == 1 < width and role(titles[0]) is Role.UNKNOWN:
        return [""] * longest
    return titles + [""] * (len(header) - len(titles)) * (separator != " ")


def _with_units_joined(cells: list[str]) -> list[str]:
    """Of titles that spaces have parted, as in ``seq response time (ms)``."""
    titles = cells[:1]
    for cell in cells[1:]:
        if unit_of(cell) or (cell.lower() in ("time", "trip") and role(f"{titles[-1]} {cell}") is Role.DELAY):
            titles[-1] += f" {cell}"
        else:
            titles.append(cell)
    return titles


def _is_named(row: Row) -> bool:
    if _has_time(row) or (len(row.filled) == 1 and _has_loss(row)):
        return False
    return any(role(cell) in _NAMING and not unit_of(cell) for cell in row.filled)


def _is_title_above(row: Row, below: Row, width: int) -> bool:
    """Whether a row that names the delays is only a title, with the header still to come."""
    if _has_time(below) or _holds_units(below) or any(map(_GARBLED.fullmatch, below.filled)):
        return False
    if len(row.filled) not in (width, width - 1) or len(row.filled) == 1 < width:
        return _is_named(below) or not _has_loss(below)
    names_delays = any(role(cell) in (Role.DELAY, Role.RECEIVED) for cell in below.filled)
    return names_delays and not _has_loss(below) and len(below.filled) >= len(row.filled)


def _is_prose(row: Row, width: int) -> bool:
    return len(row.trimmed) != width and not is_time(row.filled[0]) and not _has_loss(row)


def _holds_units(row: Row) -> bool:
    """A lone dash is a lost packet."""
    is_blank = DASHES.issuperset(row.cells)
    return len(row.cells) > 1 if is_blank else all(unit_of(cell) or cell in DASHES for cell in row.cells)


def _has_time(row: Row) -> bool:
    return any(map(is_time, row.filled))


def _has_loss(row: Row) -> bool:
    return any(map(is_missing, row.filled))


def _padded(row: Row, width: int) -> Row:
    return row if len(row.cells) >= width else Row(row.line, row.cells + [""] * (width - len(row.cells)))
