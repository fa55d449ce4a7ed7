"""Push as scalar functions of T_i.

With D the threshold plus a transmission, φ(z) = E[exp(zD)] and ψ(z) = (φ(z) - 1)/z give C_i = b_i φ(T_i),
O_i = b_i ψ(T_i) and α_i = b_i ψ'(T_i) 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log1p

from ...model.kinds import Pushing
from ...runtime.arrays import Array, Floats
from ..contract.family import Span
from ..contract.problem import Problem

PSI, SLOPE, PHI = range(3)
_REPRESENTATIVES = 16  # by each of two spreads; the transforms change smoothly enough between so many
_MOST_UNLIKE = 128  # waits that differ in k or μ have no one order, so up to this many all stand for themselves
_LINEAR_LOG = 1e-8  # below this, log(1 + u)/u is 1 - u/2 to the last digit
_TAYLOR_RADIUS, _TAYLOR_TERMS = 0.25, 32  # within it, differences of g would cancel; 0.25³⁰ is below rounding


class Waits(NamedTuple):
    """Laws of D: the mean threshold, 1/k and μ of each."""

    thresholds: Floats
    inverse_k: Floats
    mu: Floats

    @classmethod
    def of(cls, thresholds: Floats, k: float, mu: float) -> "Waits":
        return cls(thresholds, np.full(thresholds.size, 1 / k), np.full(thresholds.size, mu))

    @property
    def means(self) -> Floats:
        return self.thresholds + 1 / self.mu

    def some(self, which: Array) -> "Waits":
        return Waits(self.thresholds[which], self.inverse_k[which], self.mu[which])

    def include(self, others: "Waits") -> bool:
        """Whether each of the others is one of these."""
        return set(zip(*self, strict=True)).issuperset(zip(*others, strict=True))

    def surround(self, others: "Waits") -> bool:
        """Whether the others lie between these, in threshold, in k and in μ."""
        return all(own.min() <= new.min() and new.max() <= own.max() for own, new in zip(self, others, strict=True))

    def representatives(self) -> "Waits":
        """Spread by rank, and by the logarithm of the threshold: a short one still has a pole of its own."""
        unlike = np.ptp(self.inverse_k) > 0 or np.ptp(self.mu) > 0
        if unlike and self.mu.size <= _MOST_UNLIKE:
            return self
        order = np.argsort(self.thresholds)
        ascending, last = self.thresholds[order], order.size - 1
        ranks = np.linspace(0, last, _REPRESENTATIVES).astype(int)
        if (positive := ascending[ascending > 0]).size:
            targets = np.geomspace(positive[0], positive[-1], _REPRESENTATIVES)
            ranks = np.append(ranks, np.minimum(np.searchsorted(ascending, targets), last))
        return self.some(order[np.unique(ranks)])


def distinct_waits(problems: list[Problem[Pushing]]) -> Waits:
    """The different laws of these push problems, in order of their means."""
    each = [Waits.of(problem.distinct.values, problem.kind.k, problem.delay.rate) for problem in problems]
    waits = Waits(*np.unique(np.hstack(each), axis=1)) if len(each) > 1 else each[0]
    return waits.some(np.argsort(waits.means, kind="stable"))


def waits_on_grid(span: Span[Pushing]) -> Waits:
    return Waits.of(span.values, span.typical.kind.k, span.typical.delay.rate)


def transforms(waits: Waits, points: Array) -> Array:
    """ψ, ψ'/d and φ d with d the mean of D, indexed [point, function, wait], free of cancellation near z = 0.

    With φ_Γ and ψ_Γ those of the threshold alone: φ = φ_Γ μ/(μ - z), and ψ = ψ_Γ + φ_Γ/(μ - z).
    """
    z, theta, mu = points[:, None], waits.thresholds, waits.mu
    threshold = _erlang(z * theta, waits.inverse_k)
    threshold_slope = threshold.g * theta / (1 - z * theta * waits.inverse_k)  # φ_Γ'
    sending = 1 / (mu - z)
    psi = threshold.quotient * theta + threshold.g * sending
    slope = threshold.quotient_slope * theta**2 + (threshold_slope + threshold.g * sending) * sending
    phi = threshold.g * mu * sending
    return np.stack((psi, slope / waits.means, phi * waits.means), axis=1)


def threshold_transforms(waits: Waits, points: Array) -> Array:
    """ψ_Γ and ψ_Γ'/d, in the same order. Here μ only sets the scale d."""
    theta = waits.thresholds
    threshold = _erlang(points[:, None] * theta, waits.inverse_k)
    return np.stack((threshold.quotient * theta, threshold.quotient_slope * theta**2 / waits.means), axis=1)


class _UnitThreshold(NamedTuple):
    """The transforms of a threshold of mean 1."""

    g: Array  # (1 - x/k)^-k
    quotient: Array  # (g - 1)/x
    quotient_slope: Array


def _erlang(x: Array, inverse_k: Floats) -> _UnitThreshold:
    """g = exp(x log(1 + u)/u) with u = -x/k, which holds for k = ∞ too. Its derivative is g/(1 + u)."""
    u = -x * inverse_k
    g = np.exp(x * _log1p_quotient(u))
    near = np.abs(x) < _TAYLOR_RADIUS
    divisor = np.where(near, 1, x)
    quotient = (g - 1) / divisor
    slope = (g / (1 + u) - quotient) / divisor
    quotient[near], slope[near] = _by_series(x[near], np.broadcast_to(inverse_k, x.shape)[near])
    return _UnitThreshold(g, quotient, slope)


def _log1p_quotient(u: Array) -> Array:
    """log(1 + u)/u. NumPy's complex log1p, unlike SciPy's, loses the digits of a small u."""
    small = np.abs(u) < _LINEAR_LOG
    safe = np.where(small, 1, u)
    return np.where(small, 1 - u / 2, log1p(safe) / safe)


def _by_series(x: Array, inverse_k: Floats) -> tuple[Array, Array]:
    """(g - 1)/x and its derivative, from g = Σ a_n xⁿ with a_(n+1) = a_n (1 + n/k)/(n + 1)."""
    term = (1 + inverse_k) / 2 + 0j  # a_n xⁿ⁻², from n = 2
    total, slope = np.zeros_like(x), np.zeros_like(x)
    for n in range(2, _TAYLOR_TERMS):
        total = total + term
        slope = slope + (n - 1) * term
        term = term * x * (1 + n * inverse_k) / (n + 1)
    return 1 + x * total, slope
