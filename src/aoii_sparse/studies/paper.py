"""The numbers behind the four numerical figures of Cosandal, Akar and Ulukus. Throughout, μ = 1."""

import math
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

from .. import gallery
from ..model.kinds import PULLING, Pushing, SpellKind, kind_of
from ..model.policy import Policy
from ..model.solution import Solution
from ..model.source import Source
from ..runtime.arrays import Floats
from ..runtime.progress import tracked
from ..runtime.table import Table
from ..solver import Solver
from .matching import match_rate
from .simulation import simulate
from .sweep import sweep

_MU = 1.0
_RTOL = 1e-10
_BUDGET_RTOL = 10 * _RTOL  # a rate cannot be matched as finely as it is solved for
_MAP_ORDER = 3  # k, where a figure does not vary it
_CURVE_ORDERS = {"push": (1, 2, 3, math.inf), "pull": (math.nan,)}
_CURVE_END = 5  # the largest threshold or rate
_CURVE_LEAST_ROOT = 0.1  # the rates are spaced as squares from this share up, as AoII is steepest near 0
_SIMULATED_POINTS = 5  # of each curve, about
_MAP_MOST_THRESHOLD = 5.2
_MAP_RATES = (0.03, 6)
_DIRECTIONS = 9  # scanned for the best policy's valley
BUDGETS = {"push": (0.05, 0.1, 0.15, 0.2, 0.3, 0.4), "pull": (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)}
PARAMETER = {kind.name: kind.parameter for kind in (Pushing, PULLING)}
_SIMULATED = [f"simulated_{name}{end}" for name in ("aoii", "sampling_rate") for end in ("", "_low", "_high")]


def common_curves(kind: str, points: int, events: int) -> Table:
    """The three sources against a common threshold or rate. About five points of each curve are also simulated."""
    sources = {"Q1": gallery.q1(), "Q2": gallery.q2(), "Q3": gallery.q3()}
    values, orders = _curve_values(kind, points), _CURVE_ORDERS[kind]
    simulated_every = max(points // _SIMULATED_POINTS, 1)
    rows: list[dict[str, object]] = []
    for name, k in tracked(f"{kind} curves", product(sources, orders), len(sources) * len(orders)):
        policies = [_policy(kind, value, k) for value in values]
        for point, solution in enumerate(sweep(sources[name], policies, _MU, rtol=_RTOL)):
            setting = {"source": name, PARAMETER[kind]: values[point]}
            if kind == "push":
                setting["k"] = k
            simulated = dict.fromkeys(_SIMULATED, math.nan)
            if point % simulated_every == 0:
                simulated = _simulated(sources[name], solution.policy, events, seed=len(rows))
            rows.append(setting | _results(solution) | simulated)
    return Table.from_rows(rows[0], rows)


def policy_map(kind: str, points: int) -> Table:
    """Q3 on a square grid of per-state thresholds or rates, which is finer near 0, where the results bend most."""
    axis = _MAP_MOST_THRESHOLD * np.linspace(0, 1, points) ** 2 if kind == "push" else np.geomspace(*_MAP_RATES, points)
    policies = [_policy(kind, np.array(pair)) for pair in product(axis, axis)]
    rows = [_pair(solution) | _results(solution) for solution in sweep(gallery.q3(), policies, _MU, rtol=_RTOL)]
    return Table.from_rows(rows[0], rows)


def best_policies(kind: str) -> Table:
    """Q3's best policy for each of the ``BUDGETS``."""
    rows = []
    for budget in tracked("best policies", BUDGETS[kind], len(BUDGETS[kind])):
        best = best_policy(gallery.q3(), kind, budget)
        rows.append({"budget": budget} | _pair(best) | _results(best))
    return Table.from_rows(rows[0], rows)


def best_policy(source: Source, kind: str, budget: float) -> Solution:
    """The least AoII of a two-state source among policies that spend the whole ``budget``.

    Each direction (1 - t, t) has one multiple on the budget's curve. A scan of t finds the best valley, which Brent's
    method then descends.
    """
    solver = Solver(source, rtol=_RTOL)
    scale = 1.0

    @cache
    def on_budget(t: float) -> Solution:
        nonlocal scale
        direction = np.array([1 - t, t])
        scale, solution = match_rate(solver, lambda s: _policy(kind, s * direction), _MU, budget, _BUDGET_RTOL, scale)
        return solution

    def aoii(t: float) -> float:
        return on_budget(t).aoii

    scanned, spacing = np.linspace(0, 1, _DIRECTIONS, retstep=True)
    if _kind(kind).never == 0:  # the ends would stop all sampling
        scanned = scanned[1:-1]
    valley = min(scanned, key=aoii)
    bounds = max(valley - spacing, 0), min(valley + spacing, 1)
    bottom = minimize_scalar(aoii, bounds=bounds, method="bounded").x
    return on_budget(min(valley, bottom, key=aoii))  # Brent's method never tries the bounds themselves


def _kind(name: str, k: float = _MAP_ORDER) -> SpellKind:
    return Pushing(k) if name == Pushing.name else PULLING


def _policy(kind: str, values: float | Floats, k: float = _MAP_ORDER) -> Policy:
    return _kind(kind, k).policy(values)


def _curve_values(kind: str, points: int) -> Floats:
    if kind == "push":
        return np.linspace(0, _CURVE_END, points)
    return _CURVE_END * np.linspace(_CURVE_LEAST_ROOT, 1, points) ** 2


def _simulated(source: Source, policy: Policy, events: int, seed: int) -> dict[str, float]:
    run = simulate(source, policy, _MU, events, seed=seed)
    cells = run.aoii, *run.aoii_interval, run.sampling_rate, *run.sampling_rate_interval
    return dict(zip(_SIMULATED, cells, strict=True))


def _pair(solution: Solution) -> dict[str, float]:
    """The policy's two values, as columns."""
    name = kind_of(solution.policy).parameter
    return {f"{name}_{state}": value for state, value in enumerate(getattr(solution.policy, name), 1)}


def _results(solution: Solution) -> dict[str, float]:
    return {"aoii": solution.aoii, "sampling_rate": solution.sampling_rate}
