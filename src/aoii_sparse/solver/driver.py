"""One problem after another on one source."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import starmap
from numbers import Real
from typing import Any

import numpy as np

from ..engines.base import Problem, Route
from ..engines.combine import Combined, combine
from ..model.chain import Chain
from ..model.policy import Policy, Push, per_state, positive
from ..model.solution import Solution
from ..model.source import Source, as_source
from ..runtime import resources
from ..runtime.arrays import Indices
from ..runtime.errors import AccuracyError, ResourceError
from ..runtime.tasks import interruptibly
from . import results
from .choice import METHODS, Option, Scope, format_seconds, likely_states

_MARGIN = 1e-3  # the first tolerance of the routes, over rtol
_TIGHTENINGS = 4
_LONGEST = 30 * 86_400.0  # seconds
_LONGEST_RETRY = 3600.0  # after a route has failed, the next may take this long, or 100 times as long as that one


def solve(
    source: Any,
    policy: Policy,
    mu: float,
    method: str = "auto",
    rtol: float = 1e-8,
    *,
    workers: int | None = None,
    max_memory: float | str | None = None,
    executor: Any = None,
) -> Solution:
    """The long-run AoII, sampling rate and freshness of a policy.

    ``source`` is a ``Source`` or a generator matrix, and ``mu`` the rate at which a transmission completes. ``method``
    is ``"auto"``, ``"uniformization"``, ``"resolvent"`` or ``"blocks"``. AoII and the sampling rate are right to
    ``rtol``, or else ``AccuracyError`` is raised.

    ``workers`` limits the cores. ``max_memory`` is in bytes, or a size such as ``"8GB"``; work that would exceed it
    raises ``ResourceError``. ``executor`` is a ``concurrent.futures.Executor`` or a Dask ``Client`` to run the tasks.

    >>> round(solve([[-0.5, 0.5], [0.75, -0.75]], Push(threshold=1.0, k=3), mu=1.0).sampling_rate, 6)
    0.203129
    """
    with resources.using(workers, max_memory, executor):
        return Solver(as_source(source), method, rtol).solve(policy, mu)


def explain(source: Any, policy: Policy, mu: float, method: str = "auto", rtol: float = 1e-8) -> str:
    """Each route's estimated cost, and the choice."""
    solver = Solver(as_source(source), method, rtol)
    return interruptibly(lambda: solver.explain(policy, mu))


