"""A best policy's thresholds or rates."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.policy import by_pairs
from ..runtime.arrays import Floats
from ..runtime.extras import require
from .canvas import COLOURS, axes, column_label, finished, literal, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..studies.optimisation.optimum import Optimum

_MOST_NAMES = 24  # on an axis
_MOST_WRITTEN = 8  # rows of a heat map whose cells show their numbers
_DENSE = 2000  # points; more are drawn faintly, and as an image within a PDF
_SPREAD = 300  # values that differ by more than this factor get a logarithmic axis


def policy(best: "Optimum", ax: "Axes | None" = None, *, against: Any = None, label: str | None = None) -> "Axes":
    """The values of the policy that ``optimize`` found, by state or observed value. Pairs are drawn as a heat map.

    ``against`` puts another number for each state on the axis, such as ``source.variables["q"]``, under a ``label``.

    >>> import aoii_sparse as aoii
    >>> policy(aoii.optimize(aoii.gallery.q3(), "pull", mu=1.0, budget=0.3)).get_ylabel()
    'request rate λ'
    """
    solution, parameter = best.solution, best.policy.parameter
    count = solution.pi.size if solution.by_value is None else len(solution.by_value["value"])
    names = best._names or [str(state) for state in range(count)]
    noun = "state" if solution._observation is None else literal(", ".join(solution._observation.by)) or "value"
    values = np.asarray(best.policy.given)
    if by_pairs(best.policy):
        return _heat_map(axes(ax), values, names, noun, best.time_unit)

    places = np.arange(count) if against is None else np.asarray(against)
    if places.shape != (count,) or places.dtype.kind not in "biuf":
        raise ValueError(f"against is {against!r:.60}; give a number for each of the policy's {count:,} values")
    ax, values = axes(ax), np.broadcast_to(values, count)
    never = values == best.policy.never
    look = {"markersize": 2, "alpha": 0.3, "rasterized": True} if count > _DENSE else {"markersize": 5}
    ax.plot(places[~never], values[~never], "o", color=COLOURS[0], clip_on=False, label="best", **look)
    if never.any():
        edge = np.full(never.sum(), float(best.policy.never > 0))
        ax.plot(
            places[never], edge, "x", color=COLOURS[1], transform=ax.get_xaxis_transform(), clip_on=False, label="never"
        )
    if best.common is not None and (common := getattr(best.common.policy, parameter)) < math.inf:
        ax.axhline(common, color="grey", linestyle="--", linewidth=1, label="best common value")
    _scale_values(ax, values[~never])
    if against is None and (best._names or count <= _MOST_NAMES):
        _name_ticks(ax.xaxis, names)
    elif places.dtype.kind != "f":
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=literal(label) if label else f"{noun}, as the monitor holds it")
    ax.set(ylabel=column_label(parameter, best.time_unit))
    ax.grid(alpha=0.3)
    return finished(ax)


def _scale_values(ax: "Axes", values: Floats) -> None:
    positive = values[values > 0]
    if positive.size and positive.max() > _SPREAD * (low := np.quantile(positive, 0.25)):
        ax.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(low)))
    ax.set_ylim(bottom=0)


def _heat_map(ax: "Axes", thresholds: Floats, names: Sequence[str], noun: str, unit: str | None) -> "Axes":
    """The diagonal is blank, and "never" is grey."""
    colours = require("matplotlib", "plot", "plotting").colormaps["viridis"].with_extremes(over="lightgrey")
    never, shown = np.isinf(thresholds), ~np.eye(len(names), dtype=bool)
    top = thresholds.max(where=~never, initial=0) or 1.0
    cells = np.ma.masked_array(np.where(never, 2 * top, thresholds), ~shown)
    image = ax.imshow(cells, colours, vmin=0, vmax=top, interpolation="nearest")
    title = with_unit("threshold", unit) + " (grey: never)" * bool(never.any())
    finished(ax.figure.colorbar(image, ax=ax, label=title, extend="max" if never.any() else "neither").ax)
    for row, column in np.argwhere(shown) if len(names) <= _MOST_WRITTEN else ():
        text = "never" if never[row, column] else f"{thresholds[row, column]:.2g}"
        colour = "white" if thresholds[row, column] < top / 2 else "black"
        ax.text(column, row, text, color=colour, ha="center", va="center", fontsize="small")
    _name_ticks(ax.xaxis, names)
    _name_ticks(ax.yaxis, names)
    ax.set(xlabel=f"present {noun}", ylabel="estimate")
    return finished(ax)


def _name_ticks(axis: Any, names: Sequence[str]) -> None:
    ticks = range(0, len(names), math.ceil(len(names) / _MOST_NAMES))
    labels = [literal(names[tick]) for tick in ticks]
    is_crowded = axis.axis_name == "x" and max(map(len, labels)) * len(labels) > 2 * _MOST_NAMES
    axis.set_ticks(ticks, labels, rotation=90 if is_crowded else 0)
