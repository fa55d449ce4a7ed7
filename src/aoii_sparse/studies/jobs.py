"""A sweep as the command line runs it: over several sources too, and keeping only each point's row."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ..model.source import Source
from ..runtime.table import Table
from .failures import located
from .sweep import COLUMNS, DELAY_COLUMNS, PolicyAndLink, columns, outcomes, row

Row = dict[str, Any]
STAMP = ("format_version", "source_digest", "settings_digest")  # the last columns of a sweep's file


class Variation(NamedTuple):
    """One of a sweep's sources, and the values of the parameters that tell it from the others."""

    settings: dict[str, float]
    source: Callable[[], Source]

    @property
    def cells(self) -> dict[str, float]:
        """A name that is a column's already gets a prefix."""
        taken = (*COLUMNS, *DELAY_COLUMNS, *STAMP, "point")
        return {f"source_{name}" if name in taken else name: value for name, value in self.settings.items()}


class Job(NamedTuple):
    """Every problem, on every source."""

    variations: Sequence[Variation]
    problems: Sequence[PolicyAndLink]
    method: str
    rtol: float
    seed: int = 0

    @property
    def columns(self) -> tuple[str, ...]:
        return (*columns(self.problems), *self.variations[0].cells)

    def solved(self, variation: Variation, source: Source, points: Sequence[int]) -> Iterator[Row | Exception]:
        """For these places among the problems."""
        place = ", ".join(f"{name}={value:g}" for name, value in variation.settings.items())
        for outcome in outcomes(source, [self.problems[point] for point in points], self.method, self.rtol, self.seed):
            if isinstance(outcome, Exception):
                yield located(outcome, f"with {place}") if place else outcome
            else:
                yield row(outcome) | variation.cells


def run_sweep(job: Job) -> tuple[Table, list[Exception]]:
    """The table, and the errors of the points that have no row."""
    points = range(len(job.problems))
    found = [one for variation in job.variations for one in job.solved(variation, variation.source(), points)]
    rows = (one for one in found if not isinstance(one, Exception))
    return Table.from_rows(job.columns, rows), [one for one in found if isinstance(one, Exception)]
