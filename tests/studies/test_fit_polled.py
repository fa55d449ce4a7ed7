"""Fits to polled logs, against a likelihood with one ``expm`` for each gap."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logs import log_of, simulated_rows
from scipy.linalg import expm

import aoii_sparse as aoii
from aoii_sparse.studies.learning import ascent
from aoii_sparse.studies.learning.doublings import Doublings
from aoii_sparse.studies.learning.readings import PANELS, Gaps, ReadingLikelihood

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Q = np.array([[-1.0, 0.7, 0.3], [2.0, -3.0, 1.0], [0.3, 0.4, -0.7]])
RING = np.array([[-1.0, 1, 0], [0, -1, 1], [4, 0, -4]])  # defective: -3 is a double eigenvalue
STIFF = np.array([[-1e3, 1e3, 0], [2e3, -2001, 1], [0, 0.5, -0.5]])


def generator(rates):
    return rates - np.diag(rates.sum(axis=1))


def plain_likelihood(rates, steps):
    chances = expm(generator(rates) * steps.gap[:, None, None])
    return np.log(chances[np.arange(steps.gap.size), steps.state, steps.following]).sum()


def read(Q, gaps, rng):
    states = [0]
    for limits in expm(Q * np.minimum(gaps, 1e3)[:, None, None]).cumsum(axis=2):
        states.append(limits[states[-1]].searchsorted(rng.random()))
    return log_of(zip([0] * len(states), np.append(0, np.cumsum(gaps)), states, strict=True), None, polled=True)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 5), st.sampled_from([20, 200]))
def test_the_likelihood_and_its_derivatives(seed, size, count):
    rng = np.random.default_rng(seed)
    rates, change = 10 ** rng.uniform(-2, 2, (size, size)) * (1 - np.eye(size)), rng.normal(size=(size, size))
    gaps = Gaps(*rng.integers(size, size=(2, count)), 10 ** rng.uniform(-2, 1, count), size)
    value, gradient = ReadingLikelihood(gaps, PANELS)(rates)
    assert value == pytest.approx(plain_likelihood(rates, gaps), rel=1e-9)
    above, below = (plain_likelihood(rates * (1 + step * change), gaps) for step in (1e-5, -1e-5))
    assert (gradient * rates * change).sum() == pytest.approx((above - below) / 2e-5, rel=1e-5, abs=1e-4)


def test_stiff_rates_and_very_long_and_short_times_keep_every_digit():
    a, b, exponents = 1e9, 1e-6, range(-60, 60)
    doublings, t = Doublings(np.array([[0, a], [b, 0]]), np.array([0.7]), exponents), 0.7 * 2.0 ** np.array(exponents)
    moved = -np.expm1(-(a + b) * t) / (a + b)
    assert doublings.chances[:, 0, 1, 0] == pytest.approx(b * moved, rel=1e-12, abs=0)
    assert doublings.chances[:, 0, 0, 0] == pytest.approx((b + a * np.exp(-(a + b) * t)) / (a + b), rel=1e-12, abs=0)
    *_, last = doublings.slopes(np.array([1]), np.array([0]))
    assert last[0, 0, 0, 0] == pytest.approx(a / (a + b) ** 2, rel=1e-9, abs=0)


def test_two_states_at_regular_times_have_a_closed_form():
    fit = aoii.fit(read(np.array([[-1.0, 1], [2, -2]]), np.full(1000, 0.3), np.random.default_rng(0)))
    moved = fit.table["count"] / (fit.table["time"] / 0.3)
    assert fit.table["rate"] == pytest.approx(-np.log(1 - moved.sum()) / 0.3 * moved / moved.sum(), rel=1e-5)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


@pytest.mark.parametrize(
    ("truth", "allowed", "decades"),
    [(Q, None, (-1, 0)), (RING, None, (-1, 0)), (RING, RING, (-1, 0)), (STIFF, None, (-5, 5))],
)
def test_the_fit_is_a_maximum(truth, allowed, decades):
    rng = np.random.default_rng(1)
    log = read(truth, 10 ** rng.uniform(*decades, 600), rng)
    fit = aoii.fit(log, allowed=allowed)
    rates, steps = fit.source._rates.toarray(), log._steps()
    steps = steps._replace(gap=np.minimum(steps.gap, 1e3))
    assert fit.log_likelihood == pytest.approx(plain_likelihood(rates, steps), rel=1e-7)
    for i, j in zip(fit.table["from"].astype(int), fit.table["to"].astype(int), strict=True):
        for moved in 0.99 * rates[i, j], 1.01 * rates[i, j] + 1e-3:
            other = rates.copy()
            other[i, j] = moved
            assert plain_likelihood(other, steps) <= fit.log_likelihood + 1e-5


@pytest.mark.parametrize(("truth", "logs"), [(Q, 100), (RING, 30)])
def test_the_rates_intervals_cover(truth, logs):
    rng, source, held = np.random.default_rng(2), aoii.Source(truth), []
    for _ in range(logs):
        table = aoii.fit(log_of(simulated_rows(source, 2, 100, rng, 0.3), None, polled=True)).table
        rates = truth[table["from"].astype(int), table["to"].astype(int)]
        held.extend((table["low"] <= rates) & (rates <= table["high"]))
    assert 0.92 <= np.mean(held) <= 0.985


@pytest.mark.parametrize("seed", range(4))
def test_readings_too_far_apart_identify_no_rate(seed):
    with pytest.warns(UserWarning, match="not identified"):
        fit = aoii.fit(read(Q, np.full(300, 20.0), np.random.default_rng(seed)))
    assert np.isinf(fit.table["high"]).any()


def test_rates_that_grow_without_end_stop_at_the_likelihood_of_independent_readings():
    with pytest.warns(UserWarning, match="not identified"):
        fit = aoii.fit(log_of([(0, time, state) for time, state in enumerate("0110101101011")], None, polled=True))
    assert fit.log_likelihood == pytest.approx(8 * np.log(2 / 3) + 4 * np.log(1 / 3), abs=1e-7)
    assert fit.table["rate"].max() < 100


def test_an_absorbing_state():
    rng, rows = np.random.default_rng(3), []
    for subject, (ill, dead) in enumerate(rng.exponential(size=(300, 2)).cumsum(axis=1)):
        rows += [(subject, time, int(time > ill) + int(time > dead)) for time in range(4)]
    with pytest.warns(UserWarning, match="never leaves '2'"):
        table = aoii.fit(log_of(rows, None, polled=True), allowed=[(0, 1), (1, 2)]).table
    assert table["rate"] == pytest.approx([1, 1], rel=0.15)


@pytest.mark.parametrize(("shape", "kind"), [(0.2, "varied"), (10, "regular")])
def test_memory_in_the_readings_is_doubted(shape, kind):
    changes = np.random.default_rng(4).gamma(shape, 1 / shape, 2000).cumsum()
    rows = [(0, time, changes.searchsorted(time) % 2) for time in np.arange(0, changes[-1], 0.25)]
    with pytest.warns(UserWarning, match=f"far from exponential .more {kind}"):
        aoii.fit(log_of(rows, None, polled=True))


def test_refusals(monkeypatch):
    log = read(Q, np.full(200, 0.3), np.random.default_rng(5))
    with pytest.raises(ValueError, match="reads '2' and then '0', but no allowed transitions lead"):
        aoii.fit(log, allowed=[(0, 1), (1, 0), (1, 2)])
    with pytest.raises(ValueError, match="phases need the lengths"):
        aoii.fit(log, phases=2)
    with pytest.raises(ValueError, match="read twice"):
        aoii.fit(log_of([(0, 0, "a"), (1, 0, "b")], None, polled=True))
    for states, message in (60, "at most 50"), (30, "870 rates"):
        with pytest.raises(ValueError, match=message):
            aoii.fit(log_of([(0, time, time % states) for time in range(99)], None, polled=True))
    with pytest.raises(ValueError, match="does not show how long"):
        aoii.plots.stays(aoii.fit(log))
    monkeypatch.setattr(ascent, "_MOST_STEPS", 1)
    with pytest.raises(aoii.AccuracyError, match="did not converge"):
        aoii.fit(log)
