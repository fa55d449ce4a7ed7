"""Reading a source from a file: time, peak memory, and a ``.tra`` against ``scipy.io.mmread`` on the same matrix.

Set ``AOII_BENCH_LARGE`` to add 1e7 transitions, where a ``.tra`` should take at most 3 times as long as ``mmread``.
"""

from typing import ClassVar

import numpy as np
from scipy import io, sparse

import aoii_sparse as aoii

from .common import LARGE, best_seconds

TRANSITIONS = [10**5, 10**6, 10**7] if LARGE else [10**5, 10**6]
DEGREE = 10


def write_files(transitions):
    """Random rates of 16 digits, without a diagonal. Targets are in no order within a row, as PRISM's are."""
    rng = np.random.default_rng(0)
    states = transitions // DEGREE
    rows = np.repeat(np.arange(states), DEGREE)
    columns = (rows + rng.integers(1, states, transitions)) % states
    rates = rng.uniform(0.1, 10, transitions)
    sparse.save_npz(f"{transitions}.npz", sparse.csr_array((rates, (rows, columns)), (states, states)))
    for ending, base, header in (
        ("tra", 0, f"# Transitions (CTMC)\n{states} {transitions}\n"),
        ("mtx", 1, f"%%MatrixMarket matrix coordinate real general\n{states} {states} {transitions}\n"),
    ):
        with open(f"{transitions}.{ending}", "w") as file:
            file.write(header)
            file.writelines(map("{} {} {:.16g}\n".format, rows + base, columns + base, rates))


def setup_cache():
    for transitions in TRANSITIONS:
        write_files(transitions)
    aoii.load(f"{TRANSITIONS[-1]}.tra")  # compiles the scanner


setup_cache.timeout = 600


class Load:
    params: ClassVar = [TRANSITIONS, ["tra", "mtx", "npz"]]
    param_names: ClassVar = ["transitions", "format"]

    def time_load(self, transitions, ending):
        aoii.load(f"{transitions}.{ending}")

    def peakmem_load(self, transitions, ending):
        aoii.load(f"{transitions}.{ending}")


class AgainstMmread:
    params: ClassVar = [TRANSITIONS[1:]]
    param_names: ClassVar = ["transitions"]

    def track_ratio(self, transitions):
        """``load`` also sorts and checks the rates; ``mmread`` stops at a list of entries."""
        return best_seconds(aoii.load, f"{transitions}.tra") / best_seconds(io.mmread, f"{transitions}.mtx")

    track_ratio.unit = "ratio"
