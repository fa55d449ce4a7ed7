"""Which packets of a table were lost. The count becomes the link's loss, so whatever leaves it in doubt is refused."""

import math
from enum import Enum, auto

from ...model.titles import words
from ...runtime.arrays import Floats
from ...runtime.errors import FormatError
from ..common.faults import at_line, quoted
from ..tables.cells import is_number
from .columns import Column
from .losses import is_arrival, is_blank, is_failure_code, is_flag, is_loss, is_missing, is_no, is_yes
from .numbering import skipped_numbers
from .titles import Role

_TALLIES = {"count", "rate", "percent", "pct", "n", "num", "packets", "losses", "drops", "timeouts"}  # in a title
_FLAGS = (Role.LOST, Role.ARRIVED, Role.RECEIVED)


class Fate(Enum):
    ARRIVED = auto()
    LOST = auto()
    UNCLEAR = auto()
    UNTOLD = auto()


def lost_rows(timing: list[Column], others: list[Column], is_histogram: bool) -> dict[int, str]:
    """By row, the cell that shows that its packet was lost."""
    signs = _untimed(timing)
    _check_not_shorter(timing[-1], others, signs)
    told = [(column, _fates(column, signs, is_histogram)) for column in others]
    for column, fates in told:
        for at, cell in enumerate(column.cells):
            if fates[cell] is Fate.LOST:
                _check_no_summary(column, at, fates, has_time=at not in signs)
                signs.setdefault(at, _sign(column, at))
    for at in range(len(timing[0].cells)):
        said = {fates[column.cells[at]]: column for column, fates in told}
        if Fate.UNCLEAR in said and (at not in signs or _is_tally(said[Fate.UNCLEAR], at)):
            fault = f"{_sign(said[Fate.UNCLEAR], at)} may tell of lost packets, but not of how many"
            way_out = "give each packet a row and write ok or lost there, or remove the column and give --loss"
            raise at_line(timing[0].lines[at], f"{fault}; {way_out}")
        if at in signs and Fate.ARRIVED in said and Fate.LOST not in said and not is_loss(timing[-1].cells[at]):
            fault = f"it has no time, though {_sign(said[Fate.ARRIVED], at)} says that its packet arrived"
            raise at_line(timing[0].lines[at], f"{fault}; write lost in place of the time, or remove the row")
    return signs


def unlisted(others: list[Column], lost: list[int]) -> tuple[int, str]:
    """The packets that have no row, and what shows the first. A lost row without a number fills one gap."""
    for column in others:
        numbered = [is_number(cell) and not is_missing(cell) for cell in column.cells]
        if column.role is not Role.SEQUENCE or not any(numbered) or not column.is_whole:
            continue
        try:
            count, first = skipped_numbers([int(number) for number in column.numbers if number >= 0])
        except FormatError as error:
            way_out = "give each lost packet a row, or state the loss with --loss, and remove the column"
            raise FormatError(f"column {column} {error}; {way_out}") from None
        unnumbered = {at for at, has_number in enumerate(numbered) if not has_number}
        if count and not unnumbered.issubset(lost):
            at = min(unnumbered.difference(lost))
            raise at_line(column.lines[at], f"{_sign(column, at)} may stand for a number that is skipped; give it one")
        if count > len(unnumbered):
            return count - len(unnumbered), f"column {column} skips {first}"
    return 0, ""


def check_no_total(times: Column, weights: Floats) -> None:
    """A histogram's last row may be a sum without a label."""
    if not times.cells[-1] and weights[-1] and math.isclose(weights[-1], weights[:-1].sum()):
        raise at_line(times.lines[-1], "it has no time, and the sum of the weights above it; label it total, or lost")


def _untimed(timing: list[Column]) -> dict[int, str]:
    """The rows without a delay, or without the stamp of an arrival."""
    sent, times = timing[0], timing[-1]
    for at, (start, end) in enumerate(zip(sent.cells, times.cells, strict=True)):
        if is_missing(start) and not is_missing(end):
            raise at_line(sent.lines[at], f"its packet arrived, but has {_sign(sent, at)}; fill it, or remove the row")
    return {at: _sign(times, at) for at, cell in enumerate(times.cells) if is_missing(cell)}


