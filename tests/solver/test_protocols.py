"""The core on protocols that no accelerator knows."""

import math

import numpy as np
import pytest
from dense import SHAPES, random_source
from hypothesis import given, settings
from hypothesis import strategies as st
from joint import by_exponentials
from protocols import RESULTS, Heartbeat, LossyPush, Polling, transmission
from scipy import stats
from scipy.integrate import quad

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.model.policy import Policy
from aoii_sparse.model.protocol import Lasts, Next, Stage
from aoii_sparse.model.timers import Erlang

METHODS = ("blocks", "resolvent", "uniformization")


def results(solution):
    return [getattr(solution, name) for name in RESULTS]


@pytest.mark.parametrize("method", METHODS)
def test_regular_polling_of_two_states_has_a_closed_form(method):
    """With the rate 1 both ways, AoII exceeds s at the time t after a poll with the chance e^-s P(wrong at t - s)."""
    period = 0.7

    def mean_age(t):
        return quad(lambda s: math.exp(-s) * (1 - math.exp(-2 * (t - s))) / 2, 0, t)[0]

    solution = aoii.solve([[-1, 1], [1, -1]], Polling(1 / period), method=method, delay=0)
    freshness = 0.5 + (1 - math.exp(-2 * period)) / (4 * period)
    assert results(solution) == pytest.approx([quad(mean_age, 0, period)[0] / period, 1 / period, freshness], rel=1e-8)
    assert np.isnan(solution.area).all()  # a spell's length depends on the timer's phase


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "delay",
    [0, 0.3, [0.1, 0.9], stats.gamma(2.5, scale=0.2), stats.pareto(0.8, scale=0.1)],
    ids=["instant", "fixed", "measured", "gamma", "pareto"],
)
def test_the_stages_of_push_and_pull_give_what_the_accelerators_do(delay, method):
    source, values = gallery.tandem(2), np.resize([0.2, 0.5, 1], 15)
    for own, known in (LossyPush(values, 3), Push(values, 3)), (Polling(values, 1), Pull(values)):
        found, exact = aoii.solve(source, own, method=method, delay=delay), aoii.solve(source, known, delay=delay)
        assert results(found) == pytest.approx(results(exact), rel=2e-8)
        for name in "pi", "area", "duration", "samples":
            assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_pairs_over_an_instant_link_are_the_limit_of_a_fast_one(method):
    thresholds, source = np.array([[0, 1, 2], [0, 0, math.inf], [0.5, 1, 0]]), gallery.q2()
    slow, fast = (by_exponentials(source.generator.toarray(), [0, 1, 2], thresholds, mu) for mu in (1e5, 2e5))
    solution = aoii.solve(source, Push(thresholds, math.inf), method=method, delay=0)
    assert results(solution) == pytest.approx(2 * np.array(fast) - slow, rel=1e-8)


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_any_protocol_agrees_with_the_simulator(seed):
    rng = np.random.default_rng(seed)
    source = aoii.Source(random_source(rng.choice(SHAPES), 4, 0.5, rng))
    source = source.observe([0, 1, 2, 1]) if rng.random() < 0.5 else source
    unit = 1 / -(source.stationary @ source.generator.diagonal())
    k, options = [1, 3, math.inf][rng.integers(3)], {"loss": rng.choice([0, 0.3]), "abandon": rng.random() < 0.5}
    delay = [0, 0.4 * unit, stats.expon(scale=0.4 * unit), [0.1 * unit, unit]][rng.integers(4)]
    request = [None, 0.2 * unit][rng.integers(2)]
    policies = LossyPush(unit, k, **options), Polling(1 / unit, k, **options, request=request), Heartbeat(unit, unit, k)
    policy = policies[rng.integers(3)]
    exact, run = (
        aoii.solve(source, policy, delay=delay),
        aoii.simulate(source, policy, None, 400_000, seed, delay=delay),
    )
    for name in RESULTS:
        assert abs(getattr(run, name) - getattr(exact, name)) <= 1.25 * np.ptp(getattr(run, f"{name}_interval"))


def test_a_sweep_takes_a_new_protocol():
    policies = [Polling(rate) for rate in (0.5, 1, 2)]
    table = aoii.sweep(gallery.q2(), policies, 1.0).table
    assert table["aoii"] == pytest.approx([aoii.solve(gallery.q2(), one, 1.0).aoii for one in policies], rel=2e-8)


def test_a_subclass_with_other_stages_is_not_taken_for_its_base():
    class Regular(Pull):
        def stages(self, values, link):
            return Polling(1.0).stages(values, link)

    assert aoii.solve(gallery.q2(), Regular(1.0), 1.0).aoii == aoii.solve(gallery.q2(), Polling(1.0), 1.0).aoii


def repeating(**fields):
    return Stage(**{"lasts": Lasts.ALWAYS, "timer": Erlang(1.0), "on_timer": "only", "sends": True} | fields)


@pytest.mark.parametrize("function", [aoii.solve, aoii.simulate])
@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (Stage(lasts=Lasts.WHILE_UNCHANGED), "name the stage that follows, as on_change"),
        (Stage(lasts=Lasts.ALWAYS, timer=Erlang(1.0)), "as on_timer"),
        (Stage(lasts=Lasts.WHILE_UNCHANGED, on_change="other"), "'other', which is no stage"),
        (Stage(lasts=Lasts.WHILE_WRONG, on_change="only"), "can start while it is right"),
        (Stage(lasts=Lasts.ALWAYS), "no sample is ever delivered"),
        (repeating(sends=False), "no sample is ever delivered"),
        (repeating(timer=Erlang(np.array([1, math.inf, 1]))), "with the estimate number 1"),
        (repeating(timer=Erlang(np.array([1, 0, 1]))), "in no time"),
        (repeating(sends=False, loss=0.5), "no sample to lose"),
        (repeating(lasts="all"), "give one of Lasts.ALWAYS"),
        *((repeating(loss=loss), "give one chance") for loss in (-0.2, 1, math.nan, np.zeros(3))),
        *((repeating(timer=Erlang(1.0, k)), "whole number") for k in (0, 2.5)),
        *((repeating(timer=Erlang(means)), "times from 0 up") for means in (-1.0, math.nan, np.ones(2))),
        (repeating(timer=0.5), "give Erlang"),
        (None, "return a Stage for each name"),
    ],
)
def test_a_faulty_protocol_is_refused(function, stage, message):
    class Faulty(Policy):
        name, parameter = "faulty", "value"

        def stages(self, values, link):
            return {"only": stage}

    with pytest.raises(ValueError, match=message):
        function(gallery.q2(), Faulty(1.0), 1.0)


@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_gap_between_two_sends(method):
    """Its mass leaves the relaxed stages for a passed one, and the gap is an array of whole numbers."""

    class Twice(Policy):
        name, parameter = "twice", "gap"

        def stages(self, values, link):
            return {
                "agree": Stage(lasts=Lasts.WHILE_UNCHANGED, on_change="send"),
                "send": transmission(link, "gap", abandon=False),
                "gap": Stage(lasts=Lasts.ALWAYS, timer=Erlang(values.astype(int), math.inf), on_timer="again"),
                "again": transmission(link, Next(right="agree", wrong="send"), abandon=False),
            }

    problem = gallery.q2(), Twice(1), 2.0
    run = aoii.simulate(*problem, events=400_000, seed=1)
    assert abs(run.aoii - aoii.solve(*problem, method).aoii) <= np.ptp(run.aoii_interval) < 0.1 * run.aoii
