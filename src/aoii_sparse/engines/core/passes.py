"""A stage in one go, for all its modes. Arrays are indexed [state, mode].

With T the chain on the states where the stage lasts and Γ its timer, an entry x spends x E ∫₀^Γ exp(tT) dt in the
stage, and the timer lets out x E exp(ΓT).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self

import numpy as np

from ...linalg.dense import VANISHING
from ...linalg.lanes import aligned
from ...model.absorbing import FACTOR_ROUNDING, Removing
from ...model.chain import Chain
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.tasks import on_threads
from ..contract.phases import phases

_THREADED = 2000  # states; fewer are factorised too quickly to be worth a thread


class Lender:
    """Working arrays that the passes lend each other, on any thread: fresh memory is slow."""

    def __init__(self) -> None:
        self._idle: list[Floats] = []

    @contextmanager
    def lent(self, count: int, rows: int, columns: int) -> Iterator[list[Floats]]:
        """So many, which hold anything."""
        size = rows * columns
        try:
            memory = self._idle.pop()
        except IndexError:
            memory = np.empty(0)
        if memory.size < count * size:
            memory = aligned((count, size)).ravel()
        yield list(memory[: count * size].reshape(count, rows, columns))
        self._idle.append(memory)


class Domain(NamedTuple):
    """Where a stage lasts."""

    chain: Chain  # with the moves that it may outlast
    labels: Indices
    kept: Array  # [value, mode]
    lender: Lender


class Pass(ABC):
    rounding: float  # relative, of each result
    cut = 0.0  # the share of what enters that is not followed to the end

    @abstractmethod
    def forward(self, entering: Floats) -> list[Floats]:
        """The ports."""

    @abstractmethod
    def backward(self, rewards: list[Floats]) -> Floats:
        """The transpose: what an entry is worth, from the rewards on the ports."""

    @abstractmethod
    def aged(self, spell: Self, rewards: list[Floats]) -> Floats:
        """For an entry, the integral over the stage of what is still to come of the ``spell``'s rewards."""

    def roughly(self, cut: float) -> "Pass":
        """A quicker one, if there is any, for a timer that is cut short with about this chance. It loses no mass."""
        return self


Factorise = Callable[[Domain, Floats], list[Removing]]


class Factors:
    """The factors of each mode, given its pace at each value. Modes with the same matrix share them."""

    def __init__(self) -> None:
        self._known: dict[tuple[Chain, bytes, bytes], Removing] = {}

    def __call__(self, domain: Domain, paces: Floats) -> list[Removing]:
        chain, labels, kept, _ = domain
        keys = [(chain, pace.tobytes(), own.tobytes()) for pace, own in zip(paces.T, kept.T, strict=True)]
        new = {key: mode for mode, key in enumerate(keys) if key not in self._known}
        least = VANISHING * (chain.exit_rates.max() or 1.0)  # for a stage that never ends

        def factorised(_: None, mode: int) -> Removing:
            return Removing(chain, np.maximum(paces[labels, mode], least), ~kept[labels, mode])

        chain.analysis.prepare()
        found = on_threads(factorised, None, list(new.values()), None if chain.size > _THREADED else 1)
        self._known.update(zip(new, found, strict=True))
        return [self._known[key] for key in keys]


class Phases(Pass):
    """An Erlang timer: k solves with ν - T for each mode, whatever the stiffness."""

    def __init__(self, domain: Domain, paces: Floats, k: int, factorise: Factorise) -> None:
        self._factors, self._paces, self._k = factorise(domain, paces), paces[domain.labels].T, k
        self.rounding = k * FACTOR_ROUNDING

    def forward(self, entering: Floats) -> list[Floats]:
        time, expired = np.zeros((2, *entering.T.shape))
        for mode in np.flatnonzero(entering.any(axis=0)):
            for in_phase in phases(self._factors[mode].left, entering[:, mode], self._paces[mode], self._k):
                time[mode] += in_phase
            expired[mode] = self._paces[mode] * in_phase
        return [time.T, expired.T]

    def backward(self, rewards: list[Floats]) -> Floats:
        running, worth = (reward.T.copy() for reward in rewards)
        for mode, (factor, pace) in enumerate(zip(self._factors, self._paces, strict=True)):
            for _ in range(self._k):
                worth[mode] = factor.right(running[mode] + pace * worth[mode])
        return worth.T

    def aged(self, spell: Self, rewards: list[Floats]) -> Floats:
        running, to_come = (reward.T.copy() for reward in rewards)
        integral = np.zeros(running.shape)
        for mode, pace in enumerate(self._paces):
            for _ in range(self._k):
                to_come[mode] = spell._factors[mode].right(running[mode] + pace * to_come[mode])
                integral[mode] = self._factors[mode].right(to_come[mode] + pace * integral[mode])
        return integral.T
