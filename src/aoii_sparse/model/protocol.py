"""A policy and a link, as a small automaton.

The monitor holds an estimate, which is *right* while it equals the value that the sensor sees. The system is in one
*stage* at a time. A stage ends with its timer, or with a change of the value, and then the next one starts afresh.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..runtime.arrays import Floats
from .timers import NEVER, AgeLimit, Erlang, Schedule, Timer

if TYPE_CHECKING:
    from .links import Link


class Lasts(Enum):
    """Which changes of the value a stage outlasts. Its timer runs on through those."""

    ALWAYS = "every change"
    WHILE_WRONG = "those that leave the monitor wrong"
    WHILE_UNCHANGED = "none"


class Next(NamedTuple):
    """The stage that follows, by whether the monitor is then right."""

    right: str
    wrong: str


@dataclass(frozen=True, kw_only=True)
class Stage:
    """``on_timer`` and ``on_change`` name the stage that follows each end. None is for an end that cannot come.

    A stage that ``sends`` takes one sample as it starts. When its timer ends the monitor holds that sample, unless it
    is lost, which has the chance ``loss``.
    """

    lasts: Lasts
    timer: Timer = NEVER
    on_timer: str | Next | None = None
    on_change: str | Next | None = None
    sends: bool = False
    loss: float = 0.0

    @property
    def may_go_stale(self) -> bool:
        return self.sends and self.lasts is not Lasts.WHILE_UNCHANGED

    @property
    def named(self) -> set[str]:
        """The stages that it names."""
        ends = (_chosen(end, is_right) for end in (self.on_timer, self.on_change) for is_right in (True, False))
        return {name for name in ends if name is not None}

    def after_timer(self, is_right: bool) -> str | None:
        return _chosen(self.on_timer, is_right) if self.timer.can_end else None

    def after_change(self, is_right: bool) -> str | None:
        """None if the stage goes on."""
        goes_on = self.lasts is Lasts.ALWAYS or (self.lasts is Lasts.WHILE_WRONG and not is_right)
        return None if goes_on else _chosen(self.on_change, is_right)


Stages = Mapping[str, Stage]  # by name; the system starts in the first, with the monitor right


def sending(link: "Link", then: str | Next) -> Stage:
    """One transmission over the link. The stage ``then`` follows, whether it arrives, is lost or is abandoned."""
    finishing = Stage(lasts=Lasts.ALWAYS, timer=link.timer, on_timer=then, sends=True, loss=link.loss)
    return finishing if link.may_go_stale else replace(finishing, lasts=Lasts.WHILE_UNCHANGED, on_change=then)


def asking(link: "Link", then: str) -> Stages:
    """A request and its answer, of which the first stage is the one to start. The stage ``then`` follows."""
    if link.request is None:
        return {"send": sending(link, then)}
    return {"ask": Stage(lasts=Lasts.ALWAYS, timer=link.request.timer, on_timer="send"), "send": sending(link, then)}


def situations(stages: Stages) -> set[tuple[str, bool]]:
    """The stages that can be reached, each with whether the monitor can be right in it, or wrong."""
    reached, waiting = set(), [(next(iter(stages)), True)]
    while waiting:
        reached.add(situation := waiting.pop())
        waiting += [following for following in _following(stages, *situation) if following not in reached]
    return reached


def first_of_spell(stages: Stages) -> str | None:
    """The stage in which every spell starts afresh, if there is one. Cycles are then independent of each other."""
    firsts = set()
    for name, is_right in situations(stages):
        stage = stages[name]
        if stage.may_go_stale:  # a delivery may start a spell
            return None
        if is_right:
            firsts.add(stage.after_change(is_right=False) or (name if stage.timer.phases == 1 else None))
    return firsts.pop() if len(firsts) == 1 else None


def in_renewal_form(stages: Stages) -> Stages:
    """The stages that can be reached, restated so that none depends on the time before its start."""
    reached = {name for name, _ in situations(stages)}
    restated = {name: stage for name, stage in stages.items() if name in reached}
    for name in (name for name in stages if name in reached):
        if isinstance(limit := stages[name].timer, AgeLimit):
            restated |= _scheduled(stages, name, limit.limits)
    return restated


def limited_wait(stages: Stages) -> tuple[Floats, Stage] | None:
    """The limits and the transmission, if the stages are those of push by pairs."""
    if len(stages) != 3:
        return None
    (agreeing, agree), (waiting, wait), (sender, send) = stages.items()
    afresh = Next(right=agreeing, wrong=waiting)
    is_push = (
        agree == Stage(lasts=Lasts.WHILE_UNCHANGED, on_change=waiting)
        and wait == Stage(lasts=Lasts.WHILE_UNCHANGED, timer=wait.timer, on_timer=sender, on_change=afresh)
        and send.sends
        and send.on_timer == afresh
        and (send.lasts, send.on_change) in ((Lasts.WHILE_UNCHANGED, afresh), (Lasts.ALWAYS, None))
    )
    return (wait.timer.limits, send) if is_push and isinstance(wait.timer, AgeLimit) else None


def sends_without_memory(send: Stage) -> bool:
    """Whether its deliveries come at a constant rate, and are of the present value."""
    return isinstance(send.timer, Erlang) and send.timer.phases == 1 and not send.may_go_stale


def _scheduled(stages: Stages, name: str, limits: Floats) -> Stages:
    """A wait for an age limit, with its transmissions, is one stage up to the last limit. The next sends at once."""
    wait = stages[name]
    sender, agreeing = str(wait.after_timer(is_right=False)), str(wait.after_change(is_right=True))
    send, afresh = stages[sender], Next(right=agreeing, wrong=name)
    is_plain = wait.on_change == send.on_change == send.on_timer == afresh and first_of_spell(stages) == name
    if not (is_plain and sends_without_memory(send)):
        raise ValueError(f"stage {name!r} waits for an age limit, which has an exact answer only in Push; use simulate")
    delay, overdue = send.timer.typical, Next(right=agreeing, wrong=sender)
    schedule = Schedule(limits, (1 - send.loss) / delay if delay else math.inf, send.loss)
    delays = Erlang(np.where(np.isfinite(limits), delay, math.inf))
    return {
        name: Stage(lasts=Lasts.WHILE_WRONG, timer=schedule, on_timer=sender, on_change=agreeing),
        sender: replace(send, timer=delays, on_timer=overdue, on_change=overdue),
    }


def _following(stages: Stages, name: str, is_right: bool) -> list[tuple[str, bool]]:
    stage = stages[name]
    by_change = [(stage.after_change(right) or name, right) for right in ([False] if is_right else [False, True])]
    outcomes = {is_right} if stage.loss or not stage.sends else set()
    if stage.sends:
        outcomes |= {True, False} if stage.may_go_stale else {True}
    by_timer = [(following, right) for right in outcomes if (following := stage.after_timer(right)) is not None]
    return by_change + by_timer


def _chosen(following: str | Next | None, is_right: bool) -> str | None:
    if isinstance(following, Next):
        return following.right if is_right else following.wrong
    return following
