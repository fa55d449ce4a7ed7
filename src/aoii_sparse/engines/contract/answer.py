"""What a route gives for a problem: the results, and the three parts of their error."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...runtime.arrays import Floats
from .cycles import Measures

UNKNOWN = Measures(*np.full(3, np.inf))  # the errors of cycles that are not known
DELAY_FACTORS = 6  # times a delay's own error, in an area: two in each 1/K, and more in c

_LEAST_RESULT = np.finfo(float).tiny  # a smaller float has lost digits


class Omitted(NamedTuple):
    """Bounds on what the states left out of the chain would have added."""

    spell_rate: float = 0.0  # Σ p σ over them
    probability: float = 0.0
    wait: float = 0.0  # the longest of any cycle
    exit_rate: float = 0.0  # the largest of any state
    value: float = 0.0  # the largest threshold or rate


@dataclass(frozen=True, kw_only=True)
class Answer:
    aoii: float
    sampling_rate: float
    agreement: Floats  # w
    measures: Measures  # of each cycle; the samples include those taken in agreement
    errors: Measures  # of those, absolute
    rounding: float  # the results' relative error that no tolerance would lower
    truncation: float = 0.0  # that which a tighter one would
    scatter: float = 0.0  # and that which more draws would

    @property
    def error(self) -> float:
        return self.rounding + self.truncation + self.scatter

    def parts(self) -> Measures:
        """Summed over the states of an estimate, the time, AoII and sampling rate that accrue while it is held."""
        return self.measures._replace(time=1 + self.measures.time).times(self.agreement)

    def sendings(self) -> Floats | None:
        """The rate at which transmissions start, indexed [state, estimate], where the law of AoII needs that."""
        return None


class Adjoints(NamedTuple):
    """For each reward f, y + Qγ solves (I + O) y = f, with one of the ``potentials`` γ for each estimate.

    Where deliveries are rare γ is huge, so it is kept apart: (I + O) Qγ is the small Σ_j C_ij (γ_j - γ_i).
    """

    y: Floats
    potentials: Floats


class Alternative(Protocol):
    """The cycles of every state, under another policy."""

    def measures(self) -> Measures:
        """The samples include those in agreement."""

    def gathered(self, running: Floats | float, on_delivery: Floats) -> Floats:
        """O running + C on_delivery, where the latter is indexed [estimate, to estimate]."""


@dataclass(frozen=True, kw_only=True)
class Weighed(Answer, ABC):
    """An answer that also tells what a change of the policy would bring."""

    adjoints: Adjoints

    @abstractmethod
    def alternative(self, values: Floats, tolerance: float) -> Alternative:
        """From a value for each estimate that matters, or for each pair of those."""

    @abstractmethod
    def changes(self, values: Floats, tolerance: float) -> Floats:
        """Of pull over a link that abandons, to first order, were these the ``values`` at each state.

        Indexed [result, state]. Summed over the states of an estimate, they are what its own value brings.
        """


def relative(errors: Floats, results: Floats) -> float:
    """The larger of the two; infinite if either is no number, or a result is too small to have digits."""
    if not ((results >= _LEAST_RESULT).all() and (errors >= 0).all()):
        return np.inf
    worst = float(np.max(errors / results))
    return np.inf if np.isnan(worst) else worst
