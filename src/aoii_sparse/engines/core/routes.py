"""The core's routes, one for each linear solver: how each follows a stage, and what that costs."""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...linalg.multifrontal import analysis_seconds, factor_seconds, real_factor_bytes, solve_seconds
from ...linalg.symbolic import Fill
from ...model.kinds import Kind
from ...model.partition import Partition
from ...model.protocol import Lasts, Stage, Stages, in_renewal_form
from ...model.ticks import expected_closed_ticks, expected_ticks
from ...runtime import resources, speeds
from ...runtime.arrays import Floats
from ..contract.answer import Answer, Omitted
from ..contract.problem import Problem
from ..contract.route import Cost, Route, UnfitError, factorising_cost
from .automaton import BLOCK, can_pool, idles_in, mode_count, padded, port_count
from .elimination import DENSE_NODES, Elimination
from .iteration import KEPT_VECTORS, OWN_VECTORS, Iteration, WarmStarts
from .joint import Joint, Way
from .method import exact_answer
from .pooling import PAIRS_AT_ONCE
from .solvers import LinearSolver
from .ticking import alike_modes, tabling_seconds, ticking_seconds

_MOST_PHASES = 100_000  # their rounding adds up
_FEW_PHASES = 4  # are always relaxed
_TICKS_PER_PHASE = 20  # with more ticks than this, more phases are relaxed too
_EXPLICIT_PHASES = 16  # more would make an explicit chain larger than a dense block does
_SWEEPS, _MOST_SWEEPS = 4, 32  # in a round: enough to outweigh its vector work, or to match its passes
_SWEEP_SHARE = 0.1  # of the time of exact passes, though most are rough; more sweeps save hardly a round
_SLOW_SWEEPS = 12  # at long waits, where rounds are many, and the work of GMRES grows with their square
_ROUNDS = 50  # for the law, the spells and two adjoints, if the passes are exact
_SPELL_SHARE = 0.3  # of those
_ROUNDS_PER_ROOT_MOVE = 12  # and by sweeps, for the root of the source's moves in a spell
_ROUND_CALLS = 30  # the Python around each
_TABLE_BYTES = 60  # for each value and lane
_COPY_BYTES = 40  # for each transition: the incoming moves, those that keep the value and those that change it
_TICK_BYTES = 48  # for each tick of each law: two tables for the spells, two for the whole, and their copies
_PAIR_BYTES = 64  # for each state and each pair that a pooled pass follows at once
_ENTRY_BYTES = 150  # of an explicit chain, while it is built and ordered


class _Effort(NamedTuple):
    """Of one stage."""

    lanes: int
    set_up: float
    each_round: float
    memory: float


class ByPartition(Route[Any]):
    """It takes any source, and any policy and link whose stages have a renewal form."""

    kind, any_delay, any_partition = Kind, True, True
    _partition: Partition | None = None

    @classmethod
    def takes(cls, problem: Problem[Any]) -> bool:
        return super().takes(problem) and problem.paired is None

    def partition(self, problem: Problem[Any]) -> Partition:
        """A chain's problems have the same labels, or tell all its states apart."""
        if self._partition is None:
            self._partition = Partition(self.chain, self.chain.states if problem.labels is None else problem.labels)
        return self._partition

    def stages(self, problem: Problem[Any], values: Floats | None = None) -> Stages:
        """With the problem's ``values`` for the partition's estimates, or with others."""
        return in_renewal_form(problem.kind.stages(self.values(problem) if values is None else values, problem.link))

    def values(self, problem: Problem[Any]) -> Floats:
        """For the partition's estimates, or for their pairs."""
        partition = self.partition(problem)
        if problem.pairs is None:
            return problem.values[partition.firsts]
        return problem.pairs[np.ix_(partition.estimates, partition.estimates)]


