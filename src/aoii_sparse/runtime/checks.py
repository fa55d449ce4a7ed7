"""Checks of a caller's plain numbers."""

import math
from numbers import Real
from typing import Any


def whole(name: str, value: Any, least: int = 1) -> int:
    """``value``, if it is a whole number from ``least`` up. 1e6 counts as one."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and least <= value < math.inf and value % 1 == 0):
        raise ValueError(f"{name} is {value!r}; give a whole number from {least} up")
    return int(value)
