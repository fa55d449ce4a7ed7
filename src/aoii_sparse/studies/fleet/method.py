"""The method of ``allocate``: the search, and then the two allocations that it is compared with."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...model.policy import Policy
from ...runtime.deadline import time_is_up
from ...runtime.errors import AccuracyError, ResourceError
from ..optimisation.goal import SMALL, SPENT
from .allocation import Allocation
from .curves import CommonMenus
from .evaluation import MemberResults, SummedResults
from .hulls import RateRanges
from .members import Fleet
from .menus import Menus
from .search import Choice, Demand, Sharing
from .tangents import PricedMenus

_FEW_IN_BATCHES, _FEW_ALONE = 100, 20  # rows, which can afford the finest gap
_BRANCHING_ROWS = 100_000  # rows that all the steps of branching may go through


class _Care(NamedTuple):
    aim: float  # the gap that ends the search
    branching: int  # steps


_FINEST, _FINE, _ROUGH = _Care(1e-10, 300), _Care(1e-4, 100), _Care(7e-3, 20)
_AIM_BY_STATE = 1e-3  # there is no branching, since tangents are convex


def best_allocation(fleet: Fleet, like: Policy, k: float, per_state: bool, rtol: float) -> Allocation:
    results, demand = MemberResults(fleet, like.name, k, rtol), _demand(fleet, rtol)
    care = _care(fleet, results)
    menus, search = _by_common_values(fleet, results, demand, care)
    if search.best is None and isinstance(menus.failure, ResourceError):  # the dear policies are needed after all
        results.is_frugal = False
        menus, search = _by_common_values(fleet, results, demand, care)
    if (best := search.best) is None:
        raise _unreachable(fleet, menus, demand)
    price = _price(fleet, menus, demand, best, search.aim)

    if per_state:
        menus = PricedMenus(fleet, results, menus, like.name, rtol)
        menus.begin(price)
        search = Sharing(menus, demand, max(care.aim, _AIM_BY_STATE), "allocation by state")
        search.offer(best)
        search.run()
        price = _price(fleet, menus, demand, search.best or best, search.aim)

    equal = _equal_split(menus, demand, search.aim)
    common = _one_value(fleet, results, demand, care.aim)
    was_cut = time_is_up()
    search.finish(search.aim / 100 if per_state else rtol)
    for other in equal, common:
        if other is not None and _is_allowed(other, demand):
            search.offer(other)

    best = search.best or best
    bound = search.lower_bound - menus.error * (best.aoii + price * fleet.budget)
    bound = min(max(bound, 0.0), best.aoii)
    return Allocation(
        aoii=best.aoii,
        sampling_rate=float(best.offers.rate.sum()),
        budget=fleet.budget,
        price=math.nan if search.stopped_early and not price else price,  # fresher policies may be unsolved
        lower_bound=bound,
        gap=1 - bound / best.aoii if best.aoii else 0.0,
        loose_bound=menus.is_loose,
        equal_aoii=math.nan if equal is None else equal.aoii,
        common_aoii=math.nan if common is None else common.aoii,
        stopped_early=search.stopped_early or (was_cut and (equal is None or common is None)),
        per_state=per_state,
        _names=fleet.roster.names,
        _weights=fleet.weights,
        _offers=best.offers,
        _links=fleet.links,
        _like=like,
    )


def _by_common_values(fleet: Fleet, results: MemberResults, demand: Demand, care: _Care) -> tuple[Menus, Sharing]:
    menus = CommonMenus(results, results.first_intervals())
    search = Sharing(menus, demand, care.aim, "allocation", care.branching)
    results.has_answer = lambda: search.best is not None
    if not menus.unsolved.size:
        search.run()
    return menus, search


def _care(fleet: Fleet, results: MemberResults) -> _Care:
    scales = results.scales
    if scales.states[~scales.is_cheap].max(initial=0) > SMALL:
        return _ROUGH
    alone = np.count_nonzero(~scales.is_cheap[fleet.member])
    if fleet.weights.size <= _FEW_IN_BATCHES and alone <= _FEW_ALONE:
        return _FINEST
    return _FINE._replace(branching=min(_FINE.branching, _BRANCHING_ROWS // fleet.weights.size))


def _demand(fleet: Fleet, rtol: float) -> Demand:
    """No policy hits a rate exactly. So a least rate that leaves no room is met to ``rtol``."""
    most, is_tight = np.minimum(fleet.most, fleet.budget), fleet.least[fleet.member].sum() > fleet.budget * (1 - rtol)
    least = np.where(is_tight | (fleet.least > most * (1 - rtol)), fleet.least * (1 - rtol), fleet.least)
    return Demand(fleet.weights, fleet.member, RateRanges(np.arange(least.size), least, most), fleet.budget)


def _price(fleet: Fleet, menus: Menus, demand: Demand, best: Choice, aim: float) -> float:
    """Under the user's limits alone. A source with the whole budget would take more, and that has not been solved."""
    demand = demand._replace(ranges=demand.ranges._replace(most=fleet.most))
    if best.offers.rate.max() > SPENT * fleet.budget:
        _compared(menus, demand, aim, "the price")
    clearing = demand.cleared(menus.solved(demand.ranges))
    return 0.0 if clearing is None else clearing.price


