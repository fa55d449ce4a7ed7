"""What a user gives in place of numbers: texts such as "30s" and "1/30", and timedeltas, alone or in any array."""

from datetime import timedelta
from typing import Any

import numpy as np

from .units import Amount, Dimension, amount_of, in_one_unit, rescaled

_SECOND = np.timedelta64(1, "s")


def numbers_and_unit(name: str, given: Any, dimension: Dimension | None) -> tuple[Any, str | None]:
    """``given`` as plain numbers of the same shape, and their unit. If it is not such amounts, it is as it was.

    >>> numbers_and_unit("threshold", ["30s", "5min"], Dimension.TIME)
    (array([ 30., 300.]), 's')
    """
    try:
        cells = np.asarray(given)
    except (TypeError, ValueError, OverflowError):
        return given, None
    if cells.dtype.kind not in "UOm":
        return given, None
    if cells.dtype.kind == "m" and dimension is Dimension.TIME and hasattr(given, "dtype"):
        return _like(cells, _seconds(cells)), "s"
    if cells.dtype.kind == "U" or not hasattr(given, "dtype"):
        cells = np.array(given, object)  # in which the numbers among texts are still numbers
    if not any(map(_is_more_than_a_number, cells.flat)):
        return given, None
    try:
        numbers, unit = in_one_unit([_read(cell, dimension) for cell in cells.flat])
    except (TypeError, OverflowError):
        return given, None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return _like(cells, numbers), unit


def numbers_in(name: str, given: Any, dimension: Dimension, unit: str | None) -> Any:
    """``given`` as plain numbers in ``unit``, which is a source's or a log's.

    >>> numbers_in("budget", "2/h", Dimension.RATE, "day")
    48.0
    """
    numbers, own = numbers_and_unit(name, given, dimension)
    return rescaled(name, numbers, dimension, own, unit)


def is_amount(given: Any) -> bool:
    """Whether it is of a type that may stand for one number."""
    return isinstance(given, str | Amount | timedelta | np.timedelta64)


def _is_more_than_a_number(cell: Any) -> bool:
    """A number in quotes is more likely a slip, such as a column that was read as text."""
    if not isinstance(cell, str):
        return is_amount(cell)
    try:
        float(cell)
    except ValueError:
        return True
    return False


def _read(cell: Any, dimension: Dimension | None) -> float | Amount:
    if isinstance(cell, timedelta | np.timedelta64):
        cell = Amount(float(_seconds(cell)), "s", Dimension.TIME)
    if isinstance(cell, Amount):
        return cell.checked(dimension)
    found = amount_of(cell, dimension) if isinstance(cell, str) else float(cell)
    if found is None:
        raise TypeError
    return found


def _seconds(times: Any) -> Any:
    return times / (timedelta(seconds=1) if isinstance(times, timedelta) else _SECOND)


def _like(cells: Any, numbers: Any) -> Any:
    shaped = np.reshape(numbers, cells.shape)
    return shaped if cells.ndim else float(shaped)
