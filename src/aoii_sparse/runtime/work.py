"""Work, in units that do not depend on the machine or on its load. Whoever calls a kernel counts what it did."""

import threading
import tracemalloc
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Work:
    """What a result cost. It depends on the cores and the memory allowed only where they change the plan."""

    sweeps: int = 0
    """Passes over the rates, by Gauss-Seidel or uniformization. Vectors that go side by side count as one."""
    steps: int = 0
    """Jumps of a walk, once for each policy that they serve; or events of the simulator."""
    flops: int = 0
    """Real operations in factorisations and inverses, and in solves with their factors."""
    iterations: int = 0
    """Directions tried by GMRES and its kin."""
    cycles: int = 0
    """Cycles that were followed one by one, and not through tables that all of them share."""
    peak_bytes: int | None = None
    """The most that was allocated at once in this process. It is known if :mod:`tracemalloc` is tracing, and its peak
    was reached during this work."""


class Meter:
    """Sums the counts of all threads, and passes them on to the meter around it."""

    def __init__(self, outer: "Meter | None") -> None:
        self.counts: Counter[str] = Counter()
        self._outer, self._lock = outer, threading.Lock()
        self._held, self._peak = tracemalloc.get_traced_memory()

    def add(self, counts: dict[str, int]) -> None:
        with self._lock:
            self.counts.update(counts)
        if self._outer is not None:
            self._outer.add(counts)

    def reading(self) -> Work:
        peak = tracemalloc.get_traced_memory()[1]
        return Work(**self.counts, peak_bytes=peak - self._held if peak > self._peak else None)


current: ContextVar[Meter | None] = ContextVar("meter", default=None)


def count(**done: float) -> None:
    """By the names of ``Work``'s fields."""
    if (meter := current.get()) is not None:
        meter.add({name: int(amount) for name, amount in done.items()})


@contextmanager
def metered() -> Iterator[Meter]:
    meter = Meter(current.get())
    token = current.set(meter)
    try:
        yield meter
    finally:
        current.reset(token)
