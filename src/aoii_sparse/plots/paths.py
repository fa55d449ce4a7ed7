"""A simulated sample path."""

from typing import TYPE_CHECKING

import numpy as np

from ..model.observation import value_name
from ..runtime.table import Table
from .canvas import COLOURS, axes, finished
from .words import with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..studies.simulation import Simulation

_SPLIT = 0.42  # AoII takes this share of the height, under the states


def sample_path(simulation: "Simulation", ax: "Axes | None" = None) -> "Axes":
    """The source, the estimate and AoII against time, from ``simulate(..., path=events)``.

    The states that were visited are evenly spaced, in order of their numbers. AoII has a twin axis, on the right.
    Of a replay, it shows the first subject that changes state.
    """
    if simulation.path is None:
        raise ValueError("this simulation recorded no path; run it with path=60, say")
    path = _of_one_subject(simulation.path)
    time, estimate, aoii = (path[name] for name in ("time", "estimate", "aoii"))
    state = path.get("value", path["state"])
    names = simulation.names if simulation.observed is None else tuple(map(value_name, simulation.observed))
    ax = axes(ax)
    visited = np.union1d(state, estimate)
    ax.step(time, np.searchsorted(visited, estimate), where="post", color=COLOURS[4], lw=4, label="estimate")
    ax.step(time, np.searchsorted(visited, state), where="post", color=COLOURS[0], lw=1.2, label="source")
    ax.set_ylim(-0.5 - visited.size * _SPLIT / (1 - _SPLIT), visited.size - 0.5)
    ax.set_xlabel(with_unit("time", simulation.time_unit))
    ax.set_ylabel("state" if simulation.observed is None else "observed value", y=(1 + _SPLIT) / 2)

    # AoII just before each event, then just after it.
    before = np.append(aoii[0], (aoii[:-1] + np.diff(time)) * (state != estimate)[:-1])
    twin = ax.twinx()
    twin.plot(time.repeat(2), np.column_stack([before, aoii]).ravel(), color="black", lw=1, label="AoII")
    peak = before.max() or 1.0
    twin.set_ylim(0, peak)
    twin.set_yticks([tick for tick in twin.get_yticks()[::2] if tick <= peak])
    twin.set_ylim(-0.05 * peak, peak / _SPLIT)
    twin.set_ylabel(with_unit("AoII", simulation.time_unit), y=_SPLIT / 2)
    lines = [*ax.lines[-2:][::-1], *twin.lines]
    shown = [names[state] if names else str(state) for state in visited]
    return finished(ax, lines, others=[twin], names={ax.yaxis: shown})


def _of_one_subject(path: Table) -> Table:
    if "subject" not in path:
        return path
    shown = path["subject"][np.argmax(path["state"] != path["estimate"])]
    return Table({name: column[path["subject"] == shown] for name, column in path.items()})
