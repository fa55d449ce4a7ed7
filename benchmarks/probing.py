"""Heavily connected sources at a loose tolerance, in sparse products, and beside what a user would run instead.

Each case is solved once, in a process of its own so that its peak memory is known. Outside asv:

python -m benchmarks.probing SOURCE@MU POLICY [RTOL]
"""

import json
import sys
import time

import numpy as np

import aoii_sparse as aoii

from .common import (
    LARGE,
    best_seconds,
    load,
    peak_gigabytes,
    policy,
    product_seconds,
    run_apart,
    sources,
    unit,
    warm_up,
)

RTOL = 1e-4
KANBAN = "kanban:tokens=4@2" if LARGE else "kanban:tokens=2@2"
SOURCES = sources([KANBAN], ["kanban:tokens=5@2", "polling:stations=15@50", "machines:count=20@4"])
VARIANTS = {"k=1000": "push", "k=inf": "push", "per state": "push", "pull per state": "pull", "sweep": "push"}
THRESHOLDS = np.geomspace(0.5, 4, 20)  # of the sweep, over the mean time of a transmission
EVENTS = 20_000_000 if LARGE else 1_000_000
CONFIDENCE = 3.3  # standard errors of the simulator that match an error estimate: wrong once in a thousand


def measure(entry, name, rtol=RTOL):
    source, mu = load(entry)
    warm_up()
    product, began = product_seconds(source), time.perf_counter()
    if name == "sweep":
        solution = aoii.sweep(source, [aoii.Push(threshold / mu, 3) for threshold in THRESHOLDS], mu, rtol=rtol)[-1]
    else:
        solution = aoii.solve(source, policy(name, source, mu), mu, rtol=rtol)
    seconds, peak = time.perf_counter() - began, peak_gigabytes()
    found = {field: getattr(solution, field) for field in ("method", "aoii", "sampling_rate", "error_estimate")}
    return {"seconds": seconds, "products": seconds / product, "gigabytes": peak, **found}


def simulation_seconds(source, chosen, mu, rtol=RTOL):
    """To the same accuracy, extrapolated as 1/√events from a short run."""
    aoii.simulate(source, chosen, mu, EVENTS // 20, seed=1)  # compiles, and finds the stationary law
    began = time.perf_counter()
    run = aoii.simulate(source, chosen, mu, EVENTS, seed=1)
    return (time.perf_counter() - began) * (CONFIDENCE * standard_error(run) / rtol) ** 2


def standard_error(run):
    """Relative, of the less certain result. A 95% interval is 3.92 of them wide."""
    return max(np.ptp(run.aoii_interval) / run.aoii, np.ptp(run.sampling_rate_interval) / run.sampling_rate) / 3.92


def steady_state_seconds(entry):
    """Storm's steady state of the source alone, with the tuned settings. Building its matrix is not timed."""
    import stormpy

    from .storm import environment, storm_model

    model = storm_model(load(entry)[0]._rates, {"init": [0]})
    return best_seconds(
        stormpy.analysis.compute_steady_state_distribution, model, rounds=1, environment=environment(tuned=True)
    )


class Large:
    timeout = 7200

    def setup_cache(self):
        cases = [(entry, name) for entry in SOURCES for name in ("push", "pull")]
        return {case: run_apart("probing", *case) for case in [*cases, *((KANBAN, name) for name in VARIANTS)]}

    @unit("products")
    def track_time(self, measured, entry, name):
        return measured[entry, name]["products"]

    @unit("GB")
    def track_peak_memory(self, measured, entry, name):
        return measured[entry, name]["gigabytes"]

    @unit("ratio")
    def track_share_of_simulation(self, measured, entry, name):
        source, mu = load(entry)
        return measured[entry, name]["seconds"] / simulation_seconds(source, policy(name, source, mu), mu)

    for benchmark in (track_time, track_peak_memory, track_share_of_simulation):
        benchmark.params, benchmark.param_names = (SOURCES, ("push", "pull")), ("source", "policy")
    del benchmark

    @unit("ratio")
    def track_over_the_plain_policy(self, measured, name):
        return measured[KANBAN, name]["seconds"] / measured[KANBAN, VARIANTS[name]]["seconds"]

    track_over_the_plain_policy.params = (tuple(VARIANTS),)

    @unit("ratio")
    def track_over_storms_steady_state(self, measured):
        try:
            return measured[KANBAN, "push"]["seconds"] / steady_state_seconds(KANBAN)
        except ImportError:
            return np.nan


class Largest:
    """Eleven million states, at ``rtol=1e-3``."""

    timeout = 7200

    def setup_cache(self):
        return run_apart("probing", "kanban:tokens=6@2" if LARGE else KANBAN, "push", 1e-3)

    @unit("products")
    def track_time(self, measured):
        return measured["products"]

    @unit("GB")
    def track_peak_memory(self, measured):
        return measured["gigabytes"]


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:3], *map(float, sys.argv[3:]))))
