"""From any array that a user has to one form: square, float64, canonical CSR."""

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..runtime.arrays import Array


def square_csr(matrix: Any) -> sparse.csr_array:
    """A new array with int32 indices, in which repeated entries are added."""
    with np.errstate(over="ignore", invalid="ignore"):  # a long double beyond float64 becomes inf, and is refused later
        result = _from_sparse(matrix) if sparse.issparse(matrix) else sparse.csr_array(_dense(matrix))
    result.sum_duplicates()
    result.indices, result.indptr = sparse.safely_cast_index_arrays(result, np.int32, "a source")
    return result


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"the generator has shape {shape}; give a square matrix with at least one state")


def _dense(matrix: Any) -> Array:
    if isinstance(matrix, str | bytes) or hasattr(matrix, "__fspath__"):
        raise ValueError(f"the generator is {matrix!r:.80}, not a matrix; read a file with load()")
    if np.ma.is_masked(matrix):
        raise ValueError("the generator has masked entries; use its filled(0) if they stand for no transition")
    try:
        values = np.asarray(matrix)
    except ValueError:
        lengths = [len(row) if isinstance(row, Sequence | np.ndarray) else 1 for row in matrix]
        row = next((row for row, length in enumerate(lengths) if length != len(lengths)), None)
        fault = "an entry is a list" if row is None else f"row {row} has {lengths[row]} entries, not {len(lengths)}"
        raise ValueError(f"the generator is ragged: {fault}; give a square matrix of numbers") from None
    if values.ndim == 0 and values.dtype == object:
        kind = type(matrix).__name__
        wanted = "fit(log).source" if kind in ("Log", "LogFit") else "a matrix, a DataFrame or a networkx graph"
        raise ValueError(f"the generator is a {kind}; give {wanted}")
    _check_shape(values.shape)
    if values.dtype.kind in "iuf":
        return values.astype(np.float64, copy=False)
    if values.dtype.kind == "c":
        at = np.unravel_index(np.abs(values.imag).argmax(), values.shape)
        raise _not_real(at, complex(values[at]))
    result = np.empty(values.shape)
    for at, value in np.ndenumerate(np.asarray(matrix, object)):  # Fraction and Decimal are fine
        try:
            if isinstance(value, str | bytes | bool | np.bool_ | np.complexfloating) or values.dtype.kind in "mMV":
                raise TypeError
            result[at] = float(value)
        except (TypeError, ValueError, OverflowError):
            raise _not_real(at, value) from None
    return result


def _not_real(at: Sequence[Any], value: Any) -> ValueError:
    return ValueError(f"entry ({at[0]}, {at[1]}) of the generator is {reprlib.repr(value)}; give a real number")


def _from_sparse(matrix: Any) -> sparse.csr_array:
    _check_shape(matrix.shape)
    if matrix.format in ("csr", "csc", "bsr"):
        _check_pointers(matrix)
    if matrix.dtype.kind not in "iuf":
        raise ValueError(f"the generator holds {matrix.dtype} values; give real numbers")
    if matrix.format == "csr":
        return sparse.csr_array(
            (matrix.data.astype(np.float64), matrix.indices.copy(), matrix.indptr.copy()), matrix.shape
        )
    entries = matrix.tocoo()
    # Floats first, since adding repeated integers may overflow. The constructor checks the coordinates.
    return sparse.coo_array((entries.data.astype(np.float64, copy=False), entries.coords), matrix.shape).tocsr()


def _check_pointers(matrix: Any) -> None:
    """SciPy trusts these arrays, and reads foreign memory if they are wrong."""
    indptr, indices = matrix.indptr, matrix.indices
    lines, size = (
        side // block for side, block in zip(matrix.shape, getattr(matrix, "blocksize", (1, 1)), strict=True)
    )
    fix = f"rebuild the {matrix.format.upper()} matrix"
    if indptr.shape != (lines + 1,) or indptr[0] != 0 or not indptr[-1] <= len(indices) == len(matrix.data):
        raise ValueError(f"the generator's indptr does not fit its shape, indices and data; {fix}")
    if (falls := indptr[1:] < indptr[:-1]).any():
        raise ValueError(f"the generator's indptr falls at position {falls.argmax() + 1}; {fix}")
    used = indices[: indptr[-1]]
    if used.size and (used.min() < 0 or used.max() >= size):
        at = ((used < 0) | (used >= size)).argmax()
        raise ValueError(f"the generator's indices[{at}] is {used[at]}, outside 0 to {size - 1}; {fix}")
