"""The one place that chooses between routes. It ranks them by their own estimates of their cost."""

from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..engines import blocks, core, march, probing, resolvent, uniformization, walk
from ..engines.contract.family import Family, Span
from ..engines.contract.problem import Problem
from ..engines.contract.route import Cost, Route, UnfitError
from ..engines.contract.survival import Spells, Survivals
from ..model.chain import Chain
from ..runtime import resources
from ..runtime.errors import AccuracyError, ResourceError

# Those that are cheap to estimate come first, and may spare the others an ordering or a pilot.
ROUTES: tuple[type[Route[Any]], ...] = (
    *probing.ROUTES,
    *uniformization.ROUTES,
    *resolvent.ROUTES,
    *blocks.ROUTES,
    *core.ROUTES,
    *march.ROUTES,
    *walk.ROUTES,
)
METHODS = ("auto", *sorted({route.method for route in ROUTES}))

LONGEST = 30 * 86_400.0  # seconds; work that takes longer is refused
_LONGEST_RETRY = 3600.0  # after a route has failed, the next may take this long,
_RETRY_FACTOR = 100  # or this many times as long as that one
_TIGHTENING = 8.0  # of the tolerance of survival functions, from one try to the next
_REFERENCE_WORKERS = 2  # whether a random route runs is decided for this many, so that no digit depends on the cores
_COPY_BYTES = 40.0  # for each transition: the rates, renumbered and transposed
_ANALYSIS_BYTES = 80.0  # and analysed for an LU

Price = Callable[[Route[Any], float], Cost | None]  # a route's cost, given its rival's seconds
Result = TypeVar("Result")


class Option(NamedTuple):
    route: Route[Any]
    cost: Cost
    workers: int  # fewer than allowed, if that makes it fit
    remaining: int  # problems, which share some of the work

    @property
    def seconds(self) -> float:
        """For the next problem."""
        return self.cost.seconds + self.cost.shared_seconds

    @property
    def total_seconds(self) -> float:
        return self.cost.seconds * self.remaining + self.cost.shared_seconds

    @property
    def memory(self) -> float:
        return self.cost.memory

    @property
    def fits(self) -> bool:
        return self.memory <= resources.current().memory

    def running(self) -> AbstractContextManager[Any]:
        """The resources for this option's work. A random route keeps BLAS to one thread, which fixes its digits."""
        stack = ExitStack()
        stack.enter_context(resources.assigned(replace(resources.current(), workers=self.workers)))
        stack.enter_context(resources.blas_threads(1 if self.route.random else self.workers))
        return stack

    def __str__(self) -> str:
        return f"{self.route.method} ({self.route.name})"


class Failure(NamedTuple):
    name: str  # of the option
    route: type
    seconds: float  # that it was expected to take
    error: Exception

    @classmethod
    def of(cls, option: Option, error: Exception) -> "Failure":
        """It keeps neither the route nor the traceback, which hold large arrays."""
        return cls(str(option), type(option.route), option.seconds, error.with_traceback(None))


def viable(options: list[Option], failures: Sequence[Failure], patient: bool = False) -> bool:
    """Whether the best option may be started. After a failure, one that takes far longer is only if ``patient``."""
    longest = max(_LONGEST_RETRY, _RETRY_FACTOR * failures[0].seconds) if failures and not patient else LONGEST
    return bool(options) and options[0].fits and options[0].seconds <= longest


