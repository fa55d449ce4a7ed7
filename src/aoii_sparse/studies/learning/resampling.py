"""How far AoII may be from that of a fitted source, since the log is finite.

Each resample gives every subject, stay or block a random exponential weight (Rubin's Bayesian bootstrap). No weight
is 0, so a resample loses no state and no move, as drawing with replacement would. The interval is Student's, on the
logarithm of AoII and of the sampling rate and on the log-odds of freshness, where the resamples are nearly normal.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from ...model.solution import Solution
from ...model.source import Source
from ...model.units import Dimension, suffix
from ...runtime.arrays import Floats, Indices
from ...runtime.checks import whole
from ...runtime.display import Displayed, Fields, Part, Title
from ...runtime.errors import AccuracyError
from ...runtime.progress import tracked
from ...runtime.table import Table
from .contract import LogModel
from .doubts import listed, never_left

_LEAST_SUBJECTS = 20  # of equal size, for them to be resampled
_LEAST_RESAMPLES = 10
_LEAST_UNITS = 2  # for there to be any spread
_LEAST_MOVES = 30  # below which intervals cover too seldom
_MOST_FAILED = 0.1  # of the resamples
_SCALES = {"aoii": (np.log, np.exp), "sampling_rate": (np.log, np.exp), "freshness": (logit, expit)}


class Limits(NamedTuple):
    """The ends of an interval."""

    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitInterval(Displayed):
    """The results of a policy on a fitted source, with intervals for the limited data."""

    solution: Solution
    """That of the fitted source."""
    aoii_interval: Limits
    """As (low, high)."""
    sampling_rate_interval: Limits
    """As (low, high)."""
    freshness_interval: Limits
    """As (low, high)."""
    level: float
    """The chance that each interval is meant to have of holding the true value."""
    resampled: str
    """``"subjects"``, ``"stays"`` or ``"blocks of readings"``."""
    resamples: int
    """How many the intervals rest on."""
    failed: int
    """How many more were left out, since they could not be fitted or solved."""

    @property
    def aoii(self) -> float:
        """The estimate."""
        return self.solution.aoii

    @property
    def sampling_rate(self) -> float:
        """The estimate."""
        return self.solution.sampling_rate

    @property
    def freshness(self) -> float:
        """The estimate."""
        return self.solution.freshness

    @property
    def table(self) -> Table:
        """A row for each ``measure``, with its ``estimate``, ``low`` and ``high``, and any ``time_unit``."""
        rows = np.array([(getattr(self, name), *getattr(self, f"{name}_interval")) for name in _SCALES])
        table = Table(measure=np.array(list(_SCALES)), estimate=rows[:, 0], low=rows[:, 1], high=rows[:, 2])
        return table.with_time_unit(self.solution.time_unit)

    def _parts(self) -> list[Part]:
        failed = f"; {self.failed:,} more failed" if self.failed else ""
        title = f"{100 * self.level:g}% intervals from {self.resamples:,} resamples of {self.resampled}{failed}"
        units = suffix(self.solution.time_unit), suffix(self.solution.time_unit, Dimension.RATE), ""
        lines = {
            name: (f"{value:.6g}{unit} ", f"({low:.6g} to {high:.6g})")
            for (name, value, low, high, *_), unit in zip(self.table.rows(), units, strict=True)
        }
        return [Title(title), Fields(lines)]


def interval_of(
    model: LogModel, solved: Callable[[Source], Solution], level: float, resamples: int, seed: int
) -> FitInterval:
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level is {level!r}; give a number between 0 and 1, such as 0.95")
    resamples, rng = whole("resamples", resamples, _LEAST_RESAMPLES), np.random.default_rng(whole("seed", seed, 0))
    _check_evidence(model)
    resampled, units = "subjects", model.owners()
    if _effective_count(units) < _LEAST_SUBJECTS:
        resampled, units = model.blocks()
    count = _effective_count(units)
    if count < _LEAST_UNITS:
        raise ValueError(f"the log has too few {resampled} to resample; observe for longer")
    solution = solved(model.source)
    values = _resampled(model, solved, units, resamples, rng)

    # Both the units and the resamples are finite. The weights give a mean (n - 1) / (n + 1) of its variance.
    freedom = 1 / (1 / (count - 1) + 1 / (len(values) - 1))
    deviations = stdtrit(freedom, (1 + level) / 2) * math.sqrt((count + 1) / (count - 1))
    aoii, sampling_rate, freshness = (
        _limits(name, getattr(solution, name), column, deviations)
        for name, column in zip(_SCALES, values.T, strict=True)
    )
    return FitInterval(
        solution=solution,
        aoii_interval=aoii,
        sampling_rate_interval=sampling_rate,
        freshness_interval=freshness,
        level=float(level),
        resampled=resampled,
        resamples=len(values),
        failed=resamples - len(values),
    )


def _check_evidence(model: LogModel) -> None:
    """Resampling cannot show the doubt about what the log never shows."""
    if (kept := never_left(model)).size == len(model.source.closed_classes):
        raise ValueError(
            f"the fitted source ends in {listed(model.log.states, kept)}, which the log never leaves, so its AoII is 0 "
            "in every resample; observe for longer, or leave out those rows"
        )
    if np.isinf(model.columns.high).any():
        warnings.warn("a rate is not identified, so the intervals may be too narrow", stacklevel=4)
    elif (moves := model.columns.seen.sum()) < _LEAST_MOVES:
        warnings.warn(f"the log shows only {moves} moves, so the intervals may be too narrow", stacklevel=4)


def _effective_count(units: Indices) -> float:
    """Kish's count of equal units that would tell as much as these."""
    sizes = np.bincount(units).astype(float)
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def _resampled(
    model: LogModel, solved: Callable[[Source], Solution], units: Indices, resamples: int, rng: np.random.Generator
) -> Floats:
    """A row of measures for each resample that has them."""
    refit, rows, failures = model.refitter(), [], []
    for _ in tracked("resampling", range(resamples), resamples):
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # the estimate has given them
                solution = solved(refit(rng.exponential(size=units.max() + 1)[units]))
            rows.append([getattr(solution, name) for name in _SCALES])
        except (AccuracyError, ValueError) as error:
            failures.append(error)
            if len(failures) > _MOST_FAILED * resamples:
                raise AccuracyError(f"over {_MOST_FAILED:.0%} of the resamples fail; in the last, {error}") from error
    if failures:
        fact = f"{len(failures)} of {resamples} resamples are left out, so the intervals may be too narrow"
        warnings.warn(f"{fact}; in the first, {failures[0]}", stacklevel=4)
    return np.array(rows)


def _limits(name: str, estimate: float, values: Floats, deviations: float) -> Limits:
    """A measure that reaches the end of its scale, as under a policy that never samples, gets its whole range."""
    (forth, back), every = _SCALES[name], np.append(values, estimate)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scaled = forth(every)
        if not np.isfinite(scaled).all():
            return Limits(float(every.min()), float(every.max()))
        margin = deviations * scaled[:-1].std(ddof=1)
        return Limits(float(back(scaled[-1] - margin)), float(back(scaled[-1] + margin)))
