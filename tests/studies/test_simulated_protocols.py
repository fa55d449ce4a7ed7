"""The simulator runs any protocol from its stages."""

import math

import numpy as np
import pytest
from protocols import RESULTS, AgeWatch, Heartbeat, LossyPush, Polling, expected, link_rows, problem_of, row_id
from scipy import stats
from shared import needs_shared

from aoii_sparse import Link, Pull, Push, gallery, simulate, solve

FLIP = [[-1.0, 1.0], [1.0, -1.0]]
WIDEN = 2.2  # of a 95% interval: about 4.5 standard deviations, since there are hundreds of checks


def check(run, **exact):
    for name, value in exact.items():
        low, high = getattr(run, f"{name}_interval")
        assert high - low <= 0.1 * value, name
        assert getattr(run, name) == pytest.approx(value, abs=WIDEN * (high - low) / 2 + 1e-9 * value), name


def results(solution):
    return {name: getattr(solution, name) for name in RESULTS}


@needs_shared
@pytest.mark.filterwarnings("ignore:the simulation is too short")
@pytest.mark.parametrize("row", link_rows(), ids=row_id)
def test_reference_rows(row):
    source, policy, delay = problem_of(row)
    check(simulate(source, policy, delay=delay, seed=1), **dict(zip(RESULTS, expected(row), strict=True)))


def test_regular_polling_over_an_instant_link():
    """At the time t after a poll, the monitor is wrong with the chance (1 - e^-2t)/2."""
    period = 0.8
    freshness = 1 / 2 + (1 - math.exp(-2 * period)) / (4 * period)
    aoii = (period - 2 * (1 - math.exp(-period)) + (1 - math.exp(-2 * period)) / 2) / (2 * period)
    check(
        simulate(FLIP, Polling(1 / period), delay=0, seed=1), aoii=aoii, sampling_rate=1 / period, freshness=freshness
    )


def test_the_interval_of_a_regular_sampling_rate_is_honest():
    runs = [simulate(FLIP, Polling(1.25), events=100_000, delay=0, seed=seed, workers=1) for seed in range(40)]
    assert sum(low <= 1.25 <= high for low, high in (run.sampling_rate_interval for run in runs)) >= 33


def test_stale_samples_arrive_as_they_were_taken():
    """The estimate is the value of 1 to 2 delays ago. Each of the two laws has its own draws."""
    run = simulate(FLIP, Polling(math.inf, abandon=False), delay=0.3, seed=1)
    check(run, sampling_rate=1 / 0.3, freshness=1 / 2 + (math.exp(-0.6) - math.exp(-1.2)) / 1.2)
    policy = Polling(1.0, abandon=False, request=stats.uniform(0, 4))
    check(simulate(FLIP, policy, delay=[0.1, 0.5], seed=1), sampling_rate=1 / (1 + 2 + 0.3))


def test_a_stale_delivery_resets_aoii_only_if_it_is_right():
    path = simulate(gallery.q2(), LossyPush(0.2, abandon=False), delay=2.0, seed=1, path=5000).path
    time, state, estimate, aoii = path.values()
    wrong = state != estimate
    np.testing.assert_allclose(aoii[1:], (aoii[:-1] + np.diff(time)) * wrong[:-1] * wrong[1:], atol=1e-9)
    updated = np.flatnonzero(np.diff(estimate))
    assert (wrong[updated] & wrong[updated + 1]).any() and (~wrong[updated] & wrong[updated + 1]).any()


def test_loss_slows_an_exponential_link_and_costs_samples():
    exact = solve(gallery.q2(), Push(1, 3), mu=0.6 * 2)
    check(simulate(gallery.q2(), LossyPush(1, 3, loss=0.4), 2, seed=1), aoii=exact.aoii, freshness=exact.freshness)
    exact = solve(gallery.q2(), Push(1, 3), delay=0)
    run = simulate(gallery.q2(), LossyPush(1, 3, loss=0.75), delay=0, seed=1)
    check(run, aoii=exact.aoii, sampling_rate=4 * exact.sampling_rate)


def test_a_heartbeat_adds_samples_and_nothing_else():
    """An agreement ends at rate 1, and holds 1/(e^period - 1) beats."""
    exact = solve(FLIP, Push(1, 2), delay=0)
    rate = exact.sampling_rate + exact.freshness / math.expm1(0.5)
    check(simulate(FLIP, Heartbeat(1, period=0.5, k=2), delay=0, seed=1), **results(exact) | {"sampling_rate": rate})


@pytest.mark.parametrize(
    ("policy", "same"),
    [
        (AgeWatch([0.3, 2, 0]), Push([0.3, 2, 0], math.inf)),
        (AgeWatch([0.3, math.inf, 1]), Push([0.3, math.inf, 1], math.inf)),
        (Polling([0.3, 0, 1], k=1), Pull([0.3, 0, 1])),
        (LossyPush([0, 2, 1], k=4), Push([0, 2, 1], 4)),
    ],
    ids=repr,
)
def test_other_stages_for_push_and_pull(policy, same):
    check(simulate(gallery.q2(), policy, 1.5, seed=1), **results(solve(gallery.q2(), same, 1.5)))


@pytest.mark.parametrize("loss", [0.3, 1 - 1e-5, 1 - 1e-15])
@pytest.mark.parametrize(
    "policy", [Push(0.5, 3), Push(np.arange(9).reshape(3, 3) / 9, math.inf)], ids=["push", "pairs"]
)
def test_retries_over_an_instant_link_take_no_events(policy, loss):
    run = simulate(gallery.q2(), policy, link=Link(0, loss=loss), events=200_000, seed=1)
    lossless = solve(gallery.q2(), policy, delay=0)
    assert run.events == pytest.approx(200_000, rel=0.1)
    check(run, aoii=lossless.aoii, sampling_rate=lossless.sampling_rate / (1 - loss))


@pytest.mark.parametrize(
    "policy",
    [Polling(math.inf), Polling([1, 1, math.inf], k=1)],
    ids=["always", "at one estimate"],
)
def test_a_loop_that_takes_no_time_is_an_error(policy):
    with pytest.raises(ValueError, match="in no time"):
        simulate(gallery.q2(), policy, delay=0, seed=1)
