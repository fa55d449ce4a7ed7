"""From a user's matrix to checked transition rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy import sparse

from ..runtime.arrays import Floats

_DOUBLE, _SINGLE, _PRINTED, _WRONG = range(4)  # the precision to which sums hold
_MOST_ROUNDING = 0.05  # of a row's total; a larger miss is a misprint, however few digits are shown
_PERCENT_ROUNDING = 2  # by which whole percentages may miss 100
_LEAST_EXIT_RATE = np.finfo(float).tiny  # a smaller float has lost digits


class Diagonal(Enum):
    """What the entries (i, i) of a matrix mean."""

    IGNORED = auto()
    """Nothing: the other entries are known to be rates."""
    LOOPS = auto()
    """Self-loops, as in a list of transitions, unless some are negative."""
    BALANCES = auto()
    """Minus the exit rates, unless all are zero."""


@dataclass(frozen=True)
class Fixes:
    """How the caller can settle what is wrong."""

    transpose: str = "pass its transpose"
    as_rates: str = "use Source.from_rates"


class RowError(ValueError):
    """A fault that a file's reader can trace to a line."""

    row: int


def label(state: int, names: Sequence[object] | None) -> str:
    """A state as messages show it."""
    return str(state) if names is None else repr(names[state])


def checked_rates(
    matrix: sparse.csr_array, names: Sequence[object] | None, meaning: Diagonal, printed: bool, fixes: Fixes
) -> sparse.csr_array:
    """Reduce the result of ``square_csr``, in place, to its positive entries off the diagonal.

    The numbers of a ``printed`` matrix may have been rounded to the digits that they show.
    """
    diagonal = matrix.diagonal()
    if diagonal.any():
        rows = np.repeat(np.arange(diagonal.size, dtype=np.int32), np.diff(matrix.indptr))
        matrix.data[rows == matrix.indices] = 0
    least = matrix.data.min(initial=1.0)
    exit_rates = matrix @ np.ones(diagonal.size)
    if not (least >= 0 and np.isfinite(exit_rates).all()):
        raise _bad_entry(matrix, exit_rates, names)
    if (stuck := (exit_rates > 0) & (exit_rates < _LEAST_EXIT_RATE)).any():
        row = int(stuck.argmax())
        raise _row_error(
            row,
            f"the exit rate of state {label(row, names)} is {exit_rates[row]:.3g}, so the time spent there overflows a "
            "float; use a longer unit of time, or set its rates to 0 if it is never left",
        )
    if least == 0:
        matrix.eliminate_zeros()
    if meaning is not Diagonal.IGNORED:
        if (faulty := ~np.isfinite(diagonal)).any():
            row = int(faulty.argmax())
            raise _entry_error(row, row, diagonal[row], names, "every entry must be finite")
        with np.errstate(over="ignore"):
            _check_sums(_Sums(matrix, diagonal, exit_rates, printed), names, meaning, fixes)
    return matrix


def _row_error(row: int, message: str) -> RowError:
    error = RowError(message)
    error.row = row
    return error


def _entry_error(row: int, column: int, value: float, names: Sequence[object] | None, fix: str) -> RowError:
    return _row_error(row, f"entry ({label(row, names)}, {label(column, names)}) of the generator is {value:g}; {fix}")


def _bad_entry(rates: sparse.csr_array, exit_rates: Floats, names: Sequence[object] | None) -> RowError:
    for faulty, fix in (
        (~np.isfinite(rates.data), "every entry must be finite, and 0 where there is no transition"),
        (rates.data < 0, "a rate between two states must be 0 or more, so check its sign"),
    ):
        if faulty.any():
            at = int(faulty.argmax())
            row = int(np.searchsorted(rates.indptr, at, "right")) - 1
            return _entry_error(row, rates.indices[at], rates.data[at], names, fix)
    row = int(exit_rates.argmax())
    return _row_error(row, f"the exit rate of state {label(row, names)} overflows a float; use a shorter unit of time")


