import json
import math

import numpy as np
import pytest
from dense import SHAPES, JointChain, random_source
from scipy.optimize import minimize

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.cli import main
from aoii_sparse.solver import Solver, planner
from aoii_sparse.solver.planner import Planner

pytestmark = [
    pytest.mark.filterwarnings("ignore:Values in x were outside bounds"),  # from an older SciPy's SLSQP
    pytest.mark.filterwarnings("ignore:the best policy .*never samples"),
]

# The best of 14 SLSQP starts on the published method, per state and common; mu = 1, and k = 3 for push.
OPTIMA = [
    ("q3", "push", 0.1, 0.377679220, 0.454454739),
    ("q3", "push", 0.3, 0.209533449, 0.226636040),
    ("q3", "pull", 0.1, 0.480480531, 0.644617244),
    ("q3", "pull", 0.3, 0.389346390, 0.466528971),
    ("q2", "push", 0.1, 0.507781617, 0.708489763),
    ("q2", "push", 0.3, 0.322121483, 0.386646163),
    ("q2", "pull", 0.1, 0.604962242, 1.198707180),
    ("q2", "pull", 0.3, 0.508012192, 0.797192595),
]


def optimize(source, k, **options):
    """``aoii.optimize``, with the promises that every result keeps."""
    best = aoii.optimize(source, "push" if k else "pull", k=k, **options)
    again = aoii.solve(source, best.policy, options["mu"])
    assert (again.aoii, again.sampling_rate) == pytest.approx(
        (best.solution.aoii, best.solution.sampling_rate), rel=2e-8
    )
    assert again.sampling_rate <= options.get("budget", math.inf) * (1 + 1e-8)
    assert again.aoii <= options.get("target_aoii", math.inf) * (1 + 1e-8)
    assert 0 <= best.lower_bound <= getattr(best.solution, best.minimised)
    return best


def slsqp(Q, k, mu, budget, rng, groups=None):
    """The least AoII that local searches on the joint chain find within the budget."""
    groups, least = np.arange(len(Q)) if groups is None else groups, math.inf

    def results(x):
        return JointChain(Q, np.exp(x)[groups], k, mu).results()

    for _ in range(4):
        start, within = (
            rng.uniform(-2, 2, max(groups) + 1),
            {"type": "ineq", "fun": lambda x: 1 - results(x)[1] / budget},
        )
        x = minimize(lambda x: results(x)[0], start, bounds=[(-12, 9)] * start.size, constraints=within, tol=1e-10).x
        if results(x)[1] <= budget * (1 + 1e-9):
            least = min(least, results(x)[0])
    assert least < math.inf
    return least


@pytest.mark.parametrize(("name", "kind", "budget", "per_state", "common"), OPTIMA)
def test_known_optima(name, kind, budget, per_state, common):
    source, k = gallery.by_name(name), 3 if kind == "push" else None
    best, plain = optimize(source, k, mu=1, budget=budget), optimize(source, k, mu=1, budget=budget, per_state=False)
    assert (best.solution.aoii, plain.solution.aoii) == pytest.approx((per_state, common), abs=1e-7)
    assert best.binding
    assert plain.binding
    assert max(best.gap, plain.gap) < 1e-6
    assert best.gain == pytest.approx(1 - per_state / common, abs=1e-6)


@pytest.mark.parametrize(("name", "kind", "budget", "per_state", "common"), OPTIMA[::2])
def test_the_reverse_question_gives_back_the_budget(name, kind, budget, per_state, common):
    source, k = gallery.by_name(name), 3 if kind == "push" else None
    for target, free in (per_state, True), (common, False):
        best = optimize(source, k, mu=1, target_aoii=target, per_state=free)
        assert (best.solution.sampling_rate, best.lower_bound) == pytest.approx((budget, budget), rel=1e-5)


