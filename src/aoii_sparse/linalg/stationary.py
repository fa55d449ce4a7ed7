"""The stationary law p of an irreducible generator, with small entries as accurate as large ones."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import sparse

from ..runtime import resources
from ..runtime.arrays import Array, Floats
from ..runtime.errors import AccuracyError, ResourceError
from ..runtime.jit import kernel, unless_brief
from ..runtime.progress import report
from .dense import VANISHING
from .iteration import ITERATION_ERROR, ROUNDING_ERROR, Law, by_iteration, normalised
from .multifrontal import SparseFactor, factor_seconds, real_factor_bytes
from .symbolic import Analysis

_LONG_ELIMINATION = 60.0  # seconds
_SLOWEST = 1e-125  # a vanishing share of a smaller rate underflows
_IMBALANCE = 2e-13  # what rounding leaves along the paths of a reversible source
_UNDERFLOWING_EXPONENT = -2000  # of two; any lower one gives 0 as well, and may not fit a C int


class _UnsettledError(AccuracyError, ResourceError):
    """Iteration lacks the accuracy, and elimination the memory."""


def stationary_law(
    rates: sparse.csr_array, analyse: Callable[[], Analysis], wide: bool, tolerance: float = ITERATION_ERROR
) -> Law:
    """By the cheapest way that is accurate. ``rates`` is Q without its diagonal, in a banded order.

    Where the band is ``wide``, iteration comes first, and stops at ``tolerance``.
    """
    report("stationary law")
    if rates.shape[0] == 1:
        return Law(np.ones(1), 0.0)
    if balanced := by_detailed_balance(rates):
        return balanced
    iterate = cache(partial(by_iteration, rates, tolerance))
    if wide and (iterated := iterate()) and iterated.error <= tolerance:
        return iterated
    analysis = analyse()
    needed, allowed = real_factor_bytes(analysis.fill), resources.current().memory
    fits = needed <= allowed
    quick = factor_seconds(analysis.fill, is_complex=False) <= _LONG_ELIMINATION
    if not (fits and quick) and (iterated := iterate()):
        return iterated
    if fits:
        return Law(by_elimination(rates, analysis), ROUNDING_ERROR)
    raise _UnsettledError(
        "the stationary law does not settle by iteration, since the source mixes slowly or has parts that it seldom "
        f"leaves, and elimination needs {resources.format_bytes(needed)} where {resources.format_bytes(allowed)} is "
        "allowed; raise max_memory, or analyse each such part as a source of its own"
    )


def by_detailed_balance(rates: sparse.csr_array) -> Law | None:
    """p_j = p_i q_ij / q_ji from each state's first neighbour; None unless that then holds for every pair."""
    back = rates.T.tocsr()
    if not (np.array_equal(rates.indptr, back.indptr) and np.array_equal(rates.indices, back.indices)):
        return None
    fractions, exponents = np.ones(rates.shape[0]), np.zeros(rates.shape[0], np.int64)
    follow = unless_brief(_follow_ratios, rates.nnz)
    imbalance = follow(rates.indptr, rates.indices, rates.data, back.data, fractions, exponents)
    if not imbalance <= _IMBALANCE:
        return None
    below_largest = np.maximum(exponents - exponents.max(), _UNDERFLOWING_EXPONENT)
    return Law(normalised(np.ldexp(fractions, below_largest)), ROUNDING_ERROR + imbalance)


def by_elimination(rates: sparse.csr_array, analysis: Analysis) -> Floats:
    """The law at an exponential time of vanishing rate ε, u ε(ε - Q)⁻¹, which elimination gives without subtraction.

    No state is fixed at 1, so nothing overflows on a long queue. Two starts u confirm that the chain has mixed by then.
    """
    n, fastest = rates.shape[0], float(rates.data.max())
    if fastest < _SLOWEST:
        raise ValueError(
            f"the source's largest rate is {fastest:g}, too small to compute with; use a longer unit of time"
        )
    factor = SparseFactor.of(analysis, np.full(n, VANISHING * fastest))
    unit = min(fastest, 1.0)  # of the starts, so that the times do not overflow
    from_anywhere = normalised(factor.solve(np.full(n, unit), from_left=True))
    law = normalised(factor.solve(unit * (np.arange(n) == from_anywhere.argmax()), from_left=True))
    if not np.abs(law - from_anywhere).sum() <= ITERATION_ERROR:
        raise AccuracyError(
            "parts of the source are joined only by paths rarer than 1e-170, so its stationary law is beyond "
            "double precision; analyse each part as a source of its own"
        )
    return law


@kernel
def _follow_ratios(
    indptr: Array, indices: Array, rates: Array, back: Array, fractions: Array, exponents: Array
) -> float:
    """Fill p = fraction × 2^exponent, which cannot underflow. Returns the largest relative imbalance of any pair."""
    worst = 0.0
    for j in range(1, fractions.size):
        if indices[indptr[j]] > j:  # no earlier neighbour to start from
            return math.inf
        for entry in range(indptr[j], indptr[j + 1]):
            i = indices[entry]
            if i < j:
                (up, up_exponent), (down, down_exponent) = math.frexp(back[entry]), math.frexp(rates[entry])
                fraction, exponent = math.frexp(fractions[i] * up / down)
                exponent += up_exponent - down_exponent  # the ratio of the rates may itself overflow
                if entry == indptr[j]:
                    fractions[j], exponents[j] = fraction, exponents[i] + exponent
                power = np.float64(exponents[i] + exponent - exponents[j])
                ratio = fraction * 2.0**power / fractions[j]  # p_i q_ij / (p_j q_ji)
                worst = max(worst, abs(ratio - 1))
    return worst
