"""One problem after another on one source: attempt the best route, judge its answer, and decide what to try next."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..engines.contract.answer import Answer
from ..engines.contract.problem import Problem
from ..engines.contract.route import Route
from ..model.chain import Chain, chain_of
from ..model.delay import Delay
from ..model.links import Link, link_in, link_of, recorded
from ..model.policy import Policy, policy_in
from ..model.solution import Solution
from ..model.source import Source
from ..runtime import work
from ..runtime.checks import whole
from ..runtime.errors import AccuracyError, ResourceError
from ..runtime.tasks import interruptibly
from . import enormous, forecast, results, watch
from .planner import METHODS, Failure, Option, Planner, viable
from .posing import delay_for, posed
from .scope import Scope, likely_states, needed_states

_FINEST_RTOL = 1e-14
_MARGIN = 1e-3  # the first tolerance of the routes, over rtol
_LAW_MARGIN = 1e-2  # and that of the stationary law
_LAW_SHARE = 0.2  # of rtol; with more rounding than this, a rough law is taken to be its cause
_BESIDE_NOISE = 0.4  # the share of rtol that the other errors may take, where there is noise
_DROWNED = 1e-2  # an error this far below the noise is not known well enough to act on
_TIGHTENINGS = 4  # of one route's tolerance
_PROGRESS = 0.3  # each must bring the error down to this share
_NEGLIGIBLE_ROUNDING = 1e-3  # beside this much more truncation, the rounding is that of a wrong answer
_LARGEST_TIGHTENING, _TIGHTEST = 1e-60, 1e-280  # which keep the tolerance from underflow
_NO_DIGITS = "all digits are lost"


@dataclass
class _Tries:
    """The state of one problem's attempts."""

    problem: Problem[Any]
    policy: Policy
    tolerance: float
    failures: list[Failure] = field(default_factory=list)
    errors: dict[type, list[float]] = field(default_factory=dict)  # that each route has reached


class Attempt(NamedTuple):
    """What lies behind a solution."""

    problem: Problem[Any]  # on the states that matter
    answer: Answer
    method: str


