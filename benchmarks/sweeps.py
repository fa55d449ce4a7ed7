"""Sweeps: what 50 thresholds cost against one solve, each on a source that has cached nothing."""

import copy
import os
import time
from typing import ClassVar

import numpy as np

import aoii_sparse as aoii

# Each gallery source with its mu.
SOURCES = {"tandem:capacity=15": 5.0, "repair:workstations=4": 0.1}
if os.environ.get("AOII_BENCH_LARGE"):
    SOURCES |= {"grid:rows=100": 1.0, "polling:stations=8": 50.0, "repair:workstations=8": 0.1}


class Thresholds:
    params: ClassVar = [list(SOURCES)]
    param_names: ClassVar = ["source"]
    timeout = 900

    def setup(self, name):
        self.source, self.mu = aoii.gallery.by_name(name), SOURCES[name]
        self.policies = [aoii.Push(wait / self.mu, k=3) for wait in np.linspace(0.5, 5, 50)]
        self.time_one_solve(name)  # compiles the kernels
        self.time_sweep(name)

    def time_one_solve(self, name):
        """At 2/mu. A copy of a source keeps its rates alone."""
        aoii.solve(copy.copy(self.source), aoii.Push(2 / self.mu, k=3), self.mu)

    def time_sweep(self, name):
        aoii.sweep(copy.copy(self.source), self.policies, self.mu)

    def track_solves_per_sweep(self, name):
        """The target is 10 or less."""
        return best_seconds(self.time_sweep, name) / best_seconds(self.time_one_solve, name)

    track_solves_per_sweep.unit = "ratio"


def best_seconds(work, *arguments):
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        work(*arguments)
        seconds.append(time.perf_counter() - began)
    return min(seconds)
