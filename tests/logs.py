"""Simulated logs of known sources, and the real one."""

import json

import numpy as np
from shared import SHARED

from aoii_sparse.model.log import Log

FAULT_TRACE = SHARED / "samples" / "logs" / "fault_trace.json"


def log_of(rows, until, polled=False, states=None, time_unit=None):
    """From (subject, time, state) in any order, without a reader. A polled record ends at its last reading."""
    subjects, times, names = map(np.array, zip(*rows, strict=True))
    subjects, records = np.unique(subjects, return_inverse=True)
    states = np.unique(names).tolist() if states is None else list(states)
    codes, order = np.array([states.index(name) for name in names.tolist()]), np.lexsort((times, records))
    ends = np.array([times[records == one].max() if polled else until for one in range(subjects.size)], float)
    public = {"states": tuple(map(str, states)), "subjects": tuple(map(str, subjects))}
    parts = records[order], times[order].astype(float), codes[order], ends, np.arange(subjects.size)
    return Log._of_rows(*parts, **public, polled=polled, time_unit=time_unit)


def simulated_rows(source, subjects, until, rng, mean_gap=None):
    """Each subject starts from the stationary law. With a ``mean_gap``, it is read at Poisson times."""
    Q, rows = source.generator.toarray(), []
    jumps = np.cumsum(Q - np.diag(np.diag(Q)), axis=1)
    for subject in range(subjects):
        times, states = [0.0], [rng.choice(len(Q), p=source.stationary)]
        while (time := times[-1] + rng.exponential(1 / jumps[states[-1], -1])) < until:
            times.append(time)
            states.append(np.searchsorted(jumps[states[-1]], rng.random() * jumps[states[-1], -1], "right"))
        if mean_gap is not None:
            readings = np.sort(rng.uniform(0, until, 1 + rng.poisson(until / mean_gap)))
            times, states = readings, np.take(states, np.searchsorted(times, readings, "right") - 1)
        rows += [(subject, time, int(state)) for time, state in zip(times, states, strict=True)]
    return rows


def fault_log():
    """Every server is up at time 0, and observed until day 349."""
    rows = [(one["node_id"], one["event_time"], one["event_type"]) for one in json.loads(FAULT_TRACE.read_text())]
    return log_of([(node, 0.0, "fault_end") for node in {row[0] for row in rows}] + rows, 349)
