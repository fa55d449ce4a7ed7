"""A long sweep on a Dask cluster on loopback, and the size of the tasks that a cluster is given."""

import pickle
import time
from concurrent.futures import Future, ThreadPoolExecutor
from statistics import median
from typing import ClassVar

import numpy as np

import aoii_sparse as aoii

from .common import LARGE

ROWS, POINTS = (100, 500) if LARGE else (30, 16)


def policies(count):
    return [aoii.Push(threshold, k=3) for threshold in np.linspace(0.5, 5, count)]


def sweep_seconds(workers):
    """A sweep on one-thread workers, after a short one in which they load their kernels."""
    from distributed import Client, LocalCluster

    source, seconds = aoii.gallery.grid(ROWS), []
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        for points in (8, POINTS):
            began = time.perf_counter()
            aoii.sweep(source, policies(points), 1.0, executor=client)
            seconds.append(time.perf_counter() - began)
    return seconds[-1]


class Scaling:
    timeout = 1800

    def setup(self):
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise NotImplementedError("needs the dask extra") from None  # asv skips it

    def track_share_of_one_workers_time(self):
        """Two workers against one. Lower is better, as asv expects: the target of 1.6 times as fast is 0.625."""
        return sweep_seconds(2) / sweep_seconds(1)

    track_share_of_one_workers_time.unit = "ratio"


class Meter(ThreadPoolExecutor):
    """Poses as a pool of two, runs each task on the spot, and notes what it would take to run it elsewhere."""

    def __init__(self):
        super().__init__(2)
        self.shared_bytes, self.result_bytes, self.seconds = 0, [], []

    def submit(self, function, work, *arguments):
        self.shared_bytes = self.shared_bytes or len(pickle.dumps(work))
        future, began = Future(), time.thread_time()
        future.set_result(function(work, *arguments))
        self.seconds.append(time.thread_time() - began)
        self.result_bytes.append(len(pickle.dumps(future.result())))
        return future


JOBS = {
    "uniformization": lambda source, meter: aoii.solve(source, aoii.Push(2, 3), 1, "uniformization", executor=meter),
    "resolvent": lambda source, meter: aoii.solve(source, aoii.Push(2, 3), 1, "resolvent", executor=meter),
    "blocks": lambda source, meter: aoii.solve(aoii.gallery.grid(30), aoii.Push(2, 3), 1, "blocks", executor=meter),
    "sweep": lambda source, meter: aoii.sweep(source, policies(16), 1, executor=meter),
    "simulate": lambda source, meter: aoii.simulate(source, aoii.Push(2, 3), 1, 1e8, seed=1, executor=meter),
}


class TaskSizes:
    params: ClassVar = [list(JOBS)]
    param_names: ClassVar = ["job"]
    timeout = 600

    def setup_cache(self):
        sizes = {}
        for name, job in JOBS.items():
            with Meter() as meter:
                job(aoii.gallery.grid(100 if LARGE else 50), meter)
            sizes[name] = len(meter.seconds), meter.shared_bytes, median(meter.result_bytes), median(meter.seconds)
        return sizes

    def track_tasks(self, sizes, job):
        return sizes[job][0]

    def track_shared_bytes(self, sizes, job):
        return sizes[job][1]

    def track_result_bytes(self, sizes, job):
        return sizes[job][2]

    def track_cpu_seconds(self, sizes, job):
        return sizes[job][3]

    track_tasks.unit = "tasks"
    track_shared_bytes.unit = track_result_bytes.unit = "bytes"
    track_cpu_seconds.unit = "seconds"