def _equal_split(menus: Menus, demand: Demand, aim: float) -> Choice | None:
    """The shares are equal but for the limits. Each row has its best policy within its share."""
    member, least, most = demand.ranges

    def excess(share: float) -> float:
        return float(np.clip(share, least, most)[demand.of_row].sum() / demand.budget - 1)

    share = demand.budget
    if excess(share) > 0:
        share = brentq(excess, 0, share, xtol=1e-300) * (1 - 1e-13)  # on the side within the budget
    shares = np.clip(share, least, most)
    ranges = RateRanges(member, np.minimum(least, shares * (1 - aim)), shares)
    return _compared(menus, demand._replace(ranges=ranges, budget=math.inf), aim, "an equal split")


def _one_value(fleet: Fleet, results: MemberResults, demand: Demand, aim: float) -> Choice | None:
    if time_is_up():
        return None
    summed, only = SummedResults(fleet, results), np.zeros(1, np.intp)
    menus = CommonMenus(summed, np.median(results.first_intervals(), keepdims=True))
    whole = Demand(np.ones(1), only, RateRanges(only, np.zeros(1), np.array([fleet.budget * (1 - 1e-13)])), math.inf)
    if menus.unsolved.size or (best := _compared(menus, whole, aim, "one common value")) is None:
        return None
    return Choice(summed.parts[best.offers.value[0]].at(fleet.member), best.aoii, demand)


def _compared(menus: Menus, demand: Demand, aim: float, label: str) -> Choice | None:
    search = Sharing(menus, demand, aim, label)
    search.run(needs_answer=False)
    return None if search.stopped_early else search.best


def _is_allowed(choice: Choice, demand: Demand) -> bool:
    _, least, most = demand.ranges_of(np.arange(demand.of_row.size))
    rates = choice.offers.rate
    return bool(((least <= rates) & (rates <= most)).all() and rates.sum() <= demand.budget)


def _unreachable(fleet: Fleet, menus: Menus, demand: Demand) -> Exception:
    """Why no allocation was found."""
    if menus.failure is not None and not np.diff(menus.starts).all():
        return menus.failure
    for member in np.flatnonzero(np.diff(menus.solved(demand.ranges).starts) == 0).tolist():
        highest = menus.offers.rate[menus.starts[member] : menus.starts[member + 1]].max()
        if highest < demand.ranges.least[member]:
            return ValueError(
                f"{fleet.label(member)}: min_rate is {fleet.least[member]:g}, but no policy of this kind samples it "
                f"more often than {highest:.6g}; lower min_rate"
            )
    cause = "" if menus.failure is None else f" ({menus.failure})"
    return AccuracyError(
        f"no policies within the budget and the limits could be solved{cause}; widen them, or raise rtol"
    )
