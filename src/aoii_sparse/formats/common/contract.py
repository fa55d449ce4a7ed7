"""What every reader takes and returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...model.generator import Diagonal
from ...model.observation import Observation
from ...runtime.arrays import Array
from ...runtime.errors import FormatError
from .faults import quoted

AS_RATES = "pass as_rates=True (--as-rates)"


@dataclass(frozen=True)
class Options:
    """The arguments of ``load``."""

    variable: str | None = None
    constants: str | Mapping[str, float] | None = None
    transpose: bool = False
    as_rates: bool = False
    decimal: str | None = None
    columns: tuple[str, ...] | None = None


class Remark(NamedTuple):
    """A piece of text, and its line."""

    line: int
    text: str


@dataclass(frozen=True)
class Reading:
    """A file's matrix, not yet checked as a generator."""

    values: Any
    diagonal: Diagonal = Diagonal.BALANCES
    names: Sequence[str] | None = None
    base: int = 0
    """The file's number for its first state."""
    lines: Sequence[int] | None = None
    """The line of each row."""
    remarks: Sequence[Remark] = ()
    """Titles and notes that the reader has passed over."""
    comments: Sequence[Remark] = ()
    holds_rates: bool = False
    """Whether the file says so, whatever its remarks mention."""
    transposed: bool = False
    """Whether the file says that its columns are the origins."""
    variables: Mapping[str, Array] | None = None
    """Labels, and the variables that are no part of the names."""
    observation: Observation | None = None
    time_unit: str | None = None


def chosen(shapes: Mapping[str, tuple[int, ...]], wanted: str | None) -> str:
    """The array to read among a file's numeric ones: that asked for, or the only one that can be a generator."""
    square = [name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1] > 1]
    if wanted in shapes:
        return str(wanted)
    if wanted is None and len(square or shapes) == 1:
        return next(iter(square or shapes))
    listed = ", ".join(f"{quoted(name)} {shapes[name]}" for name in list(square or shapes)[:10]) or "none"
    if wanted is None and not square:
        raise FormatError(f"it holds no square matrix of numbers (its numeric arrays: {listed})")
    fault = "several square matrices" if wanted is None else f"no matrix {wanted!r}"
    raise FormatError(f"it holds {fault}; pick among {listed} with variable= (--variable)")
