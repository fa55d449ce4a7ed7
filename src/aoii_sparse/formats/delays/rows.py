"""Which rows of a table of delays are measurements, and which are summaries, notes or a repeated header."""

import re
import warnings
from itertools import pairwise

from ..common.faults import at_line, quoted
from ..tables.cells import Row, check_no_error
from .durations import is_time, unit_of
from .layout import Layout, check_unscaled
from .losses import is_missing, mentions_loss, states_a_loss
from .titles import Role, names_a_statistic, role

# These label a statistic, unless the label that comes before them is there too: then they are the rows' names.
_UNLESS_AFTER = {"n": "m"} | {f"p{rank}": f"p{rank - 1}" for rank in (25, 50, 75, 90, 95, 99, 999)} | {"p99.9": ""}
_LABELLED = re.compile(r"(?i)(n|p\d\d[.\d]*+)(?:\s*+[:=]?\s*+\d.*|:)?")
_PROSE_WORDS = 3  # a lone cell with so many is a note, and no packet's name


def measurements(layout: Layout) -> tuple[list[Row], int]:
    """The rows of packets, lost or not, and the number of summary rows that are left out."""
    header = layout.above[-1].cells if layout.above else None
    rows = _without_notes([row for row in layout.body if row.cells != header], layout)
    labels = _summary_labels(layout.titles, rows)
    is_summary = [any(row.cells[at] in found for at, found in labels.items()) for row in rows]
    kept = [at for at, summary in enumerate(is_summary) if not summary]
    if not kept and rows:
        raise at_line(rows[0].line, "it holds only statistics of the delays; give the measured times themselves")
    if kept and (inner := [rows[at] for at in range(kept[0], kept[-1]) if is_summary[at]]):
        raise at_line(
            inner[0].line,
            f"{quoted(' '.join(inner[0].filled))} seems to be a summary among the measurements; remove or rename it",
        )
    packets = [rows[at] for at in kept]
    _warn_of_blank_lines(packets, layout)
    return packets, sum(is_summary)


def _without_notes(rows: list[Row], layout: Layout) -> list[Row]:
    """Notes come last, and stand apart or read as prose."""
    end = len(rows)
    while end > 1 and _is_note(rows[end - 1], rows[end - 2], layout):
        end -= 1
    check_unscaled(rows[end:])
    _warn_of_stated_losses(layout.above + rows[end:], layout)
    return rows[:end]


def _warn_of_stated_losses(notes: list[Row], layout: Layout) -> None:
    for line, text in [*layout.table.comments, *((row.line, " ".join(row.filled)) for row in notes)]:
        if states_a_loss(text):
            fault = f"line {line} has {quoted(text)}, but only the rows count towards the loss"
            warnings.warn(f"{fault}; if they do not show it, give it with --loss", stacklevel=1)


def _is_note(row: Row, before: Row, layout: Layout) -> bool:
    for cell in row.filled:
        check_no_error(cell, row.line)
    if is_time(row.filled[0]) or any(map(is_missing, row.filled)) or names_a_statistic(row.filled[0]):
        return False
    if row.line == before.line + 1 and any(map(mentions_loss, row.filled)):
        return False
    if layout.table.separator == " " and len(row.filled) > len(layout.titles):
        return True
    if any(map(is_time, row.filled)) or re.match(r"\W*+\d", row.filled[0]):
        return False
    is_prose = len(row.filled) == 1 and (len(row.filled[0].split()) >= _PROSE_WORDS or ":" in row.filled[0])
    return is_prose or row.line > before.line + 1 or not any(map(is_time, before.filled))


def _summary_labels(titles: list[str], rows: list[Row]) -> dict[int, set[str]]:
    """By column, the cells that mark a summary row."""
    labels = {}
    for at, title in enumerate(titles):
        worded = {row.cells[at] for row in rows if row.cells[at] and not row.cells[at].replace(".", "", 1).isdigit()}
        worded = {cell for cell in worded if not is_time(cell)}
        if role(title) in (Role.DELAY, Role.TIME, Role.OTHER, Role.UNKNOWN, Role.SEQUENCE, Role.SENT):
            is_units = bool(worded) and all(unit_of(row.cells[at]) for row in rows)  # among which min is a minute
            names = {cell.lower() for cell in worded}
            found = {cell for cell in worded if not is_units and _is_label(cell, names)}
        else:
            found = {cell for cell in worded if names_a_statistic(cell) and not unit_of(cell) and "%" not in cell}
        if found:
            labels[at] = found
    return labels


def _is_label(cell: str, names: set[str]) -> bool:
    short = _LABELLED.fullmatch(cell)
    if short and short[1].lower() in _UNLESS_AFTER:
        return _UNLESS_AFTER[short[1].lower()] not in names and "y" not in names
    return names_a_statistic(cell)


def _warn_of_blank_lines(rows: list[Row], layout: Layout) -> None:
    """In a lone column, an empty cell is an empty line. Where every other line is, they are only spacing."""
    gaps = [earlier.line + 1 for earlier, later in pairwise(rows) if later.line > earlier.line + 1]
    if len(layout.titles) > 1 or len(gaps) in (0, len(rows) - 1):
        return
    text = layout.table.text.split(b"\n")
    if blank := [line for line in gaps if not text[line - 1].strip()]:
        warnings.warn(f"line {blank[0]} is empty, and is passed over; if its packet was lost, write lost", stacklevel=1)
