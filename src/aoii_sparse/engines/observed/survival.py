"""How many spells of each estimate are still going at each age."""

from functools import partial
from typing import Any

import numpy as np

from ...model.kinds import Pushing
from ...model.ticks import MOST_STEPS, poisson_mixture, steps_needed
from ...runtime import work
from ...runtime.arrays import Array, Floats
from ...runtime.errors import AccuracyError
from ...runtime.tasks import check_stop
from ..contract.problem import Problem
from ..contract.survival import Spells, Survivals
from ..fitting.inversion import Line, inverted
from .balance import for_each
from .layout import Layout
from .network import Factors, System
from .spells import pull_system, push_system

_DAMPING = 0.25  # γ, times the longest wait
_MARGIN = 1e-4  # the share of spells that uniformization leaves, over the law's tolerance
_COARSE_CUT = 8  # the coarse survival function does without one step in this many, from the end
_TICKS = 1.05  # over the fastest rate, so that the steps are not periodic


def by_laplace(spells: Spells[Any], layout: Layout) -> Survivals:
    """A push spell that no delivery ends may last very long, so its transform is damped."""
    problem = spells.problem
    with np.errstate(divide="ignore"):
        slowest = 1 / np.float64(problem.longest_wait)
    fastest = layout.chain.exit_rates.max()
    if isinstance(problem.kind, Pushing):
        line = Line(_DAMPING * slowest, _DAMPING * slowest, fastest)
    else:
        line = Line(0.0, slowest, fastest + problem.delay.mu + problem.values.max())
    return inverted(spells, partial(_transforms, spells, layout), line)


def by_ticks(spells: Spells[Any], layout: Layout) -> Survivals:
    """A Poisson mixture of the mass that is still away after n steps."""
    rate, most = tick_rate(spells.problem), steps(spells)
    series = list(for_each(partial(_alive, spells, layout, rate, most), layout))
    alive = np.zeros((max(map(len, series)), spells.groups.max() + 1))
    for members, one in zip(layout.members, series, strict=True):
        alive[: len(one), spells.groups[members[0]]] += one
    coarse = alive[: -max(len(alive) // _COARSE_CUT, 1)]
    return Survivals(partial(poisson_mixture, rate, coarse), partial(poisson_mixture, rate, alive))


def tick_rate(problem: Problem[Any]) -> float:
    link = 0.0 if isinstance(problem.kind, Pushing) else max(problem.delay.mu, problem.values.max())
    return _TICKS * float(problem.chain.exit_rates.max() + link)


def steps(spells: Spells[Any]) -> int:
    """After this many, nearly every spell has had its delivery."""
    problem, tolerance = spells.problem, _MARGIN * spells.tolerance
    if problem.resting.size:
        return MOST_STEPS
    if isinstance(problem.kind, Pushing):
        return steps_needed(tick_rate(problem), problem.values.max(), problem.kind.k, problem.delay.mu, tolerance)
    return steps_needed(tick_rate(problem), 0.0, 1, 1 / problem.longest_wait, tolerance)


def _system(problem: Problem[Any], layout: Layout, estimate: int, s: complex) -> System:
    """s - A. Under push, A leaves the deliveries out."""
    if isinstance(problem.kind, Pushing) or problem.resting.size:
        return push_system(layout, estimate, s)
    return pull_system(layout, estimate, problem.values[layout.members[estimate][0]], problem.delay.mu, s)


def _is_held(spells: Spells[Any], layout: Layout, estimate: int) -> bool:
    return bool(spells.agreement[layout.members[estimate]].any())


def _transforms(spells: Spells[Any], layout: Layout, points: Array) -> Array:
    """b_i (s - A)⁻¹ 1, indexed [point, state]."""
    out = np.zeros((points.size, layout.chain.size), complex)

    def one(estimate: int) -> None:
        for row, s in zip(out, points if _is_held(spells, layout, estimate) else (), strict=False):
            system = _system(spells.problem, layout, estimate, s)
            to_come = Factors(system).solve(np.ones(system.network.size), from_left=False)
            row[layout.members[estimate]] = layout.exits(estimate) @ to_come[:: 2 if system.network.linked else 1]

    list(for_each(one, layout))
    return out


def _alive(spells: Spells[Any], layout: Layout, rate: float, most: int, estimate: int) -> Floats:
    system = _system(spells.problem, layout, estimate, 0.0)
    network, x = system.network, np.zeros(system.network.size)
    x[:: 2 if network.linked else 1] = spells.agreement[layout.members[estimate]] @ layout.exits(estimate)
    stay = 1 - (network.exit_rates + system.slack) / rate
    stay[::2] -= system.link / rate
    moves = np.where(system.removed, 0.0, 1 / rate)
    alive = [x.sum()]
    negligible = _MARGIN**2 * spells.tolerance * abs(alive[0])
    while len(alive) < most and abs(alive[-1]) > negligible:
        check_stop()
        inflow = network.incoming @ x
        if network.linked:
            inflow[1::2] += system.link * x[::2]
        x = stay * x + moves * inflow
        alive.append(x.sum())
    work.count(sweeps=len(alive))
    if len(alive) >= MOST_STEPS:
        raise AccuracyError("the spells last too long to be followed by uniformization")
    return np.array(alive)
