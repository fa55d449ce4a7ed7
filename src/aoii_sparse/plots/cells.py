"""The room that a picture has in its figure, and how it keeps within it. Boxes and lengths are in pixels."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParamsDefault
from matplotlib.gridspec import SubplotSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.transforms import Bbox, BboxTransform

EDGE = 3.0  # points that stay blank around a picture
_LABELS_SHARE = 0.8  # of the gap between two Axes, for the one whose labels stand in it


class _Shifted(SubplotSpec):
    """A place in a grid, with moved corners. Unlike ``set_position``, it survives ``tight_layout`` and ``twinx``."""

    def __init__(self, place: SubplotSpec, shift: Any) -> None:
        super().__init__(place.get_gridspec(), place.num1, place.num2)
        self.place, self.shift = place, shift

    def get_position(self, figure: Any) -> Bbox:
        return Bbox(self.place.get_position(figure).get_points() + self.shift)

    def get_topmost_subplotspec(self) -> SubplotSpec:
        return self.place.get_topmost_subplotspec()


def cell_of(members: Sequence[Any], renderer: Any) -> Bbox:
    """The part of the figure that these Axes may use, up to their neighbours. Those placed by hand keep their place."""
    figure = members[0].figure
    if not _is_in_grid(members[0]):
        taken = outline_of(members, renderer).padded(renderer.points_to_pixels(EDGE))
        return Bbox.intersection(taken, figure.bbox) or taken
    own, (low, high) = Bbox.union([_home(ax) for ax in members]), figure.bbox.get_points().copy()
    for other in (_home(ax) for ax in figure.axes if ax.figure is figure and ax not in members):
        for along in (0, 1):
            if (gap := own.min[along] - other.max[along]) >= 0:
                low[along] = max(low[along], own.min[along] - _LABELS_SHARE * gap)
            elif (gap := other.min[along] - own.max[along]) >= 0:
                high[along] = min(high[along], own.max[along] + (1 - _LABELS_SHARE) * gap)
    return Bbox([low, high])


def outline_of(members: Sequence[Any], renderer: Any) -> Bbox:
    """With their labels."""
    return Bbox.union([ax.get_tightbbox(renderer, for_layout_only=True) for ax in members])


def has_engine(figure: Any) -> bool:
    return isinstance(figure.figure.get_layout_engine(), ConstrainedLayoutEngine | TightLayoutEngine)


def run_engine(figure: Any) -> None:
    """The figure's layout engine, if it has one."""
    if has_engine(figure):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of a lack of room; drawing repeats it if it still holds
            figure.figure.get_layout_engine().execute(figure.figure)


def keep_within(cell: Bbox, members: Sequence[Any], renderer: Any) -> None:
    """Make room for their labels. Without a layout engine, no other Axes moves."""
    figure = members[0].figure
    if has_engine(figure) and _is_in_grid(members[0]):
        run_engine(figure)
        return
    frame = Bbox.union([ax.bbox for ax in members])
    margins = frame.get_points() - outline_of(members, renderer).get_points()
    low, high = cell.padded(-renderer.points_to_pixels(EDGE)).get_points() + margins
    if _is_in_grid(members[0]):
        home = Bbox.union([_home(ax) for ax in members])
        is_alone = np.array_equal(cell.size, figure.bbox.size)
        widens = is_alone and figure.subplotpars.right == rcParamsDefault["figure.subplot.right"]
        low = np.maximum(low, home.min)
        high = np.minimum(high, [np.inf if widens else home.x1, home.y1])  # a title may yet come
    if (high <= low).any():  # the labels alone fill the cell
        return
    moved = BboxTransform(frame, Bbox([low, high])) + figure.transSubfigure.inverted()
    for ax, box in [(ax, ax.bbox.transformed(moved)) for ax in members]:
        if _is_in_grid(ax):
            place = _place(ax)
            ax.set_subplotspec(_Shifted(place, box.get_points() - place.get_position(figure).get_points()))
        else:
            ax.set_position(box)


def _is_in_grid(ax: Any) -> bool:
    return ax.get_subplotspec() is not None and ax.get_in_layout()


def _place(ax: Any) -> Any:
    place = ax.get_subplotspec()
    return place.place if isinstance(place, _Shifted) else place


def _home(ax: Any) -> Bbox:
    """Where its grid puts it."""
    box = _place(ax).get_position(ax.figure) if _is_in_grid(ax) else ax.get_position()
    return Bbox(ax.figure.transSubfigure.transform(box.get_points()))
