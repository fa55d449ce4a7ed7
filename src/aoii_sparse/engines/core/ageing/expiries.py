"""What a timed stage's timer lets out, x(t) = E[e(t - Γ) exp(ΓT)], panel after panel. Flows are indexed [node, moment].

A time Γ is a whole number of panels, its *cell*, and a share of one more.
"""

import math
from abc import ABC, abstractmethod
from collections import deque

import numpy as np
from scipy import sparse

from ....model.cells import gauss_rule, in_cells, legendre_basis
from ....model.chain import Chain
from ....model.timers import Drawn, Erlang
from ....runtime.arrays import Floats
from ....runtime.tasks import check_stop
from .galerkin import AT_END, AT_NODES, MOMENTS, NODES, ORDER, WEIGHTS, Stepper, delayed
from .nodes import Timed
from .reaches import longest, reach

POINTS = 2 * MOMENTS + 4  # that stand for a law within a cell: they integrate two polynomials, times exp(ΓT)
_SHARES, _SHARE_WEIGHTS = gauss_rule(POINTS)
_MIRROR = (-1.0) ** np.arange(ORDER)  # φ_i(1 - ξ) over φ_i(ξ)
_FAR_WIDENING = 16  # of the first cells beyond those that a spell can last


class Expiry(ABC):
    cells: int  # that the timer may reach
    is_short: bool  # it may end in the panel where it starts

    def __init__(self, timed: Timed, width: float) -> None:
        self._timed, self._width = timed, width

    @abstractmethod
    def of_earlier(self) -> Floats:
        """In the present panel, of what entered in earlier ones."""

    @abstractmethod
    def of_present(self, entering: Floats) -> Floats:
        """And of what enters in this one."""

    @abstractmethod
    def advance(self, entering: Floats) -> None:
        """To the next panel."""

    @abstractmethod
    def _moments(self, cell: int) -> Floats:
        """Of the timer's law within a cell, indexed [mode, moment]."""

    def _beyond(self, entries: Floats) -> Floats | None:
        """The density of ``under_way`` at the end of the cells, unless the timer stops there."""
        return None

    def under_way(self, entries: Floats, time: Floats) -> tuple[Floats, Floats]:
        """The spells that start within the stage, and what the timer lets out of them, indexed [node, panel, moment].

        From the stationary ``entries`` y, indexed [state, mode], the stage has the time r still to run with the density
        y E[exp((Γ - r) Q); Γ > r]. That is followed from the longest r down. Its integral is the ``time``.
        """
        timed, chain, width = self._timed, self._timed.chain, self._width
        step, ticks, beyond = _source_step(chain, width), timed.ticks(width * NODES), self._beyond(entries)
        density, started = np.zeros(entries.shape) if beyond is None else beyond, np.zeros(timed.modes.size)
        expiring = np.empty((timed.modes.size, self.cells, ORDER))
        for cell in reversed(range(self.cells)):
            check_stop()
            mirrored = step(density, entries[..., None] * (self._moments(cell) * _MIRROR))
            density = mirrored @ AT_END
            starting = timed.starting(((mirrored * _MIRROR) @ AT_NODES.T) * (width * WEIGHTS))
            started += starting.sum(axis=1)
            expiring[:, cell] = timed.ticked(np.multiply(ticks[:, None], starting, order="C")) @ AT_NODES

        for bit in range((self.cells - 1).bit_length()):  # over the whole cells, by the binary digits of their number
            some = np.arange(self.cells) >> bit & 1 == 1
            expiring[:, some] = _carried(timed.carrying(width * 2**bit), expiring[:, some])
        return started if beyond is None else timed.starting(time[..., None])[:, 0], expiring


