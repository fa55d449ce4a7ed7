"""Timers of any law. Their X and Y do not depend on the policy's values, so each source needs them only once."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...linalg.lanes import LANES
from ...model.laws import Atoms, DelayLaw
from ...runtime.arrays import Floats
from ...runtime.stopping import check_stop
from .diagram import Leg
from .stacks import new_stack
from .timing import Generator, timed

_TOLERANCE = 1e-10  # between two rules, of which the finer is kept
_LEVELS = 7  # of rules, whose last has some 7,000 atoms
_RARE = 1e-30  # of the greatest entry of X; the error of a smaller one is measured against this
_ATOMS_AT_ONCE = 32 * LANES
_RULES_KEPT = 4 * _LEVELS  # a fleet often shares a few laws


class DrawnLegs:
    """X and Y of the legs of one stage, for each of ``count`` sources, as sums over the atoms of its law."""

    def __init__(self, legs: Sequence[Leg], count: int) -> None:
        self._legs = legs
        sizes = np.array([len(leg.form.entries.columns) for leg in legs])
        self._is_end = np.repeat([True, False] * len(legs), np.repeat(sizes, 2))
        self._table = np.empty((count, self._is_end.size))
        parts = np.split(self._table, np.cumsum(2 * sizes)[:-1], axis=1)
        self.by_estimate = {leg.estimate: part for leg, part in zip(legs, parts, strict=True)}  # [source, cell]
        self._atoms = lru_cache(_RULES_KEPT)(lambda law, level: law.atoms(level))

    def fill(self, source: int, inputs: Floats, law: DelayLaw, scale: float) -> float:
        """From the source's inputs, in the first lane, and ``scale`` times the law. It gives the relative error."""
        generators = [leg.generators(inputs)[0, :, 0] for leg in self._legs]
        cells, error = self._summed(self._atoms(law, 0), scale, generators), 0.0
        for level in range(1, 0 if law.is_exact else _LEVELS):
            rough, cells = cells, self._summed(self._atoms(law, level), scale, generators)
            least = self._is_end * _RARE * min(cells[self._is_end].max(), 1) + np.finfo(float).tiny
            if (error := float(np.max(np.abs(rough - cells) / (cells + least)))) <= _TOLERANCE:
                break
        self._table[source] = cells
        return error

    def _summed(self, atoms: Atoms, scale: float, generators: Sequence[Floats]) -> Floats:
        spare = np.zeros(-atoms.times.size % LANES)
        times, weights = np.append(scale * atoms.times, spare), np.append(atoms.weights, spare)
        legs = zip(self._legs, generators, strict=True)
        return np.concatenate([_mixture(leg.form, generator, times, weights) for leg, generator in legs])


def _mixture(form: Generator, generator: Floats, times: Floats, weights: Floats) -> Floats:
    """Each atom is a fixed time, and has a lane."""
    total = np.zeros(2 * len(form.entries.columns))
    for first in range(0, times.size, _ATOMS_AT_ONCE):
        check_stop()
        fixed, shares = (part[first : first + _ATOMS_AT_ONCE].reshape(-1, LANES) for part in (times, weights))
        copies = new_stack(len(fixed), generator.size)
        copies += generator[:, None]
        total += np.einsum("bcl,bl->c", timed(form, copies, fixed, math.inf), shares)
    return total
