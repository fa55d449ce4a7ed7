"""From the cycles to w_i = P(X = X̂ = i), with a first-order bound on the error of AoII = w·α and R = w·ρ.

Each way to w also gives the two results' sensitivities to its inputs, so every error is weighed by its effect. An array
of *results*, or of their errors, has AoII first and the sampling rate second.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.dense import anchored
from ...runtime.arrays import Floats
from ..contract.answer import Omitted
from ..contract.by_estimate import Adjoints, ByEstimate, Cycles
from ..contract.cycles import EPSILON, Measures
from ..contract.problem import Problem

_SMALL = 600  # states; up to here GTH is as quick as the balance equation
_TINY = 1e-300  # keeps a divisor from 0
_UNDERFLOW = 1e-290  # deliveries that are rarer than this, against the fastest rate, have lost their digits
_LEAST_RESULT = np.finfo(float).tiny  # a smaller float has lost digits
_OWN_ROUNDING = 4 * EPSILON  # of the final sums
_DELAY_FACTORS = 6  # of d and m in an area: two in each 1/K, and more in c
_BLOCK_ROWS = 64  # of C, taken at once


class _Agreement(NamedTuple):
    """w, and how far the results move through its errors."""

    w: Floats
    rounding: Floats
    truncation: Floats
    adjoints: Adjoints


def combine(problem: Problem, cycles: Cycles, omitted: Omitted) -> ByEstimate:
    step = _Combination(problem, cycles, omitted)
    return step.judged(step.by_elimination() if cycles.balance is None else step.by_balance())


class _Combination:
    def __init__(self, problem: Problem, cycles: Cycles, omitted: Omitted) -> None:
        self.problem, self.cycles, self.chain = problem, cycles, problem.chain
        self.measures = cycles.totals.measures
        self.rewards = self.measures.rewards
        self.rounding = cycles.rounding.times(self.chain.rounding_growth)
        if problem.delay_error:
            sizes = Measures._make(map(np.abs, self.measures))
            self.rounding = self.rounding.plus(sizes.times(_DELAY_FACTORS * problem.delay_error))
        self.lost, self.omitted_spells = np.abs(cycles.totals.lost), omitted.spell_rate

        fastest = float(max(omitted.exit_rate, self.chain.exit_rates.max()))
        wait = problem.kind.longest_wait(problem.values, problem.delay, fastest)
        most_samples = _most_samples(problem, fastest, omitted.wait)
        # A lost spell has at most `wait` to go. As waits have exponential tails, the share x of spells that were lost
        # had a mean age of at most wait (1 + log 1/x).
        lost_share = np.maximum(self.lost / self.chain.exit_rates, _TINY)
        final_age = wait * (2 + np.log1p(1 / lost_share))
        self.unfollowed = Measures(wait, wait * final_age, np.array(most_samples)).times(self.lost)
        self.truncation = self.unfollowed if cycles.truncation is None else self.unfollowed.plus(cycles.truncation)

        omitted_spells = Measures(*np.array([omitted.wait, omitted.wait**2, most_samples])).times(omitted.spell_rate)
        omitted_agreement = Measures(*np.array([1.0, 0.0, omitted.value])).times(omitted.probability)
        self.omitted = omitted_spells.plus(omitted_agreement)

    def by_balance(self) -> _Agreement:
        """w (I + O) = p. With (I + O) y = α or ρ, a change δ in w O moves the result by δ·y."""
        cycles, p = self.cycles, self.chain.stationary
        assert cycles.balance is not None
        balanced = cycles.balance(self.rewards)
        w, residual, (y, potentials) = balanced.agreement, balanced.residual, balanced.adjoints
        weight, size = np.abs(w), np.abs(y)

        # Rounding errs in proportion to the time spent at each state, and a fit in L²(p); lost spells may be anywhere.
        rounded_time = self.rounding.time @ weight + EPSILON + self.chain.stationary_error
        fitted_time = 0.0 if cycles.truncation is None else cycles.truncation.time @ weight
        missing_time = self.unfollowed.time @ weight + self.omitted.time
        rounding = (size @ p) * rounded_time + size @ np.abs(residual) + balanced.errors
        truncation = np.sqrt(y**2 @ p) * fitted_time + size.max(axis=1) * missing_time
        if potentials is not None:
            truncation += (weight @ self.lost + self.omitted_spells) * np.ptp(potentials, axis=1)
        return _Agreement(w, rounding, truncation, balanced.adjoints)

    def by_elimination(self) -> _Agreement:
        """w is stationary for the rates C. With potentials v, a change in C_ij moves the result by w_i (v_j - v_i)."""
        assert self.cycles.deliveries is not None
        rates, totals, length = self.cycles.deliveries(), self.cycles.totals, 1 + self.measures.time
        w, factor = anchored(rates, self.chain.stationary / length)
        w /= w @ length
        results = self.rewards @ w
        rounding = results * (self.rounding.time @ w)
        truncation = results * (self.truncation.time @ w + self.omitted.time)

        entry_errors = self.rounding.samples / np.maximum(totals.samples, _TINY) + 2 * EPSILON
        # Entries of C that are each right to δ give w to 2Nδ, however large the potentials.
        worst_rounding = 4 * w.size * entry_errors.max() * results
        y = np.empty_like(self.rewards)
        for which, reward in enumerate(self.rewards):
            potentials = factor.solve(reward - results[which] * length)
            y[which] = results[which] - (self.chain.rates @ potentials - self.chain.exit_rates * potentials)  # g - Q v
            rounding[which] += min((w * entry_errors) @ _jumps(rates, potentials), worst_rounding[which])
            truncation[which] += (w @ self.lost + self.omitted_spells) * np.ptp(potentials)
        if w.size > 1 and not w @ totals.delivered > _UNDERFLOW * self.chain.exit_rates.max():
            rounding += np.inf
        return _Agreement(w, rounding, truncation, adjoints=Adjoints(y))

    def judged(self, agreement: _Agreement) -> ByEstimate:
        """Add the errors of the rewards themselves to those that come through w."""
        w, weight = agreement.w, np.abs(agreement.w)
        results = self.rewards @ w
        rounding = agreement.rounding + self.rounding.rewards @ weight
        truncation = agreement.truncation + self.truncation.rewards @ weight + self.omitted.rewards
        return ByEstimate(
            aoii=results[0],
            sampling_rate=results[1],
            agreement=w,
            measures=self.measures,
            errors=self.rounding.plus(self.truncation),
            rounding=_relative(rounding, results) + _OWN_ROUNDING,
            truncation=_relative(truncation, results),
            adjoints=agreement.adjoints,
            alternative=self.cycles.alternative,
        )


def _most_samples(problem: Problem, fastest: float, omitted_wait: float) -> float:
    """In what is left of any spell: those for one delivery at the fastest state, or for all its time there."""
    if problem.delay.is_exponential:
        return float(problem.delay.samples_per_delivery(np.array(fastest)))
    most_often = problem.kind.sampling_rate(problem.values.max(), problem.delay, fastest)
    return float(1 + max(problem.longest_wait, omitted_wait) * most_often)


def _relative(errors: Floats, results: Floats) -> float:
    """The larger of the two; infinite if either is no number, or a result is too small to have digits."""
    if not ((results >= _LEAST_RESULT).all() and (errors >= 0).all()):
        return np.inf
    worst = float(np.max(errors / results))
    return np.inf if np.isnan(worst) else worst


def _jumps(rates: Floats, potentials: Floats) -> Floats:
    """Σ_j C_ij |v_j - v_i|, without a second N × N array."""
    out = np.empty(potentials.size)
    for first in range(0, potentials.size, _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        out[rows] = (rates[rows] * np.abs(potentials - potentials[rows, None])).sum(axis=1)
    return out
