"""Survival functions by probes: their Laplace transform at real points, inverted as a sum of exponentials.

The time left in a spell from i has the transform b_i·V - F_i V_i, with V = (s + K(s) - Q)⁻¹ 1; under push, K is 0.
Inverting real samples magnifies their errors by about 1/tolerance, so this serves loose tolerances only. The noise of
the probes is itself the transform of a small function of time, and is not magnified.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.kinds import PULLING, SpellKind
from ...runtime.arrays import Array, Floats
from ...runtime.tasks import on_threads
from ..contract.problem import Problem
from ..contract.route import Cost, Route
from ..contract.survival import Spells, Survival, Survivals, exponentials
from .bands import Bands, expected_nodes, interpolated
from .cascade import Cascade, SendingStages
from .effort import SET_UP, Workload, expected_counts, sweeps_needed, typical_waits
from .evolution import Evolution
from .overshoot import Overshoot
from .panel import MOST_SWEEPS, Panel
from .precision import Precision
from .tables import Probe, tabulate

_FINEST = 1e-5  # tolerance of a law; the samples would have to be finer than double precision allows
_SAMPLE_SHARE = 0.05  # the samples' tolerance, over the square of the law's
_FIT_SHARE = 0.3  # and that of the exponentials, over the law's
_NOISE_SHARE = 1.5  # the noise, over the geometric mean of the law's tolerance and rtol
_FEWER = 2  # exponentials in the coarse answer
_SLOWEST = 0.4  # the least rate of an exponential under pull, and the least point under push, over 1/wait
_FASTEST = 2.0  # the greatest, over the largest exit rate


class _Samples(NamedTuple):
    """Where the transform is taken. A fit has the rates of decay ``points - 2 × shift``."""

    points: Floats  # descending, so that each solve starts from a nearer one
    shift: float

    @classmethod
    def of(cls, spells: Spells[SpellKind]) -> "_Samples":
        """Rates in the ratio r fit any exponential between them to 2 exp(-π²/(2 log r))."""
        problem = spells.problem
        low = _SLOWEST / float(typical_waits(problem).max())
        high = _FASTEST * float(problem.chain.exit_rates.max()) + problem.delay.finishing + 2 * low
        log_ratio = math.pi**2 / (2 * math.log(2 / (_FIT_SHARE * spells.tolerance)))
        # Without requests, some of a spell lasts for ever. Its weight P(D > t) then ends it.
        shift = 0.0 if problem.kind.requests(problem.distinct.values).any() else low / 2
        count = math.ceil(math.log(high / (low - shift)) / log_ratio) + 1 + _FEWER
        return cls(shift + np.geomspace(high, low - shift, count), shift)

    def inverted(self, transform: Floats, start: Floats, count: int) -> Survival:
        """So many exponentials, which start at ``start``, by least squares in s × transform[point, group]."""
        decays = np.geomspace(self.points[0] - self.shift, self.points[-1] - self.shift, count) - self.shift
        basis = self.points[:, None] / (self.points[:, None] + decays)
        coefficients, *_ = np.linalg.lstsq(
            np.vstack((np.ones(count), basis)), np.vstack((start, self.points[:, None] * transform)), rcond=None
        )
        return partial(exponentials, -np.maximum(decays, 0), coefficients)


class _TransformProbe(Probe):
    """For each node of a state's band and each point s, the returns F_i(s) = b_i (s + K(s) - T_i)⁻¹ q."""

    def __init__(self, problem: Problem[SpellKind], points: Floats, tolerance: float) -> None:
        super().__init__([problem], tolerance)
        chain, self._points, self._served = problem.chain, points, Bands.of([problem])
        self._interpolations = [interpolated(problem, rates, tolerance) for rates in self._served.rates]
        self.columns = points.size * max(one.nodes.size for one in self._interpolations)
        slowest = self._slack(points[-1], self._served.rates[0][0], chain.exit_rates)
        self.bands, self.wait = self._served.of_state, 1 / self.mean(slowest)
        self.overshoot, self.precision = Overshoot.tried(chain, slowest), Precision.chosen(chain, slowest, tolerance)

    def __call__(self, panel: Panel, band: int) -> Floats:
        returns = []
        for rate in self._interpolations[band].nodes:
            for s in self._points:
                system = self.reaching(self._slack(s, rate, self.exit_rates), self.tolerance)
                returns.append(panel.solve(panel.first, system))
        return np.transpose(returns)

    def transforms(self, spells: Spells[SpellKind], tables: list[Array]) -> list[Floats]:
        """By each table, indexed [point, group]."""
        problem, points = spells.problem, self._points
        weights, _ = self._served.interpolate(self._interpolations, problem.kind.requests(problem.values))
        by_state = [np.zeros((problem.chain.size, points.size)) for _ in tables]
        for band, (nodes, *_) in enumerate(self._interpolations):
            states = np.flatnonzero(self.bands == band)
            for node, time in enumerate(on_threads(self._waiting, problem, list(nodes))):
                ahead = problem.chain.rates[states] @ time
                for table, out in zip(tables, by_state, strict=True):
                    returns = table[states, node * points.size : (node + 1) * points.size]
                    out[states] += weights[states, node, None] * (ahead - returns * time[states])
        return [spells.grouped(one.T) for one in by_state]

    def _slack(self, s: Floats, rate: float, exit_rates: Floats) -> Floats:
        return s + PULLING.transformed_rate(s, rate, self.delay, exit_rates)

    def _waiting(self, problem: Problem[SpellKind], rate: float) -> Floats:
        """G 1 at one request rate, indexed [state, point]."""
        chain, points = problem.chain, self._points
        if rate == 0 and not chain.leak.any():
            return np.broadcast_to(1 / points, (chain.size, points.size))
        requests = PULLING.transformed_rate(points, rate, self.delay, 0.0)
        damping = 1 / (points + rate + self.delay.finishing)
        stages = SendingStages(points, requests, damping, gain=np.ones(chain.size), hold=chain.exit_rates)
        evolution = Evolution(chain, Cascade.of(chain, float, stages), self.overshoot.factor(1 / self.wait))
        evolution, _ = evolution.lasting((points == points[-1]).astype(float), self.tolerance)
        return evolution.of(np.ones(chain.size))


