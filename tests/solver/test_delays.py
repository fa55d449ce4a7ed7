"""Delays that are not exponential."""

import contextlib
import csv
import math
import pickle

import numpy as np
import pytest
from dense import SHAPES, random_source
from hypothesis import given, settings
from hypothesis import strategies as st
from joint import by_joint_chain, by_visits
from scipy import integrate, stats
from shared import SHARED, needs_shared

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.engines import resolvent
from aoii_sparse.model import tabulation, ticks
from aoii_sparse.model.chain import chain_of
from aoii_sparse.model.links import link_of
from aoii_sparse.solver import Solver


def results(solution):
    return solution.aoii, solution.sampling_rate, solution.freshness


@pytest.mark.parametrize(
    ("method", "pull"),
    [(method, pull) for method in ("blocks", "resolvent", "probing") for pull in (False, True)],
)
def test_an_erlang_delay_matches_the_joint_chain(method, pull):
    solved = []

    @settings(max_examples=15)
    @given(st.integers(0, 2**32), st.sampled_from(SHAPES), st.sampled_from([1, 1, 2]), st.booleans())
    def check(seed, shape, decades, common):
        rng = np.random.default_rng(seed)
        size, k, hops = rng.integers(2, 6), int(rng.integers(1, 4)), int(rng.integers(2, 4))
        generator = random_source(shape, size, decades, rng)
        unit = -1 / generator.diagonal().mean()
        intervals, mean = unit * 10 ** rng.uniform(-1, 1, 1 if common else size), unit * 10 ** rng.uniform(-1.5, 0.5)
        intervals = np.broadcast_to(intervals, size)
        policy = Pull(1 / intervals) if pull else Push(intervals * (rng.random(1 if common else size) < 0.85), k)
        exact = by_joint_chain(generator, range(size), policy, 1 / mean, hops)
        try:
            solution = aoii.solve(generator, policy, method=method, delay=stats.gamma(hops, scale=mean / hops))
        except aoii.AccuracyError:
            assert method == "probing"
            solved.append(False)
        else:
            assert results(solution)[:2] == pytest.approx(exact[:2], rel=solution.error_estimate + 1e-13, abs=0)
            solved.append(True)

    check()
    assert np.mean(solved) > 0.7


def delay_and_transform(name, mu):
    if name == "gamma":
        scale = 0.4 / mu
        return stats.gamma(2.5, scale=scale), lambda s: ((1 + scale * s) ** -2.5, (1 + scale * s) ** -3.5 / mu)
    times = np.array([1.0] if name == "fixed" else [0.25, 0.25, 0.5, 3]) / mu
    return times, lambda s: [(times**power * np.exp(-s[:, None] * times)).mean(axis=1) for power in (0, 1)]


@pytest.mark.parametrize("method", ["blocks", "resolvent", "probing"])
@pytest.mark.parametrize(("name", "k"), [("fixed", 3), ("gamma", math.inf), ("measured", 50)])
def test_push_matches_a_first_step_analysis(name, k, method):
    source, (delay, transform) = gallery.tandem(4), delay_and_transform(name, 5.0)
    exact = by_visits(source.generator.toarray(), 0.4, k, transform)
    assert results(aoii.solve(source, Push(0.4, k), delay=delay, method=method)) == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("route", [resolvent.DenseInverse, resolvent.Squaring], ids=lambda route: route.__name__)
def test_the_dense_routes_are_honest_on_hard_sources(route, monkeypatch):
    """Against one LU per cycle, which never subtracts."""
    rng, solved = np.random.default_rng(0), 0
    for _ in range(60):
        size = rng.integers(3, 25)
        generator = random_source(rng.choice(SHAPES), size, rng.choice([1, 3, 6]), rng)
        unit = -1 / np.median(generator.diagonal())
        thresholds = np.resize(unit * 10 ** rng.uniform(-2, 2, rng.choice([1, 3])), size)
        policy, delay = Push(thresholds, int(rng.choice([4, 30]))), unit * 10 ** rng.uniform(-2, 1, rng.choice([1, 3]))
        exact = aoii.solve(generator, policy, method="blocks", rtol=1e-10, delay=delay)
        with monkeypatch.context() as patch, contextlib.suppress(aoii.AccuracyError):
            patch.setattr("aoii_sparse.solver.planner.ROUTES", (route,))
            found = aoii.solve(generator, policy, rtol=1e-3, delay=delay)
            allowed = found.error_estimate + exact.error_estimate
            assert results(found)[:2] == pytest.approx(results(exact)[:2], rel=allowed, abs=0)
            solved += 1
    assert solved >= 40


