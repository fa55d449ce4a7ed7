"""Atoms that stand for a continuous law, which has the methods of a frozen one of ``scipy.stats``.

Two of the rules are trapezoidal in v, where a quantile's odds are exp(8 sinh(v/8)). Each level halves the step.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, roots_legendre

from ..runtime.arrays import Floats
from .laws import Atoms

_STRETCH = 8.0
_LOWEST, _HIGHEST = -32.5, 26.0  # v, for tails of 1e-100 and 1e-45
_FIRST_STEP = 0.5
_QUARTILE_ODDS = math.log(3)
_FIRST_NODES = 4  # of Gauss's rule on a piece of a bin
_OCTAVES = 150  # below a histogram's end, down to 1e-45 of it, at which bins are cut


@contextmanager
def quietly() -> Iterator[None]:
    """SciPy warns of the far tails, where its results are checked here."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield


class _Grid(NamedTuple):
    log_odds: Floats
    widths: Floats  # of each point, in log odds


def _grid(level: int) -> _Grid:
    step = _FIRST_STEP / 2**level
    v = np.arange(_LOWEST, _HIGHEST + step / 2, step)
    return _Grid(_STRETCH * np.sinh(v / _STRETCH), step * np.cosh(v / _STRETCH))


def by_quantiles(law: Any, level: int) -> Atoms:
    """They need no density, and take any shape of tail.

    Far out, many laws have no quantiles, or only rounding errors. The last that leads outwards stands for those.
    """
    log_odds, widths = _grid(level)
    below, above = expit(log_odds), expit(-log_odds)
    with quietly():
        lower, upper = law.ppf(below[log_odds <= 0]), law.isf(above[log_odds > 0])
    downwards = np.fmin.accumulate(_finite(lower)[::-1])
    upwards = np.fmax.accumulate(np.append(downwards[0], _finite(upper)))
    times = np.append(downwards[::-1], upwards[1:])
    weights = below * above * widths
    return Atoms(np.maximum(times, 0), weights / weights.sum())  # a start at 0 may be rounded to -1e-16


def by_density(law: Any, quartiles: Floats, level: int) -> Atoms:
    """At the quantiles of a logistic law with the same quartiles, in the logarithm of the time or of its odds.

    The weights sum to 1 only if the rule is fine enough, and reaches far enough.
    """
    low, high = law.support()
    first, last = np.log(quartiles - low) - (np.log(high - quartiles) if high < math.inf else 0)
    spread = (last - first) / (2 * _QUARTILE_ODDS)
    log_odds, widths = _grid(level)
    x = (first + last) / 2 + spread * log_odds
    with quietly():
        gaps = (high - low) * expit(x) if high < math.inf else np.exp(x)
        slopes = gaps * expit(-x) if high < math.inf else gaps
        weights = law.pdf(low + gaps) * slopes * spread * widths
    known = (weights > 0) & (weights < math.inf)
    return Atoms(np.maximum(low + gaps[known], 0), weights[known])


def by_bins(law: Any, edges: Floats, level: int) -> Atoms:
    """Gauss's rule where the density is flat. No piece spans more than an octave, so that it serves every exit rate."""
    octaves = edges[-1] / 2.0 ** np.arange(1, _OCTAVES)
    cuts = np.union1d(np.maximum(edges, 0), octaves[octaves > edges[0]])
    middles, halves = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2
    nodes, shares = roots_legendre(_FIRST_NODES * 2**level)
    times = middles[:, None] + np.outer(halves, nodes)
    weights = np.outer(law.pdf(middles) * halves, shares)
    return Atoms(times[weights > 0], weights[weights > 0] / weights.sum())


def _finite(times: Floats) -> Floats:
    return np.where(np.isfinite(times), times, np.nan)
