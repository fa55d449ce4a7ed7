"""Curves from sweeps and from the Erlang study."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from ..runtime.arrays import Floats, Indices
from ..studies.table import Table
from .canvas import LABELS, axes, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..studies.erlang import ErlangStudy
    from ..studies.sweep import Sweep

_SYMBOLS = {"threshold": "θ", "rate": "λ", "k": "k", "mu": "μ"}
_MOST_LABELS = 10


def curves(sweep: "Sweep | Table", ax: "Axes | None" = None, *, x: str | None = None, y: str = "aoii") -> "Axes":
    """Column ``y`` of a sweep's table against column ``x``, with a curve for each setting of the other parameters.

    ``x`` defaults to the parameter that takes most values. ``x="sampling_rate"`` shows what AoII a rate buys.
    """
    table = sweep if isinstance(sweep, Table) else sweep.table
    if (x or y) not in LABELS or y not in LABELS:
        raise ValueError(f"x is {x!r} and y is {y!r}; choose from {', '.join(LABELS)}")
    x = x or _swept(table, np.arange(len(table[y])))
    if x is None or np.isnan(table[x]).all():
        raise ValueError('the sweep has no such parameter to put on an axis; choose x="sampling_rate"')
    ax = axes(ax)
    lines = _lines(table, x)
    for index, (label, rows) in enumerate(lines.items()):
        across, up, look = table[x][rows], table[y][rows], style(index, len(lines))
        finite = np.isfinite(across)
        shown = label if index % math.ceil(len(lines) / _MOST_LABELS) == 0 else ""
        ax.plot(across[finite], up[finite], marker="." if finite.sum() < 15 else None, label=shown, **look)
        for level in up[across == math.inf]:
            limit = f"{_SYMBOLS[x]} = ∞" if index == 0 else ""
            ax.axhline(level, color=look["color"], linestyle=":", linewidth=1, label=limit)
    ax.set(xlabel=LABELS[x], ylabel=LABELS[y], xscale=_scale(table[x]), yscale=_scale(table[y]))
    ax.grid(alpha=0.3)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def convergence(study: "ErlangStudy", ax: "Axes | None" = None) -> "Axes":
    """The size of each gap to the deterministic threshold, against k."""
    ax = axes(ax)
    gaps = {
        "aoii_gap": "AoII, equal mean threshold",
        "sampling_rate_gap": "sampling rate, equal mean threshold",
        "equal_rate_gap": "AoII, equal sampling rate",
    }
    for index, (name, label) in enumerate(gaps.items()):
        size = np.abs(study.table[name])
        seen = (size > 0) & np.isfinite(size)
        ax.plot(study.table["k"][seen], size[seen], marker="os^"[index], ms=4, label=label, **style(index, len(gaps)))
    ax.axhline(study.tolerance, color="grey", linewidth=1, label="tolerance")
    ax.set(xlim=(0.7, 1.5e6), xscale="log", yscale="log", xlabel=LABELS["k"], ylabel="relative gap to k = ∞")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower left")
    return ax


def _distinct(values: Floats) -> int:
    return np.unique(values[~np.isnan(values)]).size


def _swept(table: Table, rows: Indices) -> str | None:
    """The parameter that takes most values in these rows; none if that is a threshold or rate that varies by state."""
    name = max(_SYMBOLS, key=lambda name: _distinct(table[name][rows]))
    settings = {tuple(np.nan_to_num([table[name][row] for name in _SYMBOLS], nan=-1)) for row in rows}
    by_state = np.isnan(table["threshold"][rows]) & np.isnan(table["rate"][rows])
    return None if by_state.any() and len(settings) < rows.size else name


def _lines(table: Table, x: str) -> dict[str, Indices]:
    """The rows of each curve, in order along it, by its label."""
    lines: dict[str, Indices] = {}
    kinds = dict.fromkeys(table["policy"][~np.isnan(table[x])].tolist())
    for kind in kinds:
        rows = np.flatnonzero((table["policy"] == kind) & ~np.isnan(table[x]))
        along = x if x in _SYMBOLS else _swept(table, rows)
        fixed = [name for name in _SYMBOLS if name != along and _distinct(table[name][rows]) > 1]
        groups = defaultdict(list)
        for row in rows:
            words = [f"{_SYMBOLS[name]} = {table[name][row]:.8g}".replace("inf", "∞") for name in fixed]
            groups[", ".join([kind] * (len(kinds) > 1) + words)].append(row)
        lines |= {label: np.array(sorted(group, key=table[along or x].__getitem__)) for label, group in groups.items()}
    return lines


def _scale(values: Floats) -> str:
    """Logarithmic for values that span decades and crowd at the low end."""
    finite = values[np.isfinite(values)]
    spread = finite.size and finite.min() > 0 and finite.max() > 30 * finite.min()
    return "log" if spread and np.median(finite) < 0.25 * finite.max() else "linear"
