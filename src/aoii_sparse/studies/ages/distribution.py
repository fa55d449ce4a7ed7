"""``distribution``: from the spells that are still going at each age, to the laws of AoII and of its peak."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...engines.contract.problem import Problem
from ...engines.contract.survival import Spells, Survival, Survivals
from ...model.delay import Exponential
from ...model.kinds import Pushing
from ...model.links import link_of
from ...model.policy import Policy, by_pairs
from ...model.solution import Solution
from ...model.source import as_source
from ...model.waiting import undelivered
from ...runtime import resources
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ...runtime.tasks import interruptibly
from ...solver import Solver, watching
from .curves import Ages, Curve, Peaks, nothing
from .density import Density
from .laws import Distribution, Law, Rest

_FINEST_RTOL = 1e-8
_LAW_MARGIN = 10.0  # the law's probabilities, its mass and its mean are right to this many rtol
_LONGEST_SPELL = 1e4  # over the mean one: a bound on the wait where the policy gives none
_SLOWEST, _END = 0.05, 150.0  # over the longest wait: the slowest rate of note, and the end of the law
_PANEL_MARGIN, _POINT_MARGIN = 1e-4, 0.1  # the errors of a panel of the density and of its values, over that of the law
_MOST_NUMBERS, _MOST_TIMES = 1_000_000, 500  # of h that are worked on at once
_COMPARED = np.geomspace(1e-4, _END / 2, 200)  # over the longest wait: where the two estimates must agree


class _Estimates(NamedTuple):
    aoii: Curve
    peak: Curve
    misfit: float  # of the peak's tail, between its panels and h itself


def distribution(
    source: Any,
    policy: Policy,
    mu: float | None = None,
    *,
    delay: Any = None,
    rtol: float = 1e-8,
    workers: int | None = None,
    max_memory: float | str | None = None,
) -> Distribution:
    """The whole law of AoII, and in ``.peak`` that of its peak per cycle. The arguments are those of ``solve``.

    Probabilities and the mean are right to 10 × ``rtol``, which is from 1e-8 up. From 1e-6 up, large and heavily
    connected sources can be probed or walked. The delay must be exponential. ``.expect`` gives the mean of any penalty.

    >>> from aoii_sparse import Push
    >>> law = distribution([[-0.5, 0.5], [0.75, -0.75]], Push(threshold=1.0, k=3), mu=1.0)
    >>> law.sf([0, 1]).round(4), round(law.mean(), 4)
    (array([0.3742, 0.1175]), 0.3094)
    """
    solver = Solver(as_source(source), rtol=rtol)
    if rtol < _FINEST_RTOL:
        raise ValueError(f"rtol is {rtol:g}, finer than a law can be had; give {_FINEST_RTOL:g} or more")
    if by_pairs(policy):
        raise ValueError("distribution takes no thresholds by pairs; use solve for the mean, or simulate")
    if not isinstance(link := link_of(mu, delay), Exponential):
        raise ValueError("distribution takes an exponential delay alone; use solve for the mean, or simulate")
    with resources.using(workers, max_memory), watching(rtol):
        return interruptibly(partial(_distribution, solver, policy, link.mu))


def _distribution(solver: Solver, policy: Policy, mu: float) -> Distribution:
    solution, chain = solver.solve(policy, mu), solver.chain
    if solution.aoii == 0:
        always_right = _Estimates(nothing(), nothing(), 0.0)
        return _laws(solution, always_right, always_right, solver.rtol, Rest(0.0, 1.0))
    problem, w = solver.problem(policy, mu, chain), np.nan_to_num(solution.agreement[chain.states])
    if solution.sampling_rate == 0:  # only the state that never samples has any cycles
        problem = replace(problem, values=np.full(chain.size, problem.kind.never))
    mean_spell = solution.aoii / (1 - solution.freshness)
    longest = min(problem.longest_wait, _LONGEST_SPELL * mean_spell)
    groups = problem.distinct.of_state if isinstance(problem.kind, Pushing) else np.zeros(chain.size, np.intp)

    tolerance = _LAW_MARGIN * solver.rtol

    def checked_law(survivals: Survivals) -> Distribution:
        coarse, fine = (_estimates(problem, one, longest, solution, tolerance) for one in survivals)
        if not (error := _error(coarse, fine, solution, longest)) <= tolerance:
            raise AccuracyError(
                f"the law of AoII may be off by {error:.0e}; raise rtol, sample more often, or simulate"
            )
        return _laws(solution, coarse, fine, solver.rtol, _rest(problem))

    return solver.planner(chain).survivals(Spells(problem, w, groups, _SLOWEST / longest, tolerance), checked_law)


def _laws(solution: Solution, coarse: _Estimates, fine: _Estimates, rtol: float, rest: Rest) -> Distribution:
    law = Distribution(coarse.aoii, fine.aoii, rtol, rest)
    law.peak, law.solution = Law(coarse.peak, fine.peak, rtol, rest), solution
    return law


def _rest(problem: Problem[Any]) -> Rest:
    """A threshold's tail falls at the rate k/θ, and a transmission's at μ."""
    if problem.resting.size or not isinstance(problem.kind, Pushing):
        return Rest(0.0, 1 / problem.longest_wait)
    longest = float(problem.values.max())
    return Rest(longest, min(problem.delay.mu, problem.kind.k / longest if longest else math.inf))


def _error(coarse: _Estimates, fine: _Estimates, solution: Solution, longest: float) -> float:
    """The most by which the law misses its known mass and mean, or differs from the coarse one."""
    stale, times = 1 - solution.freshness, longest * _COMPARED
    mass_error = abs(fine.aoii.sf(np.zeros(1))[0] - stale) / (stale + _FINEST_RTOL)
    mean_error = abs(fine.aoii.moment(1) / solution.aoii - 1)
    differences = [
        np.abs(one.sf(times) - other.sf(times)).max() for one, other in zip(coarse[:2], fine[:2], strict=True)
    ]
    return float(np.max([mass_error, mean_error, fine.misfit, *differences]))


def _passing(problem: Problem[Any], survival: Survival, t: Floats) -> Floats:
    """h(t)."""
    thresholds, out = problem.distinct.values, np.empty(t.size)
    at_once = int(np.clip(_MOST_NUMBERS // thresholds.size, 1, _MOST_TIMES))
    for first in range(0, t.size, at_once):
        some = slice(first, first + at_once)
        by_group = survival(t[some])
        if isinstance(problem.kind, Pushing):
            by_group = by_group * undelivered(t[some], thresholds, problem.kind.k, problem.delay.mu)
        out[some] = by_group.sum(axis=1)
    return out


def _estimates(
    problem: Problem[Any], survival: Survival, longest: float, solution: Solution, tolerance: float
) -> _Estimates:
    h, end = partial(_passing, problem, survival), _END * longest
    finest = 1 / (problem.chain.exit_rates.max() + problem.delay.mu)
    (spell_rate,), times = h(np.zeros(1)), longest * _COMPARED
    errors = _PANEL_MARGIN * tolerance * (1 - solution.freshness), _POINT_MARGIN * tolerance * spell_rate
    density = Density(h, min(finest, end / 2), end, *errors)
    misfit = float(np.abs(density.value(times) - h(times)).max() / spell_rate)
    return _Estimates(Ages(density), Peaks(density, float(spell_rate)), misfit)
