"""The best AoII against the budget."""

from typing import TYPE_CHECKING

import numpy as np

from ..studies.table import Table
from .canvas import COLOURS, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def frontier(table: Table, ax: "Axes | None" = None) -> "Axes":
    """A curve for each family in the result of ``frontier``. A band reaches down to its lower bound."""
    ax, budgets = axes(ax), table["budget"]
    for kind, per_state in dict.fromkeys(zip(table["policy"].tolist(), table["per_state"].tolist(), strict=True)):
        rows = np.flatnonzero((table["policy"] == kind) & (table["per_state"] == per_state))
        rows, colour = rows[np.argsort(budgets[rows])], COLOURS[kind == "pull"]
        label, look = (f"{kind}, per state", "-") if per_state else (f"{kind}, common", "--")
        ax.plot(budgets[rows], table["aoii"][rows], look + "os"[kind == "pull"], color=colour, ms=4, label=label)
        ax.fill_between(budgets[rows], table["lower_bound"][rows], table["aoii"][rows], color=colour, alpha=0.2, lw=0)
    wide = budgets.max() >= 10 * budgets.min()
    ax.set(xlabel="budget on the sampling rate", ylabel="least mean AoII", xscale="log" if wide else "linear")
    if 0 < 8 * table["aoii"].min() < table["aoii"].max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.grid(alpha=0.3)
    ax.legend()
    return ax
