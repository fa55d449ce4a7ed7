"""The results of common policies, for many members at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...model.chain import chain_of
from ...model.kinds import kind_named
from ...model.links import Link
from ...model.policy import Policy, policy_named, settings_of
from ...model.source import Source
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.tasks import in_time, interruptibly, map_tasks
from ...solver import Solver
from ...solver.batches import batches
from ..failures import POINT_ERRORS, located
from ..optimisation.entry import checked_goal
from .members import Fleet
from .menus import Offers

T = TypeVar("T")

_SHORTEST_POLL = 0.01  # over the budget: the unit over an instant link, where the rate of pull has no ceiling
_FIRST_UNITS = 3  # for each state: a longer threshold might pass too seldom to be solved
_DEAR_SECONDS, _DEAR_RATIO = 5.0, 100  # a dear solve is forecast this long, and this many times a short interval's
_INSTANT = 1e-9  # of the unit: the interval that stands for an infinite request rate


class Scales(NamedTuple):
    """For each member."""

    unit: Floats  # results are about linear in a shorter interval, and smooth in the logarithm of a longer one
    states: Floats
    is_cheap: Array  # it is solved in a batch
    may_resonate: Array


class Results(ABC):
    scales: Scales
    k: float
    error = 0.0  # relative: the largest so far
    failure: Exception | None = None  # the latest

    @abstractmethod
    def of(self, members: Indices, intervals: Floats) -> Offers:
        """They are NaN where a policy cannot be solved, or where the time was up before."""


class MemberResults(Results):
    """Small members are solved in batches, and the others as tasks."""

    def __init__(self, fleet: Fleet, name: str, k: float, rtol: float) -> None:
        self._fleet, self._kind, self.k, self._rtol = fleet, kind_named(name, k), k, rtol
        self.has_answer: Callable[[], bool] = lambda: False  # whether the search may be cut short
        self.is_frugal = True  # a policy that is far dearer to solve than the member's others is left out
        self._batches, rest = batches(fleet.sources, name, k, fleet.links)
        count = len(fleet.sources)
        self._batch, self._place, unit = np.full(count, -1), np.zeros(count, np.intp), np.empty(count)
        for number, batch in enumerate(self._batches):
            self._batch[batch.members], self._place[batch.members] = number, np.arange(len(batch.members))
            unit[batch.members] = batch.unit
        delays = np.array([link.law.typical for link in fleet.links])
        with np.errstate(divide="ignore"):
            unit[rest] = self._kind.unit(np.array([self._fastest(member) for member in rest]), delays[rest])
        if self._kind.restarts:
            unit = np.where(delays > 0, unit, np.minimum(unit, _SHORTEST_POLL / fleet.budget))
        unit[~np.isfinite(unit)] = 1 / fleet.budget  # the source never moves
        is_plain = np.array([link.abandon and link.request is None for link in fleet.links])
        states = np.array([source.n_states for source in fleet.sources], float)
        self.scales = Scales(unit, states, self._batch >= 0, ~is_plain | (self._kind.k != k))

    def _fastest(self, member: int) -> float:
        try:
            return float(chain_of(self._fleet.sources[member]).exit_rates.max())
        except POINT_ERRORS as error:
            raise located(error, self._fleet.label(member)) from None

    def first_intervals(self) -> Floats:
        """One sample in each would be an equal share of the budget."""
        intervals = np.full(self.scales.unit.size, self._fleet.weights.size / self._fleet.budget)
        if self._kind.samples_in_agreement:
            return intervals
        return np.minimum(intervals, _FIRST_UNITS * self.scales.states * self.scales.unit)

    def of(self, members: Indices, intervals: Floats) -> Offers:
        if self._kind.restarts:
            intervals = np.where(intervals > 0, intervals, _INSTANT * self.scales.unit[members])
        values = self._kind.intervals(intervals)
        found = np.full((4, members.size), np.nan)  # AoII, sampling rate, freshness and error
        for number, batch in enumerate(self._batches):
            if (own := np.flatnonzero(self._batch[members] == number)).size:
                found[:, own] = batch.results(self._place[members[own]], values[own])
        left = np.flatnonzero(~(found[3] <= self._rtol))
        found[:, left] = self.one_by_one(
            members[left], [policy_named(self._kind.name, v, self.k) for v in values[left]]
        )
        return Offers(members, values, *self._noted(found))

    def of_policies(self, members: Indices, policies: Sequence[Policy]) -> Offers:
        values = np.fromiter(policies, object, len(policies))
        return Offers(members, values, *self._noted(self.one_by_one(members, policies)))

    def _noted(self, found: Floats) -> Floats:
        self.error = float(np.fmax.reduce(found[3], initial=self.error))
        return found[:3]

    def one_by_one(self, members: Indices, policies: Sequence[Policy]) -> Floats:
        """A task has all the policies of one member, which share its tables."""
        found, places = np.full((4, members.size), np.nan), dict[int, list[int]]()
        for place, member in enumerate(members.tolist()):
            places.setdefault(member, []).append(place)
        fleet = self._fleet
        tasks = [(fleet.sources[one], fleet.links[one], [policies[at] for at in own]) for one, own in places.items()]
        answers = self.so_far(_solved, (self._rtol, self.is_frugal), tasks)
        for member, (results, failure) in zip(places, answers, strict=False):
            found[:, places[member]] = results
            if failure is not None:
                self.failure = located(failure, fleet.label(member))
        return found

    def so_far(self, function: Callable[[Any, Any], T], shared: Any, tasks: Sequence[Any]) -> list[T]:
        """The results of all the tasks; or, once the search has an answer, of those that end before the deadline."""
        done: list[T] = []

        def run() -> None:
            for result in map_tasks(function, shared, tasks, "sources"):
                done.append(result)

        if tasks:
            (in_time if self.has_answer() else interruptibly)(run)
        return done.copy()  # a task that was cancelled may yet end


class SummedResults(Results):
    """The whole fleet as one member, all of whose rows have the same value."""

    def __init__(self, fleet: Fleet, each: MemberResults) -> None:
        self._each, self.k = each, each.k
        self._members = np.arange(len(fleet.sources))
        self._counts, self._weights = np.bincount(fleet.member), np.bincount(fleet.member, fleet.weights)
        unit, states, _, may_resonate = each.scales
        self.scales = Scales(
            unit.min(keepdims=True), states.max(keepdims=True), np.zeros(1, bool), np.array([may_resonate.any()])
        )
        self.parts: dict[float, Offers] = {}  # by interval

    def of(self, members: Indices, intervals: Floats) -> Offers:
        found = np.empty((3, intervals.size))
        for place, interval in enumerate(intervals.tolist()):
            part = self.parts[interval] = self._each.of(self._members, np.full(self._members.size, interval))
            freshness = self._weights @ part.freshness / self._weights.sum()
            found[:, place] = self._weights @ part.aoii, self._counts @ part.rate, freshness
        self.error = self._each.error
        return Offers(members, intervals, *found)


def _solved(settings: tuple[float, bool], task: tuple[Source, Link, list[Policy]]) -> tuple[Floats, Exception | None]:
    (rtol, is_frugal), (source, link, policies) = settings, task
    solver, found, failure = Solver(source, rtol=rtol), np.full((4, len(policies)), np.nan), None
    if is_frugal:
        solver.can_afford = partial(_can_afford, Solver(source, rtol=rtol), policies[0], link)
    for place, policy in enumerate(policies):
        try:
            solution = solver.solve(policy, link)
        except POINT_ERRORS as error:
            failure = located(error, f"at {policy}")
        else:
            found[:, place] = solution.aoii, solution.sampling_rate, solution.freshness, solution.error_estimate
    return found, failure


def _can_afford(solver: Solver, policy: Policy, link: Link, seconds: float) -> bool:
    """Where samples are very rare, one solve can take longer than all the rest of the search."""
    if seconds < _DEAR_SECONDS:
        return True
    goal = checked_goal(policy.name, settings_of(policy, "allocate").get("k", 1), link, 1.0, None)
    usual = goal.seconds(solver, goal.policy(goal.unit(solver.whole)))
    return seconds < _DEAR_RATIO * usual
