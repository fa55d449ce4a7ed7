"""Legends that hide no data. Boxes and lengths are in pixels, and sizes of type in points."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import Bbox

_PLACES = ("upper right", "upper left", "lower left", "lower right", "upper center", "lower center", "center right")
_MOST_INSIDE = 10  # entries; a longer list reads better in columns
_CLEARANCE = 3.0  # points between a legend and a line, or the middle of a marker
_FULL_MARKERS = 9.0  # in smaller type the markers shrink too, lest they hide the dashes
_KEPT = 0.8  # the share of the entries that stays, each time that a legend proves too large
# In units of the size of type. A handle is long enough to tell the dashes apart.
_SPACING = {"handlelength": 2.6, "handletextpad": 0.4, "columnspacing": 0.9, "labelspacing": 0.25, "borderpad": 0.25}


@dataclass
class Entries:
    """What a legend can list."""

    handles: Sequence[Any]
    brief: Sequence[Any]  # fewer that say the same, if there are such
    family: Any

    def inside(self, ax: Axes, data: Sequence[Axes], sizes: Sequence[float], renderer: Any) -> Legend | None:
        """In a part of ``ax`` that is free of what ``data`` show, if there is one."""
        if len(self.handles) > _MOST_INSIDE:
            return None
        places: Sequence[Any] = _PLACES if rcParams["legend.loc"] == "best" else (rcParams["legend.loc"], *_PLACES)
        for size in sizes:
            for columns in (1, 2):
                legend = self._made(ax.legend, self.handles, size, ncols=columns, borderaxespad=0.4)
                for place in places:
                    legend.set_loc(place)
                    if is_clear(legend, data, renderer):
                        return legend
                legend.remove()
        return None

    def within(self, make: Callable[..., Legend], room: Bbox, sizes: Sequence[float], renderer: Any) -> Legend:
        """The fullest legend of at most the size of ``room``. If it names only some curves, its title says so."""
        legend = None
        for handles, size, title in self._ever_smaller(sizes):
            if legend is not None:
                legend.remove()
            legend = self._in_columns(make, handles, size, title, room.width, renderer)
            if legend.get_window_extent(renderer).height <= room.height:
                break
        assert legend is not None
        return legend

    def _ever_smaller(self, sizes: Sequence[float]) -> Iterator[tuple[Sequence[Any], float, str | None]]:
        for handles in filter(None, (self.handles, self.brief)):
            yield from ((handles, size, None) for size in sizes)
        count = total = len(self.handles)
        while total > _MOST_INSIDE and (count := int(_KEPT * count)) > 1:
            steps = np.linspace(0, total - 1, count).round().astype(int)
            yield [self.handles[step] for step in steps], sizes[-1], f"{count} of {total} curves are named"

    def _in_columns(
        self, make: Any, handles: Sequence[Any], size: float, title: str | None, width: float, renderer: Any
    ) -> Legend:
        """As many columns as ``width`` holds. A label that is too long for one is wrapped."""
        em = renderer.points_to_pixels(size)
        gap, handle = em * _SPACING["columnspacing"], em * (_SPACING["handlelength"] + _SPACING["handletextpad"])
        width -= 2 * em * _SPACING["borderpad"]
        legend = self._made(make, handles, size)
        for text in legend.texts:
            wrap(text, width - handle, renderer)
        labels = [text.get_text() for text in legend.texts]
        widths = np.array([handle + text.get_window_extent(renderer).width for text in legend.texts])
        legend.remove()

        def fits(columns: int) -> bool:
            return bool(sum(part.max() + gap for part in np.array_split(widths, columns)) - gap <= width)

        most = max(filter(fits, range(1, len(labels) + 1)), default=1)
        rows = math.ceil(len(labels) / most)
        columns = next(filter(fits, range(math.ceil(len(labels) / rows), most)), most)
        return self._made(make, handles, size, labels, ncols=columns, title=title, frameon=False, borderaxespad=0)

    def _made(self, make: Any, handles: Sequence[Any], size: float, labels: Sequence[str] = (), **more: Any) -> Legend:
        font = {"family": self.family, "size": size}
        more |= _SPACING | {"prop": font, "title_fontproperties": font, "markerscale": min(size / _FULL_MARKERS, 1)}
        legend: Legend = make(handles, [""] * len(handles), **more)
        # Only now, since matplotlib may drop a label that starts with an underscore.
        for text, label in zip(legend.texts, labels or [one.get_label() for one in handles], strict=True):
            text.set_text(label)
        return legend


def wrap(text: Text, length: float, renderer: Any) -> None:
    """Break it between words, into the fewest lines of at most this length, as even as can be."""
    words = text.get_text()
    for lines in range(2, len(words.split(" ")) + 1):
        box = text.get_window_extent(renderer)
        if (box.height if text.get_rotation() % 180 == 90 else box.width) <= length:
            return
        broken = (textwrap.wrap(words, letters, break_long_words=False) for letters in range(1, len(words) + 1))
        text.set_text("\n".join(next(parts for parts in broken if len(parts) <= lines)))


def is_clear(legend: Legend, data: Sequence[Axes], renderer: Any) -> bool:
    """Whether it lies within its Axes, and away from all that ``data`` show."""
    box, frame = legend.get_window_extent(renderer), data[0].bbox
    if not (frame.contains(*box.min) and frame.contains(*box.max)):
        return False
    box = box.padded(renderer.points_to_pixels(_CLEARANCE))
    return not any(any(_hits(ax, box, renderer)) for ax in data)


def _hits(ax: Axes, box: Bbox, renderer: Any) -> Iterator[bool]:
    """For each thing that is drawn, whether it enters the box."""
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        if line.get_linestyle() == "None":
            yield box.count_contains(path.vertices) > 0
        else:
            yield path.intersects_bbox(box.padded(renderer.points_to_pixels(line.get_linewidth() / 2)), filled=False)
    for group in ax.collections:
        if isinstance(group, PathCollection):
            yield box.count_contains(group.get_offset_transform().transform(group.get_offsets())) > 0
        else:
            paths = map(group.get_transform().transform_path, group.get_paths())
            yield any(path.intersects_bbox(box, filled=not isinstance(group, LineCollection)) for path in paths)
    for artist in (*ax.patches, *ax.images, *ax.texts):
        yield box.overlaps(artist.get_window_extent(renderer))
