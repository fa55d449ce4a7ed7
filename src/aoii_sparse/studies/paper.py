"""The numbers behind the four numerical figures of Cosandal, Akar and Ulukus. Throughout, μ = 1."""

import math
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

from .. import gallery
from ..model.policy import Policy, Pull, Push
from ..model.solution import Solution
from ..model.source import Source
from ..runtime.arrays import Floats
from ..runtime.progress import tracked
from ..solver import Solver
from .matching import match_rate
from .simulation import simulate
from .sweep import solutions
from .table import Table

_MU, _RTOL = 1.0, 1e-10
_MAP_ORDER = 3
BUDGETS = {"push": (0.05, 0.1, 0.15, 0.2, 0.3, 0.4), "pull": (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)}
PARAMETER = {"push": "threshold", "pull": "rate"}
_SIMULATED = [f"simulated_{name}{end}" for name in ("aoii", "sampling_rate") for end in ("", "_low", "_high")]


def common_curves(kind: str, points: int, events: int) -> Table:
    """The three sources against a common threshold or rate. About five points of each curve are also simulated."""
    sources = {"Q1": gallery.q1(), "Q2": gallery.q2(), "Q3": gallery.q3()}
    values = np.linspace(0, 5, points) if kind == "push" else 5 * np.linspace(0.1, 1, points) ** 2
    orders = (1, 2, 3, math.inf) if kind == "push" else (math.nan,)
    rows: list[dict[str, object]] = []
    for name, k in tracked(f"{kind} curves", product(sources, orders), len(sources) * len(orders)):
        problems = [(_policy(kind, value, k), _MU) for value in values]
        for point, solution in enumerate(solutions(sources[name], problems, "auto", _RTOL)):
            simulated = [math.nan] * len(_SIMULATED)
            if point % max(points // 5, 1) == 0:
                run = simulate(sources[name], solution.policy, _MU, events, seed=len(rows))
                simulated = [run.aoii, *run.aoii_interval, run.sampling_rate, *run.sampling_rate_interval]
            setting = {"source": name, PARAMETER[kind]: values[point]} | ({"k": k} if kind == "push" else {})
            rows.append(setting | _results(solution) | dict(zip(_SIMULATED, simulated, strict=True)))
    return Table.from_rows(rows[0], rows)


def policy_map(kind: str, points: int) -> Table:
    """Q3 on a square grid of per-state thresholds or rates, which is finer near 0, where the results bend most."""
    axis = 5.2 * np.linspace(0, 1, points) ** 2 if kind == "push" else np.geomspace(0.03, 6, points)
    problems = [(_policy(kind, np.array(pair)), _MU) for pair in product(axis, axis)]
    rows = [_pair(solution) | _results(solution) for solution in solutions(gallery.q3(), problems, "auto", _RTOL)]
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
        scale, solution = match_rate(solver, lambda s: _policy(kind, s * direction), _MU, budget, 10 * _RTOL, scale)
        return solution

    def aoii(t: float) -> float:
        return on_budget(t).aoii

    ends = np.linspace(0, 1, 9)
    best = min(ends if kind == "push" else ends[1:-1], key=aoii)  # a request rate of 0 ends all sampling
    bounds = max(best - ends[1], 0), min(best + ends[1], 1)
    return on_budget(min(best, minimize_scalar(aoii, bounds=bounds, method="bounded").x, key=aoii))


def _policy(kind: str, values: float | Floats, k: float = _MAP_ORDER) -> Policy:
    return Push(values, k) if kind == "push" else Pull(values)


def _pair(solution: Solution) -> dict[str, float]:
    name = "threshold" if isinstance(solution.policy, Push) else "rate"
    return {f"{name}_{state}": value for state, value in enumerate(getattr(solution.policy, name), 1)}


def _results(solution: Solution) -> dict[str, float]:
    return {"aoii": solution.aoii, "sampling_rate": solution.sampling_rate}
