"""``fit``, and what it returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaincinv

from ...model.log import Log
from ...model.source import Source
from ...runtime.table import Table


@dataclass(frozen=True, eq=False, kw_only=True)
class LogFit:
    """A source fitted to a log."""

    source: Source
    table: Table
    log_likelihood: float
    phases: dict[str, int]


def fit(log: Log, phases: Any = 1, allowed: Any = None) -> LogFit:
    """The likeliest source for a log."""
    if log.polled or phases != 1 or allowed is not None:
        raise ValueError("only a timed log can be fitted, with one phase and any transition allowed")
    stays, size = log._stays(), len(log.states)
    is_move = stays.following >= 0
    time = np.bincount(stays.state, stays.length, size)
    moves = stays.state[is_move], stays.following[is_move]
    counts = sparse.csr_array((np.ones(moves[0].size), moves), shape=(size, size)).tocoo()
    names, exposure = np.array(log.states, object), time[counts.row]
    rates = counts.data / exposure
    distinct, which = np.unique(counts.data, return_inverse=True)
    low, high = (gammaincinv(distinct + 0.5, tail)[which] / exposure for tail in (0.025, 0.975))
    table = Table({"from": names[counts.row], "to": names[counts.col], "count": counts.data.astype(int)})
    table.update(time=exposure, rate=rates, low=low, high=high)
    source = Source.from_rates(sparse.csr_array((rates, counts.coords), shape=(size, size)), log.states)
    log_likelihood = float(counts.data @ (np.log(rates) - 1))
    return LogFit(source=source, table=table, log_likelihood=log_likelihood, phases=dict.fromkeys(log.states, 1))
