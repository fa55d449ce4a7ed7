"""``distribution``: from the spells that are still going at each age, to the laws of AoII and of its peak."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...engines.contract.problem import Problem
from ...engines.contract.survival import Spells, Survival, Survivals
from ...model.estimates import per_estimate
from ...model.kinds import SpellKind, spell_kind_of
from ...model.links import Link, link_of
from ...model.policy import Policy
from ...model.solution import Solution
from ...model.source import as_source
from ...runtime import resources
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ...runtime.tasks import interruptibly
from ...solver import Solver, watching
from .curves import Ages, Curve, Peaks
from .density import Density
from .laws import Distribution, Law, Rest

_FINEST_RTOL = 1e-8
_LAW_MARGIN = 10.0  # the law's probabilities, its mass and its mean are right to this many rtol
_LONGEST_SPELL = 1e4  # over the mean one: a bound on the wait where the policy gives none
_SLOWEST, _END = 0.05, 150.0  # over the longest wait: the slowest rate of note, and the end of the law
_PANEL_MARGIN, _POINT_MARGIN = 1e-4, 0.1  # the errors of a panel of the density and of its values, over that of the law
_MOST_NUMBERS, _MOST_TIMES = 1_000_000, 500  # of h that are worked on at once
_COMPARED = np.geomspace(1e-4, _END / 2, 200)  # over the longest wait: where the two estimates must agree


class _Curves(NamedTuple):
    aoii: Curve
    peak: Curve
    misfit: float  # of the peak's tail, between its panels and h itself


def distribution(
    source: Any,
    policy: Policy,
    mu: float | None = None,
    *,
    delay: Any = None,
    link: Link | None = None,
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
    source = as_source(source)
    solver = Solver(source, rtol=rtol)
    if rtol < _FINEST_RTOL:
        raise ValueError(f"rtol is {rtol:g}, finer than a law can be had; give {_FINEST_RTOL:g} or more")
    if per_estimate(policy, source).ndim == 2:
        raise ValueError("distribution takes no thresholds by pairs; use solve for the mean, or simulate")
    spell_kind_of(policy, link := link_of(mu, delay, link), "distribution")
    if link.mu is None:
        raise ValueError("distribution takes an exponential delay alone; use solve for the mean, or simulate")
    with resources.using(workers, max_memory), watching(rtol):
        return interruptibly(partial(_distribution, solver, policy, link))


def _distribution(solver: Solver, policy: Policy, link: Link) -> Distribution:
    solution, chain = solver.solve(policy, link), solver.chain
    if solution.aoii == 0:
        nothing = Ages(Density(np.zeros_like, 0.5, 1.0, 0.0, 0.0))
        always_right = _Curves(nothing, nothing, 0.0)
        return _laws(solution, always_right, always_right, solver.rtol, Rest(0.0, 1.0))
    problem, w = solver.problem(policy, link, chain), np.nan_to_num(solution.agreement[chain.states])
    if solution.sampling_rate == 0:  # only the state that never samples has any cycles
        problem = replace(problem, values=np.full(chain.size, problem.kind.never))
    mean_spell = solution.aoii / (1 - solution.freshness)
    longest = min(problem.longest_wait, _LONGEST_SPELL * mean_spell)
    thresholds, groups = np.unique(problem.kind.thresholds(problem.values), return_inverse=True)
    tolerance = _LAW_MARGIN * solver.rtol

    def checked_law(survivals: Survivals) -> Distribution:
        rates = (partial(_passing, problem, thresholds, survival) for survival in survivals)
        coarse, fine = (_curves(problem, h, longest, solution, tolerance) for h in rates)
        if not (error := _error(coarse, fine, solution, longest)) <= tolerance:
            raise AccuracyError(
                f"the law of AoII may be off by {error:.0e}; raise rtol, sample more often, or simulate"
            )
        return _laws(solution, coarse, fine, solver.rtol, _rest(problem))

    return solver.planner(chain).survivals(Spells(problem, w, groups, _SLOWEST / longest, tolerance), checked_law)


def _laws(solution: Solution, coarse: _Curves, fine: _Curves, rtol: float, rest: Rest) -> Distribution:
    law = Distribution(coarse.aoii, fine.aoii, rtol, rest)
    law.peak, law.solution = Law(coarse.peak, fine.peak, rtol, rest), solution
    return law


def _rest(problem: Problem[SpellKind]) -> Rest:
    """A threshold's tail falls at the rate k/θ, and a transmission's at μ."""
    longest = float(problem.kind.thresholds(problem.values).max())
    if problem.resting.size or not longest:
        return Rest(0.0, 1 / problem.longest_wait)
    return Rest(longest, min(problem.delay.mu, problem.kind.k / longest))


def _error(coarse: _Curves, fine: _Curves, solution: Solution, longest: float) -> float:
    """The most by which the law misses its known mass and mean, or differs from the coarse one."""
    stale, times = 1 - solution.freshness, longest * _COMPARED
    mass_error = abs(fine.aoii.sf(np.zeros(1))[0] - stale) / (stale + _FINEST_RTOL)
    mean_error = abs(fine.aoii.moment(1) / solution.aoii - 1)
    differences = [
        np.abs(one.sf(times) - other.sf(times)).max() for one, other in zip(coarse[:2], fine[:2], strict=True)
    ]
    return float(np.max([mass_error, mean_error, fine.misfit, *differences]))


def _passing(problem: Problem[SpellKind], thresholds: Floats, survival: Survival, t: Floats) -> Floats:
    """h(t), from the survival of the spells of each threshold."""
    out, at_once = np.empty(t.size), int(np.clip(_MOST_NUMBERS // problem.distinct.values.size, 1, _MOST_TIMES))
    for first in range(0, t.size, at_once):
        some = slice(first, first + at_once)
        out[some] = (survival(t[some]) * problem.kind.undelivered(t[some], thresholds, problem.delay)).sum(axis=1)
    return out


def _curves(
    problem: Problem[SpellKind], h: Callable[[Floats], Floats], longest: float, solution: Solution, tolerance: float
) -> _Curves:
    end = _END * longest
    finest = 1 / (problem.chain.exit_rates.max() + problem.delay.mu)
    (spell_rate,), times = h(np.zeros(1)), longest * _COMPARED
    errors = _PANEL_MARGIN * tolerance * (1 - solution.freshness), _POINT_MARGIN * tolerance * spell_rate
    density = Density(h, min(finest, end / 2), end, *errors)
    misfit = float(np.abs(density.value(times) - h(times)).max() / spell_rate)
    return _Curves(Ages(density), Peaks(density, float(spell_rate)), misfit)
