import io
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from protocols import Polling

from aoii_sparse import AccuracyError, Link, Pull, Push, ResourceError, gallery, solve, sweep
from aoii_sparse.linalg.multifrontal import SparseFactor
from aoii_sparse.runtime.table import Table
from aoii_sparse.solver import Solver

POLICIES = [Push(0), Push(1, 3), Pull(0.5), Push(2, math.inf), Push([0.3, 2, 1], 4)]


def test_a_sweep_is_its_solves_in_order():
    mus = [1, 2, 3, 4, 0.7]
    result = sweep(gallery.q2(), iter(POLICIES), mus)
    assert [(solution.policy, solution.mu) for solution in result] == list(zip(POLICIES, mus, strict=True))
    for solution in result:
        alone = solve(gallery.q2(), solution.policy, solution.mu)
        assert (solution.aoii, solution.sampling_rate) == pytest.approx((alone.aoii, alone.sampling_rate), rel=2e-8)
    assert result[1:3].table["aoii"].tolist() == [result[1].aoii, result[2].aoii]


@pytest.mark.parametrize(
    "arguments",
    [
        {"mu": 2, "loss": [0, 0.3]},
        {"link": Link(mu=2, loss=0.9), "loss": np.array([0, 0.3])},
        {"link": [Link(mu=2), Link(mu=2, loss=0.3)]},
    ],
)
def test_the_loss_varies(arguments):
    table = sweep(gallery.q2(), [Pull(1)] * 2, **arguments).table
    alone = [solve(gallery.q2(), Pull(1), link=Link(mu=2, loss=loss)).aoii for loss in (0, 0.3)]
    assert (list(table)[-2:], table["loss"].tolist()) == (["method", "loss"], [0, 0.3])
    assert table["aoii"] == pytest.approx(alone, rel=2e-8)


def test_one_loss_serves_all_policies_and_a_wrong_one_is_refused():
    result = sweep(gallery.q3(), [Push(1), Pull(1)], delay=1, mean_delay=[0.1, 0.2], loss=0.1)
    assert [solution.link for solution in result] == [Link(0.1, loss=0.1), Link(0.2, loss=0.1)]
    for loss, message in ([0.1], "1 values for 2 policies"), ([0.1, 1], "loss is 1"):
        with pytest.raises(ValueError, match=message):
            sweep(gallery.q3(), [Push(1), Pull(1)], 1, loss=loss)


def test_the_table_has_a_column_for_each_number_of_any_policy():
    class Regular(Polling):
        name, parameter = "regular", "pace"

    table = sweep(gallery.q2(), [Push(1, 3), Regular(2, loss=0.1), Regular([1, 2, 3])], 1).table
    assert table["policy"].tolist() == ["push", "regular", "regular"]
    np.testing.assert_array_equal(table["threshold"], [1, math.nan, math.nan])
    np.testing.assert_array_equal(table["pace"], [math.nan, 2, math.nan])
    np.testing.assert_array_equal(table["loss"], [math.nan, 0.1, 0])


def test_a_sweep_factorises_no_more_than_a_few_solves(monkeypatch):
    factorise, calls = SparseFactor.of, []
    monkeypatch.setattr(SparseFactor, "of", lambda *arguments: calls.append(1) or factorise(*arguments))
    source = gallery.grid(rows=50)
    solve(source, Push(1, 3), 1, "resolvent")
    alone = len(calls)
    sweep(source, [Push(threshold, 3) for threshold in np.linspace(0.5, 5, 12)], 1, "resolvent")
    assert 0 < len(calls) - alone < 4 * alone


def test_the_table_reaches_pandas_with_every_digit(tmp_path):
    table = sweep(gallery.q2(), POLICIES, 1).table
    table.to_csv(tmp_path / "rows.csv")
    numbers = table.keys() - {"policy", "method"}  # older pandas rounds the last digit by default
    frame = pd.read_csv(tmp_path / "rows.csv", converters={name: lambda cell: float(cell or "nan") for name in numbers})
    pd.testing.assert_frame_equal(frame, pd.DataFrame(table), check_dtype=False, check_exact=True)
    np.testing.assert_array_equal(frame["k"], [1, 3, np.nan, np.inf, 4])
    np.testing.assert_array_equal(frame["threshold"], [0, 1, np.nan, 2, np.nan])


def test_an_empty_sweep_has_a_header():
    assert sweep(gallery.q2(), [], 1).table.to_csv().startswith("policy,threshold,k,rate,mu,aoii")


@pytest.mark.parametrize(
    ("policies", "mu", "message"),
    [(Push(1), 1, "list"), ([1.0], 1, "Push"), (POLICIES, [1, 2], "2 values for 5"), (POLICIES, -1, "mu is -1")],
)
def test_refusals(policies, mu, message):
    with pytest.raises(ValueError, match=message):
        sweep(gallery.q2(), policies, mu)


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize(("bad", "cause"), [(Pull(0), "never samples"), (Push(1e80), "own scale")])
def test_a_point_without_a_solution_raises_or_is_skipped(bad, cause, remote):
    policies = [Push(1, 3), bad, Pull(0.5)]
    with ThreadPoolExecutor(2) as pool:
        executor = pool if remote else None
        with pytest.raises(ValueError, match=f"at {type(bad).__name__}.*mu=1: .*{cause}"):
            sweep(gallery.q2(), policies, 1, executor=executor)
        result = pickle.loads(pickle.dumps(sweep(gallery.q2(), policies, 1, on_error="skip", executor=executor)))
    assert [solution.policy for solution in result] == policies[::2]
    assert result.table["aoii"] == pytest.approx(sweep(gallery.q2(), policies[::2], 1).table["aoii"], rel=2e-8)
    assert list(result.failures) == [1] and cause in str(result.failures[1])
    assert "skipped points: 1" in repr(result)


@pytest.mark.parametrize("kind", [AccuracyError, ResourceError, MemoryError])
def test_a_skipped_point_keeps_its_kind_of_error(monkeypatch, kind):
    def fail(solver, policy, mu):
        raise kind("the cause")

    monkeypatch.setattr(Solver, "solve", fail)
    (error,) = sweep(gallery.q2(), [Pull(1)], 2, on_error="skip").failures.values()
    assert type(error) is kind and str(error) == "at Pull(rate=1.0), mu=2: the cause"


@pytest.mark.parametrize(
    ("change", "message"),
    [({"rtol": 2}, "rtol is 2"), ({"source": np.zeros((2, 2))}, "closed classes"), ({"on_error": "x"}, "on_error")],
)
def test_a_fault_of_the_whole_sweep_is_never_skipped(change, message):
    with pytest.raises(ValueError, match=message):
        sweep(**{"source": gallery.q2(), "policies": [Pull(1)], "mu": 1, "on_error": "skip"} | change)


def test_text_stays_text_in_csv():
    frame = pd.read_csv(io.StringIO(Table(state=["=1+1", 'a,"b"', "v1.0"], value=[-1.5, math.nan, 1e16]).to_csv()))
    assert frame["state"].tolist() == ["'=1+1", 'a,"b"', "v1.0"]
    np.testing.assert_array_equal(frame["value"], [-1.5, math.nan, 1e16])


def test_a_long_table_prints_its_head():
    assert repr(Table(n=np.arange(1000), unused=np.full(1000, np.nan))).split()[-6:] == [
        "59",
        "...",
        "and",
        "940",
        "more",
        "rows",
    ]
