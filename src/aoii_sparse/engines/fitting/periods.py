"""What the fits for a period of polling share. The mean period is the unit of time.

Only eigenvalues matter, and those that last for a period lie near the real axis on most sources. So the first fit is on
a thin region. Eigenvalues outside it show in a trial against uniformization, and the region is then widened.
"""

import math

import numpy as np

from ...model.chain import Chain
from ...model.periods import Period
from ...runtime.arrays import Array
from ..contract.cycles import EPSILON
from .region import Enclosure, Region
from .transforms import Waits

TRIAL_MARGIN = 5.0  # on the trial's error; on rings, which turn the most, the results err by up to half as much

_SHAPES = (0.3, 0.15), (2.0, 0.5), (8.0, 1.0), (50.0, 1.0)  # of the regions: width times wait, and opening
_FEW_STAGES = 6  # up to this k, the whole disc takes no more terms than a thin region
_NEAREST = 0.2  # of a pole


def enclosures(chain: Chain, period: Period) -> list[Enclosure]:
    """Ever wider ones."""
    radius = max(float(chain.exit_rates.max()) * period.mean, 1.0)
    shapes = _SHAPES if period.k > _FEW_STAGES else [(math.inf, 1.0)]
    regions = [Region(radius, min(width / (1 - period.loss), radius), _NEAREST, wide) for width, wide in shapes]
    return [Enclosure(one, one.width == radius or one.width >= chain.spectral_width * period.mean) for one in regions]


def boundary(region: Region, period: Period, density: int = 1) -> Array:
    """Loss puts poles of the period's transform near the region, which take twice the points."""
    waits = Waits.of(np.array([1 - period.loss]), period.k, math.inf)
    return region.boundary(waits, density * (2 if period.loss else 1))


def one_wait(period: Period) -> Period:
    """A trial takes this for the period. Whatever lasts through several waits also lasts through one."""
    return period._replace(loss=0.0)


def likely_aoii(chain: Chain, period: Period) -> float:
    """Were all the other states one. That leaves T_i one eigenvalue, and Q one beside 0."""
    p, leaving = chain.stationary, chain.exit_rates * period.mean
    returning = leaving * p / np.maximum(1 - p, EPSILON)
    return abs(float(p @ (period.remainder(2, -returning)[0] - period.remainder(2, -returning - leaving)[0])))


def mean_reach(chain: Chain, period: Period) -> float:
    """At least the mean of -log g_i(1), by which a state's area moves if the fit of R_2' errs by 1/(1 + |z|)."""
    p = chain.stationary
    return float(p @ np.minimum(np.log1p(chain.exit_rates * period.mean), -np.log(p)))
