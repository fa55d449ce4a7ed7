"""Each subject's own rates, drawn towards the pooled ones (empirical Bayes).

A prior has the pooled value for its mean, and a *strength*: the count of events that it is worth. That is the
likeliest of a grid, so subjects that are alike all get nearly the pooled rates, and those that differ keep their own.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.special import gammaln, softmax

from ...model.log import Stays
from ...model.source import Source
from ...runtime.arrays import Floats, Indices
from .contract import RateColumns
from .sums import sums

_STRENGTHS = 2.0 ** np.array([20, 14, 12, 10, 9, 8, 7, *np.arange(6, -2.5, -0.5)])  # the first of equals wins
_TIE = 1e-6  # in log-likelihood


class SubjectSources(Mapping[str, Source]):
    """Each source is built when it is asked for."""

    def __init__(self, subjects: Sequence[str], source_of: Callable[[int], Source]) -> None:
        self._numbers = {name: number for number, name in enumerate(subjects)}
        self._source_of = source_of

    def __getitem__(self, subject: str) -> Source:
        return self._source_of(self._numbers[str(subject)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def __reduce__(self) -> tuple[type, tuple[list[tuple[str, Source]]]]:
        return dict, (list(self.items()),)

    def __repr__(self) -> str:
        return f"<The sources of {len(self):,} subjects>"


def steadied_rates(
    stays: Stays, transitions: Indices, pooled: RateColumns, exit_rates: Floats, subjects: int
) -> Callable[[int], Floats]:
    """A subject's mean posterior rates. Each state has a gamma prior on its speed, and a Dirichlet one on its moves."""
    size, origin, is_move = exit_rates.size, pooled.origin, stays.following >= 0
    chances = pooled.rate / np.where(pooled.seen, exit_rates[origin], 1)
    moves = _summed(np.ones(is_move.sum()), stays.subject[is_move], transitions[is_move], (subjects, origin.size))
    exits = _summed(np.ones(is_move.sum()), stays.subject[is_move], stays.state[is_move], (subjects, size))
    due = _summed(exit_rates[stays.state] * stays.length, stays.subject, stays.state, (subjects, size))
    n, n_due = exits.data, due[exits.tocoo().coords] if exits.nnz else exits.data

    def of_speeds(a: float) -> Floats:
        """The negative binomial likelihood of the exits, by state."""
        waiting = sums(due.indices, a * np.log1p(due.data / a), size)
        return sums(exits.indices, _rising(a, n) - n * np.log(a + n_due), size) - waiting

    def of_moves(c: float) -> Floats:
        """The Dirichlet-multinomial likelihood of where they lead."""
        each = sums(origin[moves.indices], _rising(c * chances[moves.indices], moves.data), size)
        return each - sums(exits.indices, _rising(c, n), size)

    a, c = _likeliest(of_speeds), _likeliest(of_moves)

    def rates(subject: int) -> Floats:
        own_exits = _row(exits, subject)
        speeds = (a + own_exits) / (a + _row(due, subject))
        own_chances = (c[origin] * chances + _row(moves, subject)) / (c + own_exits)[origin]
        return (exit_rates * speeds)[origin] * own_chances

    return rates


def steadied_speeds(speeds: Floats, log_likelihoods: Floats) -> Floats:
    """Each subject's mean posterior speed, from its row of likelihoods at ``speeds``, which rise by equal factors."""
    likelihoods = softmax(log_likelihoods, axis=1)

    def prior(a: float) -> Floats:
        return softmax(a * (np.log(speeds) - speeds))

    with np.errstate(divide="ignore"):  # a strong prior may rule a subject out
        strength = float(_likeliest(lambda a: np.log(likelihoods @ prior(a)).sum()))
    return (likelihoods @ (prior(strength) * speeds)) / (likelihoods @ prior(strength))


def _likeliest(log_likelihood: Callable[[float], Floats]) -> Floats:
    values = np.array([log_likelihood(strength) for strength in _STRENGTHS])
    return _STRENGTHS[(values >= values.max(axis=0) - _TIE).argmax(axis=0)]


def _rising(start: float | Floats, count: Floats) -> Floats:
    """The logarithm of the rising factorial."""
    return gammaln(start + count) - gammaln(start)


def _summed(values: Floats, rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def _row(matrix: sparse.csr_array, number: int) -> Floats:
    """Without the cost of SciPy's indexing, which would be most of a small source's."""
    own = slice(matrix.indptr[number], matrix.indptr[number + 1])
    return sums(matrix.indices[own], matrix.data[own], matrix.shape[1])
