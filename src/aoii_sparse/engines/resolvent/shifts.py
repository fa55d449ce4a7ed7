"""The rows b_i (S - T_i)⁻¹ = G_i / G_ii - e_i of all cycles, for several S, from one sparse LU each."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...linalg.multifrontal import SparseFactor, factor_seconds, solve_seconds, workspace_entries
from ...linalg.symbolic import Fill
from ...model.chain import Chain
from ...runtime import resources, speeds
from ...runtime.arrays import Array, Floats
from ...runtime.errors import ResourceError
from ...runtime.tasks import map_tasks, on_threads
from ..combining.balance import balance_memory
from ..contract.cycles import Expansion, Occupancy
from ..contract.family import real_terms
from ..contract.problem import Problem
from ..contract.route import Cost

Result = TypeVar("Result")

NOTHING_KEPT, REAL_KEPT, COMPLEX_KEPT = 0, 8, 16  # bytes for each entry of the factors, once they are found

_WITH_DIAGONAL = 3  # an LU and the diagonal of its inverse, over the LU alone
_THREADED_FRONT = 1000  # rows; in fronts this large, BLAS can use the cores that have no shift of their own
_THREADED_GAIN = 0.7  # its speed then grows as this power of the cores
_THREADED_SECONDS = 2e-3  # less work than this is not worth starting threads for
_VECTOR_BYTES = 250.0  # for each state and shift: its diagonal, coefficients and products


class Shifts:
    """Row m of each array belongs to the m-th S."""

    def __init__(self, chain: Chain, entries: Sequence[Array], diagonals: Sequence[Array]) -> None:
        self._factors = [SparseFactor(chain.analysis, one) for one in entries]
        self._diagonals = np.array(diagonals)
        self._threaded = len(entries) * solve_seconds(chain.analysis.fill, True) > _THREADED_SECONDS

    def solved(self, y: Floats) -> Array:
        """G y."""
        return np.array(self._each(lambda m: self._factors[m].solve(y)))

    def with_own(self, y: Floats) -> Array:
        """(G y)_i / G_ii: each row's product with y, plus y_i."""
        return self.solved(y) / self._diagonals

    def rows(self, y: Floats) -> Array:
        """Each row's product with y."""
        return self.with_own(y) - y

    def right_terms(self, y: Floats) -> Floats:
        """B_j y, where the B_j are the real parts of the shifts' rows, and then minus their imaginary parts."""
        return real_terms(self.rows(y).conj())

    def left_terms(self, w: Floats) -> Floats:
        """w B_j."""
        return real_terms((self.summed_with_own(w) - w).conj())

    def mixture(self, _: Problem, coefficients: Array) -> Occupancy:
        """For a family."""
        return Blend(self, coefficients)

    def summed_with_own(self, weights: Array) -> Array:
        """Σ_i weights[i] G_i / G_ii, for each S."""
        scaled = weights / self._diagonals

        def one(m: int) -> Array:
            factor = self._factors[m]
            return factor.solve(scaled[m] if np.iscomplexobj(factor.entries) else scaled[m].real, from_left=True)

        return np.array(self._each(one))

    def _each(self, work: Callable[[int], Result]) -> list[Result]:
        numbers = range(len(self._factors))
        return list(on_threads(lambda _, m: work(m), None, numbers) if self._threaded else map(work, numbers))


class Blend(NamedTuple):
    """O, whose row i is the real part of Σ_m coefficients[m, i] times row i of the m-th shift."""

    shifts: Shifts
    coefficients: Array

    def left(self, w: Floats) -> Floats:
        weights = self.coefficients * w
        return self.shifts.summed_with_own(weights).real.sum(axis=0) - weights.real.sum(axis=0)

    def right(self, y: Floats) -> Floats:
        return mixed(self.shifts.rows(y), self.coefficients)


class CommonBlend(Blend):
    """With the same coefficients at every state."""

    def expansion(self) -> Expansion:
        return Expansion(self.shifts, real_terms(self.coefficients[:, 0]))


def mixed(rows: Array, coefficients: Array) -> Floats:
    """Re Σ_m coefficients[m, i] rows[m, i]."""
    return (coefficients * rows).real.sum(axis=0)


def shifts_cost(fill: Fill, count: int, kept_bytes: int, products: float) -> Cost:
    """Of ``count`` complex factorisations, of which ``kept_bytes`` per entry are kept. They are the shared part."""
    workers = resources.current().workers
    at_once = min(workers, count)
    within_each = 1.0 if fill.largest < _THREADED_FRONT else max(1.0, workers / count) ** _THREADED_GAIN
    factorising = _WITH_DIAGONAL * count * factor_seconds(fill, True) / (at_once * within_each)
    each_solve = solve_seconds(fill, kept_bytes == COMPLEX_KEPT) + speeds.SHIFT_STATE * fill.states
    solving = count * products * each_solve / at_once
    return Cost(solving, _kept(fill, count, kept_bytes) + _working(fill, kept_bytes), factorising)


def factorised(
    task: Callable[[Any, Any], Result], shared: Any, chain: Chain, items: Array, kept_bytes: int
) -> Iterator[Result]:
    """Run one task per shift, as many at once as the memory allows."""
    fill = chain.analysis.fill
    kept, working = _kept(fill, len(items), kept_bytes), _working(fill, kept_bytes)
    if (allowed := resources.current().memory) < kept + working:
        raise ResourceError(
            f"{len(items)} factorisations take {resources.format_bytes(kept + working)}, "
            f"where {resources.format_bytes(allowed)} is allowed; raise max_memory or rtol"
        )
    chain.analysis.prepare()
    at_once = int(min((allowed - kept) / working, len(items)))
    return map_tasks(task, shared, list(items), "factorisations", most=at_once)


def _kept(fill: Fill, count: int, kept_bytes: int) -> float:
    per_shift = kept_bytes * fill.entries + _VECTOR_BYTES * fill.states if kept_bytes else 0
    return count * per_shift + balance_memory(fill.states)


def _working(fill: Fill, kept_bytes: int) -> float:
    """A factorisation is complex while it runs, whatever is kept of it."""
    discarded = 0 if kept_bytes == COMPLEX_KEPT else fill.entries
    return 16.0 * (workspace_entries(fill) + discarded)
