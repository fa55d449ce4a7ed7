"""``compare``: one solve for the reference, and one search for each choice."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from ...model.links import Link, altered, link_in, link_of
from ...model.policy import Pull, Push
from ...model.source import Source, as_source
from ...runtime import progress, resources
from ...runtime.tasks import interruptibly
from ...solver import Solver, watching
from ..failures import POINT_ERRORS, located
from ..optimisation.entry import checked_goal, checked_groups
from ..optimisation.goal import Goal, UnaffordableError
from ..optimisation.method import find_optimum
from ..optimisation.optimum import Optimum
from ..time_limit import time_limited
from .choices import BY_STATE, COMMON, POISSON, POLLING, REFERENCE
from .result import Comparison


def compare(
    source: Any,
    *,
    budget: float | str,
    mu: float | str | None = None,
    delay: Any = None,
    link: Link | None = None,
    k: float = 1,
    per_state: bool = True,
    rtol: float = 1e-8,
    time_limit: Any = None,
    workers: int | None = None,
    max_memory: float | str | None = None,
) -> Comparison:
    """The usual ways to sample, each at its best within ``budget``, which is a sampling rate.

    The choices are ``"regular polling"``, ``"Poisson pull"``, ``"common threshold"`` and ``"threshold by state"``. The
    reference, ``"every change"``, is push with a threshold of 0, whatever that costs. ``k`` is the Erlang order of the
    thresholds, and ``math.inf`` makes them deterministic. On an observed source, a state is an observed value.
    ``per_state=False`` leaves out the thresholds by state. The delay of the link's requests does not apply to push.

    A choice leaves some of the budget unspent if more samples would not lower its AoII. One that cannot be found has a
    row without results, and a warning; if none can, that is an error. Each such row has a note that says why.

    ``time_limit`` is for all the searches. After it, each that is left gives its best policy so far, for about one
    solve. The rest is as for ``optimize`` and ``solve``.

    >>> table = compare([[-0.5, 0.5], [0.75, -0.75]], budget=0.1, mu=1.0, k=3).table
    >>> table["aoii"].round(4)
    array([0.6233, 0.6446, 0.4545, 0.3777, 0.1651])
    """
    source = as_source(source)
    link = link_in(link_of(mu, delay, link), source.time_unit)
    goals = _goals(source, link, budget, k, per_state)
    solver = Solver(source, rtol=rtol)  # a bad rtol is no fault of any one choice,
    with resources.using(workers, max_memory), time_limited(time_limit), watching(rtol):
        interruptibly(lambda: (solver.whole.stationary, solver.delay(link)))  # nor is a bad source or delay
        jobs: dict[str, Callable[[], Any]] = {REFERENCE: partial(solver.solve, Push(0.0), goals[COMMON].link)}
        jobs |= {choice: partial(_best, source, goal, rtol) for choice, goal in goals.items()}
        found, failures = _attempted(jobs)
    if not found:
        raise failures[REFERENCE]
    reference = found.pop(REFERENCE, None)
    result = Comparison(
        budget=goals[COMMON].limit, k=goals[COMMON].k, link=link, optima=found, failures=failures, _reference=reference
    )
    if result.stopped_early:
        warnings.warn("the search stopped early; the notes name the rows that it cut short", stacklevel=2)
    for failure in failures.values():
        warnings.warn(str(failure), stacklevel=2)
    return result


def _goals(source: Source, link: Link, budget: Any, k: float, per_state: bool) -> dict[str, Goal]:
    """The quickest search comes first, so that a time limit cuts few of them short."""
    if budget is None:
        raise ValueError("budget is None; give the most samples per unit of time")
    together = checked_groups(source, per_state=False)
    push = checked_goal(Push.name, k, altered(link, request=None), budget, None)
    common = {
        POISSON: checked_goal(Pull.name, 1, link, budget, None),
        COMMON: push,
        POLLING: checked_goal(Pull.name, math.inf, link, budget, None),
    }
    goals = {choice: goal._replace(groups=together) for choice, goal in common.items()}
    return goals | {BY_STATE: push} if per_state else goals


def _best(source: Source, goal: Goal, rtol: float) -> Optimum:
    best = find_optimum(source, goal, rtol)
    if best._given_up:  # its policy is the common one, which has a row of its own
        raise UnaffordableError(f"several values cannot be afforded at this budget: {best._given_up}")
    return best


def _attempted(jobs: dict[str, Callable[[], Any]]) -> tuple[dict[str, Any], dict[str, Exception]]:
    """The results of those that have one, and the errors of the others."""
    found, failures = {}, {}
    for choice, job in progress.tracked("choices", jobs.items(), len(jobs)):
        try:
            found[choice] = interruptibly(job)
        except POINT_ERRORS as error:
            failures[choice] = located(error, f"no result for {choice}")
    return found, failures
