"""From the cycles to w_i = P(X = X̂ = i), with a first-order bound on the error of AoII = w·α and R = w·ρ.

Each way to w also gives the two results' sensitivities to its inputs, so every error is weighed by its effect. An array
of *results*, or of their errors, has AoII first and the sampling rate second.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...linalg.dense import anchored
from ...model.chain import Chain
from ...runtime import resources
from ...runtime.arrays import Floats
from ...runtime.progress import report
from ..contract.answer import DELAY_FACTORS, Answer, Omitted, relative
from ..contract.cycles import EPSILON, Cycles, Deliveries, Measures, NoisyCycles, Occupancy
from ..contract.problem import Problem
from ..contract.route import K, Route, elimination_cost
from .balance import Balance
from .history import History
from .scatter import effects_through_balance, scatter, scatter_by_state

_SMALL = 600  # states; up to here GTH is as quick as the balance equation
_TINY = 1e-300  # keeps a divisor from 0
_UNDERFLOW = 1e-290  # deliveries that are rarer than this, against the fastest rate, have lost their digits
_OWN_ROUNDING = 4 * EPSILON  # of the final sums
_BLOCK_ROWS = 64  # of C, taken at once


class ByCycles(Route[K], ABC):
    """A route that finds every cycle of a plain source, and leaves the rest to this module."""

    def __init__(self, chain: Chain, expected: Sequence[Problem[Any]]) -> None:
        super().__init__(chain, expected)
        self._history = History()

    @abstractmethod
    def cycles(self, problem: Problem[K], tolerance: float) -> Cycles: ...

    def answer(self, problem: Problem[K], tolerance: float, omitted: Omitted) -> Answer:
        return _combined(problem, self.cycles(problem, tolerance), omitted, self._history)


class _Agreement(NamedTuple):
    """w, and how far the results move through its errors."""

    w: Floats
    rounding: Floats
    truncation: Floats
    effects: Floats | float = 0.0  # by state, were its cycle the witness's


def _combined(problem: Problem[Any], cycles: Cycles, omitted: Omitted, history: History) -> Answer:
    report("combining cycles")
    step, rows = _Combination(problem, cycles, omitted), cycles.rows
    if problem.memoryless:
        return step.judged(step.directly())
    if not isinstance(rows, Occupancy):
        return step.judged(step.by_elimination(rows))
    if not isinstance(rows, Deliveries) or elimination_cost(problem).memory > resources.current().memory:
        return step.judged(step.by_balance(rows, history))
    if problem.chain.size > _SMALL:
        balanced = step.judged(step.by_balance(rows, history))
        if balanced.rounding <= problem.rtol / 2:
            return balanced
    return step.judged(step.by_elimination(rows))


class _Combination:
    def __init__(self, problem: Problem, cycles: Cycles, omitted: Omitted) -> None:
        self.problem, self.cycles, self.chain = problem, cycles, problem.chain
        self.measures = cycles.totals.measures._replace(samples=cycles.totals.samples + problem.idle_samples)
        self.rewards = self.measures.rewards
        self.rounding = cycles.rounding.times(self.chain.rounding_growth)
        if problem.delay_error:
            sizes = Measures._make(map(np.abs, self.measures))
            self.rounding = self.rounding.plus(sizes.times(DELAY_FACTORS * problem.delay_error))
        self.lost, self.omitted_spells = np.abs(cycles.totals.lost), omitted.spell_rate

        fastest = float(max(omitted.exit_rate, self.chain.exit_rates.max()))
        wait = problem.kind.longest_wait(problem.values, problem.delay, fastest)
        most_samples = _most_samples(problem, fastest, omitted.wait)
        # A lost spell has at most `wait` to go. As waits have exponential tails, the share x of spells that were lost
        # had a mean age of at most wait (1 + log 1/x).
        lost_share = np.maximum(self.lost / self.chain.exit_rates, _TINY)
        final_age = wait * (2 + np.log1p(1 / lost_share))
        self.unfollowed = Measures(wait, wait * final_age, np.array(most_samples)).times(self.lost)
        self.truncation = self.unfollowed.plus(cycles.truncation)

        omitted_spells = Measures(*np.array([omitted.wait, omitted.wait**2, most_samples])).times(omitted.spell_rate)
        most_idle = problem.kind.idle_samples(omitted.value, problem.delay, np.array(fastest))
        omitted_agreement = Measures(*np.array([1.0, 0.0, most_idle])).times(omitted.probability)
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
        if not isinstance(self.cycles, NoisyCycles):
            return agreement
        return agreement._replace(effects=-self.rewards * w * self.cycles.deviation.totals.delivered / ending)

    def by_balance(self, occupancy: Occupancy, history: History) -> _Agreement:
        """w (I + O) = p. With (I + O) y = α or ρ, a change δ in w O moves the result by δ·y."""
        cycles, p = self.cycles, self.chain.stationary
        balance = Balance(self.problem, cycles.totals, occupancy)
        w, residual, y = balance.solve(self.rewards, self.problem.rtol, history)
        weight, size = np.abs(w), np.abs(y)

        # Rounding errs in proportion to the time spent at each state, and a fit in L²(p); lost spells may be anywhere.
        rounded_time = self.rounding.time @ weight + EPSILON + self.chain.stationary_error
        fitted_time = np.sum(cycles.truncation.time * weight)
        missing_time = self.unfollowed.time @ weight + self.omitted.time
        rounding = (size @ p) * rounded_time + size @ np.abs(residual)
        truncation = np.sqrt(y**2 @ p) * fitted_time + size.max(axis=1) * missing_time
        if not isinstance(cycles, NoisyCycles) or not np.isfinite(y).all():
            return _Agreement(w, rounding, truncation)
        return _Agreement(w, rounding, truncation, effects_through_balance(cycles.deviation, w, y))

    def by_elimination(self, rows: Deliveries) -> _Agreement:
        """w is stationary for the rates C. With potentials v, a change in C_ij moves the result by w_i (v_j - v_i)."""
        rates, totals, length = rows.deliveries(), self.cycles.totals, 1 + self.measures.time
        w, factor = anchored(rates, self.chain.stationary / length)
        w /= w @ length
        results = self.rewards @ w
        rounding = results * (self.rounding.time @ w)
        truncation = results * (self.truncation.time @ w + self.omitted.time)

        entry_errors = self.rounding.samples / np.maximum(totals.samples, _TINY) + 2 * EPSILON
        # Entries of C that are each right to δ give w to 2Nδ, however large the potentials.
        worst_rounding = 4 * w.size * entry_errors.max() * results
        for which, reward in enumerate(self.rewards):
            potentials = factor.solve(reward - results[which] * length)
            rounding[which] += min((w * entry_errors) @ _jumps(rates, potentials), worst_rounding[which])
            truncation[which] += (w @ self.lost + self.omitted_spells) * np.ptp(potentials)
        if w.size > 1 and not w @ totals.delivered > _UNDERFLOW * self.chain.exit_rates.max():
            rounding += np.inf
        return _Agreement(w, rounding, truncation)

    def judged(self, agreement: _Agreement) -> Answer:
        """Add the errors of the rewards themselves to those that come through w."""
        w, weight = agreement.w, np.abs(agreement.w)
        results = self.rewards @ w
        rounding = agreement.rounding + self.rounding.rewards @ weight
        truncation = agreement.truncation + self.truncation.rewards @ weight + self.omitted.rewards
        errors, noise = self.rounding.plus(self.truncation), 0.0
        if isinstance(self.cycles, NoisyCycles):
            sizes, changes = self.measures._replace(time=1 + self.measures.time), self.cycles.deviation.totals.measures
            errors = errors.plus(scatter_by_state(changes, sizes, self.chain.stationary))
            noise = relative(scatter(agreement.effects + w * changes.rewards, changes.time / sizes.time), results)
        return Answer(
            aoii=float((w * self.measures.area).sum()),  # plain sums, since the digits of BLAS depend on its threads
            sampling_rate=float((w * self.measures.samples).sum()),
            agreement=w,
            measures=self.measures,
            errors=errors,
            rounding=relative(rounding, results) + _OWN_ROUNDING,
            truncation=relative(truncation, results),
            scatter=noise,
        )


def _most_samples(problem: Problem, fastest: float, omitted_wait: float) -> float:
    """In what is left of any spell: those for one delivery at the fastest state, or for all its time there."""
    if problem.delay.is_exponential:
        return float(problem.delay.samples_per_delivery(np.array(fastest)))
    most_often = problem.kind.sampling_rate(problem.values.max(), problem.delay, fastest)
    return float(1 + max(problem.longest_wait, omitted_wait) * most_often)


def _jumps(rates: Floats, potentials: Floats) -> Floats:
    """Σ_j C_ij |v_j - v_i|, without a second N × N array."""
    out = np.empty(potentials.size)
    for first in range(0, potentials.size, _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        out[rows] = (rates[rows] * np.abs(potentials - potentials[rows, None])).sum(axis=1)
    return out
