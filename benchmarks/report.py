"""The table and the chart of the performance page, from the functions behind the asv benchmarks.

python -m benchmarks.report [--rtol 1e-6] [--policies push,pull] SOURCE@MU ...
python -m benchmarks.report --chart FILE
"""

import argparse
import math
from pathlib import Path

import numpy as np

import aoii_sparse as aoii

from . import baseline
from .common import POLICIES, best_seconds, fresh, load, peak_gigabytes, policy, warm_up
from .solving import forced_seconds

BASELINE_LIMIT = 40  # seconds


def timed(source, chosen, mu, rtol):
    solutions = []
    seconds = best_seconds(lambda: solutions.append(aoii.solve(fresh(source), chosen, mu, rtol=rtol)))
    return seconds, solutions[0].method


def row(entry, names, rtol, compare):
    """The cells for one source, by their columns' titles."""
    source, mu = load(entry)
    title = Path(entry.rpartition("@")[0] or entry).stem
    cells, times, worst = {"Source": f"`{title}`", "States": f"{source.n_states:,}", "μ": f"{mu:.3g}"}, {}, 1.0
    for name in names:
        chosen = policy(name, source, mu)
        times[name], method = timed(source, chosen, mu, rtol)
        if name in ("push", "pull"):
            theirs, finished = baseline.seconds_within(BASELINE_LIMIT, source, chosen, mu)
            speedup = float(f"{theirs / times[name]:.2g}")
            cells[f"Seconds, {name}"], cells[f"Engine, {name}"] = f"{times[name]:.3g}", method
            cells[f"Speed-up, {name}"] = f"{'' if finished else 'over '}{speedup:,.0f} ×"
        else:
            cells[f"Time over push, {name}"] = f"{times[name] / times.get('push', math.nan):.1f} ×"
        if compare:
            forced = forced_seconds(source, chosen, mu, times[name], method, rtol=rtol)
            worst = max(worst, times[name] / min(forced.values()))
    if compare:
        cells["Time of auto over the best engine"] = f"{worst:.1f} ×"
    return cells | {"Peak memory so far": f"{peak_gigabytes():.1f} GB"}


def chart(ax):
    """The route that ``auto`` takes on polling systems, by size and by stiffness."""
    from aoii_sparse.plots.canvas import COLOURS
    from aoii_sparse.solver import Solver

    points = {}
    for stations in range(3, 13):
        for poll in np.geomspace(2, 2e4, 9):
            source = aoii.gallery.polling(stations, poll=poll)
            route = Solver(source).options(aoii.Push(2, 3), 1)[0]
            points.setdefault(str(route) if route.fits else "refused: too large", []).append((source.n_states, poll))
    for (name, places), colour, marker in zip(sorted(points.items()), COLOURS, "osD^v", strict=False):
        ax.scatter(*zip(*places, strict=True), label=name, color=colour, marker=marker)
    ax.set(xscale="log", yscale="log", xlabel="states", ylabel="fastest rate / μ", title="Push, θ = 2/μ, k = 3")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sources", nargs="*")
    parser.add_argument("--policies", type=lambda text: text.split(","), default=POLICIES)
    parser.add_argument("--rtol", type=float, default=1e-8)
    parser.add_argument("--no-engines", action="store_true", help="do not time the other engines")
    parser.add_argument("--chart", type=Path)
    options = parser.parse_args()
    warm_up()
    for place, entry in enumerate(options.sources):
        cells = row(entry, options.policies, options.rtol, not options.no_engines)
        for line in ([cells, ["---"] * len(cells)] if place == 0 else []) + [cells.values()]:
            print(f"| {' | '.join(line)} |", flush=True)
    if options.chart:
        from aoii_sparse.plots.canvas import save_panels

        save_panels(options.chart, [chart], (7, 4.8))
