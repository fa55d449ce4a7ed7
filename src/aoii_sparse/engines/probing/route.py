"""Probing as a route: it keeps a table and its witness, and turns them into cycles or a family."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...model.chain import Chain
from ...model.kinds import Pulling, Pushing, SpellKind
from ...runtime.arrays import Floats
from ..combining.combine import ByCycles
from ..contract.cycles import EPSILON, Cycles, Deviation, Measures, NoisyCycles, Totals
from ..contract.family import Family, Span, family_totals
from ..contract.problem import Problem
from ..contract.route import Cost
from .effort import SET_UP, ColourCount, Workload, expected_counts
from .pull import PullProbe, PullReader
from .push import PushProbe, PushReader
from .reader import CycleProbe, Reader, deviation
from .sending import SendingProbe, SendingReader
from .tables import Tables, tabulate

_LOOSER = 10.0  # than the driver's tolerance: sweeps and stages are dear, and their bounds are cautious
_FINEST, _COARSEST = 1e-13, 1e-3  # no ladder fits more closely, and a looser one saves next to nothing
_EVOLUTIONS = 10  # for one problem: its totals, its balance equation and its noise
_EVOLUTIONS_PER_POLICY = 6  # in a search, whose policies are mostly far shorter than its longest
_FINAL_ROUNDINGS = 4  # of a total, beside one for each jump
_WRITTEN_OUT = 400  # states; up to here, an evolution for each is fewer than a search would take
_FAMILY_NOISE = 12.0  # over rtol: a search needs its tables far less exactly than its answer
_FAMILY_ERROR = 4.0  # over its tolerance: that of the fit, the returns and the evolutions
_MILD = 10.0  # the fastest exit rate over the mean, up to which a sending stage before a ladder loses no digit


class Probing(ByCycles[SpellKind]):
    method, random = "probing", True
    aim = 0.15
    probe: ClassVar[type[CycleProbe]]
    reader: ClassVar[type[Reader]]

    def __init__(self, chain: Chain, expected: Sequence[Problem[Any]]) -> None:
        super().__init__(chain, expected)
        self._tables: Tables[CycleProbe] | None = None
        self._reader: Reader | None = None
        self._colours = ColourCount(chain.size)

    def cost(self, problem: Problem[SpellKind], tolerance: float, rival: float) -> Cost | None:
        if rival < SET_UP:
            return None
        tolerance = self._own_tolerance(tolerance)
        served = [problem, *self.probe.sharing(problem, self.expected, tolerance)]
        colours = self._colours.expected(served)
        cost = self.probe.workload(served, tolerance).cost(self.chain, colours, _EVOLUTIONS)
        held = self._serving(problem, tolerance)
        ready = held is not None and colours in held.by_colours
        return cost._replace(shared_seconds=0.0) if ready else cost

    def cycles(self, problem: Problem[SpellKind], tolerance: float) -> Cycles:
        chain, tolerance = self.chain, self._own_tolerance(tolerance)
        served = [problem, *self.probe.sharing(problem, self.expected, tolerance)]
        if (held := self._serving(problem, tolerance)) is None:
            self.probe.workload(served, tolerance).check()
            self._tables, self._reader = None, None  # free them first
            held = self._tables = Tables(chain, self.probe(served, tolerance))
        probe, counts = held.probe, self._colours.counts(served)
        tables = held.of(counts, problem.seed)
        if self.reader.is_shared:
            self._reader = self._reader or self.reader(problem, probe)
        by_table, error, wait = (self._reader or self.reader(problem, probe)).read(problem, tables)
        (totals, occupancy), precision = by_table[0], probe.precision

        free = _free_sizes(problem, totals, wait, precision.jumps)
        single = precision.rounding if precision.of_probes is np.float32 else 0.0  # a tighter tolerance takes it away
        self.sizes = {"colours": counts[0], "stages": occupancy.rows.shape[1]}
        cycles = Cycles(
            totals=totals,
            rounding=free.times(EPSILON * (_FINAL_ROUNDINGS + np.maximum(precision.jumps, chain.exit_rates * wait))),
            truncation=free.times(error + probe.tolerance + single),
            rows=occupancy,
        )
        return NoisyCycles(**vars(cycles), deviation=deviation(*by_table)) if len(tables) > 1 else cycles

    def refine(self, problem: Problem[SpellKind], noise: float) -> None:
        self._colours.add(problem, noise)

    def family_cost(self, span: Span[SpellKind], rival: float) -> Cost | None:
        if rival < SET_UP:
            return None
        colours = expected_counts(span.typical, _FAMILY_NOISE * span.typical.rtol)[0]
        return self._family_workload(span).whole_cost(self.chain, colours, _EVOLUTIONS_PER_POLICY * span.evaluations)

    def family(self, span: Span[SpellKind]) -> Family:
        self._family_workload(span).check()
        served, counts = _on_grid(span), expected_counts(span.typical, _FAMILY_NOISE * span.typical.rtol)
        probe = self.probe(served, _family_tolerance(span))
        tables = tabulate(self.chain, probe, counts, span.typical.seed)
        reader = self.reader(served[0], probe)
        totals, weights, misfit = reader.on_grid(span, tables[0])

        def deviation_of(problem: Problem[SpellKind]) -> Deviation:
            return deviation(*reader.between(span, problem, tables))

        family = Family(
            span,
            family_totals(span, *totals),
            weights,
            rows=partial(reader.products, tables[0]),
            mixture=partial(reader.mixture, tables[0]),
            error=misfit + 2 * probe.tolerance,  # of the returns, and of the evolutions
            deviation=deviation_of if len(tables) > 1 else None,
        )
        return family.written_out() if self.chain.size <= _WRITTEN_OUT else family

    def _family_workload(self, span: Span[SpellKind]) -> Workload:
        return self.probe.workload(_on_grid(span), _family_tolerance(span))

    def _own_tolerance(self, tolerance: float) -> float:
        return min(max(_LOOSER * tolerance, _FINEST), _COARSEST)

    def _serving(self, problem: Problem[SpellKind], tolerance: float) -> Tables[CycleProbe] | None:
        held = self._tables
        return held if held is not None and held.probe.tolerance <= tolerance and held.probe.serves(problem) else None


class PushProbes(Probing):
    name, kind = "ladder of stages", Pushing
    probe, reader = PushProbe, PushReader


class PullProbes(Probing):
    name, kind, any_delay = "relaxation", Pulling, True
    probe, reader = PullProbe, PullReader


class SendingProbes(Probing):
    name, kind, any_delay = "ladder and sending stage", Pushing, True
    probe, reader = SendingProbe, SendingReader

    @classmethod
    def takes(cls, problem: Problem[Any]) -> bool:
        return super().takes(problem) and not problem.delay.is_exponential

    def _own_tolerance(self, tolerance: float) -> float:
        """Fast states hardly deliver, so on a stiff source the results are a small difference of their terms."""
        stiffness = float(self.chain.exit_rates.max()) / self.chain.jump_rate
        return super()._own_tolerance(tolerance / max(stiffness - _MILD, 1))


def _on_grid(span: Span[SpellKind]) -> list[Problem[SpellKind]]:
    """What a family's tables serve: the values of its grid, at any state."""
    return [replace(span.typical, values=values) for values in (span.values, span.values[-1:])]


def _family_tolerance(span: Span[Any]) -> float:
    """Beside its noise, a family need not err by less than rtol, which its error adds to a search's gap."""
    return min(max(span.tolerance, span.typical.rtol / _FAMILY_ERROR), _COARSEST)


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
