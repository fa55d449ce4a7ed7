"""The probing engine: exact with a colour for each state, and honest about its noise with fewer."""

import logging
import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from dense import JointChain
from lumped import machines_exactly

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.cli import main
from aoii_sparse.engines.probing import tables
from aoii_sparse.linalg.symbolic import Analysis, least_fill
from aoii_sparse.model.chain import chain_of
from aoii_sparse.runtime import resources
from aoii_sparse.solver import Solver, explain, forecast


def error(solution, exact):
    return max(abs(solution.aoii / exact[0] - 1), abs(solution.sampling_rate / exact[1] - 1))


def results(solution):
    return solution.aoii, solution.sampling_rate


def spread(size):
    return 2 ** ((np.arange(size) % 7 - 3) / 2)


def scattered(size):
    return 2 ** np.random.default_rng(0).uniform(-1.5, 1.5, size)


POLICIES = {
    "push": lambda size, mu: Push(2 / mu, 3),
    "at once": lambda size, mu: Push(0),
    "deterministic": lambda size, mu: Push(2 / mu, math.inf),
    "push by state": lambda size, mu: Push(2 / mu * scattered(size), 2),
    "pull": lambda size, mu: Pull(mu / 2),
    "pull at seven rates": lambda size, mu: Pull(mu / 2 * spread(size)),
    "pull by state": lambda size, mu: Pull(mu / 2 * scattered(size)),
}


@cache
def exactly(name, mu, kind):
    source = gallery.by_name(name)
    policy = POLICIES[kind](source.n_states, mu)
    return source, policy, aoii.solve(source, policy, mu, "resolvent")


@pytest.mark.parametrize("kind", POLICIES)
@pytest.mark.parametrize(("name", "mu"), [("kanban:tokens=1", 2.0), ("repair:workstations=2", 0.1)])
def test_a_colour_for_each_state_is_exact(name, mu, kind):
    source, policy, exact = exactly(name, mu, kind)
    solver = Solver(source, "probing")
    solution = solver.solve(policy, mu)
    assert solver.sizes["colours"] == solver.sizes["states"]
    assert error(solution, results(exact)) <= solution.error_estimate + exact.error_estimate
    assert solution.error_estimate <= 1e-8


@pytest.mark.parametrize("kind", POLICIES)
@pytest.mark.parametrize(("name", "mu"), [("polling:stations=7", 50.0), ("machines:count=10", 4.0)])
def test_the_estimate_covers_the_noise(name, mu, kind):
    source, policy, exact = exactly(name, mu, kind)
    answers = set()
    for seed in range(2):
        solver = Solver(source, "probing", 1e-2, seed=seed)
        solution = solver.solve(policy, mu)
        assert solver.sizes["colours"] < solver.sizes["states"] / 2
        assert error(solution, results(exact)) <= solution.error_estimate <= 1e-2
        known = np.isfinite(solution.area)
        assert solution.area[known] == pytest.approx(exact.area[known], rel=0.01)
        answers.add(solution.aoii)
    assert len(answers) == 2


@pytest.mark.parametrize("policy", [Push(0.5, 3), Pull(2.0)], ids=str)
def test_the_lumped_machines_are_the_joint_chain(policy):
    value, k = (policy.threshold, policy.k) if isinstance(policy, Push) else (policy.rate, None)
    joint = JointChain(gallery.machines(3).generator.toarray(), np.full(8, value), k, 4.0)
    assert machines_exactly(3, policy, 4.0) == pytest.approx(joint.results()[:2], rel=1e-10)


@pytest.mark.parametrize(
    ("policy", "rtol", "method"), [(Push(0.5, 3), 2e-4, "auto"), (Pull(2.0), 2e-3, "probing")], ids=str
)
def test_a_heavily_connected_source_is_probed(policy, rtol, method):
    """At this rate of requests, a walk is quicker."""
    solution = aoii.solve(gallery.machines(14), policy, 4.0, method, rtol)
    assert solution.method == "probing"
    assert error(solution, machines_exactly(14, policy, 4.0)) <= solution.error_estimate <= rtol


