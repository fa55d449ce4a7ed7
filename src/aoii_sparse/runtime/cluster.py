"""Tasks on a Dask cluster.

Dask runs a task again when its worker dies, but it cannot make scattered data again: with the last copy, it cancels the
tasks that need it. They are then submitted anew, on a fresh copy.
"""

import pickle
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import distributed

from . import resources, stopping
from .errors import ResourceError
from .progress import report
from .remote import AHEAD, Parcel, Work, run_task

_ATTEMPTS = 4  # at one task
_MEMORY_SHARE = 0.6  # of a worker's limit; beyond it, Dask starts to spill
_RECOUNT_SECONDS = 2.0  # workers come and go


def cluster_size(client: Any) -> int:
    """The threads of all workers; 1 while there are none."""
    _check_running(client)
    return sum(client.nthreads().values()) or 1


def on_cluster(client: Any, work: Work, items: Sequence[Any]) -> Iterator[Any]:
    """Yield ``work(item)`` for each item, in order."""
    batch = _Batch(client, work, items)
    try:
        for _ in items:
            yield batch.next_result()
    finally:
        batch.release()


class _Batch:
    def __init__(self, client: Any, work: Work, items: Sequence[Any]) -> None:
        self._client, self._items, self._memory = client, items, resources.current().memory
        self._parcel = Parcel(pickle.dumps(work))
        self._scattered: Any = None
        self._running: deque[Any] = deque()  # the futures of the items from self._first on
        self._first = 0
        self._size, self._counted = cluster_size(client), time.monotonic()

    def next_result(self) -> Any:
        for _ in range(_ATTEMPTS):
            try:
                if not self._fill():
                    continue
                result = self._await_first()
            except distributed.KilledWorker:
                break
            except CancelledError:
                stopping.check_stop()
                self.release()
            else:
                self._running.popleft().release()
                self._first += 1
                return result
        _check_running(self._client)
        raise ResourceError(
            "a task was lost again and again, most likely because it takes its worker's memory; "
            "see the workers' logs, and give them more memory or fewer threads each"
        )

    def release(self) -> None:
        """Dask drops the tasks and the data that no client wants."""
        while self._running:
            self._running.pop().release()
        if self._scattered is not None:
            self._scattered.release()
            self._scattered = None

    def _fill(self) -> bool:
        """Submit enough tasks to keep the workers busy; False if the shared data could not be sent."""
        if self._scattered is None:
            self._await_worker()
            try:
                (self._scattered,) = self._client.scatter([self._parcel], broadcast=True, hash=False)
            except OSError:  # a worker died meanwhile
                time.sleep(stopping.POLL_SECONDS)
                return False
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._size, self._counted = cluster_size(self._client), time.monotonic()
        for index in range(self._first + len(self._running), min(len(self._items), self._first + AHEAD * self._size)):
            item = pickle.dumps(self._items[index])  # or Dask would search it for tasks of its own
            future = self._client.submit(aoii_task, self._scattered, self._memory, item, pure=False, priority=-index)
            self._running.append(future)
        return True

    def _await_first(self) -> Any:
        future, changed = self._running[0], threading.Event()
        if not future.done():  # distributed.wait would need a default client
            future.add_done_callback(lambda _: changed.set())
        while not future.done():
            stopping.check_stop()
            _check_running(self._client)
            self._fill()
            changed.wait(stopping.POLL_SECONDS)
            changed.clear()
        return future.result()

    def _await_worker(self) -> None:
        _check_running(self._client)
        if not self._client.nthreads():
            warnings.warn("the cluster has no workers; waiting for one", stacklevel=1)
        while not self._client.nthreads():
            report("waiting for a worker")
            time.sleep(stopping.POLL_SECONDS)
            stopping.check_stop()
            _check_running(self._client)


def _check_running(client: Any) -> None:
    if client.status != "running":
        raise ConnectionError("the Dask client is closed, or has lost its scheduler; connect a new one")


def aoii_task(parcel: Parcel, memory: float, item: bytes) -> Any:
    """Named for the dashboard. Dask never interrupts a task, so a thread watches whether it is still wanted."""
    worker, stop, over = distributed.get_worker(), stopping.new_flag(), threading.Event()
    task = worker.state.tasks.get(worker.get_current_task())
    if limit := worker.memory_manager.memory_limit:
        memory = min(memory, _MEMORY_SHARE * limit / worker.state.nthreads)

    def watch() -> None:
        while not over.wait(stopping.POLL_SECONDS):
            if task is not None and task.state == "cancelled":
                stop[0] = 1

    threading.Thread(target=watch, daemon=True).start()
    try:
        return run_task(parcel.hold().open(), memory, stop, pickle.loads(item))
    finally:
        over.set()
