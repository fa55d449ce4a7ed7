"""Thresholds by pairs, all distinct, over a delay that is not exponential. Outside asv: python -m benchmarks.pairs"""

import math

import numpy as np

import aoii_sparse as aoii

from .common import LARGE, private_parts, solve_seconds, unit

# The tandem queue's capacity, the values that are observed (0 for every state), and whether the link abandons.
CASES = [(3, 3, False)]
if LARGE:
    CASES += [(3, 0, True), (12, 3, True), (1, 0, False), (7, 3, False)]


def seconds(capacity, values, abandon):
    source = aoii.gallery.tandem(capacity)
    source = source.observe(np.arange(source.n_states) % values) if values else source
    count = values or source.n_states
    policy = aoii.Push(np.random.default_rng(0).random((count, count)), math.inf)
    return solve_seconds(source, policy, None, link=aoii.Link(0.2, loss=0.1, abandon=abandon))


class Pairs:
    timeout = 3600
    params, param_names = (CASES,), ("case",)

    def setup(self, _):
        with private_parts():
            seconds(1, 3, False)

    @unit("seconds")
    def track_solve(self, case):
        return seconds(*case)


if __name__ == "__main__":
    seconds(1, 3, False)
    for case in CASES:
        print(f"{case}: {seconds(*case):.3g} s", flush=True)
