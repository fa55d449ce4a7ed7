"""Thresholds by pairs over any delay, with loss and stale deliveries."""

import math

import numpy as np
import pytest
from dense import SHAPES, random_source
from phased import by_phases
from protocols import RESULTS, AgeWatch
from scipy import stats

import aoii_sparse as aoii
from aoii_sparse import Link, Push, gallery
from aoii_sparse.engines.march import levels
from aoii_sparse.engines.march.renewal import LongRun

LIMITS = np.array([[0, 1.3, 0.2], [0.45, 0, 0], [math.inf, 0.8, 0]])
LAWS = {
    "fixed": 0.3,
    "short": 1e-3,
    "measured": [0, 0.1, 0.25, 0.9],
    "singular": stats.gamma(0.5),
    "uniform": stats.uniform(0.1, 0.5),
    "lognormal": stats.lognorm(0.5, scale=0.3),
}


def results(solution):
    return np.array([getattr(solution, name) for name in RESULTS])


def pairs(limits):
    return Push(limits, math.inf)


def hidden():
    return aoii.Source(random_source(SHAPES[0], 5, 0.5, np.random.default_rng(3))).observe([0, 1, 2, 1, 0])


@pytest.mark.parametrize("abandon", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_an_erlang_delay_is_within_its_estimate_of_the_finite_chain(seed, abandon):
    rng = np.random.default_rng(seed)
    labels = [0, 1, 2, 1, 0] if seed % 2 else [0, 1, 2, 3]
    generator, count = random_source(SHAPES[seed % len(SHAPES)], len(labels), 0.7, rng), max(labels) + 1
    unit = 1 / -generator.diagonal().mean()
    limits = unit * rng.uniform(0, 2, (count, count)) * (1 - np.eye(count))
    limits[0, 1], limits[1, 2] = math.inf, 0
    phases, mean, loss = 1 + seed % 3, unit * rng.uniform(0.1, 1), 0.3 * (seed > 1)
    link = Link(stats.gamma(phases, scale=mean / phases), loss=loss, abandon=abandon)

    exact, by_estimate = by_phases(generator, labels, limits, phases, mean, loss, abandon)
    for rtol in 1e-4, 1e-8:
        solution = aoii.solve(aoii.Source(generator).observe(labels), pairs(limits), link=link, rtol=rtol)
        assert solution.error_estimate <= rtol
        assert results(solution) == pytest.approx(exact, rel=solution.error_estimate + 1e-13, abs=0)
        assert solution.by_value["aoii"] == pytest.approx(by_estimate, abs=rtol * solution.aoii)


@pytest.mark.parametrize("abandon", [True, False])
def test_rare_deliveries_keep_their_digits(abandon):
    source, limits = gallery.q2(), np.array([[0, 24, 26], [23, 0, 25], [27, 22, 0]])
    exact, _ = by_phases(source.generator.toarray(), [0, 1, 2], limits, 2, 0.5, 0.2, abandon)
    link = Link(stats.gamma(2, scale=0.25), loss=0.2, abandon=abandon)
    assert exact[1] < 1e-6
    assert results(aoii.solve(source, pairs(limits), link=link, rtol=1e-6)) == pytest.approx(exact, rel=1e-6, abs=0)


def test_corrections_that_do_not_settle_are_not_trusted(monkeypatch):
    problem = {"source": gallery.q2(), "policy": pairs(LIMITS), "link": Link(0.3, abandon=False)}
    expected, correction = aoii.solve(**problem), LongRun.correction
    monkeypatch.setattr(LongRun, "correction", lambda self, imbalance: 0.05 * correction(self, imbalance))
    assert results(aoii.solve(**problem)) == pytest.approx(results(expected), rel=1e-8)


def test_values_with_many_states():
    generator, labels = gallery.tandem(4).generator.toarray(), np.arange(45) % 3
    exact, _ = by_phases(generator, labels, LIMITS / 4, 2, 0.1, 0.2, abandon=True)
    link = Link(stats.gamma(2, scale=0.05), loss=0.2)
    solution = aoii.solve(aoii.Source(generator).observe(labels), pairs(LIMITS / 4), link=link)
    assert results(solution) == pytest.approx(exact, rel=solution.error_estimate + 1e-13, abs=0)


def test_an_exponential_link_that_does_not_abandon():
    source = gallery.q2()
    exact, _ = by_phases(source.generator.toarray(), [0, 1, 2], LIMITS, 1, 0.5, 0.2, abandon=False)
    solution = aoii.solve(source, pairs(LIMITS), link=Link(mu=2, loss=0.2, abandon=False))
    assert results(solution) == pytest.approx(exact, rel=1e-8)


def test_a_gamma_law_of_shape_one_is_the_exponential_link_in_every_field():
    marched, core = (
        aoii.solve(hidden(), pairs(LIMITS), link=Link(law, loss=0.2))
        for law in (stats.gamma(1, scale=0.4), stats.expon(scale=0.4))
    )
    for name in *RESULTS, "agreement", "pi", "duration", "area", "samples":
        assert getattr(marched, name) == pytest.approx(getattr(core, name), rel=1e-7)
    for name in "held", "agreement", "aoii", "sampling_rate":
        assert marched.by_value[name] == pytest.approx(core.by_value[name], rel=1e-7)


@pytest.mark.parametrize("law", [*LAWS.values(), stats.pareto(0.8, scale=0.1)], ids=[*LAWS, "no mean"])
def test_equal_thresholds_in_each_row_are_ordinary_push(law):
    thresholds, link = np.array([0.7, 0, 1.5]), Link(law, loss=0.25)
    for source in gallery.q2(), hidden():
        by_pairs = aoii.solve(source, pairs(np.repeat(thresholds[:, None], 3, axis=1)), link=link)
        assert results(by_pairs) == pytest.approx(results(aoii.solve(source, pairs(thresholds), link=link)), rel=2e-8)


@pytest.mark.parametrize("abandon", [True, False])
@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_any_law_agrees_with_the_simulator(law, abandon):
    link = Link(law, loss=0.2, abandon=abandon)
    exact = aoii.solve(hidden(), pairs(LIMITS), link=link, rtol=1e-6)
    run = aoii.simulate(hidden(), pairs(LIMITS), None, 400_000, seed=1, link=link)
    for name in RESULTS:
        assert abs(getattr(run, name) - getattr(exact, name)) <= np.ptp(getattr(run, f"{name}_interval"))


@pytest.mark.parametrize("delay", [0.6, stats.pareto(1.5, scale=0.2)], ids=["fixed", "power law"])
def test_stale_deliveries_at_once_are_ordinary_push(delay):
    link = Link(delay, loss=0.2, abandon=False)
    by_pairs, ordinary = (aoii.solve(hidden(), pairs(zeros), link=link) for zeros in (np.zeros((3, 3)), 0))
    assert results(by_pairs) == pytest.approx(results(ordinary), rel=2e-8)
    for name in "held", "agreement", "sampling_rate":
        assert by_pairs.by_value[name] == pytest.approx(ordinary.by_value[name], rel=1e-7)


def test_a_delay_that_outlasts_the_settling_of_the_source(monkeypatch):
    link = Link([0.2] * 9 + [4000], loss=0.2, abandon=False)
    closed = aoii.solve(hidden(), pairs(LIMITS), link=link)
    monkeypatch.setattr(levels, "closed_ticks", lambda *_: None)
    followed = aoii.solve(hidden(), pairs(LIMITS), link=link)
    assert results(closed) == pytest.approx(results(followed), rel=2e-8)
    assert closed.aoii != followed.aoii


@pytest.mark.parametrize("abandon", [True, False])
def test_limits_that_differ_by_rounding_are_as_one(abandon):
    link, limits = Link([0.1, 0.2], loss=0.3, abandon=abandon), np.array([[0, 0.3, 0.3], [0.1, 0, 0.3], [0.2, 0.2, 0]])
    nudged = limits * (1 + 1e-13 * np.arange(9).reshape(3, 3))
    exact, near = (aoii.solve(gallery.q2(), pairs(one), link=link, rtol=1e-10) for one in (limits, nudged))
    assert results(near) == pytest.approx(results(exact), rel=2e-10)


def test_a_sweep_takes_them():
    link, policies = Link(0.3, abandon=False), [pairs(LIMITS), pairs(2 * LIMITS)]
    swept = aoii.sweep(gallery.q2(), policies, link=link)
    assert [one.aoii for one in swept] == pytest.approx(
        [aoii.solve(gallery.q2(), one, link=link).aoii for one in policies]
    )


@pytest.mark.parametrize(
    ("source", "scale", "link"),
    [
        (gallery.q2(), 1e9, Link(0.3)),
        (gallery.ring(300), 1, Link(0.3, abandon=False)),
        (gallery.q2(), 1, Link(stats.pareto(0.8), abandon=False)),
    ],
    ids=["long thresholds", "many values", "no mean delay"],
)
def test_what_is_too_large_is_refused(source, scale, link):
    limits = scale * np.random.default_rng(0).random((source.n_states, source.n_states))
    with pytest.raises(aoii.AccuracyError, match="simulate"):
        aoii.solve(source, pairs(limits), link=link)


def test_a_delay_that_never_delivers_is_refused():
    with pytest.raises(aoii.AccuracyError, match="too seldom"):
        aoii.solve(gallery.q2(), pairs(LIMITS), delay=1000)


def test_another_protocol_with_an_age_limit_is_left_to_the_simulator():
    with pytest.raises(ValueError, match=r"age limit.*simulate"):
        aoii.solve(gallery.q2(), AgeWatch(1.0), delay=0.3)
