"""Sweeps: what 50 thresholds cost against one solve."""

import numpy as np

import aoii_sparse as aoii

from .common import best_seconds, fresh, load, solve_seconds, sources, unit, warm_up


class Thresholds:
    params = (sources(["polling:stations=7@50"], ["grid:rows=100@1", "repair:workstations=8@0.1"]),)
    param_names = ("source",)
    timeout = 3600

    def setup_cache(self):
        warm_up()

    def setup(self, entry):
        self.source, self.mu = load(entry)

    def time_sweep(self, _):
        aoii.sweep(fresh(self.source), [aoii.Push(wait / self.mu, 3) for wait in np.linspace(0.5, 5, 50)], self.mu)

    @unit("ratio")
    def track_solves_per_sweep(self, entry):
        return best_seconds(self.time_sweep, entry) / solve_seconds(self.source, aoii.Push(2 / self.mu, 3), self.mu)
