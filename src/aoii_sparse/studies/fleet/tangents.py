"""Each member's policies with a value for each estimate, found at one price after another.

The least cost c at the price p gives a *tangent*: no policy lies below A = c - pR. The floor is the highest of the
tangents. Where it is in doubt, the next price is the slope of the solved hull there, which either finds a policy below
that edge or shows that there is none. A rate that no price leads to is left to ``optimize``, with it as the budget.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...model.links import Link
from ...model.policy import Policy
from ...model.source import Source
from ...runtime.arrays import Floats, Indices
from ...solver.posing import shares_estimates
from ..failures import POINT_ERRORS, located
from ..optimisation.entry import checked_goal
from ..optimisation.goal import SMALL
from ..optimisation.method import find_optimum, is_direct
from ..optimisation.priced import PricedPolicies, priced_policies
from .evaluation import MemberResults
from .hulls import Hulls, RateRanges, keep_hull
from .members import Fleet
from .menus import Doubts, Menus, Offers

_SAME_PRICE = 1e-3  # relative: a price this near one that was asked tells nothing new
_DEARER = 4.0  # times the steepest slope so far, to reach lower rates
_MOST_PRICES = 40  # for each row of a member
_FIRST_PRICES = 8  # at most, for a member whose rows have many weights
_KEPT_SMALL, _KEPT_LARGE = 1000, 4  # members that keep their tables between prices


class _Question(NamedTuple):
    source: Source
    link: Link
    policies: PricedPolicies
    prices: list[float]
    budgets: list[float]


@dataclass
class _Tangents:
    """What is known of one member."""

    proven: dict[float, float] = field(default_factory=dict)  # by price: a lower bound on the cost
    within: dict[float, float] = field(default_factory=dict)  # by budget: a lower bound on AoII


class PricedMenus(Menus):
    def __init__(self, fleet: Fleet, results: MemberResults, common: Menus, name: str, rtol: float) -> None:
        """It starts with the ``common`` policies, which are of its family too."""
        self._fleet, self._results, self._settings = fleet, results, (name, results.k, rtol)
        self.offers = common.offers._replace(value=common.offers.value.astype(object))
        self.starts, self.error = common.starts.copy(), common.error
        self._known = [_Tangents() for _ in fleet.sources]
        self._kept: dict[int, PricedPolicies] = {}
        self._rows = np.bincount(fleet.member)
        goals = (checked_goal(name, results.k, link, fleet.budget, None) for link in fleet.links)
        self.is_loose = any(map(is_direct, fleet.sources, goals)) or any(map(shares_estimates, fleet.sources))

    def begin(self, price: float) -> None:
        """At the price of the common policies."""
        fleet, prices = self._fleet, dict[int, list[float]]()
        for member, weight in zip(fleet.member.tolist(), fleet.weights.tolist(), strict=True):
            if weight:
                prices.setdefault(member, []).append(price / weight)
        self._ask({member: sorted(own)[:: 1 + len(own) // _FIRST_PRICES] for member, own in prices.items()}, {})

    def floors(self, ranges: RateRanges) -> Hulls:
        """They take each policy that was found for the best at its price, which a loose bound would not show."""
        found = []
        for member, known in enumerate(self._known):
            _, _, aoii, rate, _ = self.offers.at(np.arange(*self.starts[member : member + 2]))
            costs = {price: float((aoii + price * rate).min()) for price in known.proven}
            found.append(_Tangents(costs, {most: aoii[rate <= most].min(initial=aoii.max()) for most in known.within}))
        return _polygons(found, ranges)

    def proven(self, ranges: RateRanges) -> Hulls:
        return _polygons(self._known, ranges)

    def resolve(self, doubts: Doubts, band: float) -> bool:
        count = len(self._known)
        hulls = self.solved(RateRanges(np.arange(count), np.zeros(count), np.full(count, math.inf)))
        prices, budgets = dict[int, list[float]](), dict[int, list[float]]()
        for member, _, most, rate in zip(*(column.tolist() for column in (*doubts.ranges, doubts.rate)), strict=True):
            if rate == most and most not in self._known[member].within:
                budgets.setdefault(member, []).append(most)
            else:
                prices.setdefault(member, []).append(self._slope(hulls, member, rate))
        return self._ask(prices, budgets)

    def approach(self, ranges: RateRanges, band: float) -> bool:
        budgets = {}
        for member, most in zip(ranges.member.tolist(), ranges.most.tolist(), strict=True):
            rates = self.offers.rate[self.starts[member] : self.starts[member + 1]]
            asked = np.array(list(self._known[member].within))
            if (
                not ((rates <= most) & (rates >= most * (1 - band))).any()
                and not np.isclose(asked, most, band, 0).any()
            ):
                budgets[member] = [most]
        return self._ask({}, budgets)

    def _slope(self, hulls: Hulls, member: int, rate: float) -> float:
        """Of the solved hull at this rate."""
        own = slice(hulls.starts[member], hulls.starts[member + 1])
        rates, aoii = hulls.rate[own], hulls.aoii[own]
        edge = int(np.searchsorted(rates, rate, "right"))
        if edge == rates.size:
            return 0.0
        dearest = _DEARER * max(self._known[member].proven, default=0.0) or math.inf
        if edge == 0:
            return float(aoii[0] / rates[0]) if dearest == math.inf else dearest
        return min(float((aoii[edge - 1] - aoii[edge]) / (rates[edge] - rates[edge - 1])), dearest)

    def _ask(self, prices: dict[int, list[float]], budgets: dict[int, list[float]]) -> bool:
        fleet, questions = self._fleet, {}
        for member in sorted({*prices, *budgets}):
            known = self._known[member]
            room = _MOST_PRICES * self._rows[member] - len(known.proven) - len(known.within)
            new = _new_prices(prices.get(member, []), known.proven), sorted(set(budgets.get(member, [])))
            if room > 0 and any(new):
                questions[member] = _Question(fleet.sources[member], fleet.links[member], self._policies(member), *new)
        members, policies = [], []
        answers = self._results.so_far(_answered, self._settings, list(questions.values()))
        for member, answer in zip(questions, answers, strict=False):
            if isinstance(answer, Exception):
                raise located(answer, fleet.label(member))
            self._known[member].proven |= answer[0].proven
            self._known[member].within |= answer[0].within
            members += [member] * len(answer[1])
            policies += answer[1]
        self._add(np.array(members, np.intp), policies)
        return bool(questions)

    def _policies(self, member: int) -> PricedPolicies:
        source, (name, k, rtol) = self._fleet.sources[member], self._settings
        policies = self._kept.get(member) or priced_policies(source, name, k, self._fleet.links[member], rtol)
        if len(self._kept) < (_KEPT_SMALL if source.n_states <= SMALL else _KEPT_LARGE):
            self._kept[member] = policies
        return policies

    def _add(self, members: Indices, policies: list[Policy]) -> None:
        found = self._results.of_policies(members, policies)
        offers = Offers._make(map(np.append, self.offers, found.at(~np.isnan(found.aoii))))
        self.offers = offers.at(np.lexsort((-offers.rate, offers.member)))
        self.starts = np.searchsorted(self.offers.member, np.arange(self.starts.size))
        self.error, self.failure = self._results.error, self._results.failure


def _answered(settings: tuple[str, float, float], question: _Question) -> tuple[_Tangents, list[Policy]] | Exception:
    (name, k, rtol), known, policies = settings, _Tangents(), []
    try:
        for price in question.prices:
            best = question.policies.at(price)
            known.proven[price] = best.lower_bound
            policies.append(best.policy)
        for budget in question.budgets:
            optimum = find_optimum(question.source, checked_goal(name, k, question.link, budget, None), rtol)
            known.within[budget] = optimum.lower_bound
            policies.append(optimum.policy)
    except POINT_ERRORS as error:
        return located(error, "with a value for each state")
    return known, policies


def _new_prices(prices: Iterable[float], asked: Iterable[float]) -> list[float]:
    known, new = list(asked), []
    for price in sorted(set(prices)):
        if math.isfinite(price) and not any(math.isclose(price, other, rel_tol=_SAME_PRICE) for other in known):
            known.append(price)
            new.append(price)
    return new


def _polygons(known: list[_Tangents], ranges: RateRanges) -> Hulls:
    corners = [_corners(known[member], least, most) for member, least, most in zip(*ranges, strict=True)]
    hulls = Hulls.with_room(len(corners), sum(rates.size for rates, _ in corners))
    hulls.tag[:] = 0
    for number, (rates, aoii) in enumerate(corners):
        first = hulls.starts[number]
        hulls.rate[first : first + rates.size], hulls.aoii[first : first + rates.size] = rates, aoii
        hulls.starts[number + 1] = keep_hull(hulls, first, first + rates.size)
    return hulls


def _corners(known: _Tangents, least: float, most: float) -> tuple[Floats, Floats]:
    """Of the highest of the tangents, from the least rate to the most."""
    level = max((bound for budget, bound in known.within.items() if budget >= most), default=0.0)
    lines: list[tuple[float, float]] = []  # the price and the cost of those that are highest somewhere, steepest first
    for line in sorted((known.proven | {0.0: max(level, known.proven.get(0.0, 0.0))}).items(), reverse=True):
        while len(lines) > 1 and _meeting(lines[-1], line) <= _meeting(lines[-2], lines[-1]):
            lines.pop()
        lines.append(line)
    rates = np.unique(np.clip([least, *(_meeting(*pair) for pair in pairwise(lines))], least, most))
    prices, costs = np.transpose(lines)
    return rates, (costs - rates[:, None] * prices).max(axis=1)


def _meeting(steeper: tuple[float, float], other: tuple[float, float]) -> float:
    return (steeper[1] - other[1]) / (steeper[0] - other[0])
