"""A timed log. The likeliest rate from i to j is the count of such moves over the time spent in i."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import sparse
from scipy.special import gammaincinv, xlogy

from ...model.log import Log, Stays
from ...model.source import Source
from ...runtime.arrays import Floats, Indices
from ...runtime.progress import tracked
from .contract import LEVEL, LogModel, RateColumns
from .doubts import LEAST_EXITS, departures
from .mixtures import Lengths, StayLaw, StayLikelihood, chosen_law, improved, likeliest_law
from .phases import AUTO, phased_source
from .shrinkage import steadied_rates
from .sums import sums

MOST_PHASED = 1000  # states; each takes a search of its own
_PIECE = 100_000  # stays whose likelihood is found at once


class TimedModel(LogModel):
    def __init__(self, log: Log, phases: Indices, allowed: sparse.csr_array | None) -> None:
        self.log, stays, size = log, log._stays(), len(log.states)
        counts, time = _counts(stays, size), sums(stays.state, stays.length, size)
        exits = counts.sum(axis=1)
        self.columns = _columns(counts if allowed is None else _with_unseen(counts, allowed, log), time)
        self.exit_rates = exits / np.where(exits, time, 1)
        self.log_likelihood = float(xlogy(self.columns.seen, self.columns.rate).sum() - exits.sum())
        self.laws = {}
        self._add_phases(stays, phases, exits)
        self.source = phased_source(self._matrix(self.columns.rate), self.laws, log)
        self._memory = _memory(stays, self.exit_rates, exits) * (self.phases == 1)

    def _add_phases(self, stays: Stays, phases: Indices, exits: Indices) -> None:
        states = np.flatnonzero(np.where(phases == AUTO, exits >= LEAST_EXITS, (phases > 1) & (exits > 0)))
        if states.size > MOST_PHASED:
            raise ValueError(
                f"phases are asked for in {states.size:,} states, and can be fitted in {MOST_PHASED:,}; "
                "name those that need them, as in phases={'down': 3}"
            )
        if not states.size:
            return
        for state, rows in tracked("fitting phases", _rows_of(states.tolist(), stays), states.size):
            lengths = _lengths(stays, rows, np.ones(rows.size))
            pooled = lengths.pooled()
            law = chosen_law(pooled) if phases[state] == AUTO else likeliest_law(int(phases[state]), pooled)
            if law.phases > 1:
                self.laws[state] = law
                self.log_likelihood += _gain(law, lengths)

    def _matrix(self, values: Floats) -> sparse.csr_array:
        """With a value for each transition."""
        size = len(self.log.states)
        starts = np.searchsorted(self.columns.origin, np.arange(size + 1, dtype=self.columns.origin.dtype))
        return sparse.csr_array((values, self.columns.target, starts), shape=(size, size))

    def _transitions(self, stays: Stays) -> Indices:
        """The one that ends each stay, or their count if none does."""
        size, columns = np.int64(len(self.log.states)), self.columns
        places = np.searchsorted(columns.origin * size + columns.target, stays.state * size + stays.following)
        return np.where(stays.following < 0, columns.origin.size, places)

    def owners(self) -> Indices:
        return self.log._row_subjects()

    def blocks(self) -> tuple[str, Indices]:
        return "stays", np.arange(self.log._codes.size)

    def refitter(self) -> Callable[[Floats], Source]:
        stays, origin = self.log._stays(), self.columns.origin
        transitions, rows = self._transitions(stays), dict(_rows_of(self.laws, stays))

        def refit(weights: Floats) -> Source:
            time = sums(stays.state, weights * stays.length, len(self.log.states))
            counts = sums(transitions, weights, origin.size + 1)[:-1]
            lengths = {state: _lengths(stays, own, weights[own]).pooled() for state, own in rows.items()}
            laws = {state: improved(law, lengths[state])[1] for state, law in self.laws.items()}
            return phased_source(self._matrix(counts / np.where(counts, time[origin], 1)), laws, self.log)

        return refit

    def individuals(self) -> Callable[[int], Source]:
        stays = self.log._stays()
        rates = steadied_rates(stays, self._transitions(stays), self.columns, self.exit_rates, len(self.log.subjects))
        return lambda subject: phased_source(self._matrix(rates(subject)), self.laws, self.log)

    def memory(self) -> Floats:
        return self._memory


def _counts(stays: Stays, size: int) -> sparse.csr_array:
    """Of the moves. The records' ends are counted in a further column, which is quicker than taking them out."""
    target = stays.following.astype(np.int32)
    target[target < 0] = size
    entries = np.ones(target.size, np.int32), (stays.state.astype(np.int32, copy=False), target)
    return sparse.csr_array(entries, shape=(size, size + 1))[:, :size]


