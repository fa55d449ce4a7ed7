"""Many policies on one source, with the work that depends on the source alone done once."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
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
    if resources.current().executor is None:
        return tracked("sweep", _in_turn((source, method, rtol), checked), len(checked))
    size = math.isqrt(len(checked))  # larger groups share more work; more groups keep more workers busy
    groups = [checked[start : start + size] for start in range(0, len(checked), size)]
    return chain.from_iterable(map_tasks(_solve_group, (source, method, rtol), groups, "sweep"))


def row(solution: Solution) -> dict[str, Any]:
    """A solution's cells, under ``COLUMNS``."""
    policy = solution.policy
    parameters = {name: getattr(policy, name, None) for name in ("threshold", "k", "rate")}
    return {
        "policy": "push" if isinstance(policy, Push) else "pull",
        **{name: float(value) if isinstance(value, int | float) else math.nan for name, value in parameters.items()},
        **{name: getattr(solution, name) for name in _RESULTS},
    }


def _in_turn(settings: tuple[Source, str, float], problems: list[Problem]) -> Iterator[Solution]:
    solver = Solver(*settings, expected=problems)
    for policy, mu in problems:
        try:
            yield solver.solve(policy, mu)
        except (AccuracyError, ResourceError) as error:
            raise type(error)(f"at {policy}, mu={mu:g}: {error}") from error


def _solve_group(settings: tuple[Source, str, float], problems: list[Problem]) -> list[Solution]:
    return list(_in_turn(settings, problems))
