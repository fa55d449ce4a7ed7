"""The paper's figures, from the tables of ``studies.paper``."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from ..runtime.table import Table
from .canvas import COLOURS, axes, finished
from .words import LABELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = {1: ":", 2: "-.", 3: "--", math.inf: "-"}
_LABEL_ROOM = 0.75  # around a contour's label, in units of the size of type


def common_curves(table: Table, y: str, ax: "Axes | None" = None) -> "Axes":
    """Exact lines and simulated points: a colour and a marker for each source, and dashes for each k."""
    ax = axes(ax)
    push = "k" in table
    x = "threshold" if push else "rate"
    orders = table["k"] if push else np.full(len(table[x]), math.inf)
    for name, colour, marker in zip(np.unique(table["source"]), COLOURS, "os^", strict=False):
        own = table["source"] == name
        for k in np.unique(orders):
            rows = own & (orders == k)
            ax.plot(table[x][rows], table[y][rows], color=colour, linestyle=_DASHES[k], linewidth=1.2)
        points = table[x][own], table[f"simulated_{y}"][own]
        ax.plot(*points, marker, color=colour, fillstyle="none", markersize=5, label=f"{name}, simulated")
    for k, dashes in _DASHES.items() if push else [(math.inf, "-")]:
        label = f"exact, k = {k}".replace("inf", "∞") if push else "exact"
        ax.plot([], [], color="black", linestyle=dashes, linewidth=1.2, label=label)
    ax.set(xlabel=LABELS[x], ylabel=LABELS[y])
    ax.set_ylim(bottom=0)
    ax.grid(alpha=0.3)
    return finished(ax)


def policy_map(table: Table, best: Table, ax: "Axes | None" = None) -> "Axes":
    """Contours of AoII and of the sampling rate over a square grid, with a cross on each budget's best policy."""
    ax = axes(ax)
    name, symbol = ("threshold", "θ") if "threshold_1" in table else ("rate", "λ")
    side = math.isqrt(len(table["aoii"]))
    first, second, aoii, rate = (
        table[column].reshape(side, side) for column in (f"{name}_1", f"{name}_2", "aoii", "sampling_rate")
    )
    # These AoII levels touch the budgets' curves at the crosses.
    ages = ax.contour(first, second, aoii, np.sort(best["aoii"]), colors="dimgrey", linewidths=0.9, linestyles="--")
    rates = ax.contour(first, second, rate, best["budget"], colors=COLOURS[1], linewidths=1.4)
    ax.plot([], [], "--", color="dimgrey", linewidth=0.9, label=LABELS["aoii"])
    ax.plot([], [], color=COLOURS[1], label=LABELS["sampling_rate"])
    crosses = best[f"{name}_1"], best[f"{name}_2"]
    ax.plot(*crosses, "x", color=COLOURS[0], markersize=9, mew=2.2, clip_on=False, zorder=5, label="best for its rate")
    scale = "linear" if name == "threshold" else "log"
    ax.set(xlabel=f"{symbol}₀, while the estimate is the slow state", xscale=scale, xlim=(first.min(), first.max()))
    ax.set(ylabel=f"{symbol}₁, while the estimate is the fast state", yscale=scale, ylim=(second.min(), second.max()))
    finished(ax)
    _label_contours(ax, {ages: "%.3f", rates: "%g"})
    return ax


def _label_contours(ax: "Axes", formats: dict[Any, str]) -> None:
    """Label each contour where it is furthest from the others and from the frame, if it has room anywhere."""
    font = ax.get_xticklabels()[0].get_fontproperties()
    needed = _LABEL_ROOM * font.get_size() / 72 * ax.figure.dpi / ax.bbox.height
    to_frame = ax.transData + ax.transAxes.inverted()
    lines = [(family, path.vertices) for family in formats for path in family.get_paths() if len(path.vertices)]
    framed = [to_frame.transform(vertices) for _, vertices in lines]
    places: dict[Any, list[Any]] = {family: [] for family in formats}
    for (family, vertices), own in zip(lines, framed, strict=True):
        others = np.vstack([line for line in framed if line is not own])
        room = np.minimum(KDTree(others).query(own)[0], np.minimum(own, 1 - own).min(axis=1))
        if room.max() > needed:
            places[family].append(vertices[room.argmax()])
    for family, form in formats.items():
        if places[family]:
            for text in ax.clabel(family, fmt=form, fontsize=font.get_size(), manual=places[family]):
                text.set_fontproperties(font)
