"""Fit a picture to the room that its Axes has: the type, the labels, the margins and the legend.

Boxes and lengths are in pixels, and sizes of type in points. Only what is at matplotlib's default is changed.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.transforms import Bbox, ScaledTranslation

from .cells import EDGE, cell_of, has_engine, keep_within, outline_of
from .legends import Entries, is_clear, wrap
from .marks import Names, Numbers, mark_plainly, thin_out

_FONT = "serif"  # in which I and l differ
_USUAL, _SMALLEST = 10.0, 6.5  # sizes of type: matplotlib's default, and the least that reads well in print
_ROOMY = np.array([4.4, 3.1])  # inches; a smaller panel gets smaller type
_LEGEND_SHARE = 0.27  # of a panel's height, at most, for a legend under it
_OVERHANG = 3.0  # points by which a label may pass each end of its axis
_ROUNDS = 4  # of fitting, at most; two are usual
_ATTRIBUTE = "_aoii_panel"  # of an Axes


class Panel:
    """One picture: ``ax``, and ``others`` that lie over or under it."""

    def __init__(
        self,
        ax: Any,
        others: Sequence[Axes],
        handles: Sequence[Any],
        brief: Sequence[Any],
        marks: Sequence[Names | Numbers],
    ) -> None:
        self.ax, self.marks = ax, marks
        self.members: list[Any] = [ax, *others]
        self.entries = Entries(handles, brief, _FONT if _is_default("font.family") else rcParams["font.family"])
        self.legend: Legend | None = None
        self.is_inside = False
        self._spacer: Rectangle | None = None
        self._wrapped: dict[Text, tuple[str, str]] = {}  # a label's words, and how they were broken
        self._label_size = self._tick_size = _USUAL
        self._legend_size = None  # the user's
        if not _is_default("font.size", "legend.fontsize"):
            self._legend_size = FontProperties(size=rcParams["legend.fontsize"]).get_size()
        if (earlier := getattr(ax, _ATTRIBUTE, None)) is not None:
            earlier.remove_legend()
            self._label_size, self._tick_size = earlier._label_size, earlier._tick_size
        if handles and ax.get_legend() is not None:
            ax.get_legend().remove()
        setattr(ax, _ATTRIBUTE, self)
        for axis in self._axises():
            if axis.get_scale() == "log":
                mark_plainly(axis)
            if _is_default("font.family"):
                axis.set_tick_params(which="both", labelfontfamily=_FONT)
                for text in (*axis.findobj(Text), *axis.axes.texts, axis.axes.title):
                    text.set_fontfamily(_FONT)

    def fit(self) -> None:
        """To the figure's present size."""
        if self.ax.get_legend() is not self.legend:  # the user has removed or replaced it
            self.entries.handles = ()
        renderer = _renderer(self.ax)
        cell = cell_of(self.members, renderer)
        self.remove_legend()
        self._size_type(cell)
        self._settle(cell, renderer)
        if not self.entries.handles:
            return
        self.legend = self.entries.inside(self.ax, self.members, self.legend_sizes(), renderer)
        self.is_inside = self.legend is not None
        if not self.is_inside:
            self._legend_under(cell, renderer)
            self._settle(cell, renderer)
            self._hang_legend(cell, renderer)

    def hides_data(self) -> bool:
        """It may, once the Axes has shrunk or more has been drawn."""
        if self.legend is None or self.legend is not self.ax.get_legend() or not self.is_inside:
            return False
        return not is_clear(self.legend, self.members, _renderer(self.ax))

    def remove_legend(self) -> None:
        if self.legend is not None and self.legend is self.ax.get_legend():
            self.legend.remove()
        if self._spacer is not None:
            self._spacer.remove()
        self.legend = self._spacer = None

    def legend_sizes(self) -> list[float]:
        """The sizes of type to try, in order."""
        if self._legend_size is not None:
            return [self._legend_size]
        return sorted({self._tick_size, max(self._tick_size - 1, _SMALLEST)}, reverse=True)

    def _axises(self) -> list[Any]:
        """With those of a colour bar."""
        everyone = [*self.members, *(child for child in self.ax.child_axes if child.get_label() == "colour bar")]
        return [axis for ax in everyone for axis in (ax.xaxis, ax.yaxis) if axis.get_visible()]

    def _size_type(self, cell: Bbox) -> None:
        scale = min(1, *(cell.size / self.ax.figure.dpi / _ROOMY))
        labels = max(round(2 * _USUAL * scale) / 2, _SMALLEST + 1)
        for axis in self._axises():
            if axis.label.get_fontsize() in (_USUAL, self._label_size):
                axis.label.set_fontsize(labels)
            if axis.get_major_ticks(1)[0].label1.get_fontsize() in (_USUAL, self._tick_size):
                axis.set_tick_params(which="both", labelsize=labels - 1)
                axis.get_offset_text().set_fontsize(labels - 1)
        self._label_size, self._tick_size = labels, labels - 1

    def _settle(self, cell: Bbox, renderer: Any) -> None:
        """The labels depend on the size of the Axes, and that on the labels, so they are fitted in turn."""
        laid_out = None
        for _ in range(_ROUNDS):
            self._fit_labels(cell, renderer)
            texts = [text for axis in self._axises() for text in (axis.label, *axis.get_majorticklabels())]
            if (words := [text.get_text() for text in texts]) == laid_out:
                return
            laid_out = words
            keep_within(cell, self.members, renderer)

    def _fit_labels(self, cell: Bbox, renderer: Any) -> None:
        for marks in self.marks:
            marks.fit(cell, renderer)
        for axis in self._axises():
            thin_out(axis, renderer)
            words, broken = self._wrapped.get(axis.label, ("", ""))
            words = words if axis.label.get_text() == broken else axis.label.get_text()
            along = "xy".index(axis.axis_name)
            middle = axis.label.get_position()[along]
            length = 2 * min(middle, 1 - middle) * axis.axes.bbox.size[along]
            axis.label.set_text(words)
            wrap(axis.label, length + renderer.points_to_pixels(2 * _OVERHANG), renderer)
            self._wrapped[axis.label] = words, axis.label.get_text()

    def _reach(self, cell: Bbox, renderer: Any) -> Bbox:
        """The outline, and the margin on its right if no layout engine will give that away."""
        outline = outline_of(self.members, renderer)
        right = outline.x1 if has_engine(self.ax.figure) else cell.x1 - renderer.points_to_pixels(EDGE)
        return Bbox.from_extents(outline.x0, outline.y0, right, outline.y1)

    def _legend_under(self, cell: Bbox, renderer: Any) -> None:
        """Not above, where a title may yet come."""
        room = Bbox.from_bounds(0, 0, self._reach(cell, renderer).width, _LEGEND_SHARE * cell.height)
        self.legend = self.entries.within(self.ax.legend, room, self.legend_sizes(), renderer)
        self._hang_legend(cell, renderer)

    def _hang_legend(self, cell: Bbox, renderer: Any) -> None:
        """Under the lowest label, and centred on the Axes as far as the panel's outline allows."""
        assert self.legend is not None
        lowest, dpi = min(self.members, key=lambda ax: ax.bbox.y0), self.ax.figure.dpi
        if self._spacer is not None:
            self._spacer.remove()
        self.legend.set_in_layout(False)
        outline, box = self._reach(cell, renderer), self.legend.get_window_extent(renderer)
        left = min(0, outline.x1 - (lowest.bbox.intervalx.mean() + box.width / 2))
        down = outline.y0 - lowest.bbox.y0 - renderer.points_to_pixels(EDGE)
        anchor = self.ax.figure.dpi_scale_trans + ScaledTranslation(0.5, 0, lowest.transAxes)  # in inches
        self.legend.set_loc("upper center")
        self.legend.set_bbox_to_anchor((left / dpi, down / dpi), anchor)
        if lowest is self.ax:
            self.legend.set_in_layout(True)
        else:  # a layout engine must leave the room under the lowest Axes, not under the legend's own
            corner, side = (0, (down - box.height) / dpi), EDGE / 72
            self._spacer = Rectangle(corner, side, side, transform=anchor, clip_on=False, lw=0, fill=False)
            lowest.add_artist(self._spacer)