class FixedExpiry(Expiry):
    """Each estimate has one time."""

    def __init__(self, timed: Timed, width: float, times: Floats) -> None:
        super().__init__(timed, width)
        distinct, self._of_estimate = np.unique(times, return_inverse=True)
        self._cells, self._shares = in_cells(distinct, width)
        self._members = [np.flatnonzero(times[timed.estimates] == time) for time in distinct]
        self._carrying, (self._same, self._next) = timed.carrying(times), delayed(self._shares)
        self.cells, self.is_short = int(self._cells[-1]) + 1, bool(self._cells[0] == 0 and self._shares[0] < 1)
        self._nothing = np.zeros((timed.modes.size, MOMENTS))
        self._entered = deque([self._nothing] * self.cells, self.cells)  # the latest first

    def of_earlier(self) -> Floats:
        flow = self._nothing.copy()
        for nodes, cell, same, following in zip(self._members, self._cells, self._same, self._next, strict=True):
            flow[nodes] = self._entered[cell][nodes] @ following
            if cell:
                flow[nodes] += self._entered[cell - 1][nodes] @ same
        return np.asarray(self._carrying @ flow)

    def of_present(self, entering: Floats) -> Floats:
        flow = self._nothing.copy()
        for number in np.flatnonzero(self._cells == 0):
            flow[self._members[number]] = entering[self._members[number]] @ self._same[number]
        return np.asarray(self._carrying @ flow)

    def advance(self, entering: Floats) -> None:
        self._entered.appendleft(entering)

    def _moments(self, cell: int) -> Floats:
        by_time = legendre_basis(self._shares, ORDER) * (self._cells == cell)[:, None]
        return np.asarray(by_time[self._of_estimate[self._timed.block.estimates]])


class DrawnExpiry(Expiry):
    """Within each cell, the law is replaced by weights at the same few shares, which keep its moments."""

    def __init__(self, timed: Timed, width: float, timer: Drawn, cut: float) -> None:
        super().__init__(timed, width)
        self._timer, self._cut = timer, cut
        self.cells = max(math.ceil(reach(timed.block.stage, timed.least_leaving, cut) / width), 1)
        self._law = timer.law.moments(width, self.cells, POINTS)
        self._weights = self._law @ legendre_basis(_SHARES, POINTS).T * _SHARE_WEIGHTS  # [cell, share]
        self._carrying, self._ticks = timed.carrying(width), timed.ticks(width * _SHARES)
        self._same, self._next = delayed(_SHARES)
        self._present = np.tensordot(self._ticks * self._weights[0], self._same, 1)
        self.is_short = bool(self._law[0].any())

        self._entered = np.zeros((timed.modes.size, 0, MOMENTS))  # the latest first, each carried on to this panel
        self._due, self._last_due = np.zeros(
            (2, POINTS, timed.modes.size, MOMENTS)
        )  # at each share, over all the cells

    def of_earlier(self) -> Floats:
        by_share = self._due @ self._same + self._last_due @ self._next
        return self._timed.ticked(np.tensordot(self._ticks, by_share, 1))

    def of_present(self, entering: Floats) -> Floats:
        return self._timed.ticked(entering @ self._present)

    def advance(self, entering: Floats) -> None:
        self._last_due = self._due + self._weights[0, :, None, None] * entering
        entered = np.concatenate((entering[:, None], self._entered), axis=1)[:, : self.cells - 1]
        self._entered = _carried(self._carrying, entered)
        self._due = (self._weights[1 : entered.shape[1] + 1].T @ self._entered).swapaxes(0, 1)

    def _moments(self, cell: int) -> Floats:
        return np.asarray(self._law[cell, :ORDER])

    def _beyond(self, entries: Floats) -> Floats | None:
        """No spell sees so long a time run out, so the cells may double in width with each octave of it."""
        end, each = self.cells * self._width, math.ceil(self.cells / _FAR_WIDENING)
        if longest(self._timer, self._cut) <= end:
            return None
        density, last = np.zeros(entries.shape), max(longest(self._timer, self._cut, power=0), end)
        for octave in reversed(range(math.ceil(math.log2(last / end)))):
            check_stop()
            step = _source_step(self._timed.chain, width := end * 2.0**octave / each)
            for moments in self._timer.law.moments(width, 2 * each, ORDER)[each:][::-1]:
                density = step(density, entries[..., None] * (moments * _MIRROR)) @ AT_END
        return density


def expiry_of(timed: Timed, width: float, cut: float) -> Expiry:
    """It may leave out the share ``cut`` of a law."""
    if isinstance(timer := timed.timer, Drawn):
        return DrawnExpiry(timed, width, timer, cut)
    assert isinstance(timer, Erlang)
    return FixedExpiry(timed, width, np.broadcast_to(timer.means, timed.block.estimates.max() + 1))


def _source_step(chain: Chain, width: float) -> Stepper:
    return Stepper(chain.rates - sparse.diags_array(chain.exit_rates), width)


def _carried(carrying: sparse.csr_array, flows: Floats) -> Floats:
    return np.asarray(carrying @ flows.reshape(len(flows), -1)).reshape(flows.shape)
