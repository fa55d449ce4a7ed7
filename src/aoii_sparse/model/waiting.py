"""The time D from the start of a spell to a delivery, under push, if the source does not return first."""

import math

import numpy as np
from scipy.special import gammainc, gammaincc, hyp1f1

from ..runtime.arrays import Floats

_DETERMINISTIC_FROM = 1e15  # k, from which the threshold's relative variance 1/k is mere rounding
_MOST_EXPONENT = 3  # up to here, the first form's exponential cannot magnify the underflow of its other factor
_NEGLIGIBLE = 1e-300  # a Poisson probability; below it, its factor may overflow and the term is left out


def undelivered(t: Floats, thresholds: Floats, k: float, mu: float) -> Floats:
    """P(D > t) = P(Γ > t) + E[exp(-μ(t - Γ)); Γ ≤ t], indexed [time, threshold]."""
    t, thresholds = np.broadcast_arrays(t[:, None], thresholds)
    out = np.exp(-mu * np.maximum(t - thresholds, 0))  # right for k = ∞, and for thresholds of 0 or never
    if k < _DETERMINISTIC_FROM:
        random = (thresholds > 0) & (thresholds < math.inf)
        out[random] = _erlang(t[random] * (k / thresholds[random]), mu * t[random], k)
    return out


def _erlang(stages: Floats, sent: Floats, k: float) -> Floats:
    """P(D > t) in terms of νt and μt. With x = (ν - μ) t, the second term has two forms:

        e^(-μt) (1 - μ/ν)^-k P(k, x)  =  e^(-νt) (νt)^k / k! × ₁F₁(1; k + 1; x)

    P is the regularised lower gamma function. Each form overflows where the other does not.
    """
    out = gammaincc(k, stages)  # P(Γ > t)
    x = stages - sent
    with np.errstate(divide="ignore", invalid="ignore"):
        exponent = -sent - k * np.log1p(-sent / stages)
        by_gamma = (x > 0) & (exponent < _MOST_EXPONENT)
        poisson = np.exp(k * np.log(stages) - stages - math.lgamma(k + 1))
    out[by_gamma] += np.exp(exponent[by_gamma]) * gammainc(k, x[by_gamma])
    by_series = ~by_gamma & (poisson > _NEGLIGIBLE)
    out[by_series] += poisson[by_series] * hyp1f1(1, k + 1, x[by_series])
    return out
