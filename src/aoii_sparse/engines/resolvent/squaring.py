"""Tiny chains, any k: each cycle's Erlang stage, raised to the power k by squaring.

Nothing is subtracted and the work grows with log k alone, so this serves where all else fails: a nearly deterministic
threshold far longer than the source's fastest times. k = 2⁷⁰ stands for infinity; the two differ by under 1e-15.
"""

from typing import NamedTuple, Self

import numpy as np

from ...linalg.dense import inverse
from ...model.kinds import Pushing
from ...runtime import resources, speeds, work
from ...runtime.arrays import Floats
from ...runtime.tasks import check_stop
from ..combining.combine import ByCycles
from ..combining.written import CycleRows, one_by_one
from ..contract.cycles import EPSILON, Cycles, Totals
from ..contract.problem import Problem
from ..contract.route import Cost, elimination_cost

_INFINITE = 2**70
_LARGEST = 2000  # states; the work is N⁴
_FEWEST_STAGES = 4  # fewer are as quickly taken one by one
_OTHER_PRODUCTS = 3  # the two inverses, and the rewards
_ARRAYS = 8  # of N × N, on each thread
_OTHER_ROUNDINGS = 8  # beside one for each squaring
_TINY = 1e-300  # keeps a logarithm finite


class Squaring(ByCycles[Pushing]):
    method, name = "resolvent", "squaring"
    kind, any_delay = Pushing, True

    def cost(self, problem: Problem[Pushing], tolerance: float, rival: float) -> Cost | None:
        size, workers = self.chain.size, resources.current().workers
        if problem.kind.k < _FEWEST_STAGES or size > _LARGEST:
            return None
        k = _stages(problem)
        products = k.bit_length() + k.bit_count() + _OTHER_PRODUCTS
        each_product = (2 * size**3 * speeds.DENSE_FLOP + speeds.PASS_ENTRY * size**2) / workers + 2 * speeds.CALL
        seconds = size * products * each_product + elimination_cost(problem).seconds
        return Cost(seconds, _ARRAYS * 8.0 * workers * size**2)

    def cycles(self, problem: Problem[Pushing], tolerance: float) -> Cycles:
        totals, rows = one_by_one(problem, _one_cycle)
        # Each squaring acts like a rounding of the rates, which shifts a survival of e^-x by x times as much.
        decay = 1 + np.log(self.chain.exit_rates) - np.log(np.maximum(totals.delivered, _TINY))
        rounding = totals.measures.times(EPSILON * (_OTHER_ROUNDINGS + _stages(problem).bit_length()))
        rounding = rounding._replace(samples=rounding.samples * decay)
        return Cycles(totals=totals, rounding=rounding, rows=rows)


class _Rewards(NamedTuple):
    """What a run of stages gathers. With E one stage and t its time, ``area`` is Σ m E^m t / ν."""

    time: Floats
    later_time: Floats  # the same, one stage later
    lost: Floats
    area: Floats


class _Power(NamedTuple):
    """A run of stages, by starting state."""

    moves: Floats  # to each state; the cycle's own state absorbs
    rewards: Floats  # a column for each field of _Rewards, so that one product carries them all
    duration: float

    @classmethod
    def one(cls, rates: Floats, away: Floats, leak: Floats, threshold: float, k: int) -> Self:
        """E = ν (ν - T)⁻¹."""
        stay = inverse(rates, np.full(away.size, k / threshold))
        moves = stay * (k / threshold)
        later_time = moves @ stay @ away
        rewards = _Rewards(stay @ away, later_time, stay @ leak, later_time * threshold / k)
        return cls(moves, np.column_stack(rewards), threshold / k)

    def then(self, later: "_Power") -> "_Power":
        check_stop()
        moves = self.moves @ later.moves
        work.count(flops=2 * len(moves) ** 3)
        moves /= moves.sum(axis=1, keepdims=True)  # or a rounding of 1 would compound k times
        fresh = _Rewards(*later.rewards.T)
        aged = fresh._replace(area=fresh.area + self.duration * fresh.later_time)
        return _Power(moves, self.rewards + self.moves @ np.column_stack(aged), self.duration + later.duration)

    def repeated(self, times: int) -> "_Power":
        """Double the run for each binary digit after the first, and add one more where that digit is 1."""
        run = self
        for digit in f"{times:b}"[1:]:
            run = run.then(run)
            if digit == "1":
                run = run.then(self)
        return run


def _stages(problem: Problem[Pushing]) -> int:
    return int(min(problem.kind.k, _INFINITE))


def _one_cycle(problem: Problem[Pushing], state: int) -> tuple[Totals, Floats]:
    """The totals and C_i: through the threshold, and then through the transmission."""
    chain, threshold, delay, k = problem.chain, problem.values[state], problem.delay, _stages(problem)
    rates, away = chain.rates.toarray(), np.arange(chain.size) != state
    start, leak = rates[state].copy(), chain.leak * away
    rates[:, state] += leak  # the cycle's own state absorbs what leaks too, so that each row of E sums to 1
    rates[state] = 0

    if threshold > 0:
        stage = _Power.one(rates, away, leak, threshold, k)
        run = stage.repeated(k)
        alive, waiting = start @ run.moves, _Rewards(*(start @ run.rewards))
        aged = threshold * alive @ stage.moves  # the mass that passes the threshold, weighted by its age
    else:
        alive, waiting = start, _Rewards(*np.zeros(len(_Rewards._fields)))
        aged = np.zeros(chain.size)

    ending = problem.kind.ending_rate(threshold, delay, chain.exit_rates)
    sending = inverse(rates, ending) * away  # (K - T)⁻¹
    z = alive @ sending
    area = waiting.area + (aged + z * delay.age_factor(chain.exit_rates)) @ sending.sum(axis=1)
    sent = CycleRows(z, z * ending, area)
    totals = sent.totals(problem, state)
    return totals._replace(time=waiting.time + totals.time, lost=waiting.lost + totals.lost), sent.deliveries
