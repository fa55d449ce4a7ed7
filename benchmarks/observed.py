"""Observed sources and thresholds by pairs. Each case is run once. Outside asv:

python -m benchmarks.observed FUNCTION ARGUMENT ...
"""

import json
import math
import subprocess
import sys
import time
from importlib.util import find_spec
from itertools import product as product_of

import numpy as np
from scipy import sparse

import aoii_sparse as aoii

from . import storm
from .common import (
    LARGE,
    fresh,
    has,
    load,
    needs,
    peak_gigabytes,
    policy,
    product_seconds,
    run_apart,
    solve_seconds,
    sources,
    unit,
)

KANBANS = ["kanban:tokens=4@2", "kanban:tokens=5@2"] if LARGE else ["kanban:tokens=2@2"]
NEEDED = "observe", "kanban", "machines"
LONG = 100  # times the usual wait
STIFF = sources(["repair:workstations=16@0.1" if LARGE else "repair:workstations=2@0.1"])
MEDIUM = "kanban:tokens=3@2" if LARGE else "kanban:tokens=1@2"
PAIRS = [("polling:stations=5@50", ""), ("kanban:tokens=2@2", "parts1")] if LARGE else [("kanban:tokens=1@2", "parts1")]
MACHINES = 20 if LARGE else 10
STATIONS = {"default": 6, "tuned": 12} if LARGE else {"default": 3, "tuned": 6}  # by Storm's settings
EVENTS = 200_000_000 if LARGE else 2_000_000
STORM_LIMIT = 600 if LARGE else 20  # seconds


def warm_up():
    source = aoii.gallery.polling(5).observe("jobs")
    for name in ("push", "pull", "k=inf"):
        for method in ("uniformization", "resolvent"):
            aoii.solve(source, policy(name, source, 50.0), 50.0, method)


def large(entry, name, wait=1, variable="parts1"):
    """At rtol=1e-8, with so many times the usual wait. The simulator must agree."""
    source, mu = load(entry)
    chosen = policy(name, source, mu / float(wait))
    warm_up()
    product, began = product_seconds(source), time.perf_counter()
    source = source.observe(variable)
    solution = aoii.solve(source, chosen, mu)
    seconds, peak = time.perf_counter() - began, peak_gigabytes()
    run = aoii.simulate(source, chosen, mu, EVENTS, seed=1)
    if abs(run.aoii - solution.aoii) > np.ptp(run.aoii_interval):
        raise AssertionError(f"solve gives {solution.aoii}, and the simulator {run.aoii_interval}")
    found = {"aoii": solution.aoii, "error_estimate": solution.error_estimate, "simulated": run.aoii_interval}
    return {"seconds": seconds, "products": seconds / product, "gigabytes": peak, **found}


def lumped(name, count=MACHINES):
    """The error against the birth-death chain of the number that are down."""
    count, down = int(count), np.arange(int(count))
    source = aoii.gallery.machines(count).observe("down")
    exact = aoii.Source.from_rates(np.diag(0.25 * (count - down), 1) + np.diag(down + 1.0, -1))
    warm_up()
    product, began = product_seconds(source), time.perf_counter()
    found = aoii.solve(source, policy(name, source, 4.0), 4.0)
    seconds, exact = time.perf_counter() - began, aoii.solve(exact, found.policy, 4.0, rtol=1e-11)
    error = max(abs(found.aoii / exact.aoii - 1), abs(found.sampling_rate / exact.sampling_rate - 1))
    return {"seconds": seconds, "products": seconds / product, "gigabytes": peak_gigabytes(), "error": error}


def over_unobserved(entry, name):
    """With the states' numbers in four quarters."""
    source, mu = load(entry)
    chosen, quarters = policy(name, source, mu), 4 * np.arange(source.n_states) // source.n_states
    warm_up()
    observed, plain = (solve_seconds(one, chosen, mu) for one in (source.observe(quarters), source))
    return {"seconds": observed, "ratio": observed / plain}


def optimum(entry, name, variable="parts1", pairs=False):
    """At half the common policy's sampling rate."""
    source, mu = load(entry)
    source = source.observe(variable) if variable else source
    chosen = policy(name, source, mu)
    order = {"k": chosen.k} if name != "pull" else {}
    warm_up()
    one, budget = solve_seconds(source, chosen, mu), aoii.solve(source, chosen, mu).sampling_rate / 2
    began = time.perf_counter()
    best = aoii.optimize(fresh(source), "push" if order else "pull", mu=mu, budget=budget, pairs=pairs, **order)
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "solves": seconds / one, "gap": best.gap, "gain": best.gain}


def pairs(entry, variable=""):
    return optimum(entry, "k=inf", variable, pairs=True)


