"""compare, against closed forms, the dense joint chain and the simulator."""

import math
import pickle

import numpy as np
import pytest
from dense import SHAPES, JointChain, random_source
from hypothesis import given, settings
from hypothesis import strategies as st

import aoii_sparse as aoii
from aoii_sparse import gallery
from aoii_sparse.runtime import deadline, progress
from aoii_sparse.studies.optimisation import method
from aoii_sparse.studies.optimisation.by_value import values
from aoii_sparse.studies.optimisation.goal import Goal, UnaffordableError

CHOICES = POLLING, POISSON, COMMON, BY_STATE, REFERENCE = (
    "regular polling",
    "Poisson pull",
    "common threshold",
    "threshold by state",
    "every change",
)
Q2, TWO = gallery.q2(), gallery.q3()
COIN = [[-1, 1], [1, -1]]


def column(result, name):
    return dict(zip(result.table["choice"], result.table[name].tolist(), strict=True))


def test_two_states_over_an_instant_link():
    budget, period = 0.4, 2.5
    result = aoii.compare(COIN, budget=budget, delay=0, k=math.inf)
    polled = (period - 2 * (1 - math.exp(-period)) + (1 - math.exp(-2 * period)) / 2) / 2  # the area of (1 - e^-t)² / 2
    sent = 2 * budget / (1 + budget)  # the share of spells that outlast the threshold
    threshold = -math.log(sent)
    expected = {
        POLLING: (period, polled / period),
        POISSON: (budget, 1 / ((2 + budget) * (1 + budget))),
        COMMON: (threshold, (1 - (1 + threshold) * sent) / (2 - sent)),
        REFERENCE: (0, 0),
    }
    assert tuple(result.table["choice"]) == CHOICES
    for choice, (value, mean) in expected.items():
        assert column(result, "value")[choice] == pytest.approx(value, rel=1e-7)
        assert column(result, "aoii")[choice] == pytest.approx(mean, rel=1e-7)
    assert result.table["sampling_rate"] == pytest.approx([*[budget] * 4, 1], rel=1e-6)
    assert np.isnan(result.table["relative_aoii"]).all()
    assert "its AoII is 0" in column(result, "note")[REFERENCE]


def test_a_budget_above_what_every_change_takes():
    mu = 3
    result = aoii.compare(COIN, budget=50, mu=mu)
    assert result.table["aoii"] == pytest.approx([1 / ((2 + mu) * (1 + mu))] * 5, rel=1e-7)
    assert result.table["sampling_rate"] == pytest.approx([1 + mu] * 2 + [(1 + mu) / (2 + mu)] * 3, rel=1e-7)
    assert result.table["setting"].tolist() == ["no pause"] * 2 + ["threshold 0"] * 3
    notes = column(result, "note")
    assert notes[POLLING] == notes[POISSON] == "uses 8% of the budget; more samples would not lower its AoII"
    assert all("1.6% of the budget" in notes[one] and "push cannot use it all" in notes[one] for one in CHOICES[2:4])


def test_a_tiny_budget():
    budget = 1e-6
    result = aoii.compare(Q2, budget=budget, mu=2, k=math.inf, per_state=False)
    assert BY_STATE not in result.table["choice"]
    assert result.policies[POLLING].rate == pytest.approx(budget, rel=1e-5)
    assert column(result, "note")[COMMON].startswith("all but never samples")
    assert column(result, "note")[COMMON].endswith("a larger budget would")


@settings(max_examples=4)
@given(
    shape=st.sampled_from(SHAPES[:3]),
    n=st.integers(2, 3),
    k=st.integers(1, 3),
    loss=st.sampled_from([0, 0.3]),
    budget=st.floats(0.05, 3),
    seed=st.integers(0, 10**6),
)
def test_rows_agree_with_the_joint_chain_and_beat_other_settings(shape, n, k, loss, budget, seed):
    rng, mu = np.random.default_rng(seed), 2.0
    Q = random_source(shape, n, 1, rng)
    result = aoii.compare(Q, budget=budget, link=aoii.Link(mu=mu, loss=loss), k=k)
    means, rates = column(result, "aoii"), column(result, "sampling_rate")
    for choice, order in {POISSON: None, COMMON: k, BY_STATE: k, REFERENCE: 1}.items():
        best = np.minimum(result.policies[choice].given, 1e30)  # as good as never
        exact = JointChain(Q, best, order, mu, loss).results()
        assert (means[choice], rates[choice]) == pytest.approx(exact[:2], rel=1e-7, abs=1e-20)
        assert column(result, "relative_aoii")[choice] == pytest.approx(exact[0] / means[REFERENCE], rel=1e-7)
    for choice, order, size in (POISSON, None, 1), (COMMON, k, 1), (BY_STATE, k, n):
        for other in 10 ** rng.uniform(-1.5, 1.5, (5, size)):
            mean, rate, _ = JointChain(Q, other, order, mu, loss).results()
            assert rate > budget or mean >= means[choice] * (1 - column(result, "gap")[choice] - 1e-7)
    assert means[BY_STATE] <= means[COMMON] * (1 + 1e-7)
    for choice in CHOICES[:4]:
        assert rates[choice] <= budget
        assert rates[choice] > 0.99 * budget or column(result, "note")[choice]


