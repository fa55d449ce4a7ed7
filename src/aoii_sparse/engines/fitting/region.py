"""Where a fit must hold.

In L²(p), the numerical range of every T_i lies in the disc |z + Λ| ≤ Λ and in a parabola y² ≤ 2 width |x|, whose width
is 0 for a reversible source. A nearly deterministic threshold cannot be fitted on a wide one. It is then fitted on a
narrower region, which holds the spectrum of most stiff sources, and the fit is tested on the source.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.chain import Chain
from ...runtime.arrays import Array, Floats
from .transforms import Waits

SMOOTH_K = 20  # up to here the whole disc can be fitted, however large
_NARROW = 8.0  # width times threshold, of a region that is not proven
_WIDENING = 4  # of a region whose fit failed its trial

_TURN_PER_STAGE = 3  # radians: each Erlang stage turns the transform by under π
_FADED = 30  # e^-30 is negligible
_MOST_TURNING = 600  # radians; no fit follows more, so no more are sampled

# The points of the boundary.
_BELOW_NEAREST, _BELOW_RADIUS = 0.1, 0.01  # they start this far within the nearest pole, and within the disc
_LOG_SPACING = 0.09  # of their sizes: under half the clearance of a pole
_TURN_SPACING, _FIRST_TURN = 0.7, 7  # radians of exp(θz), from where the first spacing becomes the wider
_RIM_POINTS, _RIM_ANGLES = 20, (0.4, 3.1)  # the far side of the disc, along which the size hardly changes

# The poles.
_NEAREST = 0.2  # times the rate of the longest wait
_CLEARANCE = 0.2  # radians from the boundary
_BEYOND_DISC = 2.5  # times Λ: from here on, any angle is clear of it

_TINY = 1e-300  # keeps a divisor from 0


class Region(NamedTuple):
    """The part of the disc of ``radius`` Λ with y² ≤ 2 width |x| + (opening x)². It is the whole disc if width ≥ Λ."""

    radius: float
    width: float
    nearest: float  # no pole comes closer to 0
    opening: float = 1.0

    def boundary(self, waits: Waits, density: int = 1) -> Array:
        """Points close enough for the nearest admissible pole, and for every turn of exp(θz) before it fades.

        ``density`` times as many serve a fit whose own terms turn more quickly.
        """
        near, far = min(_BELOW_NEAREST * self.nearest, _BELOW_RADIUS * self.radius), 2 * self.radius
        size = np.geomspace(near, far, density * math.ceil(math.log(far / near) / _LOG_SPACING))
        if (longest := waits.thresholds.max()) > 0:
            faded = min(self.turning(waits), _MOST_TURNING) / longest
            size = np.union1d(size, np.arange(_FIRST_TURN / longest, min(faded, far), _TURN_SPACING / longest))
        rim = self.radius * (np.exp(1j * np.linspace(*_RIM_ANGLES, _RIM_POINTS * density)) - 1)
        within_width = rim.imag**2 <= rim.real * (self.opening**2 * rim.real - 2 * self.width)
        return np.concatenate(([0], size * np.exp(1j * self._angle(size)), rim[within_width]))

    def narrowed(self) -> "Region":
        return self._replace(width=self.width / 2)

    def widened(self) -> "Region":
        return self._replace(width=min(_WIDENING * self.width, self.radius))

    def clear(self, poles: Array) -> Array:
        """The poles, each turned towards the positive axis until it is well away from the region."""
        poles = np.where(np.abs(poles) < self.nearest, self.nearest * np.exp(1j * np.angle(poles)), poles)
        size, angle = np.abs(poles), np.angle(poles)
        widest = np.where(size > _BEYOND_DISC * self.radius, np.pi, self._angle(size) - _CLEARANCE)
        turned = np.where(poles.imag > 0, widest, 0)  # a real pole stays real
        return np.where(angle <= widest, poles, size * np.exp(1j * turned))

    def _angle(self, size: Floats) -> Floats:
        """Where the boundary crosses each circle |z| = size. Each curve gives -x/|z|, and the deeper one bounds."""
        on_disc = size / (2 * self.radius)
        on_width = size / (self.width + np.sqrt(self.width**2 + (1 + self.opening**2) * size**2))
        return np.arccos(-np.minimum(np.maximum(on_disc, on_width), 1))

    def turning(self, waits: Waits) -> float:
        """How many radians the threshold's transform turns along the boundary before it is negligible.

        exp(θz) has faded at θ|x| = 30, and has then turned by θy = √(2 × 30 θ width + 30²).
        """
        until_faded = np.sqrt(2 * _FADED * min(self.width, self.radius) * waits.thresholds + _FADED**2)
        by_stages = _TURN_PER_STAGE / np.maximum(waits.inverse_k, _TINY)
        return float(np.minimum(until_faded, by_stages).max())


class Enclosure(NamedTuple):
    region: Region
    proven: bool  # to hold every T_i


def enclosure(chain: Chain, waits: Waits) -> Enclosure:
    """The region to fit on: the first of the disc and the source's parabola that can be fitted, or else a guess."""
    fastest, nearest = float(chain.exit_rates.max()), _NEAREST / waits.means.max()
    most_turning = _TURN_PER_STAGE * SMOOTH_K
    disc = Region(fastest, fastest, nearest)
    if disc.turning(waits) <= most_turning:
        return Enclosure(disc, proven=True)
    parabola = disc._replace(width=min(chain.spectral_width, fastest))
    if parabola.turning(waits) <= most_turning:
        return Enclosure(parabola, proven=True)
    return Enclosure(disc._replace(width=_NARROW / waits.thresholds.max()), proven=False)
