"""The exact method: from a linear solver on the joint process to the answer, and the bounds on its error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...model.absorbing import Absorbing
from ...model.kinds import SpellKind
from ...model.partition import Partition
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ...runtime.progress import report
from ..contract.answer import UNKNOWN, Adjoints, Omitted, Weighed, relative
from ..contract.cycles import EPSILON, Measures
from ..contract.problem import Problem
from .excursions import Excursions
from .joint import Joint
from .slopes import is_separable, timers_gain
from .solvers import LinearSolver, Sensitivity, Stationary

_TIME_SHARE = 0.2  # of rtol, for the error of the time to come
_CYCLE_MARGIN, _ROUGHEST_CYCLE = 30, 1e-3  # the tolerance of each cycle's measures: over rtol, and at the most
_OWN_ROUNDING = 16 * EPSILON  # of the final sums
_MOST_ATTRIBUTED = 3e6  # values × states × lanes, up to which a further solve for each value takes a second or so

SolverAt = Callable[[Floats, float], LinearSolver]  # from each estimate's value, and a tolerance


@dataclass(frozen=True, kw_only=True)
class Exact(Weighed):
    by_estimate: Measures
    partition: Partition
    problem: Problem[Any]
    solver_at: SolverAt

    def parts(self) -> Measures:
        parts = np.zeros((3, self.agreement.size))
        parts[:, self.partition.firsts] = self.by_estimate
        return Measures(*parts)

    def alternative(self, values: Floats, tolerance: float) -> "_OtherCycles":
        return _OtherCycles(self, values, tolerance)

    def changes(self, values: Floats, tolerance: float) -> Floats:
        firsts, rtol = self.partition.firsts, self.problem.rtol
        solver, other = (self.solver_at(one[firsts], tolerance) for one in (self.problem.values, values))
        if not is_separable(joint := solver.joint, other.joint):
            raise AccuracyError("the changes in the results do not split by estimate")
        time, other_time = (one.time_to_come(_TIME_SHARE * rtol).values for one in (solver, other))
        solver.start()
        law, rewards = _stationary(solver, time, rtol)

        changes, each_time = np.zeros((2, values.size)), joint.time_reward(joint.whole.wiring)
        other_area = other.joint.area_reward(other.joint.whole, other_time)
        for number, other_reward in enumerate([other_area, rewards[1]]):  # no value bears on a transmission
            centred = rewards[number] - law.sensitivities[number].y[:, None] * each_time
            by_lane = timers_gain(joint, other.joint, law.z, solver.worth(number), centred)
            by_lane += np.einsum("jc,jc->c", law.z, other_reward - rewards[number])
            changes[number, firsts] = joint.automaton.by_estimate(by_lane)
        return changes


class _OtherCycles:
    """The cycles at other values: of push, or of pull over an exponential link."""

    def __init__(self, answer: Exact, values: Floats, tolerance: float) -> None:
        self._answer, self._values, self._tolerance = answer, values, tolerance
        self._excursions = Excursions(answer.solver_at(values, tolerance), tolerance)
        self.gathered = self._excursions.gathered

    def measures(self) -> Measures:
        measures, _ = self._excursions.measures(self._tolerance)
        return measures._replace(samples=measures.samples + self._idle_samples())

    def _idle_samples(self) -> Floats | float:
        """Agreement starts idle. Of its time w, the part λ w (λ + μ - Q_aa)⁻¹ is spent sending."""
        problem: Problem[SpellKind] = self._answer.problem
        if not (requests := problem.kind.requests(self._values)).any():
            return 0.0
        inner, labels, mu = self._answer.partition.inner, self._answer.partition.labels, problem.delay.finishing
        sending = Absorbing(inner, requests[labels] + mu, np.zeros(inner.size, bool), self._tolerance)
        return np.asarray(requests[labels] * sending.solve(mu + inner.leak).to_come)


def exact_answer(solver: LinearSolver, problem: Problem[Any], omitted: Omitted, solver_at: SolverAt) -> Exact:
    joint, rtol = solver.joint, problem.rtol
    report("joint chain", 0, 2)
    _ = joint.whole  # once, before the threads want it
    excursions, _ = solver.side_by_side(partial(Excursions, solver, _TIME_SHARE * rtol), solver.start)
    time = excursions.time
    report("joint chain", 1, 2)
    stationary = partial(_stationary, solver, time.values, rtol)
    if excursions.are_alike:
        cycles = partial(excursions.measures, min(_CYCLE_MARGIN * rtol, _ROUGHEST_CYCLE))
        (spells, errors), (law, rewards) = solver.side_by_side(cycles, stationary)
    else:
        (spells, errors), (law, rewards) = (Measures(*np.zeros(3)), UNKNOWN), stationary()
    report("joint chain", 2, 2)

    automaton, right = joint.automaton, law.z * joint.spread(joint.automaton.is_right)
    w, idle_samples = right[:, : automaton.times].sum(axis=1), np.einsum("jc,jc->j", right, rewards[1])
    by_lane = law.z[:, : automaton.times].sum(axis=0), *(np.einsum("jc,jc->c", law.z, one) for one in rewards)
    by_estimate = Measures(*map(automaton.by_estimate, by_lane))
    results = by_estimate.rewards.sum(axis=1)
    rounding = law.errors + _OWN_ROUNDING * results
    rounding[0] += (time.of_itself + time.of_time) * results[0]
    counted = slice(0 if joint.partition.count > 1 else 1, 2)  # AoII is exactly 0 with a single value
    return Exact(
        aoii=float(results[0]),
        sampling_rate=float(results[1]),
        agreement=w,
        measures=spells._replace(samples=spells.samples + idle_samples / w),
        errors=errors,
        rounding=relative(rounding[counted], results[counted]),
        truncation=relative(_truncation(joint, law, time.values, rewards[1], omitted)[counted], results[counted]),
        adjoints=_adjoints(joint, law.sensitivities),
        by_estimate=_attributed(solver, problem, law.z, by_estimate),
        partition=joint.partition,
        problem=problem,
        solver_at=solver_at,
    )


def stationary_lanes(solver: LinearSolver, rtol: float) -> tuple[Floats, Floats]:
    """z, as accurately as the results need it, and the time to come."""
    time = solver.time_to_come(_TIME_SHARE * rtol)
    solver.start()
    return _stationary(solver, time.values, rtol)[0].z, time.values


def _stationary(solver: LinearSolver, time: Floats, rtol: float) -> tuple[Stationary, list[Floats]]:
    """With the rewards whose means are the results."""
    joint = solver.joint
    rewards = [joint.area_reward(joint.whole, time), joint.sample_reward(joint.whole.wiring)]
    solver.weigh(rewards)
    return solver.finish(rtol), rewards


def _attributed(solver: LinearSolver, problem: Problem[Any], z: Floats, by_estimate: Measures) -> Measures:
    """The time to come splits as the age does only if no spell changes its estimate, as a stale third value would.

    Else the age while an estimate is held has the mean of the time that the spell will yet spend with that estimate.
    """
    joint, count = solver.joint, solver.joint.partition.count
    if count <= 2 or not any(stage.may_go_stale for stage in joint.automaton.stages.values()):
        return by_estimate
    areas = np.full(count, np.nan)
    if problem.labels is not None and count * z.size <= _MOST_ATTRIBUTED:
        each_time, estimates = joint.time_reward(joint.spells.wiring), joint.automaton.estimates[: z.shape[1]]
        for estimate in range(count):
            held = solver.to_come(joint.copy(each_time * (estimates == estimate)), _TIME_SHARE * problem.rtol)
            areas[estimate] = np.vdot(z, joint.area_reward(joint.whole, held.values))
    return by_estimate._replace(area=areas)


def _truncation(joint: Joint, law: Stationary, time: Floats, samples: Floats, omitted: Omitted) -> Floats:
    """A flow that is cut off, or that goes through the states left out, might have come back on any lane."""
    automaton, z = joint.automaton, law.z
    cut = sum(one.cut * z[:, automaton.blocks[name].entry].sum() for name, one in joint.whole.passes.items())
    if not (lost := cut + omitted.spell_rate) > 0:
        return np.full(2, lost)  # 0, or NaN if z is lost
    spans = [one.span + np.ptp(one.potentials) for one in law.sensitivities]
    is_counted = joint.spread(joint.spells.wiring.valid & automaton.is_node) & (z > 0)
    longest = np.max(time, where=is_counted, initial=omitted.wait)
    most_often = np.max(np.einsum("jc,jc->j", z, samples) / np.maximum(joint.chain.stationary, np.finfo(float).tiny))
    return lost * np.add(spans, [longest**2, 1]) + omitted.probability * np.array([longest, most_often])


def _adjoints(joint: Joint, sensitivities: list[Sensitivity]) -> Adjoints:
    """Adding v(state) to every lane's worth takes Q v from y. With -v the worth of agreement, that is then 0."""
    chain = joint.chain
    y = [one.y - (chain.rates @ one.at_home - chain.exit_rates * one.at_home) for one in sensitivities]
    return Adjoints(np.array(y), -np.array([one.potentials for one in sensitivities]))
