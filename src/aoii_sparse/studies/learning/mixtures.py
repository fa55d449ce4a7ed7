"""Stays with hidden phases: branches in parallel, each of which is some phases in series (a hyper-Erlang law).

Time is in units of the mean stay, which is thus held at 1. Branch b has k_b phases. It takes a share w_b of the stays
and s_b of the time, so its phases have the rate λ_b = k_b w_b / s_b. With p_j the Poisson probability of j at λ_b t,
and sums over j < k_b, a stay of length t has the likelihood Σ_b w_b ×

                  ended             cut short
    begun here    λ_b p_(k_b - 1)   Σ p_j
    under way     Σ p_j             Σ (k_b - j) p_j / λ_b

A stay that is *under way* was met at a random time, so what remains of it has the survival function for its density.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaincc, gammaln

from ...runtime.arrays import Array, Floats, Indices
from ...runtime.errors import AccuracyError
from .sums import sums

_MOST_AUTO = 12  # phases; more make each solve slow, and add little but to a timer
_PATIENCE = 2  # further phases that are tried in vain
_BINS = 64  # to an octave of length. Pooling within 1% changes a stay's log-likelihood by about 1e-5 for each phase.
_WIDEST = 18.0  # log-odds between branches; no log has stays enough to show a rarer one
_MOST_ITERATIONS = 5000
_POWERS = np.array([1, 0, 0, -1])  # of λ in the table above, row by row


class Lengths(NamedTuple):
    """Stays in one state."""

    length: Floats
    is_cut: Array
    is_first: Array
    weight: Floats

    def pooled(self) -> "Lengths":
        """With those of one kind and of nearly one length as one."""
        bins = np.floor(_BINS * np.log2(self.length)).astype(int)
        keys = 4 * (bins - bins.min()) + 2 * self.is_first + self.is_cut
        weight, time = sums(keys, self.weight), sums(keys, self.weight * self.length)
        used = np.flatnonzero(weight)
        return Lengths(time[used] / weight[used], used % 2 == 1, used % 4 >= 2, weight[used])

    @property
    def exits(self) -> float:
        return float(self.weight[~self.is_cut].sum())


@dataclass(frozen=True, eq=False)
class StayLaw:
    """A law of mean 1."""

    orders: Indices  # k
    odds: Floats  # the logarithms of w and of s in two rows, over those of the last branch, which is left out
    under_way: bool = False  # whether the records' first stays are

    @classmethod
    def series(cls, phases: int) -> Self:
        return cls(np.array([phases]), np.empty((2, 0)))

    @property
    def phases(self) -> int:
        return int(self.orders.sum())

    def branches(self) -> tuple[Floats, Floats]:
        """w and λ."""
        shares = np.exp(np.column_stack([self.odds, np.zeros(2)]))
        w, s = shares / shares.sum(axis=1, keepdims=True)
        return w, self.orders * w / s

    def survival(self, times: Floats) -> Floats:
        w, rates = self.branches()
        return gammaincc(self.orders, times[:, None] * rates) @ w

    def __str__(self) -> str:
        if self.orders.size == 1:
            return f"{self.phases} in series"
        if self.orders.size == self.phases:
            return f"{self.phases} in parallel"
        return f"{self.phases} in branches of {' + '.join(map(str, sorted(self.orders.tolist())))}"


class StayLikelihood:
    """Of some stays, for laws with the orders of ``law``. Arrays are by stay and by phase."""

    def __init__(self, law: StayLaw, stays: Lengths) -> None:
        self.law, self.stays = law, stays
        self.branch = np.arange(law.orders.size).repeat(law.orders)
        left = law.orders.cumsum()[self.branch] - np.arange(law.phases)  # k - j
        j = law.orders[self.branch] - left
        kind = 2 * (stays.is_first & law.under_way) + stays.is_cut
        factors = np.array([np.where(left == 1, 0, -np.inf), 0 * j, 0 * j, np.log(left)]) - gammaln(j + 1)
        self.fixed = factors[kind] + j * np.log(stays.length)[:, None]
        self.powers = _POWERS[kind, None] + j

    def __call__(self, odds: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient."""
        w, rates = replace(self.law, odds=odds).branches()
        x = self.stays.length[:, None] * rates[self.branch]
        logs = self.fixed + np.log(w)[self.branch] + self.powers * np.log(rates)[self.branch] - x
        largest = logs.max(axis=1)
        terms = np.exp(logs - largest[:, None])
        totals = terms.sum(axis=1)
        scales = self.stays.weight / totals
        by_rate = sums(self.branch, scales @ (terms * (self.powers - x)))  # by log λ
        by_w = sums(self.branch, scales @ terms) + by_rate  # by log w, at fixed s
        gradient = np.array([by_w - w * by_w.sum(), self.law.orders * w / rates * by_rate.sum() - by_rate])
        return float(self.stays.weight @ (largest + np.log(totals))), gradient[:, :-1]


