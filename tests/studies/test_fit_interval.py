"""Intervals on AoII from a log."""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from logs import log_of, simulated_rows

import aoii_sparse as aoii
from aoii_sparse.runtime import progress
from aoii_sparse.studies.learning.resampling import interval_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SOURCE, PULL = aoii.Source([[-1, 1], [2, -2]]), aoii.Pull(1.0)


def fitted(subjects=1, mean_gap=None, seed=0, **options):
    until = 150 / subjects
    rows = simulated_rows(SOURCE, subjects, until, np.random.default_rng(seed), mean_gap)
    return aoii.fit(log_of(rows, until, polled=bool(mean_gap)), **options)


def pulled(source):
    """The closed form for two states, requests at rate 1 and an instant link. It is far quicker than ``solve``."""
    a, b = source._rates.data
    wrong = a * b / (a + b) / (a + b + 1)  # with either estimate
    return SimpleNamespace(aoii=wrong * (1 / (a + 1) + 1 / (b + 1)), sampling_rate=1.0, freshness=1 - 2 * wrong)


def test_the_intervals_cover():
    """Each design has few logs, so it is held to three standard errors. ``benchmarks.fitting`` has more."""
    designs = (1, None, "stays"), (40, None, "subjects"), (1, 0.25, "blocks of readings"), (40, 0.25, "subjects")
    truth, every = pulled(SOURCE).aoii, []
    assert truth == pytest.approx(aoii.solve(SOURCE, PULL, delay=0).aoii)
    for subjects, mean_gap, resampled in designs:
        seeds = range(30 if mean_gap else 80)
        found = [interval_of(fitted(subjects, mean_gap, seed)._model, pulled, 0.95, 10, seed) for seed in seeds]
        held = [one.aoii_interval.low <= truth <= one.aoii_interval.high for one in found]
        assert {one.resampled for one in found} == {resampled}
        assert np.mean(held) == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / len(held)))
        every += held
    assert 0.9 <= np.mean(every) <= 0.98


@pytest.mark.parametrize("phases", [1, 2])
def test_an_interval_is_seeded_and_reports_progress(phases):
    fit, push, reports = fitted(phases=phases), aoii.Push(0.5, math.inf), []
    token = progress.listener.set(lambda *report: reports.append(report))
    try:
        found = fit.interval(push, delay=0, resamples=10)
    finally:
        progress.listener.reset(token)
    assert ("resampling", 10, 10) in reports
    assert found.aoii == aoii.solve(fit.source, push, delay=0).aoii
    assert all(low < estimate < high for _, estimate, low, high in found.table.rows())
    assert repr(pickle.loads(pickle.dumps(found))).startswith("95% intervals from 10 resamples of stays\n  aoii")
    narrower = fit.interval(push, delay=0, resamples=10, level=0.5)
    assert found.aoii_interval.low < narrower.aoii_interval.low


def test_no_resample_loses_a_state_that_was_seen_once():
    rows = simulated_rows(SOURCE, 30, 5, np.random.default_rng(1))
    fit = aoii.fit(log_of([*rows, (30, 0, 0), (30, 1, 2), (30, 2, 0)], 5))
    found = fit.interval(aoii.Push([0.0, 0.0, 0.0], math.inf), delay=0, resamples=10)
    assert (found.resampled, found.failed, found.aoii_interval) == ("subjects", 0, (0, 0))


def test_resamples_that_fail_are_counted():
    def failing(every):
        calls = iter(range(1, 99))

        def solved(source):
            if next(calls) % every == 0:
                raise ValueError("it has 2 closed classes")
            return pulled(source)

        return interval_of(fitted()._model, solved, 0.95, 20, 0)

    with pytest.warns(UserWarning, match="1 of 20 resamples are left out.*2 closed classes"):
        assert failing(15).resamples == 19
    with pytest.raises(aoii.AccuracyError, match="over 10% of the resamples fail"):
        failing(3)


def test_a_closed_class_is_picked():
    rng = np.random.default_rng(2)
    rows = [(one, time, state + 2 * one) for one, time, state in simulated_rows(SOURCE, 2, 50, rng)]
    fit = aoii.fit(log_of(rows, 50))
    with pytest.raises(ValueError, match="2 closed classes"):
        fit.interval(PULL, mu=1)
    assert fit.interval(PULL, mu=1, resamples=10, closed_class=1).solution.names == ("2", "3")


@pytest.mark.parametrize("options", [{"level": 95}, {"resamples": 1}, {"seed": -1}])
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} is"):
        fitted().interval(PULL, mu=1, **options)