@pytest.mark.parametrize("seed", range(15))
def test_never_worse_than_slsqp_and_the_bound_never_above_it(seed):
    rng, k = np.random.default_rng(seed), (None, 1, 2)[seed % 3]
    Q, mu = random_source(SHAPES[seed % 4], 2 + seed // 4, 2, rng), 10 ** rng.uniform(-0.5, 0.5)
    budget = aoii.solve(Q, Push(0), mu).sampling_rate * 10 ** rng.uniform(-1.3, 0)
    best, peer = optimize(Q, k, mu=mu, budget=budget), slsqp(Q, k, mu, budget, rng)
    assert best.solution.aoii <= peer * (1 + 1e-6)
    assert best.lower_bound <= peer * (1 + 1e-8)
    assert 0 < best.gap < 1e-3  # a bound that is too high would be cut to the result


@pytest.mark.parametrize("k", [None, 2])
def test_groups_share_a_value_and_match_slsqp(k):
    rng, groups = np.random.default_rng(3), np.array([0, 1, 0, 1])
    Q = random_source("sparse", 4, 1, rng)
    best = optimize(Q, k, mu=1, budget=0.2, groups=["a", "b", "a", "b"])
    values = best.policy.threshold if k else best.policy.rate
    assert values[:2].tolist() == values[2:].tolist()
    assert best.solution.aoii <= slsqp(Q, k, 1, 0.2, rng, groups) * (1 + 1e-6)


@pytest.mark.parametrize(
    ("name", "k", "mu", "budget"),
    [
        ("tandem:capacity=15", 3, 5, 0.7),
        ("tandem:capacity=15", None, 5, 1.0),
        ("tandem:capacity=7", math.inf, 5, 0.7),
        ("polling:stations=5", math.inf, 50, 3.5),
        ("repair:workstations=2", 3, 0.1, 5e-5),
        ("birth_death:n=500", 3, 1, 0.2),
    ],
)
def test_larger_sources_end_near_the_bound(name, k, mu, budget):
    source = gallery.by_name(name)
    best = optimize(source, k, mu=mu, budget=budget)
    assert 0 < best.gap < 0.01
    tied = optimize(source, k, mu=mu, budget=budget, groups=np.arange(source.n_states) % 3, workers=1)
    assert best.lower_bound <= tied.solution.aoii <= best.common.aoii * (1 + 1e-4)


def test_a_deterministic_threshold_beats_its_neighbours():
    best = optimize(gallery.q3(), math.inf, mu=1, budget=0.1)
    assert best.gap < 1e-6
    assert best.solution.aoii < optimize(gallery.q3(), 20, mu=1, budget=0.1).solution.aoii
    assert best.solution.aoii == pytest.approx(optimize(gallery.q3(), 10**7, mu=1, budget=0.1).solution.aoii, rel=1e-6)


@pytest.mark.parametrize("per_state", [True, False])
@pytest.mark.parametrize("k", [None, 3])
def test_a_budget_that_does_not_bind_is_reported(k, per_state):
    best = optimize(gallery.q1(), k, mu=1, budget=10, per_state=per_state)
    assert not best.binding
    assert "does not bind" in str(best)
    assert best.solution.aoii == pytest.approx(16 / 45, rel=1e-6)


def test_never_sampling_can_be_best():
    """A slow link cannot follow short excursions."""
    with pytest.warns(UserWarning, match="never samples in the long run.*no budget does better"):
        best = optimize([[-0.01, 0.01], [5, -5]], None, mu=0.1, budget=0.05)
    assert not best.binding
    assert best.policy.rate[0] == best.solution.sampling_rate == 0
    assert best.solution.aoii == pytest.approx(0.01 / 5.01 / 5)
    assert best.gap < 1e-3


def test_a_search_that_puts_no_price_on_samples_is_not_repeated_without_the_budget(monkeypatch):
    asked, original = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda self, policy, mu: asked.append(policy) or original(self, policy, mu))
    best = aoii.optimize([[-0.01, 0.01], [5, -5]], "pull", mu=0.1, budget=0.05)
    assert not best.binding
    assert asked.count(best.policy) == 1


