import csv
import math

import numpy as np
import pytest
from dense import JointChain
from scipy import sparse
from shared import SHARED, needs_shared

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.solver import Solver

METHODS = ("auto", "blocks", "uniformization", "resolvent", "probing")
PAPER = [
    ("q1", 1, Push(0), 16 / 45, 8 / 9),
    ("q1", 1, Push(1, 1), 0.681967213114754, 0.524590163934426),
    ("q1", 1, Push(1, 2), 0.653923853923854, 0.511488511488512),
    ("q1", 1, Push(1, 3), 0.642606196824036, 0.506800601239139),
    ("q1", 1, Pull(0.5), 1.409961685823755, 0.4),
    ("q2", 1, Push(1, 1), 0.419967966732466, 0.308635703766014),
    ("q2", 1, Push(1, 3), 0.404199364789534, 0.283670204079989),
    ("q2", 1, Pull(0.5), 0.688976734867647, 0.386946386946387),
    ("q2", 0.7, Push([0.3, 2, 1], 4), 0.485664567358405, 0.189108243478364),
    ("q2", 0.7, Pull([0.3, 2, 1]), 1.011863435653924, 0.593897751299421),
    ("q3", 1, Push(1, 1), 0.311387163561077, 0.226086956521739),
    ("q3", 1, Push(1, 3), 0.309392996008422, 0.203128673478615),
    ("q3", 1, Pull(0.5), 0.415910364145658, 0.380555555555556),
]


def assert_honest(solution, aoii_value, sampling_rate, rtol=1e-8):
    error = max(abs(solution.aoii / aoii_value - 1), abs(solution.sampling_rate / sampling_rate - 1))
    assert error <= rtol
    assert error <= max(10 * solution.error_estimate, 1e-11)
    assert solution.error_estimate <= rtol


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "mu", "policy", "aoii_value", "sampling_rate"), PAPER)
def test_the_papers_sources(name, mu, policy, aoii_value, sampling_rate, method):
    solution = aoii.solve(gallery.by_name(name), policy, mu, method)
    assert_honest(solution, aoii_value, sampling_rate)
    assert method in ("auto", solution.method)


@pytest.mark.parametrize("method", ["auto", "uniformization", "resolvent", "probing"])
@pytest.mark.parametrize("threshold", [0.3, 5.0])
def test_two_states_with_a_deterministic_threshold(threshold, method):
    """A spell from i lasts min(Exp(back), θ + Exp(μ)), and a delivery moves the estimate."""
    away, mu = np.array([0.5, 0.75]), 2.0
    back = away[::-1]
    late = np.exp(-back * threshold)
    length = (1 - late) / back + late / (back + mu)
    area = (1 - late * (1 + back * threshold)) / back**2 + late * (threshold / (back + mu) + 1 / (back + mu) ** 2)
    pi = (late * mu / (back + mu))[::-1]
    duration = pi @ (1 / away + length)
    solution = aoii.solve(gallery.q3(), Push(threshold, math.inf), mu, method)
    assert_honest(solution, pi @ area / duration, pi @ late / duration)
    assert solution.pi == pytest.approx(pi / pi.sum(), rel=1e-8)
    assert solution.area == pytest.approx(area, rel=1e-8)
    assert solution.duration == pytest.approx(1 / away + length, rel=1e-8)
    assert solution.samples == pytest.approx(late, rel=1e-8)


@pytest.mark.parametrize("policy", [Push(2, 3), Push(2, 1000), Pull(0.5)])
def test_a_large_ring_is_one_cycle(policy):
    one = aoii.cycle(gallery.ring(400), policy, 0, 1.0)
    solution = aoii.solve(gallery.ring(30_000, shuffle=3), policy, 1.0)
    assert_honest(solution, one.area / one.duration, one.samples / one.duration)


def test_threads_share_the_steps_of_a_large_chain(monkeypatch):
    problem = gallery.polling(6), Push(np.linspace(0.02, 0.1, 576), 3), 50.0
    exact = aoii.solve(*problem, "blocks")
    monkeypatch.setattr("aoii_sparse.engines.uniformization.series._THREADED_STATES", 1)
    monkeypatch.setattr("aoii_sparse.solver.planner.ROUTES", (aoii.solver.planner.uniformization.ReturnTable,))
    assert_honest(aoii.solve(*problem, workers=3), exact.aoii, exact.sampling_rate)


def test_skipped_states_are_nan_and_do_not_matter():
    short, long = (gallery.birth_death(n, birth=1, death=3) for n in (60, 5000))
    assert long.stationary[-1] == 0  # it underflows
    exact, solution = aoii.solve(short, Push(1, 3), 1, "blocks"), aoii.solve(long, Push(1, 3), 1)
    assert_honest(solution, exact.aoii, exact.sampling_rate)
    assert np.isnan([solution.agreement[-1], solution.pi[-1], solution.area[-1]]).all()
    assert solution.area[:5] == pytest.approx(exact.area[:5], rel=1e-6)
    assert np.nansum(solution.agreement) == pytest.approx(solution.freshness)


