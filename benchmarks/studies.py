"""The studies on a heavily connected source at a loose tolerance, in solves. Each is run once."""

import time

import numpy as np

import aoii_sparse as aoii

from .common import LARGE, fresh, has, load, needs, peak_gigabytes, policy, solve_seconds, unit, warm_up

RTOL = 1e-4 if LARGE else 1e-3
MEDIUM, BIG = ("kanban:tokens=3@2", "kanban:tokens=4@2") if LARGE else ("kanban:tokens=2@2", None)
CASES = [(MEDIUM, "push"), (MEDIUM, "pull"), *([(BIG, "push")] if BIG else [])]
EVENTS = 50_000_000 if LARGE else 2_000_000
NEEDED = ("probing", "kanban")


def in_solves(source, chosen, mu, study):
    """The study's result, and its time over that of one solve."""
    one, began = solve_seconds(source, chosen, mu, rtol=RTOL), time.perf_counter()
    result = study(fresh(source))
    return result, (time.perf_counter() - began) / one


def law(entry, name):
    """It must agree with the simulator, in its mean and in its tail at the mean."""
    source, mu = load(entry)
    chosen = policy(name, source, mu)
    found, solves = in_solves(source, chosen, mu, lambda copy: aoii.distribution(copy, chosen, mu, rtol=RTOL))
    run = aoii.simulate(source, chosen, mu, EVENTS, seed=1, path=EVENTS // 20)
    age, step = run.path["aoii"][:-1], np.diff(run.path["time"])
    wrong = (run.path["state"] != run.path["estimate"])[:-1]
    simulated_tail = (wrong * np.clip(age + step - found.mean(), 0, step)).sum() / step.sum()
    errors = {"mean": found.mean() / run.aoii - 1, "tail": float(found.sf(found.mean()) - simulated_tail)}
    if max(map(abs, errors.values())) > 100 * RTOL:
        raise AssertionError(f"the law is off the simulator's by {errors}")
    return {"solves": solves, "off solve": found.mean() / found.solution.aoii - 1, **errors}


def optimum(entry, name):
    """With a value per state, at half the common policy's sampling rate."""
    source, mu = load(entry)
    chosen, order = policy(name, source, mu), {"k": 3} if name == "push" else {}
    budget = aoii.solve(source, chosen, mu, rtol=10 * RTOL).sampling_rate / 2
    best, solves = in_solves(
        source, chosen, mu, lambda copy: aoii.optimize(copy, name, mu=mu, budget=budget, rtol=RTOL, **order)
    )
    return {"solves": solves, "gap": best.gap, "gain": best.gain, "gigabytes": peak_gigabytes()}


def erlang(entry):
    source, mu = load(entry)
    chosen = policy("push", source, mu)
    return in_solves(source, chosen, mu, lambda copy: aoii.erlang_study(copy, chosen.threshold, mu, rtol=RTOL))[1]


class Studies:
    params, param_names = (CASES,), ("case",)
    timeout = 7200

    def setup_cache(self):
        if not has(*NEEDED):
            return None
        warm_up()
        return {case: (law(*case), optimum(*case)) for case in CASES}

    def setup(self, *_):
        needs(*NEEDED)

    @unit("solves")
    def track_distribution(self, measured, case):
        return measured[case][0]["solves"]

    @unit("solves")
    def track_optimize(self, measured, case):
        return measured[case][1]["solves"]

    @unit("relative")
    def track_gap(self, measured, case):
        return measured[case][1]["gap"]

    @unit("GB")
    def track_peak_memory(self, measured, case):
        return measured[case][1]["gigabytes"]


class Erlang:
    timeout = 3600

    def setup(self):
        needs(*NEEDED)

    @unit("solves")
    def track_erlang_study(self):
        warm_up()
        return erlang(MEDIUM if LARGE else "kanban:tokens=1@2")
