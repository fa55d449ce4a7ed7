"""What ``compare`` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...model.links import Link, described
from ...model.policy import Policy, Push
from ...model.solution import Solution
from ...model.units import Dimension, suffix
from ...runtime.display import Displayed, Note, Part, Title
from ...runtime.table import Table
from ...runtime.terminal import printable
from ..optimisation.goal import SPENT
from ..optimisation.optimum import Optimum
from ..optimisation.record import is_common, percent
from .choices import BY_STATE, CHOICES, DIGITS, REFERENCE, setting_of, value_of

_RESULTS = ("aoii", "sampling_rate", "freshness")
_COLUMNS = ("choice", "setting", "value", *_RESULTS, "relative_aoii", "gap", "note")
NO_RESULT = "no result"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Displayed):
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
        is_cut = any(best.stopped_early for best in self.optima.values())
        return is_cut or any(isinstance(failure, TimeoutError) for failure in self.failures.values())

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
        row = dict.fromkeys(_COLUMNS, math.nan) | {"choice": choice, "setting": NO_RESULT, "note": self._note(choice)}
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
            return str(self.failures[choice]).removeprefix(f"{choice}: ")
        if choice == REFERENCE:
            return "" if self.solutions[choice].aoii else "its AoII is 0, so no AoII is given relative to it"
        best = self.optima[choice]
        if best.stopped_early:
            return "stopped early, with its best so far"
        if best.sampling_rate < SPENT * self.budget:
            return self._unspent(best)
        is_common_best = choice == BY_STATE and is_common(best.solution)
        return "none were found that beat the common threshold" if is_common_best else ""

    def _unspent(self, best: Optimum) -> str:
        """Why this choice is not at the same sampling rate as the others."""
        if not (best.aoii or best.sampling_rate):
            return "needs no samples, since what the sensor sees never changes"
        use = f"uses {percent(best.sampling_rate / self.budget)} of the budget"
        if best._idle:
            use = "all but never samples" if best.sampling_rate else "never samples in the long run"
        if best.binding:
            return f"{use}; the rest would not lower its AoII, though a larger budget would"
        note = f"{use}; more samples would not lower its AoII"
        is_ample = self._reference is not None and self._reference.sampling_rate < self.budget
        if is_ample and best.policy.name == Push.name:
            return f"{note}, and push cannot use it all: even sending at every change takes less"
        return note

    def _parts(self) -> list[Part]:
        rows = self._rows
        texts = list(map(self._spelt, rows))
        shared: dict[str, list[str]] = {}  # the choices that have each note
        for row in rows:
            shared.setdefault(row["note"], []).append(row["choice"])
        notes = [Note(printable(f"{', '.join(choices)}: {note}")) for note, choices in shared.items() if note]
        return [Title(self._title), *Table.from_rows(texts[0], texts)._parts(), *notes]

    @property
    def _title(self) -> str:
        budget = f"{self.budget:.8g}{suffix(self.time_unit, Dimension.RATE)}"
        solution = next(iter(self.solutions.values()))
        states = f"{solution.pi.size:,} state{'s' * (solution.pi.size > 1)}"
        values = "" if solution.by_value is None else f", {len(solution.by_value['value']):,} observed values"
        return f"Choices at a budget of {budget}, {described(self.link)}, thresholds with k={self.k}, {states}{values}"

    def _spelt(self, row: dict[str, Any]) -> dict[str, str]:
        """The main columns, with their units."""
        error = max(solution.error_estimate for solution in self.solutions.values())
        return {
            "choice": row["choice"],
            "setting": row["setting"],
            "aoii": _brief(row["aoii"], error, suffix(self.time_unit)),
            "sampling_rate": _brief(row["sampling_rate"], error, suffix(self.time_unit, Dimension.RATE)),
            "relative_aoii": _brief(row["relative_aoii"], 2 * error),  # of both its terms
            "gap": _brief_gap(row["gap"]),
        }


def _brief(value: float, error: float, unit: str = "") -> str:
    """With no digit that the relative error leaves in doubt."""
    if math.isnan(value):
        return ""
    digits = next((digits for digits in range(DIGITS, 1, -1) if error <= 10.0 ** (1 - digits)), 1)
    return f"{float(f'{value:.{digits}g}'):g}{unit}"


def _brief_gap(gap: float) -> str:
    """One that the printed digits of AoII cannot show needs no digits of its own."""
    if math.isnan(gap):
        return ""
    least = 10.0**-DIGITS
    return f"<{percent(least)}" if gap < least else percent(gap)
