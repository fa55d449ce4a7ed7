"""The laws of ``scipy.stats`` as delays, against direct integration and summation."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joint import by_visits
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.model.chain import chain_of
from aoii_sparse.model.links import link_of, with_mean
from aoii_sparse.model.tabulation import delay_on

CHAIN = chain_of(aoii.Source([[-0.3, 0.3], [2, -2]]))
RATES = np.array([0.3, 2.0])
CHEAPER = {"ksone": (1,), "kstwo": (1,), "rel_breitwigner": (2,)}  # than SciPy's examples
TOO_SLOW = "studentized_range"  # every value of its density is a double integral
Gamma = stats.make_distribution(stats.gamma)


def arrivals(law):
    delay = delay_on(CHAIN, link_of(None, law))
    assert getattr(delay, "error", 0) < 1e-10
    return delay.attempts(RATES).arrival


def bounded_below(examples):
    """SciPy's own example of each such law, moved to begin at 0 if it begins below."""
    for name, shapes in examples:
        if isinstance(name, str) and name != TOO_SLOW:
            family, shapes = getattr(stats, name), CHEAPER.get(name, shapes)
            if (low := family.support(*shapes)[0]) > -math.inf:
                yield pytest.param(family, shapes, max(-low, 0), id=name)


@pytest.mark.parametrize(("family", "shapes", "loc"), list(bounded_below(distcont)))
def test_every_continuous_law(family, shapes, loc):
    law = family(*shapes, loc=loc)
    kinks = {"triang": shapes, "trapezoid": shapes, "loglaplace": [1], "irwinhall": range(10)}.get(family.name, [])
    low, high = law.support()
    breaks = np.unique([low, *kinks, law.median(), min(high, low + 200)])
    rough_density = family.name in ("arcsine", "beta", "kstwo", "kstwobign", "ncf", "rdist", "genhalflogistic")

    def integrand(t, rate):
        return np.exp(-rate * t) * (rate * law.cdf(t) if rough_density else law.pdf(t))

    with np.errstate(all="ignore"):
        pieces = integrate.tanhsinh(integrand, breaks[:-1], breaks[1:], args=(RATES[:, None],), minlevel=4, maxlevel=6)
    beyond = np.exp(-RATES * breaks[-1]) if rough_density else 0
    assert arrivals(law) == pytest.approx(pieces.integral.sum(axis=1) + beyond, rel=1e-9, abs=0)


@pytest.mark.parametrize(("family", "shapes", "loc"), list(bounded_below(distdiscrete)))
def test_every_discrete_law_at_a_fractional_loc(family, shapes, loc):
    whole = np.arange(-loc, 300)
    expected = np.exp(-RATES[:, None] * (whole + loc + 0.1)) @ family.pmf(whole, *shapes)
    assert arrivals(family(*shapes, loc=loc + 0.1)) == pytest.approx(expected, rel=1e-10, abs=0)


@given(st.floats(0, 5), st.floats(0.01, 20))
def test_no_loc_loses_an_atom(loc, mean):
    expected = np.exp(mean * np.expm1(-RATES) - RATES * loc)
    assert arrivals(stats.poisson(mean, loc)) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (stats.bernoulli(0.3, loc=0.15), 0.287492),
        (stats.poisson(2, loc=0.1), 0.640296),
        (stats.binom(5, 0.5, loc=0.1), 0.755256),
    ],
)
def test_shifted_discrete_laws_on_q2(law, expected):
    assert aoii.solve(gallery.q2(), Push(1, 3), delay=law).aoii == pytest.approx(expected, abs=5e-7)


def test_a_discrete_law_without_an_end():
    link, whole = link_of(None, stats.zipf(2.5, loc=-0.9)).law, np.arange(1, 5000)
    assert link.mean == pytest.approx(special.zeta(1.5) / special.zeta(2.5) - 0.9)
    tenth = with_mean(link_of(None, link), link.mean / 10).law
    expected = np.exp(-RATES[:, None] * (whole - 0.9) / 10) @ whole**-2.5 / special.zeta(2.5)
    assert arrivals(tenth) == pytest.approx(expected, rel=1e-12)
    assert tenth.draw(np.random.default_rng(0), 100).min() == pytest.approx(0.01)


@given(st.integers(0, 2**32), st.integers(1, 60), st.sampled_from([0, 0.3]), st.sampled_from([0.01, 1, 100]))
def test_a_histogram(seed, bins, loc, scale):
    rng = np.random.default_rng(seed)
    counts, edges = np.append(1, rng.integers(0, 4, bins - 1)), np.append(0, np.cumsum(rng.lognormal(-2, 2, bins)))
    law = stats.rv_histogram((counts, edges), density=False)(loc=loc, scale=scale)
    starts, widths = RATES[:, None] * (loc + scale * edges[:-1]), RATES[:, None] * scale * np.diff(edges)
    expected = (np.exp(-starts) * -np.expm1(-widths) / widths) @ counts / counts.sum()
    assert arrivals(law) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize(("mean", "deviation"), [(0.7, 0.3), (0.9, 0.3), (0.3, 0.1)])
