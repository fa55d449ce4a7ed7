import math

import numpy as np
import pytest
from dense import SHAPES, JointChain, random_source
from protocols import Polling
from scipy.integrate import quad
from shared import SHARED, needs_shared

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.model.waiting import undelivered


@pytest.mark.parametrize("seed", range(24))
def test_the_law_is_that_of_the_joint_chain(seed):
    rng, k = np.random.default_rng(seed), (None, 1, 3)[seed % 3]
    Q = random_source(SHAPES[seed % 4], rng.integers(2, 8), rng.choice([1, 3, 5]), rng)
    values, mu = 10 ** rng.uniform(-1, 1.5, len(Q) if seed % 2 else None), 10 ** rng.uniform(-1, 1)
    joint, law = JointChain(Q, values, k, mu), aoii.distribution(Q, Push(values, k) if k else Pull(values), mu)
    times = law.peak.mean() * np.array([0, 1e-3, 0.1, 1, 3, 10, 50])
    assert law.sf(times) == pytest.approx(list(map(joint.sf, times)), abs=1e-9)
    assert law.peak.sf(times) == pytest.approx(list(map(joint.peak_sf, times)), abs=1e-8)
    assert law.mean() == pytest.approx(joint.moment(1), rel=1e-7)
    for order in (2, 3, 6):
        try:
            assert law.moment(order) == pytest.approx(joint.moment(order), rel=1e-4)
        except aoii.AccuracyError:
            assert order > 2


@pytest.mark.parametrize("k", [math.inf, 10**9])
def test_a_deterministic_threshold_on_two_equal_states(k):
    """A spell ends at rate 1, and at rate 1 + μ after the threshold."""
    law, t = aoii.distribution([[-1, 1], [1, -1]], Push(0.7, k), 2.0), np.array([0, 0.3, 0.69, 0.71, 2])
    assert law.peak.sf(t) == pytest.approx(np.exp(-t - 2 * np.maximum(t - 0.7, 0)), abs=1e-7)
    assert law.peak.ppf(0.25) == pytest.approx(-math.log(0.75), rel=1e-7)


@pytest.mark.parametrize(("k", "threshold"), [(1, 0.5), (4, 2.0), (4, 2.001), (50, 1e3), (50, 1e-3), (10**5, 3.0)])
def test_the_wait_for_a_delivery_has_the_right_mean(k, threshold):
    edges = [0, 0.9 * threshold, threshold, 1.1 * threshold, 3 * threshold, 40 * threshold + 20]
    parts = (
        quad(lambda t: undelivered(np.array([t]), np.array([threshold]), k, 2.0)[0, 0], *edges[n : n + 2])
        for n in range(5)
    )
    assert sum(part[0] for part in parts) == pytest.approx(threshold + 0.5, rel=1e-7)


def check_invariants(source, policy, mu):
    law, solution = aoii.distribution(source, policy, mu), aoii.solve(source, policy, mu)
    assert law.sf(0) == pytest.approx(1 - solution.freshness, rel=1e-7)
    edges = np.append(0, np.geomspace(1e-4, 1e3, 30) * law.peak.mean())
    area = sum(quad(law.sf, *edges[n : n + 2], epsabs=1e-11 * solution.aoii)[0] for n in range(30))
    assert area == pytest.approx(solution.aoii, rel=1e-7)
    return law


@pytest.mark.parametrize(
    ("name", "policy", "mu"),
    [
        ("repair:workstations=3", Push(20, math.inf), 0.1),
        ("repair:workstations=3", Pull(0.05), 0.1),
        ("polling:stations=5", Push(np.linspace(0, 0.1, 240), 3), 50),
        ("polling:stations=4", Pull(np.linspace(10, 50, 96)), 50),
        ("tandem:capacity=40", Push(0.4, 1000), 5),
        ("q2", Push([1, math.inf, 0]), 1),
        ("q2", Pull([1, 0, 1]), 1),
    ],
    ids=str,
)
def test_mass_and_mean_on_larger_sources(name, policy, mu):
    check_invariants(gallery.by_name(name), policy, mu)


@needs_shared
@pytest.mark.parametrize(("name", "threshold", "mu"), [("kanban_2", 1, 2), ("cluster_8", 20, 0.1)])
def test_real_sources(name, threshold, mu):
    check_invariants(aoii.load(SHARED / "sources" / f"{name}.npz"), Push(threshold, 3), mu)


@pytest.mark.parametrize("policy", [Push(1, math.inf), Pull(1)], ids=str)
def test_the_simulator_agrees(policy):
    source = gallery.tandem(4)
    path, law = (
        aoii.simulate(source, policy, 2, events=400_000, seed=1, path=400_000).path,
        aoii.distribution(source, policy, 2),
    )
    at = np.random.default_rng(0).uniform(path["time"][0], path["time"][-1], 200_000)
    before = np.searchsorted(path["time"], at) - 1
    ages = (path["aoii"][before] + at - path["time"][before]) * (path["state"] != path["estimate"])[before]
    for t in (0, 0.5, 1, 2):
        assert np.mean(ages > t) == pytest.approx(law.sf(t), abs=0.01)


def test_the_methods_are_vectorised_and_have_the_atom():
    law = aoii.distribution(gallery.q2(), Push(1, 3), 1)
    fresh = law.solution.freshness
    assert law.cdf([[-1, 0], [np.inf, 1e9]]) == pytest.approx(np.array([[0, fresh], [1, 1]]))
    assert law.ppf([0, fresh - 1e-6, 1]).tolist() == [0, 0, np.inf]
    assert np.isnan([*law.ppf([-0.1, 1.1, np.nan]), law.sf(np.nan)]).all()
    assert law.cdf(law.ppf([0.6, 0.9, 0.999999])) == pytest.approx([0.6, 0.9, 0.999999], abs=1e-12)
    assert isinstance(law.sf(1), float)
    assert (law.moment(0), law.peak.sf(0)) == (1, 1)
    assert law.peak.moment(2) == pytest.approx(2 * law.mean() * law.peak.mean() / (1 - fresh))
    with pytest.raises(aoii.AccuracyError, match="too far out"):
        law.ppf(1 - 1e-15)
    with pytest.raises(ValueError, match="order is -1"):
        law.moment(-1)


@pytest.mark.parametrize("policy", [Push([math.inf, 0], 3), Pull([0, 1])], ids=str)
def test_an_estimate_at_rest_has_exponential_spells(policy):
    assert aoii.distribution(gallery.q3(), policy, 1).moment(4) == pytest.approx(0.4 * 24 / 0.75**4, rel=1e-6)


def test_a_source_at_rest_has_no_age():
    law = aoii.distribution([[-1, 1], [0, 0]], Pull(1), 1)
    assert (law.sf(0), law.mean(), law.ppf(1), law.peak.ppf(0.5)) == (0, 0, 0, 0)


def test_a_policy_that_has_only_stages_has_a_law():
    law, run = aoii.distribution(gallery.q2(), Polling(1), 1), aoii.simulate(gallery.q2(), Polling(1), 1, seed=1)
    assert law.sf([0.5, 1, 2]) == pytest.approx(run.sf([0.5, 1, 2]), rel=0.03)
