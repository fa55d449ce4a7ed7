"""What ``optimize`` returns."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.links import Link, described, is_basic
from ...model.policy import Policy, by_pairs, is_polling, save_policy, settings_of
from ...model.solution import Solution
from ...model.units import Dimension, suffix
from ...model.writers.links import link_record
from ...runtime.display import Displayed, Fields, Part, Title
from ...runtime.table import Table
from ...runtime.terminal import printable
from .record import percent

_SHOWN = 10  # values; of more, only the range is printed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Displayed):
    """The best policy found, and how far from optimal it can be."""

    policy: Policy
    solution: Solution
    """What ``solve`` gives for the policy."""
    minimised: str
    """``"aoii"`` under a budget, or ``"sampling_rate"`` for a target AoII."""
    lower_bound: float
    """No policy of the family that is within the limit does better than this."""
    gap: float
    """How far the policy is above the bound, as a share of its own result."""
    binding: bool
    """False if a larger budget, or a looser target, would not help."""
    common: Solution | None
    """The best policy with one value for all states. None if no such policy reaches the target."""
    gain: float
    """The share of the common policy's result that is saved. NaN if there is none."""
    loose_bound: bool = False
    """True with groups or an observed source. The bound then lets each state have a value of its own, so no policy of
    the family need come near it, and the gap may overstate what is left to gain. Also true where no bound is
    known, and 0 is given."""
    price: float = math.nan
    """The fall in AoII for one more sample per unit of time, so a time squared. It is 0 if the limit does not bind, or
    if only a much larger budget would help. NaN if the search stopped early."""
    stopped_early: bool = False
    """True if the time limit or Ctrl-C ended the search. The policy is then the best so far, and the bound is what had
    been proved."""
    _idle: bool = False  # the policy all but never samples, and not for want of budget
    _is_unbeaten: bool = False  # the bound shows that no budget does better, beyond the gap
    _is_local: bool = False  # the search proves no bound
    _given_up: str | None = None  # why only common policies were searched, where more was asked

    @property
    def aoii(self) -> float:
        return self.solution.aoii

    @property
    def sampling_rate(self) -> float:
        return self.solution.sampling_rate

    @property
    def link(self) -> Link:
        """The whole link, which ``link=`` takes again."""
        return self.solution.link

    @property
    def time_unit(self) -> str | None:
        """The source's, if it knows it."""
        return self.solution.time_unit

    @property
    def table(self) -> Table:
        """Each state's or observed value's threshold and k, or rate, and any ``time_unit``; by pairs, each pair's."""
        table = self._table()
        if self.time_unit:
            table["time_unit"] = np.full(len(table[self.policy.parameter]), self.time_unit)
        return table

    def _table(self) -> Table:
        parameter, solution = self.policy.parameter, self.solution
        values = np.asarray(self.policy.given)
        if solution.by_value is None:
            title, names = "state", np.array(solution.names or range(solution.pi.size))
        else:
            title, names = "value", solution.by_value["value"]
        if not by_pairs(self.policy):
            order = {name: np.full(names.size, float(value)) for name, value in self._settings.items()}
            return Table({title: names, parameter: np.broadcast_to(values, names.size)} | order)
        rows, columns = np.nonzero(~np.eye(names.size, dtype=bool))
        return Table({"estimate": names[rows], title: names[columns], parameter: values[rows, columns]})

    @property
    def _settings(self) -> dict[str, float]:
        return settings_of(self.policy, "optimize")

    @property
    def _names(self) -> Sequence[str] | None:
        """Of the estimates."""
        observation = self.solution._observation
        return self.solution.names if observation is None else observation.names

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to a file that ``load_policy`` and every command's ``--policy`` read.

        It records the link. For push or Poisson pull over a delay alone it does not, so that every release reads it.
        """
        observation = self.solution._observation
        link = None if is_basic(self.policy, self.link) else link_record(self.link)
        save_policy(self.policy, path, self._names, None if observation is None else observation.by, link)

    def _parts(self) -> list[Part]:
        solution, parameter = self.solution, self.policy.parameter
        limit = "budget" if self.minimised == "aoii" else "target"
        time, rate = (suffix(self.time_unit, dimension) for dimension in Dimension)
        lines = {
            parameter: self._values(),
            **self._period(time),
            "aoii": f"{solution.aoii:.8g}{time}",
            "sampling_rate": f"{solution.sampling_rate:.8g}{rate}",
            "lower_bound": self._bound(time if self.minimised == "aoii" else rate),
            "gain": f"{self.gain:.2%} over the best common policy" if self.common else "no common policy is in reach",
            "binding": "yes" if self.binding else f"no: the {limit} does not bind",
        }
        if not math.isnan(self.price):
            lines["price"] = f"{self.price:.4g}{time and time + '^2'} of aoii for one more sample per unit of time"
        if self.stopped_early:
            del lines["binding"]
            lines["gain"] = f"{lines['gain']} so far" if self.common else "no common policy was found"
            lines["stopped_early"] = "yes: this is the best policy so far"
        kind = f"{self.policy.name} policy" + "".join(f" with {name}={value}" for name, value in self._settings.items())
        title = f"Best {kind}, {described(solution.link)}, {solution.pi.size:,} states"
        return [Title(title), Fields(lines)]

    def _bound(self, unit: str) -> str:
        gap = f"{self.lower_bound:.8g}{unit} on {self.minimised}: a gap of {percent(self.gap)}"
        if self._given_up:
            return f"{gap} (only common policies could be searched)"
        if self._is_local:
            return "no bound is known: this is the best that a local search found"
        if self.stopped_early and not self.lower_bound:
            return f"{gap} (no bound had been proved)"
        return f"{gap} (a loose bound: it lets each state have its own value)" if self.loose_bound else gap

    def _period(self, unit: str) -> dict[str, str]:
        """Regular polling is set by its period, where one serves every state."""
        rate = self.policy.given
        if is_polling(self.policy) and isinstance(rate, float) and rate:
            return {"period": f"{1 / rate:.6g}{unit}"}
        return {}

    def _values(self) -> str:
        values = np.atleast_1d(np.asarray(self.policy.given))
        unit = suffix(self.time_unit, self.policy.dimension or Dimension.TIME)
        if by_pairs(self.policy):
            values = values[~np.eye(len(values), dtype=bool)]
            span = f"from {values.min(initial=np.inf):.3g} to {values.max(initial=0):.3g}{unit}"
            return f"{span}, by pair; see .table, or --csv"
        if values.size > _SHOWN:
            return f"from {values.min():.3g} to {values.max():.3g}{unit}"
        shown = [f"{value:.6g}{unit}" for value in values]
        if values.size > 1 and (names := self._names):  # only now, as a large source's take long to spell
            shown = [f"{printable(state)}: {value}" for state, value in zip(names, shown, strict=False)]
        return ", ".join(shown)
