"""The free evolution V of the source through the stages, and with it the products with O.

The returns to each state enter through one row a_i and one number:

    O_i y = a_i · Σ_k q_ik V_k + own_i y_i

Gauss-Seidel sweeps find V. Since each y_i follows from the V around it, they can solve (I + O) y = f as they go.
"""

import math
from typing import NamedTuple

import numpy as np

from ...linalg.graph import Graph
from ...linalg.lanes import aligned
from ...model.chain import Chain
from ...runtime import work
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ...runtime.tasks import check_stop
from ..contract.cycles import Solved
from .cascade import Cascade, sweep_free, sweep_left, sweep_right
from .panel import MOST_SWEEPS

_PATIENCE = 6  # the sweeps that a solve may take, over those of a product
_FEWEST = 0.5  # and those that it must, lest it stop before late returns come in
_CHECKING = 0.3  # and those that find the leading digit of its residual
_SETTLED = 0.1  # a sweep's change, over the residual that it leaves
_ROUGH = 0.05  # the share that is left out of an evolution which only gives the sizes of another
_AGE_MARGIN = 0.1  # of the tolerance, where the area takes a second evolution, whose tail is longer
_NO_COLUMNS = np.empty((0, 0))


class Evolution(NamedTuple):
    """Every evolution takes the same number of sweeps, so that it is linear in y."""

    chain: Chain
    cascade: Cascade
    overshoot: float = 1.0
    sweeps: int = 0

    def lasting(self, gauge: Floats, tolerance: float, everywhere: bool = False) -> "tuple[Evolution, Floats]":
        """With sweeps enough for ``gauge``·V, and the share of that which they leave out at each state.

        What is left out of the evolution of y = 1 decays from the whole, and is followed until it is small: on the
        average over the jumps, or ``everywhere``.
        """
        cascade, start, p = self.cascade, self.zeros(), self.chain.stationary
        if not cascade.sending or np.ptp(cascade.gain) == 0:
            cascade.at_rest(cascade.gain, cascade.hold, start)
            return self._outlasting(start, gauge, tolerance, everywhere)
        # Where the gain varies, a state's own stages say little about its evolution.
        cascade.at_rest(np.sum(p * cascade.gain), np.sum(p * cascade.hold), start)
        rough, _ = self._outlasting(start, gauge, _ROUGH, everywhere)
        return rough._outlasting(rough._padded(np.ones(self.chain.size)), gauge, tolerance, everywhere)

    def lasting_twice(self, gauge: Floats, tolerance: float) -> "tuple[Evolution, Floats]":
        """The same, where its result is evolved again."""
        evolution, left_out = self.lasting(gauge, _AGE_MARGIN * tolerance)
        return evolution, left_out / _AGE_MARGIN

    def _outlasting(
        self, start: Floats, gauge: Floats, tolerance: float, everywhere: bool
    ) -> "tuple[Evolution, Floats]":
        chain, left, nothing = self.chain, self.zeros(), np.zeros(self.chain.size)
        left[:] = start
        gauge = np.pad(gauge, (0, left.shape[1] - gauge.size)).astype(left.dtype)
        flows = chain.stationary * chain.exit_rates
        whole, before = np.abs(left @ gauge), np.ones(chain.size)
        for sweeps in range(2, MOST_SWEEPS, 2):
            self._advance(left, nothing, _NO_COLUMNS, sweeps=2)
            shares = np.abs(left @ gauge) / whole
            if self.overshoot > 1:
                if not shares.max() <= 1 / (2 - self.overshoot) ** 2:  # more than overshooting explains: it diverges
                    return self._replace(overshoot=1.0)._outlasting(start, gauge, tolerance, everywhere)
                shares, before = np.maximum(shares, (self.overshoot - 1) ** 2 * before), shares  # it may be crossing 0
            if (shares.max() if everywhere else np.average(shares, weights=flows)) <= tolerance:
                return self._replace(sweeps=sweeps), shares
        raise AccuracyError(f"the spells do not end in {MOST_SWEEPS:,} sweeps")

    def zeros(self) -> Floats:
        values = aligned((self.chain.size, self.cascade.entry.size), self.cascade.entry.dtype)
        values.fill(0)
        return values

    def of(self, y: Floats, beside: Floats = _NO_COLUMNS) -> Floats:
        """V, indexed [state, stage]. ``beside`` is added to the right-hand side, in the same shape."""
        return self._padded(y, beside)[:, : self.cascade.size].astype(float, copy=False)

    def _padded(self, y: Floats, beside: Floats = _NO_COLUMNS) -> Floats:
        values = self.zeros()
        self._advance(values, y, beside, self.sweeps)
        return values

    def _advance(self, values: Floats, y: Floats, beside: Floats, sweeps: int) -> None:
        for sweep in range(sweeps):
            check_stop()
            work.count(sweeps=1)
            sweep_free(Graph.of(self.chain.rates), self.cascade, y, beside, sweep % 2 == 1, self.overshoot, values)


