"""The studies on an observed source, and the best thresholds by pairs."""

import json
import math

import numpy as np
import pytest
from dense import random_source
from joint import by_exponentials, by_joint_chain
from scipy.optimize import minimize

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.engines.core.routes import Eliminated, Factorised, Swept
from aoii_sparse.solver import planner

pytestmark = pytest.mark.filterwarnings("ignore:the best policy")


def small(seed, size=5, count=3):
    rng = np.random.default_rng(seed)
    return random_source("sparse", size, 1, rng), rng.permutation(np.arange(size) % count)


def by_slsqp(generator, labels, kind, k, budget, starts=4):
    """The least AoII, on the joint chain and with numerical slopes."""
    known = {}

    def results(x):
        if (key := tuple(x)) not in known:
            policy = Pull(np.exp(-x)) if kind == "pull" else Push(np.exp(x), k)
            known[key] = np.log(by_joint_chain(generator, labels, policy, 1.0)[:2])
        return known[key]

    least = math.inf
    for start in np.random.default_rng(1).uniform(-2, 3, (starts, max(labels) + 1)):
        within = {"type": "ineq", "fun": lambda x: math.log(budget) - results(x)[1]}
        bounds, options = [(-12, 12)] * start.size, {"ftol": 1e-10, "maxiter": 40}
        found = minimize(
            lambda x: results(x)[0], start, method="SLSQP", bounds=bounds, constraints=within, options=options
        )
        if within["fun"](found.x) > -1e-9:
            least = min(least, math.exp(found.fun))
    return least


@pytest.mark.parametrize(("seed", "kind", "k"), [(0, "push", 1), (1, "push", 2), (2, "pull", None)])
def test_the_best_policy_by_value_is_no_worse_than_slsqp(seed, kind, k):
    generator, labels = small(seed, size=4, count=2 + seed % 2)
    source = aoii.Source(generator).observe(labels)
    budget = aoii.solve(source, Push(1.0, k) if k else Pull(1.0), 1.0).sampling_rate / 2
    best, rival = aoii.optimize(source, kind, k=k, mu=1.0, budget=budget), by_slsqp(generator, labels, kind, k, budget)
    assert best.sampling_rate <= budget
    assert 0 < best.lower_bound < best.aoii <= rival * (1 + 1e-6) < math.inf
    assert best.aoii == pytest.approx(by_joint_chain(generator, labels, best.policy, 1.0)[0], rel=1e-8)
    assert "a loose bound" in repr(best)


