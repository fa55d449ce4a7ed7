"""From the walkers' tallies to the results, and a likely bound on their error.

Each result is a ratio of two means over the walkers. Those are corrected by regression on the controls, whose true
means are 0. The noise is judged by leaving out one walker at a time. Noise that has not been seen yet is bounded apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, stdtrit

from ...runtime.arrays import Floats
from .monitors import PathTally
from .strata import Strata
from .walkers import Record

DEVIATIONS = 3.6  # standard ones; by chance alone, a result is further off once in 3,000 runs

_WALKERS_PER_CONTROL = 8
_DEGENERATE = 1e-7  # a combination of controls that varies by less, for each step, holds only rounding
_FEW_VISITORS = 5  # walkers, which say nothing of a zone
_UNSEEN_STEPS = 30  # of an episode that no walker has met, although its zones are well known
_ALARM = 1e-6  # the chance that sound walkers stray so far from the known means


class WalkEstimate(NamedTuple):
    """The errors are relative, of the least certain result."""

    rates: PathTally  # per unit of time
    noise: float  # falls as the root of the walkers
    unseen: float  # what rare episodes may add; it falls as their number
    start: float  # from a warm-up that is too short
    law_factor: float  # on the error of the stationary law
    magnification: float  # on a share of the time that is left out
    has_strayed: bool  # from the known means; the noise is then a bound, and may fall at once

    @property
    def scatter(self) -> float:
        return self.noise + self.unseen


def estimate(record: Record, strata: Strata, controls: Floats, steps: int, wait: float) -> WalkEstimate:
    """``steps`` are each walker's measured ones, and ``wait`` is the longest, as a time."""
    fit = _Regression(record.controls / steps)
    totals = PathTally(*(fit.weights @ record.tallies))
    if not min(totals) > 0:
        totals = PathTally(*record.tallies.mean(axis=0))
    rates = PathTally(*np.divide(totals, totals.time))

    # Each walker's effect on AoII and the sampling rate, relatively, and on the freshness.
    time, area, samples, agreement, _ = record.tallies.T / totals.time
    effects = np.array([area / rates.area - time, samples / rates.samples - time, agreement - rates.agreement * time]).T
    influences = fit.influences(effects)
    noise = stdtrit(fit.freedom, ndtr(DEVIATIONS)) * np.sqrt((influences**2).sum(axis=0)).max()
    if fit.has_strayed:  # the regression would reach beyond what the walkers have seen
        noise += max(np.abs(effects.mean(axis=0)).max(), effects.std(axis=0).max())

    # Where most spells end early, the few that do not hold the area and take the samples.
    magnification = max(1.0, wait / rates.area, 1 / (wait * rates.deliveries))
    missed = record.visitors[strata.zones] < _FEW_VISITORS
    unseen_share = max(strata.time[missed].sum(), strata.jumps[missed].sum()) + _UNSEEN_STEPS / (steps * time.size)
    unseen = np.abs(influences).max() + magnification * unseen_share

    start = magnification * float(record.stale @ np.maximum(time, 1)) / time.size
    law_factor = float((strata.jumps @ np.abs(controls[:, : fit.count] @ fit.slopes(effects))).max())
    noise, unseen, start = map(_or_infinite, (noise, unseen, start))
    return WalkEstimate(rates, noise, unseen, start, law_factor, magnification, fit.has_strayed)


def _or_infinite(error: float) -> float:
    return float(error) if error >= 0 else np.inf


class _Regression:
    """Least squares on a constant and on as many of the controls as the walkers can bear."""

    def __init__(self, controls: Floats) -> None:
        walkers = len(controls)
        self.count = min(controls.shape[1], walkers // _WALKERS_PER_CONTROL)
        means = controls[:, : self.count].mean(axis=0)
        basis, spreads, directions = np.linalg.svd(controls[:, : self.count] - means, full_matrices=False)
        varies = spreads > _DEGENERATE * walkers**0.5
        self._basis, self._to_slopes = basis[:, varies], directions[varies].T / spreads[varies]

        offset = means @ self._to_slopes
        self.weights = 1 / walkers - self._basis @ offset  # of each walker, in the fitted value at 0
        self.freedom = walkers - 1 - offset.size
        hotelling = walkers * self.freedom * float(offset @ offset)
        self.has_strayed = hotelling > 2 * chdtri(max(offset.size, 1), _ALARM)  # twice, for tails that are not normal

    def slopes(self, values: Floats) -> Floats:
        return self._to_slopes @ (self._basis.T @ values)

    def influences(self, values: Floats) -> Floats:
        """How far the fitted value at 0 moves, if each walker is left out."""
        centred = values - values.mean(axis=0)
        residuals = centred - self._basis @ (self._basis.T @ centred)
        leverage = 1 / len(values) + (self._basis**2).sum(axis=1)
        return residuals * (self.weights / (1 - leverage))[:, None]
