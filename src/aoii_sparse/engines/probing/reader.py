"""From tables to cycles. A probe finds the returns, and its reader takes them out of the free evolution."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...runtime.arrays import Array, Floats
from ...runtime.tasks import on_threads
from ..contract.cycles import Deviation, Totals
from ..contract.family import Span
from ..contract.problem import Problem
from .effort import Workload
from .evolution import Evolution, StagedOccupancy
from .tables import Probe

_DEVIATION_SWEEPS = 1 / 3  # of an evolution's: the witness's difference needs only its first digits


class CycleProbe(Probe):
    @staticmethod
    @abstractmethod
    def sharing(problem: Problem[Any], others: list[Problem[Any]], tolerance: float) -> list[Problem[Any]]:
        """Those of the others that should share the problem's tables."""

    @classmethod
    @abstractmethod
    def workload(cls, problems: list[Problem[Any]], tolerance: float) -> Workload: ...

    @abstractmethod
    def serves(self, problem: Problem[Any]) -> bool: ...


class TableCycles(NamedTuple):
    """By one table."""

    totals: Totals
    occupancy: StagedOccupancy


class Reading(NamedTuple):
    by_table: list[TableCycles]
    error: Floats  # relative, of each state's fit and free evolution
    wait: Floats  # the mean time from each state to a delivery, were there no returns


class GridReading(NamedTuple):
    totals: list[Floats]  # time, area, samples and deliveries, indexed [state, point]
    weights: Floats  # of each stage at each point
    error: float  # relative, of the fit


class Reader(ABC):
    """It is made for a problem, or for the grid of a family, whose basic matrices are then the stages."""

    is_shared: ClassVar[bool]  # its evolutions serve all the problems of its probe

    @abstractmethod
    def __init__(self, problem: Problem[Any], probe: Any) -> None: ...

    @abstractmethod
    def read(self, problem: Problem[Any], tables: list[Array]) -> Reading: ...

    @abstractmethod
    def on_grid(self, span: Span[Any], table: Array) -> GridReading: ...

    @abstractmethod
    def products(self, table: Array, y: Floats) -> Floats:
        """Each stage's matrix times y, indexed [stage, state]."""

    @abstractmethod
    def mixture(self, table: Array, problem: Problem[Any], weights: Floats) -> StagedOccupancy:
        """O for a policy of the family, from its weights[stage, state]."""

    def between(self, span: Span[Any], problem: Problem[Any], tables: list[Array]) -> list[TableCycles]:
        """Of a policy of the family, whose values need not be on the grid."""
        return self.read(problem, tables).by_table


class Evolved(NamedTuple):
    """The free evolutions that the totals take, where there are sending stages."""

    time: Floats
    area: Floats
    samples: Floats
    leak: Floats

    @classmethod
    def of(cls, problem: Problem[Any], evolution: Evolution, values: Floats, entry: Floats) -> Self:
        """For sending stages at these values of the policy, and rungs with this e."""
        chain, nothing = problem.chain, np.zeros(problem.chain.size)
        at = values, problem.delay, chain.exit_rates[:, None]

        def fed(sending: Floats, waiting: Floats) -> Floats:
            return evolution.of(nothing, np.hstack((sending, np.outer(waiting, entry))) if entry.size else sending)

        def time_and_area() -> list[Floats]:
            """A spell ages by the factor c while sending, and by 1 before."""
            time = evolution.of(np.ones(chain.size))
            aged = problem.kind.age_factor(*at) * time[:, : values.size]
            return [time, fed(aged, time[:, 0] - aged[:, 0])]

        def samples_and_leak() -> list[Floats]:
            """No sample is taken before the threshold has passed."""
            rate = problem.kind.sampling_rate(*at)
            samples = fed(rate, -rate[:, 0])
            return [samples, evolution.of(chain.leak) if chain.leak.any() else np.zeros(samples.shape)]

        first, second = on_threads(lambda _, work: work(), None, [time_and_area, samples_and_leak])
        return cls(*first, *second)


def by_state(terms: Array, weights: Floats) -> Floats:
    """Each state's sum over the stages, with its own weights."""
    return np.einsum("im,im->i", terms, weights)


def deviation(cycles: TableCycles, witness: TableCycles) -> Deviation:
    """The witness less the cycles, in the witness's own memory."""
    evolution, rows, own = witness.occupancy
    rows -= cycles.occupancy.rows
    sweeps = math.ceil(_DEVIATION_SWEEPS * evolution.sweeps) + 1
    change = StagedOccupancy(evolution._replace(sweeps=sweeps), rows, own - cycles.occupancy.own)
    return Deviation(witness.totals.minus(cycles.totals), change)
