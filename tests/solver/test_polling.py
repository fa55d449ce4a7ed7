"""The accelerators for polling over an instant link."""

import contextlib
import math

import numpy as np
import pytest
from dense import SHAPES, random_source
from scipy.linalg import expm

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, gallery
from aoii_sparse.engines import core, probing, resolvent, uniformization, walk
from aoii_sparse.engines.fitting.averages import Averages, rough_vectors
from aoii_sparse.engines.resolvent import polls
from aoii_sparse.model.chain import chain_of
from aoii_sparse.model.periods import Period
from aoii_sparse.runtime import work
from aoii_sparse.solver import Solver, planner

EXACT = uniformization.PollReturns, resolvent.PollShifts, probing.PollProbes  # the last, with a colour for each state


@pytest.fixture
def by(monkeypatch):
    def solve(routes, source, policy, loss=0, rtol=1e-8):
        monkeypatch.setattr(planner, "ROUTES", routes)
        return aoii.solve(source, policy, link=Link(0, loss=loss), rtol=rtol)

    return solve


def assert_honest(found, exact):
    allowed = found.error_estimate + exact.error_estimate
    assert found.aoii == pytest.approx(exact.aoii, rel=allowed, abs=0)
    assert found.sampling_rate == pytest.approx(exact.sampling_rate, rel=allowed, abs=0)
    assert found.freshness == pytest.approx(exact.freshness, abs=allowed)


@pytest.mark.parametrize("fast", EXACT)
@pytest.mark.parametrize("period", [1e-3, 0.7, 300])
def test_two_equal_states_have_a_closed_form(fast, period, by):
    """The mean age at the time t after a poll is (1 - exp(-t))²/2."""
    solution = by([fast], [[-1, 1], [1, -1]], Pull.every(period), rtol=1e-6)
    area = (period + 2 * math.expm1(-period) - math.expm1(-2 * period) / 2) / 2
    assert solution.aoii == pytest.approx(area / period, rel=1e-6)
    assert solution.freshness == pytest.approx(0.5 - math.expm1(-2 * period) / (4 * period), rel=1e-6)


@pytest.mark.parametrize(("k", "loss"), [(math.inf, 0), (math.inf, 0.3), (3, 0), (30, 0.6)])
def test_each_route_agrees_with_the_stages(k, loss, by):
    source, policy = gallery.tandem(2), Pull(2.0, k)
    exact = by(core.ROUTES, source, policy, loss, 1e-11)
    for fast, rtol in (*((one, 1e-8) for one in EXACT), (walk.Walk, 1e-2)):
        found = by([fast], source, policy, loss, rtol)
        assert_honest(found, exact)
        assert found.agreement == pytest.approx(exact.agreement, abs=rtol)
        assert np.isnan(found.area).all()


@pytest.mark.parametrize("fitted", [resolvent.PollShifts, probing.PollProbes])
def test_the_fits_are_honest_on_sources_that_oscillate_or_are_stiff(fitted, by):
    rng, solved = np.random.default_rng(0), 0
    for _ in range(40):
        shape, size = rng.choice([*SHAPES, "ring"]), rng.choice([4, 15, 60])
        generator = random_source(shape, size, rng.choice([0.1, 1, 5]), rng)
        policy = Pull(-generator.diagonal().min() / 10 ** rng.uniform(-1, 2.3), rng.choice([8, math.inf]))
        loss, rtol = rng.choice([0, 0, 0.2]), rng.choice([1e-4, 1e-8])
        with contextlib.suppress(aoii.AccuracyError):
            exact = by([uniformization.PollReturns], generator, policy, loss, 1e-9)
            assert_honest(by([fitted], generator, policy, loss, rtol), exact)
            solved += 1
    assert solved >= 35


