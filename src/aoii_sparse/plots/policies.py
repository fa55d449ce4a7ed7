"""A best policy's thresholds or rates."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.policy import by_pairs
from ..runtime.arrays import Floats
from ..runtime.extras import require
from .canvas import COLOURS, axes, finished
from .words import column_label, literal, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..studies.optimisation.optimum import Optimum

_MOST_NUMBERED = 24  # states without names that each get a tick
_MOST_WRITTEN = 8  # rows of a heat map whose cells show their numbers
_BAR = (1.03, 0, 0.04, 1)  # the place of its colour bar, in shares of the Axes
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
    is_named = against is None and bool(best._names or count <= _MOST_NUMBERED)
    if not is_named and places.dtype.kind != "f":
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=literal(label) if label else f"{noun}, as the monitor holds it")
    ax.set(ylabel=column_label(parameter, best.time_unit))
    ax.grid(alpha=0.3)
    return finished(ax, names={ax.xaxis: names} if is_named else None)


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
    image = ax.imshow(cells, colours, vmin=0, vmax=top, interpolation="nearest", aspect="auto")
    title = with_unit("threshold", unit) + " (grey:\N{NO-BREAK SPACE}never)" * bool(never.any())
    bar = ax.inset_axes(_BAR, label="colour bar")
    ax.figure.colorbar(image, cax=bar, label=title, extend="max" if never.any() else "neither")
    numbers = []
    for row, column in np.argwhere(shown) if len(names) <= _MOST_WRITTEN else ():
        text = "never" if never[row, column] else f"{thresholds[row, column]:.2g}"
        colour = "white" if thresholds[row, column] < top / 2 else "black"
        numbers.append(ax.text(column, row, text, color=colour, ha="center", va="center"))
    ax.set(xlabel=f"present {noun}", ylabel="estimate")
    return finished(ax, names={ax.xaxis: names, ax.yaxis: names}, numbers=numbers)
