"""What was seen of some subjects over time."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..runtime.arrays import Array, Floats, Indices
from ..runtime.display import Displayed, Part, Synopsis


class Stays(NamedTuple):
    """In a timed log, one entry for each row."""

    state: Indices
    length: Floats
    following: Indices  # the next state, or -1 if the record's end cuts the stay short
    is_first: Array  # of its record, so that it may have begun earlier
    subject: Indices


class Steps(NamedTuple):
    """In a polled log, one entry for each two successive readings."""

    state: Indices
    following: Indices
    gap: Floats
    subject: Indices


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Log(Displayed):
    """The states of some subjects over time, as ``load_log`` gives them.

    A *record* is one subject, observed without a break. Its rows have rising times. In a timed log each row starts a
    stay in another state, and the last stay is cut short by the record's end. In a polled log each row is a reading.
    """

    states: tuple[str, ...]
    """The states' names."""
    subjects: tuple[str, ...]
    """The subjects' names. A log without any has one, named ``""``."""
    polled: bool = False
    """Whether changes fall between the rows."""
    time_unit: str | None = None
    """That of its times, if it is known."""
    _times: Floats  # of each row
    _codes: Indices  # its state
    _firsts: Indices  # the first row of each record, and then the count of rows
    _ends: Floats  # of each record
    _owners: Indices  # the subject of each record, ascending

    @classmethod
    def _of_rows(
        cls, records: Indices, times: Floats, codes: Indices, ends: Floats, owners: Indices, **public: object
    ) -> Self:
        """From rows that are sorted by record and then by time, of which none is after its record's end.

        Of the rows at one time the last holds. Unless polled, a repeated state continues its stay, and a change at the
        very end is kept, as a move into a stay of no length. Every record has a row.
        """
        is_kept = np.append((times[1:] != times[:-1]) | (records[1:] != records[:-1]), True)
        records, times, codes = records[is_kept], times[is_kept], codes[is_kept]
        if not public.get("polled"):
            is_kept = np.append(True, (codes[1:] != codes[:-1]) | (records[1:] != records[:-1]))
            records, times, codes = records[is_kept], times[is_kept], codes[is_kept]
        firsts = np.searchsorted(records, np.arange(ends.size + 1))
        return cls(_times=times, _codes=codes, _firsts=firsts, _ends=ends, _owners=owners, **public)  # type: ignore[arg-type]

    @property
    def duration(self) -> float:
        """The time observed, summed over the subjects."""
        return float((self._ends - self._times[self._firsts[:-1]]).sum())

    def _stays(self) -> Stays:
        lasts = self._firsts[1:] - 1
        leaving, following = np.roll(self._times, -1), np.roll(self._codes, -1)
        leaving[lasts], following[lasts] = self._ends, -1
        is_first = np.zeros(self._codes.size, bool)
        is_first[self._firsts[:-1]] = True
        return Stays(self._codes, leaving - self._times, following, is_first, self._row_subjects())

    def _steps(self) -> Steps:
        rows = np.delete(np.arange(self._codes.size), self._firsts[1:] - 1)
        gaps = self._times[rows + 1] - self._times[rows]
        return Steps(self._codes[rows], self._codes[rows + 1], gaps, self._row_subjects()[rows])

    def _row_subjects(self) -> Indices:
        return self._owners.repeat(np.diff(self._firsts))

    def _parts(self) -> list[Part]:
        counts = {"reading" if self.polled else "stay": self._codes.size}
        counts |= {"subject": len(self.subjects), "state": len(self.states)}
        rows, subjects, states = (f"{count:,} {thing}" + "s" * (count != 1) for thing, count in counts.items())
        unit = f" {self.time_unit}" if self.time_unit else ""
        return [Synopsis("Log", f"{rows} of {subjects} in {states}, observed for {self.duration:.6g}{unit}")]
