"""The spells of one estimate, followed forwards from where they start, or backwards from their rewards."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.delay import Delay
from ...runtime.arrays import Array, Floats
from ..contract.by_estimate import Followed
from ..contract.cycles import Totals
from .layout import Layout
from .network import Error, Inverse, System
from .stretches import Stretches

Invert = Callable[[System], Inverse]

_GUIDE = 1e-3  # the tolerance of the totals that only guide a search or bound an error


class Ages(NamedTuple):
    """What is to come in a spell of age 0, from each state."""

    time: Floats
    area: Floats


class Spell(ABC):
    """A subclass works on vectors over all the states. This class turns those into the members' cycles."""

    def __init__(self, layout: Layout, estimate: int, delay: Delay) -> None:
        self._layout, self._delay = layout, delay
        self.members, self._exits = layout.members[estimate], layout.exits(estimate)

    @abstractmethod
    def forward(self, start: Floats, tolerance: float) -> Followed: ...

    @abstractmethod
    def backward(self, running: Floats, on_delivery: Floats, tolerance: float) -> Floats:
        """The mean reward to come: ``running`` for each unit of time, and ``on_delivery`` if a delivery ends it."""

    @abstractmethod
    def ages(self, tolerance: float) -> Ages: ...

    @abstractmethod
    def error(self, from_left: bool, tolerance: float) -> Error:
        """Of one pass. The area takes two."""

    @cached_property
    def reach(self) -> float:
        """The largest share of an error that passes between a spell's start and its delivery."""
        return float(self.backward(self._spread(0.0), self._spread(1.0), _GUIDE).max())

    def idle_samples(self, tolerance: float) -> Floats:
        """For each unit of time in agreement at each member."""
        return np.zeros(self.members.size)

    def left(self, w: Floats, tolerance: float) -> Followed:
        return self.forward(w @ self._exits, tolerance)

    def right(self, running: Floats | float, on_delivery: Floats | float, tolerance: float) -> Floats:
        return self._exits @ self.backward(self._spread(running), self._spread(on_delivery), tolerance)

    def totals(self, tolerance: float) -> Totals:
        return self.totals_with_peaks(tolerance)[0]

    def totals_with_peaks(self, tolerance: float) -> tuple[Totals, Totals]:
        """And what they would be, were every spell the one with the most to come."""
        layout, nothing = self._layout, self._spread(0.0)
        per_delivery = self._delay.samples_per_delivery(layout.change_rates)
        samples = self.backward(nothing, per_delivery, tolerance)
        leak = layout.chain.leak
        lost = self.backward(leak, nothing, _GUIDE) if leak.any() else nothing
        to_come = Totals(*self.ages(tolerance), samples, self.backward(nothing, self._spread(1.0), _GUIDE), lost)
        found = Totals._make(self._exits @ one for one in to_come)
        peaks = Totals._make(layout.change_rates[self.members] * one.max() for one in to_come)
        if self.error(False, tolerance).of_peak:  # while sending, far more samples may be to come than at the start
            most_samples = layout.change_rates[self.members] * per_delivery.max() * self.reach
            peaks = peaks._replace(samples=np.maximum(peaks.samples, most_samples))
        idle = self.idle_samples(tolerance)
        found = found._replace(samples=found.samples + idle, lost=found.lost + leak[self.members])
        return found, peaks._replace(samples=peaks.samples + idle.max())

    def _spread(self, value: Floats | float) -> Floats:
        return value if isinstance(value, np.ndarray) else np.full(self._layout.chain.size, value)


def push_system(layout: Layout, estimate: int, slack: Array | complex) -> System:
    """slack - T_a."""
    return System(layout.network, np.broadcast_to(slack, layout.chain.size), layout.labels == estimate, layout.units)


def pull_system(layout: Layout, estimate: int, rate: float, mu: float, s: complex = 0.0) -> System:
    """s - A, for a spell's two phases."""
    slack, removed = np.tile([s, s + mu], layout.chain.size), np.repeat(layout.labels == estimate, 2)
    units = np.outer(layout.units, [1, rate / (rate + mu)]).ravel()
    return System(layout.phased, slack, removed, units, rate)


class Memoryless(Spell):
    """The states that are ``sending`` do so whatever the age. It is the end of every push spell."""

    def __init__(self, layout: Layout, estimate: int, delay: Delay, invert: Invert, sending: Array | bool) -> None:
        super().__init__(layout, estimate, delay)
        self._ending = np.where(sending, delay.delivery_rate(layout.change_rates), 0.0)
        self._ageing = np.where(sending, delay.age_factor(layout.change_rates), 1.0)
        self._inverse = invert(push_system(layout, estimate, self._ending))

    def forward(self, start: Floats, tolerance: float) -> Followed:
        occupancy = self._inverse.solve(start, True, tolerance)
        return Followed(occupancy, occupancy * self._ending)

    def backward(self, running: Floats, on_delivery: Floats, tolerance: float) -> Floats:
        return self._inverse.solve(running + self._ending * on_delivery, False, tolerance)

    def ages(self, tolerance: float) -> Ages:
        time = self._inverse.solve(self._spread(1.0), False, tolerance)
        return Ages(time, self._inverse.solve(self._ageing * time, False, tolerance))

    def error(self, from_left: bool, tolerance: float) -> Error:
        return self._inverse.error(from_left, tolerance)


