"""How long a transmission takes, as the engines see it.

A transmission is abandoned when the source moves. So its time S matters only through what becomes of one *attempt* at
a state of exit rate σ, which is told by the transform E exp(-σS) and its derivative. A lost sample leaves the
sensor as an abandoned one does, so a loss ℓ scales the rate of deliveries by 1 - ℓ, and leaves the attempts' lengths.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..runtime.arrays import Array
from .timers import Erlang, Timer


class Attempts(NamedTuple):
    """By exit rate. An attempt lasts for the time L, the lesser of S and the source's stay."""

    arrival: Array  # d = (1 - ℓ) E exp(-σS), the chance that the sample arrives
    length: Array  # m = E L = (1 - E exp(-σS))/σ
    area: Array  # E L²/2 = -dm/dσ


class Delay(ABC):
    error: float = 0.0  # relative, of the attempts
    loss: float = 0.0  # ℓ, the chance that a finished transmission is lost
    is_exponential: ClassVar[bool] = False
    resolution = 0.0  # the mean time that stands for none, on an instant link

    @abstractmethod
    def attempts(self, exit_rates: Array | float) -> Attempts: ...

    @property
    @abstractmethod
    def rate(self) -> float:
        """Of deliveries while sending, roughly. It sets scales."""

    @property
    @abstractmethod
    def longest_sending(self) -> float:
        """A bound on the mean time to a delivery, from any state, if each attempt follows the last at once."""

    def check_arrivals(self) -> None:  # noqa: B027
        """Refuse it if nearly every transmission is abandoned."""

    @property
    def finishing(self) -> float:
        """The rate at which an exponential transmission finishes, whether or not it is lost."""
        raise TypeError("only an exponential delay has a rate mu")

    @property
    def mu(self) -> float:
        """The rate of deliveries while sending, over an exponential link."""
        return (1 - self.loss) * self.finishing

    def delivery_rate(self, exit_rates: Array | float) -> Array:
        """K = d/m, while each attempt follows the last at once."""
        arrival, length, _ = self.attempts(exit_rates)
        return arrival / length

    def age_factor(self, exit_rates: Array | float) -> Array:
        """c = 1 + dK/dσ. An area that is gathered while sending is x (K - T)⁻¹ diag(c) (K - T)⁻¹ 1."""
        _, length, area = self.attempts(exit_rates)
        return self.loss + (1 - self.loss) * area / length**2

    def samples_per_delivery(self, exit_rates: Array) -> Array:
        return 1 / self.attempts(exit_rates).arrival


@dataclass(frozen=True)
class Exponential(Delay):
    """K = μ at every state, and c = 1."""

    _mu: float
    loss: float = 0.0
    time_unit: str | None = None  # as for a DelayLaw
    is_exponential = True

    @property
    def timer(self) -> Timer:
        return Erlang(1 / self._mu)

    @property
    def finishing(self) -> float:
        return self._mu

    @property
    def rate(self) -> float:
        return self.mu

    @property
    def typical(self) -> float:
        return 1 / self._mu

    @property
    def longest_sending(self) -> float:
        return 1 / self.mu

    def attempts(self, exit_rates: Array | float) -> Attempts:
        length = 1 / (self._mu + np.asarray(exit_rates))
        return Attempts(self.mu * length, length, length**2)

    def delivery_rate(self, exit_rates: Array | float) -> Array:
        return np.asarray(self.mu)

    def age_factor(self, exit_rates: Array | float) -> Array:
        return np.asarray(1.0)

    def samples_per_delivery(self, exit_rates: Array) -> Array:
        return (1 + exit_rates / self._mu) / (1 - self.loss)

    def __str__(self) -> str:
        return f"mu={self._mu:g}"


class Instant(Exponential):
    """No delay is the limit of a large μ. This one is so large that the difference is lost in rounding."""

    @property
    def resolution(self) -> float:  # type: ignore[override]
        return 1 / self.mu