class _StagedProduct(NamedTuple):
    """``out`` is O times the ``given`` vector. If it is ``solving``, the given one is I + O times ``out``."""

    rows: Floats
    own: Floats
    given: Floats
    out: Floats
    solving: bool


class StagedOccupancy(NamedTuple):
    """O, from the rows a_i and the numbers own_i."""

    evolution: Evolution
    rows: Floats
    own: Floats

    def left(self, w: Floats) -> Floats:
        return self._product(w, True, self.evolution.zeros(), self.evolution.sweeps)

    def right(self, y: Floats) -> Floats:
        return self._product(y, False, self.evolution.zeros(), self.evolution.sweeps)

    def relaxed(self, rhs: Floats, from_left: bool, units: Floats, tolerance: float) -> Solved | None:
        """Solve x (I + O) = rhs or (I + O) x = rhs, as a ``Relaxation``. These sweeps do not overshoot."""
        values, x, sweeps = self.evolution.zeros(), np.zeros(rhs.size), self.evolution.sweeps
        equation = _StagedProduct(self.rows, self.own, rhs, x, solving=True)
        moved = (1 + self.own) / units  # how a change in x shows in the residual
        settled, changes, found = _SETTLED * tolerance, [], None
        for sweep in range(_PATIENCE * sweeps):
            before = x.copy()
            self._sweep(values, equation, from_left, sweep, 1.0)
            changes.append(float(np.linalg.norm((x - before) * moved)))
            if not changes[-1] <= changes[0] * sweeps:  # far more than the first sweep's, which set all of x
                return found
            if sweep + 1 == _PATIENCE * sweeps or (sweep >= _FEWEST * sweeps and max(changes[-2:]) <= settled):
                residual = rhs - x - self._product(x, from_left, values, math.ceil(_CHECKING * sweeps) + 1)
                size = np.linalg.norm(residual / units)
                if not size < np.linalg.norm(rhs / units):
                    return None
                found = Solved(x.copy(), residual)
                if size <= tolerance:
                    break
                settled = max(changes[-2:]) * float(tolerance / size) / 2  # the residual falls with the changes
        return found

    def _product(self, x: Floats, from_left: bool, values: Floats, sweeps: int) -> Floats:
        product = _StagedProduct(self.rows, self.own, x, np.empty(x.size), solving=False)
        for sweep in range(sweeps):
            self._sweep(values, product, from_left, sweep, self.evolution.overshoot)
        return product.out

    def _sweep(self, values: Floats, product: _StagedProduct, from_left: bool, sweep: int, overshoot: float) -> None:
        check_stop()
        work.count(sweeps=1)
        chain = self.evolution.chain
        run, rates = (sweep_left, chain.incoming) if from_left else (sweep_right, chain.rates)
        run(Graph.of(rates), self.evolution.cascade, product, sweep % 2 == 1, overshoot, values)
