import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logs import log_of
from scipy.optimize import linprog, minimize

import aoii_sparse as aoii
from aoii_sparse import gallery
from aoii_sparse.runtime import deadline, progress
from aoii_sparse.solver import Solver
from aoii_sparse.solver.batches import batches
from aoii_sparse.studies.fleet.hulls import RateRanges, cleared, hulls_of

POLLING = {"kind": "pull", "k": math.inf, "delay": 0}
PUSHING = {"kind": "push", "k": 3, "mu": 2.0}


def flip(up, down=None, **options):
    down = down or up
    return aoii.Source([[-up, up], [down, -down]], **options)


def cycle(size, rate=1.0):
    return aoii.Source.from_rates(rate * np.roll(np.eye(size), 1, axis=1))


def check(best, sources):
    """Every figure is that of ``solve``, and they add up."""
    table = best.table
    for row, (source, policy, link) in enumerate(zip(sources, best.policies, best.links, strict=True)):
        solution = aoii.solve(source, policy, link=link)
        for name in "aoii", "sampling_rate", "freshness":
            assert table[name][row] == pytest.approx(getattr(solution, name), rel=2e-8)
    assert best.aoii == pytest.approx(table["weight"] @ table["aoii"], rel=1e-12)
    assert best.sampling_rate == table["sampling_rate"].sum() <= best.budget
    assert 0 <= best.lower_bound <= best.aoii


def test_the_five_sources_of_the_reference():
    sources = [cycle(100, rate) for rate in range(1, 6)]
    best = aoii.allocate(sources, budget=5, weights=0.2, **POLLING)
    assert best.table["rate"] == pytest.approx([0.8349, 0.9679, 1.0335, 1.0706, 1.0931], abs=1e-4)
    assert best.table["period"] == pytest.approx(1 / best.table["rate"])
    assert best.aoii == pytest.approx(0.250335, abs=5e-7)
    assert best.gap < 1e-6
    rates = np.arange(1, 6)
    each_once = np.mean(1 / 2 - 1 / rates + (1 - np.exp(-rates)) / rates**2)
    assert (best.equal_aoii, best.common_aoii) == pytest.approx((each_once, each_once))
    assert best.gain_over_equal == pytest.approx(1 - best.aoii / each_once)
    check(best, sources)


@pytest.mark.parametrize("seed", range(6))
def test_slsqp_beats_neither_the_bound_nor_the_result(seed):
    rng = np.random.default_rng(seed)
    kind, k, link = ("push", "pull")[seed % 2], (1, 3, math.inf)[seed % 3], aoii.Link(mu=2.0, loss=0.1)
    sources = [aoii.Source.from_rates(rng.lognormal(0, 1, (3, 3))) for _ in range(3)]
    weights, budget = rng.lognormal(0, 1, 3), rng.lognormal(0, 0.7)
    best = aoii.allocate(sources, kind, k=k, link=link, budget=budget, weights=weights)
    (batch,), _ = batches(sources, kind, k, [link] * 3)

    def totals(logs):
        each, rates, *_ = batch.results(np.arange(3), np.exp(logs))
        return weights @ each, rates.sum()

    within = {"type": "ineq", "fun": lambda logs: budget * (1 - 1e-7) - totals(logs)[1]}
    ends = [
        totals(minimize(lambda logs: totals(logs)[0], start, bounds=[(-6, 3)] * 3, constraints=within, tol=1e-8).x)
        for start in rng.normal(0, 1, (2, 3))
    ]
    assert min(value for value, rate in ends if rate <= budget) >= best.lower_bound
    assert best.gap < 1e-4
    assert best.gain_over_equal >= 0 and best.gain_over_common >= 0


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_price_solves_the_linear_programme(seed):
    rng = np.random.default_rng(seed)
    rate, each = -np.sort(-rng.integers(0, 9, (3, 5))).astype(float), rng.integers(0, 9, (3, 5)).astype(float)
    ranges = RateRanges(np.arange(3), np.zeros(3), np.full(3, math.inf))
    hulls = hulls_of(5 * np.arange(4), rate.ravel(), each.ravel(), ranges)
    member, weights = rng.integers(0, 3, 6), rng.integers(0, 3, 6).astype(float)
    budget = rate[member].min(axis=1).sum() + rng.uniform(0, 20)
    found = cleared(hulls, hulls.starts[member], hulls.starts[member + 1] - 1, weights, budget)
    costs, one_each = (weights[:, None] * each[member]).ravel(), np.kron(np.eye(6), np.ones(5))
    mixed = linprog(costs, [rate[member].ravel()], [budget], one_each, np.ones(6))
    assert hulls.rate[found.vertex].sum() <= budget
    assert weights @ hulls.aoii[found.vertex] - found.price * found.slack == pytest.approx(mixed.fun, abs=1e-9)


