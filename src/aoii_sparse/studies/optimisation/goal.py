"""What is sought: the least of one result, with the other held within a limit."""

from typing import NamedTuple

from ...model.kinds import SpellKind
from ...model.links import Link
from ...model.policy import Policy
from ...model.solution import Solution
from ...runtime.arrays import Floats

SPENT = 0.99  # of a limit: a policy that takes this much is held back by it
TINY = 1e-300  # keeps a divisor from 0


class Goal(NamedTuple):
    kind: SpellKind
    delay: Link
    limit: float
    reverse: bool  # the limit is on AoII, and the sampling rate is minimised
    pairs: bool = False  # the policy has a threshold for each pair of estimate and value

    @property
    def link_rate(self) -> float:
        """One over the typical delay, for scales. An instant link sets none, and has 0."""
        return 1 / self.delay.typical if self.delay.typical else 0.0

    def policy(self, intervals: Floats | float) -> Policy:
        """The policy with these mean thresholds, or these mean times between requests."""
        return self.kind.policy(self.kind.intervals(intervals))

    def objective(self, solution: Solution) -> float:
        return solution.sampling_rate if self.reverse else solution.aoii

    def load(self, solution: Solution) -> float:
        """The limited result, as a share of the limit."""
        return (solution.aoii if self.reverse else solution.sampling_rate) / self.limit

    def best(self, *solutions: Solution | None) -> Solution | None:
        """The first with the least objective, of those that exist and are within the limit."""
        within = [one for one in solutions if one is not None and self.load(one) <= 1]
        return min(within, key=self.objective, default=None)


class Finding(NamedTuple):
    """The outcome of a search."""

    solution: Solution | None  # None if no policy was found within the limit
    lower_bound: float
    binds: bool  # the limit holds the solution back