def reference_rows():
    if not SHARED.is_dir():
        return []
    with open(SHARED / "reference" / "extended.tsv") as file:
        return [row for row in csv.DictReader(file, delimiter="\t") if row["delay"] != "exponential"]


@needs_shared
@pytest.mark.parametrize("row", reference_rows(), ids=lambda row: "-".join(list(row.values())[:5]))
def test_reference_rows(row):
    source = gallery.q2() if row["source"] == "q2" else aoii.load(SHARED / "sources" / f"{row['source']}.npz")
    mu = float(row["mu"])
    delay, _ = delay_and_transform(row["delay"], mu)
    solution = aoii.solve(source, Push(2 / mu, float(row["k"])) if row["k"] else Pull(mu / 2), delay=delay)
    expected = [float(row[name]) for name in list(row)[-3:]]
    assert results(solution) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("method", ["blocks", "probing"])
def test_a_fixed_delay_on_two_states_has_a_closed_form(method):
    """Any move ends a spell, so it lasts for the lesser of a stay and θ + S, and has a sample if it outlasts θ."""
    theta, delay, ends = 0.7, 0.4, 1.1
    solution = aoii.solve([[-1, 1], [1, -1]], Push(theta, math.inf), delay=delay, method=method)
    cycle, area = 2 - math.exp(-ends), 1 - math.exp(-ends) * (1 + ends)
    assert results(solution) == pytest.approx(np.array([area, math.exp(-theta), 1]) / cycle, rel=1e-8)


@pytest.mark.parametrize("policy", [Push([0.3, 2, 1], 4), Push(1.0, math.inf), Pull(0.5)])
def test_an_exponential_law_equals_mu(policy):
    exact = aoii.solve(gallery.q2(), policy, 0.8)
    assert results(aoii.solve(gallery.q2(), policy, delay=stats.expon(scale=1.25))) == results(exact)
    by_quadrature = aoii.solve(gallery.q2(), policy, delay=stats.gamma(1, scale=1.25))
    assert results(by_quadrature) == pytest.approx(results(exact), rel=1e-8)


@pytest.mark.parametrize("method", ["auto", "blocks", "resolvent", "uniformization", "probing"])
@pytest.mark.parametrize("policy", [Push(0.5, 3), Push([0, 2, 1], 2), Pull([0.3, 2, 1])])
def test_an_instant_link_is_the_limit_of_a_fast_one(policy, method):
    exact = by_joint_chain(gallery.q2().generator.toarray(), range(3), policy, 1e13)
    assert results(aoii.solve(gallery.q2(), policy, delay=0, method=method)) == pytest.approx(exact, rel=1e-8)


def test_an_instant_link_serves_observed_sources_and_no_threshold():
    source, generator = gallery.q2(), gallery.q2().generator.toarray()
    observed = aoii.solve(source.observe([0, 1, 1]), Pull(0.5), delay=0)
    assert results(observed) == pytest.approx(by_joint_chain(generator, [0, 1, 1], Pull(0.5), 1e13), rel=1e-8)
    assert results(aoii.solve(source, Push(0), delay=0)) == pytest.approx(
        (0, -source.stationary @ generator.diagonal(), 1)
    )


