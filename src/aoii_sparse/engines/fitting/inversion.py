"""A function of time as a sum of exponentials, from its Laplace transform on the line s = γ + iy.

In z = -iy the transform is fitted by Σ c/(r - z), whose inverse is Σ c exp((γ - r) t).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...linalg.rational import Fit, Samples, find_poles
from ...runtime import resources
from ...runtime.arrays import Array, Floats
from ...runtime.errors import AccuracyError
from ..contract.cycles import EPSILON
from ..contract.survival import Spells, Survival, Survivals, exponentials

FIT_MARGIN = 1e-3  # the error of the fit, over that of the law
_POLE_MARGIN = 10  # a fit aims this far below its tolerance, and may miss fresh samples by this many times it
_NOISE = 100 * EPSILON  # of a sample, in proportion to the freshness; no weight asks the fit to follow it
_NEGLIGIBLE_MASS = 0.1  # of the tolerance: the final fit keeps slow terms that the checked one drops

_SAMPLES_PER_E_FOLD, _SPARE_SAMPLES = 2, 6  # in the first round
_MOST_SAMPLES = 1100  # each is a factorisation
_SAMPLES_PER_PAIR = 3  # at least, so that a fit cannot merely interpolate
_FEWEST_PAIRS, _MOST_PAIRS = 2, 80
_KEPT_PAIRS = 0.6  # a round's search starts from this share of the last one's poles

_BEYOND_FASTEST = 4  # the frequencies reach this many times the fastest rate: twice as far as any eigenvalue
_ABOVE_SLOWEST, _FIRST_ANGLE = 3, 0.5  # the poles start on a ray well inside the frequencies sampled
_BELOW_LEAST_DECAY = 0.99  # a true pole may lie on the bound, so a fitted one may pass it a little
_BELOW_SLOWEST = 1e-3  # the bound, over the slowest rate of note, where none is known


class Contour(NamedTuple):
    """Where a transform is sampled, and what is known of its poles."""

    damping: float  # γ
    least_decay: float  # no pole r has a smaller real part
    fastest: float  # the greatest rate of leaving a state


def inverted(spells: Spells[Any], transforms: Callable[[Array], Array], line: Contour) -> Survivals:
    """Sample twice as densely each round, until the last round's fit predicts the new samples; then fit them all.

    ``transforms`` takes points s, and is indexed [point, state].
    """
    inversion = _Inversion(spells, transforms, line)
    count = math.ceil(_SAMPLES_PER_E_FOLD * math.log(inversion.high / inversion.low)) + _SPARE_SAMPLES
    samples = inversion.sampled(inversion.frequencies(count))
    fit = inversion.fitted(samples, _FEWEST_PAIRS)
    while count <= _MOST_SAMPLES // 2:
        count = 2 * count - 1
        between = inversion.sampled(inversion.frequencies(count)[1::2])
        samples = Samples(*map(np.concatenate, zip(samples, between, strict=True)))
        finer = inversion.fitted(samples, max(int(_KEPT_PAIRS * fit.poles.size), _FEWEST_PAIRS))
        if fit.misfit(between) <= _POLE_MARGIN * inversion.tolerance:
            return Survivals(inversion.in_time(fit, 1.0), inversion.in_time(finer, _NEGLIGIBLE_MASS))
        fit = finer
    raise AccuracyError("the source oscillates too much for the law of AoII to be fitted; use simulate")


class _Fractions(NamedTuple):
    """Σ c/(r - z), averaged with its mirror image so that it is real for real z."""

    poles: Array
    coefficients: Array  # indexed [pole, group]

    def misfit(self, samples: Samples) -> float:
        z = samples.points[:, None]
        own = 1 / (self.poles - z) @ self.coefficients
        mirrored = 1 / (self.poles.conj() - z) @ self.coefficients.conj()
        errors = np.abs((own + mirrored) / 2 - samples.values).sum(axis=1)
        return float(np.max(errors * samples.weight))


class _Inversion:
    def __init__(self, spells: Spells[Any], transforms: Callable[[Array], Array], line: Contour) -> None:
        self._spells, self._transforms, self._line = spells, transforms, line
        self._freshness = spells.agreement.sum()
        self.tolerance = FIT_MARGIN * spells.tolerance
        self.low, self.high = spells.slowest, _BEYOND_FASTEST * line.fastest + spells.slowest

    def frequencies(self, count: int) -> Floats:
        return np.geomspace(self.low, self.high, count)

    def sampled(self, frequencies: Floats) -> Samples:
        """The weights make errors relative: the transform is at most 1 - freshness, and falls as (spell rate)/s."""
        spells = self._spells
        values = spells.grouped(self._transforms(self._line.damping + 1j * frequencies))
        spell_rate = spells.agreement @ spells.problem.change_rates
        weight = np.maximum(np.abs(self.low + 1j * frequencies) / spell_rate, 1 / max(1 - self._freshness, EPSILON))
        heaviest = self.tolerance / (_NOISE * self._freshness)
        return Samples(-1j * frequencies, np.minimum(weight, heaviest), values)

    def fitted(self, samples: Samples, pairs: int) -> _Fractions:
        """With ``pairs`` poles, or as many more as it takes."""
        aim, most = self.tolerance / _POLE_MARGIN, min(samples.points.size // _SAMPLES_PER_PAIR, _MOST_PAIRS)
        with resources.blas_threads(1):
            compressed = [samples.compressed(self.tolerance)]
            poles, _ = find_poles(compressed, self._first_poles, self._stable, aim, pairs, most)
            coefficients, _ = Fit(samples.points, samples.weight, poles, aim).solve(samples.values)
        return _Fractions(poles, coefficients)

    def in_time(self, fit: _Fractions, negligible: float) -> Survival:
        """The inverse, without the slowest terms as long as each has under this share of the tolerance as its mass.

        A spare pole may be slow, and its residue, though only noise, would swamp the moments.
        """
        decay = fit.poles.real
        mass = np.abs(fit.coefficients).sum(axis=1) / decay
        slowest = decay[mass >= negligible * self.tolerance * (1 - self._freshness)].min()
        needed = decay >= slowest
        return partial(exponentials, self._line.damping - fit.poles[needed], fit.coefficients[needed])

    def _first_poles(self, pairs: int) -> Array:
        return np.geomspace(_ABOVE_SLOWEST * self.low, self.high / _BEYOND_FASTEST, pairs) * np.exp(1j * _FIRST_ANGLE)

    def _stable(self, poles: Array) -> Array:
        """Mirrored into the right half-plane, and no slower than a true pole can be."""
        least = max(_BELOW_LEAST_DECAY * self._line.least_decay, _BELOW_SLOWEST * self.low)
        return np.maximum(np.abs(poles.real), least) + 1j * poles.imag
