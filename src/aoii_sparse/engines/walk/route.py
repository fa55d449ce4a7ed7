"""The walk as a route. It gives averages, and no cycles."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...model.chain import Chain
from ...model.kinds import Kind, SpellKind
from ...runtime import resources, speeds
from ...runtime.arrays import Floats
from ..contract.answer import DELAY_FACTORS, UNKNOWN, Answer, Omitted
from ..contract.cycles import Measures
from ..contract.problem import Problem
from ..contract.route import Cost, Route, UnfitError
from ..contract.survival import Spells, Survivals
from . import effort, survival
from .band import MONITORS, Band, BandMember
from .estimate import WalkEstimate
from .paths import TEAM
from .walkers import Stride, Terrain

_SET_UP = 200 * speeds.SET_UP  # seconds; it keeps small problems from waiting for the kernels
_FINEST_RTOL = 1e-6  # takes days
_BAND_WIDTH = 16.0  # the longest wait of a band, over its shortest
_BAND_SIZE = 32
_LONE_BANDS = 4  # of problems that were not expected, which are kept: a search asks for ever new ones
_PILOT_RISK = 4.0  # a pilot runs only if the rival takes this many times as long
_LONGEST_PILOT = 5e8  # steps; a longer one is not waited for to tell the cost


class Walk(Route[Any]):
    method, name, random, any_delay = "walk", "masses along a path", True, True
    kind = Kind

    def __init__(self, chain: Chain, expected: Sequence[Problem[Any]]) -> None:
        super().__init__(chain, expected)
        self._shared: dict[int, Band] = {}  # by their place among the groups
        self._lone: list[Band] = []
        self._was_chosen = False  # until then a pilot does not lower the cost, or the choice would depend on the cores

    @classmethod
    def takes(cls, problem: Problem[Any]) -> bool:
        monitor = MONITORS.get(type(problem.kind))
        return super().takes(problem) and monitor is not None and monitor.takes(problem)

    def cost(self, problem: Problem[Any], tolerance: float, rival: float) -> Cost | None:
        """The noise cannot be foreseen, so a pilot runs where the walk may win. Its walkers count in the answer."""
        if rival < _SET_UP:
            return None
        stride = self._checked_stride(problem)
        if not (self._was_chosen and self._known(problem)):
            least, pilot = self._least_cost(problem, stride), TEAM * effort.PILOT_TEAMS * stride.steps
            is_beaten = least.seconds + least.shared_seconds > rival or least.memory > resources.current().memory
            if is_beaten or pilot > _LONGEST_PILOT:
                return least
        band, member = self._member(problem)
        while member.needs_pilot:
            if (seconds := _PILOT_RISK * band.seconds(member)) > rival:
                return Cost(seconds, band.memory, at_least=True)
            band.advance()
        member.check()
        return Cost(_SET_UP + band.seconds(member) / max(len(band.open), 1), band.memory)

    def answer(self, problem: Problem[Any], tolerance: float, omitted: Omitted) -> Answer:
        """After one more round, so that a cost which has grown is weighed against the other routes' again."""
        self._was_chosen = True
        band, member = self._member(problem)
        if member.is_open:
            band.advance()
        found = self._piloted(band, member)
        self.sizes = {"walkers": TEAM * member.teams, "steps of each": band.walkers.stride.steps}
        rates, w = found.rates, self._agreement(member, found.rates.agreement)
        mean_cycle = np.array([1 - w.sum(), rates.area, rates.samples]) / w.sum()
        left_out = max(omitted.probability, omitted.spell_rate / self.chain.jump_rate)
        return Answer(
            aoii=float(rates.area),
            sampling_rate=float(rates.samples),
            agreement=w,
            measures=Measures(*mean_cycle),
            errors=UNKNOWN,
            rounding=member.rounding + DELAY_FACTORS * problem.delay_error,
            truncation=found.magnification * left_out,
            scatter=found.scatter + found.start,
        )

    def refine(self, problem: Problem[Any], noise: float) -> None:
        self._member(problem)[1].reopen()

    def survival_cost(self, spells: Spells[SpellKind], rival: float) -> Cost | None:
        if not isinstance(spells.problem.kind, SpellKind):
            return None
        if rival < _SET_UP or not survival.is_affordable(spells) or (stride := self._stride(spells.problem)) is None:
            return None
        seconds = _SET_UP + effort.terrain_seconds(self.chain) + survival.seconds(spells, stride)
        return Cost(seconds, effort.memory(self.chain, stride))

    def survivals(self, spells: Spells[SpellKind]) -> Survivals:
        band, member = self._member(spells.problem)
        self._piloted(band, member)
        return survival.survivals(spells, band.walkers, member.monitor, member.wait)

    def _least_cost(self, problem: Problem[Any], stride: Stride) -> Cost:
        pilot = TEAM * effort.PILOT_TEAMS * stride.steps
        steps = max(_PILOT_RISK * pilot, effort.steps_for(effort.LEAST_NOISE, problem.rtol))
        tables = 0.0 if self._was_chosen else effort.terrain_seconds(self.chain)
        return Cost(_SET_UP + effort.walking_seconds(steps, []), effort.memory(self.chain, stride), tables, True)

    def _piloted(self, band: Band, member: BandMember) -> WalkEstimate:
        while member.needs_pilot:
            band.advance()
        member.check()
        assert member.estimate is not None
        return member.estimate

    @cached_property
    def _terrain(self) -> Terrain:
        return Terrain.of(self.chain)

    @cached_property
    def _waits(self) -> effort.MeanWaits:
        return effort.MeanWaits.of(self.chain)

    @cached_property
    def _groups(self) -> list[list[Problem[Any]]]:
        """The expected common policies that can share their paths, each group from its longest wait down."""
        common = [problem for problem in self.expected if problem.common and self._stride(problem)]
        groups: list[list[Problem[Any]]] = []
        latest: dict[Kind, list[Problem[Any]]] = {}
        for problem in sorted(common, key=self._waits.time, reverse=True):
            group = latest.get(problem.kind, [])
            is_near = bool(group) and self._waits.time(group[0]) <= _BAND_WIDTH * self._waits.time(problem)
            if not is_near or len(group) == _BAND_SIZE:
                groups.append(group := [])
                latest[problem.kind] = group
            group.append(problem)
        return groups

    def _stride(self, problem: Problem[Any]) -> Stride | None:
        if problem.rtol < _FINEST_RTOL:
            return None
        return effort.stride_for(effort.first_warm_up(self._waits.jumps(problem), problem.rtol), problem.rtol)

    def _checked_stride(self, problem: Problem[Any]) -> Stride:
        if (stride := self._stride(problem)) is not None:
            return stride
        if problem.rtol < _FINEST_RTOL:
            raise UnfitError(f"no rtol below {_FINEST_RTOL:g} can be had")
        raise UnfitError(f"a wait of {self._waits.jumps(problem):.2g} jumps is too long")

    def _known(self, problem: Problem[Any]) -> tuple[Band, BandMember] | None:
        members = ((band, member) for band in (*self._shared.values(), *self._lone) for member in band.members)
        return next(((band, member) for band, member in members if _is_same(member.problem, problem)), None)

    def _member(self, problem: Problem[Any]) -> tuple[Band, BandMember]:
        if known := self._known(problem):
            return known
        places = (place for place, group in enumerate(self._groups) if any(_is_same(one, problem) for one in group))
        if (place := next(places, None)) is None:
            self._lone = [*self._lone[1 - _LONE_BANDS :], self._band([problem])]
        else:
            self._shared[place] = self._band(self._groups[place])
        return self._member(problem)

    def _band(self, problems: list[Problem[Any]]) -> Band:
        return Band(problems, self._terrain, self._waits, self._checked_stride(problems[0]))

    def _agreement(self, member: BandMember, freshness: float) -> Floats:
        """w_i σ_i is the rate of launches. Those of a stratum are shared among its states as its jumps are."""
        assert member.record is not None
        strata = self._terrain.strata
        shares = (member.record.launches / strata.jumps).take(strata.of_state) * self.chain.stationary
        return np.asarray(shares * (freshness / shares.sum()))


def _is_same(one: Problem[Any], other: Problem[Any]) -> bool:
    if (one.kind, one.rtol, one.common) != (other.kind, other.rtol, other.common) or one.delay is not other.delay:
        return False
    return bool(one.values[0] == other.values[0]) if one.common else np.array_equal(one.values, other.values)
