"""From the cycles to w_i = P(X = X̂ = i), with a first-order bound on the error of AoII = w·α and R = w·ρ.

Each way to w also gives the two results' sensitivities to its inputs, so every error is weighed by its effect. An array
of *results*, or of their errors, has AoII first and the sampling rate second.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...linalg.dense import anchored
from ...runtime import resources
from ...runtime.arrays import Floats
from ...runtime.progress import report
from ..contract.cycles import EPSILON, Adjoints, Averages, Cycles, Measures
from ..contract.problem import Problem
from ..contract.route import elimination_cost
from .balance import Balance
from .history import History
from .scatter import effects_through_balance, scatter, scatter_by_state

_SMALL = 600  # states; up to here GTH is as quick as the balance equation
_TINY = 1e-300  # keeps a divisor from 0
_UNDERFLOW = 1e-290  # deliveries that are rarer than this, against the fastest rate, have lost their digits
_LEAST_RESULT = np.finfo(float).tiny  # a smaller float has lost digits
_OWN_ROUNDING = 4 * EPSILON  # of the final sums
_DELAY_FACTORS = 6  # of d and m in an area: two in each 1/K, and more in c
_BLOCK_ROWS = 64  # of C, taken at once


class Omitted(NamedTuple):
    """Bounds on what the states left out of the chain would have added."""

    spell_rate: float = 0.0  # Σ p σ over them
    probability: float = 0.0
    wait: float = 0.0  # the longest of any cycle
    exit_rate: float = 0.0  # the largest of any state
    idle_samples: float = 0.0  # the most, per unit of time in agreement


@dataclass(frozen=True)
class Combined:
    agreement: Floats
    measures: Measures  # the samples include those taken in agreement
    errors: Measures  # absolute
    rounding: float  # the results' relative error that no tolerance would lower
    truncation: float  # that which a tighter one would
    scatter: float  # and that which more colours would
    adjoints: Adjoints | None = None  # where the way to w gives them

    @property
    def error(self) -> float:
        return self.rounding + self.truncation + self.scatter


class _Agreement(NamedTuple):
    """w, and how far the results move through its errors."""

    w: Floats
    rounding: Floats
    truncation: Floats
    effects: Floats | float = 0.0  # by state, were its cycle the witness's
    adjoints: Adjoints | None = None


def combine(problem: Problem, cycles: Cycles | Averages, omitted: Omitted, history: History) -> Combined:
    if isinstance(cycles, Averages):
        return _from_averages(problem, cycles, omitted)
    report("combining cycles")
    step = _Combination(problem, cycles, omitted)
    if problem.memoryless:
        return step.judged(step.directly())
    if cycles.balance is not None:
        return step.judged(step.by_balance(history))
    can_eliminate = cycles.deliveries is not None and elimination_cost(problem).memory <= resources.current().memory
    if cycles.occupancy is None or (can_eliminate and problem.chain.size <= _SMALL):
        return step.judged(step.by_elimination())
    balanced = step.judged(step.by_balance(history))
    if can_eliminate and not balanced.rounding <= problem.rtol / 2:
        return step.judged(step.by_elimination())
    return balanced


def _from_averages(problem: Problem, averages: Averages, omitted: Omitted) -> Combined:
    """Every state gets the mean cycle, with an error that leaves it unknown."""
    w = averages.agreement
    means = Measures(*np.array([1 - w.sum(), averages.aoii, averages.sampling_rate]) / w.sum())
    measures = Measures(*(np.broadcast_to(mean, w.size) for mean in means))
    rounding = averages.rounding + _DELAY_FACTORS * problem.delay_error
    truncation = averages.magnification * max(omitted.probability, omitted.spell_rate / problem.chain.jump_rate)
    return Combined(w, measures, Measures(*np.full(3, np.inf)), rounding, truncation, averages.scatter)


class _Combination:
    def __init__(self, problem: Problem, cycles: Cycles, omitted: Omitted) -> None:
        self.problem, self.cycles, self.chain = problem, cycles, problem.chain
        self.measures = cycles.totals.measures
        if not cycles.counts_idle_samples:
            self.measures = self.measures._replace(samples=cycles.totals.samples + problem.idle_samples)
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
        omitted_agreement = Measures(*np.array([1.0, 0.0, omitted.idle_samples])).times(omitted.probability)
        self.omitted = omitted_spells.plus(omitted_agreement)

    def directly(self) -> _Agreement:
        """With deliveries at rate K_j wherever the estimate is, w_i = p_i K_i / (K_i + C_i 1)."""
        totals, arriving = self.cycles.totals, self.problem.delivery_rates
        ending = arriving + np.maximum(totals.delivered, 0)  # below 0 is an error, which is counted
        p = self.chain.stationary
        w = p * arriving / ending
        rounding = self.chain.stationary_error + self.rounding.samples / (ending + np.abs(totals.samples))
        # Returns that came after a spell was lost are missing from C 1 by at most the rate of losses.
        truncation = (self.lost + self.truncation.samples) / ending
        # However small K and C 1 are, w lies between 0 and p.
        rounding, truncation = (np.abs(self.rewards) @ np.minimum(w * share, p) for share in (rounding, truncation))
        agreement = _Agreement(w, rounding, truncation)
        if self.cycles.deviation is None:
            return agreement
        return agreement._replace(effects=-self.rewards * w * self.cycles.deviation.totals.delivered / ending)

    def by_balance(self, history: History) -> _Agreement:
        """w (I + O) = p. With (I + O) y = α or ρ, a change δ in w O moves the result by δ·y."""
        cycles, p = self.cycles, self.chain.stationary
        if cycles.balance is not None:
            balanced = cycles.balance(self.rewards)
        else:
            assert cycles.occupancy is not None
            balance = Balance(self.problem, cycles.totals, cycles.occupancy, cycles.relaxation)
            balanced = balance.solve(self.rewards, self.problem.rtol, history, cycles.expansion)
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
        if cycles.deviation is None or not np.isfinite(y).all():
            return _Agreement(w, rounding, truncation, adjoints=balanced.adjoints)
        return _Agreement(w, rounding, truncation, effects_through_balance(cycles.deviation, w, y))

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

    def judged(self, agreement: _Agreement) -> Combined:
        """Add the errors of the rewards themselves to those that come through w."""
        w, weight, deviation = agreement.w, np.abs(agreement.w), self.cycles.deviation
        results = self.rewards @ w
        rounding = agreement.rounding + self.rounding.rewards @ weight
        truncation = agreement.truncation + self.truncation.rewards @ weight + self.omitted.rewards
        errors, noise = self.rounding.plus(self.truncation), 0.0
        if deviation is not None:
            sizes, changes = self.measures._replace(time=1 + self.measures.time), deviation.totals.measures
            errors = errors.plus(scatter_by_state(changes, sizes, self.chain.stationary))
            noise = _relative(scatter(agreement.effects + w * changes.rewards, changes.time / sizes.time), results)
        rounded = _relative(rounding, results) + _OWN_ROUNDING
        return Combined(w, self.measures, errors, rounded, _relative(truncation, results), noise, agreement.adjoints)


def _most_samples(problem: Problem, fastest: float, omitted_wait: float) -> float:
    """In what is left of any spell: those for one delivery at the fastest state, or for all its time there."""
    if problem.exponential:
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
