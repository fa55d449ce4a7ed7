"""Batches against ``solve``, rational arithmetic, the joint chain and closed forms."""

import math
import tracemalloc
from concurrent.futures import CancelledError
from contextvars import copy_context
from decimal import Decimal, localcontext

import numpy as np
import pytest
from dense import SHAPES, random_source
from exact import exactly
from hypothesis import given, settings
from hypothesis import strategies as st
from joint import by_joint_chain
from scipy import stats

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push, Source, gallery
from aoii_sparse.model.chain import chain_of
from aoii_sparse.model.kinds import kind_named
from aoii_sparse.model.policy import policy_named
from aoii_sparse.runtime import resources, stopping
from aoii_sparse.solver.batches import batches
from aoii_sparse.studies.optimisation.goal import Goal

SEEDS, NAMES = st.integers(0, 2**32), st.sampled_from(["push", "pull"])


def evaluated(source, policy, link):
    (batch,), _ = batches([source], policy.name, policy.k, [link])
    *results, error = np.ravel(batch.results([0], np.array([policy.given])))
    return results, error


def solved(source, policy, link):
    solution = aoii.solve(source, policy, link=link)
    return solution.aoii, solution.sampling_rate, solution.freshness


def drawn_source(rng, size, decades):
    """Its rates and labels, and the source, which is observed if some labels are alike."""
    rates = random_source(rng.choice(SHAPES), size, decades, rng)
    labels = rng.permutation(size) % rng.integers(2, size + 1)
    return rates, labels, Source(rates).observe(labels)


def pair(up, down):
    return Source.from_rates([[0, up], [down, 0]])


@settings(max_examples=30)
@given(SEEDS, NAMES, st.sampled_from([1, 2, 7, math.inf]), st.sampled_from(["mu", "fixed", "instant"]))
def test_it_agrees_with_solve(seed, name, k, law):
    rng = np.random.default_rng(seed)
    *_, source = drawn_source(rng, rng.integers(2, 6), 1)
    delay = {"mu": {"mu": 2.5}, "fixed": {"delay": 0.3}, "instant": {"delay": 0}}[law]
    request = rng.choice([0, 0.2]) if name == "pull" else None
    link = Link(**delay, loss=rng.choice([0, 0.3]), abandon=rng.random() < 0.6, request=request)
    values = rng.uniform(0.2, 2, len(source.observed))
    values[0] = rng.choice([values[0], 0])  # at once, or never
    policy = policy_named(name, values, k)
    results, error = evaluated(source, policy, link)
    assert error < 1e-12
    assert results == pytest.approx(solved(source, policy, link), rel=2e-8, abs=1e-18)


@settings(max_examples=30)
@given(SEEDS, NAMES, st.integers(-9, 9), st.integers(-9, 9))
def test_the_error_is_honest_at_extreme_rates(seed, name, value, mu):
    rng = np.random.default_rng(seed)
    rates, labels, source = drawn_source(rng, rng.integers(2, 4), 18)
    policy = policy_named(name, 10.0**value, 2 if name == "push" else 1)
    results, error = evaluated(source, policy, Link(mu=10.0**mu))
    exact = exactly(np.maximum(rates, 0).tolist(), labels.tolist(), policy, 10.0**mu)
    assert error < 1e-11
    assert results[:2] == pytest.approx(exact, rel=error, abs=0)


@settings(max_examples=15)
@given(SEEDS, NAMES)
def test_stiff_sources_with_a_value_for_each_estimate(seed, name):
    rng = np.random.default_rng(seed)
    rates, labels, source = drawn_source(rng, rng.integers(4, 8), 12)
    policy = policy_named(name, 10 ** rng.uniform(-9, 9, labels.max() + 1), 3 if name == "push" else 1)
    results, error = evaluated(source, policy, Link(mu=0.7))
    assert error < 1e-11
    assert results == pytest.approx(by_joint_chain(rates, labels, policy, 0.7), rel=error, abs=0)


def polled(up, down, period):
    """AoII and freshness of two states that are polled regularly over an instant link, to 100 digits."""
    with localcontext(prec=100):
        up, down, period = map(Decimal, (up, down, period))
        total, area, wrong = up + down, 0, 0

        def integral(rate):
            return (1 - (-rate * period).exp()) / rate

        for away, back in (up, down), (down, up):  # the mean age a has a' = P(wrong) - back a
            time = away / total * (period - integral(total))
            age = away / total * (integral(back) - ((-back * period).exp() - (-total * period).exp()) / away)
            area, wrong = area + (time - age) / total, wrong + back / total * time
        return float(area / period), float(1 - wrong / period)


