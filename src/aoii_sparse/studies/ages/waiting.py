"""The time D from the start of a spell to a delivery, under push, if the source does not return first."""

import math

import numpy as np
from scipy.special import gammainc, gammaincc, hyp1f1

from ...runtime.arrays import Floats


def undelivered(t: Floats, thresholds: Floats, k: float, mu: float) -> Floats:
    """P(D > t) = P(Γ > t) + E[exp(-μ(t - Γ)); Γ ≤ t], indexed [time, threshold]."""
    t, thresholds = np.broadcast_arrays(t[:, None], thresholds)
    out = np.exp(-mu * np.maximum(t - thresholds, 0))  # right for k = ∞, and for thresholds of 0 or never
    if k < 1e15:
        random = (thresholds > 0) & (thresholds < math.inf)
        out[random] = _erlang(t[random] * (k / thresholds[random]), mu * t[random], k)
    return out


def _erlang(stages: Floats, sent: Floats, k: float) -> Floats:
    """In terms of νt and μt. Each of the two forms of the second term overflows where the other does not."""
    out, x = gammaincc(k, stages), stages - sent
    with np.errstate(divide="ignore", invalid="ignore"):
        exponent = -sent - k * np.log1p(-sent / stages)
        plain = (x > 0) & (exponent < 3)
        poisson = np.exp(k * np.log(stages) - stages - math.lgamma(k + 1))
    out[plain] += np.exp(exponent[plain]) * gammainc(k, x[plain])
    rest = ~plain & (poisson > 1e-300)
    out[rest] += poisson[rest] * hyp1f1(1, k + 1, x[rest])
    return out
