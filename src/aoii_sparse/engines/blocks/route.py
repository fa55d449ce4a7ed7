"""All cycles, one factorisation each."""

import math

from ...linalg.multifrontal import factor_seconds, real_factor_bytes, solve_seconds
from ...linalg.symbolic import Fill
from ...model.kinds import SpellKind
from ...runtime import resources, speeds
from ...runtime.arrays import Floats
from ..combining.combine import ByCycles
from ..combining.written import one_by_one
from ..contract.cycles import Cycles, Totals
from ..contract.problem import Problem
from ..contract.route import Cost, elimination_cost, factorising_cost
from .spell import by_lu, rounding, spell


class PerCycle(ByCycles[SpellKind]):
    method, name = "blocks", "one LU per cycle"
    any_delay = True

    def cost(self, problem: Problem, tolerance: float, rival: float) -> Cost | None:
        size, workers = self.chain.size, resources.current().workers
        if problem.phases == math.inf or speeds.TASK * size > rival:
            return None
        # The stages share one factorisation and the last block has its own. Each solves once more for the area.
        factors, solves = (2, problem.phases + 3) if problem.phases else (1, 2)
        dense = elimination_cost(problem)

        def price(fill: Fill) -> Cost:
            working = factors * factor_seconds(fill, False) + solves * solve_seconds(fill, False)
            each_cycle = working / workers + speeds.TASK + speeds.CALL * solves
            return Cost(size * each_cycle + dense.seconds, workers * real_factor_bytes(fill, factors) + dense.memory)

        return factorising_cost(self.chain, price, rival)

    def cycles(self, problem: Problem, tolerance: float) -> Cycles:
        self.chain.analysis.prepare()
        totals, rows = one_by_one(problem, _one_cycle)
        return Cycles(totals=totals, rounding=totals.measures.times(rounding(problem.phases)), rows=rows)


def _one_cycle(problem: Problem, state: int) -> tuple[Totals, Floats]:
    result = spell(problem, state, by_lu)
    return result.totals(problem, state), result.deliveries
