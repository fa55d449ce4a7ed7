"""A log's stays against the fitted laws."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .canvas import COLOURS, axes, finished, style
from .words import literal, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..studies.learning.entry import LogFit

_STATES = 3  # shown by default; more curves would hide one another
_POINTS = 600  # of a curve
_MARGIN = 2.0  # factor of length on either side
_SHORTEST = 0.005  # the share of the stays that may lie left of the picture


def stays(fit: "LogFit", ax: "Axes | None" = None, *, states: Sequence[str] | str | None = None) -> "Axes":
    """The share of stays that last over t: in a timed log (Kaplan-Meier; pale bands), and as fitted (thin lines).

    ``states`` names those to show. By default they are the three that are left most often.
    """
    curves = fit._survivals([states] if isinstance(states, str) else states, _STATES)
    shortest = min(curve.lengths[np.argmax(curve.shares <= 1 - _SHORTEST)] for curve in curves)
    longest = max(curve.lengths[-1] for curve in curves)
    ax, t = axes(ax), np.geomspace(shortest / _MARGIN, longest * _MARGIN, _POINTS)
    lines = []
    for index, curve in enumerate(curves):
        look, seen = style(index, len(curves)), t[t <= curve.lengths[-1] * _MARGIN ** (curve.shares[-1] == 0)]
        ax.plot(seen, curve.seen(seen), color=look["color"], linewidth=4, alpha=0.3)
        lines += ax.plot(t, curve.fitted(t), label=literal(curve.state), linewidth=1.2, **look)
    band = ax.plot([], [], color=COLOURS[-1], linewidth=4, alpha=0.3, label="in the log")
    xlabel = with_unit("length of stay t", fit.log.time_unit)
    ax.set(xlabel=xlabel, ylabel="share lasting over t", xscale="log", xlim=(t[0], t[-1]))
    ax.grid(alpha=0.3)
    return finished(ax, lines + band)
