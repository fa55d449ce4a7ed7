"""Probing at waits far below the source's own times, and in units that single precision does not span."""

import numpy as np
import pytest
from dense import random_source

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push, gallery
from aoii_sparse.engines import probing
from aoii_sparse.engines.probing.colouring import colourings
from aoii_sparse.model.chain import chain_of
from aoii_sparse.solver import planner

SOURCE = gallery.kanban(1)
PROBLEMS = {
    "push": lambda wait: (Push(wait, 3), Link(mu=3 / wait)),
    "push over a fixed delay": lambda wait: (Push(wait, 3), Link(wait / 3)),
    "pull": lambda wait: (Pull(1 / wait), Link(mu=3 / wait)),
    "pull by state": lambda wait: (Pull(np.geomspace(0.5, 2, SOURCE.n_states) / wait), Link(mu=3 / wait)),
    "polling": lambda wait: (Pull.every(wait), Link(0, loss=0.1)),
}


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("wait", [1e-2, 1e-6])
def test_a_short_wait_loses_no_digits(kind, wait):
    policy, link = PROBLEMS[kind](wait)
    exact = aoii.solve(SOURCE, policy, link=link, method="uniformization")
    found = aoii.solve(SOURCE, policy, link=link, method="probing", rtol=1e-3)
    assert found.aoii == pytest.approx(exact.aoii, rel=found.error_estimate + exact.error_estimate, abs=0)


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("unit", [1e-45, 1e30])
def test_the_unit_of_time_does_not_matter(kind, unit):
    (policy, link), (scaled_policy, scaled_link) = PROBLEMS[kind](1.0), PROBLEMS[kind](unit)
    exact = aoii.solve(SOURCE, policy, link=link)
    found = aoii.solve(SOURCE.generator / unit, scaled_policy, link=scaled_link, method="probing", rtol=1e-3)
    assert found.aoii / unit == pytest.approx(exact.aoii, rel=found.error_estimate + exact.error_estimate)


def test_the_best_rates_under_a_huge_budget(monkeypatch):
    exact = aoii.optimize(SOURCE, "pull", mu=3e5, budget=1e5, rtol=1e-3)
    monkeypatch.setattr(planner, "ROUTES", probing.ROUTES)
    found = aoii.optimize(SOURCE, "pull", mu=3e5, budget=1e5, rtol=1e-3)
    assert found.aoii == pytest.approx(exact.aoii, rel=2e-3, abs=0)


@pytest.mark.parametrize("policy", [Pull(1e5), Push(1e-5, 3)])
def test_the_law_of_aoii_at_a_short_wait(policy, monkeypatch):
    ages, exact = [0, 3e-6, 1e-5, 3e-5], aoii.distribution(SOURCE, policy, 3e5, rtol=1e-6)
    monkeypatch.setattr(planner, "ROUTES", probing.ROUTES)
    found = aoii.distribution(SOURCE, policy, 3e5, rtol=1e-3)
    assert found.sf(ages) == pytest.approx(exact.sf(ages), rel=0, abs=1e-3 * exact.sf(0))


@pytest.mark.parametrize("wait", [1e-6, 1e-3])
def test_neighbours_get_different_colours_however_short_the_wait(wait):
    """Were they alike in a table and in its witness too, their noise would go unseen."""
    chain = chain_of(aoii.Source(random_source("decomposable", 200, 3, np.random.default_rng(0))))
    (colours,) = colourings(chain, wait, np.zeros(chain.size, np.uint8), [np.array([0, 32])])
    moves = chain.rates.tocoo()
    assert not (colours[moves.row] == colours[moves.col])[moves.data > 0.1].any()