class Staged(Spell):
    """k exponential stages of rate ν, each a solve with ν - T_a, and then the transmissions."""

    def __init__(self, layout: Layout, estimate: int, delay: Delay, invert: Invert, threshold: float, k: int) -> None:
        super().__init__(layout, estimate, delay)
        self._k, self._nu = k, k / threshold
        self._stage = invert(push_system(layout, estimate, self._nu))
        self._sending = Memoryless(layout, estimate, delay, invert, True)

    def forward(self, start: Floats, tolerance: float) -> Followed:
        waiting = np.zeros(start.size)
        for _ in range(self._k):
            in_stage = self._stage.solve(start, True, tolerance)
            waiting += in_stage
            start = self._nu * in_stage
        sent = self._sending.forward(start, tolerance)
        return sent._replace(occupancy=waiting + sent.occupancy)

    def backward(self, running: Floats, on_delivery: Floats, tolerance: float) -> Floats:
        value = self._sending.backward(running, on_delivery, tolerance)
        for _ in range(self._k):
            value = self._stage.solve(running + self._nu * value, False, tolerance)
        return value

    def ages(self, tolerance: float) -> Ages:
        """The area to come grows, at each moment, by the time to come."""
        time, area = self._sending.ages(tolerance)
        for _ in range(self._k):
            time = self._stage.solve(1 + self._nu * time, False, tolerance)
            area = self._stage.solve(time + self._nu * area, False, tolerance)
        return Ages(time, area)

    def error(self, from_left: bool, tolerance: float) -> Error:
        return self._stage.error(from_left, tolerance).times(self._k).plus(self._sending.error(from_left, tolerance))


class Stretched(Spell):
    """State j sends from the age ``thresholds[j]``. They are deterministic, or all the same Erlang-k."""

    def __init__(
        self, layout: Layout, estimate: int, delay: Delay, invert: Invert, thresholds: Floats, k: float
    ) -> None:
        super().__init__(layout, estimate, delay)
        removed, sends = layout.labels == estimate, np.isfinite(thresholds)
        ends = np.unique(thresholds[sends & ~removed & (thresholds > 0)])
        self._stretches = Stretches(layout.network, removed, ends, k, thresholds, delay.rate)
        self._sending = Memoryless(layout, estimate, delay, invert, sends)

    def forward(self, start: Floats, tolerance: float) -> Followed:
        passed = self._stretches.forward(start, tolerance)
        sent = self._sending.forward(passed.end, tolerance)
        return Followed(passed.occupancy + sent.occupancy, passed.deliveries + sent.deliveries)

    def backward(self, running: Floats, on_delivery: Floats, tolerance: float) -> Floats:
        at_end = self._sending.backward(running, on_delivery, tolerance)
        return self._stretches.backward(at_end, running, on_delivery, tolerance)

    def ages(self, tolerance: float) -> Ages:
        at_end = self._sending.ages(tolerance)
        time = self._stretches.backward(at_end.time, self._spread(1.0), self._spread(0.0), tolerance)
        return Ages(time, self._stretches.area(at_end.time, at_end.area, tolerance))

    def error(self, from_left: bool, tolerance: float) -> Error:
        return self._stretches.error(tolerance).plus(self._sending.error(from_left, tolerance))


class Pulled(Spell):
    """A transmission survives the moves that keep the value, so the link's two phases are both followed."""

    def __init__(self, layout: Layout, estimate: int, delay: Delay, invert: Invert, rate: float) -> None:
        super().__init__(layout, estimate, delay)
        self._estimate, self._rate, self._mu, self._invert = estimate, rate, delay.mu, invert
        self._inverse = invert(pull_system(layout, estimate, rate, delay.mu))

    def forward(self, start: Floats, tolerance: float) -> Followed:
        idle, sending = _phases(self._inverse.solve(_both(start, 0.0), True, tolerance))
        return Followed(idle + sending, self._mu * sending)

    def backward(self, running: Floats, on_delivery: Floats, tolerance: float) -> Floats:
        rewards = _both(running, running + self._mu * on_delivery)
        return _phases(self._inverse.solve(rewards, False, tolerance))[0]

    def ages(self, tolerance: float) -> Ages:
        time = self._inverse.solve(_both(self._spread(1.0), 1.0), False, tolerance)
        return Ages(_phases(time)[0], _phases(self._inverse.solve(time, False, tolerance))[0])

    def error(self, from_left: bool, tolerance: float) -> Error:
        return self._inverse.error(from_left, tolerance).times(2)  # the second for the samples in agreement

    @cached_property
    def reach(self) -> float:
        """Both phases are solved at once, so an error in either is one in the other."""
        return 1.0

    def idle_samples(self, tolerance: float) -> Floats:
        """Agreement starts idle. Of its time w, the part λ w (λ + μ - Q_aa)⁻¹ is spent sending."""
        inside, slack = self._layout.inside(self._estimate), self._rate + self._mu
        endings = self._rate * (self._mu + inside.leak)
        if not inside.rates.nnz:
            return endings / (slack + inside.leak)
        system = System(inside, np.full(inside.size, slack), np.zeros(inside.size, bool), np.empty(0))
        return self._invert(system).solve(endings, False, tolerance)


def _both(idle: Floats, sending: Floats | float) -> Floats:
    phased = np.empty(2 * idle.size)
    phased[::2], phased[1::2] = idle, sending
    return phased


def _phases(phased: Floats) -> tuple[Floats, Floats]:
    return phased[::2], phased[1::2]
