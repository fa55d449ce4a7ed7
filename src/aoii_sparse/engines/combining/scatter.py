"""The error that random probes leave, judged from a witness with half as many colours.

Let e_i be the first-order effect on a result of taking state i's cycle from the witness instead, and r_i the relative
change in that cycle's length.

- The noise of a pair of states shows at both, so the variance of Σ e_i is at most 2 Σ e_i². With half the colours, the
  witness has at least two thirds of it.
- The bias is of second order in the noise, and does not average out over the states: Σ |e_i| r_i measures that
  order in both tables together. Where bias leads, the result's has been about as large.
- Σ e_i itself holds the difference of the two biases, which is at least the bias that is left. What it has beyond one
  standard deviation is counted, if that is more.
"""

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.tasks import on_threads
from ..contract.cycles import Deviation, Measures

_DEVIATIONS = 1.5  # of the difference; at twice the colours, that is from 3 to 5 of the result's own
_CLASS_SIZE = 200  # states of like probability, from which each one's noise is judged
_OWN_MARGIN, _CLASS_MARGIN = 4.0, 6.0  # on a state's own change, and on the root mean square of its class


def scatter(effects: Floats, changes: Floats) -> Floats:
    """A likely bound on each result's error. ``effects`` has the e_i of each in a row, and ``changes`` the r_i."""
    spread = np.sqrt(2 * (effects**2).sum(axis=1))
    second_order = np.abs(effects) @ np.abs(changes)
    difference = np.abs(effects.sum(axis=1))
    return _DEVIATIONS * spread + np.maximum(second_order, difference - spread)


def effects_through_balance(deviation: Deviation, w: Floats, adjoints: Floats) -> Floats:
    """-w_i δO_i y for each adjoint y: the part of e_i that comes through the balance equation."""
    moved = on_threads(lambda change, y: change.right(y), deviation.occupancy, list(adjoints))
    return -w * np.array(list(moved))


def scatter_by_state(changes: Measures, sizes: Measures, p: Floats) -> Measures:
    """A likely bound on the error of each state's measures. One change alone may be small by luck."""
    ranks = np.empty(p.size, np.intp)
    ranks[np.argsort(-p.astype(np.float32), kind="stable")] = np.arange(p.size)
    last_class = max(p.size // _CLASS_SIZE - 1, 0)
    classes = np.minimum(ranks // _CLASS_SIZE, last_class)

    def bound(change: Floats, size: Floats) -> Floats:
        size = np.abs(size) + np.finfo(float).tiny
        typical = np.sqrt(np.bincount(classes, (change / size) ** 2) / np.bincount(classes))
        return np.maximum(_OWN_MARGIN * np.abs(change), _CLASS_MARGIN * typical[classes] * size)

    return Measures(*map(bound, changes, sizes))
