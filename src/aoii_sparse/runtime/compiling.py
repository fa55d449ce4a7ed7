"""The notice that kernels are being compiled, in a notebook or any other IPython shell. A command gives its own."""

import logging
import sys
import threading
import time
from typing import Any

from numba.core import event

_PATIENCE = 1.5  # seconds of compiling in one cell; a shorter wait needs no explanation
_PACKAGE = __name__.partition(".")[0]

_log = logging.getLogger(_PACKAGE)


class CellNotice(event.Listener):
    """Once for each cell. numba compiles on one thread at a time, and a kernel's callees within it."""

    def __init__(self) -> None:
        self._cell: int | None = None
        self._is_told, self._spent = False, 0.0  # in that cell
        self._outermost: Any = None  # the kernel that is being compiled

    def on_start(self, compilation: event.Event) -> None:
        kernel = compilation.data["dispatcher"]
        if self._outermost is not None or not _is_own(kernel) or (cell := _running_cell()) is None:
            return
        if cell != self._cell:
            self._cell, self._is_told, self._spent = cell, False, 0.0
        self._outermost, self._began = kernel, time.monotonic()
        self._timer = threading.Timer(_PATIENCE - self._spent, self._tell)
        self._timer.start()

    def on_end(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] is self._outermost:
            self._timer.cancel()
            self._timer.join()  # so that a notice does not come after its cell
            self._outermost = None
            self._spent += time.monotonic() - self._began

    def _tell(self) -> None:
        if not self._is_told:
            self._is_told = True
            _log.warning("aoii-sparse: compiling kernels; they are cached, so later runs start sooner")


def _is_own(kernel: Any) -> bool:
    """The user's own numba functions raise the same events."""
    return str(kernel.py_func.__module__).partition(".")[0] == _PACKAGE


def _running_cell() -> int | None:
    """Its number, or None outside IPython, which is never imported for this."""
    get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", None)
    return getattr(get_ipython(), "execution_count", None) if get_ipython else None
