"""One cycle's spell, through the block structure of A: every block solve is x (S - T_i)⁻¹ for a diagonal S.

Push has k blocks with S = ν = k/θ, which share one factorisation, and one with S = μ. Pull's 2 × 2 form reduces to one
block with S = K. Vectors keep an entry for state i, which is 0.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...linalg.multifrontal import SparseFactor
from ...model.chain import Chain
from ...model.kinds import Pulling, Pushing
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ...runtime.tasks import check_stop
from ..contract.cycles import EPSILON, Totals
from ..contract.problem import Problem

BlockSolver = Callable[[Floats], Floats]  # x (S - T_i)⁻¹ from x
Blocks = Callable[[Floats], BlockSolver]  # from the diagonal of S

_ROUNDING = 8 * EPSILON  # relative, of one solve
_OTHER_SOLVES = 3  # beside one for each stage
_LONGEST = 1e140  # time at a state; the area is about its square, which must not overflow
_OVERWHELMING = 2.0**700  # a power of 2 rounds nothing, and this one leaves room for the rates


class Spell(NamedTuple):
    occupancy: Floats  # O_i
    deliveries: Floats  # C_i
    area: float  # α_i

    def totals(self, problem: Problem, state: int) -> Totals:
        lost = problem.chain.leak[state] + self.occupancy @ problem.chain.leak
        samples = self.deliveries @ problem.samples_per_delivery
        return Totals(*np.array([self.occupancy.sum(), self.area, samples, self.deliveries.sum(), lost]))


def stages(problem: Problem) -> float:
    """The most blocks before the last one of a spell."""
    return problem.kind.k if isinstance(problem.kind, Pushing) and problem.values.any() else 0


def rounding(stages: float) -> float:
    """The relative error of a spell from ``by_lu``, which subtracts nothing."""
    return _ROUNDING * (_OTHER_SOLVES + stages)


def spell(problem: Problem, state: int, prepare: Callable[[Chain, int, Floats], BlockSolver]) -> Spell:
    chain, kind, value, delay = problem.chain, problem.kind, problem.values[state], problem.delay
    entries = slice(*chain.rates.indptr[state : state + 2])
    start = np.bincount(chain.rates.indices[entries], chain.rates.data[entries], chain.size).astype(float)  # b_i
    blocks = partial(prepare, chain, state)

    if value == kind.never:
        return _one_block(blocks, start, np.zeros(chain.size))
    if isinstance(kind, Pulling):
        ending = kind.delivery_rate(value, delay, chain.exit_rates)
        return _one_block(blocks, start, ending, kind.age_factor(value, delay, chain.exit_rates))
    if value == 0:
        return _one_block(blocks, start, np.full(chain.size, delay.mu))
    assert isinstance(kind, Pushing)
    return _staged(blocks, start, int(kind.k), kind.k / value, delay.mu)


def _one_block(blocks: Blocks, start: Floats, ending: Floats, ageing: Floats | float = 1.0) -> Spell:
    """With deliveries at the rate K: O_i = b_i (K - T_i)⁻¹, C_i = O_i K and α_i = O_i diag(c) (K - T_i)⁻¹ 1."""
    solve = blocks(ending)
    occupancy = solve(start)
    if not np.abs(occupancy).max() < _LONGEST:
        raise AccuracyError("the state that never samples is so rare that AoII overflows; let it sample")
    return Spell(occupancy, occupancy * ending, solve(occupancy * ageing).sum())


def _staged(blocks: Blocks, start: Floats, k: int, nu: float, mu: float) -> Spell:
    """z_m = ν^(m-1) b (ν - T)^-m is the time in stage m, and m z_(m+1) / ν is that time weighted by age."""
    stage, transmit = blocks(np.full(start.size, nu)), blocks(np.full(start.size, mu))
    occupancy, area = np.zeros(start.size), 0.0
    last = following = stage(start)
    for m in range(1, k + 1):
        check_stop()
        last, following = following, stage(nu * following)
        occupancy += last
        area += m * following.sum() / nu
    sending = transmit(nu * last)
    area += transmit(sending + k * following).sum()  # the transmission's own age, and that which the stages gave
    return Spell(occupancy + sending, mu * sending, area)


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
