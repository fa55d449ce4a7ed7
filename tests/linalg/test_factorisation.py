from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from aoii_sparse.linalg import ordering
from aoii_sparse.linalg.dense import DenseFactor, inverse
from aoii_sparse.linalg.multifrontal import SparseFactor
from aoii_sparse.linalg.symbolic import Analysis


def random_rates(n, degree, rng):
    rates = rng.uniform(0.1, 10, (n, n)) * (rng.random((n, n)) < degree / n)
    np.fill_diagonal(rates, 0)
    return rates


def check_against_dense(rates, slack, rng):
    exact, vector = np.linalg.inv(np.diag(slack + rates.sum(axis=1)) - rates), rng.normal(size=slack.size)
    factor = SparseFactor.of(Analysis(sparse.csr_array(rates)), slack.copy())
    assert factor.solve(vector) == pytest.approx(exact @ vector, abs=1e-11)
    assert factor.solve(vector, from_left=True) == pytest.approx(vector @ exact, abs=1e-11)
    assert factor.inverse_diagonal() == pytest.approx(exact.diagonal(), rel=1e-11)


@given(st.integers(1, 120), st.sampled_from([0.5, 2, 6]), st.booleans(), st.integers(0, 2**32))
def test_sparse_factors_match_a_dense_inverse(n, degree, is_complex, seed):
    rng = np.random.default_rng(seed)
    slack = rng.uniform(0.1, 2, n)
    check_against_dense(random_rates(n, degree, rng), slack + 3j * rng.normal(size=n) if is_complex else slack, rng)


@pytest.mark.parametrize("metis", [True, False])
def test_fronts_of_several_panels_with_either_ordering(monkeypatch, metis):
    if not metis:
        monkeypatch.setattr(ordering, "metis", None)
    rng = np.random.default_rng(0)
    check_against_dense(random_rates(900, 5, rng), np.full(900, 0.5 + 2j), rng)


@pytest.mark.parametrize("metis", [True, False])
def test_a_grid_fills_far_less_than_its_band(monkeypatch, metis):
    if not metis:
        monkeypatch.setattr(ordering, "metis", None)
    line = sparse.diags_array([np.ones(99), np.ones(99)], offsets=[-1, 1])
    assert Analysis(sparse.csr_array(sparse.kronsum(line, line))).fill.entries < 0.5 * 2 * 100**3


@pytest.mark.parametrize("n", [1, 17, 100, 300, 400])
def test_dense_factors(n):
    rng = np.random.default_rng(n)
    rates, slack, vector = random_rates(n, n, rng), rng.uniform(0.1, 1, n), rng.normal(size=n)
    exact = np.linalg.inv(np.diag(slack + rates.sum(axis=1)) - rates)
    assert inverse(rates, slack) == pytest.approx(exact, rel=1e-10)
    assert DenseFactor(rates, slack).solve(vector) == pytest.approx(exact @ vector, abs=1e-11)
    assert DenseFactor(rates, slack).solve(vector, from_left=True) == pytest.approx(vector @ exact, abs=1e-11)


def test_a_nearly_singular_matrix_keeps_every_digit():
    slack, a, b = Fraction(1, 2**90), Fraction(3), Fraction(5)
    exact = np.array([[b + slack, a], [b, a + slack]]) / ((a + slack) * (b + slack) - a * b)
    assert inverse(np.array([[0, 3.0], [5, 0]]), np.full(2, 2.0**-90)) == pytest.approx(exact.astype(float), rel=1e-15)
