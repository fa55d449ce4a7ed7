"""One row of each table of the page, from the functions behind the asv benchmarks."""

import math
import platform
import re
import tempfile
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy import io

import aoii_sparse as aoii

from .. import (
    baseline,
    cluster,
    fitting,
    fleets,
    large,
    links,
    loading,
    logs,
    observed,
    probing,
    protocols,
    simulation,
    startup,
)
from ..common import best_seconds, fresh, load, policy, run_apart, solve_seconds
from .cells import Cells, entry_of, memory, percent, rounded, seconds, times

BASELINE_LIMIT = 10  # seconds for a cycle of the published method
SWEPT = np.linspace(0.25, 2.5, 50)  # times the usual threshold
LINKS = {
    "stale push": "Push; an exponential delay, lossy and stale",
    "polling": "Regular polling; a fixed delay",
    "stale polling": "Regular polling; a fixed delay, stale",
    "stale everything": "Erlang polling; a gamma delay, lossy and stale, with delayed requests",
}


def named(name: str, source: aoii.Source) -> Cells:
    return {"Source": f"`{name}`", "States": f"{source.n_states:,}"}


def timed(work: Callable[[], Any], **patience: float) -> tuple[Any, float]:
    """The result, and the best seconds."""
    results = []
    best = best_seconds(lambda: results.append(work()), **patience)
    return results[0], best


def machine() -> Cells:
    described = Path("/proc/cpuinfo").read_text() if platform.system() == "Linux" else ""
    processor = re.search(r"model name\s*: (.*)", described)
    return {
        "Processor": processor[1] if processor else platform.processor(),
        "Cores": str(psutil.cpu_count()),
        "Memory": f"{psutil.virtual_memory().total / 2**30:.0f} GB",
        "Python": platform.python_version(),
        **{name: version(name) for name in ("NumPy", "SciPy", "numba", "pandas", "stormpy")},
    }


def exact(name: str) -> Cells:
    source, mu = load(entry_of(name))
    push, pull = (policy(kind, source, mu) for kind in ("push", "pull"))
    pushing, pulling = (solve_seconds(source, one, mu) for one in (push, pull))
    theirs, finished = baseline.seconds_within(BASELINE_LIMIT, source, push, mu)
    return named(name, source) | {
        "Push": seconds(pushing),
        "Pull": seconds(pulling),
        "Peak memory": memory(),
        "Speed-up, for push": ("" if finished else "over ") + times(theirs / pushing),
    }


def heavy(name: str, rtol: float = large.RTOL, cases: str = "push,pull") -> Cells:
    found = list(large.measure(entry_of(name), cases, rtol))
    return {
        "Source": f"`{name}`",
        "States": f"{found[0]['states']:,}",
        "`rtol`": f"1e{math.log10(rtol):.0f}",
        **{one["case"].title(): seconds(one["seconds"]) for one in found},
        "Peak memory": memory(),
    }


def waiting(name: str, wait: float) -> Cells:
    """At so many times the usual wait."""
    source, mu = load(entry_of(name))
    push, pull = (policy(kind, source, mu / wait) for kind in ("push", "pull"))
    policies = {"Push": push, "Push at k = ∞": aoii.Push(push.threshold, math.inf), "Pull": pull}
    return {
        "Source": f"`{name}`",
        "Wait": times(wait),
        **{title: seconds(solve_seconds(source, one, mu, rtol=large.RTOL)) for title, one in policies.items()},
        "Push, by `simulate`": f"{rounded(large.simulation_seconds(source, push, mu) / 3600)} hours",
    }


def options(name: str, rtol: float) -> Cells:
    """The time of each variation over that of plain push."""
    source, mu = load(entry_of(name))
    push, swept = policy("push", source, mu), [aoii.Push(2 / mu * factor, 3) for factor in SWEPT]
    solves = {
        "k = ∞": (policy("k=inf", source, mu), mu, {}),
        "By state": (policy("per state", source, mu), mu, {}),
        "Fixed delay": (push, None, {"delay": 1 / mu}),
        "Loss": (push, None, {"link": aoii.Link(mu=mu, loss=links.LOSS)}),
        "One core": (push, mu, {"workers": 1}),
    }
    taken = {title: solve_seconds(source, *given, rtol=rtol, **more) for title, (*given, more) in solves.items()}
    taken["`sweep` of 50"] = best_seconds(lambda: aoii.sweep(fresh(source), swept, mu, rtol=rtol))
    taken["`distribution`"] = best_seconds(lambda: aoii.distribution(fresh(source), push, mu, rtol=max(rtol, 1e-6)))
    plain = solve_seconds(source, push, mu, rtol=rtol)
    return {"Source": f"`{name}`", **{title: times(one / plain) for title, one in taken.items()}}


def polling(name: str, rtol: float) -> Cells:
    cells = {"Source": f"`{name}`"}
    for wait, title in (1, "Usual wait"), (100, "100 times that"):
        regular, poisson = links.seconds("polling", entry_of(name), rtol, wait)
        cells[title] = f"{seconds(regular)}; {times(regular / poisson)}"
    return cells


def watched(name: str, kind: str, wait: float = 1) -> Cells:
    found = observed.large(entry_of(name), kind, wait)
    return {
        "Source": f"`{name}`",
        "Policy": kind.title() + (f", at {wait} times the usual wait" if wait != 1 else ""),
        "Time": seconds(found["seconds"]),
        "Peak memory": memory(found["gigabytes"]),
    }


