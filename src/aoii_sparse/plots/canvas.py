"""What all pictures share: axes, colours, finishing and saving.

``panels``, ``cells``, ``legends`` and ``marks`` import matplotlib, which is optional, so they are imported late.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..runtime.extras import require
from ..runtime.files import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>"
PICTURES = (".png", ".pdf", ".svg")
_PANEL = (5.2, 4.2)  # inches
_DPI = 150


def axes(ax: "Axes | None") -> "Axes":
    """``ax``, or the Axes of a new pyplot figure."""
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot", "plotting").subplots(layout="constrained")
    return ax


def style(index: int, count: int) -> dict[str, Any]:
    """The look of one line among ``count``. Colour is never all that tells neighbours apart."""
    if count <= len(COLOURS):
        colour = COLOURS[index]
    else:
        colour = require("matplotlib", "plot", "plotting").colormaps["viridis"](0.9 * index / (count - 1))
    return {"color": colour, "linestyle": DASHES[index % len(DASHES)]}


def finished(
    ax: "Axes",
    handles: Sequence[Any] = (),
    *,
    brief: Sequence[Any] = (),
    others: Sequence["Axes"] = (),
    names: Mapping[Any, Sequence[str]] | None = None,
    numbers: Sequence[Any] = (),
) -> "Axes":
    """Fitted to its room, with a legend of ``handles`` and of whatever else has a label, or of ``brief`` if need be.

    ``others`` are the picture's further Axes, ``names`` are those of the places 0, 1, ... by axis, and ``numbers``
    are the texts in the cells of a heat map.
    """
    from .marks import Names, Numbers
    from .panels import Panel, uncover

    marks: list[Names | Numbers] = [Names(axis, own) for axis, own in (names or {}).items()]
    if numbers:
        marks.append(Numbers(ax, numbers))
    labels = {handle.get_label() for handle in handles}
    earlier = [handle for handle in ax.get_legend_handles_labels()[0] if handle.get_label() not in labels]
    Panel(ax, others, [*earlier, *handles], [*earlier, *brief] if brief else [], marks).fit()
    uncover(ax.figure)
    return ax


def key(label: str, **look: Any) -> Any:
    """An entry of a legend that stands for no one line."""
    return require("matplotlib.lines", "plot", "plotting").Line2D([], [], label=label, **look)


def save(
    picture: Any, path: str | os.PathLike[str], size: tuple[float, float] | None = None, dpi: float | None = None
) -> None:
    """Write an Axes or a Figure as ``.png``, ``.pdf`` or ``.svg``, with fonts that publishers accept.

    ``size`` is the width and the height in inches, and ``dpi`` the dots per inch of a PNG, 150 by default.
    The type and the legend are fitted to the new size.
    """
    from .cells import run_engine
    from .panels import panels_of, uncover

    figure, path = picture.figure, Path(path)
    if path.suffix.lower() not in PICTURES:
        raise ValueError(f"{str(path)!r} must end in one of {', '.join(PICTURES)}")
    if size is not None:
        figure.set_size_inches(size)
        for panel in panels_of(figure):
            panel.fit()
    run_engine(figure)
    uncover(figure)
    with require("matplotlib", "plot", "plotting").rc_context({"pdf.fonttype": 42}), atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=dpi or _DPI)


def save_panels(
    path: Path,
    drawings: Sequence[Callable[..., Any]],
    panel: tuple[float, float] = _PANEL,
    size: tuple[float, float] | None = None,
    dpi: float | None = None,
) -> None:
    """Draw in a row, or in a column if ``size`` is tall, each on the ``ax=`` that it is given, and write the file."""
    size = size or (panel[0] * len(drawings), panel[1])
    figure = require("matplotlib.figure", "plot", "plotting").Figure(size, layout="constrained")
    grid = (1, len(drawings)) if size[0] >= size[1] else (len(drawings), 1)
    for ax, draw in zip(figure.subplots(*grid, squeeze=False).flat, drawings, strict=True):
        draw(ax=ax)

    from .panels import share_legend

    share_legend(figure)
    save(figure, path, dpi=dpi)