class Solver:
    """Keeps tables and factorisations between problems, and plans them for the ``expected`` (policy, mu) pairs."""

    def __init__(
        self, source: Source, method: str = "auto", rtol: float = 1e-8, expected: Iterable[tuple[Policy, float]] = ()
    ) -> None:
        if method not in METHODS:
            raise ValueError(f"method is {method!r}; give one of {', '.join(METHODS)}")
        if isinstance(rtol, bool) or not isinstance(rtol, Real) or not 1e-14 <= float(rtol) < 1:
            raise ValueError(f"rtol is {rtol!r}; give a number from 1e-14 up to below 1")
        self.source: Source = source
        self.method: str = method
        self.rtol: float = float(rtol)
        self.counts: dict[str, int] = {}  # the work behind the latest solution
        problems = [replace(one, values=one.distinct[0].copy()) for one in starmap(self.problem, expected)]
        self._expected: list[Problem] = [problem for problem in problems if not _never(problem).size]
        self._remaining: int = len(problems)
        self._scope: Scope | None = None

    def problem(self, policy: Policy, mu: float) -> Problem:
        values, mu, chain = per_state(policy, self.source), positive("mu", mu), self.source._chain
        return Problem(chain, values[chain.states], policy.k if isinstance(policy, Push) else None, mu).checked()

    def solve(self, policy: Policy, mu: float) -> Solution:
        problem = self.problem(policy, mu)
        fields = interruptibly(lambda: self._special(problem) or self._by_routes(problem))
        self._remaining -= 1
        return Solution(**fields, policy=policy, mu=problem.mu, names=self.source.names)

    @property
    def chain(self) -> Chain:
        """The states that the latest solution was computed on."""
        return self.source._chain if self._scope is None else self._scope.chain

    def options(self, policy: Policy, mu: float) -> list[Option]:
        """Every route that applies, with its estimated cost, best first."""
        problem, tolerance = self.problem(policy, mu), self.rtol * _MARGIN
        scope = self._scope_for(problem, tolerance)
        return scope.options(scope.restrict(problem), tolerance, 1, every=True)

    def explain(self, policy: Policy, mu: float) -> str:
        if self.source._chain.size == 1 or _never(self.problem(policy, mu)).size:
            return "the estimate comes to rest at one state, so only that state's cycle is needed"
        options, allowed = self.options(policy, mu), resources.current()
        lines = [
            f"{self.chain.size:,} of {self.source.n_states:,} states matter at rtol={self.rtol:g}; "
            f"{allowed.workers} workers and {resources.format_bytes(allowed.memory)} are allowed",
            f"  {'engine (route)':<36}{'time':>14}{'memory':>10}",
        ]
        for option in options:
            note = "  does not fit" if not option.fits else "  chosen" if option is options[0] else ""
            seconds, memory = format_seconds(option.seconds), resources.format_bytes(option.memory)
            lines.append(f"  {option!s:<36}{seconds:>14}{memory:>10}{note}")
        return "\n".join(lines)

    def _special(self, problem: Problem) -> results.Fields | None:
        method = {"method": "blocks" if self.method == "auto" else self.method}
        if problem.chain.size == 1:
            return results.absorbed(self.source, problem) | method
        if (never := _never(problem)).size > 1:
            states = self.source._list(np.sort(problem.chain.states[never]), 5)
            raise ValueError(
                f"the policy never samples at {never.size} states ({states}), so the result depends on where the "
                "estimate starts; keep at most one such state"
            )
        return results.stuck(self.source, problem, int(never[0])) | method if never.size else None

    def _by_routes(self, problem: Problem) -> results.Fields:
        """Tighten the tolerance while that helps, and else take the next route."""
        tolerance, patience = self.rtol * _MARGIN, _LONGEST
        failures: dict[type, tuple[str, Exception]] = {}
        errors: dict[type, list[float]] = defaultdict(list)
        while True:
            scope = self._scope_for(problem, tolerance)
            options = scope.options(scope.restrict(problem), tolerance, self._remaining, failures)
            if not options or not options[0].fits or options[0].seconds > patience:
                raise self._refusal(options, list(failures.values()))
            route = options[0].route
            try:
                combined = self._attempt(scope, route, problem, tolerance)
                if combined.error <= self.rtol:
                    return results.from_cycles(self.source, scope.chain, combined, self.rtol) | {"method": route.method}
                tolerance = self._tighter(route, combined, tolerance, errors[type(route)])
            except (AccuracyError, ResourceError) as error:
                failures[type(route)] = str(options[0]), error.with_traceback(None)
                self._scope = None  # frees what the route holds
                if len(failures) == 1 and self.method == "auto":
                    patience = max(_LONGEST_RETRY, 100 * options[0].seconds)

    def _attempt(self, scope: Scope, route: Route, problem: Problem, tolerance: float) -> Combined:
        inside = scope.restrict(problem)
        with np.errstate(all="ignore"):  # what is not finite becomes an infinite error
            cycles = route.cycles(inside, tolerance)
            combined = combine(inside, cycles, scope.omitted(problem), self.rtol, scope.history)
        self.counts = {"states": scope.chain.size, **(cycles.counts or {}), **scope.history.counts}
        return combined

    def _tighter(self, route: Route, combined: Combined, tolerance: float, earlier: list[float]) -> float:
        """The tolerance to try next, or an error if none would do."""
        floor = combined.rounding * min(route.finest / tolerance, 1)
        hopeless = floor > self.rtol / 2 and combined.rounding >= 1e-3 * combined.truncation
        if combined.error == np.inf:  # perhaps no spell was followed as far as a delivery
            hopeless = route.subtracts
        if hopeless or len(earlier) == _TIGHTENINGS or combined.error > 0.3 * min(earlier, default=np.inf):
            raise AccuracyError(
                f"the error may be {combined.error:.0e}" if combined.error < 1 else "all digits are lost"
            )
        earlier.append(combined.error)
        return max(tolerance * max(0.03 * self.rtol / combined.error, 1e-60), 1e-280)

    def _scope_for(self, problem: Problem, tolerance: float) -> Scope:
        """The scope in use if it holds the states needed, or else one that serves the expected problems too."""
        wait, scope = problem.longest_wait, self._scope
        if scope is not None and (
            scope.chain is scope.whole or np.isin(likely_states(problem.chain, wait, tolerance), scope.kept).all()
        ):
            return scope
        longest = max([wait, *(other.longest_wait for other in self._expected)])
        self._scope = Scope(
            problem.chain, likely_states(problem.chain, longest, tolerance), self.method, self._expected
        )
        return self._scope

    def _refusal(self, options: list[Option], failures: list[tuple[str, Exception]]) -> Exception:
        allowed = resources.format_bytes(resources.current().memory)
        causes = [f"with {name}, {error}" for name, error in failures]
        ways = ["raise rtol"] + ['use method="auto"'] * (self.method != "auto")
        if options and options[0].fits:
            causes.append(f"{options[0]} would take about {format_seconds(options[0].seconds)}")
        if large := [option for option in options if not option.fits]:
            causes.append(f"{large[0]} needs {resources.format_bytes(large[0].memory)}, and {allowed} is allowed")
            ways.insert(0, "raise max_memory")
        if not causes:
            return ValueError(f'method "{self.method}" does not cover this policy on this source; use method="auto"')
        advice = f"{'; '.join(causes)}; {', or '.join(ways)}, or sample more often"
        if any(isinstance(error, AccuracyError) for _, error in failures):
            return AccuracyError(f"rtol={self.rtol:g} is out of reach: {advice}")
        return ResourceError(f"the problem is too large: {advice}")


def _never(problem: Problem) -> Indices:
    return np.flatnonzero(problem.values == (0 if problem.pull else np.inf))