def test_colours_are_added_until_the_tolerance_is_met(monkeypatch):
    monkeypatch.setattr("aoii_sparse.engines.probing.effort._PRIOR_NOISE", 1e-12)
    solver, policy = Solver(gallery.machines(12), "probing", 1e-4), Push(0.5, 3)
    solution = solver.solve(policy, 4.0)
    assert 64 < solver.sizes["colours"] < 2048
    assert error(solution, machines_exactly(12, policy, 4.0)) <= solution.error_estimate <= 1e-4


@pytest.mark.parametrize(
    ("name", "mu", "threshold"), [("machines:count=9", 4.0, 25.0), ("tandem:capacity=12", 5.0, 8.0)]
)
def test_a_long_threshold_is_right_or_refused(name, mu, threshold):
    source, policy = gallery.by_name(name), Push(threshold, 3)
    exact = results(aoii.solve(source, policy, mu, "resolvent"))
    try:
        assert error(aoii.solve(source, policy, mu, "probing", 1e-3), exact) <= 1e-3
    except aoii.AccuracyError as refusal:
        assert "out of reach" in str(refusal)


def star(leaves, back):
    rates = np.zeros((leaves + 1, leaves + 1))
    rates[0, 1:], rates[1:, 0] = 1 / leaves, back
    return aoii.Source.from_rates(rates)


def trap(entering, fast, length=2):
    """Two slow states, and a rare, fast cycle."""
    rates = np.zeros((2 + length, 2 + length))
    rates[0, 1] = rates[1, 0] = rates[2, 0] = 1
    rates[0, 2], rates[2:, 2:] = entering, fast * np.roll(np.eye(length), 1, axis=1)
    return aoii.Source.from_rates(rates)


@pytest.mark.parametrize(
    ("source", "policy", "rtol"),
    [
        (star(700, 10), Pull(0.5), 1e-3),
        (star(700, 1), Push(2, 3), 1e-5),
        (star(100, 10), Pull(0.5), 1e-3),
        (trap(3e-3, 600), Push(2, 3), 1e-4),
        (trap(1e-2, 300, 3), Push(2, 3), 1e-4),
        (trap(3e-3, 100, 6), Push(2, 3), 1e-2),
        (trap(1e-6, 100, 3), Push(2, 3), 1e-7),
        (trap(3e-3, 600), Pull(2), 1e-2),
        (trap(1e-2, 100, 3), Pull(0.5), 1e-7),
    ],
    ids=str,
)
def test_the_estimate_covers_hubs_and_fast_clusters(source, policy, rtol):
    exact, solution = (
        aoii.solve(source, policy, 1.0, "resolvent", 1e-9),
        aoii.solve(source, policy, 1.0, "probing", rtol),
    )
    assert error(solution, results(exact)) <= solution.error_estimate
    for name in ("area", "duration", "samples"):
        found, true = getattr(solution, name), getattr(exact, name)
        known = np.isfinite(found + true)
        assert found[known] == pytest.approx(true[known], rel=min(100 * rtol, 0.01))


def test_spells_that_would_take_too_many_sweeps_are_refused_at_once():
    with pytest.raises(aoii.AccuracyError, match="over 20,000 sweeps"):
        aoii.solve(gallery.ring(50), Pull(1e-5), 1.0, "probing", 1e-4)


def test_an_oscillating_stiff_source_gets_a_wider_fit():
    source, policy = gallery.ring(70, forward=40, backward=0), Push(2.0, math.inf)
    exact = results(aoii.solve(source, policy, 1.0, "uniformization"))
    assert error(aoii.solve(source, policy, 1.0, "probing", 1e-5), exact) <= 1e-5


@pytest.mark.parametrize("policy", [Push(0.5, 3), Pull(2.0)], ids=str)
def test_the_digits_depend_on_the_seed_alone(policy):
    def digits(**options):
        solution = aoii.solve(gallery.machines(14), policy, 4.0, rtol=1e-2, **options)
        return solution.method, solution.aoii, solution.sampling_rate, solution.freshness, solution.error_estimate

    with ThreadPoolExecutor(3) as pool:
        assert digits() == digits(workers=1) == digits(workers=5) == digits(executor=pool) != digits(seed=1)


