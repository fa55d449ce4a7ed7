"""The studies over real links, the simulator on every model, and penalties."""

import math
import pickle

import numpy as np
import pytest
from dense import JointChain
from joint import by_exponentials, by_joint_chain
from scipy import stats
from scipy.optimize import minimize

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.engines.contract.family import Scale, Span
from aoii_sparse.model.links import link_of
from aoii_sparse.solver import Solver

PAIRS = np.array([[0, 0.4, math.inf], [2, 0, 0], [1.5, 0.2, 0]])
Q1, Q2 = gallery.q1().generator.toarray(), gallery.q2().generator.toarray()


def assert_simulated(exact, source, policy, **link):
    run = aoii.simulate(source, policy, events=3_000_000, seed=3, **link)
    for name, value in zip(("aoii", "sampling_rate", "freshness"), exact, strict=True):
        assert abs(getattr(run, name) - value) < np.ptp(getattr(run, f"{name}_interval")) < 0.03 * value


@pytest.mark.parametrize("policy", [Push([0.3, 2, 1], 3), Push(0.0), Pull([0.3, 2, 1])], ids=str)
@pytest.mark.parametrize("delay", [0.8, [0, 0.2, 3], stats.pareto(0.8, scale=0.3)], ids=["fixed", "measured", "heavy"])
def test_the_simulator_agrees_on_any_delay(policy, delay):
    solution = aoii.solve(Q2, policy, delay=delay)
    assert_simulated((solution.aoii, solution.sampling_rate, solution.freshness), Q2, policy, delay=delay)


@pytest.mark.parametrize("policy", [Push([0.3, 2, 0], 2), Pull([0.3, 2, 1])], ids=str)
@pytest.mark.parametrize("hops", [1, 3])
def test_the_simulator_takes_an_observed_source_over_any_link(policy, hops):
    labels, link = [0, 1, 1, 2, 2], {"mu": 1.0} if hops == 1 else {"delay": stats.gamma(hops, scale=1 / hops)}
    assert_simulated(by_joint_chain(Q1, labels, policy, 1.0, hops), gallery.q1().observe(labels), policy, **link)


def test_the_simulator_takes_pairs():
    policy, labels = Push(PAIRS, math.inf), [0, 1, 1, 2, 2]
    assert_simulated(by_exponentials(Q2, range(3), PAIRS, 1.0), Q2, policy, mu=1.0)
    assert_simulated(by_exponentials(Q1, labels, PAIRS, 1.0), gallery.q1().observe(labels), policy, mu=1.0)


def test_a_path_of_an_observed_source_has_its_values():
    path = aoii.simulate(gallery.q1().observe(list("abbcc")), Push(0.5), delay=0.3, seed=1, path=500).path
    assert (path["value"] == np.array([0, 1, 1, 2, 2])[path["state"]]).all()
    assert (path["aoii"][path["value"] == path["estimate"]] == 0).all()
    assert (np.diff(path["time"]) >= 0).all()


def test_a_sweep_over_mean_delays():
    means, law = [0.1, 0.5, 0], stats.gamma(2.5)
    table = aoii.sweep(Q2, [Pull(1.0)] * 3, delay=law, mean_delay=means).table
    delays = [stats.gamma(2.5, scale=0.04), stats.gamma(2.5, scale=0.2), 0]
    assert table["aoii"] == pytest.approx([aoii.solve(Q2, Pull(1.0), delay=one).aoii for one in delays], rel=1e-8)
    assert table["delay"].tolist() == ["gamma:a=2.5,scale=0.04", "gamma:a=2.5,scale=0.2", "0"]
    assert table["mean_delay"] == pytest.approx(means)
    assert aoii.sweep(Q2, [Pull(1.0)] * 3, delay=delays).table["aoii"] == pytest.approx(table["aoii"], rel=1e-8)
    with pytest.raises(ValueError, match="mean_delay"):
        aoii.sweep(Q2, [Pull(1.0)] * 3, delay=means)


def test_the_erlang_study_takes_a_delay():
    study = aoii.erlang_study(gallery.q3(), 1.0, delay=stats.gamma(1), rtol=1e-6)
    assert (study.least_k, study.mu, study.delay.mean) == (26, None, 1)


@pytest.mark.parametrize(("kind", "k"), [("push", 2), ("pull", None)])
def test_the_best_policy_over_an_erlang_link_is_that_of_slsqp(kind, k):
    def results(x):
        return by_joint_chain(Q2, range(3), Push(np.expm1(x), k) if k else Pull(np.exp(2 - x)), 1.0, hops=2)

    best = aoii.optimize(Q2, kind, k=k, budget=0.2, delay=stats.gamma(2, scale=0.5))
    within = {"type": "ineq", "fun": lambda x: 0.2 - results(x)[1]}
    rival = minimize(
        lambda x: results(x)[0], [0.1, 2, 0.1], bounds=[(0 if k else -4, 6)] * 3, constraints=within, tol=1e-11
    )
    assert best.sampling_rate <= 0.2
    assert best.lower_bound <= best.aoii == pytest.approx(rival.fun, rel=1e-6)
    assert best.gap < 1e-3


