"""Progress of long work. The library only reports it; the command line listens and draws."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

T = TypeVar("T")

# Called with (label, done, total); total is 0 where it is not known.
listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("listener", default=None)
# Called with the state of a search, such as its gap. Each remark stands until the next.
audience: ContextVar[Callable[[str], None] | None] = ContextVar("audience", default=None)


class Step(NamedTuple):
    """What a report tells."""

    label: str
    done: int
    total: int

    def __str__(self) -> str:
        if self.total:
            return f"{self.label} {self.done:,}/{self.total:,}"
        return f"{self.label} {self.done:,}" if self.done else self.label


def under_way(steps: list[Step], latest: Step) -> list[Step]:
    """The steps that go on after the ``latest`` report, outermost first.

    A step ends those within it. One without a total never says that it is done, so any other ends it.
    """
    labels = [step.label for step in steps]
    outer = steps[: labels.index(latest.label)] if latest.label in labels else [step for step in steps if step.total]
    return outer if 0 < latest.total <= latest.done else [*outer, latest]


def report(label: str, done: int = 0, total: int = 0) -> None:
    if (listen := listener.get()) is not None:
        listen(label, done, total)


def remark(text: str) -> None:
    if (hear := audience.get()) is not None:
        hear(text)


def tracked(label: str, items: Iterable[T], total: int) -> Iterator[T]:
    """``items``, with a report after each."""
    report(label, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        report(label, done, total)