@pytest.mark.parametrize(
    ("shape", "size", "ticks", "k", "loss", "rtol"),
    [
        ("hub", 15, 10, 2, 0.9, 1e-4),  # the errors of fifty stages add up
        ("ring", 4, 6, 50, 0.1, 1e-8),  # one wait is easier to fit than the period
        ("ring", 60, 25, 8, 0.5, 1e-3),
        ("ring", 15, 50, 8, 0, 1e-3),  # eight stages fit the agreement exactly, but not the area
        ("ring", 2, 12, 5, 0.9, 1e-4),  # the stages magnify the rounding of single precision
    ],
)
def test_the_ladder_is_honest_where_its_errors_hide(shape, size, ticks, k, loss, rtol, by):
    for seed in range(3):
        generator = random_source(shape, size, 5 if size == 2 else 0.1, np.random.default_rng(seed))
        policy = Pull(-generator.diagonal().min() / ticks, k)
        exact = by([resolvent.PollShifts, uniformization.PollReturns], generator, policy, loss, rtol / 100)
        assert_honest(by([probing.PollProbes], generator, policy, loss, rtol), exact)


@pytest.mark.parametrize(("period", "loss"), [(0.05, 0), (1, 0), (1, 0.3)])
def test_shared_colours_are_honest_about_their_noise(period, loss):
    source, policy, link = gallery.machines(10), Pull.every(period), Link(0, loss=loss)
    exact, found = aoii.solve(source, policy, link=link), set()
    for seed in range(3):
        solver = Solver(source, "probing", 3e-3, seed=seed)
        solution = solver.solve(policy, link)
        assert solver.sizes["colours"] < source.n_states
        assert_honest(solution, exact)
        found.add(solution.aoii)
    assert len(found) == 3


def test_the_ladder_gives_the_same_digits_on_any_cores_and_after_another_period():
    source, link = gallery.machines(10), Link(0)
    alone = aoii.solve(source, Pull.every(0.5), link=link, method="probing", rtol=1e-2, workers=1)
    solver = Solver(source, "probing", 1e-2)
    solver.solve(Pull.every(0.3), link)
    assert solver.solve(Pull.every(0.5), link).aoii == alone.aoii


@pytest.mark.parametrize("fitted", [resolvent.PollShifts, probing.PollProbes])
def test_an_oscillation_that_no_fit_sees_is_not_missed(fitted, by):
    """The ring goes round ten times in a period, and still keeps time."""
    ring, policy = gallery.ring(500, forward=500, backward=0), Pull.every(10)
    with pytest.raises(aoii.AccuracyError):
        by([fitted], ring, policy, rtol=1e-6)


@pytest.fixture
def rounds(monkeypatch):
    """The number of shifts in each round of factorisations."""
    counts, factorised = [], polls.factorised

    def counted(task, shared, chain, shifts, kept):
        counts.append(len(shifts))
        return factorised(task, shared, chain, shifts, kept)

    monkeypatch.setattr(polls, "factorised", counted)
    return counts


@pytest.mark.parametrize("fast", [1e2, 1e5, 1e9])
def test_stiffness_takes_no_more_shifts(fast, rounds, by):
    """A slow switch with the rate 1 both ways, and a fast one beside it that is seldom on."""
    source = np.kron([[-1, 1], [1, -1]], np.eye(2)) + np.kron(np.eye(2), [[-1e-4, 1e-4], [fast, -fast]])
    found = by([resolvent.PollShifts], source, Pull.every(1))
    assert rounds == [5]
    assert_honest(found, by([resolvent.PollShifts], source, Pull.every(1), rtol=1e-11))
    assert found.aoii == pytest.approx((1 + 2 * math.expm1(-1) - math.expm1(-2) / 2) / 2, rel=1e-4)


@pytest.mark.parametrize("period", [0.4, 12])
def test_no_shift_is_spent_on_a_region_that_is_too_thin(period, rounds, by):
    source, policy = gallery.polling(7), Pull.every(period)
    found = by([resolvent.PollShifts], source, policy)
    assert len(rounds) == 1
    assert rounds[0] > 5
    assert_honest(found, by([resolvent.PollShifts], source, policy, rtol=1e-9))


