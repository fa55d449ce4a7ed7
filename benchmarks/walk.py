"""Long waits on large sources, in sparse products, and beside what a user would run instead.

``large.py`` measures each case. The chart of the performance page:

python -m benchmarks.walk --chart FILE
"""

import argparse
import time
from pathlib import Path

import numpy as np

import aoii_sparse as aoii

from .common import LARGE, fresh, has, load, needs, run_apart, unit, warm_up
from .large import KANBAN, RTOL, SWEPT, policy_of, simulation_seconds

FIRST, LAST = 1, 100  # thresholds of the sweep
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


class _Walk:
    timeout = 7200

    def setup(self, *_):
        needs("walk")


class Waits(_Walk):
    params, param_names = (CASES,), ("case",)

    def setup_cache(self):
        if not has("walk"):
            return None
        return {case: run_apart("large", *case.split(), RTOL if LARGE else LOOSE_RTOL) for case in CASES}

    @unit("products")
    def track_time(self, measured, case):
        return measured[case]["products"]

    @unit("ratio")
    def track_share_of_simulation(self, measured, case):
        entry, name = case.split()
        source, mu = load(entry)
        simulated = simulation_seconds(source, policy_of(name, source, mu), mu, RTOL if LARGE else LOOSE_RTOL)
        return measured[case]["seconds"] / simulated


class Studies(_Walk):
    @unit("ratio")
    def track_sweep_over_its_dearest_point(self, k):
        thresholds = np.geomspace(FIRST, LAST, SWEPT)
        alone = (run_apart("large", KANBAN, f"push:{threshold}:{k}")["seconds"] for threshold in thresholds)
        return run_apart("large", KANBAN, f"sweep:{FIRST}:{LAST}:{k}")["seconds"] / max(alone)

    track_sweep_over_its_dearest_point.params = ((3, "inf"),)

    @unit("products")
    def track_frontier(self):
        return run_apart("large", KANBAN, "frontier", LOOSE_RTOL)["products"]


class Largest(_Walk):
    """Eleven million states."""

    def setup_cache(self):
        if not has("walk"):
            return None
        return run_apart("large", "kanban:tokens=6@2" if LARGE else KANBAN, "push:10:3", LOOSE_RTOL)

    @unit("products")
    def track_time(self, measured):
        return measured["products"]

    @unit("GB")
    def track_peak_memory(self, measured):
        return measured["gigabytes"]


def chart(ax, entry="kanban:tokens=4@2"):
    """Seconds to four digits, against the mean threshold."""
    from aoii_sparse.plots.canvas import COLOURS
    from aoii_sparse.solver import Solver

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
    from aoii_sparse.plots.canvas import save_panels

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--chart", type=Path, required=True)
    save_panels(parser.parse_args().chart, [chart], (6, 4))
