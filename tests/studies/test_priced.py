import math

import numpy as np
import pytest
from dense import random_source
from scipy.optimize import minimize

import aoii_sparse as aoii
from aoii_sparse import gallery
from aoii_sparse.model.links import link_of
from aoii_sparse.studies.optimisation.by_value import values
from aoii_sparse.studies.optimisation.direct.slopes import SplitTrials
from aoii_sparse.studies.optimisation.priced import priced_policies

MU = 2.0
TWO_STATES = aoii.Source([[-0.5, 0.5], [0.75, -0.75]])


def cost(source, policy, price):
    solution = aoii.solve(source, policy, mu=MU)
    return solution.aoii + price * solution.sampling_rate


@pytest.mark.parametrize(
    ("source", "kind", "k", "gap"),
    [
        (gallery.q2(), "push", 3, 1e-6),
        (gallery.q2().observe(["c", "a", "b"]), "pull", 1, 1e-6),
        (gallery.q2().observe(["a", "b", "b"]), "push", 1, 0.5),
        (TWO_STATES, "pull", math.inf, 1.0),
    ],
)
def test_the_price_of_an_optimum_gives_back_its_cost(source, kind, k, gap, monkeypatch):
    monkeypatch.setattr(values, "_MOST_RESTARTED", 0)  # further starts only take time here
    monkeypatch.setattr(SplitTrials, "most_restarted", 0)
    policies = priced_policies(source, kind, k, link_of(MU))
    free, dear, best = (policies.at(price) for price in (0.0, 1e4, 0.1))
    assert free.sampling_rate >= best.sampling_rate * (1 - 1e-15)  # the same policy, by two routes, may round apart
    assert best.sampling_rate > dear.sampling_rate == 0
    assert cost(source, best.policy, 0.1) == pytest.approx(best.cost(0.1), rel=1e-7)
    assert best.cost(0.1) * (1 - gap) <= best.lower_bound <= best.cost(0.1)
    within = aoii.optimize(source, kind, k=k, mu=MU, budget=best.sampling_rate)
    assert within.aoii == pytest.approx(best.aoii, rel=1e-4)


def test_no_local_search_beats_the_bound():
    source = aoii.Source(random_source("ring", 3, 1, np.random.default_rng(1)))
    policies = priced_policies(source, "push", 1, link_of(MU))
    for price in 0.3, 0.03:
        best = policies.at(price)
        found = minimize(
            lambda x, p: cost(source, aoii.Push(x), p), np.ones(3), (price,), bounds=[(0, 50)] * 3, tol=1e-5
        )
        assert best.lower_bound <= found.fun
        assert best.cost(price) <= found.fun * (1 + 1e-4)


def test_one_state_needs_no_sample():
    assert priced_policies(aoii.Source([[0.0]]), "pull", 1, link_of(MU)).at(1.0)[1:] == (0, 0, 0)
