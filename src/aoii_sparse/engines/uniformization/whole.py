"""What the kernels of ``stepping`` do, in NumPy, for a chain that is a single panel and needs no window."""

import numpy as np

from ...linalg import powers
from ...linalg.lanes import LANES
from ...model.chain import Chain
from ...runtime.arrays import Array, Floats
from .window import AREA, DELIVERED, LOST, SAMPLES, TIME, LinkRates


def is_small(chain: Chain, steps: int) -> bool:
    return chain.size <= LANES and powers.are_few(chain.size, chain.size, steps)


class WholePanel:
    """x_n = β Uⁿ less what has returned, until the spells still running are within the tolerance.

    ``tail`` is P(M > n), indexed [n, cycle]. The methods fill the ``totals`` of the panel.
    """

    def __init__(self, chain: Chain, tick: float, tolerance: float, tail: Floats) -> None:
        self._chain, self._tick, self._tail, self._rates = chain, tick, tail, chain.rates.toarray()
        step = self._rates * tick + np.diag(1 - chain.exit_rates * tick)
        avoiding = step * (1 - np.eye(chain.size))[:, None]  # each cycle's own column is 0
        x = powers.stepped(self._rates / chain.exit_rates[:, None], avoiding, len(tail) - 1)
        alive = x.sum(axis=2).T
        is_over = (tail[:-1] * alive).max(axis=1) <= tolerance
        self._last = last = int(is_over.argmax()) if is_over.any() else len(alive) - 1
        self._x, self._alive = x[:, : last + 1], alive[: last + 1]

    def returns(self, totals: Floats, returns: Floats) -> int:
        """As ``push_returns``."""
        self._fill_times(totals[:, : self._chain.size])
        returns[: self._last] = np.einsum("inj,ji->ni", self._x[:, :-1], self._rates * self._tick)
        return self._chain.size * self._last

    def rows(self, link: LinkRates, mass: Floats, totals: Floats, ends: Array) -> tuple[Array, Floats, int]:
        """As ``push_rows``. ``mass`` is P(M = n)."""
        chain, taken = self._chain, slice(self._last + 1)
        totals, values = totals[:, : chain.size], np.zeros((chain.size, LANES))
        self._fill_times(totals)
        values[:, : chain.size] = deliveries = np.einsum("ni,inj->ji", mass[taken], self._x)
        totals[DELIVERED] = deliveries.sum(axis=0)
        totals[SAMPLES] = (link.finishing + chain.exit_rates) / link.mu @ deliveries
        totals[LOST] += np.einsum("ni,in->i", self._tail[taken], self._x @ chain.leak) * self._tick
        ends[1] = chain.size
        return np.arange(chain.size, dtype=np.uint32), values, chain.size * self._last

    def _fill_times(self, totals: Floats) -> None:
        alive, tail = self._alive, self._tail[: self._last + 2]
        totals[TIME] = (tail[:-1] * alive).sum(axis=0) * self._tick
        totals[AREA] = np.arange(1, len(tail)) @ (tail[1:] * alive) * self._tick**2
        totals[LOST] = tail[-2] * alive[-1]
