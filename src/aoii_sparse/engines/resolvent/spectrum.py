"""Where a fit must hold.

In L²(p), the numerical range of every T_i lies in the disc |z + Λ| ≤ Λ and in a parabola y² ≤ 2 width |x|, whose width
is 0 for a reversible source. A nearly deterministic threshold cannot be fitted on a wide one. It is then fitted on a
narrower region, which holds the spectrum of most stiff sources, and the fit is tested on the source.
"""

import numpy as np

from ...model.chain import Chain
from ...runtime.arrays import Floats
from ...runtime.tasks import check_stop
from ..ticks import steps_needed, tick_law
from .poles import Poles, Region
from .shifts import Shifts
from .transforms import PHI, Waits

SMOOTH_K = 20  # up to here the whole disc can be fitted, however large
_NARROW = 8.0  # width times threshold
_PROBES = 6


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
    tick_rate, errors = poles.region.radius, []
    u = np.random.default_rng(0).uniform(-1, 1, chain.size) + chain.exit_rates / tick_rate
    for wait in _probed(waits):
        inverse_k, mu = wait.inverse_k[0], wait.mu[0]
        steps = _steps(tick_rate, wait)
        exact, power = np.zeros(chain.size), u
        for chance in tick_law(tick_rate, wait.thresholds, 1 / inverse_k if inverse_k else np.inf, np.inf, steps)[0][
            :, 0
        ]:
            check_stop()
            exact += chance * power
            power = power + _times_generator(chain, power) / tick_rate
        fitted = poles.coefficients(wait)[0][PHI, :, 0] @ shifts.solved(u - _times_generator(chain, u) / mu)
        errors.append(np.abs(fitted.real - exact).max())
    return float(np.max(errors))


def probe_seconds(chain: Chain, waits: Waits) -> float:
    steps = sum(_steps(chain.exit_rates.max(), wait) for wait in _probed(waits))
    return steps * (1e-9 * (chain.rates.nnz + 5 * chain.size) + 1.5e-5)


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
