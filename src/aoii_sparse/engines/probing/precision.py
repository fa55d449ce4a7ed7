"""Single or double precision.

Each jump of a spell is rounded, and in a cluster of fast states the same roundings recur, so they add up. A hub's many
equal terms round the same way too.
"""

from typing import NamedTuple, Self

import numpy as np

from ...linalg.graph import Graph
from ...linalg.relaxation import sweep_twice
from ...model.chain import Chain
from ...runtime import work
from ...runtime.arrays import Floats
from ...runtime.tasks import check_stop
from .panel import MOST_SWEEPS

_ROUNDING = 0.2  # of a jump, in units of the last place
_PLAIN_DEGREE, _TERMS_PER_ROUNDING = 24, 4  # beyond this many transitions, every few add one more rounding
_SHARE = 2.0  # of the tolerance, that single precision may take
_UNCOUNTED = 0.2  # the jumps are counted until as many sweeps again, at the same pace, would add only this share
_RAREST, _RANGE = 1e-20, 1e6  # of probabilities and rates that an evolution takes, far from underflow and overflow
_TABLE_RANGE = 1e12  # of the jump rate, for a table: it is in the source's own units, and holds up to a rate's square


class Precision(NamedTuple):
    of_probes: type
    of_evolutions: type  # which work in the source's own units, so that single precision must span them
    jumps: Floats  # from each state, until a delivery
    rounding: Floats  # relative, of each state's returns and free evolution

    @classmethod
    def chosen(cls, chain: Chain, slack: Floats, tolerance: float) -> Self:
        """For spells that end at the rate ``slack``."""
        flows = chain.stationary * chain.exit_rates
        jumps = _jumps(chain, slack, flows)
        dtype = suited(chain, float(np.average(jumps, weights=flows)), tolerance)
        spanned = chain.stationary.min() > _RAREST and 1 / _RANGE < chain.jump_rate < _RANGE
        return cls(dtype, dtype if spanned else np.float64, jumps, _per_jump(chain, dtype) * (1 + jumps))


def suited(chain: Chain, jumps: float, tolerance: float) -> type:
    """For spells of so many jumps."""
    is_in_range = 1 / _TABLE_RANGE < chain.jump_rate < _TABLE_RANGE
    is_accurate = _per_jump(chain, np.float32) * (1 + jumps) <= _SHARE * tolerance
    return np.float32 if is_in_range and is_accurate else np.float64


def _per_jump(chain: Chain, dtype: type) -> float:
    roundings = max((chain.degree - _PLAIN_DEGREE) / _TERMS_PER_ROUNDING, 1)
    return _ROUNDING * roundings * float(np.finfo(dtype).eps)


def _jumps(chain: Chain, slack: Floats, flows: Floats) -> Floats:
    """(slack - Q)⁻¹ σ, to its first digit. The sweeps count the jumps, a few at a time."""
    graph, staying = Graph.of(chain.rates), 1 / (chain.exit_rates + slack)
    jumps, counted = np.zeros(chain.size), 0.0
    for pair in range(1, MOST_SWEEPS // 2):
        check_stop()
        sweep_twice(graph, staying, chain.exit_rates, 1.0, jumps)
        work.count(sweeps=2)
        before, counted = counted, float(np.average(jumps, weights=flows))
        if (counted - before) * pair <= _UNCOUNTED * counted:
            break
    return jumps
