"""The verdicts of docs/paper.md."""

import math

import numpy as np
import pytest

from aoii_sparse import Pull, Push, gallery, solve, sweep
from aoii_sparse.studies import paper
from aoii_sparse.studies.matching import match_rate


@pytest.mark.parametrize(
    ("kind", "optima"),
    [
        ("push", {0.1: (2.9281, 0.2025, 0.377679220), 0.3: (0.6504, 0, 0.209533449)}),
        ("pull", {0.1: (0.0602, 1.6113, 0.480480531), 0.3: (0.2240, 1.8768, 0.389346390)}),
    ],
)
def test_best_policies_match_multistart_slsqp(kind, optima):
    rows = {budget: rest for budget, *rest in paper.best_policies(kind).rows()}
    for budget, (*values, aoii) in optima.items():
        assert rows[budget][:2] == pytest.approx(values, abs=1e-3)
        assert rows[budget][2:] == pytest.approx((aoii, budget), abs=2e-9)


@pytest.mark.parametrize("source", [gallery.q1(), gallery.q2(), gallery.q3()])
def test_sampling_less_raises_aoii(source):
    for policies in ([Push(value, 3) for value in np.linspace(0, 5, 11)], map(Pull, np.linspace(5, 0.1, 11))):
        table = sweep(source, policies, 1).table
        assert (np.diff(table["aoii"]) > 0).all() and (np.diff(table["sampling_rate"]) < 0).all()


def test_a_lower_variance_can_raise_aoii():
    exponential, deterministic = sweep(gallery.q3(), [Push(3, 1), Push(3, math.inf)], 1)
    assert deterministic.aoii > exponential.aoii and deterministic.sampling_rate < exponential.sampling_rate


@pytest.mark.parametrize("source", [gallery.q1(), gallery.q2(), gallery.q3()])
def test_at_an_equal_rate_a_lower_variance_lowers_aoii(source):
    orders = 1, 2, 3, math.inf
    ages = [match_rate(lambda s, k=k: solve(source, Push(s, k), 1), 0.1, 1e-8).solution.aoii for k in orders]
    assert (np.diff(ages) < 0).all()


def test_a_longer_deterministic_threshold_can_lower_aoii():
    shorter, longer = sweep(gallery.q2(), [Push(6, math.inf), Push(10, math.inf)], 1)
    assert (shorter.aoii, longer.aoii) == pytest.approx((0.747, 0.700), abs=5e-4)