def panels_of(figure: Any) -> list[Panel]:
    return [getattr(ax, _ATTRIBUTE) for ax in figure.axes if _is_drawn(ax)]


def uncover(figure: Any) -> None:
    """Move the legends that have come to lie on data."""
    for panel in panels_of(figure):
        if panel.hides_data():
            panel.fit()


def share_legend(figure: Any) -> None:
    """Let one legend serve the panels that have the same: within one if it fits there, or else under them all."""
    panels = [panel for panel in panels_of(figure) if panel.legend is not None]
    labels = {tuple(handle.get_label() for handle in panel.entries.handles) for panel in panels}
    if len(panels) < 2 or len(labels) > 1:
        return
    keeper = next((panel for panel in panels if panel.is_inside), None)
    if keeper is None:
        renderer, first = _renderer(panels[0].ax), panels[0]
        width = figure.bbox.width - renderer.points_to_pixels(2 * EDGE)
        room = Bbox.from_bounds(0, 0, width, _LEGEND_SHARE * figure.bbox.height)
        first.entries.within(partial(figure.legend, loc="outside lower center"), room, first.legend_sizes(), renderer)
    for panel in panels:
        if panel is not keeper:
            panel.remove_legend()
            panel.entries.handles = ()
    for panel in panels:
        panel.fit()


def _is_drawn(ax: Axes) -> bool:
    """By us, and not cleared since."""
    panel = getattr(ax, _ATTRIBUTE, None)
    return panel is not None and ax.has_data() and all(one in ax.figure.axes for one in panel.members)


def _renderer(ax: Axes) -> Any:
    """It only measures text."""
    return RendererAgg(1, 1, ax.figure.dpi)


def _is_default(*keys: Any) -> bool:
    return all(rcParams[key] == rcParamsDefault[key] for key in keys)
