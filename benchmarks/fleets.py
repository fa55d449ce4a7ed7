"""One budget for many sources, against a ``solve`` of each. Outside asv: ``python -m benchmarks.fleets``."""

import math
import time
from unittest import mock

import numpy as np

import aoii_sparse as aoii

from .common import LARGE, fresh, private_parts, unit

KINDS = {
    "push": {"kind": "push", "k": 1, "mu": 2.0},
    "regular polling": {"kind": "pull", "k": math.inf, "delay": 0},
}
LOOPED = 200 if LARGE else 10  # two-state sources whose solves are timed, for them all


def two_state(count):
    """Their rates spread over a factor of 100."""
    rates = 10 ** np.random.default_rng(0).uniform(-1, 1, (count, 2))
    return [aoii.Source([[-up, up], [down, -down]]) for up, down in rates]


def sizeable(count, states):
    """Queues, rings and grids, each with its own rates."""
    side, gallery = round(states**0.5), aoii.gallery
    makers = (
        lambda a, b: gallery.birth_death(states, a, a * b**0.01),
        lambda a, b: gallery.ring(states, a, b),
        lambda a, b: gallery.grid(side, side, a, a, b, b),
    )
    rates = 3 ** np.random.default_rng(0).uniform(-1, 1, (count, 2))
    return [makers[number % len(makers)](*own) for number, own in enumerate(rates)]


def allocated(sources, kind):
    """The result, and its seconds."""
    began = time.perf_counter()
    best = aoii.allocate(sources, budget=0.2 * len(sources), **KINDS[kind])
    return best, time.perf_counter() - began


def loop_seconds(sources, best, most=None):
    """Of one solve of each at its policy, from the first few."""
    problems = list(zip(map(fresh, sources[:most]), best.policies, best.links, strict=False))
    began = time.perf_counter()
    for source, policy, link in problems:
        aoii.solve(source, policy, link=link)
    return (time.perf_counter() - began) * len(sources) / len(problems)


def warm_up(sources, kind):
    loop_seconds(sources, allocated(sources, kind)[0])


class ManySmall:
    params, param_names, timeout = list(KINDS), ["kind"], 600
    count = 10_000 if LARGE else 101

    def setup(self, kind):
        with private_parts():
            self.sources = two_state(self.count)
            warm_up(self.sources[:1], kind)

    @unit("ratio")
    def track_time(self, kind):
        """Over one solve of each. The target is 0.1, at the large size."""
        best, seconds = allocated(self.sources, kind)
        return seconds / loop_seconds(self.sources, best, LOOPED)

    @unit("share")
    def track_gap(self, kind):
        """The target is 0.001."""
        return allocated(self.sources, kind)[0].gap

    @unit("ratio")
    def track_growth(self, kind):
        """The time for ten times as many, over this. The target is 12."""
        return allocated(two_state(10 * self.count), kind)[1] / allocated(self.sources, kind)[1]


class ManyLarge:
    params, param_names, timeout = list(KINDS), ["kind"], 1800

    def setup(self, kind):
        with private_parts():
            from aoii_sparse.solver import Solver

            self.solver, self.allocate = Solver, aoii.allocate
        self.sources = sizeable(100, 1000) if LARGE else sizeable(1, 210)
        if LARGE:
            warm_up(sizeable(3, 1000), kind)

    @unit("ratio")
    def track_time(self, kind):
        """Over one solve of each. The target is 30."""
        best, seconds = allocated(self.sources, kind)
        return seconds / loop_seconds(self.sources, best)

    @unit("solves")
    def track_solves(self, kind):
        """For each source, with the two comparisons. The target is 30."""
        with mock.patch.object(self.solver, "solve", autospec=True, side_effect=self.solver.solve) as solve:
            allocated(self.sources, kind)
        return solve.call_count / len(self.sources)

    @unit("share")
    def track_gap(self, kind):
        """The target is 0.01."""
        return allocated(self.sources, kind)[0].gap


class Reference:
    def setup(self):
        with private_parts():
            self.allocate = aoii.allocate

    @unit("error")
    def track_rates(self):
        """The largest, against the best rates for five sources that never return to a value, to four places."""
        sources = [aoii.Source.from_rates(rate * np.roll(np.eye(100), 1, axis=1)) for rate in range(1, 6)]
        best = self.allocate(sources, budget=5, **KINDS["regular polling"])
        return float(np.abs(best.table["rate"] - [0.8349, 0.9679, 1.0335, 1.0706, 1.0931]).max())


if __name__ == "__main__":
    for suite in ManySmall(), ManyLarge():
        for name in KINDS:
            suite.setup(name)
            for track in (track for track in dir(suite) if track.startswith("track_")):
                print(type(suite).__name__, name, track, f"{getattr(suite, track)(name):.3g}", flush=True)
