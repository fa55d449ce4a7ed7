"""Progress of long work. The library only reports it; the command line listens and draws."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# Called with (label, done, total); total is 0 where it is not known.
listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("listener", default=None)


def report(label: str, done: int = 0, total: int = 0) -> None:
    if (listen := listener.get()) is not None:
        listen(label, done, total)


def tracked(label: str, items: Iterable[T], total: int) -> Iterator[T]:
    """``items``, with a report after each."""
    report(label, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        report(label, done, total)
