"""When a source has *settled*: it has forgotten where it started, and has shown every value.

From then on Uⁿ, with U = I + Q/Λ, no longer changes, and no spell that began earlier is left. So all later ticks of
a stage that outlasts every move can be taken as one, however long its timer or that timer's tail.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..runtime.arrays import Array, Floats
from ..runtime.tasks import check_stop

if TYPE_CHECKING:
    from .partition import Partition

_LAZINESS = 1.25  # Λ over the greatest exit rate, so that U is not periodic
_FORGOTTEN = 1e-7  # the search ends at this chance; each further such stretch of ticks multiplies it in again
_PROBES, _LUCK = 8, 10.0  # so many random vectors all miss a difference by this factor with a chance of 2e-9
_CHECKED = 16  # ticks between two looks
_MOST_TICKS, _MOST_ENTRIES = 2**18, 1e10  # of the search: some seconds, where the solve would take over an hour
_USUAL_RETURNS = 50  # of the rarest value: 32 leave a chance of 1e-14, and returns come in clusters


class Settling:
    def __init__(self, partition: "Partition") -> None:
        self._partition, self._chain = partition, partition.chain
        self.own_rate = float(self._chain.exit_rates.max())
        self.tick_rate = _LAZINESS * self.own_rate
        self._reach = min(_MOST_TICKS, _MOST_ENTRIES / (self._chain.rates.nnz + 1) / (partition.count + _PROBES))

    @cached_property
    def expected_ticks(self) -> float:
        """A forecast, from how often the rarest value is entered. It is inf if the search would give up."""
        lumped = self._partition.lumped
        entering = float((lumped.stationary * lumped.exit_rates).min()) if lumped.size > 1 else self._chain.jump_rate
        if not self.tick_rate * -math.log(_FORGOTTEN) < entering * self._reach:
            return math.inf
        return _USUAL_RETURNS * self.tick_rate / entering

    def ticks(self, chance: float) -> float:
        """It settles in so many, but for this chance. inf if they are too many to find."""
        return self._forgetting * math.ceil(math.log(chance) / math.log(_FORGOTTEN))

    def unsettled(self, steps: int) -> Floats:
        """A bound on the chance that it has not settled, at each of so many ticks."""
        return np.asarray(_FORGOTTEN ** (np.arange(steps) // self._forgetting))

    @cached_property
    def _forgetting(self) -> float:
        """The ticks to forget the start, and then those for a spell to end: an age is a sum over both times."""
        if self.expected_ticks == math.inf:
            return math.inf
        labels = self._partition.labels
        is_wrong = labels[:, None] != np.arange(self._partition.count)
        # Two rows of Uⁿ that are δ apart in sum are δ/√N apart in length, which a Gaussian vector shows.
        probes = _LUCK * math.sqrt(labels.size) * np.random.default_rng(0).standard_normal((labels.size, _PROBES))
        mixing = self._flattening(probes, True)
        return mixing if mixing == math.inf else mixing + self._flattening(1.0 * is_wrong, is_wrong)

    def _flattening(self, columns: Floats, kept: Array | bool) -> float:
        """The ticks until each column is all but constant, if it is held at 0 where it is not ``kept``."""
        rates = self._chain.rates / self.tick_rate
        step = sparse.csr_array(rates + sparse.diags_array(1 - rates.sum(axis=1)))
        for ticks in range(_CHECKED, int(self._reach), _CHECKED):
            check_stop()
            for _ in range(_CHECKED):
                columns = kept * (step @ columns)
            if np.ptp(columns, axis=0).max() <= _FORGOTTEN:
                return ticks
        return math.inf