def joint_chain(source, labels, threshold):
    """Its rates, and which states agree. State (x, e, phase) has the number (x L + e)(k + 1) + phase."""
    count, phases = labels.max() + 1, storm.K + 1
    moves = sparse.coo_array(sparse.triu(source.generator, 1) + sparse.tril(source.generator, -1))

    def number(x, e, phase):
        return (x * count + e) * phases + np.where(labels[x] == e, 0, phase)

    move, e, phase = np.indices((moves.nnz, count, phases)).reshape(3, -1)
    x, to = moves.row[move], moves.col[move]
    parts = [(number(x, e, phase), number(to, e, phase), moves.data[move] * ((labels[x] != e) | (phase == 0)))]
    x, e, phase = np.indices((labels.size, count, phases)).reshape(3, -1)
    wrong, sends = labels[x] != e, phase == storm.K
    onward = np.where(sends, number(x, labels[x], 0), number(x, e, phase + 1))
    parts.append((number(x, e, phase), onward, np.where(sends, storm.MU, storm.K / threshold) * wrong))
    rows, columns, rates = map(np.concatenate, zip(*parts, strict=True))
    real = wrong | (phase == 0)
    joint = sparse.csr_array((rates, (rows, columns)), (real.size, real.size))[real][:, real]
    joint.eliminate_zeros()
    return joint, ~wrong[real]


def against_storm(stations, settings="default"):
    """A polling system, observed by its number of jobs."""
    source, chosen = aoii.gallery.polling(int(stations)), aoii.Push(2 / storm.MU, storm.K)
    joint = joint_chain(source, source.variables["jobs"].astype(int), chosen.threshold)
    theirs, seconds = storm.by_storm(*joint, tuned=settings == "tuned")
    warm_up()
    problem = source.observe("jobs"), chosen, storm.MU
    if abs(aoii.solve(*problem).aoii / theirs - 1) > 1e-3:
        raise AssertionError(f"Storm gives {theirs}, and solve {aoii.solve(*problem).aoii}")
    return {"storm": seconds, "ratio": solve_seconds(*problem) / seconds, "states": source.n_states}


class Observed:
    def setup(self, *_):
        needs(*NEEDED)


class Large(Observed):
    params, param_names = (KANBANS, ("push", "pull")), ("source", "policy")
    timeout = 7200

    def setup_cache(self):
        cases = product_of(*self.params) if has(*NEEDED) else ()
        return {case: run_apart("observed", "large", *case) for case in cases}

    @unit("products")
    def track_time(self, measured, entry, name):
        return measured[entry, name]["products"]

    @unit("GB")
    def track_peak_memory(self, measured, entry, name):
        return measured[entry, name]["gigabytes"]


class ByValue(Observed):
    params, param_names = (("push", "pull"),), ("policy",)
    timeout = 3600

    @unit("products")
    def track_long_waits(self, name):
        return large(KANBANS[0], name, LONG)["products"]

    @unit("products")
    def track_machines(self, name):
        found = lumped(name)
        if found["error"] > 1e-8:
            raise AssertionError(f"it is {found['error']:.1e} off the birth-death chain")
        return found["products"]

    @unit("ratio")
    def track_over_the_unobserved_solve(self, name):
        return max(over_unobserved(entry, name)["ratio"] for entry in STIFF)

    @unit("solves")
    def track_optimize(self, name):
        return optimum(MEDIUM, name)["solves"]


class Pairs(Observed):
    params, param_names = (PAIRS,), ("case",)
    timeout = 3600

    def setup_cache(self):
        return {case: pairs(*case) for case in PAIRS if has(*NEEDED)}

    @unit("solves")
    def track_time(self, measured, case):
        return measured[case]["solves"]

    @unit("relative")
    def track_gap(self, measured, case):
        return measured[case]["gap"]


class Storm:
    params, param_names = (tuple(STATIONS),), ("settings",)
    timeout = 2 * STORM_LIMIT + 60

    def setup(self, _):
        needs(*NEEDED)
        if find_spec("stormpy") is None:
            raise NotImplementedError("needs the storm extra")  # asv skips it

    @unit("ratio")
    def track_share_of_storms_time(self, settings):
        """NaN if Storm does not finish within the limit."""
        try:
            return run_apart("observed", "against_storm", STATIONS[settings], settings, timeout=STORM_LIMIT + 30)[
                "ratio"
            ]
        except subprocess.TimeoutExpired:
            return math.nan


if __name__ == "__main__":
    cases = {case.__name__: case for case in (large, lumped, over_unobserved, optimum, pairs, against_storm)}
    print(json.dumps(cases[sys.argv[1]](*sys.argv[2:])))