def test_a_frontier_over_an_instant_link():
    instant, fast = (aoii.frontier(gallery.q3(), [0.2], k=2, **link) for link in ({"delay": 0}, {"mu": 1e5}))
    assert instant["aoii"] == pytest.approx(fast["aoii"], rel=1e-3)


def test_a_frontier_has_curves_by_k_and_by_pairs():
    table = aoii.frontier(Q2, [0.3], mu=1.0, k=[3, math.inf], kinds="push", pairs=True).table
    assert table["k"].tolist() == [3, 3, math.inf, math.inf, math.inf]
    assert table["pairs"].tolist() == [False] * 4 + [True]
    assert table["aoii"][[0, 1, 3, 4]] == pytest.approx([0.386646163, 0.322121483, 0.307601649, 0.304093807], rel=1e-6)


@pytest.fixture(scope="module", params=[([0.3, 2, 1], 3), ([0.3, 2, 1], None)], ids=["push", "pull"])
def laws(request):
    values, k = request.param
    law = aoii.distribution(Q2, Push(values, k) if k else Pull(values), 0.7)
    return pickle.loads(pickle.dumps(law)), JointChain(Q2, values, k, 0.7)


def test_penalties_match_the_joint_chain(laws):
    law, joint = laws
    start, leaving = joint.law[joint.wrong], -joint.A.sum(axis=1)
    generating = start @ np.linalg.solve(-joint.A - 0.05 * np.eye(start.size), leaving) + 1 - start.sum()
    assert law.expect(lambda t: math.exp(0.05 * t)) == pytest.approx(generating, rel=1e-7)
    assert law.expect() == pytest.approx(joint.moment(1), rel=1e-7)
    assert law.expect(np.square) == pytest.approx(joint.moment(2), rel=1e-7)
    assert law.expect(lambda t: 3 if t > 1.234 else 0) == pytest.approx(3 * joint.sf(1.234), rel=1e-7)
    assert law.expect(np.ones_like, lb=1, ub=2) == pytest.approx(joint.sf(1) - joint.sf(2), rel=1e-7)
    assert law.expect(lb=1e-300, conditional=True) == pytest.approx(joint.moment(1) / joint.sf(0), rel=1e-7)
    assert law.expect(np.sqrt) == pytest.approx(law.moment(0.5), rel=1e-5)
    assert law.peak.expect(np.square) == pytest.approx(law.peak.moment(2), rel=1e-6)


def test_the_other_methods_of_a_law(laws):
    (law, joint), t, step = laws, np.array([0.1, 1, 4]), 1e-5
    for own, sf in (law, joint.sf), (law.peak, joint.peak_sf):
        assert own.pdf(t) == pytest.approx([(sf(x - step) - sf(x + step)) / (2 * step) for x in t], abs=1e-6)
        assert own.isf([sf(x) for x in t]) == pytest.approx(t, rel=1e-5)
    assert law.std() ** 2 == pytest.approx(law.var()) == joint.moment(2) - joint.moment(1) ** 2
    assert "below 0" not in repr(law)
    with pytest.raises(aoii.AccuracyError, match=r"at q = 0\.9{14} .* furthest that can be had is at q = 0\.999"):
        law.ppf(1 - 1e-14)


@pytest.mark.parametrize("penalty", [np.exp, lambda t: math.exp(t * t / 100), lambda t: t > 80])
def test_a_mean_that_rests_on_the_far_tail_is_an_error(laws, penalty):
    with pytest.raises(aoii.AccuracyError, match="diverges, or rests on ages beyond"):
        laws[0].expect(penalty)


@pytest.mark.parametrize("k", [1, 3])
def test_the_dense_family_of_a_delay_matches_solves_cycle_by_cycle(k):
    source, delay = gallery.tandem(2), stats.gamma(2.5, scale=0.1)
    solver, exit_rates = Solver(source, "resolvent"), -source.generator.diagonal()
    chain = solver.whole
    span = Span(solver.problem(Push(1.0, k), link_of(None, delay), chain), Scale.spanning(0.1, 1e4, 1.0), 1e-9, 1)
    totals = solver.planner(chain).family(span).totals
    for point in 0, 3, span.scale.size - 1:
        exact = aoii.solve(source, Push(span.values[point], k), delay=delay, method="blocks")
        assert totals.area[:, point] == pytest.approx((exact.area * exit_rates)[chain.states], rel=1e-8)
        assert totals.samples[:, point] == pytest.approx((exact.samples * exit_rates)[chain.states], rel=1e-8)
        assert 1 + totals.time[:, point] == pytest.approx((exact.duration * exit_rates)[chain.states], rel=1e-8)


def test_a_tiny_budget_over_a_fixed_link_ends_near_its_bound():
    best = aoii.optimize(gallery.tandem(2), "push", k=1, delay=0.3, budget=0.01)
    assert best.sampling_rate <= 0.01
    assert 0 <= best.gap < 1e-4
