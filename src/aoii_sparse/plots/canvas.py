"""What all pictures share: axes, colours, labels and saving."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..runtime.extras import require
from ..runtime.files import atomic_write
from ..runtime.terminal import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
LABELS = {
    "aoii": "mean AoII",
    "sampling_rate": "sampling rate R",
    "freshness": "freshness",
    "threshold": "mean threshold θ",
    "k": "Erlang order k",
    "rate": "request rate λ",
    "mu": "transmission rate μ",
}
_PANEL = (5.2, 4.2)  # inches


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


def literal(text: str, most: int = 24) -> str:
    """A user's text as a label: short, and never read as mathematics."""
    text = printable(text)
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def save_panels(path: Path, drawings: Sequence[Callable[..., Any]], size: tuple[float, float] = _PANEL) -> None:
    """Draw side by side, each drawing on the ``ax=`` that it is given, and write the file. No window is needed."""
    new_figure = require("matplotlib.figure", "plot", "plotting").Figure
    figure = new_figure(figsize=(size[0] * len(drawings), size[1]), layout="constrained")
    for ax, draw in zip(figure.subplots(1, len(drawings), squeeze=False)[0], drawings, strict=True):
        draw(ax=ax)
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)
