"""The long run of one chunk of problems."""

from collections.abc import Sequence

import numpy as np

from ...linalg.lanes import LANES
from ...runtime import work
from ...runtime.arrays import Floats
from ...runtime.stopping import check_stop
from ..contract.cycles import EPSILON
from .diagram import AREA, RIGHT_TIME, RIGHTED, SPELL_TIME, TIME, Diagram
from .stacks import add_products, new_stack, solve_flows, stacked
from .timing import SERIES_ERROR, products_in, timed

# Every node has this chance to start the process anew, so that no pivot is 0. It stands in for any underflow.
_RESTART = 1e-250
_START = 1e-125  # the flow into each node, which leaves ν as far from overflow as this is from underflow
_DECAY = 600  # a chance e⁻ˣ has x times the relative error of x, and none that is below the restart's counts


def long_run(diagram: Diagram, orders: Sequence[float], rates: Floats, means: Floats, losses: Floats) -> Floats:
    """The AoII, sampling rate, freshness and relative error of each problem, as four rows.

    The problems fill whole blocks. ``rates`` is indexed [problem, from, to], and no exit rate is above 1.
    ``means`` is [stage, estimate, problem], ``losses`` is [problem, stage], and ``orders`` has each timer's k.
    """
    count = len(rates)
    blocks, size = count // LANES, diagram.size
    chances = np.stack((losses, 1 - losses), axis=2)
    inputs = stacked(np.hstack((np.ones((count, 1)), chances.reshape(count, -1), rates.reshape(count, -1))))
    sums = _summed(diagram, orders, inputs, means)
    gathered = sums[:, : diagram.chances].reshape(blocks, -1, size, LANES)

    visits, ties = new_stack(blocks, size, _START), np.empty((blocks, LANES))
    solve_flows(sums, diagram.chances, diagram.entries, new_stack(blocks, size, _RESTART), visits, ties)  # ν = νP
    ages = new_stack(blocks, size)
    add_products(ages, visits, sums, diagram.ageing)
    righted = gathered[:, RIGHTED] + _RESTART
    solve_flows(sums, diagram.lasting, diagram.entries, righted, ages, np.empty_like(ties))  # m = νA + mK

    time, right_time, area = (_dot(visits, gathered[:, part]) for part in (TIME, RIGHT_TIME, AREA))
    area += _dot(ages, gathered[:, SPELL_TIME])
    samples = visits[:, diagram.sends].sum(axis=1).ravel()
    restarts = ties.ravel() + (size * _START / samples if diagram.sends.any() else 0.0)
    rounding = (SERIES_ERROR + size * EPSILON) * (1 + np.minimum(means.max(axis=(0, 1)), _DECAY) / 10)
    return np.stack((area / time, samples / time, right_time / time, rounding + restarts))


def _summed(diagram: Diagram, orders: Sequence[float], inputs: Floats, means: Floats) -> Floats:
    blocks, terms = len(inputs), 0
    sums = new_stack(blocks, diagram.cells)
    for stage, estimate, form, generating, gathering in diagram.legs:
        check_stop()
        generators = new_stack(blocks, len(form.entries.columns) + len(form.ends))
        add_products(generators, inputs, inputs, generating)
        times = means[stage, estimate].reshape(blocks, LANES)
        add_products(sums, timed(form, generators, times, orders[stage]), inputs, gathering)
        terms += len(form.product) * products_in(orders[stage], times.max()) + len(gathering)
    work.count(flops=2 * terms * blocks * LANES)
    return sums


def _dot(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("bnl,bnl->bl", left, right).ravel())
