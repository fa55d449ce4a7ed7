"""What the kernels of ``ticking`` do, in NumPy, for a small chain: each mode has its own dense U."""

from typing import Self

import numpy as np

from ...linalg.powers import stepped
from ...model.ticks import TimerTicks
from ...runtime import work
from ...runtime.arrays import Floats
from .passes import Domain


class Powered:
    """Its own arrays have the mode first. Those that it takes and gives are indexed [state, mode]."""

    def __init__(self, domain: Domain, ticks: TimerTicks, hazards: Floats | float) -> None:
        chain, self._tick, self._steps = domain.chain, 1 / ticks.rate, len(ticks.mass)
        self._kept = kept = domain.kept[domain.labels].T
        leaving = chain.exit_rates + np.broadcast_to(hazards, domain.kept.shape)[domain.labels].T
        step = self._tick * chain.rates.toarray() + (1 - self._tick * leaving)[:, None] * np.eye(chain.size)
        self._step = step * kept[:, None] * kept[:, :, None]
        laws = np.resize(ticks.laws, len(kept))
        self._weights = np.stack((ticks.tail.T[laws] * self._tick, ticks.mass.T[laws]), axis=1)  # [mode, port, n]

    def forward(self, entering: Floats) -> list[Floats]:
        work.count(sweeps=self._steps)
        ports = self._weights @ stepped(entering.T * self._kept, self._step, self._steps)
        return list(ports.transpose(1, 2, 0).copy())

    def backward(self, rewards: list[Floats]) -> Floats:
        return self._worth(self._step, [reward.T * self._kept for reward in rewards])

    def aged_before(self, spell: Self, rewards: list[Floats], later: Floats) -> list[Floats]:
        """The same for the block matrix [[T of the spell, 0], [I, T]]."""
        gathering = self._tick * self._kept[:, None] * np.eye(len(later))
        step = np.block([[spell._step, np.zeros(gathering.shape)], [gathering, self._step]])
        running, at_end = (reward.T * spell._kept for reward in rewards)
        both = [np.hstack((running, np.zeros(running.shape))), np.hstack((at_end, later.T * self._kept))]
        return np.split(self._worth(step, both), 2)

    def _worth(self, step: Floats, rewards: list[Floats]) -> Floats:
        """Σ_n Uⁿ (P(M > n)/Λ running + P(M = n) at the end)."""
        work.count(sweeps=self._steps)
        backwards = np.ascontiguousarray(step.transpose(0, 2, 1))
        running, at_end = (
            self._weights[:, [port]] @ stepped(reward, backwards, self._steps) for port, reward in enumerate(rewards)
        )
        return np.ascontiguousarray((running + at_end)[:, 0].T)
