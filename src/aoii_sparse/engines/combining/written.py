"""Cycles whose rows of O and C are written out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime import work
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.tasks import map_tasks
from ..contract.cycles import DenseDeliveries, Totals
from ..contract.problem import Problem


class CycleRows(NamedTuple):
    """One cycle, or one in each row."""

    occupancy: Floats  # O_i
    deliveries: Floats  # C_i
    area: Array  # α_i

    def totals(self, problem: Problem[Any], states: Indices | int) -> Totals:
        lost = problem.chain.leak[states] + self.occupancy @ problem.chain.leak
        samples = self.deliveries @ problem.samples_per_delivery
        return Totals(self.occupancy.sum(axis=-1), self.area, samples, self.deliveries.sum(axis=-1), lost)


def one_by_one(
    problem: Problem[Any], cycle: Callable[[Problem[Any], int], tuple[Totals, Floats]]
) -> tuple[Totals, DenseDeliveries]:
    """From a task that gives the totals and C_i of one state. A memoryless problem does without C."""
    size = problem.chain.size
    kept = 0 if problem.memoryless else size
    totals, deliveries = np.empty((len(Totals._fields), size)), np.empty((size, kept))
    for state, (own_totals, row) in enumerate(map_tasks(cycle, problem, range(size), "cycles")):
        totals[:, state], deliveries[state] = own_totals, row[:kept]
    work.count(cycles=size)
    return Totals(*totals), DenseDeliveries(deliveries)
