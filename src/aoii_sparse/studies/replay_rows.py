"""Replays as a table, beside the answers of fitted models."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.table import Table
from .replay import Replay
from .sweep import Sweep
from .sweep_columns import SweepColumns

_RESULTS = ("aoii", "sampling_rate", "freshness")


def replay_rows(replays: Sequence[Replay], models: Mapping[str, Sweep]) -> Table:
    """A row for each replay, and again for each further model. ``models`` are by their phases."""
    columns = SweepColumns([(one.policy, one.link) for one in replays])
    rows = [columns.settings(one.policy, one.link) for one in replays]
    table = Table.from_rows(rows[0], rows)
    for name in _RESULTS:
        table[name] = np.array([getattr(one, name) for one in replays])
        table[f"{name}_low"], table[f"{name}_high"] = np.array([getattr(one, f"{name}_interval") for one in replays]).T
    if any(one._is_random for one in replays):
        table.update(repeats=np.array([one.repeats for one in replays]), seed=np.full(len(rows), _seed(replays)))
    if not models:
        return table
    repeated = {name: np.tile(column, len(models)) for name, column in table.items()}
    return Table(repeated | model_columns(replays, models))


def _seed(replays: Sequence[Replay]) -> int:
    return next(one.seed for one in replays if one._is_random)


def model_columns(replays: Sequence[Replay], models: Mapping[str, Sweep]) -> Table:
    """``aoii_ratio`` is the model's AoII over the replay's."""
    table = Table(phases=np.repeat(list(models), len(replays)))
    for name in _RESULTS:
        table[f"model_{name}"] = np.concatenate([by_point(model, name) for model in models.values()])
    seen = np.tile([one.aoii or np.nan for one in replays], len(models))
    return Table(table | {"aoii_ratio": table["model_aoii"] / seen})


def by_point(sweep: Sweep, name: str) -> Floats:
    """One of its results at every point, with NaN at those that it skipped."""
    values = np.full(len(sweep) + len(sweep.failures), np.nan)
    values[np.delete(np.arange(values.size), list(sweep.failures))] = [getattr(one, name) for one in sweep]
    return values
