"""How long a stage of a protocol lasts, unless the source ends it first."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..runtime.arrays import Floats

if TYPE_CHECKING:
    from .laws import DelayLaw


@dataclass(frozen=True, eq=False)
class Erlang:
    """``k`` exponential phases: exponential at 1, and fixed at ``inf``.

    ``means`` is one time, or one for each estimate that the monitor may hold. 0 ends at once, and ``inf`` never.
    """

    means: Floats | float
    k: float = 1

    @property
    def typical(self) -> float:
        return _longest_finite(self.means)


@dataclass(frozen=True, eq=False)
class Drawn:
    """A time of any law, whatever the estimate."""

    law: "DelayLaw"

    @property
    def typical(self) -> float:
        return self.law.typical


@dataclass(frozen=True, eq=False)
class AgeLimit:
    """It ends once AoII has reached ``limits[estimate, value]``, or at once if AoII is beyond that."""

    limits: Floats

    @property
    def typical(self) -> float:
        return _longest_finite(self.limits)


Timer = Erlang | Drawn | AgeLimit

NEVER = Erlang(math.inf)


def _longest_finite(times: Floats | float) -> float:
    return float(np.max(times, where=np.isfinite(times), initial=0.0))
