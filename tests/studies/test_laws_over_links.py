"""``distribution`` by a march in age: against closed forms, the other routes and the simulator."""

import json
import math
import pickle
import re

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from aoii_sparse import AccuracyError, Link, Pull, Push, distribution, gallery, simulate, solve
from aoii_sparse.cli import main
from aoii_sparse.engines.core.ageing import route

Q2, SEEN = gallery.q2(), gallery.tandem(2).observe(np.arange(15) % 3)
FLIP = [[-1.0, 1.0], [1.0, -1.0]]  # a spell ends by itself at the rate 1
PAIRS = np.array([[0, 0.5, 1.2], [0.3, 0, 2], [1, math.inf, 0]])
AGES = np.linspace(0, 6, 241)


class Staged(Push):
    """Push, known by its stages alone."""

    def stages(self, values, link):
        return super().stages(values, link)


def test_regular_polling_over_an_instant_link():
    """At the time u after a poll the monitor is right with the chance (1 + exp(-2u))/2, and a spell has 2 - u left."""
    law, left = distribution(FLIP, Pull.every(2), delay=0), np.maximum(2 - AGES, 0)
    h = np.exp(-AGES) * (left / 2 + (1 - np.exp(-2 * left)) / 4) / 2
    assert law.peak.sf(AGES) == pytest.approx(h / h[0], abs=1e-7)
    assert law.pdf(AGES) == pytest.approx(h, abs=1e-7)


def test_an_exponential_penalty_over_a_link_that_does_not_abandon():
    law = distribution(Q2, Pull.every(2), link=Link(mu=2, abandon=False))
    series = sum(law.moment(n) * 0.05**n / math.factorial(n) for n in range(1, 6))
    assert law.expect(lambda t: np.expm1(0.05 * t)) == pytest.approx(series, rel=1e-5)


def test_a_fixed_delay_gives_the_peak_an_atom_for_each_attempt():
    law = distribution(FLIP, Push(1.0, math.inf), link=Link(0.3, loss=0.25))
    attempts = np.maximum(np.floor(np.round((AGES - 1) / 0.3, 9)), 0)
    assert law.peak.sf(AGES.round(9)) == pytest.approx(np.exp(-AGES) * 0.25**attempts, abs=1e-7)
    assert law.peak.ppf([0.8, 0.9]) == pytest.approx([1.3, 1.3], rel=1e-11)
    assert law.peak.expect() == pytest.approx(law.peak.mean(), rel=1e-6)


@pytest.mark.parametrize("delay", [stats.gamma(4, scale=0.1), stats.uniform(0.1, 0.4)], ids=["gamma", "uniform"])
def test_a_spell_outlasts_the_threshold_and_the_delay(delay):
    law = distribution(FLIP, Push(1.0, math.inf), delay=delay)
    assert law.peak.sf(AGES) == pytest.approx(np.exp(-AGES) * delay.sf(AGES - 1), abs=1e-7)


def test_pairs_against_dense_exponentials():
    law, generator = distribution(Q2, Push(PAIRS, math.inf), mu=2.0), Q2.generator.toarray()
    ages, h = np.arange(61) / 10, np.zeros(61)
    for estimate in range(3):
        away = np.arange(3) != estimate
        x = law.solution.agreement[estimate] * generator[estimate, away]
        for number, age in enumerate(ages):
            h[number] += x.sum()
            x = x @ expm((generator[away][:, away] - 2.0 * np.diag(PAIRS[estimate, away] <= age)) / 10)
    assert law.peak.sf(ages) == pytest.approx(h / h[0], abs=1e-7)


@pytest.mark.parametrize(("source", "k"), [(Q2, 3), (Q2, math.inf), (SEEN, math.inf)])
def test_the_march_and_the_formulas_agree_over_a_lossy_link(source, k):
    one, other = (distribution(source, kind([0.5, 1, 0.25], k), link=Link(mu=2, loss=0.3)) for kind in (Push, Staged))
    assert one.sf(AGES) == pytest.approx(other.sf(AGES), abs=1e-7)
    assert one.peak.sf(AGES) == pytest.approx(other.peak.sf(AGES), abs=1e-7)
    assert one.ppf(0.999) == pytest.approx(other.ppf(0.999), rel=1e-5)


@pytest.mark.parametrize(
    ("source", "policy", "link"),
    [
        (Q2, Pull([0.5, 1, 2], k=3), Link(mu=1, abandon=False, request=stats.expon(scale=0.2))),
        (Q2, Pull.every(2), Link(0.3, loss=0.2, abandon=False, request=0.1)),
        (Q2, Pull(1), Link(stats.uniform(0.1, 0.4), abandon=False)),
        (Q2, Pull(1), Link(mu=2, loss=0.4)),
        (FLIP, Pull(1), Link([0.25] * 99 + [50], abandon=False)),
        (Q2, Push(1, math.inf), Link([0, 0.25, 0.5], abandon=False)),
        (Q2, Push([0, 1, 0.5], math.inf), Link(0, loss=0.3)),
        (Q2, Push([1, math.inf, 1]), Link(0.3, abandon=False)),
        (SEEN, Pull.every([1, 0.5, 0.8]), Link(0.1, abandon=False)),
        (SEEN, Pull(2), Link(mu=5, loss=0.4)),
        (SEEN, Push(0.4, 2), Link(stats.gamma(4, scale=0.05), loss=0.1)),
        (SEEN, Push(PAIRS, math.inf), Link(0)),
        (Q2, Push(PAIRS, math.inf), Link(mu=1, abandon=False)),
        (Q2, Push(PAIRS, math.inf), Link([0, 0.2, 1.1], loss=0.3, abandon=False)),
        (SEEN, Push(PAIRS / 2, math.inf), Link(stats.gamma(4, scale=0.05), abandon=False)),
    ],
)
def test_against_the_simulator(source, policy, link):
    law, run = distribution(source, policy, link=link, rtol=1e-5), simulate(source, policy, link=link, seed=1)
    t = law.isf(law.sf(0) * np.array([0.8, 0.3, 0.05]))
    low, high = run.sf_interval(t)
    assert (np.abs(law.sf(t) - run.sf(t)) < high - low).all() and (high - low < 0.2 * high).all()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(route, "_PATIENT", 0.1)


