"""Batches of small sources, against one ``solve`` of such a source."""

import math

import numpy as np

import aoii_sparse as aoii

from .common import LARGE, best_seconds, private_parts, solve_seconds, unit

PROBLEMS = {"push": (aoii.Push(1, 3), aoii.Link(mu=2)), "polling": (aoii.Pull(1, math.inf), aoii.Link(0))}
EVALUATIONS = 16  # of each source


class Batches:
    params, param_names = (list(PROBLEMS), [2, 6, 12, 20] if LARGE else [2]), ("policy", "states")

    def setup(self, name, states):
        rng, (self.policy, self.link) = np.random.default_rng(0), PROBLEMS[name]
        self.sources = [aoii.Source.from_rates(rng.random((states, states))) for _ in range(1600 // states**2)]
        with private_parts():
            from aoii_sparse.runtime.resources import using
            from aoii_sparse.solver.batches import batches

        self.using = using
        self.take_in = lambda: batches(self.sources, self.policy.name, self.policy.k, [self.link] * len(self.sources))
        self.solve = solve_seconds(self.sources[0], self.policy, None, link=self.link, workers=1)

    @unit("ratio")
    def track_taking_in(self, *_):
        return best_seconds(self.take_in) / len(self.sources) / self.solve

    @unit("ratio")
    def track_evaluation(self, *_):
        (batch,), _ = self.take_in()
        rows = np.repeat(np.arange(len(self.sources)), EVALUATIONS)
        values = np.tile(np.geomspace(0.01, 100, EVALUATIONS), len(self.sources))
        with self.using(workers=1):
            return best_seconds(batch.results, rows, values) / rows.size / self.solve
