"""How often a random engine's error exceeds its estimate, over many sources, policies, seeds and tolerances.

python tests/trust.py [probing] [walk] [--large]

Each engine takes a few minutes. So does ``--large``, which runs sources of 2²⁰ and 2²² states instead. Runs of probing
that took a colour for each state are exact, and are not counted. A quick part of this is in ``solver/test_probing.py``
and ``solver/test_walk.py``.
"""

import math
import sys
from contextlib import suppress

import elusive
import numpy as np
from lumped import machines_exactly
from shared import SHARED

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.model.links import link_of
from aoii_sparse.solver import Solver

SMALL = {"kanban:tokens=2": 2, "polling:stations=8": 50, "repair:workstations=8": 0.1, "grid:rows=50,up=1.3": 2}
REAL = {"mapk_2": 5, "erlangen_4x1": 2}
MACHINES = {12: (1e-2, 1e-3, 3e-4), 14: (3e-3, 1e-3, 3e-4), 16: (3e-3, 1e-3), 18: (2e-3,)}  # and their tolerances
LARGE = [(20, Push(0.5, 3), 1e-3), (20, Pull(2), 3e-3), (22, Push(0.5, 3), 1e-3), (22, Pull(2), 3e-3)]
LARGE_WAITS = Push(5, 3), Push(50, 3), Pull(0.2), Pull(0.02)
QUICK = 20.0  # seconds
ELUSIVE = {  # each with its mu
    "regimes": (elusive.regimes, 2),
    "a rare slow regime": (lambda: elusive.regimes(30, 0.02), 2),
    "a rare fast regime": (lambda: elusive.regimes(30, 0.9999), 2),
    "twin regimes": (elusive.twin_regimes, 2),
    "drained": (elusive.drained, 0.02),
    "hills": (elusive.beyond_hills, 2),
    "a costly state": (elusive.rare_and_costly, 0.5),
    "a costly cycle": (lambda: elusive.rare_and_costly(1e-5, 20), 0.5),
    "hubs": (elusive.hubs, 2),
    "ring": (lambda: gallery.ring(3000), 2),
    "one-way ring": (lambda: gallery.ring(100, 1, 0), 2),
}


def ordinary():
    sources = [(name, gallery.by_name(name), mu) for name, mu in SMALL.items()]
    if SHARED.is_dir():
        sources += [(name, aoii.load(SHARED / "sources" / f"{name}.npz"), mu) for name, mu in REAL.items()]
    return sources


def exactly(source, policy, mu, rtol):
    solution = Solver(source, rtol=rtol).solve(policy, mu)
    return solution.aoii, solution.sampling_rate


def quickly_known(source, problems):
    """Those that an exact engine solves soon, at a tolerance that the walk does not take, with their results."""
    for policy, link in problems:
        with suppress(aoii.AccuracyError, aoii.ResourceError):
            if any(option.seconds < QUICK for option in Solver(source, rtol=9e-7).options(policy, link)[:1]):
                yield policy, link, exactly(source, policy, link, 9e-7)


def spread_of(source):
    return 2 ** np.random.default_rng(0).uniform(-1.5, 1.5, source.n_states)


def probing_cases():
    """Each name, source, policy, link, exact AoII and sampling rate, and rtol."""
    for name, source, mu in ordinary():
        spread = spread_of(source)
        pushes = Push(2 / mu, 3), Push(2 / mu, math.inf), Push(0.5 / mu), Push(15 / mu, 3), Push(2 / mu * spread, 3)
        problems = [(policy, mu) for policy in (*pushes, Pull(mu / 2), Pull(mu / 2 * spread))]
        problems += [(Pull(1000 * mu), 3000 * mu), (Pull.every(2 / mu), aoii.Link(0))]
        problems += [(Pull.every(0.2 / mu), aoii.Link(0, loss=0.3))]
        for policy, link in problems:
            exact = exactly(source, policy, link, 1e-7)
            for rtol in (3e-2, 1e-2, 3e-3, 1e-3, 5e-4, 1e-4):
                yield name, source, policy, link, exact, rtol
    for size, tolerances in MACHINES.items():
        source = gallery.machines(size)
        for policy in Push(0.5, 3), Push(0.1), Push(2, 2), Pull(2), Pull(6):
            for rtol in tolerances * (3 if size < 16 else 1):
                yield f"machines^{size}", source, policy, 4, machines_exactly(size, policy, 4), rtol


