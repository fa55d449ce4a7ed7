"""Measure the tables of docs/performance.md, and write them into that page.

python -m benchmarks.page [--models FOLDER] [--resume] [TABLE ...]

Each row is measured in a process of its own, so that its peak memory is known.
"""

import argparse
import json
import os
import re
import sys
import time
from pathlib import Path

from numba.core import event

from ..common import run_apart
from .cells import MODELS, Cells, MissingModelError
from .tables import TABLES

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "performance.md"
JOURNAL = ROOT / ".asv" / "page.json"  # the rows measured so far


def measure_here(table: str, place: int) -> None:
    """Print the row, and whether its times include a compilation."""
    with event.install_recorder("numba:compile") as compilations:
        try:
            cells = TABLES[table][place]()
        except MissingModelError as error:
            print(error, file=sys.stderr)
            cells = None
    print(json.dumps([cells, bool(compilations.buffer)]))


def measure_apart(table: str, place: int) -> Cells | None:
    cells, compiled = run_apart("page", "--row", place, table)
    return run_apart("page", "--row", place, table)[0] if compiled else cells


def markdown(rows: list[Cells]) -> str:
    titles = list(dict.fromkeys(title for row in rows for title in row))
    lines = [titles, ["---"] * len(titles), *([row.get(title, "") for title in titles] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def write(table: str, rows: list[Cells]) -> None:
    """Replace the table that follows the line ``<!-- measured: TABLE -->``."""
    marker = f"<!-- measured: {table} -->\n"
    old = re.compile(re.escape(marker) + r"(\|.*\n)*")
    page, found = old.subn(lambda _: marker + markdown(rows), PAGE.read_text(encoding="utf-8"))
    if not found:
        sys.exit(f"{PAGE.name} has no line {marker}")
    PAGE.write_text(page, encoding="utf-8")


def measure(tables: list[str], resume: bool) -> None:
    JOURNAL.parent.mkdir(exist_ok=True)
    journal = json.loads(JOURNAL.read_text(encoding="utf-8")) if resume and JOURNAL.exists() else {}
    for table in tables:
        keys = [f"{table} {row.func.__name__}{row.args}{row.keywords}" for row in TABLES[table]]
        for place, key in enumerate(keys):
            if journal.get(key) is None:
                began = time.perf_counter()
                journal[key] = measure_apart(table, place)
                JOURNAL.write_text(json.dumps(journal, indent=1), encoding="utf-8")
                print(f"{table}, after {time.perf_counter() - began:.0f} s: {journal[key]}", flush=True)
        write(table, [journal[key] for key in keys if journal[key]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}; all by default")
    parser.add_argument("--models", type=Path, help="the folder of the models that the gallery lacks, as .npz files")
    parser.add_argument("--resume", action="store_true", help="keep the rows that the last run measured")
    parser.add_argument("--row", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}")
    os.environ["AOII_BENCH_LARGE"] = "1"  # for the rows' processes
    if options.models:
        os.environ[MODELS] = str(options.models.resolve())
    if options.row is None:
        measure(options.tables or list(TABLES), options.resume)
    else:
        measure_here(options.tables[0], options.row)
