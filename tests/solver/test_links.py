"""Regular polling, lost samples, stale deliveries and delayed requests."""

import itertools
import math
import pickle

import numpy as np
import pytest
from dense import SHAPES, random_source
from hypothesis import given, settings
from hypothesis import strategies as st
from protocols import RESULTS, expected, link_rows, problem_of, row_id
from scipy import stats
from shared import needs_shared

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push, gallery
from aoii_sparse.solver import Solver


def results(solution):
    return [getattr(solution, name) for name in RESULTS]


@needs_shared
@pytest.mark.parametrize("row", link_rows(), ids=row_id)
def test_reference_rows(row):
    source, policy, link = problem_of(row)
    solution = aoii.solve(source, policy, link=link)
    assert results(solution) == pytest.approx(expected(row), rel=1e-8, abs=0)
    assert results(solution)[:2] == pytest.approx(expected(row)[:2], rel=solution.error_estimate + 1e-9, abs=0)


@pytest.mark.parametrize("method", ["blocks", "resolvent", "uniformization"])
@pytest.mark.parametrize("row", [row for row in link_rows() if row["source"] == "q2"][::3], ids=row_id)
def test_each_linear_solver_is_within_its_estimate(row, method):
    source, policy, link = problem_of(row)
    solution = aoii.solve(source, policy, method=method, link=link)
    assert results(solution)[:2] == pytest.approx(expected(row)[:2], rel=solution.error_estimate + 1e-10, abs=0)


@settings(max_examples=24)
@given(st.integers(0, 2**32))
def test_every_combination_agrees_with_the_simulator(seed):
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    source = aoii.Source(random_source(one_of(*SHAPES), 4, 0.5, rng))
    unit = 1 / -(source.stationary @ source.generator.diagonal())
    source, count = one_of((source, 4), (source.observe([0, 1, 2, 1]), 3))
    waits, k = unit * one_of(1.0, rng.uniform(0.5, 2, count)), one_of(1, 3, math.inf)
    laws = 0, 0.4 * unit, stats.expon(scale=0.4 * unit), stats.gamma(2.5, scale=0.2 * unit), [0.1 * unit, unit]
    policy, request = one_of((Push(waits, k), None), (Pull(1 / waits, k), one_of(*laws)))
    link = Link(one_of(*laws), loss=one_of(0, 0.3), abandon=one_of(True, False), request=request)

    exact, run = aoii.solve(source, policy, link=link), aoii.simulate(source, policy, None, 400_000, seed, link=link)
    for name in RESULTS:
        allowed = 1.25 * np.ptp(getattr(run, f"{name}_interval")) + 1e-3 * getattr(exact, name)
        assert abs(getattr(run, name) - getattr(exact, name)) <= allowed


def test_a_period_is_a_regular_rate():
    assert Pull.every(4) == Pull(0.25, math.inf) != Pull(0.25)
    assert Pull.every({"up": 2, "*": math.inf}) == Pull({"up": 0.5, "*": 0}, math.inf)
    assert pickle.loads(pickle.dumps(Pull([1, 2], k=4))).k == 4


@pytest.mark.parametrize("function", [aoii.solve, aoii.simulate])
def test_a_result_has_its_whole_link(function):
    link = Link(0.3, loss=0.1, abandon=False, request=stats.expon(scale=0.5))
    result = pickle.loads(pickle.dumps(function(gallery.q2(), Pull(1), link=link)))
    assert result.link == link != Link(0.3)
    assert "delay=0.3, loss=0.1, abandon=False, request=expon:scale=0.5" in repr(result)
    assert Link(link.delay, link.mu, link.loss, link.abandon, link.request) == link


