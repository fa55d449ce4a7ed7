"""A monitor that holds a value of the state, and thresholds by pairs."""

import csv
import math
import pickle

import numpy as np
import pytest
from dense import SHAPES, random_source
from hypothesis import given
from hypothesis import strategies as st
from joint import by_exponentials, by_joint_chain
from shared import SHARED, needs_shared

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.solver import Solver

METHODS = ("auto", "blocks", "resolvent", "uniformization")


def results(solution):
    return solution.aoii, solution.sampling_rate, solution.freshness


@st.composite
def observed_sources(draw, decades=(1, 3)):
    """A generator, its labels, and a source of random numbers."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(3, 7))
    generator = random_source(draw(st.sampled_from(SHAPES)), n, draw(st.sampled_from(decades)), rng)
    return generator, rng.permutation(np.arange(n) % draw(st.integers(2, n - 1))), rng


def honest(source, policy, mu, method, exact):
    """Only a forced engine may refuse, or be too slow to try."""
    if method == "uniformization" and Solver(source, method).options(policy, mu)[0].seconds > 0.2:
        return False
    try:
        solution = aoii.solve(source, policy, mu, method)
    except (aoii.AccuracyError, aoii.ResourceError):
        assert method not in ("auto", "blocks")
        return False
    assert results(solution)[:2] == pytest.approx(exact[:2], rel=solution.error_estimate + 1e-13, abs=0)
    assert solution.freshness == pytest.approx(exact[2], rel=1e-7)
    return True


@pytest.mark.parametrize("method", METHODS)
def test_matches_the_joint_chain(method):
    solved = []

    @given(observed_sources(), st.sampled_from([None, 1, 3]), st.sampled_from([1, 1, 1e4]))
    def check(drawn, k, length):
        generator, labels, rng = drawn
        intervals, mu = length * 10 ** rng.uniform(-1, 1, labels.max() + 1), 10 ** rng.uniform(-1, 1)
        policy = Pull(1 / intervals) if k is None else Push(intervals * (rng.random(intervals.size) < 0.8), k)
        exact = by_joint_chain(generator, labels, policy, mu)
        solved.append(honest(aoii.Source(generator).observe(labels), policy, mu, method, exact))

    check()
    assert np.mean(solved) > 0.4


@pytest.mark.parametrize("method", METHODS)
def test_deterministic_thresholds_match_matrix_exponentials(method):
    @given(observed_sources(decades=(1,)), st.booleans(), st.booleans())
    def check(drawn, observed, pairs):
        generator, labels, rng = drawn
        pairs = pairs or not observed
        source = aoii.Source(generator).observe(labels) if observed else aoii.Source(generator)
        labels = labels if observed else np.arange(labels.size)
        count, unit = labels.max() + 1, -1 / generator.diagonal().min()
        matrix = unit * rng.choice([0, 0.5, 1.3, 2], (count, count if pairs else 1)) + np.zeros(count)
        if pairs:
            is_needed = np.roll(np.eye(count, dtype=bool), 1, axis=1)
            matrix[(rng.random(matrix.shape) < 0.2) & ~is_needed] = math.inf
        solution = aoii.solve(source, Push(matrix if pairs else matrix[:, 0], math.inf), 1 / unit, method)
        assert results(solution) == pytest.approx(by_exponentials(generator, labels, matrix, 1 / unit), rel=1e-8)

    check()


@pytest.mark.parametrize("method", METHODS)
def test_a_large_k_matches_the_joint_chain(method):
    generator, labels, policy = gallery.q1().generator.toarray(), [0, 0, 1, 1, 1], Push([1.0, 2.5], 40)
    assert honest(gallery.q1().observe(labels), policy, 1.0, method, by_joint_chain(generator, labels, policy, 1.0))


def reference_rows():
    if not SHARED.is_dir():
        return []
    with open(SHARED / "reference" / "extended.tsv") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return [row for row in rows if row["observed"] != "all" or row["policy"] == "pairs"]


@needs_shared
@pytest.mark.parametrize("row", reference_rows(), ids=lambda row: "-".join(list(row.values())[:4]))
def test_reference_rows(row):
    source = gallery.q2() if row["source"] == "q2" else aoii.load(SHARED / "sources" / f"{row['source']}.npz")
    mu, states = float(row["mu"]), np.arange(source.n_states)
    labels = {"all": states, "mod3": states % 3, "quarters": 4 * states // states.size}[row["observed"]]
    a, b = np.indices((labels.max() + 1,) * 2)
    policy = {
        "push": Push(2 / mu, float(row["k"] or 1)),
        "pull": Pull(mu / 2),
        "pairs": Push((a + 2 * b) % 5 / mu, math.inf),
    }[row["policy"]]
    solution = aoii.solve(source if row["observed"] == "all" else source.observe(labels), policy, mu)
    expected = [float(row[name]) for name in list(row)[-3:]]
    assert results(solution) == pytest.approx(expected, rel=1e-8, abs=0)


def machines_down(count):
    """Observed by the number that are down, and the birth-death chain of that number."""
    down, states = np.arange(count), np.arange(2**count)
    source = gallery.machines(count).observe(sum((states >> bit) & 1 for bit in range(count)))
    return source, aoii.Source.from_rates(np.diag(0.25 * (count - down), 1) + np.diag(down + 1.0, -1))


@pytest.mark.parametrize("method", ["resolvent", "uniformization"])
@pytest.mark.parametrize("policy", [Push(0.5, 3), Push(0.5, math.inf), Pull(2), Push(np.arange(9.0), 2), Push(4, 20)])
def test_a_lumpable_observation_gives_the_lumped_chain(policy, method):
    source, lumped = machines_down(8)
    solution, exact = aoii.solve(source, policy, 4, method), aoii.solve(lumped, policy, 4, rtol=1e-10)
    assert results(solution) == pytest.approx(results(exact), rel=1e-8)
    assert solution.by_value["agreement"] == pytest.approx(exact.agreement, abs=1e-8)


@pytest.mark.parametrize("method", ["resolvent", "uniformization"])
def test_thresholds_far_longer_than_a_spell_need_no_dense_matrix(method):
    source = gallery.polling(4)
    source, policy = source.observe(np.arange(source.n_states) % 2), Push(30.0, math.inf)
    exact = aoii.solve(source, policy, 2.0, "blocks")
    assert exact.sampling_rate < 1e-6
    assert results(aoii.solve(source, policy, 2.0, method, rtol=1e-6)) == pytest.approx(results(exact), rel=1e-6, abs=0)


def test_values_that_are_too_rare_to_matter_are_left_out():
    size = 1500
    queue = aoii.Source.from_rates(np.diag(np.ones(size - 1), 1) + np.diag(np.full(size - 1, 3.0), -1))
    short = aoii.Source.from_rates(queue.generator[:60, :60])
    for policy in Push(1.0, 2), Pull(0.5):
        found, exact = (aoii.solve(one.observe(np.arange(one.n_states) // 3), policy, 2.0) for one in (queue, short))
        assert results(found) == pytest.approx(results(exact), rel=1e-8)


def test_results_by_value_add_up():
    source = gallery.q1().observe(list("abbcc"))
    solution = aoii.solve(source, Pull({"a": 0.2, "*": 1.0}), 1.0)
    table = solution.by_value
    assert table["value"].tolist() == ["a", "b", "c"]
    assert table["shown"] == pytest.approx([0.2, 0.4, 0.4])
    totals = [table[name].sum() for name in ("aoii", "sampling_rate", "agreement", "held")]
    assert totals == pytest.approx([*results(solution), 1])
    assert solution.pi @ solution.area / (solution.pi @ solution.duration) == pytest.approx(solution.aoii)
    again = pickle.loads(pickle.dumps(source))
    assert results(aoii.solve(again, Pull([0.2, 1, 1]), 1.0)) == results(solution)


def test_every_state_apart_is_the_plain_source():
    plain = aoii.solve(gallery.q2(), Push([0.3, 2, 1], 4), 0.7)
    observed = aoii.solve(gallery.q2().observe([5, 9, 7]), Push([0.3, 1, 2], 4), 0.7)
    assert (results(observed), observed.method) == (results(plain), plain.method)


def test_a_single_value_is_always_right():
    source = gallery.q2().observe([1, 1, 1])
    assert results(aoii.solve(source, Push(1.0), 1.0)) == (0, 0, 1)
    assert results(aoii.solve(source, Pull(3.0), 1.0)) == (0, 0.75, 1)


def test_values_of_transient_states_are_ignored():
    source = aoii.Source.from_rates([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 2], [0, 3, 0, 0]]).observe([7, 0, 0, 1])
    assert source.observed == (0, 1)
    with pytest.warns(UserWarning, match="transient"):
        solution = aoii.solve(source, Push({0: 1.0, 1: 0.5, 7: 9.0}), 1.0)
    assert results(solution) == pytest.approx(results(aoii.solve(source.closed_class(0), Push([1.0, 0.5]), 1.0)))


def test_a_value_that_never_samples_is_the_limit_of_rare_samples():
    source = gallery.q2().observe([0, 1, 1])
    for never, rare in (Push([1, math.inf]), Push([1, 1e12])), (Pull([1, 0]), Pull([1, 1e-12])):
        assert results(aoii.solve(source, never, 1.0)) == pytest.approx(
            results(aoii.solve(source, rare, 1.0)), abs=1e-9
        )
    with pytest.raises(ValueError, match="never samples at 2 observed values"):
        aoii.solve(source, Pull(0), 1.0)


def test_pairs_that_never_sample():
    inf, source = math.inf, gallery.q2()
    resting = aoii.solve(source, Push([[0, 1, 1], [inf, 0, inf], [1, 1, 0]], inf), 1.0)
    assert results(resting) == results(aoii.solve(source, Push([1, inf, 1], inf), 1.0))
    left_for_good = np.array([[0, 1, 1], [inf, 0, 2], [inf, 0.5, 0]])
    exact = by_exponentials(source.generator.toarray(), [0, 1, 2], left_for_good, 1.0)
    for method in METHODS:
        assert results(aoii.solve(source, Push(left_for_good, inf), 1.0, method)) == pytest.approx(exact, rel=1e-8)
    with pytest.raises(ValueError, match="depends on where it starts"):
        aoii.solve(source, Push([[0, inf, inf], [inf, 0, 1], [inf, 1, 0]], inf), 1.0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Push(np.ones((3, 3)), 3), "must be deterministic"),
        (lambda: Push(np.ones((2, 3)), math.inf), "square matrix"),
        (lambda: Push([[0, -1], [1, 0]], math.inf), r"threshold\[0, 1\] is -1"),
        (lambda: aoii.solve(gallery.q2(), Push(np.ones((2, 2)), math.inf), 1), "2 rows for 3 states"),
        (lambda: aoii.solve(gallery.q2().observe([0, 0, 1]), Pull([1, 1, 1]), 1), "3 values for 2 observed values"),
        (lambda: aoii.solve(gallery.q2().observe([0, 0, 1]), Pull({0: 1, 2: 1}), 1), "these are '0', '1'"),
        (lambda: aoii.solve(gallery.q2(), Pull({1: 1, 2: 1, 3: 1}), 1), "numbered from 0 to 2"),
        (lambda: gallery.q2().observe([0, 1]), "2 values are given to observe for 3 states"),
        (lambda: gallery.q2().observe([0, math.nan, 1]), "state 1 is NaN"),
        (lambda: gallery.q2().observe([0, None, 1]), "state 1 has no observed value"),
    ],
)
def test_faults_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_value_is_known_by_any_spelling():
    truth, both = gallery.q2().observe([True, False, False]), gallery.q2().observe([(1, "a"), (1, "b"), (1, "b")])
    expected = aoii.solve(truth, Pull([1, 2]), 1).aoii
    for rates in {False: 1, True: 2}, {"true": 2, "false": 1}, {0: 1, 1: 2}:
        assert aoii.solve(truth, Pull(rates), 1).aoii == expected
    assert aoii.solve(both, Pull({(1, "a"): 2, "(1,b)": 1}), 1).aoii == pytest.approx(expected)


def test_too_many_values_are_refused_with_the_estimate():
    source = gallery.ring(20_000)
    with pytest.raises(aoii.ResourceError, match=r"needs (over )?[\d.]+ [GT]B"):
        aoii.solve(source.observe(np.arange(20_000) // 2), Push(1.0), 1.0, max_memory="1GB")


def test_a_very_rare_value_needs_no_elimination():
    source = gallery.repair(workstations=4)
    source, policy = source.observe(source.stationary < 1e-11), Pull(0.05)
    quick, exact = (aoii.solve(source, policy, 0.1, method) for method in ("resolvent", "blocks"))
    assert (quick.aoii, quick.sampling_rate) == pytest.approx((exact.aoii, exact.sampling_rate), rel=1e-8, abs=0)
