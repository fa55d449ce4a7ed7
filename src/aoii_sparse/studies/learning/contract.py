"""What the models of timed and of polled logs both give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ...model.log import Log
from ...model.source import Source
from ...runtime.arrays import Floats, Indices
from .mixtures import StayLaw
from .phases import phase_counts

LEVEL = 0.95  # of the rates' intervals


class RateColumns(NamedTuple):
    """One entry for each transition, sorted by origin and then by target."""

    origin: Indices
    target: Indices
    seen: Indices
    time: Floats
    rate: Floats
    low: Floats
    high: Floats


class LogModel(ABC):
    """A source that was fitted to a log. The log's *terms* are its stays, or its pairs of successive readings."""

    log: Log
    source: Source
    columns: RateColumns
    log_likelihood: float
    laws: dict[int, StayLaw]  # of the states with several phases

    @property
    def phases(self) -> Indices:
        return phase_counts(self.laws, len(self.log.states))

    @abstractmethod
    def owners(self) -> Indices:
        """The subject of each term."""

    @abstractmethod
    def blocks(self) -> tuple[str, Indices]:
        """What to resample where subjects are few: its name, and which one each term is in."""

    @abstractmethod
    def refitter(self) -> Callable[[Floats], Source]:
        """From a positive weight for each term to the likeliest source, which is sought from this one."""

    @abstractmethod
    def individuals(self) -> Callable[[int], Source]:
        """From a subject's number to its own source."""

    @abstractmethod
    def memory(self) -> Floats:
        """For each state: 1 if its stays are far more varied than its law, -1 if far more regular, and else 0."""
