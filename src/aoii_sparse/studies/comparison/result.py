"""What ``compare`` returns."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...model.links import Link, described
from ...model.policy import Policy, Push
from ...model.solution import Solution
from ...model.units import Dimension, suffix
from ...runtime.table import Table
from ...runtime.terminal import printable
from ..optimisation.goal import SPENT
from ..optimisation.optimum import Optimum
from ..optimisation.record import percent
from .choices import BY_STATE, CHOICES, DIGITS, REFERENCE, setting_of, value_of

_RESULTS = ("aoii", "sampling_rate", "freshness")
_COLUMNS = ("choice", "setting", "value", *_RESULTS, "relative_aoii", "gap", "note")
_WIDTH = 100  # of a printed note


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """The usual ways to sample under one budget. Its mappings go by the name of the choice."""

    budget: float
    k: float
    """The Erlang order of the thresholds."""
    link: Link
    """As it was given. Push has it without the delay of requests."""
    optima: Mapping[str, Optimum]
    """What ``optimize`` gives for each choice that has a result. The reference has no search, and is not here."""
    failures: Mapping[str, Exception]
    """The error of each row that has no result."""
    _reference: Solution | None

    @property
    def solutions(self) -> Mapping[str, Solution]:
        """What ``solve`` gives for each row that has a result, in the table's order."""
        found = {choice: best.solution for choice, best in self.optima.items()} | {REFERENCE: self._reference}
        return {choice: solution for choice in CHOICES if (solution := found.get(choice)) is not None}

    @property
    def policies(self) -> Mapping[str, Policy]:
        """The policies of those rows."""
        return {choice: solution.policy for choice, solution in self.solutions.items()}

    @property
    def stopped_early(self) -> bool:
        """Whether the time limit, or Ctrl-C in the command, cut a search short."""
        return any(best.stopped_early for best in self.optima.values())

    @property
    def time_unit(self) -> str | None:
        """The source's, if it knows it."""
        return self.link.law.time_unit

    @property
    def table(self) -> Table:
        """A row for each ``choice``, with its results, any ``note`` and any ``time_unit``.

        ``setting`` is the policy in words, and ``value`` its period, rate or threshold, if it has only one.
        ``relative_aoii`` is ``aoii`` over that of the reference. ``gap`` is the most that another setting of the same
        choice could save, as a share of ``aoii``. What is not known is NaN.
        """
        return Table.from_rows(_COLUMNS, self._rows).with_time_unit(self.time_unit)

    @property
    def _rows(self) -> list[dict[str, Any]]:
        return [self._row(choice) for choice in CHOICES if choice in self.solutions or choice in self.failures]

    def _row(self, choice: str) -> dict[str, Any]:
        row = dict.fromkeys(_COLUMNS, math.nan) | {"choice": choice, "setting": "", "note": self._note(choice)}
        if (solution := self.solutions.get(choice)) is None:
            return row
        row |= {name: getattr(solution, name) for name in _RESULTS}
        row |= {"setting": setting_of(solution), "value": value_of(solution.policy)}
        if self._reference is not None and self._reference.aoii > 0:
            row["relative_aoii"] = solution.aoii / self._reference.aoii
        if (best := self.optima.get(choice)) is not None and (best.lower_bound or not best.aoii):
            row["gap"] = best.gap
        return row

    def _note(self, choice: str) -> str:
        if choice in self.failures:
            return f"no result: {str(self.failures[choice]).partition(': ')[2]}"
        if choice == REFERENCE:
            return "" if self.solutions[choice].aoii else "its AoII is 0, so no AoII is given relative to it"
        best = self.optima[choice]
        if best.stopped_early:
            is_common = choice == BY_STATE and isinstance(best.policy.given, float)
            return "stopped early, " + ("with only a common threshold so far" if is_common else "with its best so far")
        return self._unspent(best) if best.sampling_rate < SPENT * self.budget else ""

    def _unspent(self, best: Optimum) -> str:
        """Why this choice is not at the same sampling rate as the others."""
        if not (best.aoii or best.sampling_rate):
            return "needs no samples, since what the sensor sees never changes"
        use = f"uses {percent(best.sampling_rate / self.budget)} of the budget"
        if best._idle:
            use = "all but never samples" if best.sampling_rate else "never samples in the long run"
        if best.binding:
            return f"{use}; the rest would not lower its AoII, though a larger budget would"
        is_ample = self._reference is not None and self._reference.sampling_rate < self.budget
        if is_ample and best.policy.name == Push.name:
            return f"{use}; push cannot use it all, since even sending at every change takes less"
        return f"{use}; more samples would not lower its AoII"

    @property
    def _title(self) -> str:
        budget = f"{self.budget:.8g}{suffix(self.time_unit, Dimension.RATE)}"
        solution = next(iter(self.solutions.values()))
        states = f"{solution.pi.size:,} state{'s' * (solution.pi.size > 1)}"
        values = "" if solution.by_value is None else f", {len(solution.by_value['value']):,} observed values"
        return f"Choices at a budget of {budget}, {described(self.link)}, thresholds with k={self.k}, {states}{values}"

    @property
    def _shown(self) -> Table:
        """The main columns, as texts with their units."""
        rows = list(map(self._shown_row, self._rows))
        return Table.from_rows([name for name in rows[0] if any(row[name] for row in rows)], rows)

    def _shown_row(self, row: dict[str, Any]) -> dict[str, str]:
        solution = self.solutions.get(row["choice"])

        def shown(name: str, unit: str = "") -> str:
            if solution is None or math.isnan(row[name]):
                return ""
            return f"{float(solution._trusted(row[name])):.{DIGITS}g}{unit}"

        return {
            "choice": row["choice"],
            "setting": row["setting"] or "no result",
            "aoii": shown("aoii", suffix(self.time_unit)),
            "sampling_rate": shown("sampling_rate", suffix(self.time_unit, Dimension.RATE)),
            "relative_aoii": shown("relative_aoii"),
            "gap": "" if math.isnan(row["gap"]) else _brief_gap(row["gap"]),
        }

    @property
    def _notes(self) -> list[str]:
        """Rows with the same note share a line."""
        table = self.table
        notes = [note for note in dict.fromkeys(table["note"]) if note]
        return [f"{', '.join(table['choice'][table['note'] == note])}: {note}" for note in notes]

    def __repr__(self) -> str:
        notes = [textwrap.fill(printable(note), _WIDTH, subsequent_indent="  ") for note in self._notes]
        return "\n".join([self._title, *map(str.rstrip, self._shown.to_text().splitlines()), *notes])


def _brief_gap(gap: float) -> str:
    """One that the printed digits of AoII cannot show needs no digits of its own."""
    least = 10.0**-DIGITS
    return f"<{percent(least)}" if gap < least else percent(gap)