def pushed(up, down, threshold, mu):
    """AoII and the sampling rate of two states under a fixed threshold, to 100 digits."""
    with localcontext(prec=100):
        up, down, threshold, mu = map(Decimal, (up, down, threshold, mu))
        time = area = samples = 0
        for away, back in (up, down), (down, up):
            passes = (-back * threshold).exp()
            spells = (back + mu) / (mu * passes)  # until a delivery
            waiting = (1 - passes * (1 + back * threshold)) / back**2
            area += spells * (waiting + passes * (threshold + 1 / (back + mu)) / (back + mu))
            time += spells * (1 / away + (1 - passes) / back + passes / (back + mu))
            samples += spells * passes
        return float(area / time), float(samples / time)


def test_two_states_keep_their_digits_at_fixed_times():
    rng = np.random.default_rng(0)
    rates, mus = 10 ** rng.uniform(-6, 6, (200, 2)), 10 ** rng.uniform(-6, 6, 200)
    sources, rows = [pair(*two) for two in rates], np.arange(200)

    periods = 10 ** rng.uniform(-9, 12, 200) / rates.max(axis=1)
    (batch,), _ = batches(sources, "pull", math.inf, [Link(0)] * 200)
    age, sampling_rate, freshness, error = batch.results(rows, 1 / periods)
    exact = np.array([polled(*two, period) for two, period in zip(rates, periods, strict=True)])
    assert (np.abs(np.array([age, freshness]) / exact.T - 1) < error).all()
    assert (np.abs(sampling_rate * periods - 1) < error).all() and error.max() < 1e-11

    thresholds = 10 ** rng.uniform(-9, 2.6, 200) / rates.max(axis=1)
    (batch,), _ = batches(sources, "push", math.inf, [Link(mu=mu) for mu in mus])
    *results, _, error = batch.results(rows, thresholds)
    exact = np.array([pushed(*two, *others) for two, *others in zip(rates, thresholds, mus, strict=True)])
    assert (np.abs(results / exact.T - 1) < error).all() and error.max() < 1e-11


@pytest.mark.parametrize("name", ["push", "pull"])
def test_many_phases_tend_to_a_fixed_time(name):
    fixed, error = evaluated(gallery.q2(), policy_named(name, 1.5, math.inf), Link(0.2))
    assert evaluated(gallery.q2(), policy_named(name, 1.5, 10**18 + 1), Link(0.2))[0] == pytest.approx(fixed, rel=error)


@pytest.mark.parametrize(
    ("policy", "link"),
    [
        (Push([0.5, 0, 2], 3), Link(stats.gamma(2.5, scale=0.2), loss=0.1)),
        (Push(1, math.inf), Link([0.1, 0.1, 0.7], abandon=False)),
        (Pull(0.7), Link(stats.pareto(0.8, scale=0.1))),
        (Pull.every(2), Link(stats.lognorm(0.5, scale=0.3), abandon=False, request=stats.uniform(0, 0.4))),
    ],
    ids=["gamma", "measured", "no mean", "two laws"],
)
def test_other_laws_of_delay(policy, link):
    results, error = evaluated(gallery.q2(), policy, link)
    assert error < 1e-8
    assert results == pytest.approx(solved(gallery.q2(), policy, link), rel=2e-8)


@pytest.mark.parametrize("policy", [Push(0.5, math.inf), Pull(2)], ids=["push", "pull"])
@pytest.mark.parametrize("fast", range(3))
def test_a_state_may_be_too_fast_for_any_delivery(policy, fast):
    rates = np.array([[0, 1, 2], [0.5, 0, 1], [1, 0.3, 0]])
    rates[fast] *= 1e6
    source = Source.from_rates(rates)
    results, error = evaluated(source, policy, Link(0.2))
    assert error < 1e-11
    assert results == pytest.approx(solved(source, policy, Link(0.2)), rel=2e-8)


