"""Independent tasks, on threads or on the caller's executor."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

import numpy as np

from . import resources
from .arrays import Array
from .progress import tracked

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_stop: ContextVar[Array | None] = ContextVar("stop", default=None)


def stop_flag() -> Array:
    """One byte that turns 1 when the running task's result is no longer wanted. Long kernels poll it."""
    flag = _stop.get()
    return np.zeros(1, np.uint8) if flag is None else flag


def check_stop() -> None:
    """Leave a task whose result is no longer wanted."""
    if stop_flag()[0]:
        raise CancelledError


def interruptibly(work: Callable[[], Result]) -> Result:
    """Run ``work`` on a thread of its own, so that Ctrl-C need not wait for a long call into compiled code."""
    if _stop.get() is not None:
        return work()
    stop, context = np.zeros(1, np.uint8), copy_context()
    context.run(_stop.set, stop)
    pool = ThreadPoolExecutor(1)
    try:
        return _result(pool.submit(context.run, work))
    finally:
        stop[0] = 1
        pool.shutdown(wait=False)


def map_tasks(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    label: str,
    most: int | None = None,
) -> Iterator[Result]:
    """Yield ``function(shared, item)`` for each item, in order, running at most ``most`` at once on this machine.

    A task may run in another process: ``function`` is a module's own, and returns its result rather than storing it.
    """
    return tracked(label, on_threads(function, shared, items, most), len(items))


def on_threads(
    function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], most: int | None = None
) -> Iterator[Result]:
    """Like ``map_tasks``, but always in this process, and with no report of progress."""
    allowed = resources.current()
    threads = min(allowed.workers, len(items), most or len(items))
    outer = _stop.get()
    if threads == 0 or (threads == 1 and outer is not None):
        for item in items:
            check_stop()
            yield function(shared, item)
        return
    stop = np.zeros(1, np.uint8) if outer is None else outer
    share = resources.Resources(workers=1, memory=allowed.memory / threads)

    def task(item: Item) -> Result:
        _stop.set(stop)
        check_stop()
        with resources.assigned(share):
            return function(shared, item)

    pool = ThreadPoolExecutor(threads)
    running: deque[Future[Result]] = deque()
    try:
        with resources.blas_threads(max(allowed.workers // threads, 1)):
            for item in items:
                running.append(pool.submit(task, item))
                if len(running) > 4 * threads:  # bounds the results held in memory
                    yield _result(running.popleft())
            while running:
                yield _result(running.popleft())
    finally:
        if outer is None:
            stop[0] = 1
        pool.shutdown(wait=False, cancel_futures=True)


def _result(future: Future[Any]) -> Any:
    while not wait([future], timeout=0.2).done:  # on Windows, a wait without end is deaf to Ctrl-C
        pass
    return future.result()
