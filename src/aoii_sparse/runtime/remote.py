"""Tasks on a ``concurrent.futures.Executor``, and what any worker does with a task.

An executor cannot address its workers. So a task names its shared data by a token; a worker that does not hold the
token says so, and the task is sent again with the data.
"""

import os
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextvars import Context
from functools import partial
from itertools import count
from typing import Any, NamedTuple

from . import resources, stopping
from .arrays import Array

Work = Callable[[Any], Any]  # a function with its shared data bound

AHEAD = 4  # tasks begun and not yet yielded, for each that can run; bounds the results held in memory

_held: dict[str, "Parcel"] = {}  # the latest parcel only: nothing tells a worker when a run is over
_holding = threading.Lock()
_INSTANCE = uuid.uuid4().hex  # with the process id, which tells forks apart, it names this worker


class Parcel:
    """Work that is pickled once, and unpickled once in each process, where it keeps whatever it caches."""

    def __init__(self, pickled: bytes, token: str | None = None) -> None:
        self.token = token or uuid.uuid4().hex
        self._pickled, self._lock = pickled, threading.Lock()
        self._work: Work | None = None

    def hold(self) -> "Parcel":
        """This process's copy, which may have come earlier."""
        with _holding:
            if self.token not in _held:
                _held.clear()
            return _held.setdefault(self.token, self)

    def open(self) -> Work:
        with self._lock:
            if self._work is None:
                self._work = pickle.loads(self._pickled)
            return self._work

    def __reduce__(self) -> tuple[type, tuple[bytes, str]]:
        return Parcel, (self._pickled, self.token)

    def __sizeof__(self) -> int:
        return len(self._pickled)


class _Miss(NamedTuple):
    worker: tuple[str, int]


def run_task(work: Work, memory: float, stop: Array, item: Any) -> Any:
    """Run one task on one core, and with no executor, whatever this thread has inherited."""

    def run() -> Any:
        stopping.current.set(stop)
        stopping.check_stop()
        with resources.assigned(resources.Resources(workers=1, memory=memory)), resources.blas_threads(1):
            result = work(item)
        stopping.check_stop()  # a kernel that was stopped returns half a result
        return result

    return Context().run(run)


def pool_size(executor: Executor) -> int:
    """The interface does not tell, but the standard pools and most of their imitators keep it under this name."""
    return getattr(executor, "_max_workers", None) or resources.current().workers


def on_executor(executor: Executor, work: Work, items: Sequence[Any], most: int | None) -> Iterator[Any]:
    """Yield ``work(item)`` for each item, in order. The workers are taken to share this machine's memory."""
    size = min(pool_size(executor), len(items))
    limited = most is not None and most < size
    size = min(size, most or size)
    courier = _Courier(executor, work, resources.current().memory / size)
    running: dict[Future[Any], tuple[int, int]] = {}  # the item's index, and the ticket of its submission
    finished: dict[int, Future[Any]] = {}
    begun = 0

    def submit(index: int, loaded: bool = False) -> None:
        future, ticket = courier.submit(items[index], loaded)
        running[future] = index, ticket

    try:
        for wanted in range(len(items)):
            while wanted not in finished:
                stopping.check_stop()
                while begun < min(len(items), wanted + AHEAD * size) and not (limited and len(running) >= size):
                    submit(begun)
                    begun += 1
                done = wait(running, stopping.POLL_SECONDS, FIRST_COMPLETED).done
                for future in sorted(done, key=running.__getitem__):
                    index, ticket = running.pop(future)
                    if future.exception() is None and isinstance(miss := future.result(), _Miss):
                        submit(index, courier.owes(miss, ticket))
                    else:
                        finished[index] = future
            yield finished.pop(wanted).result()
    finally:
        courier.stop[0] = 1
        for future in running:
            future.cancel()


class _Courier:
    """Submits tasks, and keeps track of the workers for which the shared data has been sent."""

    def __init__(self, executor: Executor, work: Work, memory: float) -> None:
        self.stop = stopping.new_flag()  # reaches threads only
        self._executor, self._work, self._memory = executor, work, memory
        self._parcel = None if isinstance(executor, ThreadPoolExecutor) else Parcel(pickle.dumps(work))
        self._tickets = count()
        self._supplied: dict[tuple[str, int], int] = {}

    def submit(self, item: Any, loaded: bool) -> tuple[Future[Any], int]:
        ticket = next(self._tickets)
        if self._parcel is None:
            return self._executor.submit(run_task, self._work, self._memory, self.stop, item), ticket
        # The ticket travels too, since some executors merge calls that look the same.
        call = partial(_run_held, self._parcel.token, self._parcel if loaded else None, self._memory, item)
        return self._executor.submit(call, ticket), ticket

    def owes(self, miss: _Miss, ticket: int) -> bool:
        """Whether to send the data now: not if it has set out for that worker since the task did."""
        if ticket < self._supplied.get(miss.worker, -1):
            return False
        self._supplied[miss.worker] = next(self._tickets)
        return True


def _run_held(token: str, parcel: Parcel | None, memory: float, item: Any, ticket: int) -> Any:
    if (parcel := parcel or _held.get(token)) is None:
        return _Miss((_INSTANCE, os.getpid()))
    return run_task(parcel.hold().open(), memory, stopping.new_flag(), item)