@pytest.mark.parametrize("budget", [0.02, 0.1, 50])
def test_one_source_is_as_for_optimize(budget, recwarn):
    best = aoii.allocate([gallery.q2()], budget=budget, **PUSHING)
    alone = aoii.optimize(gallery.q2(), budget=budget, per_state=False, **PUSHING)
    assert alone.lower_bound <= best.aoii <= alone.aoii * (1 + 1e-7)
    assert best.gap < 1e-6
    assert (best.price == 0) == (best.sampling_rate < 0.99 * budget) or budget == 0.02  # where a far larger one helps


@pytest.mark.parametrize("sources", [[flip(1)], [flip(1), flip(0.3), gallery.q2()]], ids=len)
def test_the_price_is_the_slope_in_the_budget(sources):
    below, best, above = (aoii.allocate(sources, budget=budget, **POLLING) for budget in (2.99, 3, 3.01))
    assert best.price == pytest.approx((below.aoii - above.aoii) / 0.02, rel=1e-2)


def test_regular_polling_finds_the_best_valley():
    source, periods = cycle(30), np.linspace(32, 60, 15)
    best = aoii.allocate([source], budget=1 / 32, **POLLING)
    scanned = aoii.sweep(source, [aoii.Pull.every(period) for period in periods], delay=0).table["aoii"]
    assert best.lower_bound <= best.aoii <= scanned.min() < scanned[0]


def test_a_source_that_is_best_left_alone_gets_a_threshold_that_solve_takes():
    rates = np.random.default_rng(4).exponential(size=(5, 5)) ** 2 * (1 - np.eye(5))
    sources = [aoii.Source.from_rates(rates).observe([0, 0, 1, 1, 2])]
    best = aoii.allocate(sources, "push", k=math.inf, mu=2.0, budget=0.5)
    assert best.sampling_rate < 1e-30 and best.gap < 1e-8
    check(best, sources)


def test_an_early_stop_does_not_claim_that_the_budget_is_slack():
    with pytest.warns(UserWarning, match="stopped early"):
        early = aoii.allocate([gallery.q2()], budget=0.6, time_limit=1e-9, **PUSHING)
    assert math.isnan(early.price) and "does not bind" not in repr(early)


def test_equal_sources_part_at_a_jump():
    source = gallery.q2()
    best = aoii.allocate([source] * 200, budget=200 * 0.02, **PUSHING)
    rates = best.table["sampling_rate"]
    assert (rates < 1e-3).sum() > 20 and (rates > 0.04).sum() > 20
    assert best.gap < 1e-3 and best.gain_over_equal > 0.01
    assert best.sampling_rate == pytest.approx(best.budget, rel=1e-2)


def test_equal_sources_are_solved_once_and_large_ones_seldom():
    def solves(sources, **options):
        with mock.patch.object(Solver, "solve", autospec=True, side_effect=Solver.solve) as solve:
            assert aoii.allocate(sources, "pull", mu=2.0, budget=0.2 * len(sources), **options).gap < 0.01
        return solve.call_count

    assert solves([gallery.ring(250, rate) for rate in (1, 2, 3, 4)]) <= 30 * 4
    assert solves([gallery.ring(250) for _ in range(100)], weights=np.linspace(1, 2, 100)) <= 40


def test_many_sources_need_no_solver():
    sources = [flip(*rates) for rates in np.random.default_rng(0).lognormal(0, 1, (400, 2))]
    with mock.patch.object(Solver, "solve", side_effect=AssertionError):
        best = aoii.allocate(sources, budget=40, **PUSHING)
    assert best.gap < 1e-3 and best.sampling_rate <= 40
    assert "390 more rows" in repr(best)


def test_limits_a_weight_of_zero_and_other_kinds_of_source():
    observed, still = gallery.machines(3).observe("down > 1"), aoii.Source([[0.0]])
    sources = [flip(1), flip(1), flip(2), flip(1), observed, still]
    best = aoii.allocate(
        sources, budget=4, weights=[1, 0, 0, 1, 1, 1], min_rate={2: 0.5}, max_rate=[0.7, *[None] * 5], **POLLING
    )
    rates = best.table["sampling_rate"]
    assert rates[[0, 1, 2, 5]] == pytest.approx([0.7, 0, 0.5, 0], abs=1e-6)
    assert rates[0] <= 0.7 and rates[2] >= 0.5 and best.gap < 1e-6
    check(best, sources)


