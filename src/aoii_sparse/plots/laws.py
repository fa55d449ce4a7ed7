"""The tails of AoII and of its peak."""

from typing import TYPE_CHECKING

import numpy as np

from .canvas import axes, finished, style
from .words import with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..studies.ages.laws import Distribution


def distribution(law: "Distribution", ax: "Axes | None" = None) -> "Axes":
    """The probability that AoII, and its peak in a spell, exceed t; down to one spell in 10,000."""
    ax, t = axes(ax), np.linspace(0, law.peak._extent(1 - 1e-4) or 1, 400)
    for index, (label, one) in enumerate({"AoII at a random time": law, "peak AoII of a spell": law.peak}.items()):
        ax.plot(t, one._known_sf(t), label=label, **style(index, 2))
    ax.set_xlabel(with_unit("age t", law.time_unit))
    ax.set(ylabel="probability of exceeding t", yscale="log" if law.peak.mean() else "linear")
    ax.grid(alpha=0.3)
    return finished(ax)