@pytest.mark.parametrize("method", ["auto", "resolvent"])
def test_a_long_threshold_on_a_stiff_source_keeps_its_tiny_sampling_rate(method):
    source, policy = gallery.repair(3), Push(2000, 3)
    exact = aoii.solve(source, policy, 0.1, "blocks")
    assert exact.sampling_rate < 1e-8
    assert_honest(aoii.solve(source, policy, 0.1, method), exact.aoii, exact.sampling_rate)


def test_a_deterministic_threshold_on_an_oscillating_source_is_right_or_refused(route):
    """Fast rings have eigenvalues far from the real axis, outside the narrow region of a fit."""
    source, policy = gallery.ring(60, forward=300, backward=0), Push(0.17, math.inf)
    n = np.arange(59)  # the chance of being n + 1 steps on at the threshold, and then of a delivery before the return
    ahead = np.exp(-51 + n * math.log(51) - np.array([math.lgamma(m + 1) for m in n]))
    samples = ahead @ ((1 - (300 / 305) ** (59 - n)) * 305 / 5)
    try:
        solution = aoii.solve(source, policy, 5.0)
    except (aoii.AccuracyError, ValueError):
        assert route.__name__ not in ("ReturnTable", "PushRows", "Squaring")
    else:
        assert solution.samples == pytest.approx(np.full(60, samples), rel=1e-8)


@pytest.mark.parametrize(
    ("leaves", "out", "policy", "mu"), [(19_999, 0.01, Push(2, 3), 1.0), (4999, 1.0, Push(2), 0.01)]
)
def test_the_rounding_at_a_hub_is_counted(leaves, out, policy, mu):
    """By symmetry there are two kinds of cycle."""
    rates = sparse.block_array([[None, np.full((1, leaves), out / leaves)], [np.ones((leaves, 1)), None]])
    source = aoii.Source.from_rates(rates)
    hub, leaf = (aoii.cycle(source, policy, state, mu) for state in (0, 1))
    pi = np.array([leaf.transitions[0], hub.transitions[1:].sum()])
    duration = pi @ [hub.duration, leaf.duration]
    exact = pi @ [hub.area, leaf.area] / duration, pi @ [hub.samples, leaf.samples] / duration
    assert_honest(aoii.solve(source, policy, mu), *exact)


def test_rounding_that_outlasts_the_true_mass_is_counted():
    """On a directed ring, an error just past a cycle's own state has a whole lap to go."""
    source, policy = gallery.ring(220, backward=0), Push(4400, 60)
    one = aoii.cycle(source, policy, 0, 1.0)
    assert_honest(aoii.solve(source, policy, 1.0), one.area / one.duration, one.samples / one.duration)


def test_a_shift_inside_the_spectrum_is_an_accuracy_error(monkeypatch):
    monkeypatch.setattr("aoii_sparse.solver.planner.ROUTES", (aoii.solver.planner.resolvent.PushShifts,))
    with pytest.raises(aoii.AccuracyError, match="oscillates"):
        aoii.solve(gallery.ring(3000, backward=0), Push(100, math.inf), 1.0)


def test_per_state_results_match_the_joint_chain():
    Q, thresholds = gallery.q2().generator.toarray(), [0.3, 0, 1]
    joint, solution = JointChain(Q, thresholds, 2, 0.7), aoii.solve(Q, Push(thresholds, 2), 0.7)
    assert solution.agreement == pytest.approx(joint.agreement, rel=1e-9)
    assert solution.pi @ solution.area / (solution.pi @ solution.duration) == pytest.approx(solution.aoii)
    assert solution.pi @ solution.samples / (solution.pi @ solution.duration) == pytest.approx(solution.sampling_rate)


def reference_rows():
    if not SHARED.is_dir():
        return []
    with (SHARED / "reference" / "values.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if int(row["states"]) <= 5000]
    return [pytest.param(row, id="-".join(list(row.values())[:6])) for row in rows]


@needs_shared
@pytest.mark.parametrize("row", reference_rows())
def test_real_sources(row):
    source, value, mu = aoii.load(SHARED / "sources" / f"{row['source']}.npz"), float(row["value"]), float(row["mu"])
    if row["per_state"] == "yes":
        value = value * 2 ** ((np.arange(source.n_states) % 7 - 3) / 2)
    policy = Push(value, float(row["k"])) if row["policy"] == "push" else Pull(value)
    hardly_samples = float(row["sampling_rate"]) < 1e-6 * mu  # probing subtracts, and then says that it loses digits
    for method in METHODS[:-1] if hardly_samples else METHODS:
        options = Solver(source, method).options(policy, mu)
        if method == "auto" or (options and options[0].seconds < 0.3 and source.n_states < 1000):
            solution = aoii.solve(source, policy, mu, method)
            assert_honest(solution, float(row["aoii"]), float(row["sampling_rate"]))
            assert solution.freshness == pytest.approx(float(row["freshness"]), rel=1e-8)
