"""``solve`` and ``explain``, for one problem."""

from typing import Any

from ..model.links import Link, link_of
from ..model.policy import Policy
from ..model.solution import Solution
from ..model.source import as_source
from ..runtime import resources
from ..runtime.tasks import interruptibly
from .driver import Solver


def solve(
    source: Any,
    policy: Policy,
    mu: float | str | None = None,
    method: str = "auto",
    rtol: float = 1e-8,
    *,
    delay: Any = None,
    link: Link | None = None,
    seed: int = 0,
    workers: int | None = None,
    max_memory: float | str | None = None,
    executor: Any = None,
) -> Solution:
    """The long-run AoII, sampling rate and freshness of a policy.

    ``source`` is a ``Source`` or a generator matrix. Results and plain numbers are in its unit of time. If it knows
    that unit, times and rates may have their own, as in ``"30s"`` and ``"2/h"``. Give exactly one of:

    - ``mu``, the rate at which a transmission completes, if its time is exponential;
    - ``delay``, that time: a number, where 0 is an instant link; a list of measured times; or a law of
      ``scipy.stats``;
    - ``link``, a ``Link``, which may also lose samples, deliver stale ones and delay requests.

    ``method`` is ``"auto"``, ``"uniformization"``, ``"resolvent"``, ``"probing"``, ``"walk"`` or ``"blocks"``.
    AoII and the sampling rate are right to the relative error ``rtol``, or else ``AccuracyError`` is raised. Probing
    and the walk draw random numbers from ``seed``, and their estimates of the error are statistical. Work of over two
    minutes is announced, as a warning of the logger ``aoii_sparse``.

    ``workers`` limits the cores. ``max_memory`` is in bytes, or a size such as ``"8GB"``; work that would exceed it
    raises ``ResourceError``. ``executor`` is a ``concurrent.futures.Executor`` or a Dask ``Client`` to run the tasks.

    >>> from aoii_sparse import Push
    >>> round(solve([[-0.5, 0.5], [0.75, -0.75]], Push(threshold=1.0, k=3), mu=1.0).sampling_rate, 6)
    0.203129
    """
    with resources.using(workers, max_memory, executor):
        return Solver(as_source(source), method, rtol, seed=seed).solve(policy, link_of(mu, delay, link))


def explain(source: Any, policy: Policy, mu: Link | float, method: str = "auto", rtol: float = 1e-8) -> str:
    """Each route's estimated cost, and the choice."""
    solver = Solver(as_source(source), method, rtol)
    return interruptibly(lambda: solver.explain(policy, solver.link(mu)))
