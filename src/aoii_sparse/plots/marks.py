"""Tick labels and written numbers that do not overprint. Lengths are in pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from .words import literal

_FEW_DECADES = 2.5  # up to here, a logarithmic axis is also marked at 2 and 5
_LINE = 1.25  # from one name to the next, in units of the size of type
_GAP = 0.4  # between names that stand side by side, likewise
_NAME_SHARE = 0.23  # of a panel's width or height, for the names along an axis
_SHORT = 5  # letters; such names are never turned, or cut
_LONGEST = 24  # letters


@dataclass
class Names:
    """Users' names for the places 0, 1, ... of an axis: as many, and as much of each, as there is room for."""

    axis: Any
    names: Sequence[str]
    _locator: Any = None

    def fit(self, cell: Bbox, renderer: Any) -> None:
        if self._locator not in (None, self.axis.get_major_locator()):  # the user has set other ticks since
            return
        font = self.axis.get_major_ticks(1)[0].label1.get_fontproperties()
        em, across = renderer.points_to_pixels(font.get_size()), self.axis.axis_name == "x"
        frame, (low, high) = self.axis.axes.bbox, self.axis.get_view_interval()
        pitch = (frame.width if across else frame.height) / abs(high - low)

        def widest(labels: Sequence[str]) -> float:
            return float(max(renderer.get_text_width_height_descent(label, font, False)[0] for label in labels))

        step = math.ceil(_LINE * em / pitch)
        letters, turned = _LONGEST, False
        labels = [literal(name, letters) for name in self.names[::step]]
        if across and (needed := widest(labels) + _GAP * em) > step * pitch:
            turned = max(map(len, labels)) > _SHORT
            step = step if turned else math.ceil(needed / pitch)
        if turned or not across:
            while letters > _SHORT and widest(labels) > _NAME_SHARE * (cell.height if across else cell.width):
                letters -= 1
                labels = [literal(name, letters) for name in self.names[::step]]
        labels = [literal(name, letters) for name in self.names[::step]]
        self.axis.set_ticks(range(0, len(self.names), step), labels, rotation=90 * turned)
        self._locator = self.axis.get_major_locator()


@dataclass
class Numbers:
    """Those in the cells of a heat map. They show only if each fits its cell."""

    ax: Any
    texts: Sequence[Text]

    def fit(self, cell: Bbox, renderer: Any) -> None:
        size = self.ax.xaxis.get_major_ticks(1)[0].label1.get_fontsize()
        room = np.abs(Bbox.unit().transformed(self.ax.transData).size)
        for text in self.texts:
            text.set(fontsize=size, visible=True)
        fits = all((text.get_window_extent(renderer).size < room).all() for text in self.texts)
        for text in self.texts:
            text.set_visible(fits)


def mark_plainly(axis: Any) -> None:
    """Matplotlib's own marks on a logarithmic axis, such as 2 × 10⁻¹, overprint where it is short."""
    low, high = sorted(axis.get_view_interval())
    if math.log10(high / low) <= _FEW_DECADES:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())


def thin_out(axis: Any, renderer: Any) -> None:
    """Take fewer ticks, until their labels stand apart."""
    locator = axis.get_major_locator()
    for most in range(6, 0, -1):
        if not _is_crowded(axis, renderer):
            return
        if isinstance(locator, ticker.MaxNLocator):
            locator.set_params(nbins=most)
        elif isinstance(locator, ticker.LogLocator):
            locator.set_params(subs=(1,), numticks=most + 1)
        elif isinstance(locator, ticker.SymmetricalLogLocator):
            locator.set_params(numticks=most + 1)


def _is_crowded(axis: Any, renderer: Any) -> bool:
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    boxes = [label.get_window_extent(renderer) for place, label in ticks if low <= place <= high]
    pad = renderer.points_to_pixels(1.5 if axis.axis_name == "x" else 0.5)
    return any(one.padded(pad).overlaps(other.padded(pad)) for one, other in pairwise(boxes))
