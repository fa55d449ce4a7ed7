"""A source as a file, with every digit of its rates."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from ..model.source import Source
from ..runtime.progress import tracked

_LINES_AT_ONCE = 100_000


def writer(path: str | PathLike[str]) -> Callable[[Source, BinaryIO], None]:
    """The writer for the format that the ending of ``path`` names."""
    writers = {".npz": _write_npz, ".mtx": _write_mtx, ".tra": _write_tra}
    if (ending := Path(path).suffix.lower()) not in writers:
        raise ValueError(f"cannot tell a format from the name {str(path)!r}; end it in one of {', '.join(writers)}")
    return writers[ending]


def _write_npz(source: Source, file: BinaryIO) -> None:
    """What ``scipy.sparse.save_npz`` writes, and the names, which ``load_npz`` passes over."""
    Q = source.generator
    arrays: dict[str, Any] = {
        "format": b"csr",
        "shape": Q.shape,
        "data": Q.data,
        "indices": Q.indices,
        "indptr": Q.indptr,
    }
    if source.names:
        arrays["names"] = source.names
    np.savez_compressed(file, _is_array=True, **arrays)


def _write_mtx(source: Source, file: BinaryIO) -> None:
    Q = source.generator.tocoo()
    file.write(f"%%MatrixMarket matrix coordinate real general\n{Q.shape[0]} {Q.shape[1]} {Q.nnz}\n".encode())
    _write_entries(Q, 1, file)


def _write_tra(source: Source, file: BinaryIO) -> None:
    rates = source._rates.tocoo()
    file.write(f"# Transitions (CTMC)\n{source.n_states} {rates.nnz}\n".encode())
    _write_entries(rates, 0, file)


def _write_entries(matrix: sparse.coo_array, base: int, file: BinaryIO) -> None:
    starts = range(0, matrix.nnz, _LINES_AT_ONCE)
    for start in tracked("writing", starts, len(starts)):
        rows, columns, values = (
            part[start : start + _LINES_AT_ONCE].tolist() for part in (*matrix.coords, matrix.data)
        )
        entries = zip(rows, columns, values, strict=True)
        file.write("".join(f"{row + base} {column + base} {value!r}\n" for row, column, value in entries).encode())
