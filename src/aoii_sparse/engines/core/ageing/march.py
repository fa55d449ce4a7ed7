"""One march over the panels of a mesh, until hardly any spell is left."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....model.cells import legendre_basis
from ....model.protocol import Lasts
from ....runtime import work
from ....runtime.arrays import Floats
from ....runtime.errors import AccuracyError
from ....runtime.tasks import check_stop
from ...contract.cycles import EPSILON
from ...contract.survival import Piecewise
from .expiries import expiry_of
from .galerkin import AT_END, IMPULSE, MOMENTS, ORDER, Stepper, restricted
from .meshes import Mesh
from .nodes import Nodes

LAW_CUT = 1e-3  # of the tolerance, for the longest times of a law that are left out
LEFT = 1e-5  # and for the spells that are left at the end; far quantiles need their tail to several digits
_UNSETTLED = 1e-3  # of the tolerance and of the spells still going, for the last change of a panel's flows
_ROUNDING = 1e3 * EPSILON  # of a step
_MOST_PASSES = 1000  # over one panel, in which timers may end many times over
_AT_EDGE = 1e-9  # of a panel: a limit that is so near an edge is on it
_AT_ONCE = 1e20  # a rate, times the panel's width, that stands for a timer of no length


class _Piece(NamedTuple):
    """A part of a panel, in which no limit passes."""

    step: Stepper
    entering: sparse.csr_array  # the flows that start a timed stage, times the panel's width
    restriction: Floats
    overdue: sparse.csr_array  # the change of the mass as the piece begins, by those that start such a stage at once
    impulse: Floats  # the moments of a unit that does so


class Ageing:
    """From the stationary lanes ``z``. With timed stages, every panel must have this ``width``."""

    def __init__(self, nodes: Nodes, z: Floats, width: float, tolerance: float) -> None:
        self._nodes, self._tolerance = nodes, tolerance
        self._timers = [expiry_of(one, width, LAW_CUT * tolerance) for one in nodes.timed]
        self._mass = nodes.started(z)
        self._impulse = self._mass[: nodes.timed_size, None] * IMPULSE  # enters in the first panel
        self._under_way: list[tuple[slice, Floats]] = []
        for timed, part, timer in zip(nodes.timed, nodes.parts, self._timers, strict=True):
            if timed.block.stage.lasts is Lasts.ALWAYS:
                started, expiring = timer.under_way(z[:, timed.block.entry], z[:, timed.block.ports[0]])
                self._mass[part] += started
                self._under_way.append((part, expiring))
        self._spell_rate = float(self._mass.sum())
        self._entered = deque([self._spell_rate], max((timer.cells for timer in self._timers), default=0) + 1)

    def over(self, mesh: Mesh, most: float) -> Piecewise | None:
        """None if it takes more than the ``most`` panels."""
        series: list[Floats] = []
        edges, area, setting, ascending = [0.0], 0.0, None, np.unique(self._nodes.limits)
        for start, width in mesh:
            check_stop()
            first, last = np.searchsorted(ascending, [start + _AT_EDGE * width, start + (1 - _AT_EDGE) * width])
            if setting != (setting := (width, first, last)):
                shares = 0.0, *(ascending[first:last] - start) / width, 1.0
                self._pieces = [self._piece(start, width, low, high) for low, high in pairwise(shares) if low < high]
            series.append(self._panel(len(series)).sum(axis=0))
            edges.append(end := start + width)
            area += series[-1][0] * width * (start + width / 2)
            if self._left() <= LEFT * self._tolerance * min(self._spell_rate, abs(area) / end**2):
                work.count(sweeps=len(series))
                return Piecewise.of(np.array(edges), np.array(series), self._spell_rate)
            if len(series) > most:
                break
        return None

    def _piece(self, start: float, width: float, low: float, high: float) -> _Piece:
        motion = self._nodes.motion(self._nodes.limits < start + width * (low + high) / 2)
        entering = width * motion.entering
        rates = entering.sum(axis=0)
        per_mass = np.divide(width, rates, out=np.zeros(rates.size), where=rates > _AT_ONCE)
        return _Piece(
            step=Stepper(motion.generator, width * (high - low)),
            entering=entering,
            restriction=restricted(low, high),
            overdue=sparse.csr_array(motion.generator.T @ sparse.diags_array(per_mass)),
            impulse=legendre_basis(np.array([low]), MOMENTS)[0],
        )

    def _panel(self, number: int) -> Floats:
        """The mass at each node. What enters a short timer may come back in the same panel, so that is iterated."""
        nodes, timers = self._nodes, list(zip(self._nodes.parts, self._timers, strict=True))
        earlier = np.zeros((nodes.timed_size, MOMENTS))
        for part, timer in timers:
            earlier[part] = timer.of_earlier()
        for part, expiring in self._under_way:
            earlier[part, :ORDER] += expiring[:, number] if number < expiring.shape[1] else 0.0

        expired, settled = earlier, max(_UNSETTLED * self._tolerance, _ROUNDING) * np.abs(self._mass).sum()
        for _ in range(_MOST_PASSES):
            flow = nodes.following @ expired
            entering = flow[: nodes.timed_size] + (0.0 if number else self._impulse)
            flow[: nodes.timed_size] -= expired
            mass, at_end = np.zeros((nodes.size, ORDER)), self._mass
            for piece in self._pieces:
                moved = piece.overdue @ at_end
                within = piece.step(at_end + moved, flow @ piece.restriction)
                mass += within @ piece.restriction[:ORDER].T
                entering += (
                    piece.entering @ within @ piece.restriction.T + moved[: nodes.timed_size, None] * piece.impulse
                )
                at_end = within @ AT_END
            last, expired = expired, earlier.copy()
            for part, timer in timers:
                expired[part] += timer.of_present(entering[part]) if timer.is_short else 0.0
            if np.abs(expired - last).sum() <= settled:
                break
        else:
            raise AccuracyError("the timers end too many times over in the course of a spell; use simulate")

        for part, timer in timers:
            timer.advance(entering[part])
        self._entered.append(float(np.abs(entering[:, 0]).sum()))
        self._mass = at_end
        return mass

    def _left(self) -> float:
        """A timed stage holds no more than has lately entered it. Any more is the rounding of a difference."""
        timed, relaxed = (float(part.sum()) for part in np.split(np.abs(self._mass), [self._nodes.timed_size]))
        return relaxed + min(timed, math.fsum(self._entered))