class Planner:
    """The routes on one chain. Each remembers what it has done, and plans for the ``expected`` problems."""

    def __init__(self, chain: Chain, method: str = "auto", expected: Sequence[Problem[Any]] = ()) -> None:
        self._routes = [
            route(chain, expected) for route in ROUTES if route.any_method or method in ("auto", route.method)
        ]
        self.objections: list[Failure] = []  # of the routes that, when last asked for a cost, knew that they would fail

    def options(
        self,
        problem: Problem[Any],
        price: Price,
        remaining: int = 1,
        failures: Collection[Failure] = (),
        every: bool = False,
    ) -> list[Option]:
        """The routes that apply, best first. Unless ``every``, one that clearly cannot win may be missing."""
        failed, workers = {failure.route for failure in failures}, resources.current().workers
        routes = [route for route in self._routes if route.takes(problem) and type(route) not in failed]
        self.objections = []
        bids = _Bids(price, max(remaining, 1), every, self.objections)
        options = bids.ranked(routes, workers)

        # A random route's digits differ from the others' at rtol. So whether one comes first, and which, is settled at
        # the reference number of workers, unless all lose by more than any difference in the cores could explain.
        random = next((option for option in options if option.route.random and option.fits), None)
        core_ratio = max(workers / _REFERENCE_WORKERS, _REFERENCE_WORKERS / workers)
        if random is None or core_ratio == 1 or random.total_seconds > core_ratio * options[0].total_seconds:
            return options
        bids = bids._replace(objections=[])
        winner = bids.ranked(routes, _REFERENCE_WORKERS)[0].route
        contenders = [winner] if winner.random else [route for route in routes if not route.random]
        first = bids.ranked(contenders, workers)
        if not (first and first[0].fits):
            return options
        return [first[0], *(option for option in options if option.route is not first[0].route)]

    def family_options(self, span: Span[Any]) -> list[Option]:
        return self.options(span.typical, _family_price(span))

    def family(self, span: Span[Any]) -> Family:
        return self._first_to_succeed(span.typical, _family_price(span), lambda route: route.family(span))

    def survivals(self, spells: Spells[Any], use: Callable[[Survivals], Result]) -> Result:
        """``use`` judges them too: it raises ``AccuracyError`` for a finer try of a random route, or the next route."""

        def price(route: Route[Any], rival: float) -> Cost | None:
            return route.survival_cost(spells, rival)

        def work(route: Route[Any]) -> Result:
            tried = spells
            while True:
                finer = replace(tried, tolerance=tried.tolerance / _TIGHTENING)
                try:
                    return use(route.survivals(tried))
                except AccuracyError:
                    if not route.random or route.survival_cost(finer, np.inf) is None:
                        raise
                tried = finer

        return self._first_to_succeed(spells.problem, price, work)

    def _first_to_succeed(self, problem: Problem[Any], price: Price, work: Callable[[Route[Any]], Result]) -> Result:
        failures: list[Failure] = []
        while viable(options := self.options(problem, price, failures=failures), failures):
            try:
                with options[0].running():
                    return work(options[0].route)
            except (AccuracyError, ResourceError) as error:
                failures.append(Failure.of(options[0], error))
        if failures := failures or self.objections:
            raise failures[0].error
        if not options:
            raise AccuracyError("no engine reaches this tolerance for this policy on this source; raise rtol")
        if options[0].fits:
            raise ResourceError(f"{options[0]} would take over {LONGEST / 86_400:.0f} days; raise rtol")
        needed, allowed = map(resources.format_bytes, (options[0].memory, resources.current().memory))
        raise ResourceError(f"{options[0]} needs {needed}, and {allowed} is allowed; raise max_memory or rtol")


def _family_price(span: Span[Any]) -> Price:
    def price(route: Route[Any], rival: float) -> Cost | None:
        cost = route.family_cost(span, rival)
        return None if cost is None else cost._replace(memory=cost.memory + span.memory)

    return price


class _Bids(NamedTuple):
    """One round of asking routes for their cost."""

    price: Price
    remaining: int
    every: bool
    objections: list[Failure]

    def ranked(self, routes: list[Route[Any]], workers: int) -> list[Option]:
        """Those that fit by their time, and then the rest by their memory."""
        options, rival = [], np.inf
        for route in routes:
            if (option := self._option(route, rival, workers)) is not None:
                options.append(option)
                if option.fits and not self.every:
                    rival = min(rival, option.total_seconds)
        return sorted(options, key=lambda one: (0, one.total_seconds) if one.fits else (1, one.memory))

    def _option(self, route: Route[Any], rival: float, workers: int) -> Option | None:
        """With these workers, or with as many of them as fit in memory."""
        allowed = resources.current()
        copies = (_COPY_BYTES if route.random else _COPY_BYTES + _ANALYSIS_BYTES) * route.chain.rates.nnz
        while True:
            try:
                with resources.assigned(replace(allowed, workers=workers)):
                    cost = self.price(route, rival)
            except UnfitError as error:
                self.objections.append(Failure(f"{route.method} ({route.name})", type(route), 0.0, error))
                return None
            if cost is None:
                return None
            option = Option(route, cost._replace(memory=cost.memory + copies), workers, self.remaining)
            beyond_one_worker = option.memory / workers > allowed.memory
            if option.fits or beyond_one_worker:
                return option
            workers //= 2
