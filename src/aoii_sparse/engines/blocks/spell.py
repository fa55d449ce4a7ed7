"""One cycle's spell, through the block structure of A: every block solve is x (S - T_i)⁻¹ for a diagonal S.

A threshold has k blocks with S = ν = k/θ, which share one factorisation. The sending that follows has one with S = K,
to which pull's 2 × 2 form reduces too. Vectors keep an entry for state i, which is 0.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...linalg.multifrontal import SparseFactor
from ...model.chain import Chain
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ..combining.written import CycleRows
from ..contract.cycles import EPSILON
from ..contract.phases import phases
from ..contract.problem import Problem

BlockSolver = Callable[[Floats], Floats]  # x (S - T_i)⁻¹ from x

_ROUNDING = 8 * EPSILON  # relative, of one solve
_OTHER_SOLVES = 3  # beside one for each stage
_LONGEST = 1e140  # time at a state; the area is about its square, which must not overflow
_OVERWHELMING = 2.0**700  # a power of 2 rounds nothing, and this one leaves room for the rates


def rounding(stages: float) -> float:
    """The relative error of a spell from ``by_lu``, which subtracts nothing."""
    return _ROUNDING * (_OTHER_SOLVES + stages)


def spell(problem: Problem, state: int, prepare: Callable[[Chain, int, Floats], BlockSolver]) -> CycleRows:
    """What is ``starting`` to send spends z = starting (K - T_i)⁻¹, and gathers (aged + z diag(c)) (K - T_i)⁻¹ 1."""
    chain, kind, value, delay = problem.chain, problem.kind, problem.values[state], problem.delay
    entries = slice(*chain.rates.indptr[state : state + 2])
    starting = np.bincount(chain.rates.indices[entries], chain.rates.data[entries], chain.size).astype(float)  # b_i
    ending, ageing = kind.ending_rate(value, delay, chain.exit_rates), kind.age_factor(value, delay, chain.exit_rates)
    occupancy, aged, area = np.zeros(chain.size), np.zeros(chain.size), 0.0

    if value == kind.never:
        ending, ageing = np.zeros(chain.size), np.ones(chain.size)
    elif threshold := kind.thresholds(value):
        # z_m is the time in phase m, and m z_(m+1) / ν is that time weighted by age.
        k, nu = int(kind.k), kind.k / float(threshold)
        times = phases(prepare(chain, state, np.full(chain.size, nu)), starting, nu, k + 1)
        for m, (last, following) in enumerate(pairwise(times), start=1):
            occupancy += last
            area += m * following.sum() / nu
        starting, aged = nu * last, k * following

    send = prepare(chain, state, ending)
    z = send(starting)
    if not np.abs(z).max() < _LONGEST:
        raise AccuracyError("the state that never samples is so rare that AoII overflows; let it sample")
    return CycleRows(occupancy + z, z * ending, area + send(aged + z * ageing).sum())


def by_lu(chain: Chain, state: int, slack: Floats) -> BlockSolver:
    """An overwhelming exit rate at i removes that state, so that all cycles share one symbolic analysis."""
    slack = slack + chain.leak
    slack[state] = _OVERWHELMING * chain.exit_rates[state]
    factor = SparseFactor.of(chain.analysis, slack)

    def solve(rhs: Floats) -> Floats:
        x = factor.solve(rhs, from_left=True)
        x[state] = 0
        return x

    return solve
