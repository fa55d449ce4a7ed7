"""The best AoII against the budget."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.units import Dimension
from ..runtime.arrays import Floats
from ..runtime.extras import require
from .canvas import COLOURS, MARKERS, axes, finished
from .words import unit_of_rows, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PULLS = {1: "Poisson pull", np.inf: "regular polling"}  # by order


def frontier(table: Any, ax: "Axes | None" = None) -> "Axes":
    """A curve for each family in the result of ``frontier``. A band reaches down to its lower bound, if it has one."""
    ax = axes(ax)
    budgets, aoii, bounds = (np.asarray(table[name]) for name in ("budget", "aoii", "lower_bound"))
    families = np.array(_families(table))
    per_state, looks = np.asarray(table["per_state"]), list(dict.fromkeys(families.tolist()))
    for family, is_free in dict.fromkeys(zip(families.tolist(), per_state.tolist(), strict=True)):
        rows = np.flatnonzero((families == family) & (per_state == is_free))
        rows, index = rows[np.argsort(budgets[rows])], looks.index(family) % len(COLOURS)
        label = family if family.endswith("pairs") else f"{family}, {'per state' if is_free else 'common'}"
        look: dict[str, Any] = {
            "color": COLOURS[index],
            "marker": MARKERS[index],
            "linestyle": "-" if is_free else "--",
        }
        ax.plot(budgets[rows], aoii[rows], ms=4, label=label, **look)
        ax.fill_between(
            budgets[rows], bounds[rows], aoii[rows], bounds[rows] > 0, color=COLOURS[index], alpha=0.2, lw=0
        )
    wide = budgets.max() >= 10 * budgets.min()
    unit = unit_of_rows(table)
    ax.set(xlabel=with_unit("budget on the sampling rate", unit, Dimension.RATE), xscale="log" if wide else "linear")
    ax.set(ylabel=with_unit("least mean AoII", unit))
    if 0 < 8 * aoii.min() < aoii.max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.grid(alpha=0.3)
    return finished(ax, _band(aoii, bounds))


def _band(aoii: Floats, bounds: Floats) -> list[Any]:
    """The bands' entry in the legend. It gives the widest gap, since most are too thin to see."""
    if not (bounds > 0).any():
        return []
    gap = 100 * np.max(1 - bounds[bounds > 0] / aoii[bounds > 0])
    most = math.ceil(gap) if gap > 1 else max(math.ceil(10 * gap), 1) / 10
    label = f"gap to lower bound, ≤ {most:g}%"
    if (bounds[aoii > 0] <= 0).any():
        label += "\n(where one is known)"
    patch = require("matplotlib.patches", "plot", "plotting").Patch
    return [patch(color="grey", alpha=0.3, linewidth=0, label=label)]


def _families(table: Any) -> list[str]:
    """Each row's kind of policy, with its k where that varies."""
    names = []
    for row, kind in enumerate(table["policy"]):
        if "pairs" in table and np.asarray(table["pairs"])[row]:
            names.append("push, by pairs")
        elif "k" in table and kind == "push":
            names.append(f"push, k = {np.asarray(table['k'])[row]:g}".replace("inf", "∞"))
        elif "pull_k" in table and kind == "pull":
            order = np.asarray(table["pull_k"])[row]
            names.append(_PULLS.get(order, f"pull, k = {order:g}"))
        else:
            names.append(str(kind))
    return names
