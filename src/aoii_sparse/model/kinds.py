"""The kinds of policy.

A policy is a kind and a *value* for each estimate: the mean threshold θ of push, or the request rate λ of pull. Every
kind has stages, which are all that the core needs. Push and pull also have formulas, on which the accelerators build.
Each takes values and exit rates σ that broadcast against each other.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..runtime.arrays import Array, Floats
from .delay import Delay
from .links import Link
from .periods import Period
from .policy import Policy, Pull, Push, settings_of
from .protocol import Stages
from .soundness import check_protocol
from .waiting import undelivered

Values = Array | float

_UNIT = 0.3  # of the shortest mean time


class Kind(ABC):
    name: str
    parameter: str  # what a value is called
    never: float  # the value that takes no sample

    @abstractmethod
    def stages(self, values: Floats, link: Link) -> Stages:
        """From a value for each estimate, or for each pair."""

    @abstractmethod
    def longest_wait(self, values: Values, delay: Delay, fastest: float) -> Array:
        """The mean time left in a spell, however old it is, where no exit rate is above ``fastest``."""

    def intervals(self, values: Values) -> Array:
        """The mean time for which the policy holds back: θ, or 1/λ. This map is its own inverse."""
        return np.asarray(values)

    def check(self, delay: Delay) -> None:  # noqa: B027
        """Refuse a delay over which it could deliver nothing, on a plain source."""

    def check_stages(self, values: Floats, link: Link) -> None:  # noqa: B027
        """Refuse a protocol that has no answer, given the values of all the estimates."""

    def thresholds(self, values: Values) -> Array:
        """Their means, which are 0 where it has none."""
        return np.zeros(np.shape(values))

    def idle_samples(self, values: Values, delay: Delay, exit_rates: Array) -> Array:
        """Their rate in agreement, where it ``is_always_right``."""
        return np.zeros(np.shape(values))

    def is_always_right(self, values: Values, delay: Delay, has_changes: bool) -> bool:
        """Whether it is known, without following its stages, that no spell ever starts."""
        return False


class OwnStages(Kind):
    """Of a policy that is known by its stages alone, over this link."""

    def __init__(self, policy: Policy, link: Link) -> None:
        self._link = link
        self._policy, self.name, self.parameter, self.never = policy, policy.name, policy.parameter, policy.never

    def stages(self, values: Floats, link: Link) -> Stages:
        return self._policy.stages(values, link)

    def check_stages(self, values: Floats, link: Link) -> None:
        check_protocol(self.stages(values, link), values == self.never)

    def is_always_right(self, values: Values, delay: Delay, has_changes: bool) -> bool:
        """Without changes, a protocol that waits for one never leaves its first stage."""
        if has_changes:
            return False
        first, *_ = self.stages(np.unique(values), self._link).values()
        return not (first.timer.can_end or first.sends)

    def intervals(self, values: Values) -> Array:
        """A value is a rate if 0 stands for never."""
        return PULLING.intervals(values) if self.never == 0 else np.asarray(values)

    def longest_wait(self, values: Values, delay: Delay, fastest: float) -> Array:
        """A guess, on which no bound rests: each timer once for every attempt."""
        timers = [stage.timer.typical for stage in self.stages(np.unique(values), self._link).values()]
        return np.full(np.shape(values), sum(timers) / (1 - self._link.loss))


class SpellKind(Kind):
    """On a plain source, a spell waits out an Erlang-k threshold, and then has deliveries at a rate K_j at state j.

    So O_i = b_i (I + ψ_Γ(T_i) K) (K - T_i)⁻¹, with ψ_Γ that of the threshold. Its ``longest_wait`` is a bound.
    """

    k: float
    restarts: ClassVar[bool]  # whether a move of the source sends a spell back to its first phase
    samples_in_agreement: ClassVar[bool]  # whether it samples while the monitor is right, too

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of its policy beside the values, for tables and titles."""
        return dict(vars(self))

    def stages(self, values: Floats, link: Link) -> Stages:
        return self.policy(0.0).stages(values, link)

    def unit(self, fastest: Values, delay: Values) -> Array:
        """Results are about linear in a shorter interval, and smooth in the logarithm of a longer one.

        It is from the greatest exit rate and the typical delay, since a request competes with the transmission too.
        """
        competes = self.restarts & (np.asarray(delay) > 0)
        return np.asarray(_UNIT / (fastest + 1 / np.where(competes, delay, math.inf)))

    def check(self, delay: Delay) -> None:
        delay.check_arrivals()

    def is_always_right(self, values: Values, delay: Delay, has_changes: bool) -> bool:
        sends_at_once = not (self.restarts or np.any(values))
        return not has_changes or (sends_at_once and delay.resolution > 0)

    @abstractmethod
    def requests(self, values: Values) -> Array:
        """Their rates, which are 0 under push."""

    @abstractmethod
    def ending_rate(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        """K, once any threshold has passed."""

    @abstractmethod
    def age_factor(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        """c = d(σ + K)/dσ. The area that x gathers from then on is x (K - T_i)⁻¹ diag(c) (K - T_i)⁻¹ 1."""

    @abstractmethod
    def undelivered(self, t: Floats, thresholds: Floats, delay: Delay) -> Floats | float:
        """The share of the spells that no threshold has ended by the age t, indexed [time, threshold]."""

    @abstractmethod
    def without_thresholds(self, values: Floats) -> Floats:
        """The values at which no threshold ever passes. Requests are left as they are."""

    def transformed_rate(self, s: Array | complex, values: Values, delay: Delay, exit_rates: Values) -> Array:
        """K(s) = λμ/(s + λ + μ + σ), for the Laplace transform (s + K(s) - T_i)⁻¹ 1 of a spell without thresholds."""
        requests = self.requests(values)
        return np.asarray(delay.mu * requests / (s + requests + delay.finishing + exit_rates))

    @abstractmethod
    def policy(self, values: Values) -> Policy: ...

    @abstractmethod
    def wait(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        """The mean time from the start of a spell to a delivery, were σ the exit rate of every state."""

    @abstractmethod
    def sampling_rate(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        """Samples per unit of time, while sending or asking. It grows with σ."""

    def delivery_rate(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        """The deliveries per unit of time in a spell: one for each wait."""
        return 1 / self.wait(values, delay, exit_rates)

    @abstractmethod
    def idle_samples(self, values: Values, delay: Delay, exit_rates: Array) -> Array:
        """Samples per unit of time in agreement."""

    @abstractmethod
    def is_memoryless(self, value: float) -> bool:
        """Whether, at this value, the rate of deliveries does not depend on the age of the spell."""

    @abstractmethod
    def phase_rates(self, value: float, delay: Delay) -> Floats:
        """The rate at which each phase of a spell ends. The last is the transmission."""


@dataclass(frozen=True)
class Pushing(SpellKind):
    """The sensor transmits once AoII has passed an Erlang-k threshold."""

    k: float
    name, parameter, never, restarts = Push.name, Push.parameter, Push.never, False
    samples_in_agreement = False

    def policy(self, values: Values) -> Policy:
        return Push(values, self.k)

    def thresholds(self, values: Values) -> Array:
        return np.asarray(values)

    def requests(self, values: Values) -> Array:
        return np.zeros(np.shape(values))

    def ending_rate(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        return np.broadcast_to(delay.delivery_rate(exit_rates), np.broadcast(values, exit_rates).shape)

    def age_factor(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        return delay.age_factor(exit_rates)

    def undelivered(self, t: Floats, thresholds: Floats, delay: Delay) -> Floats | float:
        return undelivered(t, thresholds, self.k, delay.mu)

    def without_thresholds(self, values: Floats) -> Floats:
        return np.full(values.shape, math.inf)

    def wait(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        """θ + 1/K: after a move, the next transmission starts at once."""
        return np.asarray(values + 1 / delay.delivery_rate(exit_rates))

    def longest_wait(self, values: Values, delay: Delay, fastest: float) -> Array:
        return np.asarray(values + delay.longest_sending)

    def sampling_rate(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        return 1 / delay.attempts(exit_rates).length

    def idle_samples(self, values: Values, delay: Delay, exit_rates: Array) -> Array:
        return np.zeros(np.broadcast(values, exit_rates).shape)

    def is_memoryless(self, value: float) -> bool:
        return value == 0

    def phase_rates(self, value: float, delay: Delay) -> Floats:
        stages = np.full(int(self.k), self.k / value) if value else np.empty(0)
        return np.append(stages, delay.mu)


@dataclass(frozen=True)
class Pulling(SpellKind):
    """Requests come in a Poisson stream, and each starts a transmission unless one is under way."""

    name, parameter, never, restarts = Pull.name, Pull.parameter, Pull.never, True
    samples_in_agreement = True
    k = 1

    def policy(self, values: Values) -> Policy:
        return Pull(values)

    def requests(self, values: Values) -> Array:
        return np.asarray(values)

    def ending_rate(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        return self.delivery_rate(values, delay, exit_rates)

    def undelivered(self, t: Floats, thresholds: Floats, delay: Delay) -> Floats | float:
        return 1.0

    def without_thresholds(self, values: Floats) -> Floats:
        return values

    def wait(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / self.delivery_rate(values, delay, exit_rates)

    def longest_wait(self, values: Values, delay: Delay, fastest: float) -> Array:
        """The link is busy for at least the share λm/(1 + λm) of the time, with m that of the fastest state."""
        with np.errstate(divide="ignore"):
            return np.asarray(delay.longest_sending * (1 + 1 / (values * delay.attempts(fastest).length)))

    def sampling_rate(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        """One for each wait for a request, of mean 1/λ, and attempt, of mean m."""
        return np.asarray(values / (1 + values * delay.attempts(exit_rates).length))

    def delivery_rate(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        """K = λd/(1 + λm), which is λμ/(λ + μ + σ) for an exponential delay."""
        arrival, length, _ = delay.attempts(exit_rates)
        return np.asarray(arrival * values / (1 + values * length))

    def age_factor(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        """Without loss, σ + K = (λ + σ)/(1 + λm)."""
        _, length, area = delay.attempts(exit_rates)
        idle = 1 / (1 + values * length)
        lossless = idle + (values + exit_rates) * idle * (values * idle * area)
        return np.asarray(delay.loss + (1 - delay.loss) * lossless)

    def idle_samples(self, values: Values, delay: Delay, exit_rates: Array) -> Array:
        return self.sampling_rate(values, delay, exit_rates)

    def is_memoryless(self, value: float) -> bool:
        return True

    def phase_rates(self, value: float, delay: Delay) -> Floats:
        """K(s) knows only their sum and their product. So a loss moves them apart, until the product is λμ(1 - ℓ)."""
        mu = delay.finishing
        if not delay.loss:
            return np.array([value, mu])
        faster = (value + mu + math.sqrt((value - mu) ** 2 + 4 * delay.loss * value * mu)) / 2
        return np.array([value * delay.mu / faster, faster])

    def intervals(self, values: Values) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / np.asarray(values)


PULLING = Pulling()


@dataclass(frozen=True)
class Polling(Kind):
    """Pull with Erlang-k waits over an instant link. A poll that is not lost brings agreement at once."""

    k: float
    name, parameter, never = Pull.name, Pull.parameter, Pull.never

    def stages(self, values: Floats, link: Link) -> Stages:
        return Pull(0.0, self.k).stages(values, link)

    def intervals(self, values: Values) -> Array:
        return PULLING.intervals(values)

    def longest_wait(self, values: Values, delay: Delay, fastest: float) -> Array:
        return self.intervals(values) / (1 - delay.loss)

    def delivery_rate(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        return np.full(np.broadcast(values, exit_rates).shape, (1 - delay.loss) * values)

    def wait(self, values: Values, delay: Delay, exit_rates: Values) -> Array:
        return 1 / self.delivery_rate(values, delay, exit_rates)

    def period(self, value: float, delay: Delay) -> Period:
        return Period(1 / float(value), self.k, delay.loss)


def kind_named(name: str, k: float | None) -> SpellKind:
    """From a user's arguments. ``k`` is None if it was left out. Pull has formulas at k = 1 alone, which these are."""
    if name not in (Push.name, Pull.name):
        raise ValueError(f'the kind of policy is {name!r}; give "push" or "pull"')
    return Pushing(Push(0, 1 if k is None else k).k) if name == Push.name else PULLING


def kind_of(policy: Policy, link: Link) -> Kind:
    """A subclass of ``Push`` or ``Pull`` may have other stages, to which their formulas would not apply."""
    has_formulas = not link.may_go_stale and link.request is None
    if has_formulas and isinstance(policy, Push) and type(policy).stages is Push.stages:
        return Pushing(policy.k)
    if has_formulas and isinstance(policy, Pull) and type(policy).stages is Pull.stages:
        if policy.k == 1:
            return PULLING
        if link.law.typical == 0:
            return Polling(policy.k)
    return OwnStages(policy, link)


def spell_kind_of(policy: Policy, link: Link, what: str) -> SpellKind:
    """For ``what`` needs the formulas."""
    settings_of(policy, what)
    if not isinstance(kind := kind_of(policy, link), SpellKind):
        raise ValueError(f"{what} cannot take {policy!r} over {link!r}; use solve, or simulate")
    return kind
