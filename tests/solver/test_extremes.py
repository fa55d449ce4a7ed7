"""Numbers at the ends of a float's range, and a hub whose roundings add up."""

import math

import numpy as np
import pytest
from dense import JointChain, stationary
from scipy import sparse

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery

HUGE = 10**400


@pytest.mark.parametrize("rate", [5e-324, 1e-310, 1e-300])
@pytest.mark.parametrize(("policy", "value", "k"), [(Push(1.0, 3), 1.0, 3), (Pull(1.0), 1.0, None)])
def test_a_state_that_is_all_but_never_entered_changes_nothing(rate, policy, value, k):
    solution = aoii.solve(aoii.Source.from_rates([[0, 1, rate], [2, 0, 0], [1, 0, 0]]), policy, 1.0)
    assert solution.aoii == pytest.approx(JointChain(np.array([[-1.0, 1], [2, -2]]), value, k, 1.0).moment(1))


@pytest.mark.parametrize("rate", [5e-324, 1e-310])
def test_a_stay_beyond_the_largest_float_is_refused(rate):
    with pytest.raises(ValueError, match=r"state 2 .* longer unit of time"):
        aoii.Source.from_rates([[0, 1, 1], [2, 0, 0], [rate, 0, 0]])


@pytest.mark.parametrize(
    "call",
    [
        lambda: Push(1.0, HUGE),
        lambda: Push(HUGE),
        lambda: Push([[0, HUGE], [1, 0]], math.inf),
        lambda: Pull([1, HUGE]),
        lambda: aoii.solve(gallery.q2(), Pull(1.0), HUGE),
        lambda: aoii.solve(gallery.q2(), Pull(1.0), delay=HUGE),
        lambda: aoii.solve(gallery.q2(), Pull(1.0), delay=1e-300),
        lambda: aoii.solve(gallery.q2(), Pull(1.0), 1.0, rtol=HUGE),
    ],
)
def test_a_number_beyond_a_float_is_refused_with_a_way_out(call):
    with pytest.raises(ValueError, match=r"; (give|use) "):
        call()


@pytest.mark.parametrize("unit", [1e-300, 1e-140, 1e-120, 1e140, 1e200])
def test_any_unit_of_time_gives_the_answer_or_is_named(unit):
    def solved(unit):
        return aoii.solve(aoii.Source(gallery.q2().generator * unit), Push(1 / unit, 3), unit)

    if 1e-130 < unit < 1e150:
        assert solved(unit).aoii * unit == pytest.approx(solved(1.0).aoii)
    else:
        with pytest.raises(ValueError, match="unit of time"):
            solved(unit)


@pytest.mark.parametrize("mu", [1.0, 4.0])
def test_the_estimate_holds_on_a_star(mu):
    """By symmetry, a leaf is the estimate, or any of the others: three kinds of state, for each kind of estimate."""
    leaves, back, threshold = 1499, 10.0, 0.5
    hub = sparse.csr_array(np.full((1, leaves), 1 / leaves))
    source = aoii.Source.from_rates(sparse.block_array([[None, hub], [np.full((leaves, 1), back), None]]))
    solution = aoii.solve(source, Push(threshold), mu, rtol=1e-3, method="resolvent")

    # Phases: (estimate is the hub, source at a leaf), (a leaf, source at the hub), (a leaf, source at another).
    agree_hub, agree_leaf, waiting, sending = 0, 1, np.array([2, 3, 4]), np.array([5, 6, 7])
    rates = np.zeros((8, 8))
    rates[agree_hub, waiting[0]], rates[agree_leaf, waiting[1]] = 1, back
    rates[waiting, sending], rates[sending, [agree_leaf, agree_hub, agree_leaf]] = 1 / threshold, mu
    for at_leaf, at_hub, at_other in waiting, sending:
        rates[at_leaf, agree_hub] = rates[at_other, at_hub] = back
        rates[at_hub, [agree_leaf, at_other]] = 1 / leaves, 1 - 1 / leaves
    leaving = np.diag(rates.sum(axis=1)) - rates
    aoii_exactly = np.linalg.solve(leaving[2:, 2:].T, stationary(rates)[2:]).sum()
    assert abs(solution.aoii / aoii_exactly - 1) <= solution.error_estimate <= 1e-3
