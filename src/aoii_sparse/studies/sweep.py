"""Many policies on one source, with the work that depends on the source alone done once."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from numbers import Real
from types import MappingProxyType
from typing import Any, overload

from ..model.amounts import is_amount
from ..model.estimates import per_estimate
from ..model.links import Link, altered, described, link_in, link_of, with_mean
from ..model.policy import Policy, policy_in
from ..model.solution import Solution
from ..model.source import Source, as_source
from ..runtime import resources
from ..runtime.display import Displayed, Note, Part
from ..runtime.progress import tracked
from ..runtime.table import ROWS_SHOWN, Excerpt, Table, ends
from ..runtime.tasks import map_tasks
from ..solver import Solver, watching
from .failures import POINT_ERRORS, located, skips
from .sweep_columns import PolicyAndLink, SweepColumns

Outcome = Solution | Exception  # the latter names the point, and says why it has no solution

_LONGEST_BATCH = 512  # points that one solver plans for; planning grows with the square of this


class Sweep(Displayed, Sequence[Solution]):
    """The solutions of a sweep, in order."""

    failures: Mapping[int, Exception] = MappingProxyType({})  # the default serves older pickles
    """The error of each point that was skipped, by its place among the policies."""

    def __init__(self, outcomes: Iterable[Outcome]) -> None:
        outcomes = list(outcomes)
        self._solutions = tuple(outcome for outcome in outcomes if isinstance(outcome, Solution))
        self.failures = {point: outcome for point, outcome in enumerate(outcomes) if isinstance(outcome, Exception)}

    @property
    def table(self) -> Table:
        """One row per solution. A parameter is NaN where it does not apply, or varies by state.

        More columns follow where any row needs them: ``delay`` and ``mean_delay`` for a delay that is not exponential,
        ``loss``, ``abandon``, ``request_delay`` and ``mean_request_delay``, ``time_unit``, and ``period`` for regular
        polling. Each number that another kind of policy has as an attribute gets a column too.
        """
        columns = SweepColumns([(solution.policy, solution.link) for solution in self])
        return Table.from_rows(columns.names, map(columns.row, self))

    @property
    def time_unit(self) -> str | None:
        """That of the solutions, if it is known."""
        return self[0].time_unit if self else None

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> "Sweep": ...
    def __getitem__(self, index: int | slice) -> "Solution | Sweep":
        return Sweep(self._solutions[index]) if isinstance(index, slice) else self._solutions[index]

    def __len__(self) -> int:
        return len(self._solutions)

    def _parts(self) -> list[Part]:
        shown = Sweep(self._solutions[point] for point in ends(len(self), ROWS_SHOWN))
        skipped = [Note(f"skipped points: {len(self.failures):,}; see .failures")] if self.failures else []
        return [Excerpt.of(shown.table, len(self), ROWS_SHOWN), *skipped]


def sweep(
    source: Any,
    policies: Iterable[Policy],
    mu: float | str | Iterable[float | str] | None = None,
    method: str = "auto",
    rtol: float = 1e-8,
    *,
    delay: Any = None,
    link: Link | Iterable[Link] | None = None,
    mean_delay: Any = None,
    loss: float | Iterable[float] | None = None,
    seed: int = 0,
    on_error: str = "raise",
    workers: int | None = None,
    max_memory: float | str | None = None,
    executor: Any = None,
) -> Sweep:
    """Solve for each policy. ``mu`` is one number, or one per policy; the rest is as for ``solve``.

    ``delay`` is one delay for all, or a list of one law per policy. ``mean_delay``, one time or one per policy, scales
    it to that mean. So ``delay=1, mean_delay=times`` gives each policy its own fixed delay.

    ``link`` is one ``Link``, or one per policy. ``loss``, one chance or one per policy, goes with any of these, and
    takes the place of a link's own.

    A point that cannot be solved raises its error. With ``on_error="skip"`` it is left out instead, and its error is
    kept in the result's ``failures``.

    >>> from aoii_sparse import Push
    >>> result = sweep([[-0.5, 0.5], [0.75, -0.75]], [Push(1.0, k) for k in (1, 3)], mu=1.0)
    >>> result.table["aoii"].round(4)
    array([0.3114, 0.3094])
    """
    if not isinstance(policies, Iterable):
        raise ValueError(f"policies is {policies!r}; give a list of Push or Pull policies")
    skip = skips(on_error)
    policies = list(policies)
    links = _links(mu, delay, link, mean_delay, len(policies))
    if loss is not None:
        losses = _one_each("loss", loss, len(policies))
        links = [altered(one, loss=chance) for one, chance in zip(links, losses, strict=True)]
    with resources.using(workers, max_memory, executor), watching(rtol):
        source = as_source(source)
        problems = problems_in(zip(policies, links, strict=True), source.time_unit)
        found = outcomes(source, problems, method, rtol, seed)
        return Sweep(found if skip else map(_solved, found))


def problems_in(problems: Iterable[PolicyAndLink], unit: str | None) -> list[PolicyAndLink]:
    """In this unit of time. Points that share a link still do, and so share its tables."""
    converted = cache(partial(link_in, unit=unit))
    return [(policy_in(policy, unit), converted(link)) for policy, link in problems]


def _links(mu: Any, delay: Any, link: Any, mean_delay: Any, count: int) -> list[Link]:
    if link is not None:
        delay, mu = [link_of(mu, delay, one) for one in _one_each("link", link, count)], None
    if delay is None and mu is not None and mean_delay is None:
        return list(map(link_of, _one_each("mu", mu, count)))
    is_list = isinstance(delay, list | tuple) and len(delay) > 0
    if is_list and not all(isinstance(one, Real) or is_amount(one) for one in delay):
        links = [link_of(mu, one) for one in _one_each("delay", delay, count)]
    elif is_list and len(delay) == count > 1 and mean_delay is None:
        raise ValueError(
            f"delay has {count} times for {count} policies; if they are measured times, give a NumPy array, "
            "and if each policy has its own, give delay=1 and these as mean_delay"
        )
    else:
        links = [link_of(mu, delay)] * count
    if mean_delay is None:
        return links
    if delay is None:
        raise ValueError("mean_delay scales a delay, and mu has its own mean; give one of the two")
    return list(map(cache(with_mean), links, _one_each("mean_delay", mean_delay, count)))


def _one_each(name: str, given: Any, count: int) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given] * count
    values = list(given)
    if len(values) != count:
        raise ValueError(f"{name} has {len(values)} values for {count} policies; give one, or one per policy")
    return values


def outcomes(
    source: Source, problems: Sequence[PolicyAndLink], method: str, rtol: float, seed: int
) -> Iterator[Outcome]:
    """Each problem's outcome, in order, as soon as it is known. A fault of the source or the settings is raised."""
    for policy, _ in problems:  # a bad last point must not wait for all the others
        per_estimate(policy, source)
    if not problems:
        return iter(())
    plan, points = _Batches(source, method, rtol, seed, problems), range(len(problems))
    if resources.current().executor is None or plan.is_random():  # one point at a time, on all cores or workers
        return tracked("sweep", map(plan.solve, points), len(points))
    return map_tasks(_Batches.solve, plan, points, "sweep")


