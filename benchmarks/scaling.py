"""Each engine across the number of states, k, stiffness, the tolerance and the cores."""

import math

import aoii_sparse as aoii

from .common import LARGE, best_seconds, fresh, load, needs, solve_seconds, sources, unit, warm_up
from .solving import ENGINES


class _Engine:
    timeout = 1800

    def setup_cache(self):
        warm_up()

    def prepare(self, engine, source, k=3):
        needs(engine)
        self.source, self.policy = source, aoii.Push(2, k)
        if engine == "blocks" and source.n_states * (k + 10) > 30_000:
            raise NotImplementedError  # asv skips it

    def time_solve(self, engine, _):
        aoii.solve(fresh(self.source), self.policy, 1, engine)


class Size(_Engine):
    params = (ENGINES, [15, 50, 200] if LARGE else [15, 50])
    param_names = ("engine", "grid side")

    def setup(self, engine, side):
        self.prepare(engine, aoii.gallery.grid(side))


class Order(_Engine):
    params = (ENGINES, [1, 1000, math.inf])
    param_names = ("engine", "k")

    def setup(self, engine, k):
        self.prepare(engine, aoii.gallery.grid(30), k)


class Stiffness(_Engine):
    params = (ENGINES, [1, 30, 1000] if LARGE else [1, 30])
    param_names = ("engine", "polling rate")

    def setup(self, engine, rate):
        self.prepare(engine, aoii.gallery.polling(6, poll=rate))


class Ring:
    """A shuffled ring with every rate 1, at k = 1,000."""

    timeout = 600
    smaller = 10**5 if LARGE else 10**4

    def setup(self):
        self.rings = [aoii.gallery.ring(n, shuffle=1) for n in (self.smaller, 10 * self.smaller)]
        self.solve(self.rings[0])

    def solve(self, ring):
        aoii.solve(fresh(ring), aoii.Push(2, 1000), 1)

    def peakmem_larger(self):
        self.solve(self.rings[1])

    @unit("ratio")
    def track_ten_times_the_states(self):
        smaller, larger = (best_seconds(self.solve, ring, rounds=3, patience=30) for ring in self.rings)
        return larger / smaller


class Settings:
    params = (sources(["polling:stations=6@50"], ["polling:stations=9@50"]),)
    param_names = ("source",)
    timeout = 3600

    def setup(self, entry):
        source, mu = load(entry)
        self.problem = source, aoii.Push(2 / mu, 3), mu
        aoii.solve(*self.problem, "uniformization", rtol=1e-3)

    @unit("ratio")
    def track_two_cores_over_one(self, _):
        one, two = (solve_seconds(*self.problem, method="uniformization", workers=count) for count in (1, 2))
        return two / one

    @unit("ratio")
    def track_four_digits_over_eight(self, _):
        return solve_seconds(*self.problem, rtol=1e-4) / solve_seconds(*self.problem)
