"""Reading a CSV log and fitting a source to it, against ``pandas.read_csv`` on the same file.

Set ``AOII_BENCH_LARGE`` to add 1e7 rows and 1e5 states, which should take at most 3 times as long and under 2 GB.
"""

import json
import logging
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar

import numpy as np

import aoii_sparse as aoii

from .common import LARGE, best_seconds, peak_gigabytes, run_apart, unit

ROWS = [10**6, 10**7] if LARGE else [10**5]
TIMES = ["numbers", "dates"]
ROWS_PER_STATE, ROWS_PER_SUBJECT = 100, 1000
SPAN = 4e9  # in milliseconds, for stays of about an hour
BATCH = 500_000


def write_log(rows, times):
    """Subjects walk round a ring of states by steps of 1 to 5. The rows are in order of time."""
    rng = np.random.default_rng(0)
    shape = rows // ROWS_PER_SUBJECT, ROWS_PER_SUBJECT
    states = (rng.integers(1, 6, shape).cumsum(axis=1) + rng.integers(rows, size=(shape[0], 1))) % (
        rows // ROWS_PER_STATE
    )
    starts = rng.exponential(size=shape).cumsum(axis=1)
    milliseconds = (starts / (starts[:, -1:] + 1) * SPAN).astype(np.int64).ravel()  # so that all are seen to the end
    order = np.argsort(milliseconds, kind="stable")
    path = Path(f"{rows}-{times}.csv").resolve()
    with open(path, "w") as file:
        file.write("subject,time,state\n")
        for part in np.array_split(order, 1 + rows // BATCH):
            cells = milliseconds[part] / 1000
            if times == "dates":
                cells = np.datetime_as_string(np.datetime64("2024-01-01", "ms") + milliseconds[part])
            columns = part // ROWS_PER_SUBJECT, cells, states.ravel()[part]
            file.writelines(map("node{},{},s{}\n".format, *(column.tolist() for column in columns)))
    return path


def read_and_fit(path):
    logging.getLogger("aoii_sparse").setLevel(logging.ERROR)
    return aoii.fit(aoii.load_log(path))


class ReadAndFit:
    params: ClassVar = [ROWS, TIMES]
    param_names: ClassVar = ["rows", "times"]
    timeout = 600

    def setup_cache(self):
        for rows in ROWS:
            for times in TIMES:
                write_log(rows, times)

    def setup(self, rows, times):
        if not (find_spec("pandas") and hasattr(aoii, "load_log")):
            raise NotImplementedError("needs load_log and the logs extra")  # asv skips it

    @unit("ratio")
    def track_against_read_csv(self, rows, times):
        import pandas as pd

        path = f"{rows}-{times}.csv"
        return best_seconds(read_and_fit, path, rounds=3) / best_seconds(pd.read_csv, path, rounds=3)

    @unit("ratio")
    def track_growth(self, rows, times):
        """The time for each row, over that in the smallest log. It is 1 if the time is linear."""
        if rows == ROWS[0]:
            return float("nan")
        each = [best_seconds(read_and_fit, f"{size}-{times}.csv", rounds=3) / size for size in (rows, ROWS[0])]
        return each[0] / each[1]

    @unit("GB")
    def track_memory(self, rows, times):
        if not LARGE:
            return float("nan")  # a small log shows only what the imports take
        return run_apart("logs", Path(f"{rows}-{times}.csv").resolve())


if __name__ == "__main__":
    read_and_fit(sys.argv[1])
    print(json.dumps(peak_gigabytes()))
