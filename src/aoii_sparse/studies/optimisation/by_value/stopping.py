"""The best deterministic thresholds of each estimate, given a price η on samples and the adjoints of some policy.

W_j(t) is the cost to come of a spell of age t at state j, beyond what the adjoint y = y_AoII + η y_R expects:

    -dW/dt = t - y + T_a W - μ (W - g) at the states that send,  with g_j = η (1 + σ_j/μ) - (γ_j - γ_a)

Sending pays where W > g, and W grows with t. So one pass back in time gives a row of thresholds, and b_i W(0) - y_i is
the least advantage that any push policy can have at state i. Where several states show one value, they must choose
together, and are weighed by where the spells are when its present threshold passes.
"""

from typing import Any, NamedTuple

import numpy as np

from ....linalg.graph import Graph
from ....linalg.multifrontal import SparseFactor
from ....runtime import resources
from ....runtime.arrays import Array, Floats
from ....runtime.jit import kernel
from ....runtime.tasks import on_threads, stop_flag
from .weighed import WeighedTrial

_FINE_STEPS = 4000  # that a small source can afford: the error falls with their square, and is then near 1e-7
_FINE_WORK = 2e7  # steps times transitions times estimates that take no noticeable time
_UNREACHED = 1e-9  # the weight of where the spells spend their time, for a value that none has reached by its threshold
_SMALL_Y = 0.5  # of the horizon
_THREADED = 1e6  # steps times transitions


class _Induction(NamedTuple):
    exit_rates: Floats
    labels: Array
    estimate: int
    mu: float
    step: float
    steps: int


class Improvement(NamedTuple):
    thresholds: Floats  # indexed [estimate, value]
    bound: float  # on AoII + η R, under every push policy; NaN if it was not asked for


class Stopping:
    """Passes by the classical Runge-Kutta method, back from the age ``horizon``."""

    def __init__(self, trial: WeighedTrial, horizon: float, refinement: int = 1) -> None:
        self._trial, self._horizon = trial, horizon
        self._chain, self._mu = chain, mu = trial.attempt.problem.chain, trial.attempt.problem.delay.mu
        fewest = horizon * (chain.exit_rates.max() + mu)  # that keep the method stable
        affordable = min(_FINE_STEPS, _FINE_WORK / (chain.rates.nnz * trial.estimates.size))
        self.steps = refinement * int(max(fewest, affordable) + 1)
        self._samples = trial.attempt.problem.delay.samples_per_delivery(trial.attempt.problem.change_rates)

    def improved(self, price: float, by_state: bool) -> Improvement:
        """The thresholds, if each value is one state or ``by_state`` is false; the bound, if either holds."""
        trial, chain = self._trial, self._chain
        y, potentials = trial.adjoints
        assert potentials is not None
        y, potentials = y[0] + price * y[1], potentials[0] + price * potentials[1]
        is_free = by_state or trial.estimates.size == chain.size
        v = self._fast_part(y)
        slow_y = y + chain.rates @ v - chain.exit_rates * v
        early_gain = max(slow_y.max() - self._horizon, 0) ** 2 / 2

        def one(_: None, estimate: int) -> tuple[Floats, float]:
            spell = _Induction(
                chain.exit_rates, trial.labels, estimate, self._mu, self._horizon / self.steps, self.steps
            )
            is_member = trial.labels == estimate
            cost = price * self._samples - (potentials - potentials[estimate])[trial.labels]
            # Beyond the horizon, a spell gains at most while its age is below y + Q v, and by the way that it ends.
            best_end = min((cost + v).min(), v[is_member].min(), 0)
            value = np.where(is_member, 0.0, best_end - v - early_gain)
            weights = np.empty(0) if is_free else self._weights(spell, is_member)
            thresholds = np.full(chain.size if is_free else trial.estimates.size, self._horizon)
            _backwards(Graph.of(chain.rates), spell, y, cost, weights, value, thresholds, stop_flag())
            if not is_free:
                return thresholds, np.nan
            advantages = chain.rates[is_member] @ value - y[is_member]
            by_value = np.empty(trial.estimates.size)
            by_value[trial.labels] = thresholds
            return by_value, chain.stationary[is_member] @ np.minimum(advantages, 0)

        most = None if self.steps * chain.rates.nnz > _THREADED else 1
        rows, gains = zip(*on_threads(one, None, range(trial.estimates.size), most), strict=True)
        return Improvement(np.array(rows), float(chain.stationary @ y + sum(gains)))

    def _fast_part(self, y: Floats) -> Floats:
        """A v for which y + Q v is y averaged over the horizon. Along a path, ∫ Q v has the mean v(end) - v(start).

        Fast states make y large for moments only. Any v gives a true bound, and 0 serves where y is small.
        """
        chain, memory = self._chain, resources.current().memory
        if y.max() <= _SMALL_Y * self._horizon or not chain.is_quick_to_factorise(memory):
            return np.zeros(y.size)
        return SparseFactor.of(chain.analysis, chain.leak + 1 / self._horizon).solve(y - chain.stationary @ y)

    def _weights(self, spell: _Induction, is_member: Array) -> Floats:
        trial, chain = self._trial, self._chain
        start = np.where(is_member, 0.0, chain.incoming @ np.where(is_member, np.abs(trial.agreement), 0.0))
        opens = trial.values[trial.estimates[spell.estimate], trial.estimates][trial.labels]
        at_threshold, in_all = np.zeros((2, chain.size))
        _forwards(Graph.of(chain.incoming), spell, opens, start, at_threshold, in_all, stop_flag())
        return at_threshold + _UNREACHED * in_all / spell.steps


