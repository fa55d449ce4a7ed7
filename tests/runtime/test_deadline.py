import argparse
import math
import signal
import threading
from concurrent.futures import CancelledError
from datetime import timedelta

import pytest

from aoii_sparse.cli.time_limit import add_time_limit_argument, stoppable
from aoii_sparse.runtime import deadline
from aoii_sparse.runtime.tasks import check_stop, in_time, on_threads
from aoii_sparse.studies.time_limit import time_limited


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(deadline, "monotonic", lambda: now[0])
    return now


def test_the_earlier_of_two_deadlines_holds(clock):
    assert deadline.seconds_left() == math.inf
    with deadline.limited(10):
        with deadline.limited(3):
            clock[0] = 3
            assert deadline.time_is_up()
        with deadline.limited(100):
            assert deadline.seconds_left() == 7
            assert list(on_threads(lambda *_: deadline.seconds_left(), None, range(2))) == [7, 7]
    assert not deadline.time_is_up()


@pytest.mark.parametrize("given", [90, 90.0, "1.5min", "1min30s", timedelta(seconds=90)])
def test_a_limit_is_in_seconds_or_has_a_unit(clock, given):
    with time_limited(given) as limit:
        assert limit.seconds_left == 90


@pytest.mark.parametrize("given", [0, -1, math.nan, True, "soon", "2/h", [1, 2]])
def test_a_bad_limit_is_refused(given):
    with pytest.raises(ValueError, match="time_limit"):
        time_limited(given)


def test_a_late_job_is_cancelled_and_not_awaited():
    released, cancelled = threading.Event(), threading.Event()

    def job():
        limit.end()
        released.wait(30)
        try:
            check_stop()
        except CancelledError:
            cancelled.set()

    with deadline.limited() as limit:
        assert in_time(lambda: 7) == 7
        assert in_time(job) is None
    assert not cancelled.is_set()
    released.set()
    assert cancelled.wait(30)


def test_the_first_ctrl_c_ends_the_time_and_the_second_acts_as_ever(clock):
    parser = argparse.ArgumentParser()
    add_time_limit_argument(parser)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with stoppable(parser.parse_args(["--time-limit", "5min"])):
            assert deadline.seconds_left() == 300
            signal.raise_signal(signal.SIGINT)
            assert deadline.time_is_up()
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