def _solved(outcome: Outcome) -> Solution:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


class _Batches:
    """A sweep's problems. Each process that works on them keeps its solvers, and so their tables, between points.

    A solver plans for one batch of consecutive points. Each point's plan takes time for every point of the batch.
    """

    def __init__(self, source: Source, method: str, rtol: float, seed: int, problems: Sequence[PolicyAndLink]) -> None:
        self._problems = problems
        self._solver = partial(Solver, source, method, rtol, seed=seed)
        batches = math.ceil(len(problems) / _LONGEST_BATCH)
        self._batch = math.ceil(len(problems) / batches)
        self._idle: list[tuple[int, Solver]] = []  # each with its first point; a solver serves one thread at a time

    def is_random(self) -> bool:
        """Whether it probes or walks, at either end. Tables and paths serve many points, so the workers share those."""
        batch = self._problems[: self._batch]
        solver = self._new_solver(batch)
        return any(_accepts(solver, end) and solver.is_random(*end) for end in (batch[0], batch[-1]))

    def solve(self, point: int) -> Outcome:
        policy, link = self._problems[point]
        first = point - point % self._batch
        solver = self._take(first) or self._new_solver(self._problems[first : first + self._batch])
        try:
            outcome: Outcome = solver.solve(policy, link)
        except POINT_ERRORS as error:
            outcome = located(error, f"at {policy}, {described(link)}")
        self._idle.append((first, solver))
        return outcome

    def _new_solver(self, batch: Sequence[PolicyAndLink]) -> Solver:
        """A solver that plans for the points of the batch, but for those that it refuses outright."""
        try:
            return self._solver(expected=batch)
        except ValueError:
            judge = self._solver()  # raises again if the settings are at fault,
            _ = judge.whole  # or the source
            return self._solver(expected=[problem for problem in batch if _accepts(judge, problem)])

    def _take(self, first: int) -> Solver | None:
        """An idle solver of that batch. One of another batch is dropped, to make room."""
        try:
            start, solver = self._idle.pop()
        except IndexError:
            return None
        return solver if start == first else None


def _accepts(solver: Solver, problem: PolicyAndLink) -> bool:
    try:
        solver.problem(*problem)
    except ValueError:
        return False
    return True
