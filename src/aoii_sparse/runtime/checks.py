"""Checks of a caller's plain numbers."""

import math
from numbers import Real
from typing import Any


def whole(name: str, value: Any, least: int = 1) -> int:
    """``value``, if it is a whole number from ``least`` up. 1e6 counts as one."""
    if isinstance(value, bool) or not isinstance(value, Real) or value < least or not value < math.inf or value % 1:
        raise ValueError(f"{name} is {value!r}; give a whole number from {least} up")
    return math.floor(value)
