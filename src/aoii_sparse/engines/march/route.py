"""The route: finer and finer meshes, until the results have settled."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.kinds import Kind
from ...model.pairs import PairedPush
from ...model.partition import Partition
from ...runtime import resources
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ...runtime.progress import report
from ..contract.answer import UNKNOWN, Answer, Omitted
from ..contract.cycles import EPSILON, Measures
from ..contract.problem import Problem
from ..contract.route import Cost, Route, UnfitError
from .effort import MarchEffort
from .levels import Level, Levels
from .mesh import ORDERS
from .renewal import AGREEING, AREA, DELIVERIES, SAMPLES, WRONG

_SAFETY = 3.0  # the error over the last change, where the meshes converge slowly
_FASTEST = 1e-2  # the ratio of two changes; a smaller one may be chance
_USUAL_LEVELS, _FEWEST_LEVELS, _LOOSE = 4, 3, 1e-6  # that are run below that rtol, and from it up
_LONGEST = 3600.0  # seconds; beyond that, simulation serves better
_TICK_CUT = 1e-4  # of the tolerance, for the ticks of a transmission that are left out
_ROUNDING = 1000 * EPSILON
_RAREST = 1e-100  # deliveries for each tick; the elimination's own stand-in for a rate of 0 must be far rarer


@dataclass(frozen=True, kw_only=True)
class _Settled(Answer):
    shares: Measures  # at the first state of each estimate
    starts: Floats | None

    def parts(self) -> Measures:
        return self.shares

    def sendings(self) -> Floats | None:
        return self.starts


class March(Route[Any]):
    method, name = "uniformization", "march in age"
    kind, any_delay, any_partition = Kind, True, True

    @classmethod
    def takes(cls, problem: Problem[Any]) -> bool:
        return problem.paired is not None

    def cost(self, problem: Problem[Any], tolerance: float, rival: float) -> Cost | None:
        partition, push = self._posed(problem)
        if not push.abandons and push.law.mean == math.inf:
            raise UnfitError("the delay has no finite mean, and no move ends it, so there is no long run")
        effort = MarchEffort(partition, push)
        set_up = _affordable(effort.set_up(), "the source is too large")
        levels = [effort.level(one) for one in range(_USUAL_LEVELS if problem.rtol < _LOOSE else _FEWEST_LEVELS)]
        cost = Cost(set_up.seconds + sum(one.seconds for one in levels), set_up.memory + levels[-1].memory)
        return _affordable(cost, "the states, the distinct thresholds or the moves within those are too many")

    def answer(self, problem: Problem[Any], tolerance: float, omitted: Omitted) -> Answer:
        partition, push = self._posed(problem)
        effort = MarchEffort(partition, push)
        levels = Levels(partition, push, _TICK_CUT * tolerance, problem.rtol)
        fine, changes, error = levels.at(0), [], math.inf
        for level in range(1, len(ORDERS)):
            if not fine.total.measures[0, DELIVERIES].sum() > _RAREST * levels.ticks.rate:
                raise AccuracyError("samples are delivered too seldom to be counted")
            _affordable(effort.level(level, levels.corrects), f"mesh number {level + 1} is too large")
            report("meshes", level)
            coarse, fine = fine, levels.at(level)
            changes.append(fine.distance(coarse))
            error = _error(changes) + fine.unsettled
            if error + _ROUNDING <= problem.rtol:
                self.sizes = {"meshes": level + 1}
                cut = levels.ticks.cut * _attempts(fine) + levels.ticks.error
                return _answer(partition, fine, coarse, error + cut)
            if _is_hopeless(changes, problem.rtol):
                break
        raise AccuracyError(f"the error may be {error:.0e}, and falls too slowly with the mesh")

    def _posed(self, problem: Problem[Any]) -> tuple[Partition, PairedPush]:
        assert problem.labels is not None
        assert problem.paired is not None
        partition = Partition(self.chain, problem.labels)
        limits = problem.paired.limits[np.ix_(partition.estimates, partition.estimates)]
        return partition, problem.paired._replace(limits=limits)


def _affordable(cost: Cost, cause: str) -> Cost:
    if cost.memory > (allowed := resources.current().memory):
        needed, allowed_text = map(resources.format_bytes, (cost.memory, allowed))
        raise UnfitError(f"{cause}: it needs {needed}, and max_memory is {allowed_text}")
    if cost.seconds > _LONGEST:
        raise UnfitError(f"{cause}: it would take over an hour")
    return cost


def _error(changes: list[float]) -> float:
    """From those between the meshes so far. The last counts for no less than the earlier ones foretold."""
    if len(changes) == 1:
        return math.inf
    *earlier, previous, last = changes
    ratio = previous / earlier[-1] if earlier and 0 < earlier[-1] < math.inf else _FASTEST
    return max(_SAFETY * last, min(max(ratio, _FASTEST), 1.0) * previous)


def _is_hopeless(changes: list[float], rtol: float) -> bool:
    """Whether the meshes that are left would fall short, even if each gained twice the digits of those so far."""
    if len(changes) < _USUAL_LEVELS or not changes[0] > 0:
        return False
    left = len(ORDERS) - 1 - len(changes)
    ratio = min(changes[-1] / changes[0], 1.0) ** (1 / (len(changes) - 1))
    return bool(changes[-1] * ratio ** (2 * left) > rtol)


def _attempts(level: Level) -> float:
    """The most samples for each delivery, with any estimate."""
    samples, deliveries = level.total.measures[0, [SAMPLES, DELIVERIES]]
    return float(np.max(samples[deliveries > 0] / deliveries[deliveries > 0]))


def _answer(partition: Partition, fine: Level, coarse: Level, truncation: float) -> Answer:
    by_estimate, size = fine.total.measures[0], partition.chain.size
    shares = np.zeros((3, size))
    shares[:, partition.firsts] = by_estimate[AGREEING] + by_estimate[WRONG], by_estimate[AREA], by_estimate[SAMPLES]
    measures, errors = Measures(*np.zeros((3, size))), UNKNOWN
    if fine.cycles is not None and coarse.cycles is not None:
        measures = Measures(*fine.cycles.T[[WRONG, AREA, SAMPLES]])
        errors = Measures(*_SAFETY * np.abs(fine.cycles - coarse.cycles).T[[WRONG, AREA, SAMPLES]])
    return _Settled(
        aoii=float(fine.results[0]),
        sampling_rate=float(fine.results[1]),
        agreement=fine.total.agreement[0],
        measures=measures,
        errors=errors,
        rounding=_ROUNDING,
        truncation=truncation,
        shares=Measures(*shares),
        starts=_by_state(partition, fine.total.starts[0]) if fine.total.starts.size else None,
    )


def _by_state(partition: Partition, by_lane: Floats) -> Floats:
    """Indexed [state, estimate]."""
    table = np.zeros((partition.count, partition.chain.size))
    table[np.arange(partition.count)[:, None] != partition.labels] = by_lane
    return table.T