class _Core(ByPartition, ABC):
    finest = 1e-16
    least_seconds: ClassVar[float]
    pools: ClassVar[bool] = False  # a stale transmission, if it is passed

    @abstractmethod
    def _way(self, stage: Stage, count: int) -> Way: ...

    @abstractmethod
    def _cost(self, problem: Problem[Any], stages: Stages, rival: float) -> Cost | None: ...

    @abstractmethod
    def _solver(self, joint: Joint) -> LinearSolver: ...

    def cost(self, problem: Problem[Any], tolerance: float, rival: float) -> Cost | None:
        count = self.chain.size if problem.labels is None else self.partition(problem).count
        if rival < self.least_seconds + count * self.chain.size * speeds.LANE:
            return None
        stages = self.stages(problem)
        for name, stage in stages.items():
            if stage.timer.phases > _MOST_PHASES and self._ticks(stage) == math.inf:
                raise UnfitError(_too_long(name, stage))
        cost = self._cost(problem, stages, rival)
        return cost if cost is not None and cost.seconds < math.inf else None

    def answer(self, problem: Problem[Any], tolerance: float, omitted: Omitted) -> Answer:
        solver_at = partial(self._solver_at, problem)
        return exact_answer(solver_at(None, tolerance), problem, omitted, solver_at)

    def _solver_at(self, problem: Problem[Any], values: Floats | None, tolerance: float) -> LinearSolver:
        partition, stages = self.partition(problem), self.stages(problem, values)
        ways = {name: self._way(stage, partition.count) for name, stage in stages.items()}
        pooled = [name for name, stage in stages.items() if self._pools(stage) and ways[name] is not Way.RELAXED]
        return self._solver(Joint(partition, stages, ways, self._sweeps(stages, partition.count), tolerance, pooled))

    def _pools(self, stage: Stage) -> bool:
        return self.pools and can_pool(stage)

    def _sweeps(self, stages: Stages, count: int) -> int:
        relaxed, passed = self._by_way(stages, count)
        passing, sweeping = passed.each_round, self._sweep_seconds(padded(max(int(relaxed.lanes), 1)))
        moves = self.chain.jump_rate * sum(stage.timer.typical for stage in stages.values())
        least = np.clip(math.sqrt(moves), _SWEEPS, _SLOW_SWEEPS)
        return 2 * int(np.clip(_SWEEP_SHARE * passing / sweeping, least, _MOST_SWEEPS) / 2)

    def _by_way(self, stages: Stages, count: int) -> tuple[_Effort, _Effort]:
        """The total effort of the relaxed stages, and that of the passed ones."""
        relaxed, passed = np.zeros((2, len(_Effort._fields)))
        for stage in stages.values():
            total = relaxed if self._way(stage, count) is Way.RELAXED else passed
            total += self._effort(stage, count)
        return _Effort(*relaxed), _Effort(*passed)

    def _effort(self, stage: Stage, count: int) -> _Effort:
        """The time in a round is that of one sweep, if the stage is relaxed."""
        way, modes, phases = self._way(stage, count), mode_count(stage, count), stage.timer.phases
        if way is Way.RELAXED:
            lanes = int(phases) * modes
            return _Effort(lanes, 0.0, self._sweep_seconds(lanes), 0.0)
        lanes, pairs = (1 + port_count(stage)) * modes, 0.0
        if self._pools(stage):
            lanes, pairs = (2 + port_count(stage)) * count, self._pair_bytes(count)
        if way is Way.TICKS:
            tables = _TICK_BYTES * self._ticks(stage) * (1 if stage.timer.is_common else count)
            return _Effort(lanes, speeds.SET_UP, self._tick_seconds(stage, count), tables + pairs)
        fill = self._fill()
        set_up = count * (factor_seconds(fill, False) + speeds.CALL)
        return _Effort(lanes, set_up, self._phase_seconds(stage, count), count * real_factor_bytes(fill) + pairs)

    def _pair_bytes(self, count: int) -> float:
        """Within a pooled pass: its panels, two tables for each value and pair, and any matrices for each estimate."""
        size, is_tabled = self.chain.size, tabling_seconds(self.chain, count) < math.inf
        panels = _PAIR_BYTES * size * min(count**2, max(count, PAIRS_AT_ONCE))
        return panels + 16.0 * count * (count**2 + is_tabled * size**2)

    def _sweep_seconds(self, lanes: int) -> float:
        return lanes * (self.chain.rates.nnz * speeds.BLOCK_ENTRY / BLOCK + self.chain.size * speeds.LANE)

    def _tick_seconds(self, stage: Stage, count: int) -> float:
        """Tables are reckoned on the whole chain, and serve the spells less often than the other rounds."""
        ticking = ticking_seconds(self.chain, self._ticks(stage))
        tabling = tabling_seconds(self.chain, alike_modes(stage, stage.lasts, count))
        each_mode = min(ticking, tabling + _SPELL_SHARE * ticking)
        return padded(self._passed_modes(stage, count)) * each_mode + _ROUND_CALLS * speeds.CALL

    def _phase_seconds(self, stage: Stage, count: int) -> float:
        phases = stage.timer.phases if stage.timer.phases <= _MOST_PHASES else math.inf
        return phases * self._passed_modes(stage, count) * solve_seconds(self._fill(), False)

    def _passed_modes(self, stage: Stage, count: int) -> int:
        """In the mean round. A pooled stage follows its pairs in the spells alone."""
        modes = mode_count(stage, count)
        return math.ceil(_SPELL_SHARE * modes + (1 - _SPELL_SHARE) * 2 * count) if self._pools(stage) else modes

    def _ticks(self, stage: Stage) -> float:
        if stage.lasts is Lasts.ALWAYS and self._partition is not None:
            return expected_closed_ticks(stage.timer, self._partition.settling)
        return expected_ticks(stage.timer, float(self.chain.exit_rates.max()), stage.lasts)

    def _quicker_pass(self, stage: Stage, count: int) -> Way:
        by_phases = stage.timer.phases == 1 or self._phase_seconds(stage, count) < self._tick_seconds(stage, count)
        return Way.FACTORS if by_phases else Way.TICKS

    def _fill(self) -> Fill:
        return self.chain.fill_within(resources.current().memory)


