"""How many colours a table needs, and what probing with them costs."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...model.chain import Chain
from ...runtime import resources, speeds
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ..contract.problem import Problem
from ..contract.route import Cost
from .cascade import stage_bytes
from .ladder import MOST_STAGES
from .panel import MOST_SWEEPS
from .precision import suited
from .tables import PANEL_BYTES, panel_width

SET_UP = 100 * speeds.SET_UP  # seconds at any size, for fits and trials
_COLOUR_STEP = 64  # the witness, with half as many, then fills whole panels
_PILOT = 256  # colours; where far more are expected, a cheap first try shows how many
_PRIOR_NOISE, _JUMPS_POWER = 3.3e-7, 2.5  # the noise expected at that many: this, times this power of a spell's jumps
_LINGERING = 6  # the power of the mean that is taken of the jumps
_DECAY = 1.25  # the noise falls as this power of the colours, or faster
_AIM = 0.72  # the share of rtol that the noise should take
_MOST_GROWTH = 8.0  # of the colours from one try to the next, as noise may fall faster than predicted
_ABOUT_DOUBLE = 2.2  # up to this growth the colours are doubled, so that the last table is the witness
_MOST_DAMPING = 1.5  # beyond this ending rate over the jump rate, a sweep gains no more
_STAGED_ARRAYS, _VECTORS = 4, 40  # held while the cycles are combined, beside one evolution for each thread
_SOLVES_AT_ONCE = 3  # of the balance equation


class ColourCount:
    """The count for the next table, from the noise that earlier tables left."""

    def __init__(self, size: int) -> None:
        self._size, self._count = size, 0
        self._tried: tuple[int, float] | None = None  # a count, and its noise

    def expected(self, problems: list[Problem[Any]]) -> int:
        """In the end, for a table that serves all these problems."""
        hardest = max(problems, key=lambda problem: problem.longest_wait)
        return self._rounded(max(self._count, self._needed(problems[0]), self._needed(hardest)))

    def counts(self, problems: list[Problem[Any]]) -> list[int]:
        """Of the next table, and of its witness unless it is exact."""
        if not self._count:
            self._count = self.expected(problems)
            if _MOST_GROWTH * _PILOT <= self._count < self._size:
                self._count = self._rounded(self._count / _MOST_GROWTH)
        return _with_witness(self._count, self._size)

    def add(self, problem: Problem[Any], noise: float) -> None:
        self._tried = self._count, min(noise, 1.0)
        growth = self._needed(problem) / self._count
        self._count = self._rounded(self._count * (2 if growth <= _ABOUT_DOUBLE else min(growth, _MOST_GROWTH)))

    def _needed(self, problem: Problem[Any]) -> float:
        count, noise = self._tried or (_PILOT, _prior_noise(problem))
        return count * (noise / (_AIM * problem.rtol)) ** (1 / _DECAY)

    def _rounded(self, count: float) -> int:
        """One for each state, if that is hardly dearer than these and their witness."""
        count = _COLOUR_STEP * math.ceil(min(count, self._size) / _COLOUR_STEP)
        return count if 2 * count < self._size else self._size


def expected_counts(problem: Problem[Any], noise: float) -> list[int]:
    """Of a table that is not refined, and of its witness."""
    size = problem.chain.size
    return _with_witness(ColourCount(size).expected([replace(problem, rtol=noise)]), size)


def _with_witness(count: int, size: int) -> list[int]:
    return [count] if count == size else [count, count // 2]


def typical_waits(problem: Problem[Any]) -> Floats:
    """Each cycle's time to a delivery, at the source's mean rate of jumps."""
    return problem.kind.wait(problem.values, problem.delay, problem.chain.jump_rate)


def _prior_noise(problem: Problem[Any]) -> float:
    """The estimate lingers where the wait is long, so those cycles count for more."""
    chain = problem.chain
    jumps = 1 + chain.jump_rate * typical_waits(problem)
    by_value = jumps.size != chain.size or np.array_equal(problem.values, problem.distinct.values)  # if only expected
    weights = None if by_value else chain.stationary
    typical_jumps = float(np.average(jumps**_LINGERING, weights=weights)) ** (1 / _LINGERING)
    return _PRIOR_NOISE * typical_jumps**_JUMPS_POWER


def sweeps_needed(chain: Chain, ending_rate: float, accuracy: float) -> float:
    """A Gauss-Seidel sweep follows about two jumps, and a spell ends at the ``ending_rate``."""
    decay = 2 * math.log1p(min(ending_rate / chain.jump_rate, _MOST_DAMPING))
    return 2 + max(-math.log(accuracy), 0) / decay


def sending_sweeps(chain: Chain, ending_rate: float, tolerance: float) -> float:
    """For the two solves of a sending stage, which overshooting halves."""
    return sweeps_needed(chain, ending_rate, tolerance * min(ending_rate / chain.jump_rate, 1))


class Workload(NamedTuple):
    """What a piece of work is expected to take."""

    stages: float
    columns: float  # of a table
    panel_sweeps: float  # for one panel
    evolution_sweeps: float
    wait: float
    tolerance: float

    def check(self) -> None:
        """Refuse at once what would end at a limit."""
        if self.evolution_sweeps > MOST_SWEEPS:
            raise AccuracyError(f"the longest spells would take over {MOST_SWEEPS:,} sweeps")
        if self.stages > MOST_STAGES:
            raise AccuracyError(f"these thresholds would take over {MOST_STAGES} stages")

    def whole_cost(self, chain: Chain, colours: int, evolutions: float) -> Cost:
        """Where no other problem shares the tables."""
        cost = self.cost(chain, colours, evolutions)
        return Cost(cost.seconds + cost.shared_seconds, cost.memory)

    def cost(self, chain: Chain, colours: int, evolutions: float) -> Cost:
        """Of so many evolutions; the tables are the shared part."""
        workers, entries = resources.current().workers, chain.rates.nnz + chain.size
        dtype = suited(chain, self.wait * chain.jump_rate, self.tolerance)
        width = panel_width(dtype)
        panels = math.ceil(sum(_with_witness(colours, chain.size)) / width)
        probing = panels * self.panel_sweeps * entries * speeds.PANEL_SWEEP_ENTRY / min(workers, panels)
        colouring = 0.0 if colours == chain.size else math.sqrt(colours) * entries * speeds.COLOURING_ENTRY / workers

        row_bytes, threads = stage_bytes(math.ceil(self.stages), dtype), min(workers, _SOLVES_AT_ONCE)
        blocks = row_bytes / stage_bytes(1, dtype)
        speedup = math.sqrt(threads * min(workers, 2))  # about half the evolutions come in threes, and half in pairs
        sweep = blocks * entries * speeds.STAGED_SWEEP_ENTRY / speedup + 2 * speeds.CALL

        while_probing = min(workers, panels) * PANEL_BYTES
        while_combining = threads * row_bytes + 8 * (_STAGED_ARRAYS * self.stages + _VECTORS)
        per_state = 2 * 8 * self.columns + max(while_probing, while_combining)
        memory = chain.size * per_state + 8 * chain.rates.nnz
        return Cost(
            evolutions * self.evolution_sweeps * sweep,
            memory,
            SET_UP + speeds.FIT * self.stages**1.5 + probing + colouring,
        )
