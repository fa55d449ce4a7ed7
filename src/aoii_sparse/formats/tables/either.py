"""A table that does not say whether it is a dense matrix or an edge list."""

from itertools import chain

import numpy as np

from ...runtime.errors import FormatError
from ..common.archives import Content
from ..common.contract import Options, Reading
from . import edges, square
from .cells import Table, is_number
from .displays import as_plain_table
from .layout import Layout, find_layout
from .repeats import check_no_log


def read(content: Content, options: Options) -> Reading:
    table = Table(as_plain_table(edges.with_plain_weights(content.data)), options.decimal)
    check_no_log(table, options)
    layout = find_layout(table)
    if options.variable or options.columns or edges.has_header(layout):
        return edges.from_layout(layout, options)
    pairs = edges.first_edges(layout)
    if square.is_labelled(layout) or any(is_number(end) and not end.lstrip("-").isdigit() for end in chain(*pairs)):
        return square.from_layout(layout, options)
    if len(layout.head) > 2 * layout.width > 4:  # far from square, so any fault is that of an edge list
        return edges.from_layout(layout, options)
    if not _are_states(pairs):
        return square.from_layout(layout, options)
    matrix = _small_matrix(layout, options)
    if matrix is None:
        _check_no_diagonal(layout)
    if matrix is None or (not _may_be_chain(matrix) and (layout.header or _count_up(pairs))):
        return edges.from_layout(layout, options)
    if layout.header or matrix.values.diagonal().min() < 0 or layout.head[0].cells[0] == "":
        return matrix
    raise FormatError(
        "it can be a dense matrix or an edge list; say which with format='dense' or format='edges' (--format)"
    )


def _check_no_diagonal(layout: Layout) -> None:
    """A few rows of numbers that end in 0 may be a matrix with numbers for names on one side only."""
    *cells, last = layout.head[-1].trimmed
    if len(layout.head) in (2, 4) and len(cells) == 2 and all(map(str.isdigit, cells)) and set(last) <= set("0.,"):
        raise FormatError(
            "it can be an edge list, or a matrix whose names are numbers; "
            "pass format='edges' (--format), or name both the rows and the columns"
        )


def _are_states(pairs: list[tuple[str, str]]) -> bool:
    """False for a matrix's empty or negative cells, and for its row names beside numbers."""
    shared = {is_number(origin) for origin, _ in pairs} & {is_number(target) for _, target in pairs}
    return bool(shared) and all(end.isdigit() if is_number(end) else end for end in chain(*pairs))


def _count_up(pairs: list[tuple[str, str]]) -> bool:
    """Whether the states are all the numbers from 0 or 1 up."""
    states = set(chain(*pairs))
    return any(states == {str(first + at) for at in range(len(states))} for first in (0, 1))


def _small_matrix(layout: Layout, options: Options) -> Reading | None:
    if len(layout.head) > layout.width + 1:
        return None
    try:
        return square.from_layout(layout, options)
    except FormatError:
        return None


def _may_be_chain(matrix: Reading) -> bool:
    """Whether a matrix could be a generator, its rates or a DTMC."""
    with np.errstate(all="ignore"):
        return bool(matrix.values.diagonal().max() <= 0 or np.allclose(matrix.values.sum(axis=1), 1, atol=0.01))
