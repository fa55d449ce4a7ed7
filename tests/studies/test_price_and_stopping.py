"""The price of a sample at an optimum, and searches that are stopped. Time is counted in the entries of a record."""

import json
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import aoii_sparse as aoii
from aoii_sparse import gallery
from aoii_sparse.cli import main
from aoii_sparse.runtime import deadline, progress
from aoii_sparse.runtime.tasks import stop_flag
from aoii_sparse.solver import Solver
from aoii_sparse.solver.planner import Planner
from aoii_sparse.studies.optimisation.by_value import values
from aoii_sparse.studies.optimisation.direct.slopes import SplitTrials
from aoii_sparse.studies.optimisation.record import SearchRecord

pytestmark = pytest.mark.filterwarnings("ignore:the best policy")

Q2, TWO = gallery.q2(), gallery.q3()
FAMILIES = {
    "common": (Q2, "push", {"k": 3, "per_state": False}),
    "by state": (TWO, "pull", {}),
    "groups": (Q2, "pull", {"groups": [0, 1, 1]}),
    "by value": (Q2.observe([0, 1, 1]), "pull", {}),
    "pairs": (TWO, "push", {"k": math.inf, "pairs": True}),
    "direct": (TWO, "pull", {"k": 2}),
}
BUDGET = 0.3


def optimize(family, **limits):
    source, kind, options = FAMILIES[family]
    return aoii.optimize(source, kind, mu=2.0, **options, **limits)


@pytest.fixture(autouse=True)
def one_start(monkeypatch):
    """The others take most of a local search's time, and find nothing better here."""
    monkeypatch.setattr(values, "_MOST_RESTARTED", 0)
    monkeypatch.setattr(SplitTrials, "most_restarted", 0)


@pytest.fixture
def clock(monkeypatch):
    """A second passes with each solution, policy or bound that a search finds."""
    now, go_on = [0.0], SearchRecord._go_on

    def tick(record):
        now[0] += 1
        go_on(record)

    monkeypatch.setattr(deadline, "monotonic", lambda: now[0])
    monkeypatch.setattr(SearchRecord, "_go_on", tick)
    return now


@pytest.mark.parametrize("family", FAMILIES)
def test_the_price_is_the_slope_of_the_optima(family):
    best, wider = (optimize(family, budget=budget) for budget in (BUDGET, 1.002 * BUDGET))
    slope = (best.aoii - wider.aoii) / (wider.sampling_rate - best.sampling_rate)
    assert (best.price + wider.price) / 2 == pytest.approx(slope, rel=1e-3)
    assert slope > 0 and not best.stopped_early


def test_a_target_has_the_price_of_its_budget():
    best = optimize("by state", budget=BUDGET)
    assert optimize("by state", target_aoii=best.aoii).price == pytest.approx(best.price, rel=1e-4)


def test_there_is_no_price_without_a_binding_budget_or_before_a_jump():
    ample, scarce = (optimize("common", budget=budget) for budget in (10, 0.02))
    assert (ample.binding, ample.price, scarce.binding, scarce.price) == (False, 0, True, 0)


