"""Tasks for the tests of executors. Workers import them, so they cannot live in a test module."""

import os
import time

from aoii_sparse.runtime import resources
from aoii_sparse.runtime.tasks import map_tasks, stop_flag


class Counted:
    """Leaves a line with the process's id in a file each time that it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __setstate__(self, state):
        self.path = state["path"]
        with open(self.path, "a") as file:
            print(os.getpid(), file=file)


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def whereabouts(shared, item):
    time.sleep(0.002)
    return item, os.getpid()


def nested(shared, item):
    allowed = resources.current()
    inner = {process for _, process in map_tasks(whereabouts, None, range(3), "inner")}
    return inner == {os.getpid()}, allowed.workers, allowed.executor


def fail_at(shared, item):
    if item == shared:
        raise ArithmeticError(f"no luck at {item}")
    return item


def endless(folder, item):
    """Item 0 returns once item 1 has started, which runs until it is told to stop."""
    if item == 0:
        return until((folder / "started").exists)
    (folder / "started").touch()
    until(lambda: stop_flag()[0])
    return (folder / "stopped").touch()


def die(shared, item):
    time.sleep(0.5)  # Dask may not restart a worker that dies while it is still starting
    os._exit(1)