@pytest.mark.parametrize("shape", [*SHAPES, "ring"])
@pytest.mark.parametrize(("ticks", "tolerance"), [(0.1, 1e-12), (300, 1e-3), (1e4, 1e-3), (1e4, 1e-10)])
def test_the_averages_of_a_trial_are_within_their_bound(shape, ticks, tolerance):
    chain = chain_of(aoii.Source(random_source(shape, 60, 1, np.random.default_rng(1))))
    wait, u = ticks / chain.exit_rates.max(), rough_vectors(chain)
    generator = chain.rates.toarray() - np.diag(chain.exit_rates)
    joined = np.block([[wait * generator, u.T], [np.zeros((len(u), chain.size + len(u)))]])
    exact = expm(joined)[: chain.size, chain.size :].T
    averages = Averages.of(chain, Period(wait, math.inf, 0), u, tolerance)
    assert averages.left_out <= tolerance
    assert averages.error(chain, exact) <= 2 * averages.left_out + 1e-12


def test_a_rough_law_has_its_own_width():
    """Or a result would depend on whether an earlier call had found the width under the fine law."""
    fresh, used = (chain_of(gallery.machines(13)) for _ in range(2))
    used.spectral_width = -1.0
    assert used.roughly(1e-4) is not used
    assert used.roughly(1e-4).spectral_width == fresh.roughly(1e-4).spectral_width


def test_a_trial_ends_early_however_long_the_wait():
    """The mean of exp(tQ) u is then the solution of Q x = -u, over the wait."""
    chain, wait = chain_of(gallery.tandem(3)), 1e6
    u, generator = rough_vectors(chain), chain.rates.toarray() - np.diag(chain.exit_rates)
    with work.metered() as meter:
        averages = Averages.of(chain, Period(wait, math.inf, 0), u, 1e-13)
    assert averages.error(chain, np.linalg.solve(chain.stationary - generator, u.T).T / wait) < 1e-13
    assert meter.counts["sweeps"] < 10_000 * len(u)


@pytest.mark.parametrize("fast", EXACT)
def test_states_that_are_left_out_are_within_the_estimate(fast, by):
    source, policy = gallery.tandem(12), Pull.every(0.4)
    found = by([fast], source, policy, rtol=1e-3)
    assert np.isnan(found.agreement).any()
    assert_honest(found, by([uniformization.PollReturns], source, policy, rtol=1e-10))


def test_an_observation_that_tells_all_states_apart_splits_the_results(by):
    source, policy = gallery.q2().observe([2, 0, 1]), Pull.every(1.5)
    found, exact = (by(routes, source, policy).by_value for routes in ([resolvent.PollShifts], core.ROUTES))
    for column in "held", "agreement", "aoii", "sampling_rate":
        assert found[column] == pytest.approx(exact[column], rel=1e-7)


@pytest.mark.parametrize(
    ("source", "policy", "link"),
    [
        (gallery.q2(), Pull.every([1, 2, 1]), Link(0)),
        (gallery.q2(), Pull.every(1), Link(0.1)),
        (gallery.q2(), Pull.every(1), Link(0, request=0.1)),
        (gallery.q2().observe([0, 1, 1]), Pull.every(1), Link(0)),
    ],
)
def test_other_polling_is_declined(source, policy, link):
    problem = Solver(source).problem(policy, link)
    assert not any(fast.takes(problem) for fast in (*EXACT, walk.Walk))


@pytest.mark.parametrize("period", [Period(2.0, math.inf, 0), Period(0.5, 3, 0.9)])
def test_the_ticks_of_a_period_have_its_moments(period):
    tail = period.tail(4.0, period.steps(4.0, 1e-13))
    half_square, _ = period.remainder(2, np.zeros(1))
    assert tail[-1] < 1e-13
    assert tail.sum() == pytest.approx(4 * period.mean, rel=1e-10)
    assert tail @ np.arange(tail.size) == pytest.approx((4 * period.mean) ** 2 * half_square[0], rel=1e-10)
