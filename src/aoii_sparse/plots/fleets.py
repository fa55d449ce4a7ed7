"""How a budget is shared among a fleet."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..runtime.arrays import Floats
from .canvas import COLOURS, axes, finished
from .words import column_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 10  # sources; more names would overprint in one column of a paper
_MOST_POINTS = 2000  # of a curve, which is more than a page can show
_WIDE = 20  # times the mean rate; a larger rate would flatten the rest on a linear axis
_EQUAL: dict[str, Any] = {"color": COLOURS[1], "linestyle": "--", "label": "equal split"}


def allocation(best: Any, ax: "Axes | None" = None) -> "Axes":
    """Each source's sampling rate in the result of ``allocate``, largest first, beside an equal split of the budget.

    A few sources get a bar each, and more get a curve.
    """
    ax, table = axes(ax), best.table
    order = np.argsort(-table["sampling_rate"], kind="stable")
    rates, equal = table["sampling_rate"][order], best.budget / order.size
    label = column_label("sampling_rate", best.time_unit)
    names = {}
    if rates.size <= _MOST_NAMED:
        names[ax.yaxis] = [str(name) for name in table["source"][order]]
        ax.barh(np.arange(rates.size), rates, color=COLOURS[0])
        ax.axvline(equal, **_EQUAL)
        ax.set(xlabel=label, ylim=(rates.size - 0.4, -0.6))
    else:
        _curve(ax, rates, equal)
        ax.axhline(equal, **_EQUAL)
        ax.set_ylabel(label)
        if ax.get_yscale() == "linear":
            ax.set_ylim(bottom=0)
    return finished(ax, names=names)


def _curve(ax: "Axes", rates: Floats, equal: float) -> None:
    ranks = np.unique(np.linspace(0, rates.size - 1, _MOST_POINTS).round().astype(int))
    ax.plot(ranks + 1, rates[ranks], drawstyle="steps-mid", color=COLOURS[0])
    if rates[0] > _WIDE * rates.mean():
        ax.set(yscale="log", ylim=(max(rates[-1] / 2, rates.mean() / _WIDE**2), 2 * max(rates[0], equal)))
    ax.set_xlabel("sources, from the most sampled")
    ax.locator_params("x", nbins=4, integer=True)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.grid(alpha=0.3)
