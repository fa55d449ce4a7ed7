"""A law of delay on one chain: its transform at every exit rate, and the error of that."""

import math
from functools import cached_property

import numpy as np
from scipy.special import gammainc

from ..linalg.graph import Graph
from ..linalg.relaxation import sweep_twice
from ..runtime.arrays import Array, Floats
from ..runtime.tasks import check_stop
from .chain import Chain
from .delay import Attempts, Delay, Exponential, Instant
from .laws import Atoms, DelayLaw
from .links import Link

_INSTANT = 1e20  # μ over the fastest exit rate, where there is no delay
_LEAST_ARRIVAL = 1e-100  # stands for any smaller chance, so that its reciprocal is finite
_RARE_ARRIVAL = 1e-30  # the error of a smaller chance is measured against this one
_HOPELESS = 1e-15  # of the source's visits are long enough for a sample; with fewer, the delay is refused
_STANDSTILL = 1e-30  # of the source's slowest rate, or of the link's if it has none: an exit rate that stands for 0
_BRIEFEST = 1e-50  # of the source's shortest stay; a mean delay below it would underflow when squared twice
_TOLERANCE = 1e-13  # of a quadrature or a spline; the logarithms of small chances are no finer
_NOISE = 1e-10  # below it, an error that no longer halves is that of the law's own functions
_LEVELS = 10  # of a quadrature, whose last has 60,000 points. A density with jumps needs them
_TESTED_RATES = 48  # at which a quadrature is judged; its error is smooth between them
_MOST_TERMS = 3_000_000  # exit rates times atoms that are summed directly, and at once
_SPLINE_DEGREE, _FIRST_CELL, _HALVINGS = 7, 0.25, 6  # in log σ
_EVEN = 8.0  # the ratio of sending times, slowest to typical, up to which the slowest is bound enough
_MOST_SWEEPS = 2000  # in search of a better bound
_DELIVERED = 0.5  # the chance, from every state, at which that search ends


def delay_on(chain: Chain, link: Link) -> Delay:
    if isinstance(law := link.law, Exponential):
        return Exponential(law.mu, link.loss)
    fastest = float(chain.exit_rates.max()) or 1.0
    if law.mean == 0:
        return Instant(_INSTANT * fastest, link.loss)
    if law.mean * fastest < _BRIEFEST:
        raise ValueError(
            f"the delay {law} is under {_BRIEFEST:g} times the source's own scale of {1 / fastest:g}; "
            "give a nearer value, or 0 for an instant link"
        )
    return Tabulated(law, chain, link.loss)


class Tabulated(Delay):
    def __init__(self, law: DelayLaw, chain: Chain, loss: float = 0.0) -> None:
        self._chain, self._law, self._typical, self.loss = chain, law, law.typical, loss
        self._standstill = _STANDSTILL * (float(chain.exit_rates.min()) or 1 / law.typical)
        self._exit_rates = np.maximum(np.unique(chain.exit_rates), self._standstill)
        if chain.size == 1:  # no attempt is abandoned, so only the mean matters
            self._atoms, self.error = Atoms(np.array([law.mean]), np.ones(1)), 0.0
        else:
            self._atoms, self.error = _quadrature(law, self._exit_rates[0], self._exit_rates[-1])
        self._table, misfit = _at_many(self._atoms, self._exit_rates)
        self.error += misfit

    def check_arrivals(self) -> None:
        chain, law = self._chain, self._law
        visits = chain.stationary * np.maximum(chain.exit_rates, self._exit_rates[0])
        if not np.average(self.attempts(chain.exit_rates).arrival, weights=visits) > _HOPELESS:
            raise ValueError(
                f"the delay {law} is so long that nothing is ever delivered: a transmission is abandoned when the "
                f"source moves, and it stays for {1 / visits.sum():.3g} on average; give the delay in the source's unit"
            )

    def attempts(self, exit_rates: Array | float) -> Attempts:
        rates = np.maximum(np.ravel(exit_rates), self._standstill)
        places = np.minimum(np.searchsorted(self._exit_rates, rates), self._exit_rates.size - 1)
        found = self._table[:, places]
        if (new := self._exit_rates[places] != rates).any():
            others, places = np.unique(rates[new], return_inverse=True)
            found[:, new] = _at_many(self._atoms, others)[0][:, places]
        found[0] *= 1 - self.loss
        return Attempts(*found.reshape(3, *np.shape(exit_rates)))

    @cached_property
    def rate(self) -> float:
        """Where deliveries are rare, one for each typical delay; but never more than there are attempts."""
        attempts = self._mean_rate + self._chain.jump_rate
        return max(self._mean_rate, (1 - self.loss) * min(1 / self._typical, attempts))

    @cached_property
    def _mean_rate(self) -> float:
        return float(np.sum(self._chain.stationary * self.delivery_rate(self._chain.exit_rates)))

    @cached_property
    def longest_sending(self) -> float:
        """A fast state hardly ever delivers, but the source soon leaves it. Sweeps follow it to where it does.

        If from any state they gather a time of at most t and a chance of at least q, the whole is at most t/q.
        """
        chain = self._chain
        ending = self.delivery_rate(chain.exit_rates)
        bound = 1 / float(ending.min())
        if bound * self._mean_rate <= _EVEN:
            return bound
        graph, staying = Graph.of(chain.rates), 1 / (chain.exit_rates + ending)
        time, delivered, ones = np.zeros(chain.size), np.zeros(chain.size), np.ones(chain.size)
        for _ in range(_MOST_SWEEPS):
            check_stop()
            sweep_twice(graph, staying, ones, 1.0, time)
            sweep_twice(graph, staying, ending, 1.0, delivered)
            if delivered.min() >= _DELIVERED:
                break
        return min(bound, float(time.max() / delivered.min()))