@kernel(fastmath={"contract"})
def _slopes(
    graph: Any, spell: Any, age: float, y: Array, cost: Array, weights: Array, value: Array, gains: Array, out: Array
) -> None:
    """-dW/dt, and the ``gains`` of sending: W - g at each state, or its weighted sum over each value."""
    (starts, targets, rates), labels = graph, spell.labels
    gains[:] = 0
    for j in range(value.size):
        if weights.size:
            gains[labels[j]] += weights[j] * (value[j] - cost[j])
        else:
            gains[j] = value[j] - cost[j]
    for j in range(np.uint64(value.size)):
        if labels[j] != spell.estimate:
            slope = age - y[j] - spell.exit_rates[j] * value[j]
            for entry in range(starts[j], starts[j + np.uint64(1)]):
                slope += rates[entry] * value[targets[entry]]
            gain = gains[labels[j]] if weights.size else gains[j]
            out[j] = slope - spell.mu * (value[j] - cost[j]) if gain > 0 else slope


@kernel
def _backwards(
    graph: Any, spell: Any, y: Array, cost: Array, weights: Array, value: Array, thresholds: Array, stop: Array
) -> None:
    """A threshold is the earliest age at which the gain turns positive."""
    h, size = spell.step, value.size
    slope, trial, following = np.zeros(size), np.zeros(size), np.zeros(size)
    gains, later, spare = np.zeros(thresholds.size), np.zeros(thresholds.size), np.zeros(thresholds.size)
    for n in range(spell.steps, -1, -1):
        age = n * h
        _slopes(graph, spell, age, y, cost, weights, value, gains, slope)
        for b in range(thresholds.size):
            if gains[b] > 0:
                thresholds[b] = age
            elif later[b] > 0:
                thresholds[b] = age + h * gains[b] / (gains[b] - later[b])
            later[b] = gains[b]
        if n == 0 or stop[0]:
            return
        for j in range(size):
            following[j] = value[j] + h / 6 * slope[j]
        for share, weight in ((0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
            for j in range(size):
                trial[j] = value[j] + share * h * slope[j]
            _slopes(graph, spell, age - share * h, y, cost, weights, trial, spare, slope)
            for j in range(size):
                following[j] += weight * h * slope[j]
        for j in range(size):
            value[j] = following[j]


@kernel(fastmath={"contract"})
def _forwards(
    incoming: Any, spell: Any, opens: Array, x: Array, at_threshold: Array, in_all: Array, stop: Array
) -> None:
    """Where the spells are at the age ``opens`` of each state, and at all ages. Euler's steps keep that positive."""
    (starts, origins, rates), h = incoming, spell.step
    following = np.zeros(x.size)
    for n in range(spell.steps):
        if stop[0]:
            return
        for j in range(np.uint64(x.size)):
            if spell.labels[j] != spell.estimate:
                sends = opens[j] <= n * h
                change = -(spell.exit_rates[j] + (spell.mu if sends else 0.0)) * x[j]
                for entry in range(starts[j], starts[j + np.uint64(1)]):
                    change += rates[entry] * x[origins[entry]]
                following[j] = x[j] + h * change
                in_all[j] += x[j]
                if n == 0 or not sends:
                    at_threshold[j] = x[j]
        x, following = following, x
