"""What a new process pays: importing, the first call, and compiling."""

import os
import subprocess
import sys
import tempfile

from .common import LARGE, best_seconds, unit

ROUNDS = 5 if LARGE else 2
SOLVE = ["-m", "aoii_sparse", "solve", "q2", "--push", "1", "-k", "3", "--mu", "1"]
README = ["-m", "aoii_sparse", "solve", "kanban:tokens=4", "--push", "1", "-k", "3", "--mu", "2", "--rtol", "1e-4"]


def python(arguments, **environment):
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment)


def cold_seconds(arguments):
    with tempfile.TemporaryDirectory() as cache:
        return best_seconds(python, arguments, rounds=1, NUMBA_CACHE_DIR=cache)


def cold_and_warm_seconds(arguments):
    python(SOLVE)  # so that Python's own bytecode is cached, as it is after an install
    with tempfile.TemporaryDirectory() as cache:
        return [best_seconds(python, arguments, rounds=rounds, NUMBA_CACHE_DIR=cache) for rounds in (1, ROUNDS)]


class Startup:
    timeout = 300

    def setup(self):
        python(SOLVE)

    def time_help(self):
        python(["-m", "aoii_sparse", "--help"])

    def time_import(self):
        python(["-c", "from aoii_sparse import solve"])

    def time_first_call(self):
        python(SOLVE)

    @unit("ratio")
    def track_first_call_over_dependencies(self):
        dependencies = best_seconds(python, ["-c", "import scipy.sparse.linalg, numba"], rounds=ROUNDS)
        return best_seconds(python, SOLVE, rounds=ROUNDS) / dependencies

    @unit("seconds")
    def track_first_call_with_compilation(self):
        return cold_seconds(SOLVE)


class Readme:
    timeout = 300

    def setup(self):
        if not LARGE:
            raise NotImplementedError("needs AOII_BENCH_LARGE")  # asv skips it

    @unit("seconds")
    def track_first_call_with_compilation(self):
        return cold_seconds(README)
