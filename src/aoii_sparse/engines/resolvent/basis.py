"""The factorised shifts that stand in for the push transforms of some waits."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...linalg.multifrontal import SparseFactor
from ...model.chain import Chain
from ...model.delay import Delay
from ...runtime.arrays import Array, Floats
from ...runtime.errors import AccuracyError
from ..contract.cycles import EPSILON, Measures
from ..fitting.region import enclosure
from ..fitting.transforms import Waits
from ..fitting.trial import times_generator, trial_error
from .poles import Fitted, choose_poles
from .shifts import COMPLEX_KEPT, Shifts, factorised

_OSCILLATES = "the source oscillates too much for shifts to fit so nearly deterministic a threshold"
_REFUSED = 100  # times the tolerance. A smaller miss goes into the error estimate, which may still meet rtol
_FIT_FLOOR, _TRIAL_FLOOR = 1e-10, 1e-9  # errors that rounding alone can leave, and which are never refused
_ROUNDING = 4 * EPSILON  # relative, of each shift's term
_REUSED = 10  # times the tolerance: the misfit allowed for waits that the shifts were not chosen for


class Basis:
    """Shifts that fit the given waits. For the fit c of a function f, b_i f(T_i) y = Re Σ c ((G y)_i / G_ii - y_i)."""

    def __init__(self, chain: Chain, waits: Waits, tolerance: float, steep: bool = False) -> None:
        self._chain, self._waits = chain, waits
        self._last_fit: tuple[Waits, Fitted] | None = None
        region, self.proven = enclosure(chain, waits)
        self.poles, misfit = choose_poles(waits, region, tolerance, steep)
        if not misfit <= max(_REFUSED * tolerance, _FIT_FLOOR):
            raise AccuracyError(f"no shifts fit these thresholds better than {misfit:.0e}")

        entries, diagonals = zip(*factorised(_at_pole, chain, chain, self.poles.places, COMPLEX_KEPT), strict=True)
        self.shifts = Shifts(chain, entries, diagonals)
        self._on_ones = self.shifts.with_own(np.ones(chain.size))
        self._on_exits = self.shifts.with_own(chain.exit_rates)

        self.trial_error = 0.0 if self.proven else trial_error(chain, waits, self._past_threshold)
        if not self.trial_error <= max(_REFUSED * tolerance, _TRIAL_FLOOR):
            raise AccuracyError(_OSCILLATES)

    @cached_property
    def leaks(self) -> Array:
        """Each row's product with the leak."""
        return self.shifts.rows(self._chain.leak) if self._chain.leak.any() else self._chain.leak

    def samples(self, delay: Delay) -> Array:
        """Each row's product with the samples for each delivery, 1/(1 - ℓ) + σ/μ."""
        return (self._on_ones - 1) / (1 - delay.loss) + (self._on_exits - self._chain.exit_rates) / delay.mu

    def sums(self, fitted: Fitted, delay: Delay, summed: Callable[[Array, Array], Floats]) -> list[Floats]:
        """The time, area, samples and deliveries, as ``summed`` makes each of the rows' products and a fit."""
        time, samples = self._on_ones - 1, self.samples(delay)
        terms = (time, fitted.psi), (time, fitted.slope), (samples, fitted.phi), (time, fitted.phi)
        return [summed(rows, fit) for rows, fit in terms]

    def rounding(self, fitted: Fitted, delay: Delay) -> Measures:
        """In proportion to the terms of each sum, before they cancel."""

        def size(gross: Array, c: Array) -> Floats:
            return (np.abs(c.real * gross.real) + np.abs(c.imag * gross.imag)).sum(axis=0)

        ones, samples = self._on_ones, self._on_ones / (1 - delay.loss) + self._on_exits / delay.mu
        return Measures(size(ones, fitted.psi), size(ones, fitted.slope), size(samples, fitted.phi)).times(_ROUNDING)

    def serves(self, waits: Waits, tolerance: float) -> bool:
        """Whether the shifts were chosen for these waits, or happen to fit them from either side."""
        if self.poles.tolerance > tolerance:
            return False
        if self._waits.include(waits):
            return True
        return self._waits.surround(waits) and bool(self.fitted(waits).misfit.max() <= _REUSED * tolerance)

    def fitted(self, waits: Waits) -> Fitted:
        """The last fit is kept, since a problem's cost and then its cycles ask for the same one."""
        if self._last_fit is None or not np.array_equal(self._last_fit[0], waits):
            self._last_fit = waits, self.poles.fitted(waits)
        return self._last_fit[1]

    def fitted_narrower(self, waits: Waits) -> Fitted:
        """A second fit, which parts ways with the first where a T_i reaches beyond the region."""
        return self.poles._replace(region=self.poles.region.narrowed()).fitted(waits)

    def _past_threshold(self, wait: Waits, u: Floats) -> Floats:
        """E[exp(ΓQ)] u = φ(Q) (I - Q/μ) u."""
        y = u - times_generator(self._chain, u) / wait.mu[0]
        return (self.poles.fitted(wait).phi.ravel() @ self.shifts.solved(y)).real


def _at_pole(chain: Chain, pole: complex) -> tuple[Array, Array]:
    """The factors of s - Q, and the diagonal of its inverse. A real pole is factorised in real numbers."""
    try:
        factor = SparseFactor.of(chain.analysis, chain.leak + (pole if pole.imag else pole.real))
    except ZeroDivisionError:  # outside a narrow region, a pole may still be inside the spectrum
        raise AccuracyError(_OSCILLATES) from None
    return factor.entries, factor.inverse_diagonal()