def test_a_link_with_a_delay_alone_changes_nothing():
    problem = gallery.q2(), Push(1, 3)
    assert results(aoii.solve(*problem, link=Link(mu=2))) == results(aoii.solve(*problem, mu=2))


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        *((lambda loss=loss: Link(mu=1, loss=loss), "loss is") for loss in (-0.1, 1, 10, math.nan, "0.1", True)),
        *((lambda period=period: Pull.every(period), "period.*above 0") for period in (0, -1, math.nan, [1, 0])),
        (lambda: Pull(1, k=2.5), "k is 2.5"),
        (lambda: Link(loss=0.1), "neither is given"),
        (lambda: Link(1, abandon="no"), "True or False"),
        (lambda: Link(1, request=-1), "the request's delay is -1"),
        (lambda: aoii.solve(gallery.q2(), Push(1), link=Link(1, request=0.2)), "push makes no requests"),
        (lambda: aoii.simulate(gallery.q2(), Push(1), link=Link(1, request=0.2)), "push makes no requests"),
        (lambda: aoii.solve(gallery.q2(), Push(1), 1, link=Link(1)), "its own delay"),
        (lambda: aoii.solve(gallery.q2(), Push(1), link=0.5), "give a Link"),
    ],
)
def test_faults_are_named(faulty, message):
    with pytest.raises(ValueError, match=message):
        faulty()


@pytest.mark.parametrize(
    ("policy", "link"), [(Pull.every(0.04), Link(0.02)), (Pull(25), Link(0.02, abandon=False, request=0.01))], ids=str
)
def test_a_cyclic_source_with_frequent_deliveries_settles(policy, link):
    """Corrections that weigh deliveries which a stage already holds swing ever wider here."""
    source = gallery.polling(4 if link.abandon else 3)
    run = aoii.simulate(source, policy, None, 2_000_000, 1, link=link)
    exact = aoii.solve(source, policy, method="uniformization", link=link)
    assert abs(run.aoii - exact.aoii) <= np.ptp(run.aoii_interval) < 0.3 * run.aoii


@pytest.mark.parametrize("abandon", [True, False])
def test_tabled_passes_give_what_ticks_do(abandon, monkeypatch):
    problem, link = (gallery.tandem(2), Pull.every(3.0)), Link([0.1, 2.0], loss=0.2, abandon=abandon)
    tabled = aoii.solve(*problem, method="uniformization", link=link)
    monkeypatch.setattr("aoii_sparse.engines.core.joint.tabling_seconds", lambda *_: math.inf)
    ticked = aoii.solve(*problem, method="uniformization", link=link)
    assert tabled.work.sweeps < ticked.work.sweeps
    assert results(tabled) == pytest.approx(results(ticked), rel=2e-8)


@pytest.mark.parametrize("method", ["resolvent", "uniformization"])
@pytest.mark.parametrize("policy", [Push(np.linspace(0, 3, 11), 2), Pull(np.linspace(0.1, 2, 11), math.inf)])
def test_pooled_samples_give_what_a_lane_for_each_pair_does(policy, method):
    """So many values take several groups of pairs. Elimination pools nothing."""
    source, link = gallery.ring(12).observe(np.arange(12) % 11), Link([0.1, 2.0], loss=0.3, abandon=False)
    pooled, by_pairs = (aoii.solve(source, policy, method=one, link=link) for one in (method, "blocks"))
    allowed = pooled.error_estimate + by_pairs.error_estimate
    assert results(pooled)[:2] == pytest.approx(results(by_pairs)[:2], rel=allowed, abs=0)


def test_panels_on_threads_give_what_one_does(monkeypatch):
    problem, link = (gallery.kanban(2).observe("parts1"), Pull.every(1.0)), Link(0.5, loss=0.1, abandon=False)
    whole = aoii.solve(*problem, method="uniformization", link=link)
    monkeypatch.setattr("aoii_sparse.engines.core.ticking._LARGE", 0)
    halved = aoii.solve(*problem, method="uniformization", workers=2, link=link)
    assert results(halved)[:2] == pytest.approx(results(whole)[:2], rel=1e-12)


def test_a_relaxed_wait_does_not_multiply_the_forecast_of_a_pass():
    solver, link = Solver(gallery.kanban(2).observe("parts1"), method="uniformization"), Link(20.0, abandon=False)
    relaxed, passed = (solver.options(Pull(1, k), link)[0].cost.seconds for k in (1, math.inf))
    assert relaxed == pytest.approx(passed, rel=0.3)


