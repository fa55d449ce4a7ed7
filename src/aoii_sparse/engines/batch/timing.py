"""What a timer Γ makes of a small generator G: the *end* X = E exp(ΓG), and the *stay* Y = E ∫ exp(tG) dt up to Γ.

G = [[Q, W], [0, T]]. Its first *part* follows the source through a stage. The second follows a spell, to which W leads
at the rate 1 from each wrong state, so that the corner of X holds the age. Each part loses mass by its *leaks* alone.
No exit rate is above 1.

Two times in a row give (X X', Y + X Y'), which takes no subtraction. So Γ is built up from a short step.
"""

import math
from typing import NamedTuple

import numpy as np

from ...linalg.lanes import LANES, load, spread, store
from ...runtime import work
from ...runtime.arrays import Floats, Indices
from ...runtime.jit import kernel
from .stacks import ABSENT, Entries, add_in_block, new_stack

_HALVINGS = 3  # a step of a fixed time is under 2⁻³, so its series cancels by a factor of e^(1/4) at most
_ORDER = 10  # of that series
SERIES_ERROR = 1e-13  # its first term left out, 4⁻¹¹/12!, over the first of an area, 4⁻²/3!


class Generator(NamedTuple):
    """The form of G. A stack has its entries, with nothing on the diagonal, and then the leak of each row."""

    entries: Entries  # they hold those of every power
    ends: Indices  # for each row, the first cell past its own part
    product: Indices  # the terms of a product of two such matrices


def timed(form: Generator, generators: Floats, means: Floats, k: float) -> Floats:
    """A stack of X and then Y, for Erlang-k timers with these means, indexed [block, lane]. k = 0 is for no timer."""
    size = len(form.entries.columns)
    results, spare = new_stack(len(means), 2 * size), new_stack(4, size)
    if k == math.inf:
        doublings = np.maximum(np.frexp(means.max(axis=1))[1] + _HALVINGS, 0).astype(np.int64)
        _fixed(form, generators, np.ldexp(means, -doublings[:, None]), doublings, results, spare)
        products = np.sum(_ORDER + 1 + 2 * doublings)
    else:
        digits = np.array([digit == "1" for digit in f"{int(k):b}"[1:]], bool)
        _erlang(form, generators, means / k if k else np.ones(means.shape), float(k > 0), digits, results, spare)
        products = len(means) * (1 + 2 * (digits.size + digits.sum()))
    work.count(flops=2 * LANES * len(form.product) * products)
    return results


@kernel
def _fixed(
    form: Generator, generators: Floats, steps: Floats, doublings: Indices, results: Floats, spare: Floats
) -> None:
    size = spare.shape[1]
    for block in range(len(results)):
        end, stay, leaks = results[block, :size], results[block, size:], generators[block, size:]
        _series(form, generators[block], leaks, steps[block], end, stay)
        for _ in range(doublings[block]):
            _extend(form, leaks, end, stay, end, stay, spare[0], spare[1])


@kernel
def _erlang(
    form: Generator, generators: Floats, steps: Floats, ending: float, digits: Indices, results: Floats, spare: Floats
) -> None:
    """``digits`` are those of k in binary, after the first."""
    size = spare.shape[1]
    phase_end, phase_stay = spare[2], spare[3]
    slack = np.empty((len(form.ends), LANES))
    for block in range(len(results)):
        end, stay, generator = results[block, :size], results[block, size:], generators[block]
        leaks, step = generator[size:], load(steps, block)
        for row in range(len(slack)):
            store(slack, row, ending + step * load(leaks, row))
        for cell in range(size):
            store(end, cell, step * load(generator, cell))
        _invert(form, end, slack)  # (1 - hG)⁻¹
        for cell in range(size):
            store(phase_end, cell, load(end, cell))
            store(phase_stay, cell, step * load(end, cell))
            store(stay, cell, load(phase_stay, cell))
        for digit in digits:
            _extend(form, leaks, end, stay, end, stay, spare[0], spare[1])
            if digit:
                _extend(form, leaks, end, stay, phase_end, phase_stay, spare[0], spare[1])


@kernel
def _series(form: Generator, generator: Floats, leaks: Floats, steps: Floats, end: Floats, stay: Floats) -> None:
    """Y = h (1 + hG/2 (1 + hG/3 ...)) and X = 1 + GY. It fills in the diagonal of G."""
    cells, starts, _ = form.entries
    step = load(steps, 0)
    for row in range(len(cells)):
        leaving = load(leaks, row)
        for cell in range(starts[row], form.ends[row]):
            leaving = leaving + load(generator, cell)
        store(generator, cells[row, row], 0.0 - leaving)
        store(end, cells[row, row], 1.0)
    for order in range(_ORDER + 1, 0, -1):
        share = step / order
        for cell in range(len(end)):
            store(stay, cell, share * load(end, cell))
            store(end, cell, 0.0)
        add_in_block(end, generator, stay, form.product)
        for row in range(len(cells)):
            store(end, cells[row, row], 1.0 + load(end, cells[row, row]))


@kernel
def _invert(form: Generator, matrix: Floats, slack: Floats) -> None:
    """From the rates between the rows to the time spent in each, by Gauss-Jordan with the pivots of GTH."""
    cells, starts, columns = form.entries
    for k in range(len(cells)):
        pivot = load(slack, k)
        for cell in range(cells[k, k] + 1, form.ends[k]):
            pivot = pivot + load(matrix, cell)
        time = 1.0 / pivot
        store(matrix, cells[k, k], 1.0)
        for cell in range(starts[k], starts[k + 1]):
            store(matrix, cell, time * load(matrix, cell))
        for i in range(len(cells)):
            if i != k and cells[i, k] != ABSENT:
                rate = load(matrix, cells[i, k])
                store(matrix, cells[i, k], 0.0)
                store(slack, i, load(slack, i) + rate * time * load(slack, k))
                for cell in range(starts[k], starts[k + 1]):
                    target = cells[i, columns[cell]]
                    store(matrix, target, load(matrix, target) + rate * load(matrix, cell))


@kernel
def _extend(
    form: Generator,
    leaks: Floats,
    end: Floats,
    stay: Floats,
    next_end: Floats,
    next_stay: Floats,
    new_end: Floats,
    new_stay: Floats,
) -> None:
    """Add the next time. What is left of a row and what has leaked sum to 1; else each doubling doubles the error."""
    _, starts, columns = form.entries
    for cell in range(len(end)):
        store(new_end, cell, 0.0)
        store(new_stay, cell, load(stay, cell))
    add_in_block(new_end, end, next_end, form.product)
    add_in_block(new_stay, end, next_stay, form.product)
    for row in range(len(form.ends)):
        mass = spread(0.0)
        for cell in range(starts[row], form.ends[row]):
            mass = mass + load(new_end, cell) + load(new_stay, cell) * load(leaks, columns[cell])
        scale = 1.0 / mass
        for cell in range(starts[row], starts[row + 1]):
            store(end, cell, scale * load(new_end, cell))
            store(stay, cell, load(new_stay, cell))