LAWS = {
    "lognormal": stats.lognorm(1.5, scale=0.3),
    "no mean": stats.pareto(0.7, scale=0.1),
    "singular": stats.weibull_min(0.4, scale=0.2),
    "shifted": stats.expon(0.2, 0.3),
    "kinked": stats.triang(0.3, scale=1.5),
    "narrow": stats.uniform(0.5, 1e-3),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_the_transform_is_within_its_error(law):
    chain = chain_of(gallery.repair(1))
    delay = tabulation.Tabulated(link_of(None, law).law, chain)
    for rate in np.quantile(chain.exit_rates, [0, 0.5, 1], method="nearest"):
        breaks = np.append(0, law.ppf([0, 1e-6, 1e-3, 0.1, 0.3, 0.6, 0.9, 1 - 1e-3, 1 - 1e-6]))
        breaks = np.union1d(np.minimum(breaks, 60 / rate), [min(law.support()[1], 60 / rate)])
        length = sum(
            integrate.quad(lambda t, rate=rate: np.exp(-rate * t) * law.sf(t), *ends, epsabs=0, epsrel=1e-12)[0]
            for ends in np.column_stack((breaks[:-1], breaks[1:]))
        )
        assert delay.attempts(rate).length == pytest.approx(length, rel=delay.error + 1e-11)
    assert delay.error < 1e-10


@pytest.mark.parametrize("source", [gallery.q2(), gallery.q2().observe([0, 1, 1])], ids=["plain", "observed"])
def test_the_error_of_a_transform_counts(monkeypatch, source):
    law, policy = stats.triang(0.3, scale=1.5), Push(1.0, 2)
    exact = aoii.solve(source, policy, delay=law)
    monkeypatch.setattr(tabulation, "_LEVELS", 2)
    monkeypatch.setattr(ticks, "_LEVELS", 2)
    rough = aoii.solve(source, policy, delay=law, rtol=0.05)
    assert 1e-7 < abs(rough.aoii / exact.aoii - 1) < rough.error_estimate
    with pytest.raises(aoii.AccuracyError):
        aoii.solve(source, policy, delay=law)


def test_many_exit_rates_are_interpolated(monkeypatch):
    rng, evaluated, logarithms = np.random.default_rng(0), [], tabulation._logarithms
    ring = gallery.ring(20_000).generator.multiply(10 ** rng.uniform(-2, 2, (20_000, 1)))
    chain, times = chain_of(aoii.Source(ring)), rng.lognormal(-1, 1, 500)
    monkeypatch.setattr(tabulation, "_logarithms", lambda atoms, x: evaluated.append(x.size) or logarithms(atoms, x))
    delay, some = tabulation.Tabulated(link_of(None, times).law, chain), chain.exit_rates[::97]
    assert delay.attempts(some).arrival == pytest.approx(np.exp(-some[:, None] * times).mean(axis=1), rel=1e-12, abs=0)
    assert sum(evaluated) < 3000


def test_fast_states_that_never_deliver_do_not_keep_rare_ones_in():
    source, policy = gallery.tandem(25), Pull(2.5)
    solver = Solver(source)
    solution = solver.solve(policy, link_of(None, 0.5))
    assert solver.chain.size < source.n_states / 2
    assert results(solution) == pytest.approx(results(aoii.solve(source, policy, delay=0.5, rtol=1e-12)), rel=1e-8)


@pytest.mark.parametrize("policy", [Push(1.0, 3), Push(np.linspace(0.2, 2, 4600), math.inf), Pull(1.0)], ids=str)
def test_noisy_probes_are_within_their_estimate(policy):
    source = gallery.kanban(2)
    solver = Solver(source, "probing", 3e-3)
    found, finer = solver.solve(policy, link_of(None, 0.3)), aoii.solve(source, policy, delay=0.3, rtol=1e-4, seed=1)
    assert solver.sizes["colours"] < source.n_states
    assert results(found)[:2] == pytest.approx(results(finer)[:2], rel=found.error_estimate + finer.error_estimate)


def test_a_discrete_law_is_its_values():
    law = stats.rv_discrete(values=([1, 3], [0.75, 0.25]))
    expected = results(aoii.solve(gallery.q2(), Pull(1.0), delay=[1, 1, 1, 3]))
    assert results(aoii.solve(gallery.q2(), Pull(1.0), delay=law)) == pytest.approx(expected)
    expected = results(aoii.solve(gallery.q2(), Pull(1.0), delay=[0, 1, 1, 2]))
    assert results(aoii.solve(gallery.q2(), Pull(1.0), delay=stats.binom(2, 0.5))) == pytest.approx(expected)


def test_a_result_records_its_delay():
    solution = pickle.loads(pickle.dumps(aoii.solve(gallery.q2(), Pull(1.0), delay=stats.gamma(2.5, scale=0.2))))
    assert (solution.mu, str(solution.delay), solution.delay.mean) == (None, "gamma:a=2.5,scale=0.2", 0.5)
    assert "delay=gamma:a=2.5,scale=0.2" in repr(solution)
    assert aoii.solve(gallery.q2(), Pull(1.0), delay=solution.delay).aoii == solution.aoii


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ({}, "neither is given"),
        ({"mu": 1, "delay": 1}, "both are given"),
        ({"delay": -1}, "delay is -1"),
        ({"delay": [1, math.nan]}, r"delay\[1\] is nan"),
        ({"delay": math.inf}, "must be finite"),
        ({"delay": []}, "no times"),
        ({"delay": "0.5"}, "give a time"),
        ({"delay": stats.norm(1, 0.1)}, "can be negative"),
        ({"delay": stats.gamma}, r"needs its parameters \(a\)"),
        ({"delay": stats.gamma(-1)}, "not valid"),
        ({"delay": 500}, "nothing is ever delivered"),
    ],
)
def test_faults_are_named(link, message):
    with pytest.raises(ValueError, match=message):
        aoii.solve(gallery.q2(), Push(1.0), **link)
