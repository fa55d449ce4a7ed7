"""Independent tasks, on threads or on the caller's executor."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import TypeVar

from . import deadline, resources, stopping, work
from .progress import tracked
from .remote import AHEAD, on_executor, pool_size
from .stopping import check_stop as check_stop
from .stopping import stop_flag as stop_flag

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


def interruptibly(job: Callable[[], Result]) -> Result:
    """Run ``job`` on a thread of its own, so that Ctrl-C need not wait for a long call into compiled code."""
    if stopping.current.get() is not None:
        result = job()
        check_stop()  # a kernel that was stopped returns half a result, which no cache may keep
        return result
    with _on_own_thread(job) as future:
        return _result(future)


def in_time(job: Callable[[], Result], is_late: Callable[[], bool] = deadline.time_is_up) -> Result | None:
    """The result of ``job``, or None if the deadline comes first. The job is then cancelled, and not awaited."""
    if deadline.current.get() is None:
        return interruptibly(job)
    if is_late():
        return None
    with _on_own_thread(job) as future:
        while not wait([future], min(stopping.POLL_SECONDS, deadline.seconds_left() or math.inf)).done:
            check_stop()
            if is_late():
                return None
        if isinstance(future.exception(), CancelledError) and is_late():  # it noticed first
            return None
        return future.result()


@contextmanager
def _on_own_thread(job: Callable[[], Result]) -> Iterator[Future[Result]]:
    """The job is told to stop when the block ends."""
    stop, context = stopping.new_flag(), copy_context()
    context.run(stopping.current.set, stop)

    def task() -> Result:
        with resources.blas_threads(resources.current().workers):
            return job()

    pool = ThreadPoolExecutor(1)
    try:
        yield pool.submit(context.run, task)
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
    Each process gets one copy of ``shared``. The tasks that a task starts stay in its process.
    """
    executor = resources.current().executor
    if executor is None or len(items) == 0:
        results = on_threads(function, shared, items, most)
    elif isinstance(executor, Executor):
        results = _booked(on_executor(executor, partial(_metered, function, shared), items, most))
    else:
        from .cluster import on_cluster

        results = _booked(on_cluster(executor, partial(_metered, function, shared), items))
    return tracked(label, results, len(items))


def parallelism() -> int:
    """How many tasks of ``map_tasks`` can run at once. On a cluster, this asks the scheduler."""
    allowed = resources.current()
    if allowed.executor is None:
        return allowed.workers
    if isinstance(allowed.executor, Executor):
        return pool_size(allowed.executor)
    from .cluster import cluster_size

    return cluster_size(allowed.executor)


def on_threads(
    function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], most: int | None = None
) -> Iterator[Result]:
    """Like ``map_tasks``, but always in this process, and with no report of progress."""
    allowed = resources.current()
    threads = min(allowed.workers, len(items), most or len(items))
    outer = stopping.current.get()
    if threads == 0 or (threads == 1 and outer is not None):
        for item in items:
            check_stop()
            yield function(shared, item)
        return
    stop = stopping.new_flag() if outer is None else outer
    share = resources.Resources(workers=1, memory=allowed.memory / threads)
    blas_threads, meter, due = allowed.workers // threads, work.current.get(), deadline.current.get()

    def task(item: Item) -> Result:
        stopping.current.set(stop)
        work.current.set(meter)
        deadline.current.set(due)
        check_stop()
        with resources.assigned(share), resources.blas_threads(blas_threads):
            return function(shared, item)

    pool = ThreadPoolExecutor(threads)
    running: deque[Future[Result]] = deque()
    try:
        with resources.blas_threads(blas_threads):  # between the tasks too, where the limit is the process's
            for item in items:
                running.append(pool.submit(task, item))
                if len(running) > AHEAD * threads:
                    yield _result(running.popleft())
            while running:
                yield _result(running.popleft())
    finally:
        if outer is None:
            stop[0] = 1
        pool.shutdown(wait=False, cancel_futures=True)


def _metered(function: Callable[[Shared, Item], Result], shared: Shared, item: Item) -> tuple[Result, dict[str, int]]:
    """A task's counts travel back with its result."""
    with work.metered() as meter:
        return function(shared, item), dict(meter.counts)


def _booked(results: Iterator[tuple[Result, dict[str, int]]]) -> Iterator[Result]:
    for result, counts in results:
        work.count(**counts)
        yield result


def _result(future: Future[Result]) -> Result:
    while not wait([future], stopping.POLL_SECONDS).done:
        pass
    return future.result()
