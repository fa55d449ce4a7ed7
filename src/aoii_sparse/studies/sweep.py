"""Many policies on one source, with the work that depends on the source alone done once."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

from ..model.policy import Policy, Push, per_state, positive
from ..model.solution import Solution
from ..model.source import Source, as_source
from ..runtime import resources
from ..runtime.errors import AccuracyError, ResourceError
from ..runtime.progress import tracked
from ..runtime.tasks import map_tasks
from ..solver import Solver
from .table import Table

Problem = tuple[Policy, float]  # with mu

_LONGEST_BATCH = 512
_RESULTS = ("mu", "aoii", "sampling_rate", "freshness", "error_estimate", "method")
COLUMNS = ("policy", "threshold", "k", "rate", *_RESULTS)


class Sweep(Sequence[Solution]):
    """The solutions of a sweep, in order."""

    def __init__(self, solutions: Iterable[Solution]) -> None:
        self._solutions = tuple(solutions)

    @property
    def table(self) -> Table:
        """One row per solution. A parameter is NaN where it does not apply, or varies by state."""
        return Table.from_rows(COLUMNS, map(row, self))

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> "Sweep": ...
    def __getitem__(self, index: int | slice) -> "Solution | Sweep":
        return Sweep(self._solutions[index]) if isinstance(index, slice) else self._solutions[index]

    def __len__(self) -> int:
        return len(self._solutions)

    def __repr__(self) -> str:
        return repr(self.table)


def sweep(
    source: Any,
    policies: Iterable[Policy],
    mu: float | Iterable[float],
    method: str = "auto",
    rtol: float = 1e-8,
    *,
    workers: int | None = None,
    max_memory: float | str | None = None,
    executor: Any = None,
) -> Sweep:
    """Solve for each policy. ``mu`` is one number, or one per policy; the rest is as for ``solve``.

    >>> result = sweep([[-0.5, 0.5], [0.75, -0.75]], [Push(1.0, k) for k in (1, 3)], mu=1.0)
    >>> result.table["aoii"].round(4)
    array([0.3114, 0.3094])
    """
    if not isinstance(policies, Iterable):
        raise ValueError(f"policies is {policies!r}; give a list of Push or Pull policies")
    policies = list(policies)
    mus = list(mu) if isinstance(mu, Iterable) and not isinstance(mu, str) else [mu] * len(policies)
    if len(mus) != len(policies):
        raise ValueError(f"mu has {len(mus)} values for {len(policies)} policies; give one, or one per policy")
    with resources.using(workers, max_memory, executor):
        return Sweep(solutions(as_source(source), list(zip(policies, mus, strict=True)), method, rtol))


def solutions(source: Source, problems: Sequence[tuple[Policy, Any]], method: str, rtol: float) -> Iterator[Solution]:
    """Each problem's solution, in order, as soon as it is known."""
    for policy, _ in problems:  # a bad last point must not wait for all the others
        per_state(policy, source)
    checked = [(policy, positive("mu", mu)) for policy, mu in problems]
    if not checked:
        return iter(())
    plan, points = _Plan(source, method, rtol, checked), range(len(checked))
    if resources.current().executor is None:  # one point at a time, on all cores
        return tracked("sweep", map(plan.solve, points), len(points))
    return map_tasks(_Plan.solve, plan, points, "sweep")


def row(solution: Solution) -> dict[str, Any]:
    """A solution's cells, under ``COLUMNS``."""
    policy = solution.policy
    parameters = {name: getattr(policy, name, None) for name in ("threshold", "k", "rate")}
    return {
        "policy": "push" if isinstance(policy, Push) else "pull",
        **{name: float(value) if isinstance(value, int | float) else math.nan for name, value in parameters.items()},
        **{name: getattr(solution, name) for name in _RESULTS},
    }


class _Plan:
    """A sweep's problems. Each process that works on them keeps its solvers, and so their tables, between points.

    A solver plans for one batch of consecutive points. Each point's plan takes time for every point of the batch.
    """

    def __init__(self, source: Source, method: str, rtol: float, problems: list[Problem]) -> None:
        self._settings, self._problems = (source, method, rtol), problems
        self._batch = math.ceil(len(problems) / math.ceil(len(problems) / _LONGEST_BATCH))
        self._idle: list[tuple[int, Solver]] = []  # each with its first point; a solver serves one thread at a time

    def solve(self, point: int) -> Solution:
        policy, mu = self._problems[point]
        first = point - point % self._batch
        solver = self._take(first) or Solver(*self._settings, expected=self._problems[first : first + self._batch])
        try:
            solution = solver.solve(policy, mu)
        except (AccuracyError, ResourceError) as error:
            raise type(error)(f"at {policy}, mu={mu:g}: {error}") from error
        self._idle.append((first, solver))
        return solution

    def _take(self, first: int) -> Solver | None:
        """An idle solver of that batch. One of another batch is dropped, to make room."""
        try:
            start, solver = self._idle.pop()
        except IndexError:
            return None
        return solver if start == first else None
