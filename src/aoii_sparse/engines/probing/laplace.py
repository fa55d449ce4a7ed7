"""Survival functions by probes: their Laplace transform at real points, inverted as a sum of exponentials.

The time left in a spell from i has the transform (G 1)_i / G_ii - 1, with G = (s + K(s) - Q)⁻¹; under push, K is 0.
Inverting real samples magnifies their errors by about 1/tolerance, so this serves loose tolerances only. The noise of
the probes is itself the transform of a small function of time, and is not magnified.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.chain import Chain
from ...model.kinds import PULLING, Pulling, SpellKind
from ...runtime.arrays import Array, Floats
from ...runtime.tasks import on_threads
from ..contract.route import Cost, Route
from ..contract.survival import Spells, Survival, Survivals, exponentials
from .bands import Bands, expected_nodes, interpolated
from .effort import SET_UP, Colours, Effort, sweeps_needed, typical_waits, with_witness
from .overshoot import Overshoot
from .panel import MOST_SWEEPS, Panel, System
from .precision import Precision
from .stages import Evolution, Stages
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
        high = _FASTEST * float(problem.chain.exit_rates.max()) + problem.delay.mu + 2 * low
        log_ratio = math.pi**2 / (2 * math.log(2 / (_FIT_SHARE * spells.tolerance)))
        if isinstance(problem.kind, Pulling):
            return cls(np.geomspace(high, low, math.ceil(math.log(high / low) / log_ratio) + 1 + _FEWER), 0.0)
        # Without deliveries, some of a spell lasts for ever. Its weight P(D > t) then ends it.
        shift = low / 2
        count = math.ceil(math.log(high / shift) / log_ratio) + 1 + _FEWER
        return cls(shift + np.geomspace(high, shift, count), shift)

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

    def __init__(self, spells: Spells[SpellKind], samples: _Samples) -> None:
        problem, chain = spells.problem, spells.problem.chain
        self.tolerance, self._points, self._delay = _sample_tolerance(spells), samples.points, problem.delay
        self._exit_rates, self._p, self._jump_rate = chain.exit_rates, chain.stationary, chain.jump_rate
        self.served = _bands(spells)
        self.bands = self.served.of_state
        self.nodes, self.weights = zip(*(_nodes(spells, rates) for rates in self.served.rates), strict=True)
        self.columns = samples.points.size * max(nodes.size for nodes in self.nodes)
        slowest = self.slack(samples.points[-1], self.served.rates[0][0])
        self.wait, self.overshoot = 1 / float(self._p @ slowest), Overshoot.tried(chain, slowest)
        self.precision = Precision.chosen(chain, slowest, self.tolerance)

    def slack(self, s: float, rate: float) -> Floats:
        return s + PULLING.transformed_rate(s, rate, self._delay, self._exit_rates)

    def __call__(self, panel: Panel, band: int) -> Floats:
        returns = []
        for rate in self.nodes[band]:
            for s in self._points:
                slack = self.slack(s, rate)
                typical = float(self._p @ slack)
                accuracy = self.tolerance / (1 + self._jump_rate / typical)
                returns.append(panel.solve(panel.first, System(slack, 1.0, accuracy, self.overshoot.factor(typical))))
        return np.transpose(returns)


class TransformProbes(Route[SpellKind]):
    method, name, random = "probing", "Laplace transform", True

    def survival_cost(self, spells: Spells[SpellKind], rival: float) -> Cost | None:
        if rival < SET_UP or spells.tolerance < _FINEST or spells.problem.resting.size:
            return None
        chain, points, tolerance = self.chain, _Samples.of(spells).points, _sample_tolerance(spells)
        sweeps = [sweeps_needed(chain, s, tolerance) for s in points]
        if sweeps[-1] > MOST_SWEEPS:
            return None
        nodes = 1
        if isinstance(spells.problem.kind, Pulling):
            nodes = max(
                expected_nodes(chain, spells.problem.delay, rates, tolerance).size for rates in _bands(spells).rates
            )
        effort = Effort(points.size, nodes * points.size, nodes * sum(sweeps), sweeps[-1], 1 / points[-1], tolerance)
        cost = effort.cost(chain, self._counts(spells)[0], evolutions=2 * nodes)
        return Cost(cost.seconds + cost.shared_seconds, cost.memory)

    def survivals(self, spells: Spells[SpellKind]) -> Survivals:
        """The coarse answer is the witness's, with fewer exponentials."""
        samples = _Samples.of(spells)
        probe = _TransformProbe(spells, samples)
        tables = tabulate(self.chain, probe, self._counts(spells), spells.problem.seed)
        fine, *witness = _transforms(spells, samples.points, probe, tables)
        start, count = spells.grouped(self.chain.exit_rates), samples.points.size
        coarse = samples.inverted(witness[0] if witness else fine, start, count - _FEWER)
        return Survivals(coarse, samples.inverted(fine, start, count))

    def _counts(self, spells: Spells[SpellKind]) -> list[int]:
        """A finer try is mostly for its denser samples, so its noise falls only half as far."""
        problem = replace(spells.problem, rtol=_NOISE_SHARE * math.sqrt(spells.tolerance * spells.problem.rtol))
        return with_witness(Colours(self.chain.size).expected(problem), self.chain.size)