def test_a_lossy_stale_link_with_delayed_requests_agrees_with_the_simulator():
    link = aoii.Link(mu=3, loss=0.2, abandon=False, request=0.2)
    result = aoii.compare(TWO, budget=0.3, link=link, per_state=False, rtol=1e-5)
    assert result.link == link and np.isnan(result.table["gap"]).all()
    for choice, solution in result.solutions.items():
        assert (solution.link.request is None) == (choice in (COMMON, REFERENCE))
        assert (solution.link.loss, solution.link.abandon) == (0.2, False)
        run = aoii.simulate(TWO, solution.policy, link=solution.link, events=300_000, seed=1)
        assert abs(run.aoii - solution.aoii) < np.ptp(run.aoii_interval)
        assert abs(run.sampling_rate - solution.sampling_rate) < np.ptp(run.sampling_rate_interval)


def test_polling_that_resonates_leaves_some_of_the_budget():
    ring = gallery.ring(n=30, backward=0)
    result = aoii.compare(ring, budget=1 / 32, delay=0, per_state=False, rtol=1e-5)
    assert 38 < column(result, "value")[POLLING] < 46
    assert column(result, "aoii")[POLLING] < aoii.solve(ring, aoii.Pull.every(32), delay=0).aoii
    assert "the rest would not lower its AoII" in column(result, "note")[POLLING]


@pytest.mark.parametrize("source", [aoii.Source([[0.0]]), Q2.observe([0, 0, 0])])
def test_a_source_that_shows_one_value_needs_no_samples(source):
    result = aoii.compare(source, budget=1, mu=1)
    assert not result.table["aoii"].any() and not result.table["sampling_rate"].any()
    assert "needs no samples" in repr(result)


def test_an_observed_source_with_units_has_the_rows_of_optimize(monkeypatch):
    monkeypatch.setattr(values, "_MOST_RESTARTED", 0)  # further starts take most of the time
    source = Q2.with_time_unit("h").observe([0, 1, 1])
    result = aoii.compare(source, budget="2.4/day", mu="48/day", k=2)
    best = aoii.optimize(source, "push", budget=result.budget, mu=2, k=2)
    assert (result.budget, result.time_unit, set(result.table["time_unit"])) == (pytest.approx(0.1), "h", {"h"})
    assert result.policies[BY_STATE] == best.policy and len(best.policy.threshold) == 2
    assert column(result, "gap")[BY_STATE] == best.gap
    assert f" {best.aoii:.4g} h " in repr(result) and " 0.1/h " in repr(result) and "2 observed values" in repr(result)
    assert f">{best.aoii:.4g} h</td>" in result._repr_html_()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_common_threshold_does_not_stand_in_for_those_by_state(monkeypatch):
    def refuse(*_):
        raise UnaffordableError("the tables do not fit")

    monkeypatch.setattr(method, "best_per_state", refuse)
    with pytest.warns(UserWarning, match="no result for threshold by state"):
        result = aoii.compare(TWO, budget=0.2, mu=1)
    assert list(result.failures) == [BY_STATE] and list(result.policies) == [POLLING, POISSON, COMMON, REFERENCE]
    assert math.isnan(column(result, "aoii")[BY_STATE]) and not result.stopped_early
    assert "threshold by state: several values cannot be afforded at this budget: the tables do not fit" in repr(result)


def test_a_long_search_for_a_period_needs_a_time_limit_that_allows_it(monkeypatch):
    monkeypatch.setattr(Goal, "seconds", lambda *_: 600.0)
    problem = {"source": TWO, "budget": 0.2, "mu": 1, "per_state": False}
    with pytest.warns(UserWarning, match="no result for regular polling"):
        assert "about 100 min; allow that with time_limit" in column(aoii.compare(**problem), "note")[POLLING]
    with pytest.warns(UserWarning, match="stopped early|no result for regular polling"):
        assert "one solve would take about 10 min" in str(aoii.compare(**problem, time_limit="5min").failures[POLLING])
    assert not aoii.compare(**problem, time_limit="2h").failures


def test_the_time_ends_after_the_common_threshold():
    with deadline.limited() as limit, pytest.warns(UserWarning, match="stopped early|no result for threshold by state"):
        token = progress.listener.set(lambda *step: step == ("choices", 2, 4) and limit.end())
        result = aoii.compare(Q2, budget=0.3, mu=2)
        progress.listener.reset(token)
    notes = column(result, "note")
    assert result.stopped_early and notes[POISSON] == notes[COMMON] == ""
    assert "before it beat the common threshold" in notes[BY_STATE] and BY_STATE not in result.solutions
    assert notes[POLLING].startswith("stopped early") and result.solutions[POLLING].sampling_rate <= 0.3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *(({"budget": budget}, "budget") for budget in (0, -1, math.inf, math.nan, None, True, [1, 2], "30s", "2/h")),
        ({"k": 0}, "k is 0"),
        ({"rtol": 0}, "^rtol is 0"),
        ({"time_limit": 0}, "time_limit is 0"),
        ({"delay": 1}, "mu"),
    ],
)
def test_bad_arguments_are_errors_and_not_rows(change, message):
    with pytest.raises(ValueError, match=message):
        aoii.compare(TWO, **{"budget": 1, "mu": 1} | change)


def test_no_result_at_all_is_an_error():
    with pytest.raises(aoii.ResourceError, match="raise max_memory"):
        aoii.compare(TWO, budget=1, mu=1, max_memory=10)
