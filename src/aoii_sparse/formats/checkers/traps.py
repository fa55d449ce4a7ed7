"""Faults that show only at some state, such as a remainder by 0, and that Storm would pass over.

Just there, Storm's copy of the model takes a variable of ours out of its range.
Storm then stops, and its message holds the value, which tells the fault.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ...runtime.errors import FormatError

TRAP = "aoii_trap"  # in the name of each such variable, whose range is [0..1]
_FIRST_CODE = 2
_SPRUNG = re.compile(rf"out-of-bounds value \((\d+)\) for the variable '[^']*{TRAP}")


class Traps:
    def __init__(self) -> None:
        self._faults: list[str] = []

    def code(self, fault: str) -> int:
        """The value that stands for this fault."""
        self._faults.append(fault)
        return _FIRST_CODE + len(self._faults) - 1

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Around Storm's build."""
        try:
            yield
        except Exception as error:
            if sprung := _SPRUNG.search(str(error)):
                raise FormatError(self._faults[int(sprung[1]) - _FIRST_CODE]) from None
            raise
