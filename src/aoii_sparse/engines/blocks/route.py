"""All cycles, one factorisation each."""

import math

import numpy as np

from ...linalg.multifrontal import factor_seconds, real_factor_bytes, solve_seconds
from ...linalg.symbolic import Fill
from ...model.kinds import Pulling, SpellKind
from ...runtime import resources, speeds, work
from ...runtime.arrays import Floats
from ...runtime.tasks import map_tasks
from ..combining.combine import ByCycles
from ..contract.cycles import Cycles, DenseDeliveries, Totals
from ..contract.problem import Problem
from ..contract.route import Cost, elimination_cost, factorising_cost
from .spell import by_lu, rounding, spell, stages


class PerCycle(ByCycles[SpellKind]):
    method, name = "blocks", "one LU per cycle"

    @classmethod
    def takes(cls, problem: Problem) -> bool:
        """Pull has one block whatever the delay."""
        return problem.labels is None and (problem.delay.is_exponential or isinstance(problem.kind, Pulling))

    def cost(self, problem: Problem, tolerance: float, rival: float) -> Cost | None:
        size, workers = self.chain.size, resources.current().workers
        if stages(problem) == math.inf or speeds.TASK * size > rival:
            return None
        # The stages share one factorisation and the last block has its own. Each solves once more for the area.
        factors, solves = (2, stages(problem) + 3) if stages(problem) else (1, 2)
        dense = elimination_cost(problem)

        def price(fill: Fill) -> Cost:
            working = factors * factor_seconds(fill, False) + solves * solve_seconds(fill, False)
            each_cycle = working / workers + speeds.TASK + speeds.CALL * solves
            return Cost(size * each_cycle + dense.seconds, workers * real_factor_bytes(fill, factors) + dense.memory)

        return factorising_cost(self.chain, price, rival)

    def cycles(self, problem: Problem, tolerance: float) -> Cycles:
        size = self.chain.size
        totals = np.empty((len(Totals._fields), size))
        deliveries = np.empty((size, 0 if problem.memoryless else size))
        _ = self.chain.analysis.tree  # once, before the threads want it
        for state, result in enumerate(map_tasks(_one_cycle, problem, range(size), "cycles")):
            totals[:, state], deliveries[state] = result
        work.count(cycles=size)
        found = Totals(*totals)
        errors = found.measures.times(rounding(stages(problem)))
        return Cycles(totals=found, rounding=errors, rows=DenseDeliveries(deliveries))


def _one_cycle(problem: Problem, state: int) -> tuple[Totals, Floats]:
    result = spell(problem, state, by_lu)
    return result.totals(problem, state), np.empty(0) if problem.memoryless else result.deliveries
