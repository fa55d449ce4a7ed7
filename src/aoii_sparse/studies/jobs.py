"""A sweep as the command line runs it: over several sources too, and keeping only each point's row."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from ..model.source import Source
from ..runtime.table import Table
from .failures import located
from .sweep import outcomes, problems_in
from .sweep_columns import PolicyAndLink, Row, SweepColumns

STAMP = ("format_version", "source_digest", "settings_digest")  # the last columns of a sweep's file
_RESERVED = ("point", "delay", "mean_delay", *STAMP)  # no source's column has these names, even where no other does


class Variation(NamedTuple):
    """One of a sweep's sources, and the values of the parameters that tell it from the others."""

    settings: dict[str, float]
    source: Callable[[], Source]

    def cells(self, columns: SweepColumns) -> dict[str, float]:
        """A name that is a column's already gets a prefix."""
        taken = (*columns.names, *_RESERVED)
        return {f"source_{name}" if name in taken else name: value for name, value in self.settings.items()}


@dataclass(frozen=True)
class Job:
    """Every problem, on every source."""

    variations: Sequence[Variation]
    problems: Sequence[PolicyAndLink]
    method: str
    rtol: float
    seed: int = 0

    def in_unit(self, unit: str | None) -> Self:
        """With its problems in this unit of time, which all its sources share."""
        return replace(self, problems=problems_in(self.problems, unit))

    @cached_property
    def own_columns(self) -> SweepColumns:
        """Without those of the sources' parameters."""
        return SweepColumns(self.problems)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.own_columns.names, *self.variations[0].cells(self.own_columns))

    def solved(self, variation: Variation, source: Source, points: Sequence[int]) -> Iterator[Row | Exception]:
        """For these places among the problems."""
        place = ", ".join(f"{name}={value:g}" for name, value in variation.settings.items())
        for outcome in outcomes(source, [self.problems[point] for point in points], self.method, self.rtol, self.seed):
            if isinstance(outcome, Exception):
                yield located(outcome, f"with {place}") if place else outcome
            else:
                yield self.own_columns.row(outcome) | variation.cells(self.own_columns)


def run_sweep(job: Job) -> tuple[Table, list[Exception]]:
    """The table, and the errors of the points that have no row."""
    source, points = job.variations[0].source(), range(len(job.problems))
    job, found = job.in_unit(source.time_unit), list[Row | Exception]()
    for number, variation in enumerate(job.variations):
        source = variation.source() if number else source
        found += job.solved(variation, source, points)
    rows = (one for one in found if not isinstance(one, Exception))
    return Table.from_rows(job.columns, rows), [one for one in found if isinstance(one, Exception)]