def test_times_with_no_common_divisor_have_a_tolerance_that_is_named_and_kept(impatient):
    thresholds, link = np.array([math.pi / 4, math.sqrt(2)]), Link(0.3)
    with pytest.raises(AccuracyError, match=r"give an rtol of .* simulate") as caught:
        distribution(FLIP, Push(thresholds, math.inf), link=link)
    rtol = float(re.search(r"rtol of (\S+)", str(caught.value))[1])
    law, ends = distribution(FLIP, Push(thresholds, math.inf), link=link, rtol=rtol), thresholds + 0.3
    t, w = np.linspace(0, 2, 2001), law.solution.agreement
    assert law.sf(t) == pytest.approx(np.maximum(np.exp(-t)[:, None] - np.exp(-ends), 0) @ w, abs=10 * rtol)

    known, exact = pickle.loads(pickle.dumps(law)).peak._known_sf(t), np.exp(-t) * ((t[:, None] < ends) @ w) / w.sum()
    assert np.nanmax(np.abs(known - exact)) < 10 * rtol and 0 < np.isnan(known).mean() < 0.2
    with pytest.raises(AccuracyError, match="a jump or a sharp bend"):
        law.peak.sf(ends[0])


@pytest.mark.filterwarnings("default")
def test_the_command_leaves_out_what_it_does_not_know_of_the_peak(impatient, capsys):
    words = f"distribution q2 --push 1 -k inf --delay {math.pi / 10} --rtol 1e-4 --times 0.5,{1 + math.pi / 10} --json"
    main(words.split())
    out, err = capsys.readouterr()
    found = json.loads(out)
    assert "left out near its jumps" in err
    assert found["peak_sf"][0] > 0 and found["peak_sf"][1] is None and None not in found["sf"]


@pytest.mark.parametrize(("scale", "rtol"), [(1.0, 1e-6), (math.pi / 3, 1e-4)], ids=["on the edges", "between them"])
def test_pairs_over_a_fixed_delay(impatient, scale, rtol):
    thresholds = np.array([0.6 * scale, 0.9])
    law = distribution(FLIP, Push(thresholds[:, None] * (1 - np.eye(2)), math.inf), delay=0.3, rtol=rtol)
    exact = np.maximum(np.exp(-AGES)[:, None] - np.exp(-thresholds - 0.3), 0) @ law.solution.agreement
    assert law.sf(AGES) == pytest.approx(exact, abs=rtol)


def test_pairs_with_no_common_divisor_over_a_smooth_delay():
    thresholds, delay = np.array([math.pi / 4, math.sqrt(2)]), stats.gamma(4, scale=0.1)
    law = distribution(FLIP, Push(thresholds[:, None] * (1 - np.eye(2)), math.inf), delay=delay)
    h = np.exp(-AGES) * (delay.sf(AGES[:, None] - thresholds) @ law.solution.agreement)
    assert law.pdf(AGES) == pytest.approx(h, abs=1e-7)


@pytest.mark.parametrize("abandon", [True, False])
@pytest.mark.parametrize("policy", [Pull.every(1), Push(PAIRS, math.inf)], ids=["polling", "pairs"])
def test_a_power_law_of_delay(policy, abandon):
    """Some states cannot change the value in one move, and nearly a hundredth of the mean delay lies beyond 10⁶."""
    source, link = gallery.tandem(1).observe(np.arange(6) % 3), Link(stats.pareto(1.3, scale=0.2), abandon=abandon)
    law = distribution(source, policy, link=link, rtol=1e-6)
    assert (law.mean(), law.cdf(0)) == pytest.approx((law.solution.aoii, law.solution.freshness), rel=1e-6)


@pytest.mark.parametrize(
    ("source", "delay"),
    [(Q2, 0.3), (Q2, stats.expon(scale=0.5)), (SEEN, 0.3)],
    ids=["fixed", "exponential", "observed"],
)
def test_pairs_with_stale_samples(source, delay):
    link = Link(delay, loss=0.2, abandon=False)
    law = distribution(source, Push(PAIRS, math.inf), link=link)
    assert law.mean() == pytest.approx(solve(source, Push(PAIRS, math.inf), link=link).aoii, rel=1e-8)

    by_pairs, at_once = (distribution(source, Push(none, math.inf), link=link) for none in (np.zeros((3, 3)), 0))
    assert by_pairs.sf(AGES) == pytest.approx(at_once.sf(AGES), abs=1e-7)
    assert by_pairs.peak.sf(AGES) == pytest.approx(at_once.peak.sf(AGES), abs=1e-7)


@pytest.mark.parametrize("abandon", [True, False])
@pytest.mark.parametrize("source", [Q2.observe([0, 0, 0]), [[0.0]]], ids=["three states", "one"])
def test_a_source_of_one_value_has_no_spells(source, abandon):
    assert distribution(source, Pull(1), link=Link(stats.gamma(2), abandon=abandon)).sf(0) == 0


def test_a_large_source_is_refused_before_it_is_solved(monkeypatch):
    monkeypatch.delattr("aoii_sparse.solver.Solver.examine")
    with pytest.raises(AccuracyError, match=r"expected to take over .* use simulate"):
        distribution(gallery.kanban(2), Pull.every(1), delay=0.1)
