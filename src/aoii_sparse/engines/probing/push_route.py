"""The route that probes push: what it costs, which problems share a table, and its family."""

from itertools import compress

import numpy as np

from ...model.chain import Chain
from ...model.kinds import Pushing
from ...runtime.arrays import Array, Floats
from ...runtime.tasks import on_threads
from ..contract.cycles import Deviation, Occupancy
from ..contract.family import Family, Span, family_totals, tabulated
from ..contract.problem import Problem
from ..fitting.region import Region
from ..fitting.transforms import PHI, PSI, SLOPE, Waits, distinct_waits, waits_on_grid
from .effort import Effort, sweeps_needed
from .ladder import Ladder, expected_ends, expected_stages
from .push import FIT_SLACK, Free, PushProbe
from .route import Estimates, Probing, deviation, family_tolerance
from .stages import StagedOccupancy
from .tables import tabulate

_SHARED_RANGE = 16.0  # one ladder serves the expected waits within this factor
_MISFIT_SLACK = 2.0  # a wait between those that a ladder was chosen for may fit this much worse
_LATE_STAGES = 0.75  # the mean stage needs this share of the digits, as the late ones weigh little
_SAMPLED_STAGES = 5  # from which the mean sweeps of a stage are judged
_DECAY = 1.5  # of the longest wait's tail, over 1/wait
_WIDEST_EXPECTED = 16.0  # width times threshold, beyond which a stiff source is first fitted on a narrow region


class _Tabulated:
    """The tables of a family. Its basic matrices have the rows b_i f_m(T_i), one for each stage m."""

    def __init__(self, chain: Chain, span: Span[Pushing], counts: list[int]) -> None:
        self._chain, self._span = chain, span
        self._probe = PushProbe(chain, waits_on_grid(span), family_tolerance(span))
        self._tables = tabulate(chain, self._probe, counts, span.typical.seed)
        self._free = Free(chain, self._probe)

    def family(self) -> Family:
        probe, span = self._probe, self._span
        fitted, misfit = probe.ladder.coefficients(probe.waits)
        vectors = [np.ones(self._chain.size), span.typical.samples_per_delivery]
        ones, sampled = on_threads(_Tabulated._rows, self, vectors)
        totals = family_totals(
            span,
            time=tabulated(ones, fitted[PSI].T),
            area=tabulated(ones, fitted[SLOPE].T),
            samples=tabulated(sampled, fitted[PHI].T),
            delivered=tabulated(ones, fitted[PHI].T),
        )
        error = float(misfit.max()) + 2 * probe.tolerance + probe.trial_error  # of the returns, and of the evolutions
        noisy = len(self._tables) > 1
        return Family(span, totals, fitted[PSI].T, self._rows, self._mixture, error, self._deviation if noisy else None)

    def _rows(self, y: Floats) -> Floats:
        evolution, _ = self._free.longest
        values = evolution.of(y)
        return (self._chain.rates @ values - self._probe.ladder.returned(self._tables[0], values)).T

    def _mixture(self, problem: Problem[Pushing], weights: Floats) -> Occupancy:
        evolution, _ = self._free.evolution(distinct_waits([problem]))
        by_state, each = np.ascontiguousarray(weights.T), np.arange(self._chain.size)
        rows, own = self._probe.ladder.rows(self._chain.exit_rates, self._tables[0], by_state, each)
        occupancy = StagedOccupancy(evolution, rows, own)
        return occupancy

    def _deviation(self, problem: Problem[Pushing]) -> Deviation:
        return deviation(*self._free.estimates(problem, self._tables).by_table)


class PushProbes(Probing[Pushing, PushProbe]):
    name, kind = "ladder of stages", Pushing
    _free: Free | None = None

    def _family(self, span: Span[Pushing], counts: list[int]) -> Family:
        return _Tabulated(self.chain, span, counts).family()

    def _effort(self, problem: Problem[Pushing], tolerance: float) -> Effort:
        return ladder_effort(
            self.chain, distinct_waits(self._served(problem, tolerance)), problem.longest_wait, tolerance
        )

    def _family_effort(self, span: Span[Pushing], tolerance: float) -> Effort:
        return ladder_effort(self.chain, waits_on_grid(span), span.longest.longest_wait, tolerance)

    def _served(self, problem: Problem[Pushing], tolerance: float) -> list[Problem[Pushing]]:
        return of_like_waits(problem, self.expected)

    def _serves(self, probe: PushProbe, problem: Problem[Pushing]) -> bool:
        return fits(probe.ladder, probe.waits, problem)

    def _design(self, problem: Problem[Pushing], tolerance: float) -> PushProbe:
        self._free = None
        return PushProbe(self.chain, distinct_waits(self._served(problem, tolerance)), tolerance)

    def _estimates(self, problem: Problem[Pushing], probe: PushProbe, tables: list[Array]) -> Estimates:
        self._free = self._free or Free(self.chain, probe)
        return self._free.estimates(problem, tables)


def of_like_waits(problem: Problem[Pushing], others: list[Problem[Pushing]]) -> list[Problem[Pushing]]:
    """The problem, and the others that one ladder should serve with it."""
    near = [1 / _SHARED_RANGE <= other.longest_wait / problem.longest_wait <= _SHARED_RANGE for other in others]
    return [problem, *compress(others, near)]


def fits(ladder: Ladder, chosen_for: Waits, problem: Problem[Pushing]) -> bool:
    waits = distinct_waits([problem])
    if not chosen_for.surround(waits):
        return False
    _, misfit = ladder.coefficients(waits.representatives())
    return bool(misfit.max() <= _MISFIT_SLACK * ladder.tolerance)


def ladder_effort(chain: Chain, waits: Waits, wait: float, tolerance: float, alone: bool = False) -> Effort:
    """For a ladder that fits the ``waits``, and evolutions that outlast one ``wait``."""
    fastest, longest = float(chain.exit_rates.max()), float(waits.means.max())
    region = Region(fastest, min(fastest, _WIDEST_EXPECTED / longest), 0.0)
    stages = expected_stages(waits, region, FIT_SLACK * tolerance, alone)
    evolution_sweeps = sweeps_needed(chain, _DECAY / wait, tolerance)
    some_rates = np.geomspace(*expected_ends(waits, region), _SAMPLED_STAGES)
    per_stage = np.mean([sweeps_needed(chain, rate, tolerance**_LATE_STAGES) for rate in some_rates])
    return Effort(stages, stages, float(stages * per_stage), evolution_sweeps, longest, tolerance)
