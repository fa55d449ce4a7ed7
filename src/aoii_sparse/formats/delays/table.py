"""Delays from a list or a table: one column of times, or two of time stamps, perhaps with weights."""

import math
import warnings
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.errors import FormatError
from ..common.faults import at_line, quoted
from ..tables.cells import Row, Table, check_no_error
from .columns import Column, find_times, find_units, find_weights
from .durations import Time, is_date, is_time, number_in, time_in, unit_of
from .fates import check_no_total, lost_rows, unlisted
from .layout import find_layout
from .losses import is_missing
from .measurements import Measurements
from .rows import measurements
from .titles import Role, is_round_trip, title_unit

_FEWEST_SUMMED = 4  # times, for a last one that is their sum or their mean to be more than chance
_MOST_SUMMARIES = 5  # the last rows, in which one is looked for
_ROUNDED, _EXACT = 1e-3, 1e-9  # relative, of a sum or a mean as a spreadsheet shows it, and as it saves it


def read(text: bytes, wanted: str | None, option: str) -> Measurements:
    layout = find_layout(text)
    rows, summaries = measurements(layout)
    _check_widths(rows, len(layout.titles))
    columns = [Column(layout.table, rows, at, title) for at, title in enumerate(layout.titles)]
    columns = [column for column in columns if column.title or any(column.cells)]
    timing = find_times(columns, wanted, option)
    weighing = find_weights(columns, timing, wanted is not None, option)
    units = find_units(columns, timing[-1])
    others = [column for column in columns if column not in (*timing, weighing, units)]

    signs = lost_rows(timing, others, is_histogram=weighing is not None)
    arrived = [at for at in range(len(rows)) if at not in signs]
    times, unit = _delays(layout.table, timing, units, arrived)
    weights = np.ones(len(rows)) if weighing is None else _weights(layout.table, weighing)
    lost = [at for at in sorted(signs) if weights[at]]
    skipped, first_skipped = unlisted(others, lost)
    if weighing is None:
        _check_last_rows(rows, arrived, times)
    elif skipped:
        raise FormatError(f"{first_skipped}, and the rows have weights; give the lost packets a row, and remove it")
    else:
        check_no_total(timing[-1], weights)

    origin = f"column {timing[0]}" if len(timing) == 1 else f"column {timing[1]} less {timing[0]}"
    left_out = [f"{summaries} summary row{'s' * (summaries > 1)}"] * (summaries > 0)
    left_out += [f"the column{'s' * (len(others) > 1)} {', '.join(map(str, others[:12]))}"] * bool(others)
    return Measurements(
        origin if weighing is None else f"{origin}, weighted by {weighing}",
        times,
        None if weighing is None else weights[arrived],
        unit,
        lost=float(weights[lost].sum()) + skipped,
        first_loss=f"line {rows[lost[0]].line} has {signs[lost[0]]}" if lost else first_skipped,
        round_trips=is_round_trip(timing[-1].title),
        left_out=left_out,
    )


def _check_widths(rows: list[Row], width: int) -> None:
    for row in rows:
        if any(is_time(cell) or is_missing(cell) for cell in row.cells[width:] if cell):
            raise at_line(
                row.line,
                f"it has {len(row.trimmed)} cells, and the table {width} column{'s' * (width > 1)}; "
                "give each column a title, and write decimal points",
            )


def _delays(table: Table, timing: list[Column], units: Column | None, arrived: list[int]) -> tuple[Floats, str | None]:
    """In the first unit that is named."""
    read = [list(_times(table, column, units, arrived, is_stamp=len(timing) == 2)) for column in timing]
    unit = next((time.unit for times in read for time in times if time.unit), None)
    for column, times in zip(timing, read, strict=True):
        bare = [at for at, time in zip(arrived, times, strict=True) if time.unit is None and time.amount]
        if unit and bare:
            fault = f"{quoted(column.cells[bare[0]])} has no unit, and other times are in {unit}"
            raise at_line(column.lines[bare[0]], f"{fault}; give each its unit, or put the unit in the title")
    amounts = [time.within(unit) for time in read[-1]]
    if len(timing) == 2:
        amounts = [end - start.within(unit) for start, end in zip(read[0], amounts, strict=True)]
    for at, amount in zip(arrived, amounts, strict=True):
        if not 0 <= float(amount) < math.inf:
            way_out = "check that both stamps are by one clock" if len(timing) == 2 else "a delay is 0 or more"
            raise at_line(timing[0].lines[at], f"the delay is {float(amount):g}; {way_out}")
    return np.array(amounts, float), unit


def _times(table: Table, column: Column, units: Column | None, arrived: list[int], is_stamp: bool) -> Iterator[Time]:
    """A cell's own unit comes before that of its row, and that before the title's."""
    titled = title_unit(column.title)
    for at in arrived:
        cell, line, named = column.cells[at], column.lines[at], units.cells[at] if units else ""
        check_no_error(cell, line)
        if not is_time(cell) or (not is_stamp and is_date(cell)):
            raise at_line(
                line, f"{quoted(cell)} in column {column} is no length of time; give one, such as 0.31 or 310 ms"
            )
        if named and not unit_of(named):
            raise at_line(line, f"{quoted(named)} is no unit of time; give ns, us, ms, s, min, h or d")
        amount, own = time_in(table, cell, line)
        yield Time(amount, own or (unit_of(named) if named else titled))


def _weights(table: Table, column: Column) -> Floats:
    cells = [cell.removesuffix("%").strip() for cell in column.cells]
    weights = np.array([number_in(table, cell, line) for cell, line in zip(cells, column.lines, strict=True)])
    if (weights < 0).any():
        raise at_line(column.lines[weights.argmin()], f"the weight is {weights.min():g}; give 0 or more")
    if column.role is Role.SHARE:
        last_digit = min(int(Decimal(repr(float(weight))).normalize().as_tuple().exponent) for weight in weights)
        rounding = weights.size * 10.0 ** min(last_digit, 0) / 2
        if not any(abs(weights.sum() - whole) < min(rounding, whole / 20) + 1e-9 for whole in (1, 100)):
            raise FormatError(
                f"the shares in column {column} sum to {weights.sum():.6g}, and not to 1 or 100; "
                "add the missing rows, or title it weight"
            )
    return weights


def _check_last_rows(rows: list[Row], arrived: list[int], times: Floats) -> None:
    """A spreadsheet's sum or mean may have no label, or one in another language."""
    for at in range(max(times.size - _MOST_SUMMARIES, _FEWEST_SUMMED), times.size):
        earlier, before, row = rows[arrived[at] - 2 : arrived[at] + 1]
        above = times[:at]
        stands_apart = row.line > before.line + 1 == earlier.line + 2 or len(row.filled) == 1 < len(before.filled)
        for name, value in ("sum", above.sum()), ("mean", above.mean()):
            if np.ptp(above) > 0 and math.isclose(times[at], value, rel_tol=_ROUNDED if stands_apart else _EXACT):
                fault = f"line {row.line} holds the {name} of the times above it"
                if stands_apart:
                    raise FormatError(f"{fault}; label it {name}, or remove it")
                warnings.warn(f"{fault}, and is taken for a measurement", stacklevel=1)
                return
