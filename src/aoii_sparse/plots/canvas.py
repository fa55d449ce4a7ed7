"""What all pictures share: axes, colours, labels and saving."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..model.units import Dimension
from ..runtime.extras import require
from ..runtime.files import atomic_write
from ..runtime.terminal import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>"
LABELS = {
    "aoii": "mean AoII",
    "sampling_rate": "sampling rate R",
    "freshness": "freshness",
    "threshold": "mean threshold θ",
    "k": "Erlang order k",
    "rate": "request rate λ",
    "mu": "transmission rate μ",
    "mean_delay": "mean delay",
    "period": "polling period",
    "mean_request_delay": "mean delay of a request",
}
_DIMENSIONS = {
    **dict.fromkeys(("aoii", "threshold", "mean_delay", "period", "mean_request_delay"), Dimension.TIME),
    **dict.fromkeys(("sampling_rate", "rate", "mu"), Dimension.RATE),
}
PICTURES = (".png", ".pdf", ".svg")
_PANEL = (5.2, 4.2)  # inches
_DPI = 150
_FONT = "serif"  # in which I and l differ
_INSIDE = 6  # entries; a longer legend would hide the curves
_LEGEND_ROWS, _LEGEND_WIDTH = 18, 1.9  # of each column of a legend at the side, the latter in inches
_FEW_DECADES = 2.5  # up to here, a logarithmic axis is also marked at 2 and 5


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


def with_unit(label: str, unit: str | None, dimension: Dimension | None = Dimension.TIME) -> str:
    """The label of an axis of times or of rates."""
    if unit is None or dimension is None:
        return label
    return f"{label} ({literal(unit)})" if dimension is Dimension.TIME else f"{label} (1/{literal(unit)})"


def column_label(name: str, unit: str | None) -> str:
    """The label of an axis for this column of results."""
    return with_unit(LABELS.get(name) or literal(name), unit, _DIMENSIONS.get(name))


def unit_of_rows(table: Any) -> str | None:
    """That in a table's column ``time_unit``, if it has one."""
    units = set(map(str, table["time_unit"])) if "time_unit" in table else set()
    if len(units) > 1:
        raise ValueError(f"the rows are in several units of time ({', '.join(sorted(units)):.60}); draw them apart")
    return next(iter(units), None)


def finished(ax: "Axes", handles: Sequence[Any] | None = None, **legend: Any) -> "Axes":
    """With its legend, readable marks on logarithmic axes, and the font."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if len(handles) > _INSIDE:
        columns = math.ceil(len(handles) / _LEGEND_ROWS)
        legend = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "ncols": columns, "fontsize": "small"} | legend
    if handles:
        ax.legend(handles=handles, **legend)
    for axis in ax.xaxis, ax.yaxis:
        if axis.get_scale() == "log":
            _mark_plainly(axis)
    ax.tick_params(which="both", labelfontfamily=_FONT)
    for text in ax.findobj(require("matplotlib.text", "plot", "plotting").Text):
        text.set_fontfamily(_FONT)
    return ax


def _mark_plainly(axis: Any) -> None:
    """Matplotlib's own marks, such as 2 × 10⁻¹, overprint on a short axis."""
    ticker, (low, high) = require("matplotlib.ticker", "plot", "plotting"), sorted(axis.get_view_interval())
    if math.log10(high / low) <= _FEW_DECADES:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())


def save(
    picture: Any, path: str | os.PathLike[str], size: tuple[float, float] | None = None, dpi: float | None = None
) -> None:
    """Write an Axes or a Figure as ``.png``, ``.pdf`` or ``.svg``, with fonts that publishers accept.

    ``size`` is the width and the height in inches, and ``dpi`` the dots per inch of a PNG, 150 by default.
    """
    figure, path = picture.figure, Path(path)
    if path.suffix.lower() not in PICTURES:
        raise ValueError(f"{str(path)!r} must end in one of {', '.join(PICTURES)}")
    if size is not None:
        figure.set_size_inches(size)
    with require("matplotlib", "plot", "plotting").rc_context({"pdf.fonttype": 42}), atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=dpi or _DPI)


def save_panels(
    path: Path,
    drawings: Sequence[Callable[..., Any]],
    panel: tuple[float, float] = _PANEL,
    size: tuple[float, float] | None = None,
    dpi: float | None = None,
) -> None:
    """Draw side by side, each drawing on the ``ax=`` that it is given, and write the file. No window is needed."""
    figure = require("matplotlib.figure", "plot", "plotting").Figure(layout="constrained")
    panels = figure.subplots(1, len(drawings), squeeze=False)[0]
    for ax, draw in zip(panels, drawings, strict=True):
        draw(ax=ax)
    entries = [[text.get_text() for text in ax.get_legend().texts] if ax.get_legend() else [] for ax in panels]
    width = panel[0] * len(drawings)
    for ax, own, following in zip(panels, entries, [*entries[1:], []], strict=True):
        if own and own == following:  # one legend serves both
            ax.get_legend().remove()
        elif len(own) > _INSIDE:
            width += _LEGEND_WIDTH * math.ceil(len(own) / _LEGEND_ROWS)
    save(figure, path, size or (width, panel[1]), dpi)