@pytest.mark.parametrize("limits", [{"min_rate": 0.1}, {"min_rate": 0.05, "max_rate": 0.05}])
def test_limits_that_leave_no_room(limits):
    best = aoii.allocate([flip(1), flip(2), gallery.q2()] * 50, budget=15, **limits, **PUSHING)
    assert best.table["sampling_rate"].min() >= limits["min_rate"] * (1 - 1e-8)
    assert best.table["sampling_rate"].max() <= limits.get("max_rate", 1)
    assert best.sampling_rate <= 15 and best.gap < 1e-4


def test_dear_policies_are_left_out_unless_they_are_needed():
    sources = [gallery.ring(210)]
    best = aoii.allocate(sources, "pull", mu=2.0, budget=0.1)
    with mock.patch("aoii_sparse.studies.fleet.evaluation._can_afford", return_value=False):
        assert aoii.allocate(sources, "pull", mu=2.0, budget=0.1).aoii == best.aoii


def test_a_budget_that_does_not_bind():
    best = aoii.allocate([flip(1), flip(2)], "push", delay=0, budget=10)
    assert (best.aoii, best.price, best.gap, best.sampling_rate) == (0, 0, 0, pytest.approx(3))
    assert "does not bind" in repr(best)


def test_arguments_by_name():
    pandas = pytest.importorskip("pandas")
    sources = {"a\x1b": flip(1), "b": flip(2), "c": flip(1)}
    weights = pandas.Series({"c": 3, "b": 2, "a\x1b": 1})
    named = aoii.allocate(sources, "pull", budget=2, weights=weights, mu={"b": 5, "*": 9})
    listed = aoii.allocate(list(sources.values()), "pull", budget=2, weights=[1, 2, 3], mu=[9, 5, 9])
    assert named.policies == dict(zip(sources, listed.policies, strict=True))
    assert named.table["source"].tolist() == list(sources) and "\x1b" not in repr(named)
    assert pickle.loads(pickle.dumps(named)).policies == named.policies
    check(listed, sources.values())


