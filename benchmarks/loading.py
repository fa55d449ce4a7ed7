"""Reading a source from a file: time, peak memory, and a ``.tra`` against ``scipy.io.mmread`` on the same matrix.

Set ``AOII_BENCH_LARGE`` to add 1e7 transitions, where a ``.tra`` should take at most 3 times as long as ``mmread``,
and the kanban line with 4 tokens, whose PRISM model should load in at most 3 times as long as Storm takes to build it.
"""

from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy import io, sparse

import aoii_sparse as aoii

from .common import LARGE, best_seconds

TRANSITIONS = [10**5, 10**6, 10**7] if LARGE else [10**5, 10**6]
DEGREE = 10
KANBAN = """ctmc
const int tokens;
const double rework1 = 0.36; const double rework2 = 0.42; const double rework3 = 0.39; const double rework4 = 0.33;
const double finish1 = 0.84; const double finish2 = 0.98; const double finish3 = 0.91; const double finish4 = 0.77;
"""
CELL = """module cell{n}
  work{n} : [0..tokens];
  again{n} : [0..tokens];
  done{n} : [0..tokens];
  [{entry}] work{n} + again{n} + done{n} < tokens -> 1 : (work{n}'=work{n}+1);
  [] work{n} > 0 -> rework{n} : (work{n}'=work{n}-1) & (again{n}'=again{n}+1);
  [] work{n} > 0 -> finish{n} : (work{n}'=work{n}-1) & (done{n}'=done{n}+1);
  [] again{n} > 0 -> 0.3 : (again{n}'=again{n}-1) & (work{n}'=work{n}+1);
  [{exit}] done{n} > 0 -> {rate} : (done{n}'=done{n}-1);
endmodule
"""
CELLS = [("", "fork", 0.4), ("fork", "join", 0.5), ("fork", "join", 1), ("join", "", 0.9)]  # entry, exit, its rate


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


class AgainstStorm:
    """The kanban line of Ciardo and Tilgner (1996), in PRISM's language."""

    params: ClassVar = [[3, 4] if LARGE else [3]]
    param_names: ClassVar = ["tokens"]
    timeout = 300

    def setup_cache(self):
        cells = [CELL.format(n=n, entry=entry, exit=exit, rate=rate) for n, (entry, exit, rate) in enumerate(CELLS, 1)]
        Path("kanban.sm").write_text(KANBAN + "".join(cells))

    def setup(self, tokens):
        if find_spec("stormpy") is None:
            raise NotImplementedError("needs the storm extra")  # asv skips it

    def seconds(self, tokens):
        """Ours, and Storm's: for the matrix alone, without the variables or any check of their ranges."""
        import stormpy

        stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)
        program = stormpy.parse_prism_program("kanban.sm", prism_compatibility=True)
        program, _ = stormpy.instantiate_constants(program, f"tokens={tokens}")
        ours = best_seconds(aoii.load, "kanban.sm", constants={"tokens": tokens})
        return ours, best_seconds(stormpy.build_model, program)

    def track_ratio(self, tokens):
        ours, theirs = self.seconds(tokens)
        return ours / theirs

    track_ratio.unit = "ratio"