def _too_long(name: str, stage: Stage) -> str:
    if stage.lasts is Lasts.ALWAYS and stage.timer.can_end and not stage.timer.has_mean and stage.timer.is_common:
        return f"the time of stage {name!r} has no finite mean, and no move ends it, so there is no long run"
    return (
        f"the time of stage {name!r} can be millions of the source's shortest stays, which needs a finite k, or a "
        "delay with a lighter tail"
    )


class _Iterated(_Core):
    least_seconds = _ROUNDS * _ROUND_CALLS * speeds.CALL
    pools = True
    adjoint_tolerance: ClassVar[float]  # sensitivities need few digits

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._starts = WarmStarts()

    def _solver(self, joint: Joint) -> LinearSolver:
        memory = resources.current().memory - self._memory_beside_vectors(joint.automaton.stages, joint.partition.count)
        return Iteration(joint, self.adjoint_tolerance, memory, self._starts)

    def _memory_beside_vectors(self, stages: Stages, count: int) -> float:
        efforts = self._by_way(stages, count)
        return (
            sum(one.memory + _TABLE_BYTES * count * one.lanes for one in efforts) + _COPY_BYTES * self.chain.rates.nnz
        )

    def _rounds_cost(self, problem: Problem[Any], stages: Stages, rounds: float) -> Cost:
        chain, count, threads = self.chain, self.partition(problem).count, min(resources.current().workers, 2)
        relaxed, passed = self._by_way(stages, count)
        shared = count * sum(idles_in(stages, name) is not None for name in stages) if relaxed.lanes else 0
        vector = 8.0 * chain.size * padded(int(relaxed.lanes + passed.lanes) - shared)
        correcting = vector * speeds.PASS_ENTRY + 3 * speeds.GTH_CUBE * count**3
        each_round = _SWEEPS * relaxed.each_round + passed.each_round + correcting
        seconds = (passed.set_up + rounds * each_round) / threads + rounds * _ROUND_CALLS * speeds.CALL
        return Cost(seconds, vector * (KEPT_VECTORS + OWN_VECTORS) + self._memory_beside_vectors(stages, count))


