"""A polled log, whose changes fall between its readings. Its states are few, so matrices are dense here."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.special import ndtri

from ...model.log import Log
from ...model.source import Source
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.errors import AccuracyError
from ...runtime.progress import report
from .ascent import ascend
from .contract import LEVEL, LogModel, RateColumns
from .doubts import departures
from .phases import phased_source
from .readings import PANELS, ChanceTable, Gaps, ReadingInformation, ReadingLikelihood
from .shrinkage import steadied_speeds
from .sums import sums

MOST_STATES, MOST_RATES = 50, 600  # the information costs about (states × rates)²
_TOLERANCE = 1e-9  # in log-likelihood, which leaves each rate within 1e-4 of its standard error
_REFIT_TOLERANCE = 1e-3  # and within 0.03
_INTERPOLATION_ERROR = 1e-9  # of the log-likelihood, relative
_MOST_PANELS = 32
_START_QUANTILES = (0.01, 0.1, 0.5, 0.9, 1)  # of the gaps, each of which is tried as the time scale
_START_COUNT = 0.1  # added to each allowed move, so that all start possible
_VAGUEST = 1e4  # standard error over a state's exit rate, which keeps a singular information invertible
_SHARP = 0.2  # a margin below this share of the exit rate is never one of an unidentified rate
_LEAST_VARIANCE = 5.0  # of a count, for it to be about normal
_Z = float(ndtri((1 + LEVEL) / 2))


class PolledModel(LogModel):
    def __init__(self, log: Log, allowed: sparse.csr_array | None) -> None:
        self.log, self.laws, size = log, {}, len(log.states)
        if size > MOST_STATES:
            raise ValueError(
                f"the polled log has {size:,} states, and at most {MOST_STATES} can be fitted; merge some, or read it "
                "without polled=True (--polled) if the readings are so close that they miss no change"
            )
        gaps = self._gaps()
        if not gaps.gap.size:
            raise ValueError("no subject of the log is read twice, so it shows no rate; check its subject column")
        counts = np.bincount(gaps.state * size + gaps.following, minlength=size**2).reshape(size, size)
        self._origin, self._target = _free_rates(counts, allowed, log).nonzero()
        self._time = sums(gaps.state, gaps.gap, size)[self._origin]
        self._least_rate = 1 / gaps.gap.sum()
        self._panels = PANELS
        self.log_likelihood, rates = 0.0, np.zeros(0)
        low = high = rates
        if self._origin.size:
            information = ReadingInformation(gaps)
            self.log_likelihood, rates = self._maximum(gaps, counts, self._damped(information))
            low, high = self._intervals(rates, information)
        seen = counts[self._origin, self._target]
        self.columns = RateColumns(self._origin, self._target, seen, self._time, rates, low, high)
        self.source = self._source(rates)

    def _gaps(self) -> Gaps:
        steps = self.log._steps()
        return Gaps(steps.state.astype(int), steps.following.astype(int), steps.gap, len(self.log.states))

    def _matrix(self, rates: Floats) -> Floats:
        matrix = np.zeros((len(self.log.states),) * 2)
        matrix[self._origin, self._target] = rates
        return matrix

    def _source(self, rates: Floats) -> Source:
        return phased_source(sparse.csr_array(self._matrix(rates)), self.laws, self.log)

    def _objective(self, likelihood: ReadingLikelihood) -> Callable[[Floats], tuple[float, Floats]]:
        def objective(rates: Floats) -> tuple[float, Floats]:
            value, gradient = likelihood(self._matrix(rates))
            return value, gradient[self._origin, self._target]

        return objective

    def _scales(self, rates: Floats) -> Floats:
        """For each rate, the exit rate of its origin."""
        return sums(self._origin, rates)[self._origin] + self._least_rate

    def _damped(self, information: ReadingInformation) -> Callable[[Floats], Floats]:
        """With a term that keeps a step to the size of the rates, where the readings say little."""

        def curvature(rates: Floats) -> Floats:
            report("fitting the readings")
            total = information.by_octave(self._matrix(rates), self._origin, self._target).sum(axis=0)
            return total + np.diag(self._scales(rates) ** -2)

        return curvature

    def _maximum(self, gaps: Gaps, counts: Indices, curvature: Callable[[Floats], Floats]) -> tuple[float, Floats]:
        objective = self._objective(ReadingLikelihood(gaps, self._panels))
        shares = (counts[self._origin, self._target] + _START_COUNT) / (counts.sum(axis=1)[self._origin] + 1)
        starts = [shares / gap for gap in np.quantile(gaps.gap, _START_QUANTILES)]
        rates = max(starts, key=lambda start: objective(start)[0])
        while self._panels <= _MOST_PANELS:
            value, rates = ascend(objective, curvature, rates, curvature(rates), _TOLERANCE)
            objective = self._objective(ReadingLikelihood(gaps, 2 * self._panels))
            if abs(objective(rates)[0] - value) <= _INTERPOLATION_ERROR * (1 - value):
                return value, rates
            self._panels *= 2
        raise AccuracyError("the likelihood of the readings cannot be found accurately; round the log's times")

    def _intervals(self, rates: Floats, information: ReadingInformation) -> tuple[Floats, Floats]:
        """Score intervals: the q with (q - rate)² ≤ z² (variance + growth × (q - rate)).

        The variance is taken to be in proportion to q, and to grow at least as that of a Poisson count, by 1 / time.
        Near 0 it comes mostly from the other paths between the same states, so there it does not fall with q.
        """
        parts, scales = information.by_octave(self._matrix(rates), self._origin, self._target), self._scales(rates)
        total = parts.sum(axis=0) + np.diag((_VAGUEST * scales) ** -2)
        unit = np.outer(*[np.sqrt(total.diagonal())] * 2)
        values, vectors = np.linalg.eigh(total / unit)
        covariance = (vectors / values.clip(np.finfo(float).eps)) @ vectors.T / unit
        variance = covariance.diagonal()
        margin = _Z * np.sqrt(variance)

        least = 1 / np.where(self._time, self._time, np.inf)
        growth, clearance = variance / np.maximum(rates, margin), (rates / margin - 1).clip(0, 1)
        down, up = _Z**2 / 2 * np.maximum(least, [clearance * growth, growth])
        low, high = rates + down - np.hypot(down, margin), rates + up + np.hypot(up, margin)

        # Readings see a rate through exp(-rate × gap). Once its margin passes 1 / gap, that may as well be 0.
        told = np.array([((part @ covariance) * covariance).sum(axis=0) for part in parts]).cumsum(axis=0)
        telling_gap = information.gaps[(told >= told[-1] / 2).argmax(axis=0)]
        is_unbounded = (margin * telling_gap > 1) & (margin > _SHARP * scales) | (margin > _VAGUEST * scales)
        return low.clip(0), np.where(is_unbounded, np.inf, high)

    def owners(self) -> Indices:
        return self.log._steps().subject

    def blocks(self) -> tuple[str, Indices]:
        """Of the cube root of the count, as is usual, so that the interval allows for some memory."""
        count = self.owners().size
        return "blocks of readings", np.arange(count) // math.ceil(count ** (1 / 3))

    def refitter(self) -> Callable[[Floats], Source]:
        gaps, rates = self._gaps(), self.columns.rate
        likelihood, curvature = ReadingLikelihood(gaps, self._panels), self._damped(ReadingInformation(gaps))
        objective, first = self._objective(likelihood), curvature(rates)

        def refit(weights: Floats) -> Source:
            likelihood.weigh(weights)
            return self._source(ascend(objective, curvature, rates, first, _REFIT_TOLERANCE)[1])

        return refit

    def individuals(self) -> Callable[[int], Source]:
        """Few readings cannot tell a subject's rates apart, so all of them share one factor."""
        table, owners = ChanceTable(self._gaps(), self._matrix(self.columns.rate)), self.owners()
        totals = [sums(owners, table.logs(speed), len(self.log.subjects)) for speed in range(table.speeds.size)]
        speeds = steadied_speeds(table.speeds, np.array(totals).T)
        return lambda subject: self._source(speeds[subject] * self.columns.rate)

    def memory(self) -> Floats:
        """The score test of whether a state that has just been entered is left sooner than one that was kept."""
        gaps, firsts = self._gaps(), self.log._firsts[:-1]
        keeping = np.exp(ChanceTable(gaps._replace(following=gaps.state), self._matrix(self.columns.rate)).logs())
        has_left = gaps.state != gaps.following
        is_new = np.roll(has_left, 1)
        starts = firsts - np.arange(firsts.size)  # each record's first gap, before which nothing is known
        is_known = ~np.isin(np.arange(is_new.size), starts)

        def total(values: Array) -> Floats:
            return sums(gaps.state, values * is_known, gaps.size)

        spread = keeping * (1 - keeping)
        contrast = is_new - (total(spread * is_new) / total(spread).clip(np.finfo(float).tiny))[gaps.state]
        score, variance = total(contrast * (has_left - 1 + keeping)), total(contrast**2 * spread)
        return departures(score, np.where(variance >= _LEAST_VARIANCE, variance, 0), total(has_left).astype(int))


def _free_rates(counts: Indices, allowed: sparse.csr_array | None, log: Log) -> Array:
    """Whether each is to be fitted. By default all are, but for those out of a state that is never seen to be left."""
    is_move = ~np.eye(len(counts), dtype=bool)
    is_free = is_move & (counts * is_move).any(axis=1, keepdims=True) if allowed is None else allowed.toarray() > 0
    origin, target = np.nonzero((counts > 0) & np.isinf(shortest_path(sparse.csr_array(is_free), unweighted=True)))
    if origin.size:
        raise ValueError(
            f"the log reads {log.states[origin[0]]!r} and then {log.states[target[0]]!r}, "
            "but no allowed transitions lead from the one to the other; add some to allowed="
        )
    if is_free.sum() > MOST_RATES:
        raise ValueError(
            f"the polled log has {is_free.sum():,} rates to fit, and at most {MOST_RATES} can be; "
            "name the possible transitions with allowed="
        )
    return is_free
