"""A table that does not say whether it is a dense matrix or an edge list."""

import numpy as np

from ..runtime.errors import FormatError
from . import dense, edges
from .archives import Content
from .layout import Layout, find_layout
from .reading import Options, Reading
from .table import Table


def read(content: Content, options: Options) -> Reading:
    layout = find_layout(Table(edges.with_plain_weights(content.data), options.decimal))
    if options.variable or edges.has_header(layout):
        return edges.from_layout(layout, options.variable)
    if not edges.has_shape(layout):
        if len(layout.head) > 2 * layout.width > 4:  # far from square, so its fault is that of an edge list
            return edges.from_layout(layout, None)
        return dense.from_layout(layout)
    matrix = _small_matrix(layout)
    if matrix is None:
        return edges.from_layout(layout, None)
    if layout.header or matrix.values.diagonal().min() < 0 or layout.head[0].cells[0] == "":
        return matrix
    raise FormatError(
        "it can be a dense matrix or an edge list; say which with format='dense' or format='edges' (--format)"
    )


def _small_matrix(layout: Layout) -> Reading | None:
    """The table as a matrix, if that could be a generator, its rates or a DTMC."""
    if len(layout.head) > layout.width + 1:
        return None
    try:
        matrix = dense.from_layout(layout)
    except FormatError:
        return None
    with np.errstate(all="ignore"):
        stochastic = np.allclose(matrix.values.sum(axis=1), 1, atol=0.01)
    return matrix if stochastic or matrix.values.diagonal().max() <= 0 else None
