"""The words on a picture: users' text, the names of columns, and units."""

import math
from typing import Any

from ..model.units import Dimension
from ..runtime.terminal import printable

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


def literal(text: str, most: int = 24) -> str:
    """A user's text as a label: never read as mathematics, and cut in the middle, as names often differ at the end."""
    text = printable(text)
    if len(text) > most:
        text = text[: most // 2] + "…" + text[len(text) - (most - 1) // 2 :]
    return text.replace("$", r"\$")


def with_unit(label: str, unit: str | None, dimension: Dimension | None = Dimension.TIME) -> str:
    """The label of an axis of times or of rates."""
    if unit is None or dimension is None:
        return label
    return f"{label} ({literal(unit)})" if dimension is Dimension.TIME else f"{label} (1/{literal(unit)})"


def quantity(name: str, value: float, unit: str | None) -> str:
    """A value in this column of results, with its unit."""
    dimension = _DIMENSIONS.get(name)
    if value == math.inf:
        return "∞"
    if unit is None or dimension is None:
        return f"{value:.12g}"
    return f"{value:.12g}{' ' if dimension is Dimension.TIME else '/'}{literal(unit)}"


def column_label(name: str, unit: str | None) -> str:
    """The label of an axis for this column of results."""
    return with_unit(LABELS.get(name) or literal(name), unit, _DIMENSIONS.get(name))


def unit_of_rows(table: Any) -> str | None:
    """That in a table's column ``time_unit``, if it has one."""
    units = set(map(str, table["time_unit"])) if "time_unit" in table else set()
    if len(units) > 1:
        raise ValueError(f"the rows are in several units of time ({', '.join(sorted(units)):.60}); draw them apart")
    return next(iter(units), None)
