"""The clock on a user's call. A forecast can be far off, so long work is also announced from the work done so far."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..runtime import progress
from ..runtime.progress import Step
from . import forecast
from .planner import Option

_REVIEW_SECONDS = 10.0  # between looks at the pace; a step that is younger has none yet
_OVERRUN = 2.0  # work that takes this many times as long as was said is announced again,
_UNDERRUN = 4.0  # and so is work that is this many times as quick; more, since further steps may follow
_SPACING = 2.0  # a revision waits until the time taken has grown by this factor since the one before

_log = logging.getLogger("aoii_sparse")
_current: ContextVar["Watch | None"] = ContextVar("watch", default=None)


@contextmanager
def watching(rtol: float) -> Iterator[None]:
    """Around a call at the ``rtol`` that the user asked for. Within another, it adds nothing."""
    if _current.get() is not None:
        yield
        return
    watch, finished, outer = Watch(rtol), threading.Event(), progress.listener.get()

    def listen(label: str, done: int, total: int) -> None:
        watch.note(Step(label, done, total))
        if outer is not None:
            outer(label, done, total)

    def review() -> None:
        while not finished.wait(min(_REVIEW_SECONDS, forecast.LONG_SECONDS)):
            if notice := watch.review():
                _log.warning(notice)

    watch_token, listener_token = _current.set(watch), progress.listener.set(listen)
    threading.Thread(target=review, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        progress.listener.reset(listener_token)
        _current.reset(watch_token)


def announce(rtol: float, option: Option, offered: Callable[[], str]) -> None:
    """The forecast for a long solve at ``rtol``, which a study may have chosen for one of its steps."""
    watch = _current.get() or Watch(rtol)
    if not watch.promise(option.total_seconds):
        return
    if rtol == watch.rtol:
        _log.warning(forecast.announcement(rtol, option, offered()))
    else:
        _log.warning(f"this will take over {forecast.format_seconds(option.total_seconds)} at rtol={watch.rtol:g}")


def asked(rtol: float) -> float:
    """The tolerance to name in a refusal: the user's, where a study has loosened it."""
    watch = _current.get()
    return rtol if watch is None else min(rtol, watch.rtol)


class Watch:
    """What the user has been told, and what has been done. Times are in seconds from its start."""

    def __init__(self, rtol: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.rtol, self._clock, self._start = rtol, clock, clock()
        self._promised: float | None = None  # the end of the work
        self._next_revision = _REVIEW_SECONDS
        self._steps: list[Step] = []
        self._began: dict[str, float] = {}  # each of those steps

    def note(self, step: Step) -> None:
        if not step.done or step.label not in self._began:
            self._began[step.label] = self._now()
        self._steps = progress.under_way(self._steps, step)

    def promise(self, seconds: float) -> bool:
        """Take note that the work goes on for so long. Returns whether that is news."""
        end = self._now() + seconds
        is_news = self._promised is None or end > _OVERRUN * self._promised
        if is_news:
            self._promised = end
        return is_news

    def review(self) -> str | None:
        """A notice, if the work is long and its end is not about when the user expects it."""
        now, steps = self._now(), self._steps
        paced = next((step for step in steps if self._has_pace(step, now)), None)
        left = 0.0 if paced is None else (now - self._began[paced.label]) * (paced.total / paced.done - 1)
        if self._promised is None:
            is_news = now >= forecast.LONG_SECONDS or now + left > _OVERRUN * forecast.LONG_SECONDS
        else:
            is_late = now + left > _OVERRUN * self._promised
            is_early = paced is not None and _UNDERRUN * (now + left) < self._promised
            is_news = (is_late or is_early) and now >= self._next_revision
        if not is_news:
            return None
        self._promised, self._next_revision = now + left, _SPACING * now
        taken = f"this has taken {forecast.format_seconds(now)} at rtol={self.rtol:g}"
        if paced is not None:
            return f"{taken}; at its pace, the present step ({paced}) needs about {forecast.format_seconds(left)} more"
        return f"{taken}, and goes on ({', '.join(map(str, steps))})" if steps else f"{taken}, and goes on"

    def _has_pace(self, step: Step, now: float) -> bool:
        return 0 < step.done < step.total and now - self._began[step.label] >= _REVIEW_SECONDS

    def _now(self) -> float:
        return self._clock() - self._start