def _sample_tolerance(spells: Spells[SpellKind]) -> float:
    return _SAMPLE_SHARE * spells.tolerance**2


def _bands(spells: Spells[SpellKind]) -> Bands:
    """Under push there are no requests, and so one band at the rate 0."""
    problem = spells.problem
    return (
        Bands.of(problem.distinct)
        if isinstance(problem.kind, Pulling)
        else Bands.single(problem.chain.size, np.zeros(1))
    )


def _nodes(spells: Spells[SpellKind], rates: Floats) -> tuple[Floats, Floats]:
    """For a band's rates, with their weights[node, rate]."""
    if rates.size == 1:
        return rates, np.ones((1, 1))
    nodes, weights, _ = interpolated(spells.problem.chain, spells.problem.delay, rates, _sample_tolerance(spells))
    return nodes, weights


def _transforms(spells: Spells[SpellKind], points: Floats, probe: _TransformProbe, tables: list[Array]) -> list[Floats]:
    """By each table, indexed [point, group]."""
    chain, values = spells.problem.chain, spells.problem.values
    by_state = [np.zeros((points.size, chain.size)) for _ in tables]
    for band, (rates, nodes, weights) in enumerate(zip(probe.served.rates, probe.nodes, probe.weights, strict=True)):
        states = np.flatnonzero(probe.bands == band)
        which = np.searchsorted(rates, values[states]) if rates.size > 1 else np.zeros(states.size, int)
        waiting = on_threads(partial(_waiting, chain, probe, spells), points, list(nodes))
        for node, (rate, time) in enumerate(zip(nodes, waiting, strict=True)):
            slack = np.array([probe.slack(s, rate)[states] for s in points])
            for table, out in zip(tables, by_state, strict=True):
                returns = table[states, node * points.size : (node + 1) * points.size].T
                inverse = slack + chain.exit_rates[states] - returns  # 1/G_ii
                out[:, states] += weights[node, which] * (inverse * time[states].T - 1)
    return [spells.grouped(one) for one in by_state]


def _waiting(chain: Chain, probe: _TransformProbe, spells: Spells[SpellKind], points: Floats, rate: float) -> Floats:
    """G 1 at one request rate, indexed [state, point]."""
    if rate == 0 and not chain.leak.any():
        return np.broadcast_to(1 / points, (chain.size, points.size))
    delay = spells.problem.delay
    requests = PULLING.transformed_rate(points, rate, delay, 0.0)
    stages = Stages(requests, 1 / (points + rate + delay.mu), np.ones(points.size), coupling=False, floor=points)
    evolution = Evolution(chain, stages, probe.overshoot.factor(1 / probe.wait))
    evolution, _ = evolution.lasting((points == points[-1]).astype(float), probe.tolerance)
    return evolution.of(np.ones(chain.size))
