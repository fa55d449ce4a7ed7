"""Long waits on large sources, in sparse products, and beside what a user would run instead.

``large.py`` measures each case.
"""

import numpy as np

from .common import LARGE, has, load, needs, run_apart, unit
from .large import KANBAN, RTOL, SWEPT, policy_of, simulation_seconds

FIRST, LAST = 1, 100  # thresholds of the sweep
LOOSE_RTOL = 1e-3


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
