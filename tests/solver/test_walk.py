"""The walk, against the joint chain, the exact engines and the lumped machines."""

import csv
import logging
import math
from concurrent.futures import ThreadPoolExecutor

import elusive
import numpy as np
import pytest
from dense import JointChain, random_source
from hypothesis import given, settings
from hypothesis import strategies as st
from lumped import machines_exactly
from scipy import stats
from shared import SHARED, needs_shared

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.cli import main
from aoii_sparse.engines.walk import band, draws
from aoii_sparse.engines.walk.clocks import Clock
from aoii_sparse.engines.walk.estimate import DEVIATIONS
from aoii_sparse.engines.walk.paths import AliasTables, Diary
from aoii_sparse.model.chain import chain_of
from aoii_sparse.solver import Solver
from aoii_sparse.studies.optimisation.by_state import grid

KANBAN, MACHINES = gallery.kanban(1), gallery.machines(14)
SPREAD = 2 ** np.random.default_rng(0).uniform(-1.5, 1.5, KANBAN.n_states)


def results(solution):
    return solution.aoii, solution.sampling_rate


def assert_covered(solution, exact, rtol):
    assert results(solution) == pytest.approx(exact, rel=solution.error_estimate)
    assert solution.error_estimate <= rtol


def test_steps_follow_the_rates():
    Q = random_source("dense", 6, 2, np.random.default_rng(0))
    chain = chain_of(aoii.Source(Q))
    states = AliasTables.of(chain).walked(np.random.default_rng(0), 20_000).astype(int)
    counts = np.bincount((6 * states[:, :-1] + states[:, 1:]).ravel(), minlength=36).reshape(6, 6)
    expected = counts.sum(axis=1, keepdims=True) * chain.rates.toarray() / chain.exit_rates[:, None]
    assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()


def test_a_move_to_a_state_that_was_left_out_does_not_end_the_walk():
    part = chain_of(gallery.ring(5, 1, 0)).part(np.arange(4))
    assert part.leak.any()
    assert AliasTables.of(part).walked(np.random.default_rng(0), 50).max() < 4


@given(st.lists(st.lists(st.integers(0, 4), min_size=1, max_size=12), min_size=1, max_size=3))
def test_returns_are_the_next_visits(paths):
    diary = Diary(np.zeros((5, 2), np.uint32))
    for path in paths:
        expected = [[*path, state].index(state, step + 1) for step, state in enumerate(path)]
        assert diary.visits(np.array(path, np.uint32)).returns.tolist() == expected


@given(st.integers(0, 2**32), st.integers(1, 300), st.sampled_from([0, 3, 12]))
def test_a_clock_finds_the_step_of_a_time(seed, size, decades):
    rng = np.random.default_rng(seed)
    lengths, waits = 10 ** rng.uniform(-decades, 0, (2, size)) * rng.integers(0, 4, (2, size)) * [[1], [size / 9]]
    ends = np.cumsum(lengths)
    expected = np.searchsorted(ends, ends + waits, "right")
    assert Clock.of(lengths).steps_after(np.full(waits.size, 2.0), waits / 2).tolist() == expected.tolist()


@pytest.mark.parametrize("k", [1, 3, 30, 31])
def test_thresholds_are_erlang(k):
    drawn = draws.erlang(np.random.default_rng(0), k, 100_000).reshape(2, -1)
    assert stats.kstest(drawn.ravel(), stats.gamma(k, scale=1 / k).cdf).pvalue > 1e-3
    assert np.abs(np.corrcoef([*drawn[:, 1:], drawn[0, :-1]]) - np.eye(3)).max() < 0.02


