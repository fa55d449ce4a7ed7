"""Signs that rows of origin, target and number are not the rates of one chain, though their numbers could be added."""

import numpy as np

from ..runtime.arrays import Array, Floats

LOG = (
    "it looks like a log of events, not a list of rates; "
    "estimate each rate as the number of such moves over the time spent in their origin"
)

_FEWEST_REPEATS = 2  # one edge that repeats is a second cause as likely as not
_MOST = 0.8  # of the rows of a log show its pattern; some events share their time, and some are missing


def repeated(*columns: Array) -> Array:
    """Whether each row has the values of an earlier one."""
    order = np.lexsort(columns)  # stable, so the earliest of equal rows comes first
    repeats = np.zeros(order.size, bool)
    repeats[order[1:]] = np.logical_and.reduce([column[order[1:]] == column[order[:-1]] for column in columns])
    return repeats


def is_log(origins: Array, targets: Array, numbers: Floats) -> bool:
    """Edges repeat; and the numbers run one way, as time does, or each row goes on where its neighbour ends."""
    if repeated(origins, targets).sum() < _FEWEST_REPEATS:
        return False
    steps = np.sign(np.diff(numbers))
    is_clock = steps.max() - steps.min() <= 1 and np.mean(steps != 0) >= _MOST
    is_path = max(np.mean(origins[1:] == targets[:-1]), np.mean(origins[:-1] == targets[1:])) >= _MOST
    return bool(is_clock or is_path)


def second_list(repeats: Array) -> int | None:
    """The row at which the edges start over, as they do where two lists are joined.

    From there on, at least half as many repeat as the shorter of the two parts has rows.
    """
    start, count = int(repeats.argmax()), int(repeats.sum())
    shorter = min(start, repeats.size - start)
    return start if count >= _FEWEST_REPEATS and start >= _FEWEST_REPEATS and 2 * count >= shorter else None