class Swept(_Iterated):
    method, name, adjoint_tolerance = "uniformization", "joint chain, by sweeps", 1e-3

    def _way(self, stage: Stage, count: int) -> Way:
        phases = stage.timer.phases
        is_few = phases <= _FEW_PHASES or phases <= min(self._ticks(stage) / _TICKS_PER_PHASE, _MOST_PHASES)
        return Way.RELAXED if is_few else Way.TICKS

    def _cost(self, problem: Problem[Any], stages: Stages, rival: float) -> Cost | None:
        """The slowest region decides, which lies between the source's typical speed and its greatest."""
        moves = math.sqrt(self.chain.jump_rate * self.chain.exit_rates.max()) * problem.longest_wait
        return self._rounds_cost(problem, stages, max(_ROUNDS, _ROUNDS_PER_ROOT_MOVE * math.sqrt(moves)))


class Factorised(_Iterated):
    method, name, adjoint_tolerance = "resolvent", "joint chain, by LU of each stage", 1e-4
    _way = _Core._quicker_pass

    def _cost(self, problem: Problem[Any], stages: Stages, rival: float) -> Cost | None:
        def least(fill: Fill) -> Cost:
            count = self.partition(problem).count
            return Cost(count * factor_seconds(fill, False), count * real_factor_bytes(fill))

        cost = factorising_cost(self.chain, least, rival - analysis_seconds(self.chain.rates))
        return cost if cost is None or cost.at_least else self._rounds_cost(problem, stages, _ROUNDS)


class Eliminated(_Core):
    method, name, subtracts = "blocks", "joint chain, by elimination", False
    least_seconds = 3 * speeds.SET_UP

    def _way(self, stage: Stage, count: int) -> Way:
        return Way.RELAXED if stage.timer.phases <= _EXPLICIT_PHASES else self._quicker_pass(stage, count)

    def _solver(self, joint: Joint) -> LinearSolver:
        return Elimination(joint)

    def _cost(self, problem: Problem[Any], stages: Stages, rival: float) -> Cost | None:
        """Each state's nodes fill in as one state does. A passed stage joins all the states of a mode."""
        chain, count = self.chain, self.partition(problem).count
        passed = [stage for stage in stages.values() if stage.timer.phases > _EXPLICIT_PHASES]
        blocks = sum(mode_count(stage, count) for stage in passed)
        lanes = blocks + sum(one.timer.phases * mode_count(one, count) for one in stages.values() if one not in passed)
        entries = lanes * (chain.rates.nnz + chain.size) + 2 * blocks * chain.size**2
        building = self.least_seconds + entries * speeds.ORDERING_ENTRY * (chain.size * lanes > DENSE_NODES)
        if building > rival or _ENTRY_BYTES * entries > resources.current().memory:
            return Cost(building, _ENTRY_BYTES * entries, at_least=True)

        def price(fill: Fill) -> Cost:
            passing = sum(2 * chain.size * self._effort(stage, count).each_round for stage in passed)
            flops = fill.flops * lanes**3 + 4 * blocks * chain.size**3
            stored = fill.entries * lanes**2 + 4 * blocks * chain.size**2
            memory = _ENTRY_BYTES * entries + 8.0 * stored + sum(self._effort(stage, count).memory for stage in passed)
            return Cost(building + passing + flops * speeds.DENSE_FLOP, memory)

        return factorising_cost(chain, price, rival)
