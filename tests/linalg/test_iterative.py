import numpy as np
import pytest

from aoii_sparse.linalg.krylov import gmres
from aoii_sparse.linalg.rational import Fit, Samples, find_poles
from aoii_sparse.linalg.recycling import Directions, Projection


def test_gmres_returns_its_true_residual():
    rng = np.random.default_rng(0)
    matrix, rhs = np.eye(200) + rng.normal(size=(200, 200)) / 30, rng.normal(size=200)
    x, residual = gmres(matrix.dot, lambda r: r / matrix.diagonal(), rhs, np.zeros(200), 1e-11)
    assert x == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-10)
    assert np.array_equal(residual, rhs - matrix @ x)


def test_gmres_stops_on_a_system_without_a_solution():
    matrix = np.diag([1.0, 2, 0])
    assert np.linalg.norm(gmres(matrix.dot, np.asarray, np.ones(3), np.zeros(3), 1e-12)[1]) >= 1


def test_recycled_directions_solve_later_systems():
    rng = np.random.default_rng(0)
    terms, rhs, units = rng.normal(size=(2, 300, 300)) / 500, rng.normal(size=300), rng.uniform(1, 2, 300)
    directions, sizes = Directions(lambda x: terms @ x, 2, units, 120), []
    for t in np.linspace(0, 1, 30):
        weights = np.array([1, t])
        x, _ = Projection(directions, weights, units).solve(rhs / units, lambda r: r * units, 1e-10)
        assert x == pytest.approx(np.linalg.solve(np.eye(300) + np.tensordot(weights, terms, 1), rhs), abs=1e-9)
        sizes.append(directions.size)
    assert sizes[-1] - sizes[15] < sizes[0]


def test_a_fit_on_the_boundary_holds_inside():
    boundary = 5 * (np.exp(1j * np.linspace(0, np.pi, 200)) - 1)
    samples = Samples(boundary, np.ones(200), np.exp(np.outer(boundary, [0.5, 1])))
    poles, error = find_poles([samples], lambda n: np.geomspace(3, 9, n) * np.exp(0.8j), np.asarray, 1e-10, 3, 20)
    coefficients, inside = Fit(boundary, samples.weight, poles, 1e-10).solve(samples.values)[0], np.linspace(-10, 0, 50)
    assert error <= 1e-10
    assert (1 / (poles - inside[:, None]) @ coefficients).real == pytest.approx(
        np.exp(np.outer(inside, [0.5, 1])), abs=1e-10
    )
