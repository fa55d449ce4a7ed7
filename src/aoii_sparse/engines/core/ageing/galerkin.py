"""The discontinuous Galerkin method on one panel, which is mapped to 0 ≤ ξ ≤ 1.

A mass is given by its coefficients in the orthonormal Legendre polynomials φ_i, and a flow by its moments ∫ φ_i dF, so
that it may hold impulses. Either is the last axis of an array.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ....model.cells import gauss_rule, legendre_basis
from ....runtime.arrays import Floats

ORDER = 8  # coefficients of a mass
MOMENTS = 12  # of a flow: with no more than those, an impulse would blur a jump in its timer's density
NODES, WEIGHTS = gauss_rule(ORDER)
IMPULSE, AT_END = legendre_basis(np.zeros(1), MOMENTS)[0], legendre_basis(np.ones(1), ORDER)[0]  # at ξ = 0, and at 1
AT_NODES = legendre_basis(NODES, ORDER)

# o' is tested by φ_i(1) o(1) - ∫ φ_i' o, and ∫ φ_i' φ_j is 2 φ_i(1) φ_j(1) where i - j is odd and positive.
_GAPS = np.subtract.outer(np.arange(ORDER), np.arange(ORDER))
_DERIVATIVE = np.outer(AT_END, AT_END) * np.where((_GAPS > 0) & (_GAPS % 2 == 1), -1, 1)
_ROOTS, _VECTORS = np.linalg.eig(_DERIVATIVE)
_UPPER = _ROOTS.imag > 0  # the other roots are their conjugates
_FROM_ROOTS = _VECTORS[:, _UPPER].T
# The inverse of z → Re(z _FROM_ROOTS), in real numbers: half of a complex inverse would lose twice the digits.
_PARTS = np.linalg.inv(np.vstack((_FROM_ROOTS.real, -_FROM_ROOTS.imag)))
_TO_ROOTS = _PARTS[:, : ORDER // 2] + 1j * _PARTS[:, ORDER // 2 :]
_START = _ROOTS[_UPPER] * _TO_ROOTS[0]  # that of an impulse, in the form that best keeps a constant mass


class Stepper:
    """o' = o A + f, over a panel of this width. It is stable however stiff A is."""

    def __init__(self, generator: sparse.csr_array, width: float) -> None:
        identity, step = sparse.eye_array(generator.shape[0], format="csc"), sparse.csc_array(width * generator.T)
        # Each matrix is diagonally dominant, and needs no pivots.
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        self._factors = [splu(root * identity - step, **options) for root in _ROOTS[_UPPER]]

    def __call__(self, start: Floats, flow: Floats) -> Floats:
        """From o at the start, and the moments of f."""
        by_root = start[..., None] * _START + flow[..., :ORDER] @ _TO_ROOTS
        for number, factor in enumerate(self._factors):
            by_root[..., number] = factor.solve(by_root[..., number])
        return np.asarray((by_root @ _FROM_ROOTS).real)


def restricted(low: float, high: float) -> Floats:
    """The map from a flow's moments to those in this part of the panel. Its transpose puts a mass there back."""
    nodes, weights = gauss_rule(MOMENTS)
    on_panel = legendre_basis(low + (high - low) * nodes, MOMENTS)
    return np.asarray((high - low) * (on_panel.T * weights) @ legendre_basis(nodes, ORDER))


def delayed(shares: Floats) -> tuple[Floats, Floats]:
    """For a flow that is put off by each share of a panel: the maps to its moments in that panel, and in the next."""
    nodes, weights = gauss_rule(MOMENTS)

    def overlap(start: Floats, end: Floats, shift: Floats) -> Floats:
        places = start[:, None] + (end - start)[:, None] * nodes
        before, after = legendre_basis(places - shift[:, None], MOMENTS), legendre_basis(places, MOMENTS)
        return np.asarray(np.einsum("s,n,snj,sni->sji", end - start, weights, before, after))

    return overlap(shares, np.ones_like(shares), shares), overlap(np.zeros_like(shares), shares, shares - 1)