class Solver:
    """Keeps tables and factorisations between problems, and plans them for the ``expected`` (policy, mu) pairs."""

    def __init__(
        self,
        source: Source,
        method: str = "auto",
        rtol: float = 1e-8,
        expected: Iterable[tuple[Policy, Link | float]] = (),
        seed: int = 0,
    ) -> None:
        if method not in METHODS:
            raise ValueError(f"method is {method!r}; give one of {', '.join(METHODS)}")
        if isinstance(rtol, bool) or not isinstance(rtol, Real) or not (rtol < 1 and float(rtol) >= _FINEST_RTOL):
            raise ValueError(f"rtol is {rtol!r}; give a number from {_FINEST_RTOL:g} up to below 1")
        self.source: Source = source
        self.method: str = method
        self.rtol: float = float(rtol)
        self.seed: int = whole("seed", seed, least=0)
        self.sizes: dict[str, int] = {}  # that were chosen for the latest solution
        self.can_afford: Callable[[float], bool] | None = None  # a search may refuse a route, by its seconds
        self._rough_law: bool = True
        self._announced: bool = False
        self._scope: Scope | None = None
        self._delays: dict[Link, Delay] = {}

        problems = [_by_value(self.problem(policy, mu)) for policy, mu in expected]
        self._expected: list[Problem[Any]] = [problem for problem in problems if not problem.resting.size]
        self._remaining: int = len(problems)

    @property
    def whole(self) -> Chain:
        """The source's closed class, with a stationary law that is fine enough for rtol."""
        chain = chain_of(self.source)
        return chain.roughly(_LAW_MARGIN * self.rtol) if self._rough_law else chain

    @property
    def chain(self) -> Chain:
        """The states that the latest solution was computed on."""
        return self.whole if self._scope is None else self._scope.chain

    def likely(self, wait: float, tolerance: float) -> Chain:
        """The states that matter at this tolerance, for spells that wait so long."""
        return self.whole.part(likely_states(self.whole, wait, tolerance))

    def planner(self, chain: Chain) -> Planner:
        """For a study that needs more than cycles."""
        return Planner(chain, self.method)

    def link(self, mu: Link | float) -> Link:
        """In the source's unit of time."""
        return link_in(link_of(mu), self.source.time_unit)

    def delay(self, mu: Link | float) -> Delay:
        link = self.link(mu)
        if link not in self._delays:
            self._delays[link] = interruptibly(lambda: delay_for(self.source, self.whole, link))
        return self._delays[link]

    def problem(self, policy: Policy, mu: Link | float, chain: Chain | None = None) -> Problem[Any]:
        """On the whole closed class, or on this part of it."""
        policy, link = policy_in(policy, self.source.time_unit), self.link(mu)
        problem = posed(self.source, policy, link, self.delay(link), chain or self.whole)
        return replace(problem, rtol=self.rtol, seed=self.seed).checked()

    def solve(self, policy: Policy, mu: Link | float) -> Solution:
        return self.examine(policy, mu)[0]

    def examine(self, policy: Policy, mu: Link | float) -> tuple[Solution, Attempt]:
        policy, link = policy_in(policy, self.source.time_unit), self.link(mu)
        with watch.watching(self.rtol), work.metered() as meter:
            problem = self.problem(policy, link)
            attempt = interruptibly(lambda: self._successful(problem, policy))
            fields = results.fields_of(self.source, attempt.problem.chain, attempt.answer, self.rtol)
        self._remaining -= 1
        fields |= recorded(link) | {"method": attempt.method, "policy": policy}
        return Solution(**fields, names=self.source._names, _work=meter.reading()), attempt

    def options(self, policy: Policy, mu: Link | float) -> list[Option]:
        """Every route that applies, with its estimated cost, best first."""
        problem, tolerance = self.problem(policy, mu), _MARGIN * self.rtol
        return self._scope_for(problem, tolerance).options(problem, tolerance, every=True)

    def explain(self, policy: Policy, mu: Link | float) -> str:
        problem, options = self.problem(policy, mu), self.options(policy, mu)
        lines = forecast.table(options, self.chain.size, self.source.n_states, self.rtol)
        if options and (not options[0].fits or options[0].seconds > forecast.LONG_SECONDS):
            lines.append(self._offers(problem, options[0]))
        return "\n".join(lines).rstrip()

    def is_random(self, policy: Policy, mu: Link | float) -> bool:
        """Whether the first route for this problem would draw random numbers."""
        problem, tolerance = self.problem(policy, mu), _MARGIN * self.rtol
        options = self._scope_for(problem, tolerance).options(problem, tolerance, self._remaining)
        return bool(options) and options[0].route.random

    def _successful(self, problem: Problem[Any], policy: Policy) -> Attempt:
        """Improve the best route's answer while that helps, and else take the next route."""
        tries = _Tries(problem, policy, _MARGIN * self.rtol)
        while True:
            scope = self._scope_for(tries.problem, tries.tolerance)
            option = self._choose(scope, tries)
            try:
                attempt = self._attempt(scope, option, tries)
                answer = attempt.answer
                if answer.error <= self.rtol:
                    return attempt
                del attempt  # its tables may be large
                self._improve(scope, option.route, answer, tries)
            except (AccuracyError, ResourceError) as error:
                tries.failures.append(Failure.of(option, error))
                self._scope = None  # frees what the route holds

    def _choose(self, scope: Scope, tries: _Tries) -> Option:
        """The option to attempt next, announced if it is long; or a refusal."""
        options = scope.options(tries.problem, tries.tolerance, self._remaining, tries.failures)
        if not viable(options, tries.failures, patient=self.method != "auto"):
            has_no_digit = all(str(failure.error) == _NO_DIGITS for failure in tries.failures)
            is_exhausted = has_no_digit and not options and self.method == "auto"
            if is_exhausted and (refusal := enormous.refusal(self.source, tries.problem)):
                raise refusal
            offered = self._offers(tries.problem, options[0]) if options and not tries.failures else ""
            offered = offered or forecast.simulation(tries.policy, tries.problem.link)
            failures = [*tries.failures, *([] if options else scope.planner.objections)]
            raise forecast.refusal(options, failures, self.method, watch.asked(self.rtol), offered)
        best = options[0]
        if self.can_afford is not None and not self.can_afford(best.total_seconds):
            raise ResourceError(f"it would take about {best.total_seconds:.0f} s to solve")
        if best.total_seconds > forecast.LONG_SECONDS and not self._announced:
            self._announced = True
            watch.announce(self.rtol, best, lambda: self._offers(tries.problem, best))
        return best

    def _attempt(self, scope: Scope, option: Option, tries: _Tries) -> Attempt:
        inside = scope.restrict(tries.problem)
        with option.running(), np.errstate(all="ignore"):  # what is not finite becomes an infinite error
            answer = option.route.answer(inside, tries.tolerance, scope.omitted(tries.problem))
        self.sizes = {"states": scope.chain.size, **option.route.sizes}
        return Attempt(inside, answer, option.route.method if self.method == "auto" else self.method)

    def _improve(self, scope: Scope, route: Route[Any], answer: Answer, tries: _Tries) -> None:
        """Act on what makes the error too large: the noise, a rough stationary law, or the route's tolerance."""
        certain = replace(answer, scatter=0.0)
        if (1 - _BESIDE_NOISE) * self.rtol < answer.scatter < np.inf:
            route.refine(scope.restrict(tries.problem), answer.scatter)
            is_small = certain.error <= _BESIDE_NOISE * self.rtol
            is_drowned = certain.error <= _DROWNED * answer.scatter
            if is_small or is_drowned:
                return
        law_is_rough = scope.whole is not chain_of(self.source)
        if law_is_rough and certain.rounding > _LAW_SHARE * self.rtol:
            self._rough_law = False
            tries.problem = replace(tries.problem, chain=self.whole)
        else:
            tries.tolerance = self._tighter(route, certain, tries)

    def _tighter(self, route: Route[Any], answer: Answer, tries: _Tries) -> float:
        """The tolerance to try next, or an error if none would do."""
        error, earlier = answer.error, tries.errors.setdefault(type(route), [])
        if error == np.inf:  # perhaps no spell was followed as far as a delivery
            hopeless = route.subtracts
        else:
            least_rounding = answer.rounding * min(route.finest / tries.tolerance, 1)
            rounding_is_real = answer.rounding >= _NEGLIGIBLE_ROUNDING * answer.truncation
            hopeless = rounding_is_real and least_rounding > self.rtol / 2
        stalled = len(earlier) == _TIGHTENINGS or error > _PROGRESS * min(earlier, default=np.inf)
        if hopeless or stalled:
            raise AccuracyError(f"the error may be {error:.0e}" if error < 1 else _NO_DIGITS)
        earlier.append(error)
        factor = max(route.aim * self.rtol / error, _LARGEST_TIGHTENING)
        return max(factor * tries.tolerance, _TIGHTEST)

    def _scope_for(self, problem: Problem[Any], tolerance: float) -> Scope:
        """The scope in use if it holds the states needed, or else one that serves the expected problems too."""
        if self._scope is None or not self._scope.holds(problem, tolerance):
            longest = max(other.longest_wait for other in [problem, *self._expected])
            kept = needed_states(problem, longest, tolerance)
            self._scope = Scope(problem.chain, kept, self.method, self._expected)
        return self._scope

    def _offers(self, problem: Problem[Any], best: Option) -> str:
        """What looser tolerances would cost, on the same states."""
        scope = self._scope
        assert scope is not None

        def options_at(rtol: float) -> list[Option]:
            return scope.options(replace(problem, rtol=rtol), _MARGIN * rtol, self._remaining)

        return forecast.offers(self.rtol, best.total_seconds if best.fits else np.inf, options_at)


def _by_value(problem: Problem[Any]) -> Problem[Any]:
    """With each of its values once, which is all that planning needs and takes little memory."""
    return replace(problem, values=problem.distinct.values.copy())
