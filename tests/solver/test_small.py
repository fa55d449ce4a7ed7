"""A small source is solved in NumPy, so that a first call compiles little. The kernels must give the same."""

import json
import math
import subprocess
import sys
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push
from aoii_sparse.linalg import powers, small
from aoii_sparse.linalg.stationary import by_detailed_balance
from aoii_sparse.linalg.symbolic import Analysis
from aoii_sparse.runtime import jit

PROBLEMS = {
    "rows": lambda source, values: (source, Push(values, math.inf), Link(mu=2, loss=0.2), "uniformization"),
    "returns": lambda source, values: (source, Pull.every(values[0]), Link(0), "uniformization"),
    "phases": lambda source, values: (source, Push(values, 3), Link(0.3), "resolvent"),
    "passes": lambda source, values: (source, Pull(values, math.inf), Link(0.3, abandon=False), "blocks"),
    "passes back": lambda source, values: (halves(source), Push(values[:2], math.inf), Link(0.3), "uniformization"),
    "stretches": lambda source, values: (source, Push(np.outer(values, values), math.inf), Link(mu=2), "blocks"),
}

SMALL_SOLVES = """
import gc, json, math, numba, aoii_sparse as aoii
from aoii_sparse import Pull, Push

source = aoii.gallery.q2()
for watched in source, source.observe([0, 1, 1]):
    for policy in Push(1, 3), Push(1, 50), Push(1, math.inf), Pull(1), Pull.every(1):
        aoii.solve(watched, policy, mu=1), aoii.solve(watched, policy, delay=0.5)
kernels = [one for one in gc.get_objects() if isinstance(one, numba.core.dispatcher.Dispatcher) and one.signatures]
print(json.dumps([one.__name__ for one in kernels if one.__module__.startswith("aoii_sparse")]))
"""


def halves(source):
    return source.observe(np.arange(source.n_states) % 2)


def random_rates(size, rng):
    rates = 10 ** rng.uniform(-2, 1, (size, size)) * (rng.random((size, size)) < 0.5) + np.roll(np.eye(size), 1, 1)
    np.fill_diagonal(rates, 0)
    return rates


@contextmanager
def kernels_alone():
    with (
        mock.patch.object(powers, "_MOST_ENTRIES", 0),
        mock.patch.object(small, "LARGEST", 0),
        mock.patch.object(Analysis, "is_small", False),
        mock.patch.object(jit, "_BRIEF", 0),
    ):
        yield


@pytest.mark.parametrize("name", PROBLEMS)
@settings(max_examples=8)
@given(st.integers(2, 7), st.integers(0, 2**32))
def test_the_kernels_give_the_same(name, size, seed):
    def solved():
        rng = np.random.default_rng(seed)
        source, policy, link, method = PROBLEMS[name](
            aoii.Source.from_rates(random_rates(size, rng)), rng.uniform(0.2, 2, size)
        )
        return aoii.solve(source, policy, method=method, link=link, rtol=1e-10)

    in_numpy = solved()
    with kernels_alone():
        compiled = solved()
    allowed = in_numpy.error_estimate + compiled.error_estimate
    assert (in_numpy.aoii, in_numpy.sampling_rate) == pytest.approx(
        (compiled.aoii, compiled.sampling_rate), rel=allowed, abs=0
    )


@given(st.integers(2, 16), st.integers(0, 2**32))
def test_an_interpreted_analysis_is_the_compiled_one(size, seed):
    rates = sparse.csr_array(random_rates(size, np.random.default_rng(seed)))
    interpreted = Analysis(rates)
    with kernels_alone():
        compiled = Analysis(rates)
    assert interpreted.fill == compiled.fill and np.array_equal(interpreted.order, compiled.order)


def test_an_interpreted_kernel_overflows_as_a_compiled_one_does():
    rates = np.array([[0, 1e-300, 1e300], [1e300, 0, 1e-300], [1e-300, 1e300, 0]])
    assert by_detailed_balance(sparse.csr_array(rates)) is None
    assert by_detailed_balance(sparse.csr_array(rates.T)) is None


@pytest.mark.parametrize("steps", [1, 2, 3, 8, 37])
def test_powers_by_squaring(steps):
    matrices, starts = np.random.default_rng(0).random((2, 4, 4)), np.eye(4)[:2]
    exact = [np.linalg.matrix_power(matrices, n)[[0, 1], [0, 1]] for n in range(steps)]
    assert powers.stepped(starts, matrices, steps) == pytest.approx(np.swapaxes(exact, 0, 1), rel=1e-13, abs=0)


def test_small_solves_need_only_a_few_short_kernels():
    printed = subprocess.run([sys.executable, "-c", SMALL_SOLVES], capture_output=True, text=True, check=True).stdout
    assert {"invert_block"} <= set(json.loads(printed)) <= {"invert_block", "_fill", "_threshold_ticks", "_add_spread"}
