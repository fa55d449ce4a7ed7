"""The verdicts of docs/paper.md."""

import math

import numpy as np
import pytest

from aoii_sparse import Pull, Push, gallery, sweep
from aoii_sparse.solver import Solver
from aoii_sparse.studies import paper
from aoii_sparse.studies.matching import match_rate


@pytest.mark.parametrize(
    ("kind", "budget", "aoii", "values"),
    [
        ("push", 0.1, 0.377679220, (2.9281, 0.2025)),
        ("push", 0.3, 0.209533449, (0.6504, 0)),
        ("pull", 0.1, 0.480480531, (0.0602, 1.6113)),
        ("pull", 0.3, 0.389346390, (0.2240, 1.8768)),
    ],
)
def test_best_policies_match_multistart_slsqp(kind, budget, aoii, values):
    best = paper.best_policy(gallery.q3(), kind, budget)
    assert (best.aoii, best.sampling_rate) == pytest.approx((aoii, budget), abs=2e-9)
    assert getattr(best.policy, paper.PARAMETER[kind]) == pytest.approx(values, abs=1e-3)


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
    ages = [match_rate(Solver(source), lambda s, k=k: Push(s, k), 1, 0.1, 1e-8)[1].aoii for k in (1, 2, 3, math.inf)]
    assert (np.diff(ages) < 0).all()


def test_a_longer_deterministic_threshold_can_lower_aoii():
    shorter, longer = sweep(gallery.q2(), [Push(6, math.inf), Push(10, math.inf)], 1)
    assert (shorter.aoii, longer.aoii) == pytest.approx((0.747, 0.700), abs=5e-4)
