"""``solve`` on whole models: time, memory, error and work, against the baseline and against each forced engine."""

import math

import aoii_sparse as aoii

from . import baseline
from .common import POLICIES, fresh, has, load, policy, private_parts, solve_seconds, sources, unit, warm_up

ENGINES = ("uniformization", "resolvent", "probing", "blocks")
SOURCES = sources(
    ["polling:stations=6@50", "repair:workstations=4@0.1"],
    ["polling:stations=8@50", "polling:stations=10@50", "repair:workstations=16@0.1", "tandem:capacity=100@5"],
)


def forecasts(source, chosen, mu, engine, **options):
    """The cost model's seconds for each route of the engine that fits in memory. No public function tells them."""
    from aoii_sparse.solver import Solver

    return [one.seconds for one in Solver(source, engine, **options).options(chosen, mu) if one.fits]


def forced_seconds(source, chosen, mu, auto, **options):
    """Each engine's time; infinite where it does not apply, or is estimated to take over twice that of ``auto``."""
    seconds = dict.fromkeys(ENGINES, math.inf)
    for engine in filter(has, ENGINES):
        if any(forecast < 2 * auto + 0.5 for forecast in forecasts(source, chosen, mu, engine, **options)):
            try:
                seconds[engine] = solve_seconds(source, chosen, mu, method=engine, **options)
            except aoii.AccuracyError:
                continue
    return seconds


class Case:
    params = (SOURCES, POLICIES)
    param_names = ("source", "policy")
    timeout = 3600

    def setup_cache(self):
        warm_up()

    def setup(self, entry, name):
        self.source, self.mu = load(entry)
        self.policy = policy(name, self.source, self.mu)

    def solved(self, rtol=1e-8):
        return aoii.solve(fresh(self.source), self.policy, self.mu, rtol=rtol)


class Solve(Case):
    def time_solve(self, *_):
        self.solved()

    def peakmem_solve(self, *_):
        self.solved()


class Accuracy(Case):
    params = (SOURCES, ("push", "pull", "k=inf"))

    @unit("relative error")
    def track_error(self, *_):
        """Against a tighter solve. Below 1e-9 it is noise, and counts as that."""
        solution, tight = self.solved(), self.solved(1e-9)
        return max(abs(solution.aoii / tight.aoii - 1), abs(solution.sampling_rate / tight.sampling_rate - 1), 1e-9)


class Ratios(Case):
    params = (SOURCES, ("push", "pull"))

    @unit("ratio")
    def track_share_of_baseline(self, *_):
        self.solved()
        return solve_seconds(self.source, self.policy, self.mu) / baseline.seconds(self.source, self.policy, self.mu)


class Choice(Case):
    params = (SOURCES, ("push", "pull"))

    def setup(self, entry, name):
        super().setup(entry, name)
        with private_parts():
            forecasts(aoii.gallery.q2(), aoii.Push(1), 1, "auto")

    @unit("ratio")
    def track_auto_over_best_engine(self, *_):
        self.solved()
        auto = solve_seconds(self.source, self.policy, self.mu)
        return auto / min(forced_seconds(self.source, self.policy, self.mu, auto).values())


class OverThreeStages(Case):
    params = (SOURCES, POLICIES[2:])

    @unit("ratio")
    def track_time(self, *_):
        self.solved()
        three = solve_seconds(self.source, policy("push", self.source, self.mu), self.mu)
        return solve_seconds(self.source, self.policy, self.mu) / three
