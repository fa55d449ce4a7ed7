"""Powers of small matrices in NumPy, which spare a small chain the compilation of the kernels that step."""

import numpy as np

from ..runtime.arrays import Floats

# Either takes about a millisecond. More would be felt in a study.
_MOST_ENTRIES, _MOST_MULTIPLICATIONS = 1e5, 5e6


def are_few(matrices: int, size: int, steps: int) -> bool:
    """Whether ``stepped`` is quick for so many matrices of this size."""
    multiplications = matrices * size**2 * (steps + size * int(steps).bit_length())
    return matrices * size * steps <= _MOST_ENTRIES and multiplications <= _MOST_MULTIPLICATIONS


def stepped(starts: Floats, matrices: Floats, steps: int) -> Floats:
    """starts[m] matrices[m]ⁿ for n < steps, indexed [m, n, state]. Each squaring doubles the steps that are known."""
    rows, known = np.empty((len(starts), steps, starts.shape[1])), 1
    rows[:, 0] = starts
    while known < steps:
        if known > 1:
            matrices = matrices @ matrices
        new = min(known, steps - known)
        np.matmul(rows[:, :new], matrices, out=rows[:, known : known + new])
        known += new
    return rows
