"""``optimize`` and ``frontier`` with regular polling, and over links that lose, go stale or delay requests."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import minimize

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push, gallery
from aoii_sparse.cli import main
from aoii_sparse.model.estimates import Estimates
from aoii_sparse.solver import Solver
from aoii_sparse.studies.optimisation.direct import descent
from aoii_sparse.studies.optimisation.direct.slopes import SolvedTrials, SplitTrials
from aoii_sparse.studies.optimisation.entry import by_pairs, checked_goal
from aoii_sparse.studies.optimisation.goal import Goal

pytestmark = [
    pytest.mark.filterwarnings("ignore:Values in x were outside bounds"),  # from an older SciPy's SLSQP
    pytest.mark.filterwarnings("ignore:the best policy .*never samples"),
]

INF = math.inf
Q2, Q3 = gallery.q2(), gallery.q3()
HALVES = Q2.observe([0, 1, 1])


@pytest.fixture
def one_start(monkeypatch):
    """Where there is one valley, more starts only take longer."""
    for trials in SolvedTrials, SplitTrials:
        monkeypatch.setattr(trials, "most_restarted", 0)


def ring(size, values):
    return aoii.Source(np.roll(np.eye(size), 1, axis=1) - np.eye(size)).observe(np.arange(size) * values // size)


def policy_of(kind, k, intervals):
    return Push(intervals, k) if kind == "push" else Pull(1 / intervals, k)


def optimize(source, kind, **options):
    """``aoii.optimize``, with the promises that every result keeps."""
    best = aoii.optimize(source, kind, **options)
    again = aoii.solve(source, best.policy, link=options["link"])
    assert (again.aoii, again.sampling_rate) == pytest.approx((best.aoii, best.sampling_rate), rel=2e-8)
    assert best.sampling_rate <= options.get("budget", INF)
    assert best.aoii <= options.get("target_aoii", INF)
    assert best.policy.k == options.get("k", 1)
    return best


def slsqp(source, link, policy_at, count, budget=None, target_aoii=None):
    """The least result that SciPy alone finds over log intervals."""
    solver, limit, order = Solver(source, rtol=1e-11), budget or target_aoii, 1 if budget else -1

    def results(x):
        solution = solver.solve(policy_at(np.exp(x)), link)
        return (solution.aoii, solution.sampling_rate)[::order]

    within = {"type": "ineq", "fun": lambda x: 1 - results(x)[1] / limit}
    found = minimize(lambda x: results(x)[0], np.zeros(count), bounds=[(-12, 4)] * count, constraints=within, tol=1e-9)
    assert results(found.x)[1] <= limit * (1 + 1e-7)
    return found.fun


@pytest.mark.parametrize(
    ("source", "kind", "k", "link", "limit"),
    [
        (Q3, "pull", INF, Link(0), {"budget": 0.4}),
        (Q3, "pull", 3, Link(0.3, loss=0.2, request=0.2), {"target_aoii": 0.3}),
        (Q3, "push", 2, Link(mu=2, abandon=False), {"budget": 0.2}),
        (HALVES, "pull", 1, Link(0.4), {"budget": 0.5}),
    ],
)
def test_several_values_match_slsqp_and_claim_no_bound(source, kind, k, link, limit, one_start):
    best = optimize(source, kind, k=k, link=link, **limit)
    least = slsqp(source, link, lambda intervals: policy_of(kind, k, intervals), 2, **limit)
    assert getattr(best, best.minimised) == pytest.approx(least, rel=1e-6)
    assert best.gain > 1e-3
    assert (best.lower_bound, best.gap, best.loose_bound, best.binding) == (0, 1, True, True)
    assert "no bound is known" in repr(best)


def test_the_direct_search_reaches_a_proven_optimum(monkeypatch, one_start):
    options = {"link": Link(mu=1), "budget": 0.3, "groups": [0, 1, 0]}
    proven = aoii.optimize(Q2, "pull", **options)
    monkeypatch.setattr(Goal, "has_formulas", False)
    direct = optimize(Q2, "pull", **options)
    assert direct.lower_bound == 0 < proven.lower_bound
    assert direct.aoii == pytest.approx(proven.aoii, rel=1e-6)
    assert direct.policy.rate[0] == direct.policy.rate[2]


@pytest.mark.parametrize("method", ["blocks", "uniformization", "resolvent"])
@pytest.mark.parametrize(
    ("source", "k", "link"), [(Q2, 3, Link(0)), (Q2, INF, Link(mu=2, loss=0.2)), (HALVES, 1, Link(0.3, request=0.2))]
)
def test_one_answer_gives_the_slope_of_every_rate(source, k, link, method):
    solver, labels, step = Solver(source, method, rtol=1e-11), Estimates(source).of_state, 1e-5
    rates = np.array([4.0, 0.3, 1.5])[: labels.max() + 1]
    here, attempt = solver.examine(Pull(rates, k), link)
    labels = labels[attempt.problem.chain.states]
    changes = attempt.answer.changes(rates[labels] * (1 + step), 1e-14)
    for estimate, is_own in enumerate(np.eye(rates.size)):
        moved = solver.solve(Pull(rates * (1 + step * is_own), k), link)
        differences = moved.aoii - here.aoii, moved.sampling_rate - here.sampling_rate
        assert changes[:, labels == estimate].sum(axis=1) == pytest.approx(differences, rel=2e-3)


def test_the_rarer_of_many_states_share_their_values(monkeypatch):
    source, options = gallery.tandem(2), {"k": INF, "link": Link(0), "budget": 2}
    free = optimize(source, "pull", **options)
    monkeypatch.setattr(SplitTrials, "most_variables", 12)
    shared = optimize(source, "pull", **options)
    assert np.unique(shared.policy.rate.round(4)).size <= 12 < np.unique(free.policy.rate.round(4)).size
    assert free.aoii < shared.aoii < 1.001 * free.aoii < free.common.aoii


@pytest.mark.parametrize(
    ("source", "kind", "k", "link", "pairs"),
    [
        (Q3, "push", 2, Link(0.3, loss=0.6), False),
        (Q3, "pull", 1, Link(mu=3, loss=0.6), False),
        (Q3, "push", INF, Link(mu=3, loss=0.6), True),
    ],
)
def test_the_bounds_hold_and_are_tight_with_loss(source, kind, k, link, pairs):
    best = optimize(source, kind, k=k, link=link, budget=0.4, pairs=pairs)
    least = slsqp(source, link, lambda intervals: policy_of(kind, k, intervals), 2, budget=0.4)  # two states: two pairs
    assert best.lower_bound <= least * (1 + 1e-7)
    assert (best.aoii, best.lower_bound) == pytest.approx((least, least), rel=1e-5)


def test_a_period_beyond_the_budgets_is_found_where_it_resonates():
    source, link, periods = ring(30, 3), Link(0), np.arange(25.0, 50, 1.5)
    grid = np.array([aoii.solve(source, Pull.every(period), link=link).aoii for period in periods])
    assert grid[0] < grid[2] > grid.min() < grid[0]  # it rises from the budget's period, and then falls below

    best = optimize(source, "pull", k=INF, link=link, budget=1 / periods[0], per_state=False)
    assert grid.min() * (1 - 1e-3) < best.aoii <= grid.min()
    assert best.binding

    target = (grid.min() + grid[0]) / 2
    cheapest = optimize(source, "pull", k=INF, link=link, target_aoii=target, per_state=False)
    assert 0 <= 1 / cheapest.sampling_rate - periods[grid <= target].max() < 1.5


def test_over_a_stale_link_it_pays_to_hold_back():
    source, link, thresholds = ring(12, 2), Link(6.0, abandon=False), np.arange(0, 9, 0.5)
    grid = np.array([aoii.solve(source, Push(threshold, INF), link=link).aoii for threshold in thresholds])
    best = optimize(source, "push", k=INF, link=link, budget=1, per_state=False)
    assert grid.min() * (1 - 1e-3) < best.aoii <= grid.min() < 0.97 * grid[0]
    assert not best.binding


@pytest.mark.parametrize("family", [{"per_state": False}, {}, {"pairs": True}])
def test_push_over_an_instant_link_is_always_right_if_the_budget_allows(family):
    best = optimize(Q3, "push", k=INF, link=Link(0, loss=0.25), budget=5, **family)
    assert (best.aoii, best.binding) == (0, False)
    assert best.sampling_rate == pytest.approx(0.6 / 0.75)  # each move is sent until it arrives


def test_pairs_over_a_short_fixed_delay_near_the_proven_optimum_of_a_fast_link():
    direct = optimize(Q2, "push", k=INF, link=Link(1e-4), budget=0.2, pairs=True)
    proven = aoii.optimize(Q2, "push", k=INF, mu=1e3, budget=0.2, pairs=True)
    assert direct.aoii == pytest.approx(proven.lower_bound, rel=1e-3)
    off_diagonal = ~np.eye(3, dtype=bool)
    assert direct.policy.threshold[off_diagonal] == pytest.approx(proven.policy.threshold[off_diagonal], abs=0.05)
    assert direct.lower_bound == 0


def test_a_search_for_pairs_that_stalls_starts_again():
    source, link = aoii.Source([[-10, 7.8, 2.2], [0, -1, 1], [0.5, 0, -0.5]]), Link(mu=4.15, loss=0.6)
    proven = aoii.optimize(source, "push", k=INF, link=link, budget=1.1, pairs=True)
    goal, solver = by_pairs(checked_goal("push", INF, link, 1.1, None)), Solver(source)
    never = solver.solve(Push([0, 0, INF], INF), link)  # all is flat around it
    found = descent.pairs_by_descent(solver, goal, never, common_interval=0.0)
    assert found.solution.aoii == pytest.approx(proven.aoii, rel=1e-4)


def test_a_target_is_met_at_rest_or_is_out_of_reach():
    with pytest.warns(UserWarning, match="never samples"):
        assert aoii.optimize(Q2, "pull", k=INF, mu=1, target_aoii=0.8).sampling_rate == 0
    with pytest.raises(ValueError, match="no policy was found below"):
        aoii.optimize(Q3, "pull", k=INF, mu=1, target_aoii=0.01, per_state=False)


def test_a_search_that_cannot_be_afforded_gives_the_common_policy(monkeypatch):
    monkeypatch.setattr(descent, "LONGEST_SEARCH", 0.0)
    with pytest.warns(UserWarning, match="best common policy.*would take about"):
        best = aoii.optimize(Q2, "pull", k=INF, mu=1, budget=0.6)
    assert (best.policy, best.lower_bound) == (best.common.policy, 0)


def test_push_makes_no_requests():
    link = Link(mu=1, request=0.5)
    with pytest.raises(ValueError, match="push makes no requests"):
        aoii.optimize(Q2, "push", link=link, budget=0.3)
    with pytest.raises(ValueError, match="push makes no requests"):
        aoii.frontier(Q2, [0.3], link=link, kinds="push")
    delayed, prompt = (aoii.frontier(Q2, [0.3], link=one, per_state=False)["aoii"] for one in (link, Link(mu=1)))
    assert delayed[0] == prompt[0]
    assert delayed[1] != pytest.approx(prompt[1], rel=1e-3)


def test_the_frontier_has_regular_polling_when_asked():
    usual, table = (
        aoii.frontier(Q3, [0.3, 1], delay=0, per_state=False, **more) for more in ({}, {"pull_k": [1, INF]})
    )
    assert list(table) == [*list(usual)[:-1], "pull_k", "price"]
    assert table["aoii"][:4].tolist() == usual["aoii"].tolist()
    np.testing.assert_array_equal(table["pull_k"], [np.nan, np.nan, 1, 1, INF, INF])
    assert table["aoii"][4] == pytest.approx(aoii.solve(Q3, Pull.every(1 / 0.3), delay=0).aoii, rel=1e-7)
    ax = aoii.plots.frontier(table, pytest.importorskip("matplotlib.figure").Figure().subplots())
    assert [line.get_label() for line in ax.lines] == [
        "push, common",
        "Poisson pull, common",
        "regular polling, common",
    ]
    with pytest.raises(ValueError, match="goes with pull"):
        aoii.frontier(Q3, [0.3], delay=0, kinds="push", pull_k=INF)


def test_the_commands_take_the_order_of_pull(tmp_path, capsys):
    def run(line):
        status = main([*line.split(), "q3", "--delay", "0.2", "--loss", "0.1", "--json"])
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    best = run("optimize --pull --pull-k inf --budget 0.5 --common")
    rows = run(f"frontier --budgets 0.5 --pull-k 1,inf --only pull --common --save {tmp_path}")
    assert rows["pull_k"] == [1, "inf"]
    assert rows["aoii"][1] == best["solution"]["aoii"] < rows["aoii"][0]
    assert aoii.load_policy(tmp_path / "pull-kinf-common-0.5.json").k == INF
    assert aoii.load_policy(tmp_path / "pull-common-0.5.json").k == 1
    assert "give --pull-k" in run("optimize --pull -k 2 --budget 0.5")
    assert "give -k" in run("optimize --push --pull-k 2 --budget 0.5")


def test_the_commands_picture_gains_regular_polling_and_its_rows_do_not(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    line = ["frontier", "q3", "--budgets", "0.5", "--mu", "1", "--common", "--csv"]
    assert main(line) == 0
    rows = capsys.readouterr().out
    assert main([*line, "--plot", str(tmp_path / "frontier.svg")]) == 0
    assert capsys.readouterr().out == rows
    assert "regular polling, common" in (tmp_path / "frontier.svg").read_text()


def test_regular_polling_is_printed_with_its_period():
    best = optimize(Q2, "pull", k=INF, link=Link(0), budget=0.25, per_state=False)
    assert "period 4 aoii" in " ".join(repr(best).split())


def test_an_immense_budget_sends_at_every_change():
    best = optimize(Q2, "push", link=Link(mu=1), budget=1e300, per_state=False)
    assert best.aoii == pytest.approx(aoii.solve(Q2, Push(0), 1).aoii, rel=1e-8)