def test_the_digits_do_not_depend_on_earlier_calls():
    used, problem = gallery.polling(10), (Push(0.04, 3), 50.0, "probing", 1e-3)
    assert used.stationary.sum() == pytest.approx(1)
    assert aoii.solve(used, *problem).aoii == aoii.solve(gallery.polling(10), *problem, workers=1).aoii


@pytest.mark.parametrize(
    "policies", [[Push(t, k) for t in (0.3, 0.5, 1) for k in (2, 5)], list(map(Pull, np.linspace(2, 3, 8)))]
)
@pytest.mark.parametrize("pool", [False, True])
def test_a_sweep_shares_its_tables(monkeypatch, policies, pool):
    made, tabulate = [], tables.tabulate
    monkeypatch.setattr(tables, "tabulate", lambda *given: made.append(given[2]) or tabulate(*given))
    with ThreadPoolExecutor(2) as executor:
        found = aoii.sweep(gallery.machines(10), policies, 4.0, "probing", 3e-2, executor=executor if pool else None)
    assert len(made) == 1
    for solution in found:
        assert error(solution, machines_exactly(10, solution.policy, 4.0)) <= solution.error_estimate


def test_the_command_takes_a_seed(capsys):
    arguments = [
        "solve",
        "machines:count=9",
        "--pull",
        "2",
        "--mu",
        "4",
        "--method",
        "probing",
        "--rtol",
        "0.03",
        "--json",
    ]
    printed = []
    for extra in [], ["--seed", "0"], ["--seed", "7"]:
        assert main(arguments + extra) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] != printed[2]
    assert main([*arguments, "--seed", "-1"]) == 1
    assert "seed is -1" in capsys.readouterr().err


def test_long_work_is_announced_with_what_a_looser_tolerance_costs(monkeypatch, caplog):
    monkeypatch.setattr(forecast, "LONG_SECONDS", 0.3)
    problem = gallery.machines(12), Push(0.5, 3), 4.0
    with caplog.at_level(logging.WARNING, "aoii_sparse"):
        aoii.solve(*problem, workers=2)
    (line,) = caplog.messages
    assert "will take about" in line and "at rtol=1e-08; rtol=1e-" in line
    assert "would take about" in explain(*problem).splitlines()[-1]


def test_a_refusal_for_size_names_a_tolerance_that_fits(monkeypatch):
    monkeypatch.setattr("aoii_sparse.solver.planner.LONGEST", 5.0)
    with pytest.raises(aoii.ResourceError, match=r"too large.*rtol=1e-\d would take about"):
        aoii.solve(gallery.machines(16), Push(0.5, 3), 4.0, max_memory="300MB")


def test_planning_makes_no_ordering_that_cannot_be_used():
    solver = Solver(gallery.machines(17), rtol=1e-4)
    with resources.using(max_memory="1GB"):
        options = solver.options(Push(0.5, 3), 4.0)
    assert options[0].route.random
    assert any(option.cost.at_least and not option.fits for option in options)
    assert "analysis" not in vars(solver.chain)


@pytest.mark.parametrize("name", ["polling:stations=10", "machines:count=13", "repair:workstations=20"])
def test_a_sample_bounds_the_fill_from_below(name):
    chain = chain_of(gallery.by_name(name))
    least, true = least_fill(chain.rates, chain._bandwidth), Analysis(chain.rates).fill
    assert 0 < least.entries <= true.entries and least.flops <= true.flops


def test_a_rough_stationary_law_is_within_its_estimate():
    chain = chain_of(gallery.polling(10))
    rough = chain.roughly(1e-5)
    assert np.abs(rough.stationary / chain.stationary - 1).max() <= rough.stationary_error
    assert chain.stationary_error < rough.stationary_error <= 1e-5


def test_work_that_fits_with_fewer_workers_gets_fewer():
    source, policy = gallery.machines(12), Push(0.5, 3)
    with resources.using(workers=1):
        alone = Solver(source, "uniformization").options(policy, 4.0)[0].memory
    with resources.using(workers=64, max_memory=1.05 * alone):
        solver = Solver(source, "uniformization")
        assert solver.options(policy, 4.0)[0].workers == 1
        assert error(solver.solve(policy, 4.0), machines_exactly(12, policy, 4.0)) <= 1e-8