def test_the_subjects_of_a_log():
    rows = [(name, step * stay, "ud"[step % 2]) for name, stay in [("x", 1), ("y", 5)] for step in range(100 // stay)]
    subjects = aoii.fit(log_of(rows, 100)).by_subject()
    best = aoii.allocate(subjects, budget=4, **POLLING)
    assert best.policies == aoii.allocate(dict(subjects), budget=4, **POLLING).policies
    assert best.policies["x"].rate > best.policies["y"].rate


def test_units_are_converted():
    plain = aoii.allocate([flip(1), flip(6)], "pull", budget=3, mu=20, max_rate=2)
    sources = [flip(1, time_unit="h"), flip(0.1, time_unit="min")]
    best = aoii.allocate(sources, "pull", budget="72/day", mu="1/3min", max_rate="1/30min")
    assert best.time_unit == "h" and best.aoii == pytest.approx(plain.aoii)
    assert aoii.solve(sources[1], best.policies[1], link=best.links[1]).aoii == pytest.approx(
        60 * best.table["aoii"][1]
    )
    with pytest.raises(ValueError, match="budget has no unit"):
        aoii.allocate(sources, "pull", budget=3, mu="20/h")


def test_a_value_for_each_state():
    sources = [gallery.q2(), gallery.birth_death(5)]
    common, best = (aoii.allocate(sources, budget=0.6, per_state=own, **PUSHING) for own in (False, True))
    assert best.aoii < 0.99 * common.aoii and best.gap < 2e-3 and not best.loose_bound
    check(best, sources)
    for share in 0.25, 0.3:
        split = [
            aoii.optimize(one, budget=own, **PUSHING) for one, own in zip(sources, (share, 0.6 - share), strict=True)
        ]
        assert sum(part.aoii for part in split) >= best.lower_bound
    assert best.equal_aoii == pytest.approx(sum(part.aoii for part in split), rel=1e-3)


def test_an_executor_gives_the_same():
    sources = [gallery.ring(210, rate) for rate in (1, 2)]
    with ThreadPoolExecutor(2) as executor:
        there = aoii.allocate(sources, "pull", mu=2.0, budget=0.5, executor=executor)
    assert there.aoii == pytest.approx(aoii.allocate(sources, "pull", mu=2.0, budget=0.5).aoii)


@pytest.mark.parametrize("per_state", [False, True])
def test_a_time_limit_gives_a_feasible_allocation_and_a_true_gap(per_state):
    sources = [flip(1), flip(2, 3), gallery.q2()]
    with pytest.warns(UserWarning, match="stopped early"):
        early = aoii.allocate(sources, budget=0.3, time_limit=1e-9, per_state=per_state, **PUSHING)
    assert early.stopped_early and "best so far" in repr(early)
    assert early.lower_bound <= aoii.allocate(sources, budget=0.3, **PUSHING).aoii <= early.aoii
    check(early, sources)


def stopped_after(steps, **arguments):
    """The result, and the remarks on progress."""
    heard = []
    with deadline.limited() as limit:
        token = progress.audience.set(lambda text: heard.append(text) or (len(heard) >= steps and limit.end()))
        try:
            return aoii.allocate(**arguments), heard
        finally:
            progress.audience.reset(token)


@pytest.mark.parametrize("steps", [2, 5, 9])
def test_progress_shows_the_gap_and_can_end_the_search(steps):
    sources = [flip(1), flip(2, 3), gallery.q2()]
    with pytest.warns(UserWarning, match="stopped early"):
        early, heard = stopped_after(steps, sources=sources, budget=3, **POLLING)
    assert any("gap" in text for text in heard)
    assert early.lower_bound <= aoii.allocate(sources, budget=3, **POLLING).aoii <= early.aoii


@pytest.mark.parametrize("budget", [0.1, 0.23, 0.4])
def test_the_bound_holds_between_the_first_few_points(budget, recwarn):
    arguments = {"sources": [flip(0.7, 3)], "kind": "push", "k": 3, "delay": 0, "budget": budget}
    least = aoii.allocate(**arguments).aoii
    for steps in range(1, 6):
        assert stopped_after(steps, **arguments)[0].lower_bound <= least


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sources": []}, "the fleet is empty"),
        ({"sources": flip(1)}, "give a list of sources"),
        ({"sources": {"a": flip(1), "b": [[1, 2, 3]]}}, "source 'b': "),
        ({"sources": [flip(1), np.zeros((2, 2))]}, "source 1: .*closed classes"),
        ({"sources": [flip(1), flip(1, time_unit="s")]}, "source 0 has no unit"),
        ({"weights": [1, -2]}, "source 'b': the weight is -2"),
        ({"weights": {"a": 1}}, "source 'b': it has no weight"),
        ({"weights": {"a": 1, "x": 1}}, "weights names 'x'"),
        ({"weights": [1, 2, 3]}, "3 values for 2 sources"),
        ({"weights": 0}, "every weight is 0"),
        ({"min_rate": [0.3, 0.9]}, "add up to 1.2, .*source 'b'"),
        ({"min_rate": 0.3, "max_rate": [1, 0.2]}, "source 'b': min_rate is 0.3, above"),
        ({"max_rate": [1, 0]}, "source 'b': max_rate is 0"),
        ({"min_rate": {"b": 5}, "budget": 9}, "source 'b': min_rate is 5, but no policy"),
        ({"mu": [1, -1]}, "source 'b': mu is -1"),
        ({"mu": None}, "none is given"),
        ({"mu": None, "delay": [1, 2, 3]}, "measured times go in"),
        ({"mu": None, "link": aoii.Link(1, request=1)}, "push makes no requests"),
        ({"budget": 0}, "budget is 0"),
        ({"kind": "poll"}, "the kind of policy"),
        ({"rtol": 2}, "rtol is 2"),
        ({"time_limit": -1}, "time_limit is -1"),
    ],
)
def test_errors_name_the_cause_and_the_row(changes, message):
    with pytest.raises(ValueError, match=message):
        aoii.allocate(**{"sources": {"a": flip(1), "b": flip(2)}, "budget": 1} | PUSHING | changes)


def test_the_printed_result_counts_the_sources_that_are_given_up():
    """A budget of 0.2 cannot follow a source that flips 100 times in a unit of time."""
    sources = [flip(0.1), flip(100)]
    starved = aoii.allocate(sources, budget=0.2, **POLLING)
    assert starved.table["sampling_rate"][1] < 1e-3
    assert "unsampled 1 of the sources" in " ".join(repr(starved).split())
    assert "unsampled" not in repr(aoii.allocate(sources, budget=0.2, min_rate=0.05, **POLLING))
