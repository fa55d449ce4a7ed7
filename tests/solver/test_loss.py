"""Loss in the accelerators' formulas. ``test_properties.py`` has each route's answer with it."""

import math

import numpy as np
import pytest
from dense import JointChain, random_source
from scipy import stats

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push
from aoii_sparse.engines import blocks, core, probing, resolvent, uniformization, walk
from aoii_sparse.engines.contract.family import Scale, Span
from aoii_sparse.engines.contract.route import Route
from aoii_sparse.solver import Solver, planner

Q, MU, LOSS = random_source("sparse", 5, 1, np.random.default_rng(0)), 2.0, 0.4
LINK, VALUES = Link(mu=MU, loss=LOSS), np.array([0.5, 1, 2, 1, 0.7])


def results(solution):
    return solution.aoii, solution.sampling_rate, solution.freshness


def policy(values, k):
    return Pull(values) if k is None else Push(values, k)


@pytest.mark.parametrize("delay", [0, 0.4, stats.gamma(2.5, scale=0.2)], ids=["instant", "fixed", "gamma"])
@pytest.mark.parametrize("chosen", [Push(VALUES, 2), Push(1, math.inf), Pull(VALUES), Pull(1)], ids=str)
def test_any_delay_agrees_with_the_stages(chosen, delay, monkeypatch):
    link = Link(delay, loss=LOSS)
    monkeypatch.setattr(planner, "ROUTES", core.ROUTES)
    exact = results(aoii.solve(Q, chosen, link=link))
    for engine, rtol in (resolvent, 1e-8), (probing, 1e-6), (walk, 1e-2):
        monkeypatch.setattr(planner, "ROUTES", engine.ROUTES)
        assert results(aoii.solve(Q, chosen, link=link, rtol=rtol)) == pytest.approx(exact, rel=2 * rtol)


def test_each_change_is_sent_until_it_arrives():
    source = aoii.Source(Q)
    changes = -source.stationary @ Q.diagonal()
    assert results(aoii.solve(source, Push(0), link=Link(0, loss=LOSS))) == pytest.approx((0, changes / (1 - LOSS), 1))


@pytest.mark.parametrize("k", [None, 2])
def test_a_cycle_has_the_blocks_of_its_own_totals(k):
    cycle, law = aoii.cycle(Q, policy(1.0, k), 0, link=LINK), JointChain(Q, 1.0, k, MU, LOSS)
    time = np.linalg.solve(-cycle.A.toarray().T, cycle.beta)
    assert cycle.area == pytest.approx(np.linalg.solve(-cycle.A.toarray().T, time).sum())
    assert cycle.transitions == pytest.approx(time @ cycle.B)
    assert cycle.duration == pytest.approx(aoii.solve(Q, policy(1.0, k), link=LINK).duration[0])
    starts = law.agreement * -Q.diagonal()
    assert starts @ [aoii.cycle(Q, policy(1.0, k), i, link=LINK).area for i in range(5)] == pytest.approx(law.moment(1))


@pytest.mark.parametrize(
    "tabulating", [one for one in planner.ROUTES if one.family is not Route.family], ids=lambda one: one.__name__
)
def test_each_family_has_the_cycles_of_its_grid(tabulating):
    solver, checked = Solver(aoii.Source(Q), rtol=1e-6), 0
    for chosen, link in (Push(1, 2), LINK), (Push(1, 2), Link(0.4, loss=LOSS)), (Pull(1), LINK):
        if tabulating.takes(typical := solver.problem(chosen, link)):
            span = Span(typical, Scale.spanning(0.5, 3.0, 0.15), 1e-6, evaluations=1)
            totals = tabulating(solver.whole, []).family(span).totals
            exact = solver.solve(typical.kind.policy(span.values[5]), link)
            found = np.array([totals.area[:, 5], totals.samples[:, 5]]) / solver.whole.exit_rates
            assert found == pytest.approx(np.array([exact.area, exact.samples])[:, solver.whole.states], rel=1e-4)
            checked += 1
    assert checked


@pytest.mark.parametrize(
    ("surviving", "k", "rtol"),
    [
        (uniformization.ReturnTable, 2, 1e-6),
        *((resolvent.Laplace, k, 1e-6) for k in (None, 2)),
        *((one, k, 1e-3) for one in (probing.TransformProbes, walk.Walk) for k in (None, 2)),
    ],
)
def test_each_law_is_that_of_the_joint_chain(surviving, k, rtol, monkeypatch):
    monkeypatch.setattr(planner, "ROUTES", (blocks.PerCycle, surviving))
    law, times = aoii.distribution(Q, policy(1.0, k), link=LINK, rtol=rtol), [0.1, 1, 3]
    assert law.sf(times) == pytest.approx(list(map(JointChain(Q, 1.0, k, MU, LOSS).sf, times)), abs=10 * rtol)
