"""The route that probes pull: what it costs, which problems share a table, and its family."""

import numpy as np

from ...model.chain import Chain
from ...model.delay import Delay
from ...model.kinds import PULLING, Pulling
from ...runtime.arrays import Array, Floats
from ..contract.cycles import Deviation, Occupancy, Totals
from ..contract.family import Family, Span, Stencils, family_totals, tabulated
from ..contract.problem import Problem
from .bands import Bands, expected_nodes, interpolated
from .effort import Effort, sweeps_needed
from .pull import Free, PullProbe, Returns
from .route import Estimate, Estimates, Probing, deviation, family_tolerance
from .stages import Evolution, StagedOccupancy
from .tables import tabulate


class _Tabulated:
    """The tables of a family, in one band. Its basic matrices are O at each node."""

    def __init__(self, chain: Chain, span: Span[Pulling], counts: list[int]) -> None:
        self._chain, self._span, delay = chain, span, span.typical.delay
        self._probe = probe = PullProbe(chain, delay, Bands.single(chain.size, span.values), family_tolerance(span))
        self._returns = [probe.at_nodes(table) for table in tabulate(chain, probe, counts, span.typical.seed)]
        self._nodes, weights, self._misfit = probe.interpolations[0]
        self._weights = weights[:, np.searchsorted(probe.served.rates[0], span.values)]  # [node, grid point]
        self._ending = PULLING.delivery_rate(self._nodes, delay, chain.exit_rates[:, None])  # K[state, node]
        self._longest, _ = probe.evolution(chain, self._nodes, self._nodes.min())
        self._free = Free.of(self._longest, self._nodes, delay)

    def family(self) -> Family:
        at_nodes = self._totals(self._returns[0])
        on_grid = [tabulated(total.T, self._weights) for total in (*at_nodes.measures, at_nodes.delivered)]
        totals = family_totals(self._span, *on_grid)
        error = float(np.max(self._misfit)) + 2 * self._probe.tolerance  # of the returns, and of the evolutions
        deviation_of = self._deviation if len(self._returns) > 1 else None
        return Family(self._span, totals, self._weights, self._rows, self._mixture, error, deviation_of)

    def _totals(self, returns: Returns) -> Totals:
        return self._free.totals(returns, self._nodes, self._probe.delay, self._chain.exit_rates[:, None])

    def _rows(self, y: Floats) -> Floats:
        inverse = self._ending + self._returns[0].ending
        return (inverse * self._longest.of(y)).T - y

    def _occupancy(self, evolution: Evolution, returns: Returns, weights: Floats) -> StagedOccupancy:
        by_state = np.ascontiguousarray(weights.T)
        rows = by_state * (self._ending + returns.ending) / (self._ending + self._chain.exit_rates[:, None])
        return StagedOccupancy(evolution, rows, (rows - by_state).sum(axis=1))

    def _mixture(self, problem: Problem[Pulling], weights: Floats) -> Occupancy:
        slowest = max(problem.values.min(), self._nodes.min())
        evolution, _ = self._probe.evolution(self._chain, self._nodes, slowest)
        occupancy = self._occupancy(evolution, self._returns[0], weights)
        return occupancy

    def _deviation(self, problem: Problem[Pulling]) -> Deviation:
        stencils = Stencils.around(self._span.positions(problem.values), self._span.scale.size)
        weights, estimates = stencils.of_columns(self._weights), []
        for returns in self._returns:
            totals = Totals(*(np.einsum("mi,im->i", weights, total) for total in self._totals(returns)))
            estimates.append(Estimate(totals, self._occupancy(self._longest, returns, weights)))
        return deviation(*estimates)


