"""Sources in files. This module imports nothing heavy, since the command line's help lists the formats."""

from collections.abc import Collection, Mapping, Sequence, Set
from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..model.source import Source

FORMATS = (
    *("prism", "mrmc", "storm", "drn", "umb", "sm", "jani"),
    *("mtx", "numpy", "mat", "octave", "matlab", "brackets", "dense", "edges"),
)


def load(
    path: str | PathLike[str],
    format: str | None = None,
    *,
    variable: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    constants: str | Mapping[str, float] | None = None,
    transpose: bool = False,
    as_rates: bool = False,
    decimal: str | None = None,
    closed_class: int | None = None,
    time_unit: str | None = None,
    max_memory: float | str | None = None,
) -> "Source":
    """Read a source from a file, which may be compressed. Time and memory are linear in its size.

    The format is told from the content. A file that is damaged, ambiguous or no CTMC raises ``FormatError``, with the
    option that settles it:

    - ``format``: a name such as ``"prism"``, ``"mtx"``, ``"dense"`` or ``"edges"``. An unknown one lists them all.
    - ``variable``: the array or the workbook's sheet to read, or the column of rates in an edge list.
    - ``columns``: an edge list's columns of origins, targets and rates, each by its title or its place from 1.
    - ``constants``: for a PRISM-language or JANI model, as ``{"N": 3}`` or ``"N=3,rate=0.5"``.
    - ``transpose``: entry (i, j) is the rate from j to i.
    - ``as_rates``: the entries off the diagonal are rates, whatever the rows sum to.
    - ``decimal``: ``","`` or ``"."``, the decimal mark of a table.
    - ``closed_class``: keep this closed class alone, as ``Source.closed_class`` does.
    - ``time_unit``: that of the rates, such as ``"h"``. It is an error if the file was saved with another.
    - ``max_memory``: as in ``solve``. It bounds the file's size, and Storm while it builds a model.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "m.csv").write_text("from,to,rate\\nup,down,0.25\\ndown,up,4")
    ...     load(pathlib.Path(folder, "m.csv")).names
    ('up', 'down')
    """
    from ..model.units import checked_unit
    from ..runtime import resources
    from .common.contract import Options
    from .loading import load_source

    options = Options(variable, constants, transpose, as_rates, decimal, _titles(columns))
    time_unit = checked_unit(time_unit)
    with resources.using(max_memory=max_memory):
        source = load_source(path, format, options).with_time_unit(time_unit)
    return source if closed_class is None else source.closed_class(closed_class)


def _titles(columns: str | Sequence[str | int] | None) -> tuple[str, ...] | None:
    if columns is None:
        return None
    listed = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(listed, Collection) or isinstance(listed, Set | Mapping) or len(listed) != 3:
        raise ValueError(f"columns is {columns!r:.80}; give three, in the order origin, target, rate")
    return tuple(str(title).strip() for title in listed)
