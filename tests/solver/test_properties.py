import itertools
import math

import numpy as np
import pytest
from dense import SHAPES, JointChain, random_source
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push, gallery
from aoii_sparse.solver import Solver


@st.composite
def problems(draw, sizes=(2, 6), decades=(1, 3), orders=(None, 1, 2, 5)):
    """A generator, a value for each state, k (None for pull) and mu."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, k = draw(st.integers(*sizes)), draw(st.sampled_from(orders))
    Q = random_source(draw(st.sampled_from(SHAPES)), n, draw(st.sampled_from(decades)), rng)
    values = np.resize(10 ** rng.uniform(-1, 1, draw(st.sampled_from([1, 3, n]))), n)
    if k and draw(st.booleans()):
        values[rng.integers(n)] = 0
    return Q, values, k, 10 ** rng.uniform(-1, 1)


def policy(values, k):
    return Pull(values) if k is None else Push(values, k)


def results(solution):
    return solution.aoii, solution.sampling_rate, solution.freshness


PATIENCE = {"walk": 0.3, "probing": 0.4}  # in forecast seconds


def loosened(route, rtol):
    """The walk gives only a few digits."""
    return max(rtol, 0.02) if route.method == "walk" else rtol


def posed(route, Q, chosen, mu, rtol, loss=0):
    """A solver and a link, or None if the route declines. One for other delays gets the exponential law in disguise."""
    solver = Solver(aoii.Source(Q), rtol=loosened(route, rtol))
    for link in Link(mu=mu, loss=loss), Link(stats.gamma(1, scale=1 / mu), loss=loss):
        if route.takes(solver.problem(chosen, link)):
            options = solver.options(chosen, link)
            return (solver, link) if options and options[0].seconds < PATIENCE.get(route.method, 0.2) else None
    return None


def attempt(route, Q, chosen, mu, rtol, loss=0):
    """None where the only route allowed declines, is slow, or says that it cannot meet the tolerance."""
    if (taken := posed(route, Q, chosen, mu, rtol, loss)) is None:
        return None
    solver, link = taken
    try:
        return solver.solve(chosen, link)
    except aoii.AccuracyError:
        return None


@given(problems())
def test_auto_matches_the_joint_chain(problem):
    Q, values, k, mu = problem
    assert results(aoii.solve(Q, policy(values, k), mu)) == pytest.approx(JointChain(*problem).results(), rel=1e-8)


def test_each_route_matches_the_joint_chain(route):
    solved = []

    @given(problems(decades=(1, 2)), st.sampled_from([0.3, 0, 0.6]))
    def check(problem, loss):
        Q, values, k, mu = problem
        if solution := attempt(route, Q, policy(values, k), mu, 1e-8, loss):
            solved.append(loss)
            assert results(solution) == pytest.approx(JointChain(*problem, loss).results(), rel=loosened(route, 1e-8))

    # The draws change with the constants in the source, so they alone may miss a route that takes few problems.
    for k, loss in itertools.product((None, 5), (0.3, 0, 0.6)):
        check = example((gallery.q2().generator.toarray(), np.full(3, 0.7), k, 1.5), loss)(check)
    check()
    assert len(solved) >= 3, "the route must take some tiny problems with k of 1, 2 or 5, or pull, in under 0.2 s"
    assert any(solved), "and some with loss"


def test_each_route_is_honest_on_hard_sources(route, monkeypatch):
    """Against the routes that never subtract, over eight decades, and at tolerances loose enough to show an error."""
    blocks, resolvent, solved = aoii.solver.planner.blocks, aoii.solver.planner.resolvent, []

    @settings(max_examples=50)
    @given(problems((8, 40), (2, 8), (None, 1, 3, 30, math.inf)), st.sampled_from([1e-3, 1e-8]))
    def check(problem, rtol):
        Q, values, k, mu = problem
        if solution := attempt(route, Q, policy(values, k), mu, rtol):
            with monkeypatch.context() as patch:
                other = blocks.PerCycle if k != math.inf and route is not blocks.PerCycle else resolvent.Squaring
                routes = other, blocks.PerCycle, resolvent.DenseInverse
                patch.setattr("aoii_sparse.solver.planner.ROUTES", routes)
                exact = aoii.solve(Q, policy(values, k), mu, rtol=1e-10)
            error = np.abs(np.divide(results(solution)[:2], results(exact)[:2]) - 1).max()
            assert error <= min(
                loosened(route, rtol), max(10 * (solution.error_estimate + exact.error_estimate), 1e-11)
            )
            solved.append(solution)

    check()
    assert len(solved) >= 3


@given(problems((2, 30), orders=(None, 1, 3, math.inf)), st.randoms())
def test_relabelling_changes_nothing(problem, random):
    Q, values, k, mu = problem
    order = random.sample(range(len(Q)), len(Q))
    plain, moved = aoii.solve(Q, policy(values, k), mu), aoii.solve(Q[order][:, order], policy(values[order], k), mu)
    assert results(moved) == pytest.approx(results(plain), rel=2e-8)
    assert np.nan_to_num(moved.agreement) == pytest.approx(np.nan_to_num(plain.agreement[order]), abs=1e-8)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_rescaling_time_rescales_the_answer(route, factor):
    Q, values = gallery.tandem(2).generator.toarray(), np.resize([0.2, 0.5, 1], 15)
    orders = [k for k in (None, 5, math.inf) if posed(route, Q, policy(values, k), 2.0, 1e-8)]
    assert orders
    for k in orders:
        plain = attempt(route, Q, policy(values, k), 2.0, 1e-8)
        scaled = attempt(route, Q * factor, policy(values * factor ** (1 if k is None else -1), k), 2.0 * factor, 1e-8)
        expected = np.multiply(results(plain), [1 / factor, factor, 1])
        assert results(scaled) == pytest.approx(expected, rel=2 * loosened(route, 1e-8), abs=0)


@pytest.mark.parametrize("source", [gallery.q2(), gallery.polling(4, poll=5), gallery.repair(2)], ids=str)
def test_large_k_approaches_infinity_as_one_over_k(source):
    limit = aoii.solve(source, Push(2, math.inf), 1.0, rtol=1e-9).aoii
    gaps = [(aoii.solve(source, Push(2, k), 1.0, rtol=1e-9).aoii / limit - 1) * k for k in (1000, 10_000)]
    assert gaps[0] == pytest.approx(gaps[1], rel=0.01)
    assert aoii.solve(source, Push(2, 10**15), 1.0).aoii == pytest.approx(limit, rel=1e-8)


@pytest.mark.parametrize("method", ["uniformization", "resolvent"])
def test_a_looser_tolerance_does_less_work(method):
    loose, tight = (aoii.solve(gallery.polling(7), Push(0.04, 3), 50.0, method, rtol).work for rtol in (1e-3, 1e-8))
    assert loose.iterations < tight.iterations
    assert loose.sweeps < tight.sweeps if method == "uniformization" else loose.flops < tight.flops


def test_many_request_rates_are_interpolated(monkeypatch):
    source = gallery.repair(3)
    chosen = Pull(10 ** np.random.default_rng(0).uniform(-2, 2, source.n_states))
    exact = aoii.solve(source, chosen, 0.1, "blocks")
    monkeypatch.setattr("aoii_sparse.solver.planner.ROUTES", (aoii.solver.planner.resolvent.PullShifts,))
    solver = Solver(source)
    assert results(solver.solve(chosen, 0.1)) == pytest.approx(results(exact), rel=1e-8)
    assert solver.sizes["shifts"] < source.n_states / 4


@pytest.mark.parametrize("k", [1, 3, math.inf])
def test_thresholds_over_many_decades_share_their_shifts(monkeypatch, k):
    source = gallery.tandem(5)
    chosen = Push(10 ** np.random.default_rng(0).uniform(-3, 1.5, source.n_states), k)
    exact = aoii.solve(source, chosen, 5.0, "uniformization", rtol=1e-10)
    monkeypatch.setattr("aoii_sparse.solver.planner.ROUTES", (aoii.solver.planner.resolvent.PushShifts,))
    assert results(aoii.solve(source, chosen, 5.0)) == pytest.approx(results(exact), rel=1e-8)


def test_a_sweep_on_shared_shifts_soon_needs_no_new_products():
    source, policies = gallery.repair(4), [Push(threshold, 3) for threshold in np.linspace(5, 50, 30)]
    solver, products = Solver(source, "resolvent", expected=[(one, 0.1) for one in policies]), []
    for one in policies:
        solution = solver.solve(one, 0.1)
        products.append(solution.work.iterations)
    assert sum(products[15:]) < 2 * products[0]
    assert results(solution) == pytest.approx(results(aoii.solve(source, policies[-1], 0.1, "blocks")), rel=1e-8)
