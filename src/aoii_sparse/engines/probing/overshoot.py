"""How far a sweep should overshoot (successive over-relaxation).

On a reversible source, Young's factor ω = 2/(1 + √(1 - ρ²)) is about the best, with ρ the chance that a spell survives
a jump. On a source that runs in cycles, any ω above 1 may diverge. A trial on one vector tells how much of it to dare.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ...linalg.graph import Graph
from ...linalg.relaxation import sweep_twice
from ...model.chain import Chain
from ...runtime import work
from ...runtime.arrays import Floats
from ...runtime.tasks import check_stop, on_threads

_DARING = (0.0, 0.45, 0.8)  # shares of ω - 1
_WORTH_TRYING = 1.2  # a smaller ω saves fewer sweeps than its trial takes
_TRIAL_JUMPS, _MOST_TRIAL_SWEEPS = 2.5, 200  # the trial's sweeps, for each jump in a spell, and in all


class Overshoot(NamedTuple):
    jump_rate: float
    daring: float

    @classmethod
    def tried(cls, chain: Chain, slack: Floats) -> Self:
        """The daring that best damps a rough vector under slack - Q, the slowest system that is to be solved."""
        flows = chain.stationary * chain.exit_rates
        jump_rate, ending_rate = float(flows.sum()), float(chain.stationary @ slack)
        if cls(jump_rate, 1.0).factor(ending_rate) < _WORTH_TRYING:
            return cls(jump_rate, 0.0)
        graph, staying, nothing = Graph.of(chain.rates), 1 / (chain.exit_rates + slack), np.zeros(chain.size)
        pairs = min(math.ceil(_TRIAL_JUMPS * jump_rate / ending_rate / 2), _MOST_TRIAL_SWEEPS // 2)

        def left(_: None, overshoot: Overshoot) -> float:
            x = np.random.default_rng(0).random(chain.size)
            for _pair in range(pairs):
                check_stop()
                sweep_twice(graph, staying, nothing, overshoot.factor(ending_rate), x)
            work.count(sweeps=2 * pairs)
            return float(flows @ x**2) if np.abs(x).max() <= 1 else math.inf  # it may grow among rare states alone

        candidates = [cls(jump_rate, daring) for daring in _DARING]
        return candidates[int(np.argmin(list(on_threads(left, None, candidates))))]

    def factor(self, ending_rate: float) -> float:
        surviving = self.jump_rate / (self.jump_rate + ending_rate)
        return 1 + self.daring * (2 / (1 + math.sqrt(1 - surviving**2)) - 1)