def _with_unseen(counts: sparse.csr_array, allowed: sparse.csr_array, log: Log) -> sparse.csr_array:
    """With a stored 0 for each allowed move that was never made."""
    origin, target = (counts - counts * allowed).nonzero()
    if origin.size:
        raise ValueError(
            f"the log moves from {log.states[origin[0]]!r} to {log.states[target[0]]!r}, which is not allowed; "
            "add it to allowed=, or read the log with polled=True (--polled) if changes fall between its rows"
        )
    both = counts + allowed.astype(int)
    both.data -= 1
    return both


def _columns(counts: sparse.csr_array, times: Floats) -> RateColumns:
    """With Jeffreys's interval for a Poisson rate, which covers as stated from a few moves on."""
    seen, lengths = counts.data.astype(int), np.diff(counts.indptr)
    origin, time = np.arange(times.size, dtype=np.int32).repeat(lengths), times.repeat(lengths)
    distinct = np.flatnonzero(np.bincount(seen))
    ends = np.zeros((2, seen.max(initial=0) + 1))
    ends[:, distinct] = gammaincinv(distinct + 0.5, [[(1 - LEVEL) / 2], [(1 + LEVEL) / 2]])
    ends[0, 0] = 0
    divisor = np.where(seen, time, 1)
    with np.errstate(divide="ignore"):  # no time in a state puts no bound on its rates
        high = ends[1][seen] / time
    return RateColumns(origin, counts.indices, seen, time, seen / divisor, ends[0][seen] / divisor, high)


def _rows_of(states: Iterable[int], stays: Stays) -> Iterator[tuple[int, Indices]]:
    """Without the stays of no length, which end a record and tell nothing."""
    is_long = stays.length > 0
    return ((state, np.flatnonzero((stays.state == state) & is_long)) for state in states)


def _lengths(stays: Stays, rows: Indices, weights: Floats) -> Lengths:
    """In units of the mean stay, which is the time over the exits."""
    length, is_cut = stays.length[rows], stays.following[rows] < 0
    mean = (weights @ length) / weights[~is_cut].sum()
    return Lengths(length / mean, is_cut, stays.is_first[rows], weights)


def _gain(law: StayLaw, lengths: Lengths) -> float:
    """In log-likelihood over the exponential law, which gives -1 for each exit."""
    pieces = zip(*(np.array_split(column, math.ceil(column.size / _PIECE)) for column in lengths), strict=True)
    return sum(StayLikelihood(law, Lengths(*piece))(law.odds)[0] for piece in pieces) + lengths.exits


def _memory(stays: Stays, exit_rates: Floats, exits: Indices) -> Floats:
    """The score test for a rate of exit that has a term in g = exp(-age / mean stay). Cut stays do not upset it."""
    g = np.exp(-exit_rates[stays.state] * stays.length)
    is_cut, size = stays.following < 0, exits.size
    count, total = np.bincount(stays.state, minlength=size), sums(stays.state, g, size)
    found = total - sums(stays.state[is_cut], g[is_cut], size)  # Σ g at the exits
    expected = count - total  # Σ ∫ g over the stays
    variance = (count - sums(stays.state, g * g, size)) / 2 - expected**2 / np.maximum(exits, 1)
    return departures(found - expected, variance, exits)
