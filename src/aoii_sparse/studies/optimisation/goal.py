"""What is sought: the least of one result, with the other held within a limit."""

import math
from typing import NamedTuple

from ...model.chain import Chain
from ...model.kinds import SpellKind, Values, kind_of
from ...model.links import Link
from ...model.policy import Policy, policy_named
from ...model.solution import Solution
from ...runtime.arrays import Floats, Indices
from ...runtime.errors import ResourceError
from ...solver import Solver
from .record import Prospect, SearchRecord

SCARCE = 1e-4  # samples per spell; with fewer, a policy all but never samples
SMALL = 200  # states; up to here a solve takes milliseconds, however long the intervals
SPENT = 0.99  # of a limit: a policy that takes this much is held back by it
TINY = 1e-300  # keeps a divisor from 0
LONGEST_SEARCH = 1800.0  # seconds that a search, or one grid of it, may be forecast to take


class UnaffordableError(ResourceError):
    """No search for several values fits in the time and the memory allowed."""


class Goal(NamedTuple):
    kind: SpellKind  # push, or Poisson pull. Its values and intervals hold for every k and link; its formulas need not.
    k: float  # of the threshold, or of the wait before a request
    link: Link
    limit: float
    reverse: bool  # the limit is on AoII, and the sampling rate is minimised
    pairs: bool = False  # the policy has a threshold for each pair of estimate and value
    groups: Indices | None = None  # of each estimate, from 0; None if each has a value of its own
    record: SearchRecord | None = None  # is told of every policy and bound that is found

    @property
    def has_formulas(self) -> bool:
        """Whether those of its kind apply. Every spell then starts afresh."""
        return kind_of(self.policy_with(1.0), self.link) == self.kind

    def unit(self, chain: Chain) -> float:
        return float(self.kind.unit(float(chain.exit_rates.max()), self.link.law.typical))

    def policy(self, intervals: Floats | float) -> Policy:
        """The policy with these mean thresholds, or these mean times between requests."""
        return self.policy_with(self.kind.intervals(intervals))

    def policy_with(self, values: Values) -> Policy:
        return policy_named(self.kind.name, values, self.k)

    def solve(self, solver: Solver, policy: Policy) -> Solution:
        return self.noted(solver.solve(policy, self.link))

    def noted(self, solution: Solution) -> Solution:
        if self.record is not None:
            self.record.solved(solution)
        return solution

    def expect(self, prospect: Prospect) -> None:
        if self.record is not None:
            self.record.expects(self, prospect)

    def prove(self, bound: float) -> None:
        if self.record is not None:
            self.record.proved(self, bound)

    def seconds(self, solver: Solver, policy: Policy) -> float:
        """The forecast for one solve; inf if none fits."""
        best = next(iter(solver.options(policy, self.link)), None)
        return best.seconds if best is not None and best.fits else math.inf

    def objective(self, solution: Solution) -> float:
        return solution.sampling_rate if self.reverse else solution.aoii

    def limited(self, solution: Solution) -> float:
        return solution.aoii if self.reverse else solution.sampling_rate

    def load(self, solution: Solution) -> float:
        """The limited result, as a share of the limit."""
        return self.limited(solution) / self.limit

    def excess(self, solution: Solution, band: float) -> float:
        """It falls as samples get fewer. It is within ± ``band`` from the limit down to twice that share below it."""
        over = math.log(max(self.load(solution), TINY)) + band
        return -over if self.reverse else over

    def best(self, *solutions: Solution | None) -> Solution | None:
        """The first with the least objective, of those that exist and are within the limit."""
        within = [one for one in solutions if one is not None and self.load(one) <= 1]
        return min(within, key=self.objective, default=None)


class Finding(NamedTuple):
    """The outcome of a search."""

    solution: Solution | None  # None if no policy was found within the limit
    lower_bound: float
    binds: bool  # the limit holds the solution back
    ignores_limit: bool = False  # the bound never drew on it, and so holds for any other
