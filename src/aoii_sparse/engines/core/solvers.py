"""What the method needs of a linear solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.tasks import on_threads
from .joint import Joint

_THREADED = 50_000  # states times lanes; a round on fewer is too short to be worth a thread


class ToCome(NamedTuple):
    """A reward until agreement, from each lane. Its error is a share of itself, plus a share of the time to come."""

    values: Floats
    of_itself: float
    of_time: float


class Sensitivity(NamedTuple):
    """Of a result with the reward f: the worth of each lane is a value + γ of its estimate, at the reward f - y."""

    at_home: Floats  # the value of agreement at each state
    span: float  # of the values
    y: Floats
    potentials: Floats  # γ

    @classmethod
    def of(cls, joint: Joint, z: Floats, values: Floats, y: Floats, potentials: Floats) -> Self:
        reached = values[joint.spread(joint.whole.wiring.valid & joint.automaton.is_node) & (z > 0)]
        return cls(values[joint.homes], float(np.ptp(reached)) if reached.size else np.nan, y, potentials)


class Stationary(NamedTuple):
    z: Floats
    errors: Floats  # of each result, absolute
    sensitivities: list[Sensitivity]


class LinearSolver(ABC):
    """The stationary law comes in three steps, so that other work can run beside the first and the last."""

    def __init__(self, joint: Joint) -> None:
        self.joint = joint
        self.threads = 2 if joint.chain.size * joint.automaton.width > _THREADED else 1

    @abstractmethod
    def time_to_come(self, tolerance: float) -> ToCome: ...

    @abstractmethod
    def to_come(self, reward: Floats, tolerance: float) -> ToCome:
        """After ``time_to_come``."""

    @abstractmethod
    def start(self) -> None:
        """Find z well enough to weigh its errors."""

    @abstractmethod
    def weigh(self, rewards: list[Floats]) -> None:
        """Find the sensitivities of the results z·f."""

    @abstractmethod
    def finish(self, rtol: float) -> Stationary: ...

    @abstractmethod
    def worth(self, number: int) -> Floats:
        """The values of that result's ``Sensitivity`` on every lane, after ``finish``."""

    def side_by_side(self, *jobs: Callable[[], Any]) -> list[Any]:
        return list(on_threads(lambda _, job: job(), None, jobs, self.threads))