def test_too_large_a_source_is_sent_to_the_simulator():
    call = r"simulate\(source, Pull\(rate=0.5, k=inf\), link=Link\(delay=0.3, abandon=False\)\)"
    with pytest.raises(aoii.ResourceError, match=call):
        aoii.solve(gallery.ring(20_000), Pull.every(2), link=Link(0.3, abandon=False))


def test_a_sweep_starts_from_no_point_with_other_lanes():
    source, policies = gallery.tandem(5).observe("second"), [Pull(1, 3), Pull(1, 2), Push(1, 2), Pull(0.01, 2)]
    swept = aoii.sweep(source, policies, method="uniformization", delay=0.05)
    for policy, found in zip(policies, swept, strict=True):
        assert results(found) == pytest.approx(results(aoii.solve(source, policy, delay=0.05)), rel=2e-8)


def test_the_tables_of_ticks_count_as_memory():
    with pytest.raises(aoii.ResourceError):
        aoii.solve([[-1e-7, 1e-7], [1, -1]], Pull.every(1e7), delay=0.1, max_memory="50MB")


@pytest.mark.parametrize("factor", [1e-26, 1e26])
def test_any_unit_of_time_serves_polling(factor):
    Q = gallery.q2().generator
    plain, scaled = aoii.solve(Q, Pull(1, k=2), 1), aoii.solve(Q * factor, Pull(factor, k=2), factor)
    assert results(scaled) == pytest.approx(np.multiply(results(plain), [1 / factor, factor, 1]), rel=2e-8, abs=0)


def split_by_dense_ages(Q, labels, rate, mu):
    """Poisson pull over a stale exponential link. Modes are (state, estimate, sample or idle); m (-G_wrong) = π."""
    count = labels.max() + 1
    modes = list(itertools.product(range(len(Q)), range(count), range(-1, count)))
    G = np.zeros((len(modes), len(modes)))
    for row, (state, estimate, sample) in enumerate(modes):
        G[row, [modes.index((other, estimate, sample)) for other in range(len(Q))]] = Q[state]
        following, pace = ((state, estimate, labels[state]), rate) if sample < 0 else ((state, sample, -1), mu)
        G[row, [row, modes.index(following)]] += -pace, pace
    pi = np.linalg.lstsq(np.vstack((G.T, np.ones(len(G)))), np.append(np.zeros(len(G)), 1), rcond=None)[0]
    states, estimates, _ = np.transpose(modes)
    wrong = labels[states] != estimates
    return np.bincount(estimates[wrong], np.linalg.solve(-G[wrong][:, wrong].T, pi[wrong]))


@pytest.mark.parametrize("method", ["blocks", "resolvent", "uniformization"])
def test_aoii_is_split_by_the_value_held_though_a_spell_changes_it(method):
    source, labels = gallery.tandem(1), np.arange(6) % 3
    solution = aoii.solve(source.observe(labels), Pull(0.7), link=Link(mu=2, abandon=False), method=method)
    right = split_by_dense_ages(source.generator.toarray(), labels, 0.7, 2)
    assert solution.by_value["aoii"] == pytest.approx(right, rel=1e-7)


def test_aoii_is_split_only_where_that_is_cheap(monkeypatch):
    problem, link = (gallery.tandem(2).observe(np.arange(15) % 3), Push(1, math.inf)), Link(0.4, abandon=False)
    solution = aoii.solve(*problem, link=link)
    assert solution.by_value["aoii"].sum() == pytest.approx(solution.aoii, rel=1e-7)
    monkeypatch.setattr("aoii_sparse.engines.core.method._MOST_ATTRIBUTED", 0)
    assert np.isnan(aoii.solve(*problem, link=link).by_value["aoii"]).all()


@pytest.mark.parametrize("policy", [Push(1), Push(1, math.inf), Push([[0]], math.inf)], ids=str)
@pytest.mark.parametrize("source", [gallery.q2().observe([0, 0, 0]), aoii.Source([[0.0]])], ids=["value", "state"])
def test_push_sends_nothing_of_a_single_value(source, policy):
    assert results(aoii.solve(source, policy, link=Link(0.3, loss=0.1, abandon=False))) == [0, 0, 1]
