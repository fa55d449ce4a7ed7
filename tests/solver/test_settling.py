"""Times so long that the source settles within them: power-law delays that no move cuts short, and long waits."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push, gallery


def by_renewal(Q, period, request):
    """AoII and the sampling rate of regular polling over an instant link, with delayed requests.

    Each poll finds the source in its stationary law. At the time t since a poll at state a, the mean age is
    ∫₀^t P(X_s ≠ a, and no return to a by t) ds, here by the eigenvalues of Q and of Q without a.
    """
    size, p = len(Q), aoii.Source(Q).stationary
    own_rates, vectors = np.linalg.eig(Q)
    own_rates[np.argmax(own_rates.real)] = 0

    def spent(rate):
        """E ∫₀^Γ exp(rate t) dt, where Γ is the period and the request's delay."""
        if rate == 0:
            return period + request.mean()
        low = request.support()[0]
        transform = integrate.quad(lambda t: np.exp(rate * t) * request.pdf(t), low, np.inf, epsabs=0, epsrel=1e-12)[0]
        return (np.exp(rate * period) * transform - 1) / rate

    area = 0.0
    for a in range(size):
        away = np.arange(size) != a
        spell_rates, spell_vectors = np.linalg.eig(Q[away][:, away])
        wrong = vectors[a][:, None] * np.linalg.inv(vectors)[:, away]  # P(X_t = j) = Σ_m exp(λ_m t) wrong[m, j]
        weights = (wrong @ spell_vectors) * np.linalg.solve(spell_vectors, np.ones(size - 1))
        for (m, n), weight in np.ndenumerate(weights):
            area += p[a] * weight * (spent(own_rates[m]) - spent(spell_rates[n])) / (own_rates[m] - spell_rates[n])
    return area / spent(0), 1 / spent(0)


BIRTHS = np.array([[-1.5, 1.5, 0], [1, -2.2, 1.2], [0, 1.7, -1.7]])


@pytest.mark.parametrize("method", ["blocks", "uniformization"])
@pytest.mark.parametrize(
    ("period", "law"),
    [(1, stats.pareto(1.2)), (0.5, stats.lomax(2.5, scale=0.3)), (2, stats.lognorm(2.5)), (1e9, stats.gamma(2))],
    ids=["pareto", "lomax", "lognormal", "period"],
)
def test_a_long_time_agrees_with_the_renewal_formula(period, law, method):
    solution = aoii.solve(BIRTHS, Pull.every(period), link=Link(0, request=law), method=method)
    right = by_renewal(BIRTHS, period, law)
    assert (solution.aoii, solution.sampling_rate) == pytest.approx(right, rel=solution.error_estimate + 1e-10, abs=0)


@pytest.mark.parametrize("policy", [Push(1, math.inf), Pull([0.5, 2], 3)], ids=str)
@pytest.mark.parametrize("law", [stats.pareto(2.5, scale=0.3), stats.zipf(3.5)], ids=["pareto", "zipf"])
def test_a_stale_power_law_agrees_with_the_simulator(policy, law):
    source, link = aoii.Source(BIRTHS).observe([0, 1, 0]), Link(law, loss=0.1, abandon=False)
    exact, run = aoii.solve(source, policy, link=link), aoii.simulate(source, policy, None, 400_000, 1, link=link)
    assert abs(run.aoii - exact.aoii) <= np.ptp(run.aoii_interval) < 0.1 * run.aoii
    assert abs(run.sampling_rate - exact.sampling_rate) <= np.ptp(run.sampling_rate_interval)


def test_closed_ticks_give_what_all_of_them_do(monkeypatch):
    """The source's own rates would make its ticks periodic."""
    source, link = aoii.Source([[-1, 1], [1, -1]]), Link([0.1] * 99 + [8000], abandon=False)
    closed = aoii.solve(source, Pull.every([1, 5000]), link=link)
    monkeypatch.setattr("aoii_sparse.engines.core.joint.closed_ticks", lambda *_: None)
    whole = aoii.solve(source, Pull.every([1, 5000]), link=link)
    assert closed.work.sweeps < whole.work.sweeps / 10
    assert (closed.aoii, closed.sampling_rate) == pytest.approx((whole.aoii, whole.sampling_rate), rel=1e-9)


def test_a_delay_without_a_mean_has_no_long_run():
    with pytest.raises(aoii.AccuracyError, match="no finite mean"):
        aoii.solve(gallery.q2(), Pull(1), link=Link(0.1, request=stats.pareto(0.8)))


@pytest.mark.parametrize(
    "Q",
    [[[-1e-7, 1e-7], [1, -1]], [[-1, 1, 0, 0], [1, -1 - 1e-7, 1e-7, 0], [0, 1e-7, -1 - 1e-7, 1], [0, 0, 1, -1]]],
    ids=["rare", "trapped"],
)
def test_a_source_that_settles_too_slowly_is_refused(Q, monkeypatch):
    monkeypatch.setattr("aoii_sparse.model.settling._MOST_TICKS", 2000)
    with pytest.raises(aoii.AccuracyError, match=r"shortest stays.*simulate\("):
        aoii.solve(Q, Pull.every(1), link=Link(stats.pareto(1.5), abandon=False))
