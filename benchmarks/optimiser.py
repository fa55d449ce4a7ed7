"""The best per-state policy, at half the sampling rate of θ = 2/μ or λ = μ/2."""

import aoii_sparse as aoii

from .common import LARGE, best_seconds, fresh, load, policy, solve_seconds, sources, unit


class Optimise:
    params = (
        sources(["tandem:capacity=31@5"], ["polling:stations=8@50", "repair:workstations=8@0.1"]),
        ("push", "pull"),
    )
    param_names = ("source", "kind")
    timeout = 3600

    def setup_cache(self):
        for kind in ("push", "pull"):
            aoii.optimize(aoii.gallery.tandem(), kind, mu=5, budget=1)

    def setup(self, entry, kind):
        self.source, self.mu = load(entry)
        self.policy = policy(kind, self.source, self.mu)
        self.budget = aoii.solve(self.source, self.policy, self.mu).sampling_rate / 2

    def best(self, kind):
        return aoii.optimize(
            fresh(self.source), kind, k=getattr(self.policy, "k", None), mu=self.mu, budget=self.budget
        )

    def time_optimize(self, _, kind):
        self.best(kind)

    @unit("ratio")
    def track_solves(self, _, kind):
        return best_seconds(self.best, kind) / solve_seconds(self.source, self.policy, self.mu)

    @unit("ratio")
    def track_gap(self, _, kind):
        return self.best(kind).gap

    @unit("ratio")
    def track_share_of_common_aoii(self, _, kind):
        """One less the gain."""
        return 1 - self.best(kind).gain


class BirthDeath:
    timeout = 1800

    def best(self):
        return aoii.optimize(aoii.gallery.birth_death(10**5 if LARGE else 1000), "push", k=3, mu=1, budget=0.2)

    def peakmem_optimize(self):
        self.best()

    @unit("ratio")
    def track_gap(self):
        return self.best().gap
