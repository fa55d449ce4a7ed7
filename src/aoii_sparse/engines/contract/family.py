"""Every cycle at every value of its parameter, for a search over policies.

The parameter is an *interval*: the mean threshold θ, or 1/λ. It is tabulated on a grid, and a policy is a real
*position* on that grid for each state. Between grid points, everything follows the polynomial through the nearest six.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ...model.kinds import SpellKind
from ...runtime.arrays import Array, Floats
from ...runtime.tasks import on_threads
from .cycles import Deviation, Occupancy, Totals
from .problem import Problem

K = TypeVar("K", bound=SpellKind, covariant=True)

STENCIL = 6
CENTRE = (STENCIL - 1) / 2
POWERS = np.linalg.inv(np.vander(np.arange(STENCIL) - CENTRE, increasing=True))  # from six values to their polynomial
_INSTANT = 1e-9  # of the unit: the interval that stands for an infinite request rate
_PRODUCTS_PER_POLICY = 30  # for its agreement and two adjoints, each started from the last policy's
_TABLES = 10  # of states by grid points, which a search holds at once


def values_at(kind: SpellKind, intervals: Array | float, unit: float) -> Array:
    """The thresholds or request rates with these intervals. A value is finite, however short its interval."""
    values = kind.intervals(intervals)
    return np.minimum(values, 1 / (_INSTANT * unit)) if np.isinf(kind.intervals(0.0)) else values


def values_at_logs(kind: SpellKind, unit: float, logs: Floats) -> Floats:
    """The same, from log(1 + interval/unit)."""
    return values_at(kind, unit * np.expm1(logs), unit)


class Scale(NamedTuple):
    """Position u has the interval unit × (exp(step u) - 1)."""

    unit: float
    step: float
    size: int

    @classmethod
    def spanning(cls, unit: float, longest: float, step: float) -> Self:
        return cls(unit, step, max(math.ceil(math.log1p(longest / unit) / step) + 1, 2 * STENCIL))

    @property
    def grid(self) -> Floats:
        return self.intervals(np.arange(self.size))

    def intervals(self, positions: Array) -> Floats:
        return self.unit * np.expm1(self.step * positions)


@dataclass(frozen=True)
class Span(Generic[K]):
    """The family that is asked for."""

    typical: Problem[K]  # a common policy like those that the search will try
    scale: Scale
    tolerance: float  # relative, of the tables
    evaluations: int  # the policies that the search is expected to try

    @cached_property
    def values(self) -> Floats:
        """At each grid point."""
        return values_at(self.typical.kind, self.scale.grid, self.scale.unit)

    @property
    def longest(self) -> Problem[K]:
        """The common policy at the end of the grid."""
        return replace(self.typical, values=np.full(self.typical.chain.size, self.values[-1]))

    @property
    def products(self) -> float:
        """With O, in the whole search."""
        return self.evaluations * _PRODUCTS_PER_POLICY

    @property
    def memory(self) -> float:
        """Of the search's own tables."""
        return 8.0 * _TABLES * self.typical.chain.size * self.scale.size

    def positions(self, values: Floats) -> Floats:
        return np.log1p(self.typical.kind.intervals(values) / self.scale.unit) / self.scale.step

    def at(self, positions: Floats) -> Problem[K]:
        values = values_at(self.typical.kind, self.scale.intervals(positions), self.scale.unit)
        return replace(self.typical, values=values)


class _Dense(NamedTuple):
    matrix: Floats

    def left(self, w: Floats) -> Floats:
        return w @ self.matrix

    def right(self, y: Floats) -> Floats:
        return self.matrix @ y


class Member(NamedTuple):
    """One policy of a family."""

    problem: Problem[Any]
    totals: Totals
    weights: Array  # of each basic matrix at each state
    occupancy: Occupancy


class Family(NamedTuple):
    """Row i of O at a grid point is Σ_m weights[m, point] times row i of the m-th of some basic matrices."""

    span: Span[Any]
    totals: Totals  # indexed [state, point]; the samples include those in agreement, and no spell counts as lost
    weights: Array
    rows: Callable[[Floats], Array]  # each basic matrix times a vector
    mixture: Callable[[Problem[Any], Array], Occupancy]  # from a policy and its weights[m, state]
    error: float  # relative, of the tables
    deviation: Callable[[Problem[Any]], Deviation] | None = None  # of a member's cycles, where the tables are random

    @classmethod
    def of_matrices(cls, span: Span[Any], totals: Totals, weights: Array, matrices: Floats, error: float) -> Self:
        """From dense basic matrices."""

        def mixture(_: Problem[Any], by_state: Array) -> Occupancy:
            return _Dense(np.einsum("mi,mij->ij", by_state, matrices))

        return cls(span, totals, weights, matrices.dot, mixture, error)

    def at(self, positions: Floats) -> Member:
        problem, stencil = self.span.at(positions), Stencils.around(positions, self.span.scale.size)
        totals = Totals._make([*map(stencil.of_table, self.totals[:-1]), np.zeros(positions.size)])
        weights = stencil.of_columns(self.weights)
        return Member(problem, totals, weights, self.mixture(problem, weights))

    def written_out(self) -> Self:
        """With its basic matrices as dense arrays, for a small chain on which each product with them is slow."""
        size = self.span.typical.chain.size
        matrices = np.stack(list(on_threads(lambda _, unit: self.rows(unit), None, list(np.eye(size)))), axis=2)
        dense = self.of_matrices(self.span, self.totals, self.weights, matrices, self.error)
        return dense._replace(deviation=self.deviation)

    def occupied(self, y: Floats) -> Floats:
        """O_i y, indexed [state, point]."""
        return tabulated(self.rows(y), self.weights)


class Stencils(NamedTuple):
    """For each state, the grid points that its value comes from, and their shares."""

    points: Array
    shares: Floats

    @classmethod
    def around(cls, positions: Floats, size: int) -> Self:
        first = np.clip(positions.astype(np.intp) - int(CENTRE), 0, size - STENCIL)
        powers = np.vander(positions - first - CENTRE, STENCIL, increasing=True)
        return cls(first[:, None] + np.arange(STENCIL), powers @ POWERS)

    def of_table(self, table: Floats) -> Floats:
        """Each state's value in a table that is indexed [state, point]."""
        return np.einsum("is,is->i", np.take_along_axis(table, self.points, 1), self.shares)

    def of_columns(self, columns: Array) -> Array:
        """Each state's column, from one for each grid point."""
        return np.asarray(sum(columns[:, self.points[:, at]] * self.shares[:, at] for at in range(STENCIL)))


def real_terms(values: Array) -> Floats:
    """Real parts and then imaginary ones, so that Re c·x is real_terms(c)·real_terms(x̄)."""
    return np.concatenate((values.real, values.imag))


def tabulated(rows: Array, weights: Array) -> Floats:
    """The real part of Σ_m rows[m, state] weights[m, point], indexed [state, point]."""
    if np.iscomplexobj(rows):
        return real_terms(rows.conj()).T @ real_terms(weights)
    return rows.T @ weights.real


def family_totals(span: Span[Any], time: Floats, area: Floats, samples: Floats, delivered: Floats) -> Totals:
    """A family's totals, from those of its spells."""
    problem = span.typical
    samples += problem.kind.idle_samples(span.values, problem.delay, problem.chain.exit_rates[:, None])
    return Totals(time, area, samples, delivered, lost=np.empty(0))
