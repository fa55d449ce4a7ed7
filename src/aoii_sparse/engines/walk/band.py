"""Problems of like waits that share their paths, and the rounds of walkers that bring them to the tolerance."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.kinds import Polling, Pulling, Pushing
from ...runtime import resources
from ...runtime.arrays import Floats
from ..contract.problem import Problem
from ..contract.route import UnfitError
from . import effort
from .effort import MeanWaits
from .estimate import WalkEstimate, estimate
from .monitors import Monitor, PullMonitor, PushMonitor
from .paths import TEAM
from .polls import PollMonitor
from .walkers import Record, Stride, Terrain, Walkers, recorded

_ROUNDING = 1e-9  # of sums over the longest paths, some of which cancel
_AIM = 0.99  # the share of rtol that all the errors may take,
_LEAST_NOISE_SHARE = 0.5  # and the share of that which the noise may always take; the driver mends the others
_REFINEMENT = 0.8  # of the aim, when more is asked of a member that had reached it
# Of rtol: with more error from the start, the walkers begin again with a longer warm-up. That is dear after the pilot.
_START_SHARE, _LATE_START_SHARE = 0.05, 0.3
_LEAST_LENGTHENING, _MOST_LENGTHENING = 1.4, 1e3  # of the warm-up, at once
_ANY_LENGTHENING = 4.0  # in all, which is allowed at any cost,
_PILOT_SHARE = 0.1  # or as far as the pilot takes this share of the most steps
_FAR, _FIRST_LEG = 3.0, 0.6  # a goal this many times the teams so far is not known well, so this share comes first
_OVERSHOOT = 1.02  # of a goal that is near, so that the next round is the last
_MOST_GROWTH = 300.0  # of the teams in one round
_SETTLED_TEAMS = 100  # fewer may stray from the known means only for want of a rare state or trap
_TOGETHER = 1.1  # members whose goals are within this factor go on to the further one, which keeps their curve smooth

MONITORS: dict[type, type[Monitor]] = {Pushing: PushMonitor, Pulling: PullMonitor, Polling: PollMonitor}


def monitors_of(problems: Sequence[Problem[Any]], exit_rates: Floats) -> list[Monitor]:
    """``exit_rates`` are by pace. Neighbours with equal effects hold one array."""
    monitors: list[Monitor] = []
    for problem in problems:
        monitor = MONITORS[type(problem.kind)](problem, exit_rates)
        if monitors and np.array_equal(monitor.effects, monitors[-1].effects):
            monitor.effects = monitors[-1].effects
        monitors.append(monitor)
    return monitors


class BandMember:
    """One problem of a band."""

    def __init__(self, problem: Problem[Any], monitor: Monitor, wait: float) -> None:
        self.problem, self.wait, self.monitor = problem, wait, monitor
        self.record: Record | None = None
        self.estimate: WalkEstimate | None = None
        self.refusal: str | None = None
        self._aim = _AIM * problem.rtol

    @property
    def teams(self) -> int:
        return 0 if self.record is None else len(self.record.stale) // TEAM

    @property
    def rounding(self) -> float:
        """The error that more walkers would not lower, but for that of the start."""
        assert self.estimate is not None
        return _ROUNDING + self.monitor.misfit + self.estimate.law_factor * self.problem.chain.stationary_error

    @property
    def goal(self) -> float:
        """The teams that it needs. If they grow by g, its scatter becomes noise/√g + unseen/g."""
        if self.estimate is None or self.teams < effort.PILOT_TEAMS:
            return effort.PILOT_TEAMS
        noise, unseen = self.estimate.noise, self.estimate.unseen
        allowed = max(_LEAST_NOISE_SHARE * self._aim, self._aim - self.estimate.start - self.rounding)
        growth = ((noise + math.sqrt(noise**2 + 4 * unseen * allowed)) / (2 * allowed)) ** 2
        may_settle = self.estimate.has_strayed and self.teams < _SETTLED_TEAMS
        return self.teams * (min(growth, _FAR) if may_settle else growth)

    @property
    def is_open(self) -> bool:
        return self.refusal is None and self.goal > self.teams

    @property
    def needs_pilot(self) -> bool:
        return self.is_open and self.teams < effort.PILOT_TEAMS

    def reopen(self) -> None:
        while not self.is_open and self.refusal is None:
            self._aim *= _REFINEMENT

    def check(self) -> None:
        if self.refusal is not None:
            raise UnfitError(self.refusal)


class Band:
    """Its rounds depend on its members alone, and not on which of them is asked for."""

    def __init__(self, problems: Sequence[Problem[Any]], terrain: Terrain, waits: MeanWaits, stride: Stride) -> None:
        """The first problem has the longest wait."""
        monitors = monitors_of(problems, terrain.exit_rates)
        self.members = [
            BandMember(one, monitor, waits.time(one)) for one, monitor in zip(problems, monitors, strict=True)
        ]
        longest = problems[0]
        self.walkers, self._rtol, self._next_team = Walkers(terrain, stride, longest.seed), longest.rtol, 0
        self._controls = terrain.strata.controls(waits.jumps(longest), delay=waits.jump_rate / longest.delay.rate)
        self._most_steps = effort.most_steps(effort.MOST_NOISE, self._rtol)
        affordable = _PILOT_SHARE * self._most_steps / (TEAM * effort.PILOT_TEAMS)
        self._longest_warm_up = max(_ANY_LENGTHENING * stride.warm_up, affordable)

    @property
    def open(self) -> list[BandMember]:
        return [member for member in self.members if member.is_open]

    @property
    def memory(self) -> float:
        return self._memory(self.walkers.stride)

    def seconds(self, member: BandMember) -> float:
        """To bring it to its goal, with the other open members beside it."""
        steps = TEAM * self.walkers.stride.steps * max(member.goal - member.teams, 0)
        return effort.walking_seconds(steps, [one.monitor for one in self.open])

    def advance(self) -> None:
        """One round, for the open members."""
        members, stride, strata = self.open, self.walkers.stride, self.walkers.terrain.strata
        teams = range(self._next_team, self._next_team + self._teams_for(members))
        records = recorded(self.walkers, self._controls, [member.monitor for member in members], teams)
        self._next_team = teams.stop
        for member, record in zip(members, records, strict=True):
            member.record = record if member.record is None else Record.joined([member.record, record])
            with resources.blas_threads(1), np.errstate(all="ignore"):  # what is not finite is an infinite error
                member.estimate = estimate(member.record, strata, self._controls, stride.measured, member.wait)

        longest = max(self._stride_for(member) for member in members)
        if longest > stride:
            self._begin_again(longest)
        for member in self.open:
            if not member.needs_pilot and member.goal * TEAM * stride.measured > self._most_steps:
                member.refusal = "rare episodes or slow modes of the source leave too much noise"

    def _teams_for(self, members: list[BandMember]) -> int:
        """Of the next round. The first has one, to try the warm-up."""
        nearest = min(members, key=lambda member: member.goal)
        if nearest.needs_pilot:
            return effort.PILOT_TEAMS - nearest.teams if nearest.teams else 1
        leader = max((one for one in members if one.goal <= _TOGETHER * nearest.goal), key=lambda one: one.goal)
        leg = leader.goal * (_FIRST_LEG if leader.goal > _FAR * leader.teams else _OVERSHOOT)
        return math.ceil(min(leg, _MOST_GROWTH * leader.teams)) - leader.teams

    def _stride_for(self, member: BandMember) -> Stride:
        """With the warm-up that it needs, if the stale mass falls exponentially. It is refused if that is too long."""
        assert member.estimate is not None
        error, magnification = member.estimate.start, member.estimate.magnification
        present, allowed = self.walkers.stride, _START_SHARE * self._rtol
        if error <= (allowed if member.teams <= effort.PILOT_TEAMS else _LATE_START_SHARE * self._rtol):
            return present
        with np.errstate(all="ignore"):
            factor = np.log(allowed / magnification) / np.log(error / magnification)
        factor = max(factor, _LEAST_LENGTHENING) if 0 < factor < _MOST_LENGTHENING else _MOST_LENGTHENING
        warm_up = factor * present.warm_up
        stride = effort.stride_for(warm_up, self._rtol) if warm_up <= self._longest_warm_up else None
        if stride is None or self._memory(stride) > resources.current().memory:
            member.refusal = "deliveries are too rare for the monitor to forget its start"
            return present
        return stride

    def _begin_again(self, stride: Stride) -> None:
        self.walkers, self._next_team = self.walkers._replace(stride=stride), 0
        for member in self.members:
            member.record = member.estimate = None

    def _memory(self, stride: Stride) -> float:
        return effort.memory(self.members[0].problem.chain, stride, [member.monitor for member in self.members])