class TransformProbes(Route[SpellKind]):
    method, name, random = "probing", "Laplace transform", True

    def survival_cost(self, spells: Spells[SpellKind], rival: float) -> Cost | None:
        if rival < SET_UP or spells.tolerance < _FINEST or spells.problem.resting.size:
            return None
        chain, points, tolerance = self.chain, _Samples.of(spells).points, _sample_tolerance(spells)
        sweeps = [sweeps_needed(chain, s, tolerance) for s in points]
        if sweeps[-1] > MOST_SWEEPS:
            return None
        nodes = max(expected_nodes(spells.problem, rates, tolerance).size for rates in Bands.of([spells.problem]).rates)
        load = Workload(points.size, nodes * points.size, nodes * sum(sweeps), sweeps[-1], 1 / points[-1], tolerance)
        return load.whole_cost(chain, _counts(spells)[0], evolutions=2 * nodes)

    def survivals(self, spells: Spells[SpellKind]) -> Survivals:
        """The coarse answer is the witness's, with fewer exponentials."""
        samples = _Samples.of(spells)
        probe = _TransformProbe(spells.problem, samples.points, _sample_tolerance(spells))
        tables = tabulate(self.chain, probe, _counts(spells), spells.problem.seed)
        fine, *witness = probe.transforms(spells, tables)
        start, count = spells.grouped(self.chain.exit_rates), samples.points.size
        coarse = samples.inverted(witness[0] if witness else fine, start, count - _FEWER)
        return Survivals(coarse, samples.inverted(fine, start, count))


def _counts(spells: Spells[SpellKind]) -> list[int]:
    """A finer try is mostly for its denser samples, so its noise falls only half as far."""
    return expected_counts(spells.problem, _NOISE_SHARE * math.sqrt(spells.tolerance * spells.problem.rtol))


def _sample_tolerance(spells: Spells[SpellKind]) -> float:
    return _SAMPLE_SHARE * spells.tolerance**2
