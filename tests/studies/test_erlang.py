import math

import numpy as np
import pytest
from scipy.optimize import brentq

from aoii_sparse import AccuracyError, Link, Pull, Push, erlang_study, gallery, solve
from aoii_sparse.solver import Solver
from aoii_sparse.studies.matching import match_rate


@pytest.fixture(scope="module", params=[1.0, np.array([0.3, 2, 1])], ids=["common", "per state"])
def study(request):
    return erlang_study(gallery.q2(), request.param, mu=1, rtol=1e-10)


def at(study, k, scale=1.0):
    return solve(gallery.q2(), Push(scale * study.threshold, k), 1, rtol=1e-10)


def test_over_a_link_that_loses_and_goes_stale():
    link = Link(mu=2, loss=0.2, abandon=False)
    study = erlang_study(gallery.q3(), 1.0, link=link, tolerance=0.05)
    row = {name: column[1] for name, column in study.table.items()}
    limit, matched = (
        solve(gallery.q3(), Push(*one), link=link) for one in [(1, math.inf), (row["equal_rate_scale"], 2)]
    )
    assert study.link == link
    assert matched.sampling_rate == pytest.approx(limit.sampling_rate, rel=1e-7)
    assert matched.aoii == pytest.approx(limit.aoii * (1 + row["equal_rate_gap"]), rel=1e-7)


def test_each_row_is_what_solve_gives(study):
    assert study.table["k"][[0, 1, 2, -2, -1]].tolist() == [1, 2, 4, 1e6, math.inf]
    limit = at(study, math.inf)
    for k, aoii, _, gap, _, scale, matched_aoii, matched_gap, _ in study.table.rows():
        matched = at(study, k, scale)
        assert (aoii, limit.aoii * (1 + gap)) == pytest.approx([at(study, k).aoii] * 2, rel=1e-9)
        assert (matched_aoii, limit.aoii * (1 + matched_gap)) == pytest.approx([matched.aoii] * 2, rel=1e-9)
        assert matched.sampling_rate == pytest.approx(limit.sampling_rate, rel=1e-9)


@pytest.mark.parametrize("name", ["aoii_gap", "sampling_rate_gap", "equal_rate_gap"])
def test_gaps_fall_as_one_over_k(study, name):
    scaled = study.table[name][10:-1] * study.table["k"][10:-1]
    np.testing.assert_allclose(scaled, scaled[0], rtol=0.02)


def test_the_least_k_is_least(study):
    limit = at(study, math.inf)

    def gap(solution):
        return max(abs(solution.aoii / limit.aoii - 1), abs(solution.sampling_rate / limit.sampling_rate - 1))

    def matched(k):
        return at(study, k, brentq(lambda s: at(study, k, s).sampling_rate - limit.sampling_rate, 0.5, 2))

    assert gap(at(study, study.least_k)) <= 0.01 < gap(at(study, study.least_k - 1))
    assert gap(matched(study.least_k_equal_rate)) <= 0.01 < gap(matched(study.least_k_equal_rate - 1))


@pytest.mark.parametrize(("source", "threshold"), [(gallery.q2(), 0), (gallery.q3(), [math.inf, 1]), ([[0]], 1)])
def test_where_k_plays_no_part_the_least_is_one(source, threshold):
    study = erlang_study(source, threshold, mu=1)
    assert study.least_k == study.least_k_equal_rate == 1


def test_a_tolerance_that_no_tabulated_k_meets():
    assert erlang_study(gallery.q3(), 1, mu=1, tolerance=1e-8, rtol=1e-10).least_k == math.inf


def test_a_tolerance_below_the_solvers_is_refused():
    with pytest.raises(ValueError, match="lower rtol"):
        erlang_study(gallery.q3(), 1, mu=1, tolerance=1e-8)


@pytest.mark.parametrize("slope", [-1.0, -1e-9, -1e3])
def test_matching_a_rate_survives_any_slope(slope):
    pull = match_rate(lambda s: solve(gallery.q3(), Pull(1 / s), 1), 0.1, 1e-8, slope)
    push = match_rate(lambda s: solve(gallery.q3(), Push(s, 3), 1), 0.1, 1e-8, slope)
    assert (1 / pull.scale, push.scale) == pytest.approx((0.106705, 2.287621), abs=1e-6)


def test_a_rate_that_no_multiple_reaches():
    with pytest.raises(AccuracyError, match=r"no multiple .* samples at 0\.433"):
        match_rate(lambda s: solve(gallery.q3(), Push(s), 1), 5.0, 1e-8)


def test_a_loose_study_takes_few_solves_and_none_twice(monkeypatch):
    seen, original = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda self, policy, mu: seen.append(policy) or original(self, policy, mu))
    erlang_study(gallery.q2(), 1, mu=1, rtol=1e-4)
    assert len(set(seen)) == len(seen) <= 55
