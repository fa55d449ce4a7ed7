"""A fleet as the user gives it, checked once.

A *row* is one of the user's sources. Rows with equal rates, observation, link and limits are one *member*, which is
solved once, whatever their weights.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from ...model.amounts import is_amount, numbers_and_unit
from ...model.estimates import OTHERS
from ...model.links import Link, link_in, link_of
from ...model.policy import Policy, positive
from ...model.source import Source, as_source, converted
from ...model.units import Dimension, rescaled
from ...runtime.arrays import Floats, Indices
from ..failures import located

T = TypeVar("T")

_ROUNDING = 1e-14  # by which least rates that add up to the budget may seem to exceed it


@dataclass(frozen=True)
class Roster:
    """The rows' names, and the arguments that are given for each."""

    count: int
    names: Sequence[Hashable] | None  # None for a list

    def label(self, row: int) -> str:
        return f"source {row}" if self.names is None else f"source {str(self.names[row])!r:.80}"

    def each(self, what: str, given: Any, read: Callable[[Any], T]) -> list[T]:
        """From one for all, a sequence, or a mapping by name. ``read`` gets None for a row that is not named."""
        if _is_by_name(given):
            return self.read(self._in_order(what, given), read)
        if is_amount(given) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
            return [read(given.item() if isinstance(given, np.ndarray) else given)] * self.count
        items = list(given)
        if len(items) != self.count:
            hint = "; measured times go in link=Link(times)" if what == "delay" else ""
            raise ValueError(
                f"{what} has {len(items):,} values for {self.count:,} sources; give one, or one each{hint}"
            )
        return self.read(items, read)

    def read(self, items: Iterable[Any], read: Callable[[Any], T]) -> list[T]:
        found: list[T] = []
        try:
            found.extend(map(read, items))
        except ValueError as error:
            raise located(error, self.label(len(found))) from None
        return found

    def _in_order(self, what: str, given: Any) -> list[Any]:
        by_name = {str(name): item for name, item in given.items()}
        if len(by_name) < len(given):
            raise ValueError(f"{what} names a source twice; give one value for each")
        names = list(map(str, range(self.count) if self.names is None else self.names))
        if unknown := by_name.keys() - {*names, OTHERS}:
            raise ValueError(
                f"{what} names {min(unknown)!r:.80}, which is none of the sources, such as {names[0]!r:.80}"
            )
        return [by_name.get(name, by_name.get(OTHERS)) for name in names]


@dataclass(frozen=True)
class Fleet:
    """Times and rates are in the one unit of all its sources."""

    roster: Roster
    budget: float
    weights: Floats  # by row
    member: Indices  # by row
    sources: list[Source]  # this and the rest are by member
    links: list[Link]
    least: Floats  # sampling rate
    most: Floats

    @property
    def time_unit(self) -> str | None:
        return self.sources[0].time_unit

    def label(self, member: int) -> str:
        """Of its first row."""
        return self.roster.label(int(np.argmax(self.member == member)))


def fleet_of(
    given: Any, policy: Policy, budget: Any, weights: Any, links: dict[str, Any], limits: tuple[Any, Any]
) -> Fleet:
    """``links`` has the arguments mu, delay and link, and ``policy`` is any one of the kind that is sought."""
    roster, sources = _sources(given)
    units = _Units(roster, sources)
    total = positive("budget", units.rate("budget", budget))
    weighed = np.array(roster.each("weights", 1.0 if weights is None else weights, _weight))
    if not weighed.any():
        raise ValueError("every weight is 0, so there is nothing to minimise; give some source a positive one")
    least = np.array(roster.each("min_rate", limits[0], lambda rate: units.limit("min_rate", rate, 0.0)))
    most = np.array(roster.each("max_rate", limits[1], lambda rate: units.limit("max_rate", rate, math.inf)))
    _check_limits(roster, least, most, total)
    linked = _links(roster, units, policy, links)

    numbers: dict[Hashable, int] = {}
    prints = {key: _print(source) for key, source in dict(zip(map(id, sources), sources, strict=True)).items()}
    keys = zip(map(prints.get, map(id, sources)), map(id, linked), least.tolist(), most.tolist(), strict=True)
    member = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    first = np.unique(member, return_index=True)[1].tolist()
    own_sources = [converted(sources[row], units.unit) for row in first]
    return Fleet(roster, total, weighed, member, own_sources, [linked[row] for row in first], least[first], most[first])


