"""Pull by probes. With G = (K - Q)⁻¹, the rows of O are G_i / G_ii - e_i, and 1/G_ii = K_i + C_i 1.

The probes give G_ii and its derivative. The free evolution G y runs at a few nodes, one in each stage, and is
interpolated to each state's own rate.
"""

from typing import NamedTuple

import numpy as np

from ...model.chain import Chain
from ...model.delay import Delay
from ...model.kinds import PULLING
from ...runtime.arrays import Array, Floats
from ...runtime.tasks import on_threads
from ..contract.cycles import Totals
from .bands import Bands, interpolated
from .overshoot import Overshoot
from .panel import CHANGE_SLACK, Panel, System
from .precision import Precision
from .stages import Evolution, Stages
from .tables import Probe

_AGE_MARGIN = 0.1  # the area takes a second evolution, whose tail is longer


class Returns(NamedTuple):
    """With q the rates into i, F_i = b_i (K - T_i)⁻¹ q is the rate of spells that end by a return."""

    ending: Floats  # σ_i - F_i: that of the others, delivered or lost
    aged: Floats  # b_i (K - T_i)⁻¹ diag(c) (K - T_i)⁻¹ q, which is minus the derivative of F_i along c


class PullProbe(Probe):
    """Two columns for each node of a state's band: F_i, and the aged returns."""

    def __init__(self, chain: Chain, delay: Delay, bands: Bands, tolerance: float) -> None:
        self.delay, self.served, self.bands, self.tolerance = delay, bands, bands.of_state, tolerance
        self.interpolations = [interpolated(chain, delay, rates, tolerance) for rates in bands.rates]
        self.columns = 2 * max(one.nodes.size for one in self.interpolations)
        self._exit_rates, self._p, self._jump_rate = chain.exit_rates, chain.stationary, chain.jump_rate
        slowest = bands.rates[0][0]
        self.wait = 1 / self.ending_rate(slowest)
        slack = PULLING.delivery_rate(slowest, delay, chain.exit_rates)
        self.overshoot, self.precision = Overshoot.tried(chain, slack), Precision.chosen(chain, slack, tolerance)

    def __call__(self, panel: Panel, band: int) -> Floats:
        """Each node starts from the columns of the one before."""
        reaching, ageing, returns = panel.first, panel.second, []
        for rate in self.interpolations[band].nodes:
            ending, typical = PULLING.delivery_rate(rate, self.delay, self._exit_rates), self.ending_rate(rate)
            accuracy = CHANGE_SLACK * self.tolerance / (1 + self._jump_rate / typical)
            system = System(ending, 1.0, accuracy, self.overshoot.factor(typical))
            returns.append(panel.solve(reaching, system))
            gain = typical * PULLING.age_factor(rate, self.delay, self._exit_rates)  # so that both are of one size
            returns.append(panel.solve(ageing, system._replace(held=0.0, source=reaching, gain=gain)) / typical)
        return np.transpose(returns)

    def ending_rate(self, rate: float) -> float:
        """The mean of K."""
        return float(self._p @ PULLING.delivery_rate(rate, self.delay, self._exit_rates))

    def at_nodes(self, table: Array) -> Returns:
        """Indexed [state, node]."""
        return Returns(self._exit_rates[:, None] - table[:, ::2], table[:, 1::2])

    def at(self, rates: Floats, table: Array) -> tuple[Returns, Floats]:
        """For each state at its own rate, and the relative error of interpolating them."""
        at_nodes, returns, misfit = self.at_nodes(table), Returns(*np.empty((2, rates.size))), np.empty(rates.size)
        for band, (served, interpolation) in enumerate(zip(self.served.rates, self.interpolations, strict=True)):
            states = np.flatnonzero(self.bands == band)
            which = np.searchsorted(served, rates[states])
            weights = interpolation.weights[:, which].T
            for own, known in zip(returns, at_nodes, strict=True):
                own[states] = (weights * known[states, : interpolation.nodes.size]).sum(axis=1)
            misfit[states] = interpolation.misfit.area[which]
        return returns, misfit

    def evolution(self, chain: Chain, nodes: Floats, slowest: float) -> tuple[Evolution, Floats]:
        """At these nodes, with sweeps enough for those down to the ``slowest`` rate; and what they leave out."""
        arrival, length, _ = self.delay.attempts(chain.exit_rates)
        stages = Stages(nodes, nodes, np.ones(nodes.size), coupling=False, gain=arrival, hold=length)  # λd/(1 + λm)
        node = nodes[nodes <= slowest].max()
        overshoot = self.overshoot.factor(self.ending_rate(node))
        evolution = Evolution(chain, stages, overshoot, self.precision.of_evolutions)
        evolution, left_out = evolution.lasting((nodes == node).astype(float), _AGE_MARGIN * self.tolerance)
        return evolution, left_out / _AGE_MARGIN


class Free(NamedTuple):
    """G y for four vectors y, at each node or at each state's own rate."""

    time: Floats  # 1
    age: Floats  # c G 1
    samples: Floats  # the rate of samples
    leak: Floats

    @classmethod
    def of(cls, evolution: Evolution, nodes: Floats, delay: Delay) -> "Free":
        chain = evolution.chain
        exit_rates, nothing = chain.exit_rates[:, None], np.zeros(chain.size)

        def time_and_age() -> list[Floats]:
            time = evolution.of(np.ones(chain.size))
            return [time, evolution.of(nothing, PULLING.age_factor(nodes, delay, exit_rates) * time)]

        def samples_and_leak() -> list[Floats]:
            samples = evolution.of(nothing, PULLING.idle_samples(nodes, delay, exit_rates))
            return [samples, evolution.of(chain.leak) if chain.leak.any() else np.zeros(samples.shape)]

        first, second = on_threads(lambda _, work: work(), None, [time_and_age, samples_and_leak])
        return cls(*first, *second)

    def mixed(self, weights: Floats) -> "Free":
        """By weights[state, node]."""
        return Free(*(np.einsum("im,im->i", weights, values) for values in self))

    def totals(self, returns: Returns, rates: Floats, delay: Delay, exit_rates: Floats) -> Totals:
        inverse = PULLING.delivery_rate(rates, delay, exit_rates) + returns.ending  # 1/G_ii
        slope = PULLING.age_factor(rates, delay, exit_rates) + returns.aged  # its derivative along c
        time, area = inverse * self.time - 1, inverse * self.age - slope * self.time
        samples = inverse * self.samples - PULLING.idle_samples(rates, delay, exit_rates)
        lost = inverse * self.leak
        return Totals(time, area, samples, returns.ending - lost, lost)