def test_the_logarithms_of_the_draws():
    values = np.append(np.geomspace(2.0**-990, 1, 1001), np.linspace(0.5, 1, 1000))
    found = values.copy()
    draws._scale_logarithms(found, -2.0)
    assert found == pytest.approx(-2 * np.log(values), rel=1e-10, abs=0)


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([None, 1, 3]), st.booleans())
def test_it_matches_the_joint_chain(seed, k, common):
    rng = np.random.default_rng(seed)
    Q = random_source("dense", 7, 1, rng)
    scale = -Q.diagonal().mean()
    values, mu = np.resize(rng.uniform(0.3, 2, 1 if common else 7), 7), scale * rng.uniform(0.5, 3)
    values = values * scale if k is None else values / scale
    solution = aoii.solve(Q, Pull(values) if k is None else Push(values, k), mu, "walk", 1e-2, seed=seed)
    exact = JointChain(Q, values, k, mu).results()
    assert_covered(solution, exact[:2], 1e-2)
    assert solution.freshness == pytest.approx(exact[2], abs=solution.error_estimate)


@pytest.mark.parametrize("delay", [stats.expon(scale=0.5), 0, 0.4, stats.uniform(0, 1)], ids=range(4))
@pytest.mark.parametrize(
    "policy",
    [Push(0.1, 2), Push(5, math.inf), Push(4, 50), Push(2 * SPREAD, 2), Pull(0.1), Pull(0.3 * SPREAD)],
    ids=str,
)
def test_every_policy_over_every_link(policy, delay):
    solution = aoii.solve(KANBAN, policy, method="walk", rtol=5e-3, delay=delay)
    assert_covered(solution, results(aoii.solve(KANBAN, policy, rtol=1e-7, delay=delay)), 5e-3)


def test_the_shares_by_state_are_right_and_the_cycles_unknown():
    solution, exact = aoii.solve(KANBAN, Push(3, 3), 2, "walk", 2e-3), aoii.solve(KANBAN, Push(3, 3), 2)
    assert solution.agreement == pytest.approx(exact.agreement, abs=2e-3)
    assert solution.pi == pytest.approx(exact.pi, abs=2e-3)
    assert solution.agreement.sum() == pytest.approx(solution.freshness)
    assert np.isnan([solution.area, solution.duration, solution.samples]).all()


@pytest.mark.parametrize("policy", [Push(8, 3), Pull(0.02)], ids=str)
def test_auto_walks_at_a_long_wait(policy):
    solution = aoii.solve(MACHINES, policy, 4, rtol=2e-3)
    assert solution.method == "walk"
    assert_covered(solution, machines_exactly(14, policy, 4), 2e-3)


def test_auto_does_not_walk_where_an_exact_answer_is_quick():
    assert aoii.solve(KANBAN, Pull(0.1), 2, rtol=1e-2).error_estimate < 1e-4


def test_states_that_do_not_matter_are_left_out():
    source, policy = gallery.tandem(31), Pull(0.5)
    solver = Solver(source, "walk", 1e-2)
    assert_covered(solver.solve(policy, 5), results(aoii.solve(source, policy, 5)), 1e-2)
    assert solver.sizes["states"] < source.n_states / 2


def test_the_digits_depend_on_the_seed_alone():
    def digits(**options):
        return [
            results(one) for one in aoii.sweep(MACHINES, [Push(9, 3), Push(4, 3), Pull(0.1)], 4, rtol=1e-2, **options)
        ]

    with ThreadPoolExecutor(3) as pool:
        assert digits() == digits(workers=1) == digits(workers=5) == digits(executor=pool) != digits(seed=1)


def test_a_sweep_shares_its_paths_and_is_smooth(monkeypatch):
    served, recorded = [], band.recorded
    monkeypatch.setattr(band, "recorded", lambda *given: served.append(len(given[2])) or recorded(*given))
    found = aoii.sweep(MACHINES, [Push(threshold, 3) for threshold in np.linspace(10, 10.05, 8)], 4, "walk", 3e-3)
    assert set(served) == {8}
    assert_covered(found[-1], machines_exactly(14, Push(10.05, 3), 4), 3e-3)
    apart = math.sqrt(6) * found[0].error_estimate / DEVIATIONS  # the second differences of independent walks
    for name in "aoii", "sampling_rate":
        assert np.std(np.diff(found.table[name], 2) / found.table[name][1:-1]) < apart / 4


