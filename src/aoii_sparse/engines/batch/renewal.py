"""The long run of one chunk of problems."""

from collections.abc import Callable

import numpy as np

from ...linalg.lanes import LANES
from ...runtime import work
from ...runtime.arrays import Floats
from ...runtime.stopping import check_stop
from .diagram import AREA, RIGHT_TIME, RIGHTED, SPELL_TIME, TIME, Diagram, Leg
from .stacks import add_products, new_stack, solve_flows

# Every node has this chance to start the process anew, so that no pivot is 0. It stands in for any underflow.
_RESTART = 1e-250
_START = 1e-125  # the flow into each node, which leaves ν as far from overflow as this is from underflow
_RAREST = 1e-200  # share of the nodes that sample; fewer might be those that follow the restarts


def long_run(diagram: Diagram, inputs: Floats, timed: Callable[[Leg], Floats]) -> Floats:
    """Four rows: each problem's AoII, sampling rate and freshness, and their relative error from the restarts.

    ``timed`` gives the stack of a leg's X and Y.
    """
    blocks, size, entries = len(inputs), diagram.size, diagram.entries
    sums = new_stack(blocks, diagram.cells)
    for leg in diagram.legs:
        check_stop()
        add_products(sums, timed(leg), inputs, leg.gathering)
    gathered = sums[:, : diagram.chances].reshape(blocks, -1, size, LANES)

    visits, ties = new_stack(blocks, size, _START), np.empty((blocks, LANES))
    solve_flows(sums, diagram.chances, entries, new_stack(blocks, size, _RESTART), visits, ties)  # ν = νP
    ages = new_stack(blocks, size)
    add_products(ages, visits, sums, diagram.ageing)
    righted = gathered[:, RIGHTED] + _RESTART
    solve_flows(sums, diagram.lasting, entries, righted, ages, np.empty_like(ties))  # m = νA + mK
    work.count(flops=2 * diagram.terms * blocks * LANES)

    time, right_time, area = (_dot(visits, gathered[:, part]) for part in (TIME, RIGHT_TIME, AREA))
    area += _dot(ages, gathered[:, SPELL_TIME])
    samples = visits[:, diagram.sends].sum(axis=1).ravel()
    are_too_rare = diagram.sends.any() & (samples < _RAREST * visits.sum(axis=1).ravel())
    return np.stack((area / time, samples / time, right_time / time, np.where(are_too_rare, np.inf, ties.ravel())))


def _dot(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("bnl,bnl->bl", left, right).ravel())
