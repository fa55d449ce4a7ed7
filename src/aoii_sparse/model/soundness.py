"""What a protocol must satisfy to have an answer. Masks have one entry for each estimate, or one for all."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from ..runtime.arrays import Array
from .protocol import Lasts, Stage, Stages, situations
from .timers import NEVER, AgeLimit, Drawn, Erlang


def check_protocol(stages: Stages, rests: Array) -> None:
    """``rests`` tells, for each estimate, whether its value is the one at which no sample is ever taken."""
    if not (isinstance(stages, Mapping) and stages and all(isinstance(one, Stage) for one in stages.values())):
        raise ValueError(f"stages returned {stages!r:.60}; return a Stage for each name, as a dict")
    for name, stage in stages.items():
        _check_timer(name, stage, len(rests))
        _check_fields(name, stage)
        _check_ends(name, stages)
    for name, is_right in sorted(situations(stages)):
        if is_right and stages[name].lasts is Lasts.WHILE_WRONG:
            raise ValueError(f"stage {name!r} lasts while the monitor is wrong, yet can start while it is right")
        if _loops_in_no_time(stages, name, is_right):
            raise ValueError(f"stage {name!r} follows itself in no time; give the loop a timer or a delay above 0")
    for name, delivers in _can_deliver(stages).items():
        if (stuck := np.flatnonzero(~delivers & ~rests)).size:
            raise ValueError(
                f"no sample is ever delivered after stage {name!r}, with the estimate number {stuck[0]}; lead it to a "
                "stage that sends, or declare the value as the policy's never"
            )


def _check_timer(name: str, stage: Stage, count: int) -> None:
    match stage.timer:
        case Drawn():
            return
        case Erlang(times, k):
            shapes = [(), (1,), (count,)]
            is_sound = isinstance(k, Real) and (k == math.inf or (k >= 1 and k % 1 == 0))
        case AgeLimit(times):
            shapes, is_sound = [(count, count)], True
        case other:
            raise ValueError(f"stage {name!r} has the timer {other!r:.60}; give Erlang(means, k) or link.timer")
    if not (is_sound and np.shape(times) in shapes and np.all(np.greater_equal(times, 0))):
        raise ValueError(
            f"stage {name!r} has the timer {stage.timer!r:.60}; give times from 0 up, for {count} estimates, and a k "
            "that is a whole number from 1 up, or inf"
        )


def _check_fields(name: str, stage: Stage) -> None:
    if not isinstance(stage.lasts, Lasts):
        raise ValueError(f"stage {name!r} has lasts={stage.lasts!r}; give one of {', '.join(map(str, Lasts))}")
    if not (isinstance(stage.loss, Real) and 0 <= float(stage.loss) < 1):
        raise ValueError(f"stage {name!r} has loss={stage.loss!r:.60}; give one chance, from 0 to below 1")
    if stage.loss and not stage.sends:
        raise ValueError(f"stage {name!r} has a loss, but no sample to lose; give sends=True")


def _check_ends(name: str, stages: Stages) -> None:
    stage = stages[name]
    if stage.timer is not NEVER and stage.on_timer is None:
        raise ValueError(f"stage {name!r} has a timer; name the stage that follows it, as on_timer")
    if stage.lasts is not Lasts.ALWAYS and stage.on_change is None:
        raise ValueError(f"a change of the value can end stage {name!r}; name the stage that follows, as on_change")
    for following in stage.named - stages.keys():
        raise ValueError(f"stage {name!r} leads to {following!r}, which is no stage; add it")


def _loops_in_no_time(stages: Stages, first: str, is_right: bool) -> bool:
    """While the monitor is wrong, a delivery leads out of the loop."""
    name, is_instant = first, np.ones(1, bool)
    for _ in stages:
        stage = stages[name]
        if not isinstance(stage.timer, Erlang) or (stage.sends and not is_right):
            return False
        is_instant = is_instant & np.equal(stage.timer.means, 0)
        if not is_instant.any():
            return False
        if (name := str(stage.after_timer(is_right))) == first:
            return True
    return False


def _can_deliver(stages: Stages) -> dict[str, Array]:
    """For each stage that can be reached, whether a way leads from it to a delivery."""
    can: dict[str | None, Array] = {name: np.zeros(1, bool) for name in (*stages, None)}
    for _ in stages:
        for name, stage in stages.items():
            runs = np.isfinite(stage.timer.means) if isinstance(stage.timer, Erlang) else True
            for is_right in True, False:
                by_timer = runs & (stage.sends | can[stage.after_timer(is_right)])
                can[name] = can[name] | by_timer | can[stage.after_change(is_right)]
    return {name: can[name] for name, _ in sorted(situations(stages))}
