"""``compare``: one solve for the reference, and one search for each choice."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ...model.links import Link, link_in, link_of
from ...model.policy import Push
from ...model.source import as_source
from ...runtime import progress, resources
from ...runtime.tasks import interruptibly
from ...solver import Solver, watching
from ..failures import POINT_ERRORS, located
from ..optimisation.optimum import Optimum
from ..time_limit import time_limited
from .choices import BY_STATE, COMMON, REFERENCE
from .result import NO_RESULT, Comparison
from .searches import best_for, goals_of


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
    solve. Without one, regular polling, or any search over stale deliveries or delayed requests, is left out if a
    common value is forecast to take over five minutes. The rest is as for ``optimize`` and ``solve``.

    >>> table = compare([[-0.5, 0.5], [0.75, -0.75]], budget=0.1, mu=1.0, k=3).table
    >>> table["aoii"].round(4)
    array([0.6233, 0.6446, 0.4545, 0.3777, 0.1651])
    """
    source = as_source(source)
    link = link_in(link_of(mu, delay, link), source.time_unit)
    goals = goals_of(source, link, budget, k, per_state)
    push, reference = goals[COMMON], None
    optima: dict[str, Optimum] = {}
    failures: dict[str, Exception] = {}
    solver = Solver(source, rtol=rtol)  # a bad rtol is no fault of any one choice,
    with resources.using(workers, max_memory), time_limited(time_limit), watching(rtol):
        interruptibly(lambda: (solver.whole.stationary, solver.delay(link)))  # nor is a bad source or delay
        with _noting_failure(REFERENCE, failures):
            reference = solver.solve(Push(0.0), push.link)
        for choice, goal in progress.tracked("choices", goals.items(), len(goals)):
            common = optima.get(COMMON) if choice == BY_STATE else None
            with _noting_failure(choice, failures):
                optima[choice] = interruptibly(partial(best_for, solver, goal, common))
    if not optima:
        raise failures[COMMON]
    result = Comparison(budget=push.limit, k=push.k, link=link, optima=optima, failures=failures, _reference=reference)
    if result.stopped_early:
        warnings.warn("the search stopped early; the notes name the rows that it cut short", stacklevel=2)
    if failures:
        warnings.warn(f"{NO_RESULT} for {', '.join(failures)}; the notes say why", stacklevel=2)
    return result


@contextmanager
def _noting_failure(choice: str, failures: dict[str, Exception]) -> Iterator[None]:
    """Each error is made anew, since a traceback holds the solver's arrays."""
    try:
        yield
    except POINT_ERRORS as error:
        failures[choice] = located(error, choice)
    except TimeoutError as error:
        failures[choice] = TimeoutError(f"{choice}: {error}")