@pytest.mark.parametrize(
    ("source", "policy", "mu"),
    [
        (elusive.regimes, Push(3, 3), 2),
        (lambda: elusive.regimes(1000, 0.02), Push(0.5, 3), 2),
        (elusive.twin_regimes, Pull(0.1), 2),
        (lambda: elusive.drained(5), Push(50, 3), 0.02),
        (elusive.beyond_hills, Pull(0.1), 2),
        (lambda: elusive.rare_and_costly(1e-9), Push(40, 3), 0.5),
        (lambda: elusive.hubs(300), Push(5, math.inf), 2),
        (lambda: gallery.ring(500), Push(10, 3), 2),
    ],
    ids=["regimes", "slow regime", "twins", "traps", "hills", "costly state", "hubs", "ring"],
)
def test_an_elusive_source_is_right_or_refused(monkeypatch, source, policy, mu):
    monkeypatch.setattr(band.effort, "PATIENCE", 1e7)
    source = source()
    try:
        solution = aoii.solve(source, policy, mu, "walk", 2e-2)
    except aoii.AccuracyError as error:
        assert "walk" in str(error) and "raise rtol" in str(error)
    else:
        assert_covered(solution, results(aoii.solve(source, policy, mu, rtol=1e-7)), 2e-2)


def test_a_monitor_that_cannot_forget_its_start_is_refused():
    with pytest.raises(aoii.AccuracyError, match="forget its start"):
        aoii.solve(gallery.q2(), Push(60, math.inf), 1, "walk", 1e-2)


def test_what_it_does_not_cover_is_named():
    with pytest.raises(ValueError, match="does not cover"):
        aoii.solve(MACHINES.observe("down"), Pull(1), 2, "walk", 1e-2)
    with pytest.raises(aoii.AccuracyError, match="raise rtol"):
        aoii.solve(KANBAN, Pull(1), 2, "walk")


@pytest.mark.parametrize(
    "policy", [Push(4, math.inf), Push(np.where(SPREAD > 1, 2, 5), 3), Pull(0.3 * SPREAD)], ids=str
)
def test_the_law_of_aoii(monkeypatch, policy):
    exact, ages = aoii.distribution(KANBAN, policy, 2, rtol=1e-5), np.geomspace(0.01, 60, 50)
    monkeypatch.setattr(aoii.solver.planner, "ROUTES", aoii.solver.planner.walk.ROUTES)
    law = aoii.distribution(KANBAN, policy, 2, rtol=2e-3)
    assert law.sf(ages) == pytest.approx(exact.sf(ages), abs=2e-2)
    assert law.peak.sf(ages) == pytest.approx(exact.peak.sf(ages), abs=2e-2)
    assert law.mean() == pytest.approx(exact.mean(), rel=2e-2)


def test_a_tight_budget_gets_the_best_common_policy_and_a_notice(monkeypatch):
    monkeypatch.setattr(grid, "LONGEST_SEARCH", 1.0)
    with pytest.warns(UserWarning, match="best common policy.*would take about"):
        best = aoii.optimize(MACHINES, "pull", mu=4, budget=0.05, rtol=1e-2)
    assert (best.solution.method, best.lower_bound, best.gain) == ("walk", 0, 0)
    assert "only common policies" in repr(best)
    assert_covered(best.solution, machines_exactly(14, best.policy, 4), 1e-2)
    assert 0.0495 <= best.sampling_rate <= 0.05


def test_the_command(capsys, caplog):
    with caplog.at_level(logging.WARNING):
        main(["solve", "machines:count=8", "--pull=0.2", "--mu=4", "--method=walk", "--rtol=1e-2", "--seed=3"])
    assert f"{machines_exactly(8, Pull(0.2), 4)[0]:.3g}" in capsys.readouterr().out
    assert not caplog.records


@needs_shared
def test_the_reference_of_a_stiff_source():
    with open(SHARED / "reference" / "long_waits.tsv") as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["source"] == "mapk_4"]
    source = aoii.load(SHARED / "sources" / "mapk_4.npz")
    for row in rows:
        value = float(row["value"])
        policy = Push(value, float(row["k"])) if row["policy"] == "push" else Pull(value)
        solution = aoii.solve(source, policy, float(row["mu"]), rtol=3e-3)
        assert_covered(solution, (float(row["aoii"]), float(row["sampling_rate"])), 3e-3)
