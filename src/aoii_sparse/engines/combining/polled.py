"""From the periods of polling to the answer.

Each poll that arrives brings agreement, at state i with the chance p_i. So the results are the means over i of what one
period gathers, divided by its mean length, and there is no balance equation.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...model.kinds import Polling
from ...model.periods import Period
from ...runtime.arrays import Floats
from ..contract.answer import UNKNOWN, Answer, Omitted, relative
from ..contract.cycles import Measures
from ..contract.problem import Problem
from ..contract.route import Route
from .scatter import scatter


class Gathered(NamedTuple):
    """Per unit of time, by the state that a poll found. The errors are absolute, of AoII and then of the freshness."""

    area: Floats
    agreement: Floats
    rounding: Floats
    truncation: Floats
    deviation: Floats | None = None  # of a random route: its witness's area and agreement less these, in rows


class ByPeriods(Route[Polling], ABC):
    """A route for polling at one rate."""

    kind, aim = Polling, 0.3

    @classmethod
    def takes(cls, problem: Problem[Any]) -> bool:
        return super().takes(problem) and problem.common and problem.chain.size > 1

    @abstractmethod
    def gathered(self, problem: Problem[Polling], tolerance: float) -> Gathered: ...

    def answer(self, problem: Problem[Polling], tolerance: float, omitted: Omitted) -> Answer:
        period, p = period_of(problem), self.chain.stationary
        area, agreement, rounding, truncation, deviation = self.gathered(problem, tolerance)
        results = np.array([np.sum(p * area), 1.0])  # the freshness is a chance, whose error counts as it is
        return Answer(
            aoii=float(results[0]),
            sampling_rate=1 / period.wait,
            agreement=p * agreement,
            measures=Measures(1 - agreement, area, np.full(p.size, 1 / period.wait)).times(1 / agreement),
            errors=UNKNOWN,  # no spell starts afresh, so there are no cycles
            rounding=relative(rounding * self.chain.rounding_growth, results) + self.chain.stationary_error,
            truncation=relative(truncation + _left_out(period, omitted), results),
            scatter=0.0 if deviation is None else relative(scatter(p * deviation, deviation[1] / agreement), results),
        )


def period_of(problem: Problem[Polling]) -> Period:
    return problem.kind.period(problem.values[0], problem.delay)


def _left_out(period: Period, omitted: Omitted) -> Floats:
    """All of Γ²/2 and Γ, for the periods that start at an omitted state or reach one. E Γⁿ is at most n! meanⁿ."""
    reaching = omitted.spell_rate * period.mean
    return np.array([period.mean * (omitted.probability + 3 * reaching), omitted.probability + 2 * reaching])
