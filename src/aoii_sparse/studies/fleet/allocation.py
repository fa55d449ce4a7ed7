"""What ``allocate`` returns."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.links import Link
from ...model.policy import Policy, is_polling, settings_of
from ...model.units import Dimension, suffix
from ...runtime.arrays import Floats, Indices
from ...runtime.display import Displayed, Fields, Part, Title
from ...runtime.table import Excerpt, Table, ends
from ...runtime.terminal import printable
from ..optimisation.goal import SCARCE
from ..optimisation.record import percent
from .menus import Offers, policy_of

_SHOWN = 10  # rows in a repr
_AT_ONCE = 8192  # rows that a repr scans at a time, so that its memory does not grow with the fleet


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Allocation(Displayed):
    """The best policies found for a fleet, and how far from optimal they can be."""

    aoii: float
    """The sum over the sources of weight × AoII."""
    sampling_rate: float
    """The sum of their sampling rates, which is within the budget."""
    budget: float
    price: float
    """The fall in ``aoii`` for one more sample per unit of time. It is 0 if the budget does not bind.

    It is NaN if the search stopped before it found any.
    """
    lower_bound: float
    """No policies of the family that are within the budget and the limits do better than this."""
    gap: float
    """How far ``aoii`` is above the bound, as a share of itself."""
    loose_bound: bool
    """True if some source has a value for each state, and a bound that no such policy need come near, or none."""
    equal_aoii: float
    """The sum if each source has an equal share of the budget, and its best policy within that. NaN if not found."""
    common_aoii: float
    """The sum at the best single threshold or rate for all the sources, whatever their limits. NaN if not found."""
    stopped_early: bool
    """Whether the time limit, or Ctrl-C in the command, ended the search or a comparison."""
    per_state: bool
    _names: Sequence[Hashable] | None
    _weights: Floats
    _offers: Offers  # by row
    _links: Sequence[Link]  # by member
    _like: Policy  # of the same kind, order and unit as all

    @property
    def gain_over_equal(self) -> float:
        """The share of ``equal_aoii`` that is saved."""
        return self._gain(self.equal_aoii)

    @property
    def gain_over_common(self) -> float:
        """The share of ``common_aoii`` that is saved."""
        return self._gain(self.common_aoii)

    def _gain(self, other: float) -> float:
        return 1 - self.aoii / other if other else (math.nan if self.aoii else 0.0)

    @property
    def time_unit(self) -> str | None:
        """That of all the results: the first source's, if it knows it."""
        return self._like.time_unit

    @cached_property
    def policies(self) -> list[Policy] | Mapping[Hashable, Policy]:
        """Each source's, in a list or by name, as the sources were given."""
        policies = [policy_of(value, self._like) for value in self._offers.value]
        return policies if self._names is None else dict(zip(self._names, policies, strict=True))

    @cached_property
    def links(self) -> list[Link] | Mapping[Hashable, Link]:
        """Each source's whole link, in the same form."""
        links = [self._links[member] for member in self._offers.member]
        return links if self._names is None else dict(zip(self._names, links, strict=True))

    @property
    def table(self) -> Table:
        """Each source's weight, threshold or rate, any period, AoII, sampling rate, freshness, and any ``time_unit``.

        With a value for each state, the values are in ``policies`` alone.
        """
        return self._rows(np.arange(self._weights.size)).with_time_unit(self.time_unit)

    def _rows(self, rows: Indices) -> Table:
        offers = self._offers
        names = rows if self._names is None else np.array([str(self._names[row]) for row in rows.tolist()], object)
        table = Table(source=names, weight=self._weights[rows])
        if not self.per_state:
            table[self._like.parameter] = values = offers.value[rows]
            if is_polling(self._like):
                table["period"] = np.divide(1, values, out=np.full(rows.size, math.inf), where=values > 0)
        table.update(aoii=offers.aoii[rows], sampling_rate=offers.rate[rows], freshness=offers.freshness[rows])
        return table

    def _idle_count(self) -> int:
        """Of the sources with hardly a sample in a spell, which lasts about AoII / (1 - freshness)."""
        columns = self._offers.rate, self._offers.aoii, self._offers.freshness
        pieces = zip(*(np.array_split(column, 1 + column.size // _AT_ONCE) for column in columns), strict=True)
        return sum(int(np.count_nonzero(rate * aoii < SCARCE * (1 - fresh) ** 2)) for rate, aoii, fresh in pieces)

    def _parts(self) -> list[Part]:
        time, rate = (suffix(self.time_unit, dimension) for dimension in Dimension)
        count, settings = self._weights.size, settings_of(self._like, "allocate")
        kind = f"{self._like.name} policies" + "".join(f" with {name}={value}" for name, value in settings.items())
        gains = {"an equal split": self.gain_over_equal, "one common value": self.gain_over_common}
        known = [f"{gain:.2%} over {other}" for other, gain in gains.items() if not math.isnan(gain)]
        looseness = " (the bound is loose, so less may be left to gain)" if self.loose_bound else ""
        price = "not known" if math.isnan(self.price) else f"{self.price:.4g}"
        lines = {
            "aoii": f"{self.aoii:.8g}{time}, the sum by weight",
            "sampling_rate": f"{self.sampling_rate:.8g}{rate} of {self.budget:.8g}{rate}",
            "price": price if self.price else "0: the budget does not bind",
            "lower_bound": f"{self.lower_bound:.8g}{time}: a gap of {percent(self.gap)}{looseness}",
            "gain": ", ".join(known) or "no comparison was found",
        }
        if idle := self._idle_count():
            lines["unsampled"] = f"{idle:,} of the sources, all but never; a min_rate prevents that"
        if self.stopped_early:
            lines["stopped_early"] = "yes: this is the best so far"
        shown = self._rows(ends(count, _SHOWN))
        shown["source"] = np.array([printable(str(name)) for name in shown["source"]], object)
        title = f"Best {kind} for {count:,} source{'s' * (count > 1)}"
        return [Title(title), Fields(lines), Excerpt.of(shown, count, _SHOWN, " in .table")]
