"""Where a fit must hold.

In L²(p), the numerical range of every T_i lies in the disc |z + Λ| ≤ Λ and in a parabola y² ≤ 2 width |x|, whose width
is 0 for a reversible source. A nearly deterministic threshold cannot be fitted on a wide one. It is then fitted on a
narrower region, which holds the spectrum of most stiff sources, and the fit is tested on the source.
"""

import numpy as np

from ...model.chain import Chain
from ...runtime.arrays import Floats
from ...runtime.tasks import check_stop
from ..ticks import MOST_STEPS, steps_needed, tick_law
from .poles import Poles, Region
from .shifts import Shifts
from .transforms import PHI, Waits

SMOOTH_K = 20  # up to here the whole disc can be fitted, however large
_NARROW = 8.0  # width times threshold
_PROBES = 6
_TICKS = 1.05  # over Λ, so that the steps are not periodic


def enclosure(chain: Chain, waits: Waits) -> tuple[Region, bool]:
    """The region to fit on, and whether it is proven to hold every T_i."""
    fastest, nearest = float(chain.exit_rates.max()), 0.2 / waits.means.max()
    if (disc := Region(fastest, fastest, nearest)).turning(waits) <= 3 * SMOOTH_K:
        return disc, True
    if (parabola := Region(fastest, min(_width(chain), fastest), nearest)).turning(waits) <= 3 * SMOOTH_K:
        return parabola, True
    return Region(fastest, _NARROW / waits.thresholds.max(), nearest), False


def probe(chain: Chain, waits: Waits, poles: Poles, shifts: Shifts) -> float:
    """The fit's error in φ(Q) (I - Q/μ) u = E[exp(ΓQ)] u, for a rough u, against uniformization."""
    tick_rate, probed = _TICKS * poles.region.radius, _probed(waits)
    u = np.random.default_rng(0).uniform(-1, 1, chain.size) + chain.exit_rates / tick_rate
    steps = min(max(_steps(tick_rate, wait) for wait in probed), MOST_STEPS)
    laws = [tick_law(tick_rate, wait.thresholds, 1 / max(wait.inverse_k[0], 1e-30), np.inf, steps) for wait in probed]
    mass, tail = (np.hstack(parts) for parts in zip(*laws, strict=True))
    exact, power = np.zeros((len(probed), chain.size)), u
    for n in range(steps):
        check_stop()
        exact += mass[n, :, None] * power
        power = power + (change := _times_generator(chain, power) / tick_rate)
        if n % 16 == 0 and np.abs(change).max() <= 4e-16:  # the source has mixed
            break
    exact += tail[n, :, None] * power
    for wait, row in zip(probed, exact, strict=True):
        fitted = poles.coefficients(wait)[0][PHI, :, 0] @ shifts.solved(u - _times_generator(chain, u) / wait.mu[0])
        row -= fitted.real
    return float(np.abs(exact).max())


def probe_seconds(chain: Chain, waits: Waits) -> float:
    steps = min(max(_steps(_TICKS * chain.exit_rates.max(), wait) for wait in _probed(waits)), MOST_STEPS)
    return steps * (1e-9 * (chain.rates.nnz + 8 * chain.size) + 2e-5)


def _probed(waits: Waits) -> list[Waits]:
    order = np.lexsort((-waits.inverse_k, waits.thresholds))[::-1]
    return [waits.some(order[[rank]]) for rank in np.unique(np.linspace(0, order.size - 1, _PROBES).astype(int))]


def _steps(tick_rate: float, wait: Waits) -> int:
    return steps_needed(tick_rate, wait.thresholds[0], 1 / max(wait.inverse_k[0], 1e-18), np.inf, 1e-16)


def _times_generator(chain: Chain, u: Floats) -> Floats:
    return chain.rates @ u - chain.exit_rates * u


def _width(chain: Chain) -> float:
    """max_i Σ_j (F_ij - F_ji)² / (2 p_i (F_ij + F_ji)) for the flows F_ij = p_i q_ij, by Cauchy-Schwarz."""
    p = chain.stationary
    if p.min() < 1e-140:
        return np.inf
    flows = chain.rates.multiply(p[:, None]).tocsr()
    net = flows - flows.T
    return float(np.max(net.multiply((flows + flows.T).power(-1)).multiply(net).sum(axis=1) / p)) / 2