def twinned(source):
    """Each state twice, with a hidden switch between the two that changes nothing."""
    size = source.n_states
    rates = np.kron(source.generator.toarray(), np.eye(2)) + np.kron(np.eye(size), [[-1, 1], [2, -2]])
    return aoii.Source(rates).observe(np.arange(2 * size) // 2)


def test_a_hidden_switch_leaves_the_optimum_and_a_close_bound():
    best = aoii.optimize(twinned(gallery.q2()), "push", k=3, mu=1.0, budget=0.3)
    assert best.aoii == pytest.approx(0.322121483, rel=1e-7)
    assert 0 < best.gap < 0.01
    cheapest = aoii.optimize(twinned(gallery.q2()), "push", k=3, mu=1.0, target_aoii=0.322121483)
    assert cheapest.sampling_rate == pytest.approx(0.3, rel=1e-5)
    assert 0.29 < cheapest.lower_bound < 0.3


def test_every_state_apart_has_the_plain_optimum_in_its_own_order():
    best = aoii.optimize(gallery.q2().observe(["c", "a", "b"]), "push", k=3, mu=1.0, budget=0.3)
    assert best.policy.threshold == pytest.approx([1.2826, 0, 0], abs=1e-3)
    assert best.table["value"].tolist() == ["a", "b", "c"]
    assert not best.loose_bound


def test_groups_tie_observed_values():
    best = aoii.optimize(twinned(gallery.q2()), "pull", mu=1.0, budget=0.3, groups={0: "x", 1: "y", 2: "x"})
    plain = aoii.optimize(gallery.q2(), "pull", mu=1.0, budget=0.3, groups=["x", "y", "x"])
    assert best.policy.rate[0] == best.policy.rate[2]
    assert best.aoii == pytest.approx(plain.aoii, rel=1e-5)


def test_a_single_value_needs_no_samples():
    best = aoii.optimize(gallery.q2().observe([0, 0, 0]), "pull", mu=1.0, budget=0.3)
    assert (best.aoii, best.sampling_rate) == (0, 0)


@pytest.mark.parametrize("method", ["uniformization", "resolvent"])
@pytest.mark.parametrize("policy", [Push([0.3, 2, 1], 4), Push(1.0, math.inf), Pull([0.3, 2, 1]), Pull([1, 0, 1])])
def test_the_law_is_that_of_the_lumped_chain(policy, method, monkeypatch):
    exact = aoii.distribution(gallery.q2(), policy, 0.7)
    monkeypatch.setattr(
        planner, "ROUTES", [route for route in planner.ROUTES if route.any_method or route.method == method]
    )
    law, t = aoii.distribution(twinned(gallery.q2()), policy, 0.7), np.linspace(0, 8, 17)
    assert law.sf(t) == pytest.approx(exact.sf(t), abs=2e-7)
    assert law.peak.sf(t) == pytest.approx(exact.peak.sf(t), abs=2e-7)


def test_sweep_and_the_erlang_study_are_those_of_the_lumped_chain():
    policies = [Push(0.5, 2), Push(2.0, math.inf), Pull(1.0), Push(0.0)]
    found, exact = (aoii.sweep(source, policies, 1.0).table for source in (twinned(gallery.q3()), gallery.q3()))
    assert found["aoii"] == pytest.approx(exact["aoii"], rel=1e-8)
    assert aoii.erlang_study(twinned(gallery.q3()), 1.0, 1.0).least_k == 26


@pytest.mark.parametrize(("budget", "least"), [(0.1, 0.474560694), (0.3, 0.304093807)])
def test_the_best_pairs_on_q2(budget, least):
    best = aoii.optimize(gallery.q2(), "push", k=math.inf, mu=1.0, budget=budget, pairs=True)
    assert best.sampling_rate <= budget
    assert best.aoii == pytest.approx(least, rel=1e-6)
    assert least * (1 - 1e-4) < best.lower_bound <= least


@pytest.mark.parametrize(("seed", "count"), [(3, 4), (4, 3)])
def test_pairs_beat_thresholds_by_estimate(seed, count):
    """A search that finds nothing returns the policy by estimate, and a bound that is too high is cut to the result."""
    generator, labels = small(seed, size=4, count=count)
    source = aoii.Source(generator).observe(labels)
    settings = {"k": math.inf, "mu": 1.0, "budget": aoii.solve(source, Push(0.0), 1.0).sampling_rate / 3}
    simple, best = (aoii.optimize(source, "push", pairs=pairs, **settings) for pairs in (False, True))
    assert best.aoii < 0.96 * simple.aoii
    assert 0 < best.gap < 1e-4
    exact = by_exponentials(generator, labels, best.policy.threshold, 1.0)
    assert (best.aoii, best.sampling_rate) == pytest.approx(exact[:2], rel=1e-8)


def test_pairs_meet_a_target():
    best = aoii.optimize(gallery.q2(), "push", k=math.inf, mu=1.0, target_aoii=0.304093807, pairs=True)
    assert 0.299 < best.lower_bound < best.sampling_rate == pytest.approx(0.3, rel=1e-5)


def test_pairs_need_deterministic_thresholds():
    with pytest.raises(ValueError, match=r"k=math\.inf"):
        aoii.optimize(gallery.q2(), "push", k=3, mu=1.0, budget=0.1, pairs=True)


def test_a_policy_file_records_what_was_observed(tmp_path):
    tandem, path = gallery.tandem(2), tmp_path / "best.json"
    first, second = "first", "second"
    best = aoii.optimize(tandem.observe(first), "pull", mu=5.0, budget=1.0, per_state=False)
    best.save(path)
    assert json.loads(path.read_text())["observed"] == [first]
    assert aoii.solve(tandem.observe(first), aoii.load_policy(path), 5.0).aoii == pytest.approx(best.aoii)
    for other in tandem, tandem.observe(second):
        with pytest.raises(ValueError, match=f"--observe {first}"):
            aoii.solve(other, aoii.load_policy(path), 5.0)


def test_a_policy_file_holds_pairs_by_name(tmp_path):
    pandas, path = pytest.importorskip("pandas"), tmp_path / "pairs.json"
    matrix, order = np.array([[0, 1, math.inf], [0.5, 0, 2], [0, 3, 0]]), [2, 0, 1]
    source = aoii.Source(gallery.q2().generator, names=list("abc"))
    policy = Push(pandas.DataFrame(matrix[np.ix_(order, order)], list("cab"), list("cab")), math.inf)
    policy.save(path)
    assert aoii.load_policy(path) == policy
    assert aoii.solve(source, aoii.load_policy(path), 1.0).aoii == aoii.solve(source, Push(matrix, math.inf), 1.0).aoii


def test_pairs_on_a_source_with_fast_states_end_near_their_bound():
    source = gallery.polling(3)
    budget = aoii.solve(source, Push(0.04, math.inf), 50.0).sampling_rate / 2
    best = aoii.optimize(source, "push", k=math.inf, mu=50.0, budget=budget, pairs=True)
    assert best.aoii < 0.95 * aoii.optimize(source, "push", k=math.inf, mu=50.0, budget=budget).aoii
    assert 0 < best.gap < 0.01


@pytest.mark.parametrize(("iterated", "widest"), [(Factorised, 1e-4), (Swept, 2 * Swept.adjoint_tolerance)])
def test_the_bound_on_pairs_is_tight_on_an_observed_source(iterated, widest, monkeypatch):
    """By iteration, as on a large source: elimination leaves the adjoints no potentials, whose sign matters."""
    others = {Eliminated, Factorised, Swept} - {iterated}
    monkeypatch.setattr(planner, "ROUTES", [route for route in planner.ROUTES if route not in others])
    source = gallery.q2().observe([0, 1, 1])
    best = aoii.optimize(source, "push", k=math.inf, mu=2.0, budget=0.1, pairs=True, rtol=1e-6)
    assert 0 < best.gap < widest


def test_thresholds_by_value_over_a_fixed_delay_beat_a_common_one():
    source = gallery.tandem(2).observe(np.arange(15) % 3)
    best = aoii.optimize(source, "push", k=2, delay=0.1, budget=0.5, rtol=1e-4)
    common = aoii.optimize(source, "push", k=2, delay=0.1, budget=0.5, rtol=1e-4, per_state=False)
    assert best.solution.sampling_rate <= 0.5 * (1 + 1e-4)
    assert best.lower_bound <= aoii.solve(source, best.policy, delay=0.1).aoii < common.solution.aoii
