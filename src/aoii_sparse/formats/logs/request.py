"""What a user asked of ``load_log``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..common.faults import quoted

_CHOICES = {
    "polled": (False, True),
    "day_first": (None, False, True),
    "decimal": (None, ",", "."),
    "ties": (None, "first", "last"),
    "repeated_hour": (None, "first", "last"),
}


@dataclass(frozen=True, kw_only=True)
class Request:
    columns: dict[str, list[str] | None]
    """The titles given for each role."""
    initial: Any
    between: Any
    origin: Any
    until: Any
    ends_apart: bool
    """Whether each subject is observed only until its own last row."""
    polled: bool
    time_unit: str | None
    timezone: Any
    day_first: bool | None
    decimal: str | None
    ties: str | None
    repeated_hour: str | None
    rename: Mapping[Any, Any]
    notes: list[str] = field(default_factory=list)
    """What was taken, for the line that sums it up."""
    doubts: list[str] = field(default_factory=list)
    """What the user should check, in a line each."""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} is {getattr(self, name)!r:.40}; give {choices[-2]!r} or {choices[-1]!r}")
        if not isinstance(self.rename, Mapping):
            raise ValueError(f"rename is {self.rename!r:.40}; give a dict such as {{'Up': 'up'}}")

    @property
    def names(self) -> list[str]:
        return [name for names in self.columns.values() for name in names or ()]


def option(name: str) -> str:
    return f"{name}= (--{name.replace('_', '-')})"


def listed(names: Any, most: int = 12) -> str:
    names = list(names)
    return ", ".join(map(quoted, names[:most])) + (", ..." if len(names) > most else "")


def counted(count: Any, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
