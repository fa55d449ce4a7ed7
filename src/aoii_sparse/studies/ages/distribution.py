"""``distribution``: from the spells that are still going at each age, to the laws of AoII and of its peak."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...engines.contract.problem import Problem
from ...engines.contract.survival import Piecewise, Spells, Survival, Survivals
from ...model.kinds import OwnStages, SpellKind
from ...model.links import Link, link_of
from ...model.policy import Policy, policy_in
from ...model.solution import Solution
from ...model.source import as_source
from ...runtime import resources
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ...runtime.tasks import interruptibly
from ...solver import Solver, watching
from .curves import Ages, Curve, Peaks
from .density import Density
from .laws import Distribution, Law, Rest, Vague

_FINEST_RTOL, _LOOSEST_RTOL = 1e-8, 1e-2  # the latter is the last that is worth suggesting
_SPARE = 2.0  # in a suggested rtol, which is rounded to one digit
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
    mu: float | str | None = None,
    *,
    delay: Any = None,
    link: Link | None = None,
    rtol: float = 1e-8,
    workers: int | None = None,
    max_memory: float | str | None = None,
) -> Distribution:
    """The whole law of AoII, and in ``.peak`` that of its peak per cycle. The arguments are those of ``solve``.

    Probabilities and the mean are right to 10 × ``rtol``, which is from 1e-8 up. From 1e-6 up, large and heavily
    connected sources can be probed or walked. That is for push and Poisson pull over an exponential link that abandons.
    Any other problem needs a small or medium source, and ``AccuracyError`` names the ``rtol`` that can be had if this
    one cannot. ``.expect`` gives the mean of any penalty.

    >>> from aoii_sparse import Push
    >>> law = distribution([[-0.5, 0.5], [0.75, -0.75]], Push(threshold=1.0, k=3), mu=1.0)
    >>> law.sf([0, 1]).round(4), round(law.mean(), 4)
    (array([0.3742, 0.1175]), 0.3094)
    """
    source = as_source(source)
    solver = Solver(source, rtol=rtol)
    if rtol < _FINEST_RTOL:
        raise ValueError(f"rtol is {rtol:g}, finer than a law can be had; give {_FINEST_RTOL:g} or more")
    policy, link = policy_in(policy, source.time_unit), solver.link(link_of(mu, delay, link))
    with resources.using(workers, max_memory), watching(rtol):
        return interruptibly(partial(_distribution, solver, policy, link))


def _distribution(solver: Solver, policy: Policy, link: Link) -> Distribution:
    problem = solver.problem(policy, link)
    has_formulas = isinstance(problem.kind, SpellKind) and problem.pairs is None and link.mu is not None
    if not (has_formulas or problem.rests or problem.chain.size == 1):
        _check_size(solver, replace(problem, kind=OwnStages(policy, link)))

    solution, attempt = solver.examine(policy, link)
    if solution.aoii == 0:
        nothing = Ages(Density(np.zeros_like, np.array([0.0, 1.0])))
        always_right = _Curves(nothing, nothing, 0.0)
        return _laws(solution, always_right, always_right, solver.rtol, Rest(0.0, 1.0))
    chain = solver.chain if has_formulas else problem.chain  # the formulas need only the states that matter
    problem, w = solver.problem(policy, link, chain), np.nan_to_num(solution.agreement[chain.states])
    if solution.sampling_rate == 0:  # only the state that never samples has any cycles
        problem = replace(problem, values=np.full(chain.size, problem.kind.never))
    if has_formulas:
        return _by_formulas(solver, problem, w, solution)
    bound = problem.longest_wait if isinstance(problem.kind, SpellKind) and problem.waits_are_bounded else np.inf
    staged = replace(problem, kind=OwnStages(policy, link))
    return _by_stages(solver, staged, w, attempt.answer.sendings(), solution, bound)


def _check_size(solver: Solver, problem: Problem[Any]) -> None:
    """Refuse, before the solve, what would be too much even if every spell were as brief as the shortest stay."""
    chain, fastest = problem.chain, float(problem.chain.exit_rates.max())
    brief = Spells(problem, chain.stationary, np.zeros(chain.size, np.intp), fastest, _LAW_MARGIN * solver.rtol)
    planner = solver.planner(chain)
    if not planner.options(problem, lambda route, rival: route.survival_cost(brief, rival)):
        raise planner.objections[0].error


def _by_stages(
    solver: Solver, problem: Problem[Any], w: Floats, sendings: Floats | None, solution: Solution, bound: float
) -> Distribution:
    """The peak's tail is rougher than that of AoII, and is refused only at the ages where it misses the tolerance.

    The mean time left in any spell is within the ``bound``.
    """
    tolerance, mean_spell = _LAW_MARGIN * solver.rtol, solution.aoii / (1 - solution.freshness)

    def curves(h: Piecewise) -> _Curves:
        density = Density(h, np.append(h.edges, 2 * h.edges[-1]))  # with a panel of 0, for a last jump
        return _Curves(Ages(density), Peaks(density, h.spell_rate), 0.0)

    def checked_law(survivals: Survivals) -> Distribution:
        rough, h = survivals
        assert isinstance(rough, Piecewise) and isinstance(h, Piecewise)
        coarse, fine, (difference, peak_errors) = curves(rough), curves(h), h.differences(rough)
        if not (error := float(np.max([difference, *_misses(fine, solution)]))) <= tolerance:
            reachable = _SPARE * error / _LAW_MARGIN
            way_out = f"give an rtol of {reachable:.0e} or more, or use" if reachable < _LOOSEST_RTOL else "use"
            raise AccuracyError(f"the law of AoII may be off by {error:.0e}; {way_out} simulate")
        vague = Vague(h.edges, np.where(peak_errors > tolerance, peak_errors, 0))
        return _laws(solution, coarse, fine, solver.rtol, Rest(0.0, 1 / min(bound, h.longest_left)), vague)

    spells = Spells(problem, w, np.zeros(w.size, np.intp), _SLOWEST / mean_spell, tolerance, sendings)
    return solver.planner(problem.chain).survivals(spells, checked_law)


def _by_formulas(solver: Solver, problem: Problem[SpellKind], w: Floats, solution: Solution) -> Distribution:
    """Push or Poisson pull, over an exponential link that abandons."""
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

    spells = Spells(problem, w, groups, _SLOWEST / longest, tolerance)
    return solver.planner(problem.chain).survivals(spells, checked_law)


def _laws(
    solution: Solution, coarse: _Curves, fine: _Curves, rtol: float, rest: Rest, vague: Vague | None = None
) -> Distribution:
    law = Distribution(coarse.aoii, fine.aoii, rtol, rest)
    law.peak, law.solution = Law(coarse.peak, fine.peak, rtol, rest, vague), solution
    law.time_unit = law.peak.time_unit = solution.time_unit
    return law


def _rest(problem: Problem[SpellKind]) -> Rest:
    """A threshold's tail falls at the rate k/θ, and a transmission's at μ."""
    longest = float(problem.kind.thresholds(problem.values).max())
    if problem.resting.size or not longest:
        return Rest(0.0, 1 / problem.longest_wait)
    return Rest(longest, min(problem.delay.mu, problem.kind.k / longest))


def _error(coarse: _Curves, fine: _Curves, solution: Solution, longest: float) -> float:
    """The most by which the law misses its known mass and mean, or differs from the coarse one."""
    times = longest * _COMPARED
    differences = [
        np.abs(one.sf(times) - other.sf(times)).max() for one, other in zip(coarse[:2], fine[:2], strict=True)
    ]
    return float(np.max([*_misses(fine, solution), fine.misfit, *differences]))


def _misses(curves: _Curves, solution: Solution) -> tuple[float, float]:
    """Of the law's known mass and mean, relative."""
    stale = 1 - solution.freshness
    mass_error = abs(curves.aoii.sf(np.zeros(1))[0] - stale) / (stale + _FINEST_RTOL)
    return mass_error, abs(curves.aoii.moment(1) / solution.aoii - 1)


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
    start = min(finest, end / 2)
    density = Density(h, np.append(0, np.geomspace(start, end, int(np.log2(end / start)) + 2)), *errors)
    misfit = float(np.abs(density.value(times) - h(times)).max() / spell_rate)
    return _Curves(Ages(density), Peaks(density, float(spell_rate)), misfit)
