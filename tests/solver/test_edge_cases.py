import math
import pickle

import numpy as np
import pytest
from dense import generator
from scipy import sparse

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.solver import explain

METHODS = ("auto", "blocks", "uniformization", "resolvent", "probing")
Q2 = gallery.q2().generator.toarray()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [7, math.inf])
def test_k_plays_no_part_at_a_threshold_of_zero(k, method):
    assert aoii.solve(gallery.q1(), Push(0, k), 1, method).aoii == pytest.approx(16 / 45, rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("never", "rarely"), [(Push([1, math.inf, 0], 2), Push([1, 1e6, 0], 2)), (Pull([1, 0, 2]), Pull([1, 1e-11, 2]))]
)
def test_never_at_one_state_is_the_limit(never, rarely, method):
    solution = aoii.solve(Q2, never, 1, method)
    assert solution.aoii == pytest.approx(aoii.solve(Q2, rarely, 1).aoii, rel=1e-8)
    assert solution.sampling_rate == 0
    assert solution.freshness == pytest.approx(gallery.q2().stationary[1])
    assert solution.pi.tolist() == [0, 1, 0]


@pytest.mark.parametrize("policy", [Push([math.inf, 1, math.inf]), Pull([0, 1, 0])])
def test_never_at_two_states_names_them(policy):
    with pytest.raises(ValueError, match=r"2 states \(.?up.?, .?down.?\)"):
        aoii.solve(aoii.Source(Q2, ["up", "level", "down"]), policy, 1)


def test_never_at_a_state_too_rare_is_an_error():
    rates = np.ones(2000)
    rates[-1] = 0
    with pytest.raises(aoii.AccuracyError, match="so rare"):
        aoii.solve(gallery.birth_death(2000, 1, 3), Pull(rates), 1)


def test_several_closed_classes_are_an_error_only_when_solving():
    source = aoii.Source(generator([[0, 1, 1], [0, 0, 0], [0, 0, 0]]))
    assert len(source.closed_classes) == 2
    with pytest.raises(ValueError, match="2 closed classes"):
        aoii.solve(source, Push(1), 1)


@pytest.mark.parametrize("method", METHODS)
def test_transient_states_carry_no_weight_and_keep_their_numbers(method):
    rates = np.zeros((5, 5))
    rates[np.ix_([1, 3, 4], [1, 3, 4])], rates[0, 2], rates[2, 3] = Q2, 1, 1
    solution = aoii.solve(generator(rates), Push([math.inf, 0.3, 5, 2, 1], 4), 0.7, method)
    assert solution.aoii == pytest.approx(0.485664567358405, rel=1e-8)
    assert solution.agreement[[0, 2]].tolist() == [0, 0]
    assert solution.area[[1, 3, 4]] == pytest.approx(aoii.solve(Q2, Push([0.3, 2, 1], 4), 0.7).area)


@pytest.mark.parametrize("Q", [[[0.0]], [[-1, 1], [0, 0]]])
@pytest.mark.parametrize(("policy", "rate"), [(Push(1, 3), 0), (Pull(3), 3 * 2 / (3 + 2)), (Pull(0), 0)])
def test_a_closed_class_of_one_state(Q, policy, rate):
    solution = aoii.solve(Q, policy, 2)
    assert (solution.aoii, solution.sampling_rate, solution.freshness) == (0, pytest.approx(rate), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu": 0}, "mu is 0"),
        ({"mu": math.nan}, "mu is nan"),
        ({"mu": 1e170}, "mu is 1e.170, over"),
        ({"policy": Push(1e-310)}, "threshold is 1e-310, over"),
        ({"policy": Pull([1, 1, 1e-200])}, "rate is 1e-200, over"),
        ({"rtol": 0}, "rtol is 0"),
        ({"rtol": 1e-20}, "rtol is"),
        ({"method": "fast"}, "method is 'fast'"),
        ({"workers": 0}, "workers is 0"),
        ({"max_memory": "lots"}, "max_memory is"),
        ({"policy": Push([1, 2])}, "2 values for 3 states"),
        ({"policy": 1.0}, "the policy is"),
        ({"policy": Push(1 - np.eye(3), math.inf), "method": "probing"}, 'use method="auto"'),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        aoii.solve(Q2, **{"policy": Push(1), "mu": 1} | options)


@pytest.mark.parametrize(
    "make",
    [lambda: Push(-1), lambda: Push([1, math.nan]), lambda: Push(1, 0), lambda: Push(1, 2.5), lambda: Pull(math.inf)],
)
def test_bad_policies_are_refused(make):
    with pytest.raises(ValueError, match="give"):
        make()


def test_the_callers_arrays_are_left_alone():
    matrix, thresholds = sparse.csr_array(Q2), np.array([1.0, 2, 3])
    for method in METHODS:
        aoii.solve(matrix, Push(thresholds, 2), 1, method)
    assert np.array_equal(matrix.toarray(), Q2)
    assert thresholds.tolist() == [1, 2, 3]
    assert thresholds.flags.writeable


@pytest.mark.parametrize("method", METHODS)
def test_work_that_cannot_fit_is_refused_with_its_size(method):
    with pytest.raises(aoii.ResourceError, match=r"needs [\d.]+ [MG]B, and 2 MB is allowed; raise max_memory"):
        aoii.solve(gallery.grid(100), Push(2, 3), 1, method, max_memory="2MB")


def test_a_rate_that_no_route_can_hold_is_an_error():
    """The balance equation loses it, and the dense routes do not fit."""
    with pytest.raises(aoii.AccuracyError, match=r"shared shifts.*raise"):
        aoii.solve(gallery.repair(8), Push(20_000, 3), 0.1, "resolvent", max_memory="250MB")


def test_a_sampling_rate_that_underflows_is_an_error():
    with pytest.raises(aoii.AccuracyError, match="out of reach"):
        aoii.solve(gallery.q3(), Push(1e4, math.inf), 1)


def test_a_sampling_rate_of_1e_minus_65_is_found_by_stepping():
    stepped, squared = (
        aoii.solve(gallery.q3(), Push(200, math.inf), 1, one) for one in ("uniformization", "resolvent")
    )
    assert stepped.sampling_rate == pytest.approx(squared.sampling_rate, rel=1e-8, abs=0)
    assert 1e-66 < stepped.sampling_rate < 1e-64


def test_the_number_of_workers_does_not_change_the_answer():
    one, three = (aoii.solve(gallery.polling(6), Push(0.04, 3), 50, "uniformization", workers=n) for n in (1, 3))
    assert one.aoii == pytest.approx(three.aoii, rel=1e-8)


def test_explain_marks_the_engine_that_runs():
    problem = gallery.repair(4), Push(20, 3), 0.1
    lines = explain(*problem).splitlines()
    assert [line.split()[0] for line in lines if "chosen" in line] == [aoii.solve(*problem).method]
    assert {line.split()[0] for line in lines[2:]} == set(METHODS[1:])


def test_a_solution_prints_and_pickles():
    solution = aoii.solve(Q2, Push(1, 3), 1)
    assert "aoii            0.40419936479" in str(solution)
    assert pickle.loads(pickle.dumps(solution)).aoii == solution.aoii