class PullProbes(Probing[Pulling, PullProbe]):
    name, kind, any_delay = "relaxation", Pulling, True

    def _family(self, span: Span[Pulling], counts: list[int]) -> Family:
        return _Tabulated(self.chain, span, counts).family()

    def _effort(self, problem: Problem[Pulling], tolerance: float) -> Effort:
        effort = _effort(self.chain, problem.delay, self._bands(problem, tolerance), problem.distinct.values, tolerance)
        if problem.memoryless:  # which needs no balance equation
            return effort._replace(evolution_sweeps=effort.evolution_sweeps / 2)
        return effort

    def _family_effort(self, span: Span[Pulling], tolerance: float) -> Effort:
        bands = Bands.single(self.chain.size, span.values)
        return _effort(self.chain, span.typical.delay, bands, bands.rates[0], tolerance)

    def _served(self, problem: Problem[Pulling], tolerance: float) -> list[Problem[Pulling]]:
        """All those of its delay, if one band of their rates has fewer nodes than they are."""
        others = [other for other in self.expected if other.delay == problem.delay]
        if len(others) < 2:
            return [problem]
        nodes = expected_nodes(self.chain, problem.delay, _all_rates([problem, *others]), tolerance)
        return [problem, *others] if nodes.size < len(others) else [problem]

    def _bands(self, problem: Problem[Pulling], tolerance: float) -> Bands:
        served = self._served(problem, tolerance)
        return Bands.single(self.chain.size, _all_rates(served)) if len(served) > 1 else Bands.of(problem.distinct)

    def _serves(self, probe: PullProbe, problem: Problem[Pulling]) -> bool:
        return probe.delay == problem.delay and probe.served.serve(problem.values)

    def _design(self, problem: Problem[Pulling], tolerance: float) -> PullProbe:
        return PullProbe(self.chain, problem.delay, self._bands(problem, tolerance), tolerance)

    def _estimates(self, problem: Problem[Pulling], probe: PullProbe, tables: list[Array]) -> Estimates:
        chain, delay, (rates, group) = self.chain, problem.delay, problem.distinct
        nodes, weights, misfit = interpolated(chain, delay, rates, probe.tolerance)
        by_state = weights.T[group]
        evolution, left_out = probe.evolution(chain, nodes, nodes.min())
        free = Free.of(evolution, nodes, delay).mixed(by_state)
        exit_rates = chain.exit_rates[:, None]
        staying = by_state / (PULLING.delivery_rate(nodes, delay, exit_rates) + exit_rates)

        estimates = []
        for table in tables:
            returns, band_misfit = probe.at(problem.values, table)
            rows = (problem.delivery_rates + returns.ending)[:, None] * staying
            totals = free.totals(returns, problem.values, delay, chain.exit_rates)
            estimates.append(Estimate(totals, StagedOccupancy(evolution, rows, rows.sum(axis=1) - 1)))
        return Estimates(estimates, misfit.area[group] + band_misfit + left_out + probe.tolerance, free.time)


def _all_rates(problems: list[Problem[Pulling]]) -> Floats:
    return np.unique(np.concatenate([problem.distinct.values for problem in problems]))


def _effort(chain: Chain, delay: Delay, bands: Bands, rates: Floats, tolerance: float) -> Effort:
    """For tables of these bands, and evolutions at these rates."""

    def ending_rate(rate: float) -> float:
        return float(PULLING.delivery_rate(rate, delay, chain.jump_rate))

    def sweeps(rate: float) -> float:
        return sweeps_needed(chain, ending_rate(rate), tolerance * min(ending_rate(rate) / chain.jump_rate, 1))

    evolution_sweeps = sweeps(rates[0])
    nodes = [expected_nodes(chain, delay, some, tolerance) for some in bands.rates]
    panel_sweeps = float(np.mean([sum(map(sweeps, some)) for some in nodes]))  # two solves, which overshooting halves
    stages, wait = expected_nodes(chain, delay, rates, tolerance).size, 1 / ending_rate(bands.rates[0][0])
    return Effort(stages, 2 * max(map(len, nodes)), panel_sweeps, evolution_sweeps, wait, tolerance)