def test_a_budget_too_small_to_be_worth_spending_binds():
    with pytest.warns(UserWarning, match="never samples.*a larger one would lower AoII"):
        best = optimize(gallery.q2(), 3, mu=2, budget=0.02, per_state=False)
    assert best.binding and best.solution.sampling_rate < 1e-6
    assert optimize(gallery.q2(), 3, mu=2, budget=0.1, per_state=False).solution.aoii < 0.8 * best.solution.aoii


def test_a_limit_that_sampling_at_once_meets_exactly():
    eager = aoii.solve(gallery.q3(), Push(0, 3), 1)
    for limit in {"target_aoii": eager.aoii}, {"budget": eager.sampling_rate}:
        assert optimize(gallery.q3(), 3, mu=1, per_state=False, **limit).policy.threshold == pytest.approx(0, abs=1e-6)


def test_a_target_that_needs_no_samples_says_so():
    with pytest.warns(UserWarning, match="all but never samples.*meets the target"):
        assert not optimize(gallery.q2(), 3, mu=2, target_aoii=1, per_state=False).binding


@pytest.mark.parametrize("budget", [1e-12, 1e-3])
def test_a_rare_source_or_a_small_budget_is_not_idleness(budget):
    best = optimize(1e-6 * gallery.q1().generator, None, mu=1, budget=budget, per_state=False)
    assert best.binding and best.solution.sampling_rate == pytest.approx(budget, rel=1e-6)
    assert not best._idle


def test_a_frontier_tells_of_idle_rows():
    with pytest.warns(UserWarning, match="in 1 of 3 rows"):
        table = aoii.frontier(gallery.q2(), [0.02, 0.1, 1], mu=2, k=3, kinds="push", per_state=False)
    assert table["binding"].tolist() == [True, True, False]


def test_a_frontier_keeps_the_rows_beside_one_that_fails(capsys):
    with pytest.raises(ValueError, match="for pull with a common value, at a budget of 1e-80: "):
        aoii.frontier(gallery.q3(), [0.3, 1e-80], mu=1, kinds="pull", per_state=False)
    with pytest.raises(ValueError, match=r"^rtol is 2"):
        aoii.frontier(gallery.q3(), [0.3], mu=1, rtol=2, on_error="skip")
    assert main(["frontier", "q3", "--budgets", "1e-80,0.3", "--mu", "1", "--only", "pull", "--common", "--json"]) == 1
    out, err = capsys.readouterr()
    assert json.loads(out)["aoii"] == pytest.approx([0.466528971], rel=1e-6)
    assert "at a budget of 1e-80" in err and "1 of 2 points" in err


def test_a_budget_that_binds_on_groups_is_reported():
    Q = [[-13, 2, 7, 4], [20, -20, 0, 0], [0.6, 0, -0.6, 0], [10, 0, 0, -10]]
    assert optimize(Q, None, mu=2, budget=0.077, groups=[1, 0, 0, 1]).binding


def test_groups_may_all_but_never_sample():
    Q = [[-14, 4, 10], [3, -9, 6], [4, 0.8, -4.8]]
    lingering = aoii.solve(Q, Push([1e5, 260, 1e5], 3), 0.2).aoii
    assert optimize(Q, 3, mu=0.2, budget=0.6, groups=[0, 1, 0]).solution.aoii <= lingering * (1 + 1e-6)
    optimize(Q, 3, mu=0.2, target_aoii=0.052, groups=[0, 1, 0])


def test_a_target_that_only_a_per_state_policy_reaches():
    Q = random_source("hub", 8, 3, np.random.default_rng(2))
    least = optimize(Q, 3, mu=0.03, budget=1e3).solution
    best = optimize(Q, 3, mu=0.03, target_aoii=least.aoii * (1 + 1e-5))
    assert best.solution.sampling_rate <= least.sampling_rate


def test_a_tiny_budget_keeps_its_bound():
    best = optimize([[-1, 1, 0], [0, -2, 2], [3, 0, -3]], None, mu=1, budget=1e-10)
    assert best.gap < 0.01 and best.binding


