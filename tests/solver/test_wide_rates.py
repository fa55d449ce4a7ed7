"""Observed sources whose rates span many decades, against exact arithmetic."""

import numpy as np
import pytest
from exact import exactly
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery


def beside_a_ring(rates, values, size):
    """The ring is hidden and independent, so it cannot change the answer."""
    source = aoii.Source.from_rates(sparse.kronsum(gallery.ring(size).generator, rates))
    return source.observe(np.repeat(values, size))


def error_of(solution, exact):
    return np.abs(np.divide((solution.aoii, solution.sampling_rate), exact) - 1).max()


def random_problem(seed):
    rng = np.random.default_rng(seed)
    n, decades = int(rng.integers(3, 6)), rng.choice([6, 8, 11, 13])

    def powers(*shape):
        return 10.0 ** rng.integers(-decades, decades + 1, shape or None)

    rates = powers(n, n) * (rng.random((n, n)) < 0.4)
    rates[np.arange(n), (np.arange(n) + 1) % n] = powers(n)
    np.fill_diagonal(rates, 0)
    values = rng.permutation(np.r_[0, 1, rng.integers(0, 3, n - 2)]).tolist()
    policy = Pull(powers()) if rng.random() < 0.6 else Push(powers(), int(rng.integers(1, 3)))
    return rates, values, policy, powers(), rng.choice([1e-4, 1e-6, 1e-8])


def check_right_or_refused(seed, method="resolvent"):
    rates, values, policy, mu, rtol = random_problem(seed)
    try:
        solution = aoii.solve(beside_a_ring(rates, values, 10), policy, mu, rtol=rtol, method=method)
    except aoii.AccuracyError:
        return
    assert error_of(solution, exactly(rates, values, policy, mu)) <= solution.error_estimate <= rtol


@given(st.integers(0, 2**32))
def test_the_estimate_holds_on_random_sources(seed):
    check_right_or_refused(seed)


@pytest.mark.parametrize("seed", [75, 134, 341, 418, 452, 738, 759])
def test_the_estimate_holds_where_a_rare_reward_dwarfs_the_rest(seed):
    check_right_or_refused(seed)


@pytest.mark.parametrize("seed", [322, 461, 502, 594, 692])
def test_the_estimate_of_sweeps_holds_where_few_spells_last_until_a_delivery(seed):
    check_right_or_refused(seed, "uniformization")


def test_rates_that_span_21_decades():
    rates = np.zeros((5, 5))
    rates[0, [1, 3, 4]], rates[1, [0, 2, 3]] = (1e-5, 1e-3, 100), (1, 0.1, 1e10)
    rates[2, 3], rates[3, [0, 4]], rates[4, [0, 3]] = 1e8, (1e-5, 1e-11), (0.1, 1e-9)
    values = [2, 1, 0, 1, 0]
    solution = aoii.solve(beside_a_ring(rates, values, 100), Pull(10), mu=1e-10, rtol=1e-6)
    assert error_of(solution, exactly(rates, values, Pull(10), 1e-10)) <= solution.error_estimate <= 1e-6
