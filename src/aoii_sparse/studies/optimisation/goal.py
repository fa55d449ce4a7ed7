"""What is sought: the least of one result, with the other held within a limit."""

import math
from typing import NamedTuple

from ...model.chain import Chain
from ...model.kinds import SpellKind
from ...model.links import Link
from ...model.policy import Policy
from ...model.solution import Solution
from ...runtime.arrays import Floats, Indices

SMALL = 200  # states; up to here a solve takes milliseconds, however long the intervals
SPENT = 0.99  # of a limit: a policy that takes this much is held back by it
TINY = 1e-300  # keeps a divisor from 0
_UNIT = 0.3  # of the shortest mean time


class Goal(NamedTuple):
    kind: SpellKind
    link: Link
    limit: float
    reverse: bool  # the limit is on AoII, and the sampling rate is minimised
    pairs: bool = False  # the policy has a threshold for each pair of estimate and value
    groups: Indices | None = None  # of each estimate, from 0; None if each has a value of its own

    def unit(self, chain: Chain) -> float:
        """Results are about linear in a shorter interval, and smooth in the logarithm of a longer one."""
        fastest = float(chain.exit_rates.max())
        if self.kind.restarts and self.link.law.typical:  # a request competes with the transmission too
            fastest += 1 / self.link.law.typical
        return _UNIT / fastest

    def policy(self, intervals: Floats | float) -> Policy:
        """The policy with these mean thresholds, or these mean times between requests."""
        return self.kind.policy(self.kind.intervals(intervals))

    def objective(self, solution: Solution) -> float:
        return solution.sampling_rate if self.reverse else solution.aoii

    def load(self, solution: Solution) -> float:
        """The limited result, as a share of the limit."""
        return (solution.aoii if self.reverse else solution.sampling_rate) / self.limit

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
