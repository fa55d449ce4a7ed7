"""Notices of long work, on a clock that the tests set."""

import logging
import threading

import pytest

import aoii_sparse as aoii
from aoii_sparse import gallery
from aoii_sparse.runtime import progress
from aoii_sparse.runtime.progress import Step
from aoii_sparse.solver import forecast, watching
from aoii_sparse.solver.planner import Option
from aoii_sparse.solver.watch import Watch


def notices(seconds, forecast=None, steps=0):
    """For work of so many seconds, which reports so many steps at an even pace. Returns them by their times."""
    now, found = 0, {}
    watch = Watch(1e-4, clock=lambda: now)
    if forecast:
        assert watch.promise(forecast)
    for now in range(0, seconds, 10):
        watch.note(Step("probes", steps * now // seconds, steps))
        if notice := watch.review():
            found[now] = notice
    return found


def test_work_that_passes_two_minutes_is_announced_then_and_ever_more_seldom():
    found = notices(1100)
    assert list(found) == [120, 250, 510, 1030]
    assert found[120] == "this has taken 2 min at rtol=0.0001, and goes on (probes)"


def test_short_work_and_work_that_goes_as_forecast_need_no_notice():
    assert not notices(110, steps=50)
    assert not notices(3000, forecast=2000, steps=3000)


@pytest.mark.parametrize("forecast", [None, 130, 7000 * 3600])
def test_a_wrong_forecast_is_revised_from_the_pace(forecast):
    (notice,) = notices(3600, forecast, steps=360).values()
    assert notice.endswith("(probes 1/360) needs about 60 min more")


def test_the_outermost_step_sets_the_pace():
    now = 0
    watch = Watch(1e-8, clock=lambda: now)
    for step in Step("sweep", 0, 100), Step("sweep", 1, 100), Step("probes", 0, 4), Step("probes", 3, 4):
        watch.note(step)
    now = 60
    assert watch.review().endswith("(sweep 1/100) needs about 99 min more")


def test_a_call_is_watched_while_it_reports_nothing_and_its_listener_still_hears(monkeypatch, caplog):
    monkeypatch.setattr(forecast, "LONG_SECONDS", 0.01)
    monkeypatch.setattr("aoii_sparse.solver.watch.Watch", Watch)  # on the real clock, which other tests stop
    said, heard = threading.Event(), []
    monkeypatch.setattr(caplog.handler, "emit", lambda record: said.set())
    token = progress.listener.set(lambda *step: heard.append(step))
    with caplog.at_level(logging.WARNING, "aoii_sparse"), watching(1e-4):
        progress.report("stationary law")
        assert said.wait(60)
    progress.listener.reset(token)
    assert heard == [("stationary law", 0, 0)]


def test_a_search_names_the_tolerance_that_was_asked(monkeypatch, caplog):
    monkeypatch.setattr(Option, "total_seconds", property(lambda option: 1e6 * option.seconds))
    with caplog.at_level(logging.WARNING, "aoii_sparse"):
        aoii.optimize(gallery.tandem(10), "pull", mu=5.0, budget=0.7, rtol=1e-4)
    assert caplog.messages[0].startswith("this will take over")
    assert all("at rtol=0.0001" in line for line in caplog.messages)
