"""The work of some cases that cover every route and study, against the baseline in ``work.csv``.

python tests/work_cases.py            fails if a count has risen by over 15%
python tests/work_cases.py --write    makes the present counts the baseline
"""

import csv
import dataclasses
import gc
import math
import sys
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np

import aoii_sparse as aoii
from aoii_sparse import Pull, Push
from aoii_sparse.gallery import grid, kanban, machines, polling, q2, repair, ring, tandem
from aoii_sparse.runtime import resources, work
from aoii_sparse.solver import planner
from aoii_sparse.solver.batches import batches

BASELINE = Path(__file__).with_name("work.csv")
RISE = 1.15
PAIRS = [[0, 1.3, 0.2], [0.45, 0, 0], [2, 0.8, 0]]
# A rise of this much is always allowed: another BLAS rounds otherwise, and another NumPy keeps other buffers.
SLACK = {"sweeps": 4, "steps": 0, "flops": 0, "iterations": 4, "cycles": 0, "peak_bytes": 500_000}


def varied(source, value):
    """Over a factor of 8."""
    return value * 2 ** ((np.arange(source.n_states) % 7 - 3) / 2)


def observed(tokens):
    return kanban(tokens).observe("parts1")


def thresholds(least, most, count):
    return [Push(threshold, 3) for threshold in np.linspace(least, most, count)]


def batched(source, count):
    (batch,), _ = batches([source], "pull", math.inf, [aoii.Link(mu=2, loss=0.1)])
    return batch.results(np.zeros(count, int), np.geomspace(0.01, 100, count))