def walk_cases():
    for name, source, mu in ordinary():
        spread, fixed = spread_of(source), link_of(None, 1 / mu)
        pushes = (
            Push(2 / mu, math.inf),
            Push(8 / mu, math.inf),
            Push(20 / mu, 3),
            Push(60 / mu),
            Push(6 / mu * spread, 3),
        )
        pulls = Pull(mu / 2), Pull(mu / 100), Pull(mu / 10 * spread)
        problems = [*((policy, mu) for policy in (*pushes, *pulls)), (Pull(mu / 10), fixed), (Push(6 / mu, 2), fixed)]
        for policy, link, exact in quickly_known(source, problems):
            for rtol in (3e-2, 1e-2, 1e-2, 5e-3):
                yield name, source, policy, link, exact, rtol
    for size in (8, 12, 17, 18):
        source = gallery.machines(size)
        for policy in Push(0.5, 3), Push(5), Push(50, 3), Pull(2), Pull(0.2), Pull(0.02):
            for rtol in (3e-2, 1e-2, 1e-2, 5e-3) if size < 16 else (1e-2, 3e-3, 1e-3, 1e-3):
                yield f"machines^{size}", source, policy, 4, machines_exactly(size, policy, 4), rtol
    for name, (build, mu) in ELUSIVE.items():
        source = build()
        policies = Push(1 / mu, 3), Push(20 / mu, 3), Push(10 / mu, math.inf), Pull(mu / 20)
        for policy, link, exact in quickly_known(source, [(policy, mu) for policy in policies]):
            for rtol in (3e-2, 1e-2, 5e-3):
                yield name, source, policy, link, exact, rtol


def large_cases(method):
    for size, policy, rtol in LARGE if method == "probing" else [(22, policy, 1e-4) for policy in LARGE_WAITS]:
        yield f"machines^{size}", gallery.machines(size), policy, 4, machines_exactly(size, policy, 4), rtol


def is_trusted(method, cases):
    shares, refused = [], 0
    for seed, (name, source, policy, link, exact, rtol) in enumerate(cases):
        solver = Solver(source, method, rtol, seed=seed)
        print(f"{name}, {policy}, rtol {rtol:g}:", end=" ")
        try:
            solution = solver.solve(policy, link)
        except aoii.AccuracyError as error:
            refused += 1
            print(error, flush=True)
            continue
        error = np.abs(np.divide((solution.aoii, solution.sampling_rate), exact) - 1).max()
        print(f"error {error:.1e}, estimate {solution.error_estimate:.1e}, {solver.sizes}", flush=True)
        if solver.sizes.get("colours", 0) < solver.sizes["states"]:
            shares.append((error / solution.error_estimate, error / rtol))
    of_estimate, of_rtol = np.transpose(shares)
    print(f"{method}: {len(shares)} runs with noise, and {refused} refused")
    print(f"over the estimate: {(of_estimate > 1).sum()}", end="; ")
    print(f"median {np.median(of_estimate):.2f}, most {of_estimate.max():.2f}")
    print(f"over rtol: {(of_rtol > 1).sum()}; most {of_rtol.max():.2f}")
    return of_rtol.max() <= 1 and np.mean(of_estimate > 1) <= 0.01


def main():
    cases = {"probing": probing_cases, "walk": walk_cases}
    methods = [method for method in cases if method in sys.argv] or cases
    trusted = [is_trusted(one, large_cases(one) if "--large" in sys.argv else cases[one]()) for one in methods]
    return int(not all(trusted))


if __name__ == "__main__":
    sys.exit(main())
