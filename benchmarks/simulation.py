"""The simulator: its time, its gain over plain Python, the cost of an event as k grows, and replays."""

import math
import random
import time
from bisect import bisect
from functools import partial
from itertools import accumulate, pairwise
from typing import ClassVar

import numpy as np

import aoii_sparse as aoii

from .common import LARGE, best_seconds, private_parts

EVENTS = 10_000_000 if LARGE else 2_000_000
RING = f"ring:n={10**6 if LARGE else 10**5},shuffle=1"


def python_push(source, threshold, k, mu, events):
    """The same simulation as a plain loop over lists. Returns AoII, and the seconds per event without the set-up."""
    rng = random.Random(1)
    Q = source.generator
    targets, cumulative = [], []
    for state, (start, end) in enumerate(pairwise(Q.indptr)):
        others = Q.indices[start:end] != state
        targets.append(Q.indices[start:end][others].tolist())
        cumulative.append(list(accumulate(Q.data[start:end][others].tolist())))

    began = time.perf_counter()
    state = estimate = 0
    sending, wait, age, area, clock = False, math.inf, 0.0, 0.0, 0.0
    for _ in range(events):
        exit_rate = cumulative[state][-1]
        rate = exit_rate + mu * sending
        step = min(rng.expovariate(rate), wait)
        clock += step
        if state != estimate:
            area += step * (age + step / 2)
            age += step
        wait -= step
        if wait == 0:
            sending, wait = True, math.inf
        elif (pick := rng.random() * rate) >= exit_rate:
            estimate, sending, age = state, False, 0.0
        else:
            if state == estimate:
                wait = rng.gammavariate(k, threshold / k)
            state = targets[state][bisect(cumulative[state], pick)]
            if state == estimate:
                sending, wait, age = False, math.inf, 0.0
    return area / clock, (time.perf_counter() - began) / events


def seconds_per_event(source, policy, mu, workers=None):
    """The best of three runs, after one that compiles and finds the stationary law."""
    costs = []
    for _ in range(4):
        began = time.perf_counter()
        events = aoii.simulate(source, policy, mu, EVENTS, seed=1, workers=workers).events
        costs.append((time.perf_counter() - began) / events)
    return min(costs[1:])


class Simulate:
    params: ClassVar = [["q2", "tandem:capacity=31", RING], ["push", "pull"]]
    param_names: ClassVar = ["source", "policy"]

    def setup(self, name, kind):
        self.source = aoii.gallery.by_name(name)
        self.policy = aoii.Push(1.0, k=3) if kind == "push" else aoii.Pull(0.5)
        self.time_simulate(name, kind)

    def time_simulate(self, name, kind):
        aoii.simulate(self.source, self.policy, 1.0, EVENTS, seed=1)


class AgainstPython:
    params: ClassVar = [["q2", "tandem:capacity=31"], [1, None]]
    param_names: ClassVar = ["source", "workers"]

    def track_share_of_python_time(self, name, workers):
        """Lower is better, as asv expects: 1/30 is thirty times as fast."""
        source = aoii.gallery.by_name(name)
        value, plain = python_push(source, 1.0, 3, 1.0, EVENTS // 10)
        ours = aoii.simulate(source, aoii.Push(1.0, k=3), 1.0, EVENTS, seed=1).aoii
        assert math.isclose(value, ours, rel_tol=0.05), "the two loops must simulate the same system"
        return seconds_per_event(source, aoii.Push(1.0, k=3), 1.0, workers) / plain

    track_share_of_python_time.unit = "ratio"


class Order:
    params: ClassVar = [[1, 3, 1000, 10**6, math.inf]]
    param_names: ClassVar = ["k"]

    def track_event_cost(self, k):
        return 1e9 * seconds_per_event(aoii.gallery.q2(), aoii.Push(1.0, k), 1.0, workers=1)

    track_event_cost.unit = "ns"


def random_log(rows, states, subjects):
    """Each stay is exponential, and leads to any other state."""
    from aoii_sparse.model.log import Log

    rng, each = np.random.default_rng(1), rows // subjects
    times, owners = rng.exponential(size=(subjects, each)).cumsum(axis=1), np.arange(subjects)
    codes = rng.integers(1, states, times.size).cumsum() % states
    names = {"states": tuple(map(str, range(states))), "subjects": tuple(map(str, range(subjects)))}
    return Log._of_rows(owners.repeat(each), times.ravel(), codes, times[:, -1] + 1, owners, **names)


class Replay:
    """The cost of an event in a replay, with its set-up, over that in a simulation of a small source."""

    params: ClassVar = [[10**6, 10**7] if LARGE else [10**6], [1, 10**5]]
    param_names: ClassVar = ["rows", "subjects"]

    def setup(self, rows, subjects):
        with private_parts():
            self.log = random_log(rows, 10**5, subjects)
            aoii.replay(random_log(10, 2, 1), aoii.Push(1.0), 1.0)

    def track_event_cost_over_simulation(self, rows, subjects):
        policy, source = aoii.Push(1.0, k=3), aoii.gallery.q2()
        replaying = partial(aoii.replay, self.log, policy, 1.0, seed=1, repeats=1, workers=1)
        simulating = partial(aoii.simulate, source, policy, 1.0, replaying().events, seed=1, workers=1)
        return best_seconds(replaying, rounds=2) / best_seconds(simulating, rounds=2)

    track_event_cost_over_simulation.unit = "ratio"
