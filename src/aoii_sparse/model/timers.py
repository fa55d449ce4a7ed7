"""How long a stage of a protocol lasts, unless the source ends it first."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..runtime.arrays import Array, Floats

if TYPE_CHECKING:
    from .laws import DelayLaw


class Timer(ABC):
    @property
    @abstractmethod
    def typical(self) -> float:
        """Its longest mean time, of those that are finite. It sets scales."""

    @property
    def phases(self) -> float:
        """The exponential times that it is the sum of; inf if it is no such sum."""
        return math.inf

    @property
    def fastest(self) -> float:
        """The greatest finite rate of those."""
        return 0.0

    def is_running(self, count: int) -> Array:
        """Whether it ever ends, indexed [estimate, value]."""
        return np.ones((count, count), bool)

    @property
    def can_end(self) -> bool:
        return True

    @property
    def has_mean(self) -> bool:
        """Whether it has a finite mean time, for every estimate."""
        return False

    @property
    def is_common(self) -> bool:
        """Whether it is the same for every estimate."""
        return False


@dataclass(frozen=True, eq=False)
class Erlang(Timer):
    """``k`` exponential phases: exponential at 1, and fixed at ``inf``.

    ``means`` is one time, or one for each estimate that the monitor may hold. 0 ends at once, and ``inf`` never.
    """

    means: Floats | float
    k: float = 1

    @property
    def typical(self) -> float:
        return _longest_finite(self.means)

    @property
    def phases(self) -> float:
        return self.k if self.typical else 1

    @property
    def fastest(self) -> float:
        shortest = float(np.min(np.asarray(self.means, float), where=np.greater(self.means, 0), initial=math.inf))
        return self.k / shortest if self.k < math.inf else 1 / shortest

    def is_running(self, count: int) -> Array:
        return np.isfinite(self.by_pair(count))

    @property
    def can_end(self) -> bool:
        return bool(np.isfinite(self.means).any())

    @property
    def has_mean(self) -> bool:
        return bool(np.isfinite(self.means).all())

    @property
    def is_common(self) -> bool:
        return bool(np.min(self.means) == np.max(self.means))

    def by_pair(self, count: int) -> Floats:
        """The means, indexed [estimate, value]."""
        means = np.atleast_1d(self.means)
        return np.broadcast_to(means.reshape(len(means), -1), (count, count))


@dataclass(frozen=True, eq=False)
class Drawn(Timer):
    """A time of any law, whatever the estimate."""

    law: "DelayLaw"

    @property
    def typical(self) -> float:
        return self.law.typical

    @property
    def has_mean(self) -> bool:
        return self.law.mean < math.inf

    @property
    def is_common(self) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class AgeLimit(Timer):
    """It ends once AoII has reached ``limits[estimate, value]``, or at once if AoII is beyond that."""

    limits: Floats

    @property
    def typical(self) -> float:
        return _longest_finite(self.limits)


@dataclass(frozen=True, eq=False)
class Schedule(AgeLimit):
    """It runs from the start of a spell to its estimate's last limit.

    Meanwhile each value sends from its own limit on, over an exponential link, which delivers at this ``rate``.
    """

    rate: float
    loss: float

    @property
    def ends(self) -> Floats:
        """Each estimate's distinct limits above 0, ascending. A shorter row repeats its last."""
        rows = [np.unique(row[np.isfinite(row) & (row > 0)]) for row in self.limits]
        ends = np.zeros((len(rows), max(map(len, rows))))
        for padded, row in zip(ends, rows, strict=True):
            padded[: row.size] = row
        return np.maximum.accumulate(ends, axis=1)

    def samples_per_delivery(self, change_rates: Floats) -> Floats:
        return 1 / (1 - self.loss) + change_rates / self.rate


NEVER = Erlang(math.inf)


def _longest_finite(times: Floats | float) -> float:
    return float(np.max(np.asarray(times, float), where=np.isfinite(times), initial=0.0))
