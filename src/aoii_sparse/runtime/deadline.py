"""When a search must give what it has: at a time limit, or once a command's user has pressed Ctrl-C."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic


class Deadline:
    """It is up after so many seconds, once it is ended, or when the one around it is."""

    def __init__(self, seconds: float = math.inf, outer: "Deadline | None" = None) -> None:
        self._at, self._outer = monotonic() + seconds, outer

    def end(self) -> None:
        """From any thread, or from a signal's handler."""
        self._at = -math.inf

    @property
    def seconds_left(self) -> float:
        own = max(self._at - monotonic(), 0.0)
        return own if self._outer is None else min(own, self._outer.seconds_left)

    @property
    def is_up(self) -> bool:
        return self.seconds_left == 0

    @property
    def was_ended(self) -> bool:
        """Whether it is up before its time, which other processes cannot foresee."""
        return self._at == -math.inf or (self._outer is not None and self._outer.was_ended)


current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def limited(seconds: float = math.inf) -> Iterator[Deadline]:
    """Give the block a deadline. Tasks on this process's threads see it too, but not those on an executor."""
    deadline = Deadline(seconds, current.get())
    token = current.set(deadline)
    try:
        yield deadline
    finally:
        current.reset(token)


def seconds_left() -> float:
    deadline = current.get()
    return math.inf if deadline is None else deadline.seconds_left


def time_is_up() -> bool:
    return seconds_left() == 0