@dataclass(frozen=True)
class _Sums:
    rates: sparse.csr_array
    diagonal: Floats
    exit_rates: Floats
    printed: bool

    def fit(self, total: float) -> tuple[int, int]:
        """How well the rows sum to ``total``, as one of the grades above, and the first row that does not."""
        miss = np.abs(self.exit_rates + self.diagonal - total)
        scale = np.maximum(self.exit_rates, np.abs(self.diagonal))
        if (miss <= 1e-12 * scale).all():
            return _DOUBLE, -1
        wrong = miss > np.finfo(np.float32).eps * (2 + np.sqrt(np.diff(self.rates.indptr))) * scale
        if not wrong.any():
            return _SINGLE, -1
        if self.printed:
            gross = miss > _MOST_ROUNDING * scale
            # Errors of exactly half a unit cannot all point one way.
            wrong = gross if gross.any() else wrong & (miss >= 0.999 * self._rounding())
        return (_WRONG, int(wrong.argmax())) if wrong.any() else (_PRINTED, -1)

    def transposed(self) -> "_Sums":
        rates = self.rates.T.tocsr()
        return _Sums(rates, self.diagonal, rates.sum(axis=1), self.printed)

    def _rounding(self) -> Floats:
        """The most that printing may have added to each row's sum, with fixed decimals or with fixed digits."""
        values = np.abs(np.concatenate([self.rates.data, self.diagonal]))
        ordinary = (values > 1e-290) & (values < 1e290)
        shown = values[ordinary]
        decade = 10.0 ** np.floor(np.log10(shown) + 1e-12)
        decimals, digits = _places(shown[shown < 1e15]), _places(shown / decade)
        error = np.zeros(values.size)
        if decimals > 0 or digits > 1:  # small whole numbers are exact
            fixed = 10.0**-decimals if decimals else 0.0
            error[ordinary] = 0.5 * np.maximum(fixed, decade * 10.0**-digits)
        errors = sparse.csr_array((error[: self.rates.nnz], self.rates.indices, self.rates.indptr), self.rates.shape)
        return errors.sum(axis=1) + error[self.rates.nnz :]


def _places(values: Floats) -> int:
    """The fewest decimal places that show all the values."""
    for places in range(17):
        scaled = values * 10.0**places
        values = values[np.abs(scaled - np.rint(scaled)) > 1e-14 * scaled]
        if not values.size:
            return places
    return 300


def _check_no_percentages(sums: _Sums, meaning: Diagonal) -> None:
    """For a matrix whose diagonal is positive. Among self-loops, only exact sums are suspect."""
    allowed = 1e-9 if meaning is Diagonal.LOOPS else _PERCENT_ROUNDING
    for lines, totals in ("row", sums.exit_rates), ("column", sums.rates.sum(axis=0)):
        if (np.abs(totals + sums.diagonal - 100) <= allowed).all():
            raise ValueError(
                f"every {lines} sums to 100, so this looks like the probabilities of a DTMC, in percent; "
                "give the rates of a CTMC, with 0 or minus the exit rate on the diagonal"
            )


def _check_sums(sums: _Sums, names: Sequence[object] | None, meaning: Diagonal, fixes: Fixes) -> None:
    if sums.diagonal.min() >= 0:
        only_rates = meaning is Diagonal.LOOPS or not sums.diagonal.any()
        by_rows = sums.fit(1)[0] != _WRONG
        if by_rows or (not only_rates and sums.transposed().fit(1)[0] != _WRONG):
            raise ValueError(
                f"every {'row' if by_rows else 'column'} sums to 1, so this looks like the probabilities of a DTMC; "
                f"give the rates of a CTMC, or {fixes.as_rates} if these are rates"
            )
        if sums.diagonal.any():
            _check_no_percentages(sums, meaning)
        if only_rates:
            return
    grade, row = sums.fit(0)
    if grade != _DOUBLE and sums.transposed().fit(0)[0] < grade:
        raise ValueError(f"the columns sum to 0 and the rows do not, so the generator is transposed; {fixes.transpose}")
    if grade == _WRONG:
        exit_rate, diagonal = sums.exit_rates[row], sums.diagonal[row]
        hint = ""
        if diagonal > 0 and abs(exit_rate + diagonal - 1) < 0.01:
            hint = " (like a DTMC's, it is close to 1)"
        elif sums.diagonal.min() >= 0 and not (sums.rates.data % 1).any():
            hint = " (if these are counts, first divide each row by the time spent in its state)"
        raise _row_error(
            row,
            f"row {label(row, names)} of the generator sums to {exit_rate + diagonal:.3g}, not 0{hint}; "
            f"set its diagonal to minus the exit rate, {0.0 - exit_rate:.15g}, or {fixes.as_rates} to ignore it",
        )
