"""The chart of which engine wins where: ``python -m benchmarks.chart FILE``."""

import sys

import numpy as np

import aoii_sparse as aoii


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
    from aoii_sparse.plots.canvas import save_panels

    save_panels(sys.argv[1], [chart], (7, 4.8))
