"""From a user's matrix to checked transition rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse


def label(state: int, names: Sequence[str] | None) -> str:
    """A state as messages show it."""
    return str(state) if names is None else repr(names[state])


def checked_rates(matrix: Any, names: Sequence[str] | None, ignore_diagonal: bool) -> sparse.csr_array:
    """The positive off-diagonal entries of a generator, as a new canonical float64 CSR array."""
    given = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.shape[0] == 0:
        raise ValueError(f"the generator has shape {given.shape}; give a square matrix with at least one state")
    if given.dtype.kind not in "iuf":
        raise ValueError(f"the generator holds {given.dtype} values; give real numbers")
    entries = sparse.coo_array(given, dtype=np.float64)
    rows, columns, values = entries.row, entries.col, entries.data
    off = rows != columns
    for faulty, fix in (
        (~np.isfinite(values), "every entry must be finite"),
        (off & (values < 0), "a rate between two states must be 0 or more"),
    ):
        if faulty.any():
            at = faulty.argmax()
            where = f"({label(rows[at], names)}, {label(columns[at], names)})"
            raise ValueError(f"entry {where} of the generator is {values[at]:g}; {fix}")
    keep = off & (values > 0)
    rates = sparse.csr_array((values[keep], (rows[keep].astype(np.int32), columns[keep].astype(np.int32))), given.shape)
    if not ignore_diagonal:
        exit_rates = rates.sum(axis=1)
        total = exit_rates + entries.diagonal()
        wrong = np.abs(total) > 1e-9 * exit_rates
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                f"row {label(row, names)} of the generator sums to {total[row]:.3g}, not 0; "
                f"set its diagonal to minus the exit rate, {-exit_rates[row]:.17g}"
            )
    return rates
