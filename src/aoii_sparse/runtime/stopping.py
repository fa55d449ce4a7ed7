"""How a running task learns that its result is no longer wanted."""

from concurrent.futures import CancelledError
from contextvars import ContextVar

import numpy as np

from .arrays import Array

POLL_SECONDS = 0.2  # on Windows, a wait without end is deaf to Ctrl-C

current: ContextVar[Array | None] = ContextVar("stop", default=None)


def new_flag() -> Array:
    return np.zeros(1, np.uint8)


def stop_flag() -> Array:
    """One byte that turns 1 when the running task's result is no longer wanted. Long kernels poll it."""
    flag = current.get()
    return new_flag() if flag is None else flag


def check_stop() -> None:
    """Leave a task whose result is no longer wanted."""
    if stop_flag()[0]:
        raise CancelledError
