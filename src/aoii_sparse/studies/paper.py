"""The numbers behind the four numerical figures of Cosandal, Akar and Ulukus. Throughout, μ = 1."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from .. import gallery
from ..model.kinds import PULLING, Pushing, SpellKind
from ..model.policy import Policy
from ..model.solution import Solution
from ..model.source import Source
from ..runtime.arrays import Floats
from ..runtime.progress import tracked
from ..runtime.table import Table
from .optimisation.entry import optimize
from .simulation import simulate
from .sweep import sweep

_MU = 1.0
_RTOL = 1e-10
_CURVE_END = 5  # the largest threshold or rate
_CURVE_LEAST_ROOT = 0.1  # the rates are spaced as squares from this share up, as AoII is steepest near 0
_SIMULATED_POINTS = 5  # of each curve, about
_MAP_MOST_THRESHOLD = 5.2
_MAP_RATES = (0.03, 6)
_SIMULATED = [f"simulated_{name}{end}" for name in ("aoii", "sampling_rate") for end in ("", "_low", "_high")]


class _Figures(NamedTuple):
    """What is drawn for one kind of policy."""

    curves: tuple[SpellKind, ...]
    curve_values: Callable[[int], Floats]  # so many of them
    mapped: SpellKind
    map_axis: Callable[[int], Floats]  # finer near 0, where the results bend most
    budgets: tuple[float, ...]


_FIGURES = {
    "push": _Figures(
        curves=tuple(Pushing(k) for k in (1, 2, 3, math.inf)),
        curve_values=lambda points: np.linspace(0, _CURVE_END, points),
        mapped=Pushing(3),
        map_axis=lambda points: _MAP_MOST_THRESHOLD * np.linspace(0, 1, points) ** 2,
        budgets=(0.05, 0.1, 0.15, 0.2, 0.3, 0.4),
    ),
    "pull": _Figures(
        curves=(PULLING,),
        curve_values=lambda points: _CURVE_END * np.linspace(_CURVE_LEAST_ROOT, 1, points) ** 2,
        mapped=PULLING,
        map_axis=lambda points: np.geomspace(*_MAP_RATES, points),
        budgets=(0.1, 0.2, 0.3, 0.4, 0.5, 0.6),
    ),
}


def common_curves(name: str, points: int, events: int) -> Table:
    """The three sources against a common threshold or rate. About five points of each curve are also simulated."""
    sources = {"Q1": gallery.q1(), "Q2": gallery.q2(), "Q3": gallery.q3()}
    values, kinds = _FIGURES[name].curve_values(points), _FIGURES[name].curves
    simulated_every = max(points // _SIMULATED_POINTS, 1)
    rows: list[dict[str, object]] = []
    for source, kind in tracked(f"{name} curves", product(sources, kinds), len(sources) * len(kinds)):
        policies = [kind.policy(value) for value in values]
        for point, solution in enumerate(sweep(sources[source], policies, _MU, rtol=_RTOL)):
            setting = {"source": source, kind.parameter: values[point], **kind.settings}
            simulated = dict.fromkeys(_SIMULATED, math.nan)
            if point % simulated_every == 0:
                simulated = _simulated(sources[source], solution.policy, events, seed=len(rows))
            rows.append(setting | _results(solution) | simulated)
    return Table.from_rows(rows[0], rows)


def policy_map(name: str, points: int) -> Table:
    """Q3 on a square grid of per-state thresholds or rates."""
    axis, kind = _FIGURES[name].map_axis(points), _FIGURES[name].mapped
    policies = [kind.policy(np.array(pair)) for pair in product(axis, axis)]
    rows = [_pair(solution) | _results(solution) for solution in sweep(gallery.q3(), policies, _MU, rtol=_RTOL)]
    return Table.from_rows(rows[0], rows)


def best_policies(name: str) -> Table:
    """Q3's best policy for each of a few budgets."""
    budgets, settings = _FIGURES[name].budgets, _FIGURES[name].mapped.settings
    rows = []
    for budget in tracked("best policies", budgets, len(budgets)):
        best = optimize(gallery.q3(), name, mu=_MU, budget=budget, rtol=_RTOL, **settings).solution
        rows.append({"budget": budget} | _pair(best) | _results(best))
    return Table.from_rows(rows[0], rows)


def _simulated(source: Source, policy: Policy, events: int, seed: int) -> dict[str, float]:
    run = simulate(source, policy, _MU, events, seed=seed)
    cells = run.aoii, *run.aoii_interval, run.sampling_rate, *run.sampling_rate_interval
    return dict(zip(_SIMULATED, cells, strict=True))


def _pair(solution: Solution) -> dict[str, float]:
    """The policy's two values, as columns."""
    policy = solution.policy
    return {f"{policy.parameter}_{state}": value for state, value in enumerate(np.asarray(policy.given), 1)}


def _results(solution: Solution) -> dict[str, float]:
    return {"aoii": solution.aoii, "sampling_rate": solution.sampling_rate}