def improved(law: StayLaw, stays: Lengths) -> tuple[float, StayLaw]:
    """The nearest maximum of the likelihood, and its logarithm."""
    likelihood, total = StayLikelihood(law, stays), stays.weight.sum()

    def loss(odds: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(odds.reshape(2, -1))
        return -value / total, -gradient.ravel() / total

    if not law.odds.size:
        return likelihood(law.odds)[0], law
    bounds, options = [(-_WIDEST, _WIDEST)] * law.odds.size, {"maxiter": _MOST_ITERATIONS, "ftol": 1e-12, "gtol": 1e-7}
    found = minimize(loss, law.odds.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if found.status == 1:
        raise AccuracyError(f"the fit of {law.phases} phases did not converge; give fewer")
    return -found.fun * total, replace(law, odds=found.x.reshape(2, -1))


def likeliest_law(phases: int, stays: Lengths) -> StayLaw:
    return max(_maxima(phases, stays), key=lambda found: found[0])[1]


def chosen_law(stays: Lengths) -> StayLaw:
    """By the Bayesian information criterion. Phases in series count as one parameter."""

    def merit(found: tuple[float, StayLaw]) -> float:
        value, law = found
        return value - (law.odds.size + int(law.orders.max() > 1)) * math.log(stays.exits) / 2

    best = improved(StayLaw.series(1), stays)
    for phases in range(2, _MOST_AUTO + 1):
        if phases > best[1].phases + _PATIENCE:
            break
        best = max(best, *_maxima(phases, stays), key=merit)
    return best[1]


def _maxima(phases: int, stays: Lengths) -> Iterator[tuple[float, StayLaw]]:
    """From each start, with the first stays taken in either way."""
    for under_way in (False, True) if stays.is_first.any() else (False,):
        for orders in _arrangements(phases):
            for odds in _starts(len(orders), stays):
                yield improved(StayLaw(np.array(orders), odds, under_way), stays)


def _arrangements(phases: int) -> list[tuple[int, ...]]:
    """Orders of the branches, from the shortest stays to the longest. Up to 4 phases, these are all that there are."""
    half, rest = phases // 2, phases - 2
    series = [(phases,), (half, phases - half), (phases - half, half), (1, phases - 1), (phases - 1, 1)]
    mixed = [(rest, 1, 1), (1, rest, 1), (1, 1, rest)]
    return [orders for orders in dict.fromkeys([*series, *mixed, (1,) * phases]) if min(orders) > 0]


def _starts(branches: int, stays: Lengths) -> Iterator[Floats]:
    """Means at even quantiles of the stays, and of the time that they take."""
    if branches == 1:
        yield np.empty((2, 0))
        return
    order, middles = np.argsort(stays.length), (np.arange(branches) + 0.5) / branches
    for by_time in 0, 1:
        mass = (stays.weight * stays.length**by_time)[order].cumsum()
        logs = np.log(stays.length[order][np.searchsorted(mass, middles * mass[-1])]) + middles  # no two alike
        odds = np.outer([-by_time, 1 - by_time], logs[:-1] - logs[-1])
        yield odds.clip(-_WIDEST, _WIDEST)
