"""Sums by group."""

import numpy as np

from ...runtime.arrays import Array, Floats, Indices


def sums(groups: Indices, values: Array, count: int = 0) -> Floats:
    """Of the values in each group, for at least ``count`` groups. They are floats even if there are no values."""
    return np.bincount(groups, values, count).astype(float, copy=False)