# Each with only the routes that are named in its key, before any colon.
BY_ROUTE = {
    "ReturnTable": lambda: aoii.solve(polling(7), Push(0.04, 3), 50),
    "PushRows": lambda: aoii.solve(polling(5), Push(0.04, math.inf), 50),
    "PullRows": lambda: aoii.solve(polling(6), Pull(varied(polling(6), 25)), 50),
    "PollReturns": lambda: aoii.solve(polling(6), Pull.every(0.04), delay=0),
    "PollShifts": lambda: aoii.solve(repair(4), Pull.every(20), delay=0),
    "PushShifts": lambda: aoii.solve(repair(4), Push(20, math.inf), 0.1),
    "PullShifts": lambda: aoii.solve(tandem(20), Pull(varied(tandem(20), 2.5)), 5),
    "DenseInverse: push": lambda: aoii.solve(tandem(10), Push(4, 3), 5),
    "DenseInverse: pull": lambda: aoii.solve(tandem(10), Pull(1), delay=0.2),
    "Squaring": lambda: aoii.solve(tandem(4), Push(4, 10**6), 5),
    "PerCycle": lambda: aoii.solve(tandem(7), Push(0.4, 3), 5),
    "PushProbes": lambda: aoii.solve(kanban(2), Push(1, 3), 2, rtol=1e-3),
    "PullProbes": lambda: aoii.solve(kanban(2), Pull(1), 2, rtol=1e-3),
    "SendingProbes": lambda: aoii.solve(polling(7), Push(0.04, 3), delay=0.02, rtol=1e-3),
    "PollProbes": lambda: aoii.solve(repair(8), Pull.every(20), delay=0, rtol=1e-2),
    "Walk": lambda: aoii.solve(machines(14), Push(20, 3), 4, rtol=2e-3),
    "Walk: polling": lambda: aoii.solve(machines(14), Pull.every(20), delay=0, rtol=2e-3),
    "Swept": lambda: aoii.solve(observed(2), Push(1, 3), 2),
    "Factorised": lambda: aoii.solve(observed(1), Pull(1), 2),
    "Eliminated": lambda: aoii.solve(tandem(3).observe(np.arange(28) % 3), Push(1, math.inf), 2),
    "March": lambda: aoii.solve(q2(), Push(PAIRS, math.inf), delay=0.3),
    "March: stale": lambda: aoii.solve(q2(), Push(PAIRS, math.inf), link=aoii.Link(0.3, loss=0.1, abandon=False)),
    "PerCycle: any delay": lambda: aoii.solve(tandem(4), Push(0.4, 3), delay=0.2),
    "PushShifts Laplace": lambda: aoii.distribution(tandem(10), Push(0.4, 3), 5, rtol=1e-6),
    "PullShifts Laplace": lambda: aoii.distribution(tandem(10), Pull(2.5), 5, rtol=1e-6),
    "PushProbes TransformProbes": lambda: aoii.distribution(kanban(1), Push(1, 3), 2, rtol=1e-3),
    "AlwaysRight": lambda: aoii.solve(kanban(2), Push(0), delay=0),
    "AtRest": lambda: aoii.solve(observed(2), Push([1, math.inf, 1]), 2),
    "Factorised SpellTicks": lambda: aoii.distribution(observed(1), Pull(1), 2, rtol=1e-6),
    "Factorised SpellLaplace": lambda: aoii.distribution(observed(1), Push(1, 3), 2, rtol=1e-6),
    "Eliminated SpellMarch": lambda: aoii.distribution(q2(), Pull.every(2), delay=0.25, rtol=1e-6),
    "DenseInverse: tables": lambda: aoii.optimize(q2(), "push", k=3, delay=0.2, budget=0.3, rtol=1e-3),
}
PLANNED = {
    "local moves": lambda: aoii.solve(grid(100), Push(2, 3), 1),
    "a ring at k = 1000": lambda: aoii.solve(ring(20_000), Push(2, 1000), 1),
    "an iterated law and a long wait": lambda: aoii.solve(kanban(3), Pull(0.05), 2, rtol=2e-3),
    "a sweep": lambda: aoii.sweep(polling(6), thresholds(0.01, 0.1, 20), 50),
    "a stiff sweep": lambda: aoii.sweep(repair(4), thresholds(5, 50, 20), 0.1),
    "a sweep on one path": lambda: aoii.sweep(machines(14), thresholds(5, 20, 4), 4, rtol=5e-3),
    "an Erlang study": lambda: aoii.erlang_study(tandem(3), 0.4, 5, rtol=1e-4),
    "a distribution": lambda: aoii.distribution(polling(6), Push(0.04, 3), 50),
    "the best thresholds": lambda: aoii.optimize(polling(5), "push", k=3, mu=50, budget=1, rtol=1e-6),
    "the best rates": lambda: aoii.optimize(tandem(6), "pull", mu=5, budget=0.7, rtol=1e-6),
    "the best by value": lambda: aoii.optimize(q2().observe([0, 1, 1]), "pull", mu=1, budget=0.3, rtol=1e-3),
    "the best by pairs": lambda: aoii.optimize(q2(), "push", k=math.inf, mu=1, budget=0.3, pairs=True, rtol=1e-4),
    "the best periods": lambda: aoii.optimize(q2(), "pull", k=math.inf, delay=0.2, budget=0.3, rtol=1e-4),
    "stale polling": lambda: aoii.solve(tandem(2), Pull.every(1), link=aoii.Link(0.3, loss=0.1, abandon=False)),
    "a frontier": lambda: aoii.frontier(tandem(5), [0.3, 1], mu=5, k=3, per_state=False, rtol=1e-6),
    "a batch": lambda: batched(q2(), 2000),
    "a simulation": lambda: aoii.simulate(tandem(5), Push(0.4, 3), 5, 50_000, seed=0),
}
CASES = BY_ROUTE | PLANNED


def named_routes(name):
    return name.partition(":")[0].split()


def measured(name):
    """On one core, so that the peak does not depend on which tasks overlap. A first run loads the kernels."""
    routes = [route for route in planner.ROUTES if name in PLANNED or route.__name__ in named_routes(name)]
    with mock.patch.object(planner, "ROUTES", routes), resources.using(workers=1, max_memory="4GB"):
        CASES[name]()
        gc.collect()
        tracemalloc.start()
        try:
            with work.metered() as meter:
                CASES[name]()
            return dataclasses.asdict(meter.reading())
        finally:
            tracemalloc.stop()


def baseline():
    with BASELINE.open(newline="") as file:
        return {row.pop("case"): {unit: int(cell) for unit, cell in row.items()} for row in csv.DictReader(file)}


def rises(name):
    """A line for each count that has risen too far."""
    before, now = baseline()[name], measured(name)
    risen = [unit for unit in now if now[unit] > max(RISE * before[unit], before[unit] + SLACK[unit])]
    return [f"{name}: {unit} rose from {before[unit]:,} to {now[unit]:,}" for unit in risen]


def write():
    rows = [{"case": name, **measured(name)} for name in CASES]
    with BASELINE.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["--write"]:
        write()
    elif lines := [line for name in CASES for line in rises(name)]:
        sys.exit("\n".join([*lines, "If that is meant, run: python tests/work_cases.py --write"]))
