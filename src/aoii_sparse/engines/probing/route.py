"""What probing does alike for push and pull: it keeps a table and its witness, and turns them into cycles."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ...model.chain import Chain
from ...model.kinds import SpellKind
from ...runtime.arrays import Array, Floats
from ..combining.combine import ByCycles
from ..contract.cycles import EPSILON, Cycles, Deviation, Measures, NoisyCycles, Totals
from ..contract.family import Family, Span
from ..contract.problem import Problem
from ..contract.route import Cost
from .effort import SET_UP, Colours, Effort, with_witness
from .stages import StagedOccupancy
from .tables import Probe, tabulate

_LOOSER = 10.0  # than the driver's tolerance: sweeps and stages are dear, and their bounds are cautious
_FINEST, _COARSEST = 1e-13, 1e-3  # no ladder fits more closely, and a looser one saves next to nothing
_EVOLUTIONS = 10  # for one problem: its totals, its balance equation and its noise
_EVOLUTIONS_PER_POLICY = 6  # in a search, whose policies are mostly far shorter than its longest
_FINAL_ROUNDINGS = 4  # of a total, beside one for each jump
_DEVIATION_SWEEPS = 1 / 3  # of an evolution's: the witness's difference needs only its first digits
_WRITTEN_OUT = 400  # states; up to here, an evolution for each is fewer than a search would take
_FAMILY_NOISE = 12.0  # over rtol: a search needs its tables far less exactly than its answer
_FAMILY_ERROR = 4.0  # over its tolerance: that of the fit, the returns and the evolutions


class Estimate(NamedTuple):
    """The cycles by one table."""

    totals: Totals
    occupancy: StagedOccupancy


class Estimates(NamedTuple):
    by_table: list[Estimate]
    error: Floats  # relative, of each state's free evolution and returns
    wait: Floats  # the mean time from each state to a delivery, were there no returns


K = TypeVar("K", bound=SpellKind)
P = TypeVar("P", bound=Probe)


class Probing(ByCycles[K], Generic[K, P]):
    method, random = "probing", True
    aim = 0.15

    def __init__(self, chain: Chain, expected: Sequence[Problem[Any]]) -> None:
        super().__init__(chain, expected)
        self._probe: P | None = None
        self._tables: dict[int, Array] = {}  # by their colours
        self._colours = Colours(chain.size)

    @abstractmethod
    def _effort(self, problem: Problem[K], tolerance: float) -> Effort: ...

    @abstractmethod
    def _family_effort(self, span: Span[K], tolerance: float) -> Effort: ...

    @abstractmethod
    def _family(self, span: Span[K], counts: list[int]) -> Family: ...

    @abstractmethod
    def _served(self, problem: Problem[K], tolerance: float) -> list[Problem[K]]:
        """This problem, and the expected ones that should share its table."""

    @abstractmethod
    def _serves(self, probe: P, problem: Problem[K]) -> bool: ...

    @abstractmethod
    def _design(self, problem: Problem[K], tolerance: float) -> P: ...

    @abstractmethod
    def _estimates(self, problem: Problem[K], probe: P, tables: list[Array]) -> Estimates: ...

    def cost(self, problem: Problem[K], tolerance: float, rival: float) -> Cost | None:
        tolerance = self._own_tolerance(tolerance)
        if rival < SET_UP:
            return None
        colours = self._colours.expected(*self._served(problem, tolerance))
        cost = self._effort(problem, tolerance).cost(self.chain, colours, _EVOLUTIONS)
        ready = colours in self._tables and self._ready(problem, tolerance)
        return cost._replace(shared_seconds=0.0) if ready else cost

    def cycles(self, problem: Problem[K], tolerance: float) -> Cycles:
        chain, tolerance = self.chain, self._own_tolerance(tolerance)
        if not self._ready(problem, tolerance):
            self._effort(problem, tolerance).check()
            self._probe, self._tables = None, {}  # free them first
            self._probe = self._design(problem, tolerance)
        assert self._probe is not None
        counts = self._colours.counts(*self._served(problem, tolerance))
        tables = self._tabulated(self._probe, counts, problem.seed)
        estimates, error, wait = self._estimates(problem, self._probe, tables)
        (totals, occupancy), *witness = estimates

        precision = self._probe.precision
        free = _free_sizes(problem, totals, wait, precision.jumps)
        single = precision.rounding if precision.of_probes is np.float32 else 0.0  # a tighter tolerance takes it away
        self.sizes = {"colours": counts[0], "stages": occupancy.rows.shape[1]}
        cycles = Cycles(
            totals=totals,
            rounding=free.times(EPSILON * (_FINAL_ROUNDINGS + np.maximum(precision.jumps, chain.exit_rates * wait))),
            truncation=free.times(error + single),
            rows=occupancy,
        )
        return NoisyCycles(**vars(cycles), deviation=deviation(estimates[0], witness[0])) if witness else cycles

    def refine(self, problem: Problem[K], noise: float) -> None:
        self._colours.add(problem, noise)

    def family_cost(self, span: Span[K], rival: float) -> Cost | None:
        if rival < SET_UP:
            return None
        effort = self._family_effort(span, family_tolerance(span))
        cost = effort.cost(self.chain, self._family_counts(span)[0], _EVOLUTIONS_PER_POLICY * span.evaluations)
        return Cost(cost.seconds + cost.shared_seconds, cost.memory)

    def family(self, span: Span[K]) -> Family:
        self._family_effort(span, family_tolerance(span)).check()
        family = self._family(span, self._family_counts(span))
        return family.written_out() if self.chain.size <= _WRITTEN_OUT else family

    def _family_counts(self, span: Span[K]) -> list[int]:
        typical = replace(span.typical, rtol=_FAMILY_NOISE * span.typical.rtol)
        return with_witness(Colours(self.chain.size).expected(typical), self.chain.size)

    def _own_tolerance(self, tolerance: float) -> float:
        return min(max(_LOOSER * tolerance, _FINEST), _COARSEST)

    def _ready(self, problem: Problem[K], tolerance: float) -> bool:
        return self._probe is not None and self._probe.tolerance <= tolerance and self._serves(self._probe, problem)

    def _tabulated(self, probe: P, counts: list[int], seed: int) -> list[Array]:
        self._tables = {count: table for count, table in self._tables.items() if count in counts}
        if missing := [count for count in counts if count not in self._tables]:
            self._tables.update(zip(missing, tabulate(self.chain, probe, missing, seed), strict=True))
        return [self._tables[count] for count in counts]


def _free_sizes(problem: Problem[Any], totals: Totals, wait: Floats, jumps: Floats) -> Measures:
    """What an error of the returns or of an evolution is a share of: the measures before anything cancels.

    A cycle's time is the free one, times 1/G_ii, less its time in agreement; but no more spells start than σ_i.
    """
    chain = problem.chain
    time = np.minimum(chain.exit_rates * wait, 1 + np.abs(totals.time))
    nearby_exit_rates = np.maximum(np.maximum(jumps / problem.longest_wait, chain.exit_rates), chain.jump_rate)
    if problem.delay.is_exponential:
        sampling = problem.delay.samples_per_delivery(nearby_exit_rates) / wait
    else:  # a fast state takes countless samples for each delivery, and hardly ever delivers
        sampling = problem.kind.sampling_rate(problem.values, problem.delay, chain.exit_rates)
        sampling = np.maximum(sampling, np.sum(chain.stationary * sampling))
    return Measures(time, time * wait, time * sampling + np.abs(totals.samples))


def deviation(estimate: Estimate, witness: Estimate) -> Deviation:
    """The witness less the estimate, in the witness's own memory."""
    evolution, rows, own = witness.occupancy
    rows -= estimate.occupancy.rows
    sweeps = math.ceil(_DEVIATION_SWEEPS * evolution.sweeps) + 1
    change = StagedOccupancy(evolution._replace(sweeps=sweeps), rows, own - estimate.occupancy.own)
    return Deviation(witness.totals.minus(estimate.totals), change)


def family_tolerance(span: Span[Any]) -> float:
    """Beside its noise, a family need not err by less than rtol, which its error adds to a search's gap."""
    return min(max(span.tolerance, span.typical.rtol / _FAMILY_ERROR), _COARSEST)
