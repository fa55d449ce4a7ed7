"""One case on a large source, as ``probing`` and ``walk`` measure it; and the simulator's time for the same.

Each is solved once from the bare rates, in a process of its own so that its peak memory is known. A case is
``push:THRESHOLD:K``, ``pull:RATE``, a name that ``common.policy`` takes, ``sweep:FIRST:LAST:K`` or ``frontier``:

python -m benchmarks.large SOURCE@MU CASE[,CASE...] [RTOL]
"""

import json
import sys
import time

import numpy as np

import aoii_sparse as aoii

from .common import LARGE, fresh, load, peak_gigabytes, policy, product_seconds, warm_up

RTOL = 1e-4
KANBAN = "kanban:tokens=4@2" if LARGE else "kanban:tokens=2@2"
SWEPT = 20  # thresholds, in equal ratios
BUDGETS = np.geomspace(0.01, 1, 10)  # of the frontier, for push at k = 3 and for pull
EVENTS = 20_000_000 if LARGE else 1_000_000
CONFIDENCE = 3.3  # standard errors of the simulator that match an error estimate: wrong once in a thousand


def policy_of(case, source, mu):
    kind, *values = case.split(":")
    if not values:
        return policy(case, source, mu)
    return {"push": aoii.Push, "pull": aoii.Pull}[kind](*map(float, values))


def solved(source, mu, case, rtol):
    """The last solution of the case."""
    if case.startswith("sweep"):
        first, last, k = map(float, case.split(":")[1:])
        policies = [aoii.Push(threshold, k) for threshold in np.geomspace(first, last, SWEPT)]
        return aoii.sweep(source, policies, mu, rtol=rtol)[-1]
    if case == "frontier":
        return aoii.frontier(source, BUDGETS, mu=mu, k=3, per_state=False, rtol=rtol).optima[0].solution
    return aoii.solve(source, policy_of(case, source, mu), mu, rtol=rtol)


def measure(entry, names, rtol=RTOL):
    """The peak memory is that of the process so far."""
    source, mu = load(entry)
    warm_up()
    for case in names.split(","):
        product, began = product_seconds(source), time.perf_counter()
        solution = solved(fresh(source), mu, case, rtol)
        seconds, peak = time.perf_counter() - began, peak_gigabytes()
        found = {field: getattr(solution, field) for field in ("method", "aoii", "sampling_rate", "error_estimate")}
        found["states"] = source.n_states
        yield {"case": case, "seconds": seconds, "products": seconds / product, "gigabytes": peak, **found}


def simulation_seconds(source, chosen, mu, rtol=RTOL):
    """To the same accuracy, extrapolated as 1/√events from a short run."""
    aoii.simulate(source, chosen, mu, EVENTS // 20, seed=1)  # compiles, and finds the stationary law
    began = time.perf_counter()
    run = aoii.simulate(source, chosen, mu, EVENTS, seed=1)
    return (time.perf_counter() - began) * (CONFIDENCE * standard_error(run) / rtol) ** 2


def standard_error(run):
    """Relative, of the less certain result. A 95% interval is 3.92 of them wide."""
    return max(np.ptp(run.aoii_interval) / run.aoii, np.ptp(run.sampling_rate_interval) / run.sampling_rate) / 3.92


if __name__ == "__main__":
    for found in measure(*sys.argv[1:3], *map(float, sys.argv[3:])):
        print(json.dumps(found), flush=True)
