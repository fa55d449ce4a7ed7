"""A source as a file, with every digit of its rates."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from scipy import sparse

from ...runtime.files import atomic_write
from ...runtime.progress import tracked
from ..observation import Observation
from ..valuations import Valuations

if TYPE_CHECKING:
    from ..source import Source

NPZ_VERSION = 3  # of the files with an observation or a unit of time
_WITH_VARIABLES = 2  # the version of those with variables alone; the others carry none
_PACKINGS = ("", ".gz", ".bz2", ".xz")
_LINES_AT_ONCE = 100_000
_NEAR_ONE = 0.1  # more than a reader allows for rounding when it takes rows for probabilities
_LOOP = 2.0  # PRISM takes a file for a CTMC if one of its first values is above 1


def file_beside(folder: Path, stem: str, ending: str) -> Path | None:
    names = (f"{stem}{spelt}{packing}" for spelt in (ending, ending.upper()) for packing in _PACKINGS)
    return next(filter(Path.is_file, (folder / name for name in names)), None)


def files_of(path: Path) -> list[Path]:
    """The files that ``write`` may make. The ending of ``path`` must name a format."""
    ending = path.suffix.lower()
    if ending not in _WRITERS:
        raise ValueError(f"cannot tell a format from the name {str(path)!r}; end it in one of {', '.join(_WRITERS)}")
    return [path, path.with_suffix(".sta")] if ending == ".tra" else [path]


def write(source: "Source", path: Path) -> None:
    """A ``.tra`` gets a ``.sta`` if a model's variables name the states. What is left out gives a warning."""
    files_of(path)
    ending = path.suffix.lower()
    has_sta = ending == ".tra" and isinstance(source._names, Valuations)
    if ending == ".tra" and not has_sta and (stale := file_beside(path.parent, path.stem, ".sta")):
        raise ValueError(f"{stale} would be taken for the states of {path}; remove it, or choose another name")
    with atomic_write(path) as file:
        _WRITERS[ending](source, file)
        if has_sta and isinstance(source._names, Valuations):
            with atomic_write(path.with_suffix(".sta")) as states:
                _write_sta(source._names, states)
    for loss in _losses(source, path, has_sta):
        warnings.warn(loss, stacklevel=1)


def _losses(source: "Source", path: Path, has_sta: bool) -> Iterator[str]:
    ending = path.suffix.lower()
    if ending != ".npz" and source._names and not has_sta:
        yield f"{path} has the states in order, without their names; .npz keeps them"
    in_sta = source._names.columns if isinstance(source._names, Valuations) else ()
    if has_sta and (labels := [name for name in source.variables if name not in in_sta]):
        yield f"{path} is without the labels, such as {labels[0]!r}; .npz keeps them"
    if ending == ".tra" and (stale := file_beside(path.parent, path.stem, ".lab")):
        yield f"{stale} will be taken for the labels of {path}; remove it unless it is theirs"
    if ending != ".npz" and source.observed is not None:
        yield f"{path} has the chain without what is observed; observe it again after loading, or save it as .npz"
    if ending != ".npz" and (unit := source.time_unit):
        yield f"{path} is without the unit of time; load it with time_unit={unit!r} (--time-unit {unit}), or use .npz"


def _write_npz(source: "Source", file: BinaryIO) -> None:
    """What ``scipy.sparse.save_npz`` writes, and all else that the source has, which ``load_npz`` passes over."""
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
    later = _observation_arrays(source._observation) | ({"time_unit": source.time_unit} if source.time_unit else {})
    if (variables := source.variables) or later:  # by the list of variables, earlier releases know to check the version
        version = NPZ_VERSION if later else _WITH_VARIABLES
        arrays |= {"format_version": version, "variable_names": np.array(list(variables), str), **later}
        arrays |= {f"variable_{number}": column for number, column in enumerate(variables.values())}
    np.savez_compressed(file, _is_array=True, **arrays)


def _observation_arrays(observation: Observation | None) -> dict[str, Any]:
    """A column for each part of a value. The values that only transient states have come last."""
    if observation is None:
        return {}
    values = [value if isinstance(value, tuple) else (value,) for value in (*observation.values, *observation.ignored)]
    columns = map(np.array, zip(*values, strict=True))
    return {"observed_by": np.array(observation.by, str), "observed_labels": observation.labels} | {
        f"observed_{number}": column.astype(str) if column.dtype == object else column  # dates, say, go by their names
        for number, column in enumerate(columns)
    }


def _write_mtx(source: "Source", file: BinaryIO) -> None:
    Q = source.generator.tocoo()
    file.write(f"%%MatrixMarket matrix coordinate real general\n{Q.shape[0]} {Q.shape[1]} {Q.nnz}\n".encode())
    _write_entries(Q, 1, file)


def _write_tra(source: "Source", file: BinaryIO) -> None:
    """Without the title that states the type of model, which PRISM up to 4.10.1 cannot import."""
    rates = source._rates
    if np.allclose(rates.sum(axis=1), 1, rtol=_NEAR_ONE):  # a self-loop then shows that it is no DTMC
        rates = rates + sparse.csr_array(([_LOOP], ([0], [0])), rates.shape)
    file.write(f"{source.n_states} {rates.nnz}\n".encode())
    _write_entries(rates.tocoo(), 0, file)


def _write_sta(names: Valuations, file: BinaryIO) -> None:
    file.write(f"({','.join(names.columns)})\n".encode())
    for start in range(0, len(names), _LINES_AT_ONCE):
        part = names.part(slice(start, start + _LINES_AT_ONCE))
        file.write("".join(f"{state}:{name}\n" for state, name in enumerate(part.untitled(), start)).encode())


def _write_entries(matrix: sparse.coo_array, base: int, file: BinaryIO) -> None:
    starts = range(0, matrix.nnz, _LINES_AT_ONCE)
    for start in tracked("writing", starts, len(starts)):
        rows, columns, values = (
            part[start : start + _LINES_AT_ONCE].tolist() for part in (*matrix.coords, matrix.data)
        )
        entries = zip(rows, columns, values, strict=True)
        file.write("".join(f"{row + base} {column + base} {value!r}\n" for row, column, value in entries).encode())


_WRITERS = {".npz": _write_npz, ".mtx": _write_mtx, ".tra": _write_tra}
