"""Sparse LU and selected inversion of M = diag(slack) - Q, for real or complex slack.

No pivoting is needed while M is diagonally dominant: |slack_j + σ_j| > σ_j, with σ the row sums of the rates.
"""

from typing import Self

import numpy as np
from scipy import sparse

from ..runtime import speeds, work
from ..runtime.arrays import Array
from ..runtime.tasks import stop_flag
from . import fronts, small
from .symbolic import Analysis, Fill


class SparseFactor:
    """The factors of M. Those of a small chain are M⁻¹ itself, in the chain's own order."""

    def __init__(self, analysis: Analysis, entries: Array) -> None:
        self.analysis, self.entries = analysis, entries

    @classmethod
    def of(cls, analysis: Analysis, slack: Array) -> Self:
        if analysis.is_small:
            factor = cls(analysis, small.inverse(analysis.front, slack))
        else:
            factor = cls(analysis, np.empty(analysis.fill.entries, slack.dtype))
            fronts.factorise(analysis.tree, slack[analysis.order], factor.entries, *factor._workspace(), stop_flag())
        factor._count(analysis.fill.flops)
        return factor

    def solve(self, vector: Array, from_left: bool = False) -> Array:
        """M⁻¹ vector, or vector M⁻¹."""
        self._count(2 * self.entries.size)
        if self.analysis.is_small:
            return small.product(self.entries.T if from_left else self.entries, vector)
        x = vector[self.analysis.order].astype(self.entries.dtype, copy=False)
        on_one_front = np.empty(self.analysis.fill.largest, x.dtype)
        fronts.substitute(self.analysis.tree, self.entries, x, on_one_front, from_left)
        return self._unordered(x)

    def inverse_diagonal(self) -> Array:
        """The diagonal of M⁻¹, for twice the work of the factorisation."""
        if self.analysis.is_small:
            return self.entries.diagonal().copy()
        diagonal = np.empty(self.analysis.order.size, self.entries.dtype)
        fronts.select(self.analysis.tree, self.entries, diagonal, *self._workspace(), stop_flag())
        self._count(2 * self.analysis.fill.flops)
        return self._unordered(diagonal)

    def _count(self, flops: float) -> None:
        """A complex operation takes four real ones."""
        work.count(flops=flops * (4 if np.iscomplexobj(self.entries) else 1))

    def _workspace(self) -> list[Array]:
        return [np.empty(size, self.entries.dtype) for size in _workspace_sizes(self.analysis.fill)]

    def _unordered(self, x: Array) -> Array:
        """From elimination order back to the chain's."""
        out = np.empty_like(x)
        out[self.analysis.order] = x
        return out


def workspace_entries(fill: Fill) -> int:
    """What a factorisation needs while it runs, beyond ``fill.entries``."""
    return sum(_workspace_sizes(fill))


def real_factor_bytes(fill: Fill, count: int = 1) -> int:
    """For ``count`` real factorisations, made one after another and all kept."""
    return 8 * (count * fill.entries + workspace_entries(fill))


def _workspace_sizes(fill: Fill) -> tuple[int, int, int]:
    """The entries of one front, of the stack, and of the rows that elimination works in."""
    return fill.largest**2, fill.stack, fronts.WORK_ROWS * fill.largest


def analysis_seconds(rates: sparse.csr_array) -> float:
    return speeds.ORDERING_ENTRY * (rates.nnz + 2 * rates.shape[0])


def factor_seconds(fill: Fill, is_complex: bool) -> float:
    """On one core. Selected inversion takes twice this."""
    flop = speeds.COMPLEX_FLOP if is_complex else speeds.DENSE_FLOP
    entry = speeds.COMPLEX_FRONT_ENTRY if is_complex else speeds.FRONT_ENTRY
    return flop * fill.flops + entry * fill.assembled + speeds.FRONT * (fill.fronts + fill.states)


def solve_seconds(fill: Fill, is_complex: bool) -> float:
    entry = speeds.COMPLEX_SOLVE_ENTRY if is_complex else speeds.SOLVE_ENTRY
    return entry * fill.entries + speeds.SOLVE_FRONT * fill.fronts + speeds.CALL