def linked(name: str, combination: str, variable: str = "") -> Cells:
    found = protocols.measured(entry_of(name), combination, variable)
    return {
        "Source": f"`{name}`, observed" if variable else f"`{name}`, of {found['states']:,} states",
        "Policy and link": LINKS[combination],
        "Time": seconds(found["seconds"]),
        "Products": rounded(found["products"]) if variable else "",
        "Peak memory": memory(),
    }


def optimum(name: str) -> Cells:
    source, mu = load(entry_of(name))
    cells = {"Source": f"`{name}`"}
    for kind, k in ("push", 3), ("pull", None):
        budget = aoii.solve(source, policy(kind, source, mu), mu).sampling_rate / 2
        search = partial(aoii.optimize, kind=kind, k=k, mu=mu, budget=budget)
        best, taken = timed(lambda search=search: search(fresh(source)), rounds=2)
        cells |= searched(kind, taken, best.gap, best.gain)
    return cells


def pairs(name: str, variable: str) -> Cells:
    found = observed.pairs(entry_of(name), variable)
    return {"Source": f"`{name}`, observed, by pairs"} | searched("push", found["seconds"], found["gap"], found["gain"])


def searched(kind: str, taken: float, gap: float, gain: float) -> Cells:
    return {kind.title(): seconds(taken), f"Gap, {kind}": percent(gap), f"Gain, {kind}": percent(gain)}


def small_fleet(count: int, kind: str) -> Cells:
    return allocation(fleets.two_state(count), kind, f"{count:,} of 2 states", fleets.LOOPED)


def large_fleet(kind: str) -> Cells:
    return allocation(fleets.sizeable(100, 1000), kind, "100 of about 1,000 states", None)


def allocation(sources: list[aoii.Source], kind: str, title: str, looped: int | None) -> Cells:
    fleets.warm_up(sources[:3], kind)
    best, taken = fleets.allocated(sources, kind)
    return {
        "Sources": title,
        "Policy": kind.capitalize(),
        "Time": seconds(taken),
        "Over one `solve` of each": times(taken / fleets.loop_seconds(sources, best, looped)),
        "Gap": percent(best.gap),
        "Peak memory": memory(),
    }


def timed_log(count: int, clock: str) -> Cells:
    import pandas as pd

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        path = logs.write_log(count, clock)
        peak = run_apart("logs", path)
        ours, theirs = (best_seconds(read, path, rounds=3) for read in (logs.read_and_fit, pd.read_csv))
    return {
        "Log": f"A CSV file of {count:,} rows and {count // logs.ROWS_PER_STATE:,} states; the times are {clock}",
        "Time": seconds(ours),
        "Over `pandas.read_csv`": times(ours / theirs),
        "Peak memory": memory(peak),
    }


def polled_log(readings: int, states: int) -> Cells:
    taken = best_seconds(aoii.fit, fitting.polled_log(readings, states))
    return {"Log": f"{readings:,} readings of {states} states at uneven times, the fit alone", "Time": seconds(taken)}


def simulating() -> Cells:
    source = aoii.gallery.tandem(31)
    event = simulation.seconds_per_event(source, aoii.Push(1.0, 3), 1.0)
    looped = simulation.python_push(source, 1.0, 3, 1.0, 10**6)[1]
    return beside("`simulate`, for 10⁸ events", 1e8 * event, "A plain Python loop", 1e8 * looped)


def reading(transitions: int) -> Cells:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        loading.write_files(transitions)
        ours, theirs = best_seconds(aoii.load, f"{transitions}.tra"), best_seconds(io.mmread, f"{transitions}.mtx")
    return beside(f"`load`, for a `.tra` of {transitions:,} transitions", ours, "`scipy.io.mmread`", theirs)


def building(tokens: int) -> Cells:
    suite = loading.AgainstStorm()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        suite.setup_cache()
        ours, theirs = suite.seconds(tokens)
    return beside(f"`load`, for `kanban_{tokens}` in PRISM's language", ours, "Storm, for the matrix alone", theirs)


def two_workers() -> Cells:
    work = f"A `sweep` of {cluster.POINTS} points on two Dask workers"
    return beside(work, cluster.sweep_seconds(2), "One worker", cluster.sweep_seconds(1))


def beside(work: str, ours: float, peer: str, theirs: float) -> Cells:
    return {"Work": work, "Time": seconds(ours), "Compared with": peer, "Its time": seconds(theirs)}


def start(command: str) -> Cells:
    arguments = getattr(startup, command)
    cold, warm = startup.cold_and_warm_seconds(arguments)
    return {"`aoii-sparse`": f"`{' '.join(arguments[2:])}`", "First run": seconds(cold), "Later runs": seconds(warm)}


def joint_chain(stations: int, settings: str) -> Cells:
    found = observed.against_storm(stations, settings)
    task = f"AoII of `polling_{stations}`, of {found['states']:,} states, observed by its number of jobs"
    return beside(task, found["ratio"] * found["storm"], f"Storm, {settings} settings", found["storm"])


def steady_state(name: str) -> Cells:
    ours = next(large.measure(entry_of(name), "push"))["seconds"]
    theirs = probing.steady_state_seconds(entry_of(name))
    return beside(f"AoII of `{name}`, at `rtol=1e-4`", ours, "Storm, tuned, for the steady state alone", theirs)
