"""The route that probes push over any link: what it costs, which problems share a table, and its family."""

import numpy as np

from ...model.chain import Chain
from ...model.delay import Delay
from ...model.kinds import Pushing
from ...runtime.arrays import Array, Floats
from ...runtime.tasks import on_threads
from ..contract.cycles import Deviation, Occupancy
from ..contract.family import Family, Span, family_totals
from ..contract.problem import Problem
from ..fitting.transforms import Waits, distinct_waits, waits_on_grid
from .effort import Effort, sweeps_needed
from .push_route import fits, ladder_effort, of_like_waits
from .route import Estimate, Estimates, Probing, deviation, family_tolerance
from .sending import Free, Returns, SendingProbe
from .tables import tabulate

_MILD = 10.0  # the fastest exit rate over the mean, up to which no digit is lost
_CLIMBS = 2.4  # of the ladder for each panel: two of the three start from small columns, and settle sooner


class SendingProbes(Probing[Pushing, SendingProbe]):
    name, kind, any_delay = "ladder and sending stage", Pushing, True
    _free: Free | None = None

    @classmethod
    def takes(cls, problem: Problem[Pushing]) -> bool:
        return super().takes(problem) and not problem.delay.is_exponential

    def _family(self, span: Span[Pushing], counts: list[int]) -> Family:
        """Its basic matrices are the stages."""
        chain, tolerance = self.chain, family_tolerance(span)
        probe = SendingProbe(chain, span.typical.delay, waits_on_grid(span), tolerance)
        tables = tabulate(chain, probe, counts, span.typical.seed)
        free, returns = Free(chain, probe), Returns.of(tables[0])
        terms, ((psi, slope), misfit) = free.terms(returns), probe.coefficients(probe.waits)
        totals = family_totals(
            span,
            time=terms.time @ psi.T,
            area=terms.area @ psi.T + terms.time @ slope.T,
            samples=terms.samples @ psi.T,
            delivered=(chain.exit_rates - chain.leak)[:, None] - (terms.returned + terms.leaked) @ psi.T,
        )

        def rows(y: Floats) -> Floats:
            return free.products(returns, free.evolution.of(y)).T

        def mixture(_: Problem[Pushing], weights: Floats) -> Occupancy:
            occupancy = free.occupancy(returns, weights.T, np.arange(chain.size))
            return occupancy

        def deviation_of(problem: Problem[Pushing]) -> Deviation:
            return deviation(*_estimates(free, problem, tables).by_table)

        error = float(misfit.max()) + 2 * tolerance + probe.trial_error  # of the returns, and of the evolutions
        return Family(span, totals, psi.T, rows, mixture, error, deviation_of if len(tables) > 1 else None)

    def _own_tolerance(self, tolerance: float) -> float:
        """Fast states hardly deliver, so on a stiff source the results are a small difference of their terms."""
        stiffness = float(self.chain.exit_rates.max()) / self.chain.jump_rate
        return super()._own_tolerance(tolerance / max(stiffness - _MILD, 1))

    def _effort(self, problem: Problem[Pushing], tolerance: float) -> Effort:
        return _effort(self.chain, problem.delay, distinct_waits(self._served(problem, tolerance)), tolerance)

    def _family_effort(self, span: Span[Pushing], tolerance: float) -> Effort:
        return _effort(self.chain, span.typical.delay, waits_on_grid(span), tolerance)

    def _served(self, problem: Problem[Pushing], tolerance: float) -> list[Problem[Pushing]]:
        return of_like_waits(problem, [other for other in self.expected if other.delay is problem.delay])

    def _serves(self, probe: SendingProbe, problem: Problem[Pushing]) -> bool:
        return probe.delay is problem.delay and fits(probe.ladder, probe.waits, problem)

    def _design(self, problem: Problem[Pushing], tolerance: float) -> SendingProbe:
        self._free = None
        return SendingProbe(self.chain, problem.delay, distinct_waits(self._served(problem, tolerance)), tolerance)

    def _estimates(self, problem: Problem[Pushing], probe: SendingProbe, tables: list[Array]) -> Estimates:
        self._free = self._free or Free(self.chain, probe)
        return _estimates(self._free, problem, tables)


def _estimates(free: Free, problem: Problem[Pushing], tables: list[Array]) -> Estimates:
    probe, group = free.probe, problem.distinct.of_state
    coefficients, misfit = probe.coefficients(distinct_waits([problem]))

    def estimate(_: None, table: Array) -> Estimate:
        returns = Returns.of(table)
        totals = free.totals(free.terms(returns), coefficients, group)
        return Estimate(totals, free.occupancy(returns, coefficients.psi, group))

    error = misfit[group] + free.left_out + probe.tolerance + probe.trial_error
    return Estimates(list(on_threads(estimate, None, tables)), error, problem.values + free.sending_time)


def _effort(chain: Chain, delay: Delay, waits: Waits, tolerance: float) -> Effort:
    ending = float(np.sum(chain.stationary * delay.delivery_rate(chain.exit_rates)))
    wait = float(waits.thresholds.max()) + 1 / ending
    ladder = ladder_effort(chain, waits, wait, tolerance, alone=True)
    sending = sweeps_needed(chain, ending, tolerance * min(ending / chain.jump_rate, 1))  # two solves, overshooting
    return ladder._replace(
        stages=ladder.stages + 1,
        columns=3 * ladder.stages + 2,
        panel_sweeps=_CLIMBS * ladder.panel_sweeps + sending,
        evolution_sweeps=max(ladder.evolution_sweeps, sending),
        wait=wait,
    )
