"""NumPy's ``.npy`` and ``.npz``: dense arrays, what ``scipy.sparse.save_npz`` writes, and CSR parts saved by hand."""

import os
import zipfile
import zlib
from collections.abc import Callable
from itertools import count, takewhile
from typing import Any

import numpy as np
from scipy import sparse

from ...model.observation import Observation
from ...model.units import checked_unit
from ...model.writers.sources import NPZ_VERSION
from ...runtime.arrays import Array
from ...runtime.errors import FormatError
from ..common import limits
from ..common.archives import Content
from ..common.contract import Options, Reading, chosen
from ..common.faults import decoding
from .npy import read_array

_LONGEST_UNIT = 1024  # bytes of an array that holds one short name


def read(content: Content, options: Options) -> Reading:
    if content.data or not content.members:
        if options.variable:
            raise FormatError("a .npy file holds one array without a name; leave out variable= (--variable)")
        return Reading(read_array(content.data))
    files = {name.removesuffix(".npy"): data for name, data in content.members.items()}
    if options.variable is None and "data" in files and files.keys() & {"format", "indptr", "row"}:
        with decoding("sparse matrix"):
            matrix = _sparse(lambda name: read_array(files[name]), set(files))
    else:
        arrays = _numeric(files)
        matrix = arrays[chosen({name: values.shape for name, values in arrays.items()}, options.variable)]
    names = _names(read_array(files["names"])) if "names" in files else None
    if not files.keys() >= {"format_version", "variable_names"}:
        return Reading(matrix, names=names)
    variables = _variables(files, matrix.shape[0])
    observation = _observation(files, matrix.shape[0]) if "observed_labels" in files else None
    unit = _unit(files["time_unit"]) if "time_unit" in files else None
    return Reading(matrix, names=names, variables=variables, observation=observation, time_unit=unit)


def saved_unit(path: str) -> str | None:
    """A look at a saved source's unit of time alone. Any fault is left for ``read`` to name."""
    if not os.path.isfile(path):  # a pipe can be read only once
        return None
    try:
        with zipfile.ZipFile(path) as archive, archive.open("time_unit.npy") as member:
            return _unit(member.read(_LONGEST_UNIT))
    except (KeyError, OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return None


def _unit(member: bytes) -> str | None:
    with decoding("unit of time"):
        return checked_unit(read_array(member).item())


def _observation(files: dict[str, bytes], states: int) -> Observation:
    with decoding("list of observed values"):
        labels = read_array(files["observed_labels"])
        members = takewhile(files.__contains__, (f"observed_{number}" for number in count()))
        parts = [read_array(files[name]).tolist() for name in members]
        values = tuple(zip(*parts, strict=True)) if len(parts) > 1 else tuple(parts[0])
        if (
            labels.shape != (states,)
            or labels.dtype.kind != "i"
            or not -1 <= labels.min() <= labels.max() < len(values)
        ):
            raise ValueError("it does not give each state one of the values")
        shown, by = int(labels.max()) + 1, tuple(_names(read_array(files["observed_by"])) or ())
        return Observation(by, values[:shown], labels.astype(np.int32), values[shown:])


def _variables(files: dict[str, bytes], states: int) -> dict[str, Array]:
    with decoding("list of variables"):
        version = int(read_array(files["format_version"]).item())
        if version > NPZ_VERSION:
            raise FormatError(
                f"it is in version {version}, and this release reads up to {NPZ_VERSION}; upgrade aoii-sparse"
            )
        names = _names(read_array(files["variable_names"])) or []
        columns = {name: read_array(files[f"variable_{number}"]) for number, name in enumerate(names)}
        for name, column in columns.items():
            if column.shape != (states,) or column.dtype.kind not in "biu":
                raise ValueError(f"{name} is not one whole number or boolean for each state")
        return columns


def _numeric(files: dict[str, bytes]) -> dict[str, Array]:
    """The arrays of numbers. One that cannot be read matters only if no matrix is left."""
    arrays, faults = {}, []
    for name, data in files.items():
        try:
            arrays[name] = read_array(data)
        except FormatError as error:
            faults.append(error)
    if faults and not any(values.ndim == 2 for values in arrays.values()):
        raise faults[0]
    return {name: values for name, values in arrays.items() if values.dtype.kind in "iufc"}


def _sparse(part: Callable[[str], Array], parts: set[str]) -> Any:
    def index(name: str) -> Array:
        if part(name).dtype.kind not in "iu":
            raise ValueError(f"{name} holds {part(name).dtype} values")
        return part(name).astype(part(name).dtype.newbyteorder("="), copy=False)

    layout = str(part("format").astype(str).item()) if "format" in parts else "csr" if "indptr" in parts else "coo"
    values = part("data")
    if values.dtype.kind not in "iuf":
        raise FormatError(f"it holds {values.dtype} values; give real numbers")
    values = values.astype(float, copy=False)
    shape = tuple(index("shape").tolist()) if "shape" in parts or layout != "csr" else (part("indptr").size - 1,) * 2
    limits.check_counts(max(shape), values.size)
    if layout in ("csr", "csc", "bsr"):
        if index("indptr")[-1] != len(values):
            raise ValueError(f"indptr ends at {index('indptr')[-1]}, and there are {len(values)} values")
        return getattr(sparse, f"{layout}_array")((values, index("indices"), index("indptr")), shape)
    if layout == "coo":
        return sparse.coo_array((values, index("coords") if "coords" in parts else (index("row"), index("col"))), shape)
    if layout == "dia":
        return sparse.dia_array((values, index("offsets")), shape)
    raise ValueError(f"its format is {layout!r}")


def _names(names: Array) -> list[str] | None:
    with decoding("array of names"):
        return names.astype(str).tolist() if names.ndim == 1 and names.dtype.kind in "US" else None
