"""Long waits on large sources, in sparse products, and beside what a user would run instead.

Each case is solved once from the bare rates, in a process of its own so that its peak memory is known. A case is
``push:THRESHOLD:K``, ``pull:RATE``, ``sweep:K`` or ``frontier``. Outside asv:

python -m benchmarks.walk SOURCE@MU CASE[,CASE...] [RTOL]
python -m benchmarks.walk --chart FILE
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

import aoii_sparse as aoii
from aoii_sparse.plots.canvas import COLOURS, save_panels
from aoii_sparse.solver import Solver

from .common import LARGE, fresh, load, peak_gigabytes, product_seconds, run_apart, unit, warm_up
from .probing import KANBAN, RTOL, simulation_seconds

THRESHOLDS = np.geomspace(1, 100, 20)  # of the sweep
BUDGETS = np.geomspace(0.01, 1, 10)  # of the frontier, for push at k = 3 and for pull
LOOSE_RTOL = 1e-3
CHARTED = (0.3, 1, 3, 10, 30, 100)  # thresholds, at k = 3
LONGEST_CHARTED = 60.0  # seconds; beyond it the chart has the cost model's forecast


def cases(thresholds, orders, rates):
    return [f"push:{value}:{k}" for k in orders for value in thresholds] + [f"pull:{value}" for value in rates]


WAITS = {
    KANBAN: cases((1, 3, 10, 30, 100), (3, "inf"), (1, 0.3, 0.1, 0.03, 0.01)),
    "kanban:tokens=5@2": cases([10], [3], [0.1]),
    "machines:count=20@4": cases((5, 50), [3], (0.2, 0.02)),
    "polling:stations=15@50": cases((0.4, 4), (3, "inf"), (2.5, 0.25)),
}
CASES = [f"{entry} {case}" for entry in WAITS for case in WAITS[entry]] if LARGE else [f"{KANBAN} pull:0.1"]


def policy(case):
    kind, *values = case.split(":")
    return aoii.Push(*map(float, values)) if kind == "push" else aoii.Pull(float(values[0]))


def solved(source, mu, case, rtol):
    """The last solution of the case."""
    if case.startswith("sweep"):
        k = float(case.removeprefix("sweep:"))
        return aoii.sweep(source, [aoii.Push(threshold, k) for threshold in THRESHOLDS], mu, rtol=rtol)[-1]
    if case == "frontier":
        return aoii.frontier(source, BUDGETS, mu=mu, k=3, per_state=False, rtol=rtol).optima[0].solution
    return aoii.solve(source, policy(case), mu, rtol=rtol)


def measure(entry, names, rtol=RTOL):
    """The peak memory is that of the process so far."""
    source, mu = load(entry)
    warm_up()
    for case in names.split(","):
        product, began = product_seconds(source), time.perf_counter()
        solution = solved(fresh(source), mu, case, rtol)
        seconds, peak = time.perf_counter() - began, peak_gigabytes()
        found = {field: getattr(solution, field) for field in ("method", "aoii", "sampling_rate", "error_estimate")}
        yield {"case": case, "seconds": seconds, "products": seconds / product, "gigabytes": peak, **found}


class Waits:
    timeout = 7200
    params, param_names = (CASES,), ("case",)

    def setup_cache(self):
        return {case: run_apart("walk", *case.split(), RTOL if LARGE else LOOSE_RTOL) for case in CASES}

    @unit("products")
    def track_time(self, measured, case):
        return measured[case]["products"]

    @unit("ratio")
    def track_share_of_simulation(self, measured, case):
        entry, name = case.split()
        source, mu = load(entry)
        return measured[case]["seconds"] / simulation_seconds(source, policy(name), mu, RTOL if LARGE else LOOSE_RTOL)


class Studies:
    timeout = 7200

    @unit("ratio")
    def track_sweep_over_its_dearest_point(self, k):
        alone = (run_apart("walk", KANBAN, f"push:{threshold}:{k}")["seconds"] for threshold in THRESHOLDS)
        return run_apart("walk", KANBAN, f"sweep:{k}")["seconds"] / max(alone)

    track_sweep_over_its_dearest_point.params = ((3, "inf"),)

    @unit("products")
    def track_frontier(self):
        return run_apart("walk", KANBAN, "frontier", LOOSE_RTOL)["products"]

    @unit("GB")
    def track_peak_memory_of_eleven_million_states(self):
        return run_apart("walk", "kanban:tokens=6@2" if LARGE else KANBAN, "push:10:3", LOOSE_RTOL)["gigabytes"]


def chart(ax, entry="kanban:tokens=4@2"):
    """Seconds to four digits, against the mean threshold."""
    source, mu = load(entry)
    policies = [aoii.Push(threshold, 3) for threshold in CHARTED]
    warm_up()
    for method, colour in zip(("probing", "walk"), COLOURS, strict=False):
        seconds = np.array([Solver(source, method, RTOL).options(one, mu)[0].seconds for one in policies])
        timed = np.flatnonzero(seconds <= LONGEST_CHARTED)
        for point in timed:
            began = time.perf_counter()
            aoii.solve(fresh(source), policies[point], mu, method, RTOL)
            seconds[point] = time.perf_counter() - began
        print(method, *(f"{one:.1f}" for one in seconds))
        ax.plot(np.take(CHARTED, timed), seconds[timed], "o-", color=colour, label=method)
        if timed.size < seconds.size:
            ax.plot(CHARTED[timed[-1] :], seconds[timed[-1] :], ":", color=colour, label=f"{method}, forecast")
    seconds = [simulation_seconds(source, one, mu) for one in policies]
    print("simulation", *(f"{one:.0f}" for one in seconds))
    ax.plot(CHARTED, seconds, "--", color=COLOURS[2], label="simulation, extrapolated")
    title = f"{source.n_states:,} states, push at k = 3, rtol = 1e-4"
    ax.set(xscale="log", yscale="log", xlabel="mean threshold", ylabel="seconds", title=title)
    ax.legend()


if __name__ == "__main__":
    if sys.argv[1] == "--chart":
        save_panels(Path(sys.argv[2]), [chart], (6, 4))
    else:
        for found in measure(*sys.argv[1:3], *map(float, sys.argv[3:])):
            print(json.dumps(found), flush=True)