def test_a_normal_law_that_is_cut_at_zero(mean, deviation):
    """Its start is rounded to either side of 0."""
    z = mean / deviation
    expected = np.exp(-RATES * mean + (RATES * deviation) ** 2 / 2) * special.ndtr(z - RATES * deviation)
    frozen = stats.truncnorm(-z, math.inf, loc=mean, scale=deviation)
    for law in frozen, stats.truncate(stats.Normal(mu=mean, sigma=deviation), lb=0):
        assert arrivals(law) == pytest.approx(expected / special.ndtr(z), rel=1e-12)


def test_random_variables_and_their_mixtures():
    gamma, flat = (1 + 0.2 * RATES) ** -2.5, (np.exp(-3 * RATES) - np.exp(-4 * RATES)) / RATES
    assert arrivals(0.2 * Gamma(a=2.5)) == pytest.approx(gamma, rel=1e-12)
    mixture = stats.Mixture([0.4 * Gamma(a=2.5), stats.Uniform(a=6, b=8)], weights=[0.9, 0.1])
    halved = with_mean(link_of(None, mixture), 0.8).law
    assert arrivals(halved) == pytest.approx(0.9 * gamma + 0.1 * flat, rel=1e-12)
    assert halved.draw(np.random.default_rng(0), 20_000).mean() == pytest.approx(0.8, rel=0.05)
    for law, message in (stats.Normal(), "can be negative"), (Gamma, "its parameters"), (Gamma(a=-1), "not valid"):
        with pytest.raises(ValueError, match=message):
            link_of(None, law)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy has no discrete random variables before 1.16")
def test_a_discrete_random_variable():
    assert arrivals(stats.Binomial(n=3, p=0.25)) == pytest.approx((0.75 + 0.25 * np.exp(-RATES)) ** 3, rel=1e-12)


@pytest.mark.parametrize("law", [stats.invweibull(0.8), stats.invweibull(0.4), stats.zipf(1.5), stats.fisk(0.9)])
def test_a_mean_that_diverges_is_infinite(law):
    assert link_of(None, law).delay.mean == math.inf


@pytest.mark.parametrize("loc", [0, 1e-20])
@pytest.mark.parametrize("a", [0.012, 0.01, 0.005, 1e-4])
def test_a_law_whose_median_is_next_to_nothing(a, loc):
    source = gallery.tandem(3)
    solution = aoii.solve(source, Push(0.4, math.inf), delay=stats.gamma(a, loc, scale=10))
    exact = by_visits(
        source.generator.toarray(), 0.4, math.inf, lambda s: ((1 + 10 * s) ** -a, 10 * a * (1 + 10 * s) ** (-a - 1))
    )
    assert (solution.aoii, solution.sampling_rate, solution.freshness) == pytest.approx(exact, rel=1e-8)


def test_a_very_short_delay_is_as_cheap_as_none():
    source, policy = gallery.tandem(3), Push(0.4, math.inf)
    instant = aoii.solve(source, policy, delay=0)
    assert aoii.solve(source, policy, delay=1e-30).aoii == pytest.approx(instant.aoii, rel=1e-8)


@pytest.mark.parametrize("delay", [1e-300, 5e-324, [0, 1e-200], stats.gamma(2, scale=1e-300)])
def test_an_absurdly_short_delay_names_its_limit(delay):
    with pytest.raises(ValueError, match="0 for an instant link"):
        aoii.solve(gallery.q2(), Pull(1.0), delay=delay)


def test_a_law_of_ones_own_reaches_a_process_that_lacks_its_class():
    pytest.importorskip("cloudpickle")

    class TwoHops(stats.rv_continuous):
        __module__ = "__main__"

        def _pdf(self, t):
            return t * math.e**-t

    links = [link_of(None, law) for law in (TwoHops(a=0), Gamma(a=2))]
    assert arrivals(links[0]) == pytest.approx((1 + RATES) ** -2, rel=1e-12)
    echo = "import pickle, sys; pickle.dump(pickle.load(sys.stdin.buffer), sys.stdout.buffer)"
    done = subprocess.run([sys.executable, "-c", echo], input=pickle.dumps(links), capture_output=True, check=True)
    for link in pickle.loads(done.stdout):
        assert arrivals(link) == pytest.approx((1 + RATES) ** -2, rel=1e-12)
