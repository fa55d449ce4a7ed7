"""Which states to work on. Since w ≤ p, those that the source hardly visits need no cycle."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..engines.contract.answer import Omitted
from ..engines.contract.problem import Problem
from ..engines.contract.route import Cost, Route
from ..model.chain import Chain
from ..runtime.arrays import Indices
from .planner import Failure, Option, Planner

_ALWAYS_WHOLE = 200  # states
_OMITTED_SHARE = 1e-2  # of the tolerance, for the states left out
_WORTH_OMITTING = 1 / 8  # of the states; fewer do not pay for a copy of the chain


class Scope:
    """The likely states of a chain, with the routes that work on them and remember what they did."""

    def __init__(self, whole: Chain, kept: Indices, method: str, expected: Sequence[Problem[Any]]) -> None:
        self.whole, self.chain, self._kept = whole, whole.part(kept), kept
        self.planner = Planner(self.chain, method, expected)

    def holds(self, problem: Problem[Any], tolerance: float) -> bool:
        """Whether it has all the states that the problem needs."""
        if problem.chain is not self.whole:
            return False
        if self.chain is self.whole:
            return True
        return bool(np.isin(needed_states(problem, problem.longest_wait, tolerance), self._kept).all())

    def restrict(self, problem: Problem[Any]) -> Problem[Any]:
        return problem if self.chain is self.whole else problem.on(self.chain, self._kept)

    def omitted(self, problem: Problem[Any]) -> Omitted:
        if self.chain is self.whole:
            return Omitted()
        p, exit_rates = self.whole.stationary.copy(), self.whole.exit_rates
        p[self._kept] = 0
        return Omitted(p @ exit_rates, p.sum(), problem.longest_wait, exit_rates.max(), problem.values.max())

    def options(
        self,
        problem: Problem[Any],
        tolerance: float,
        remaining: int = 1,
        failures: Collection[Failure] = (),
        every: bool = False,
    ) -> list[Option]:
        """The routes to the problem's answer, best first."""
        inside = self.restrict(problem)

        def price(route: Route[Any], rival: float) -> Cost | None:
            return route.cost(inside, tolerance, rival) if route.at_rest == problem.rests else None

        return self.planner.options(problem, price, remaining, failures, every)


def needed_states(problem: Problem[Any], wait: float, tolerance: float) -> Indices:
    """Of an observed source, only the moves that change the value start a spell, and they may be a tiny share."""
    chain = problem.chain
    if problem.is_always_right or not problem.waits_are_bounded or problem.paired is not None:
        return np.arange(chain.size)
    if problem.labels is not None:
        tolerance *= float(chain.stationary @ problem.change_rates) / chain.jump_rate
    return likely_states(chain, wait, tolerance)


def likely_states(chain: Chain, wait: float, tolerance: float) -> Indices:
    """All but the states in which hardly any spell starts, in proportion to the spells that last until a delivery."""
    p, everything = chain.stationary, np.arange(chain.size)
    if chain.size <= _ALWAYS_WHOLE:
        return everything
    spell_rate = p @ chain.exit_rates
    delivered_rate = spell_rate / (1 + spell_rate * wait)  # spells that last until a delivery
    stiffness = chain.exit_rates.max() / spell_rate  # on a stiff source, the samples come from rare, fast states
    allowance = _OMITTED_SHARE * tolerance * delivered_rate / stiffness

    weights = p * (chain.exit_rates + spell_rate)  # a state counts by its spells, and by its time
    rare = np.flatnonzero(weights <= allowance)
    rarest_first = rare[np.argsort(weights[rare])]
    omitted = rarest_first[: np.searchsorted(np.cumsum(weights[rarest_first]), allowance)]
    return np.delete(everything, omitted) if omitted.size > _WORTH_OMITTING * chain.size else everything