def test_a_hidden_state_may_never_be_delivered():
    """Each change is sent at once, and no change leads to the last state."""
    source = Source.from_rates([[0, 1, 0], [0, 0, 1], [1, 0, 0]]).observe([0, 1, 1])
    results, error = evaluated(source, Push(0), Link(0))
    assert error < 1e-12
    assert results == pytest.approx([0, 2 / 3, 1], rel=error, abs=1e-200)


def test_a_mixed_fleet_keeps_each_source_with_its_link():
    rng = np.random.default_rng(1)
    sources = [drawn_source(rng, size, 1)[2] for size in (3, 2, 3, 3, 2, 3, 2)] + [pair(1, 2).with_time_unit("min")]
    links = [
        Link(mu=2),
        Link(0.1),
        Link(mu=3, loss=0.2),
        Link(0),
        Link([0.1, 0.2]),
        Link(0.2),
        Link([0, 1]),
        Link("6s"),
    ]
    found, rest = batches(sources, "pull", 1, links)
    assert not rest and sorted(np.concatenate([batch.members for batch in found])) == list(range(8))
    for batch in found:
        rows = np.arange(batch.members.size)[::-1]
        results = np.array(batch.results(rows, np.full(rows.size, 0.8)))
        for row, index, column in zip(rows, batch.members[rows], results.T, strict=True):
            solution = aoii.solve(sources[index], Pull(0.8), link=links[index])
            assert column[:3] == pytest.approx((solution.aoii, solution.sampling_rate, solution.freshness), rel=2e-8)
            goal = Goal(kind_named("pull", 1), 1, solution.link, 1.0, False)
            assert batch.unit[row] == pytest.approx(goal.unit(chain_of(sources[index])))


def test_the_rest_are_left_to_a_solver():
    fine, link = pair(1, 2), Link(mu=1)
    left = [
        (gallery.ring(30), link),
        (gallery.ring(100), link),
        (pair(1, 0), link),
        (pair(0, 0), link),
        (pair(1, 1e-80), link),
        (Source([[0]]), link),
        (fine.observe([0, 0]), link),
        (Source.from_rates([[0, 1, 0], [0, 0, 1], [0, 1, 0]]).observe([0, 1, 2]), link),
        (fine, Link(1, request=1)),
        (fine, Link("1s")),
        (fine, Link(stats.pareto(0.8), abandon=False)),
    ]
    sources, links = zip(*left, (fine, link), strict=True)
    (batch,), rest = batches(sources, "push", 1, links)
    assert batch.members.tolist() == [len(left)] and rest == list(range(len(left)))
    assert batches([], "push", 1, []) == ([], [])
    with resources.using(max_memory=100):
        assert batches([fine], "push", 1, [Link([1, 2])]) == ([], [0])


def test_what_has_no_answer_spoils_no_other_row():
    (batch,), _ = batches([pair(1, 2)], "push", math.inf, [Link(mu=1)])
    values = [[1, 1], [math.inf, 1], [math.inf] * 2, [1e4, 1e4], [300, 300], [-1, 1], [math.nan, 1], [1e-200, 1]]
    results = np.array(batch.results(np.zeros(8, int), values))
    assert results[:2, 0] == pytest.approx(pushed(1, 2, 1, 1), rel=1e-12)
    assert results[:3, 1] == pytest.approx([1 / 6, 0, 2 / 3], rel=1e-12, abs=0)
    assert np.isnan(results[:3, 2:]).all() and np.isinf(results[3, 2:]).all()
    assert np.shape(batch.results([], [])) == (4, 0)

    (batch,), _ = batches([pair(1, 2)], "pull", 1, [Link(1e4)])  # nothing ever arrives
    assert np.isinf(batch.results([0], [1.0])[3])


def test_threads_change_nothing_and_memory_is_bounded():
    (batch,), _ = batches([pair(1, 2), pair(3, 0.1)], "pull", math.inf, [Link(0.1)] * 2)
    rows, rates = np.arange(50_000) % 2, np.geomspace(1e-3, 1e3, 50_000)
    with resources.using(workers=3):
        shared = batch.results(rows, rates)
    tracemalloc.start()
    try:
        with resources.using(workers=1):
            assert np.array_equal(batch.results(rows, rates), shared)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_it_can_be_stopped():
    (batch,), _ = batches([pair(1, 2)], "push", 1, [Link(mu=1)])
    context = copy_context()
    context.run(stopping.current.set, np.ones(1, np.uint8))
    with pytest.raises(CancelledError):
        context.run(batch.results, [0], [1.0])