def _quadrature(law: DelayLaw, slowest: float, fastest: float) -> tuple[Atoms, float]:
    """Atoms that stand for the law between these exit rates, and how far they differ from half as many."""
    atoms, error = law.atoms(0), math.inf
    if law.is_exact:
        return atoms, 0.0
    tested = np.geomspace(slowest, fastest, _TESTED_RATES)
    logs = _logarithms(atoms, tested)
    for level in range(1, _LEVELS):
        atoms = law.atoms(level)
        coarse, logs = logs, _logarithms(atoms, tested)
        last, error = error, _difference(coarse, logs)
        if error <= _TOLERANCE or last / 2 < error <= _NOISE:
            break
    return atoms, error


def _at_many(atoms: Atoms, rates: Floats) -> tuple[Floats, float]:
    """The three fields of the attempts at ascending rates, and the error of interpolating them if they are many."""
    low, high = np.log(rates[[0, -1]])
    cells = max(math.ceil((high - low) / _FIRST_CELL), _SPLINE_DEGREE)
    if rates.size * atoms.times.size <= _MOST_TERMS or rates.size <= 8 * cells:
        logs, misfit = _logarithms(atoms, rates), 0.0
    else:
        logs, misfit = _interpolated(atoms, np.log(rates), cells)
    return np.maximum(np.exp(logs), np.array([[_LEAST_ARRIVAL], [0], [0]])), misfit


def _interpolated(atoms: Atoms, places: Floats, cells: int) -> tuple[Floats, float]:
    """By a spline in log σ, on a grid that is halved until it predicts the points between."""
    from scipy.interpolate import make_interp_spline  # slow to import

    grid = np.linspace(places[0], max(places[-1], places[0] + _FIRST_CELL), cells + 1)
    logs = _logarithms(atoms, np.exp(grid))
    for _ in range(_HALVINGS):
        spline, between = make_interp_spline(grid, logs, _SPLINE_DEGREE, axis=1), (grid[1:] + grid[:-1]) / 2
        known = _logarithms(atoms, np.exp(between))
        if (misfit := _difference(spline(between), known)) <= _TOLERANCE:
            break
        later = np.arange(1, grid.size)
        grid, logs = np.insert(grid, later, between), np.insert(logs, later, known, axis=1)
    return spline(places), misfit


def _logarithms(atoms: Atoms, rates: Floats) -> Floats:
    """Of the three fields of the attempts. No form subtracts, and the shortest time is taken out lest d underflow."""
    (times, weights), logs = atoms, np.empty((3, rates.size))
    at_once = max(_MOST_TERMS // times.size, 1)
    for first in range(0, rates.size, at_once):
        check_stop()
        some = rates[first : first + at_once]
        with np.errstate(over="ignore", invalid="ignore"):
            moves = some[:, None] * times  # σS
            arrival = np.log(np.exp(moves.min(axis=1)[:, None] - moves) @ weights) - moves.min(axis=1)
        length = -np.expm1(-moves) @ weights / some
        area = gammainc(2, moves) @ weights / some**2
        logs[:, first : first + at_once] = arrival, np.log(length), np.log(area)
    return logs


def _difference(rough: Floats, logs: Floats) -> float:
    """Relative, between two sets of logarithms."""
    errors = np.abs(rough - logs)
    errors[0] *= np.exp(np.minimum(logs[0] - math.log(_RARE_ARRIVAL), 0))
    return float(errors.max())