def test_a_deterministic_threshold_on_a_tiny_stiff_source(monkeypatch):
    """The long grids decide the gap, and only a factorisation reaches those."""
    monkeypatch.setattr(planner, "ROUTES", [route for route in planner.ROUTES if route.method != "probing"])
    assert optimize([[-1, 1, 0], [0, -100, 100], [0.1, 0, -0.1]], math.inf, mu=0.1, budget=0.01).gap < 0.01


def test_transient_states_and_a_source_at_rest():
    assert optimize([[-1, 1, 0], [0, -0.5, 0.5], [0, 0.75, -0.75]], 3, mu=1, budget=0.1).solution.aoii == pytest.approx(
        0.37767922
    )
    assert optimize([[-1, 1], [0, 0]], None, mu=1, budget=0.1).solution.sampling_rate == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget is 0"),
        ({"budget": -1}, "budget is -1"),
        ({}, "either budget"),
        ({"budget": 1, "target_aoii": 1}, "either budget"),
        ({"budget": 1, "kind": "poll"}, "kind of policy"),
        ({"budget": 1, "kind": "pull", "k": 0.5}, "inf for regular polling"),
        ({"budget": 1, "groups": [0, 1]}, "3 states"),
        ({"budget": 1, "groups": {"0": 1}}, "every state"),
        ({"target_aoii": 0.1}, "below 0.2235"),
        ({"target_aoii": 0.1, "per_state": False}, "below 0.2235"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        aoii.optimize(gallery.q2(), **{"kind": "push", "mu": 1} | options)


def test_the_frontier_has_four_falling_curves():
    table = aoii.frontier(gallery.q2(), [0.1, 0.3], mu=1, k=3)
    rows = {row[:3]: row[3] for row in table.rows()}
    for _, kind, budget, per_state, common in OPTIMA[4:]:
        assert (rows[kind, True, budget], rows[kind, False, budget]) == pytest.approx((per_state, common), abs=1e-7)
    assert [best.solution.aoii for best in table.optima] == table["aoii"].tolist()
    assert len(aoii.plots.frontier(table, pytest.importorskip("matplotlib.figure").Figure().subplots()).lines) == 4


def test_a_saved_policy_serves_the_other_commands(tmp_path, capsys):
    def run(*arguments):
        assert main([*map(str, arguments), "q2", "--mu", "1", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    best = run("optimize", "--pull", "--budget", 0.1, "--save", saved := tmp_path / "best.json")
    assert aoii.load_policy(saved) == Pull(best["policy"]["rate"])
    assert best["gain"] == pytest.approx(1 - 0.604962242 / 1.198707180)
    assert run("solve", "--policy", saved)["aoii"] == pytest.approx(0.604962242)
    assert run("simulate", "--policy", saved, "--seed", 1)["aoii"] == pytest.approx(0.605, rel=0.03)
    assert run("distribution", "--policy", saved)["mean"] == pytest.approx(0.604962242)
    run("frontier", "--budgets", 0.1, "--only", "pull", "--save", tmp_path / "all")
    assert run("solve", "--policy", tmp_path / "all" / "pull-common-0.1.json")["aoii"] == pytest.approx(1.198707180)


@pytest.mark.parametrize("reach", [40.0, 0.1])
def test_a_grid_that_cannot_be_tabulated_is_shortened_and_keeps_its_bound(monkeypatch, reach):
    best, tabulate = optimize(gallery.q2(), 1, mu=1, budget=0.1), Planner.family

    def within_reach(planner, span):
        if span.values[-1] > reach:
            raise aoii.AccuracyError("out of reach")
        return tabulate(planner, span)

    monkeypatch.setattr(Planner, "family", within_reach)
    if reach < 1:
        with pytest.warns(UserWarning, match="best common policy.*out of reach"):
            common = optimize(gallery.q2(), 1, mu=1, budget=0.1)
        assert (common.aoii, common.lower_bound) == (best.common.aoii, 0)
    else:
        short = optimize(gallery.q2(), 1, mu=1, budget=0.1)
        assert short.lower_bound <= best.aoii
        assert best.lower_bound <= short.aoii < best.common.aoii