def _check_not_shorter(times: Column, others: list[Column], untimed: dict[int, str]) -> None:
    """Of several series side by side, one may just end sooner than another."""
    first = min(untimed, default=None)
    if first is None or any(times.cells[first:]):
        return
    for column in others:
        if column.role in (Role.DELAY, times.role) and column.title and column.holds_times and column.cells[-1]:
            raise at_line(
                times.lines[first],
                f"column {times} ends here, while {column} goes on; "
                "write lost in its empty cells, or give it a file of its own",
            )


def _fates(column: Column, untimed: dict[int, str], is_histogram: bool) -> dict[str, Fate]:
    """What each of a column's cells says of its row's packet."""
    cells = set(column.cells)
    if column.role is Role.STATUS:
        return _of_statuses(cells, {cell for at, cell in enumerate(column.cells) if at not in untimed})
    if column.role is Role.RECEIVED and not is_flag(column.cells):  # time stamps
        return {
            cell: Fate.LOST if is_loss(cell) else Fate.UNCLEAR if is_missing(cell) else Fate.UNTOLD for cell in cells
        }
    if column.role in _FLAGS:
        may_count = is_histogram or "%" in column.title or bool(_TALLIES.intersection(words(column.title)))
        return {cell: _of_flag(cell, column.role, may_count) for cell in cells}
    if column.role is Role.DELAY or (column.holds_times and column.role is not Role.SEQUENCE):  # of other packets
        return dict.fromkeys(cells, Fate.UNTOLD)
    return {cell: Fate.LOST if is_loss(cell) else Fate.UNTOLD for cell in cells}


def _of_flag(cell: str, role: Role, may_count: bool) -> Fate:
    if is_loss(cell):
        return Fate.LOST
    if is_arrival(cell) and not is_number(cell):  # here 200 is more likely a count than HTTP's code
        return Fate.ARRIVED
    if role is not Role.LOST:
        return Fate.ARRIVED if is_yes(cell) else Fate.LOST if is_no(cell) else Fate.UNCLEAR
    if is_yes(cell) and not (may_count and is_number(cell)):
        return Fate.LOST
    return Fate.ARRIVED if is_no(cell) else Fate.UNTOLD if is_blank(cell) else Fate.UNCLEAR


def _of_statuses(cells: set[str], timed: set[str]) -> dict[str, Fate]:
    """A status that is not known means nothing, if all packets that have a time share it."""
    is_shared = sum(not is_loss(cell) for cell in timed) == 1

    def fate(cell: str) -> Fate:
        if is_loss(cell) or is_arrival(cell):
            return Fate.LOST if is_loss(cell) else Fate.ARRIVED
        return Fate.UNTOLD if cell not in timed or (is_shared and not is_failure_code(cell)) else Fate.UNCLEAR

    return {cell: fate(cell) for cell in cells}


def _is_tally(column: Column, at: int) -> bool:
    """Whether a row without a time may stand for several lost packets."""
    cell = column.cells[at]
    is_plural = column.role is Role.LOST and "error" not in words(column.title)  # an error's number is its code
    return is_plural and is_number(cell) and not is_yes(cell) and cell not in ("100", "100e-2")


def _check_no_summary(column: Column, at: int, fates: dict[str, Fate], has_time: bool) -> None:
    """Below the packets' names or numbers, "lost, 3" may be their count."""
    is_label = column.at == 0 and column.role not in (*_FLAGS, Role.STATUS) and not any(map(is_arrival, fates))
    if is_label and has_time:
        fault = f"{quoted(column.cells[at])} may be one lost packet, or the label of their count"
        raise at_line(column.lines[at], f"{fault}; write lost in place of the time, or remove the row")


def _sign(column: Column, at: int) -> str:
    return f"{quoted(column.cells[at]) if column.cells[at] else 'an empty cell'} in column {column}"
