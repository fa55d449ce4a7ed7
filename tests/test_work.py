"""The counts of work: against known sizes, on any cores or executor, and as a guard against slowdowns."""

import dataclasses
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import work_cases

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.engines.combining import history
from aoii_sparse.engines.walk import strata
from aoii_sparse.linalg import dense
from aoii_sparse.runtime import work
from aoii_sparse.solver import Solver, driver, planner


def test_an_inverse_takes_twice_the_cube_of_its_order():
    with work.metered() as outer, work.metered() as inner:
        dense.inverse(np.ones((30, 30)), np.ones(30))
    assert inner.reading().flops == outer.reading().flops == 2 * 30**3


@pytest.mark.parametrize(("method", "cycles"), [("blocks", 28), ("uniformization", 28), ("probing", 0)])
def test_cycles_are_those_followed_one_by_one(method, cycles):
    assert aoii.solve(gallery.tandem(3), Pull(1), 5, method).work.cycles == cycles


@pytest.mark.parametrize("method", ["blocks", "resolvent", "probing", "walk"])
def test_the_counts_are_the_same_on_any_workers(method):
    def counted(**where):
        return aoii.solve(gallery.tandem(10), Push(0.4, 3), 5, method, 1e-2, **where).work

    with ThreadPoolExecutor(3) as pool:
        assert counted(workers=1) == counted(workers=2) == counted(executor=pool) != work.Work()


def test_the_steps_are_those_of_all_walkers():
    solver = Solver(gallery.kanban(1), "walk", 1e-2)
    assert solver.solve(Pull(1), 2).work.steps == solver.sizes["walkers"] * solver.sizes["steps of each"]


def test_the_peak_is_known_while_memory_is_traced():
    def solved():
        return aoii.solve(gallery.tandem(10), Push(0.4, 3), 5, "blocks")

    assert solved().work.peak_bytes is None
    tracemalloc.start()
    try:
        peak = solved().work.peak_bytes
        assert 8 * 231**2 < peak <= tracemalloc.get_traced_memory()[1]  # it holds the matrix of deliveries
        np.ones(10 * peak, np.uint8)
        assert solved().work.peak_bytes is None
    finally:
        tracemalloc.stop()


def test_the_counts_are_pickled_and_an_earlier_pickle_has_none():
    solution = aoii.solve(gallery.q2(), Push(1, 3), 1)
    assert pickle.loads(pickle.dumps(solution)).work == solution.work
    assert pickle.loads((Path(__file__).parent / "released" / "solution.pickle").read_bytes()).work is None


def test_the_baseline_covers_every_route_and_count():
    named = {name for case in work_cases.BY_ROUTE for name in work_cases.named_routes(case)}
    assert named == {one.__name__ for one in planner.ROUTES}
    baseline = work_cases.baseline()
    assert list(baseline) == list(work_cases.CASES)
    for field in dataclasses.fields(work.Work):
        assert any(row[field.name] for row in baseline.values())


@pytest.mark.parametrize(
    ("case", "unit", "slowdown"),
    [
        ("ReturnTable", "sweeps", (driver, "_MARGIN", 1e-9)),
        ("a stiff sweep", "iterations", (history, "_MOST_DIRECTIONS", 0)),
        ("Walk", "steps", (strata.Strata, "controls", lambda self, *_, **__: np.zeros((self.time.size, 1)))),
    ],
    ids=["a needless tolerance", "no recycling", "no controls"],
)
def test_a_planted_slowdown_is_caught(monkeypatch, case, unit, slowdown):
    monkeypatch.setattr(*slowdown)
    assert any(f"{unit} rose" in line for line in work_cases.rises(case))
