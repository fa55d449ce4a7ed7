"""Problems whose estimate comes to rest, for which every method has the same answer."""

from typing import Any

import numpy as np

from ...model.absorbing import Absorbing
from ...model.kinds import Kind
from ...runtime.errors import AccuracyError
from ..contract.answer import Answer, Omitted
from ..contract.cycles import EXACT, Measures
from ..contract.problem import Problem
from ..contract.route import Cost, Route

_MARGIN = 0.1  # the tolerance of each solve, over rtol
_LONGEST = 1e140  # time to come; the area is about its square, which must not overflow


class _Static(Route[Any]):
    method, any_method, any_delay, any_partition, at_rest = "blocks", True, True, True, True


class AlwaysRight(_Static):
    """The source ends by showing one value alone, or each change is delivered at once. No spell ever starts."""

    name, kind = "the monitor is always right", Kind

    def cost(self, problem: Problem[Any], tolerance: float, rival: float) -> Cost | None:
        return Cost(0.0, 0.0) if problem.is_always_right else None

    def answer(self, problem: Problem[Any], tolerance: float, omitted: Omitted) -> Answer:
        p, nothing = self.chain.stationary, np.zeros(self.chain.size)
        on_changes = problem.change_rates / (1 - problem.delay.loss)  # each is sent until it arrives
        rates = problem.kind.idle_samples(problem.values, problem.delay, nothing) + on_changes
        return Answer(
            aoii=0.0,
            sampling_rate=float((p * rates).sum()),
            agreement=p,
            measures=Measures(nothing, nothing, rates),
            errors=EXACT,
            rounding=self.chain.stationary_error if np.ptp(rates) else 0.0,
        )


class AtRest(_Static):
    """Once the estimate has the value that never samples it stays, and is right whenever the source shows it."""

    name, kind = "the estimate comes to rest at one state or value", Kind

    def cost(self, problem: Problem[Any], tolerance: float, rival: float) -> Cost | None:
        return None if problem.is_always_right else Cost(0.0, 0.0)

    def answer(self, problem: Problem[Any], tolerance: float, omitted: Omitted) -> Answer:
        chain, rests = self.chain, problem.values == problem.kind.never
        spells = Absorbing(chain, np.zeros(chain.size), rests, _MARGIN * problem.rtol)
        time = spells.solve(np.ones(chain.size))
        if not time.to_come.max() < _LONGEST:
            raise AccuracyError("the state that never samples is so rare that AoII overflows; let it sample")
        area = spells.solve(time.to_come)
        measures = Measures(chain.rates @ time.to_come, chain.rates @ area.to_come, np.zeros(chain.size))

        # A single state's share of the time follows from its own cycle, without p.
        is_single = rests.sum() == 1
        w = rests * (1 / (1 + measures.time) if is_single else chain.stationary)
        return Answer(
            aoii=float((w * measures.area).sum()),
            sampling_rate=0.0,
            agreement=w,
            measures=measures,
            errors=Measures(*np.tile(np.where(rests, 0.0, np.inf), (3, 1))),
            rounding=2 * time.error + area.error + (0.0 if is_single else chain.stationary_error),
        )