class _Units:
    """The fleet's unit of time is its first source's. Where the sources' differ, a plain number would be ambiguous."""

    def __init__(self, roster: Roster, sources: list[Source]) -> None:
        units = [source.time_unit for source in sources]
        self.unit, self._are_mixed = units[0], len(set(units)) > 1
        if self._are_mixed and None in units:
            known = next(row for row, unit in enumerate(units) if unit)
            raise ValueError(
                f"{roster.label(units.index(None))} has no unit of time, and {roster.label(known)} has {units[known]}; "
                "give every source its unit, with time_unit= (--time-unit)"
            )

    def rate(self, name: str, given: Any) -> Any:
        number, own = numbers_and_unit(name, given, Dimension.RATE)
        if isinstance(number, Real) and 0 < float(number) < math.inf:
            self._check(name, own)
        return rescaled(name, number, Dimension.RATE, own, self.unit)

    def limit(self, name: str, given: Any, absent: float) -> float:
        rate = absent if given is None else self.rate(name, given)
        if isinstance(rate, Real) and (rate == absent or math.isnan(rate)):  # NaN is a table's empty cell
            return absent
        return positive(name, rate)

    def link(self, link: Link) -> Link:
        for law in link.law, link.request:
            if law is not None and law.typical > 0:
                self._check("the link", law.time_unit)
        return link_in(link, self.unit)

    def _check(self, name: str, own: str | None) -> None:
        if own is None and self._are_mixed:
            raise ValueError(f"{name} has no unit, and the sources' units of time differ; give it one, as in '2/h'")


def _is_by_name(given: Any) -> bool:
    return isinstance(given, Mapping) or (hasattr(given, "to_dict") and given.ndim == 1)  # a pandas Series


def _sources(given: Any) -> tuple[Roster, list[Source]]:
    if isinstance(given, str) or hasattr(given, "columns") or not hasattr(type(given), "__iter__"):
        raise ValueError(f"sources is {given!r:.60}; give a list of sources, or a mapping of them by name")
    if _is_by_name(given):
        roster, items = Roster(len(given), list(given.keys())), (item for _, item in given.items())
        if len(set(map(str, given.keys()))) < roster.count:
            raise ValueError("two sources have the same name; give each its own")
    else:
        listed = list(given)
        roster, items = Roster(len(listed), None), (item for item in listed)
    if not roster.count:
        raise ValueError("the fleet is empty; give at least one source")
    known: dict[int, tuple[Any, Source]] = {}  # it holds each item, so that no other takes its id

    def read(item: Any) -> Source:
        if id(item) not in known:
            known[id(item)] = item, as_source(item)
        return known[id(item)][1]

    return roster, roster.read(items, read)


def _weight(given: Any) -> float:
    if given is None:
        raise ValueError(f'it has no weight; give it one, or give "{OTHERS}" one for all that are not named')
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 <= float(given) < math.inf:
        shown = f"{given:g}" if isinstance(given, float) else f"{given!r:.60}"
        raise ValueError(f"the weight is {shown}; give a finite number, 0 or more")
    return float(given)


def _check_limits(roster: Roster, least: Floats, most: Floats, budget: float) -> None:
    if (crossed := least > most).any():
        row = int(crossed.argmax())
        raise ValueError(f"{roster.label(row)}: min_rate is {least[row]:g}, above its max_rate of {most[row]:g}")
    if least.sum() > budget * (1 + _ROUNDING):
        row = int(least.argmax())
        raise ValueError(
            f"the least rates add up to {least.sum():.10g}, above the budget of {budget:.10g}; raise the budget, "
            f"or lower min_rate, of which {roster.label(row)} has the largest, {least[row]:g}"
        )


def _links(roster: Roster, units: _Units, policy: Policy, arguments: dict[str, Any]) -> list[Link]:
    """Equal links are one object."""
    given = [name for name, value in arguments.items() if value is not None]
    if len(given) != 1:
        raise ValueError(
            f"give one of mu, delay and link; {' and '.join(given) + ' are' if given else 'none is'} given"
        )
    known: dict[Link, Link] = {}

    def read(item: Any) -> Link:
        if item is None:
            raise ValueError(f'it has no {given[0]}; give it one, or give "{OTHERS}" one for all that are not named')
        link = link_of(**dict.fromkeys(arguments) | {given[0]: item})
        if link not in known:
            if link.request is not None:
                policy.stages(np.ones(1), link)  # refuses one that it cannot use
            known[link] = units.link(link)
        return known[link]

    return roster.each(given[0], arguments[given[0]], read)


def _print(source: Source) -> Hashable:
    """What tells it from any source with other results."""
    rates, observation = source._rates, source._observation
    labels = None if observation is None else observation.labels.tobytes()
    return rates.data.tobytes(), rates.indices.tobytes(), rates.indptr.tobytes(), labels, source.time_unit