def test_results_from_before_there_was_a_price_still_print():
    table = aoii.frontier(TWO, [BUDGET], mu=2, kinds="pull", per_state=False)
    assert table["price"].tolist() == [table.optima[0].price] and "price" in repr(table.optima[0])
    del vars(table)["unreached"], vars(table.optima[0])["price"], vars(table.optima[0])["stopped_early"]
    old = pickle.loads(pickle.dumps(table))
    assert math.isnan(old.optima[0].price) and not old.stopped_early
    assert "price" not in repr(old.optima[0]) and "stopped" not in repr(old)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_stopped_search_gives_a_true_result_for_a_few_solves(family, clock, monkeypatch):
    full, length = optimize(family, budget=BUDGET), clock[0]
    late, examine = [], Solver.examine
    monkeypatch.setattr(Solver, "examine", lambda *all: late.append(deadline.time_is_up()) or examine(*all))
    for limit in (1, length // 2, length - 1) if family in ("by state", "pairs") else (length // 2,):
        late.clear()
        with pytest.warns(UserWarning, match="stopped early"):
            best = optimize(family, budget=BUDGET, time_limit=limit)
        assert sum(late) <= 2
        solution = aoii.solve(FAMILIES[family][0], best.policy, mu=2.0)
        assert best.stopped_early and "stopped_early" in repr(best) and math.isnan(best.price)
        assert best.aoii == pytest.approx(solution.aoii, rel=1e-8) and best.sampling_rate <= BUDGET
        assert best.lower_bound <= full.aoii <= best.aoii * (1 + 1e-7)
        assert best.gap == pytest.approx(1 - best.lower_bound / best.aoii)
        assert np.ndim(best.policy.given) == 2 or family != "pairs"
    if family in ("by state", "pairs"):
        assert best.aoii == pytest.approx(full.aoii, rel=1e-6) and best.gap < 0.01


def test_a_table_is_cancelled_and_not_awaited(monkeypatch):
    released, flags = threading.Event(), []

    def endless(*_):
        flags.append(stop_flag())
        deadline.current.get().end()
        released.wait(60)
        raise RuntimeError

    monkeypatch.setattr(Planner, "family", endless)
    with pytest.warns(UserWarning, match="stopped early.*no bound"):
        best = optimize("by state", budget=BUDGET)
    released.set()
    assert flags[0][0] and best.gap == 1 and best.aoii <= best.common.aoii


def test_a_target_that_no_policy_has_met_in_time(clock):
    with pytest.warns(UserWarning, match="stopped early"):
        assert optimize("by state", target_aoii=0.3, time_limit=1).aoii <= 0.3
    with pytest.raises(TimeoutError, match="more time"):
        optimize("by state", target_aoii=0.01, time_limit=1)


def test_progress_tells_a_gap_that_narrows():
    remarks = []
    token = progress.audience.set(remarks.append)
    optimize("by state", budget=BUDGET)
    progress.audience.reset(token)
    gaps = [float(text.partition("gap ")[2][:-1]) for text in remarks if "gap" in text]
    assert "no bound yet" in remarks[0] and gaps == sorted(gaps, reverse=True) and gaps[-1] < 1e-4 < gaps[0]


def test_a_stopped_frontier_has_its_first_rows(clock, capsys):
    line = ["frontier", "q2", "--budgets", "0.3,0.4,0.5", "--mu", "2", "--only", "push", "--common", "--json"]
    first = aoii.optimize(Q2, "push", mu=2, budget=0.3, per_state=False)
    assert main([*line, "--time-limit", f"{clock[0] + 2}s"]) == 0
    out, err = capsys.readouterr()
    rows = json.loads(out)
    assert (rows["stopped_early"], rows["unreached"], rows["finished"]) == (True, 1, [True, False])
    assert (rows["aoii"][0], rows["price"]) == (first.aoii, [first.price, None]) and "stopped early" in err


@pytest.mark.parametrize("seconds", [1e-9, math.inf])
def test_a_frontier_on_an_executor_keeps_one_row_however_early_it_stops(seconds):
    with ThreadPoolExecutor(1) as pool, deadline.limited(seconds) as limit:
        if seconds == math.inf:
            limit.end()
        with pytest.warns(UserWarning, match="3 left out"):
            table = aoii.frontier(TWO, [BUDGET], mu=2, executor=pool)
    assert table["sampling_rate"] <= [BUDGET] and "stopped early" in repr(table)


_WAITS_IN_ITS_TABLES = """
import sys, time
from aoii_sparse.cli import run
from aoii_sparse.solver.planner import Planner

def family(*_):
    print("tabulating", file=sys.stderr, flush=True)
    while True:
        time.sleep(0.01)

Planner.family = family
run()
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_in_the_command_saves_the_best_so_far_and_a_second_ends_it(tmp_path):
    path = tmp_path / "best.json"
    line = f"optimize q2 --pull --mu 2 --budget 0.3 --save {path} --csv"  # its tables never end, so nor does it
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _WAITS_IN_ITS_TABLES, *line.split()], **pipes) as process:
        try:
            assert "tabulating\n" in process.stderr
            process.send_signal(signal.SIGINT)
            assert process.stdout.readline().startswith("state,rate")
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == -signal.SIGINT
        finally:
            process.kill()
        assert "stopped early" in process.stderr.read()
    assert aoii.solve(Q2, aoii.load_policy(path), mu=2).sampling_rate <= 0.3
