"""The law of a transmission's time: some atoms to integrate over, and a way to draw."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats
from .cells import moments_of_atoms
from .timers import Drawn, Erlang, Timer
from .units import suffix

_MEAN_LEVEL = 2  # of atoms whose mean has every digit, but for the far tail


class Atoms(NamedTuple):
    times: Floats
    weights: Floats  # which sum to 1


class DelayLaw(ABC):
    """The law of a transmission's time. ``str`` describes it, and any ``delay=`` takes it again."""

    mean: float
    typical: float  # the mean, unless that is infinite or far out; it sets scales
    is_exact: bool  # its atoms are the law itself
    is_exponential = False
    time_unit: str | None = None  # of its times; without one, they are in that of the source

    @abstractmethod
    def atoms(self, level: int) -> Atoms:
        """A rule for integrals. Each level has twice the points of the one before."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Floats: ...

    @abstractmethod
    def times(self, factor: float) -> "DelayLaw": ...

    def moments(self, width: float, count: int, order: int) -> Floats:
        """Within each of so many cells of this width."""
        return moments_of_atoms(*self.atoms(0), width, count, order)

    @property
    def mean_error(self) -> float:
        """Relative. It is judged by the mean of the atoms, unless the law knows better."""
        times, weights = self.atoms(_MEAN_LEVEL)
        return abs(float(weights @ times) / self.mean - 1)

    @property
    def breaks(self) -> Floats:
        """The times at which its tail is known not to be smooth."""
        return self.atoms(0).times

    @property
    def timer(self) -> Timer:
        return Drawn(self)

    def __repr__(self) -> str:
        return f"<delay {self}{suffix(self.time_unit)}>"


class Discrete(DelayLaw):
    """One of some times. A fixed delay is one time alone."""

    is_exact = True

    def __init__(self, atoms: Atoms, title: str) -> None:
        self._atoms, self._title = atoms, title
        self.mean = self.typical = float(atoms.weights @ atoms.times)

    @property
    def timer(self) -> Timer:
        if self._atoms.times.size > 1:
            return Drawn(self)
        return Erlang(self.mean, math.inf if self.mean else 1)

    def atoms(self, level: int) -> Atoms:
        return self._atoms

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.choice(self._atoms.times, count, p=self._atoms.weights)

    def times(self, factor: float) -> DelayLaw:
        return Discrete(self._atoms._replace(times=factor * self._atoms.times), self._title)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Discrete) or self.time_unit != other.time_unit:
            return False
        return all(map(np.array_equal, self._atoms, other._atoms))

    def __hash__(self) -> int:
        return hash(self.mean)

    def __str__(self) -> str:
        mean = f"{self.mean:.12g}"
        return mean if self._atoms.times.size == 1 else f"{self._title},mean={mean}"


def measured(times: Floats, weights: Floats | None = None) -> Discrete:
    """Each time is as likely, unless it has a count or a share."""
    distinct, places = np.unique(times, return_inverse=True)
    sums = np.bincount(places.ravel(), weights)
    are_counts = (sums == np.round(sums)).all()
    title = f"measured:count={sums.sum():.0f}" if are_counts else f"measured:times={distinct.size}"
    return Discrete(Atoms(distinct[sums > 0], sums[sums > 0] / sums.sum()), title)
