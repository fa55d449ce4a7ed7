"""The sources and policies that the benchmarks share, and how they are timed.

AOII_BENCH_SOURCES adds sources: files or gallery names, separated by semicolons, each perhaps followed by ``@mu``.
AOII_BENCH_LARGE adds the large sizes.
"""

import copy
import inspect
import json
import math
import os
import re
import resource
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numba.core.registry import cpu_target

import aoii_sparse as aoii

LARGE = bool(os.environ.get("AOII_BENCH_LARGE"))
POLICIES = ("push", "pull", "k=1000", "k=inf", "per state")

# With --launch-method forkserver, asv imports this once for all its processes. Each is spared what is loaded here.
_ = aoii.solve, aoii.simulate, aoii.optimize
cpu_target.target_context.refresh()


def has(*names):
    """Whether the commit has these: gallery sources, methods of ``Source``, and arguments or methods of ``solve``."""
    methods = re.findall(r'"(\w+)"', aoii.solve.__doc__)
    return set(names) <= {*dir(aoii.gallery), *dir(aoii.Source), *inspect.signature(aoii.solve).parameters, *methods}


def needs(*names):
    """For ``setup``. asv runs ``setup_cache`` first and cannot skip there, so that must ask ``has``."""
    if not has(*names):
        raise NotImplementedError(f"needs {', '.join(names)}")  # asv skips it


@contextmanager
def private_parts():
    """For ``setup``: skip where another commit lacks them or calls them otherwise. The code at hand must have them."""
    try:
        yield
    except Exception as error:
        if Path(aoii.__file__).resolve().is_relative_to(Path(__file__).resolve().parents[1] / "src"):
            raise
        raise NotImplementedError(str(error)) from error


def sources(small, large=()):
    """Entries of the form ``source@mu``: these, and the user's own."""
    own = [entry.strip() for entry in os.environ.get("AOII_BENCH_SOURCES", "").split(";") if entry.strip()]
    return list(dict.fromkeys([*small, *(large if LARGE else ()), *own]))


def load(entry):
    """The source and its mu, which defaults to the mean rate of the source's jumps."""
    name, _, mu = entry.rpartition("@") if "@" in entry else (entry, "", "")
    path = Path(os.environ.get("ASV_CONF_DIR", "."), os.path.expanduser(name))  # asv runs in a temporary folder
    source = aoii.load(path) if path.exists() else aoii.gallery.by_name(name)
    return source, float(mu or -source.stationary @ source.generator.diagonal())


def policy(name, source, mu):
    """θ = 2/μ and k = 3, or λ = μ/2. Per-state values spread over a factor of 8 around that."""
    spread = 2 ** ((np.arange(source.n_states) % 7 - 3) / 2) if name.endswith("per state") else 1
    if name.startswith("pull"):
        return aoii.Pull(mu / 2 * spread)
    return aoii.Push(2 / mu * spread, {"k=1000": 1000, "k=inf": math.inf}.get(name, 3))


def fresh(source):
    """A copy keeps the rates alone, so that the ordering and the stationary law are timed too."""
    return copy.copy(source)


def best_seconds(work, *arguments, rounds=5, patience=5.0, **options):
    """The least time of several runs; fewer once ``patience`` seconds have passed."""
    seconds = []
    while len(seconds) < rounds and sum(seconds) < patience:
        began = time.perf_counter()
        work(*arguments, **options)
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def solve_seconds(source, policy, mu, **options):
    return best_seconds(lambda: aoii.solve(fresh(source), policy, mu, **options))


def product_seconds(source):
    """One ``Q @ x`` in SciPy: the unit of time where the baseline would not end."""
    generator, x = fresh(source).generator, np.ones(source.n_states)
    return best_seconds(lambda: generator @ x)


def peak_gigabytes():
    """Of this process so far, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run_apart(module, *arguments, timeout=None):
    """The JSON that a benchmark's module prints last. A process of its own has a peak memory, and can be stopped."""
    command, root = [sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)], Path(__file__).parents[1]
    printed = subprocess.run(command, cwd=root, check=True, stdout=subprocess.PIPE, timeout=timeout).stdout
    return json.loads(printed.splitlines()[-1])


def warm_up():
    """Compile or load every kernel of ``solve``."""
    for source in aoii.gallery.polling(6), aoii.gallery.grid(30):
        for name in ("push", "pull", "per state"):
            for method in ("uniformization", "resolvent"):
                aoii.solve(source, policy(name, source, 50.0), 50.0, method)
    aoii.solve(aoii.gallery.q2(), aoii.Push(1, 3), 1, "uniformization")
    for method, tokens, rtol in ("probing", 2, 1e-2), ("probing", 1, 1e-8), ("walk", 1, 1e-2):
        if has("kanban", method):
            source = aoii.gallery.kanban(tokens)
            for name in ("push", "pull per state"):
                aoii.solve(source, policy(name, source, 2.0), 2.0, method, rtol)


def unit(name):
    """asv counts a rise as a regression, so every ratio here is one where less is better."""

    def mark(benchmark):
        benchmark.unit = name
        return benchmark

    return mark
