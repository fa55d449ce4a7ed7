"""Confidence intervals from a simulation's independent replications, and reasons to distrust them."""

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..runtime.arrays import Floats
from .events import Stretch

_LEVEL = 0.95
_LEAST_RENEWALS = 1000  # in all the measured stretches, for their means to be about normal
_WARM_RENEWALS = 2  # in a warm-up, for the monitor to have forgotten its start
_MOST_UNSETTLED = 0.1  # the share of the replications that may have fewer
_WIDEST = 0.2  # interval of AoII, over its mean
_MOST_SKEWNESS = 0.4  # of the mean; beyond it, Student's interval falls short
_ALARM_LEVEL = 1 - 1e-5  # of the check on the source's known rate, so that a sound run hardly ever fails it


def interval(values: Floats, level: float = _LEVEL) -> tuple[float, float]:
    """Student's interval for the mean, as (low, high)."""
    half = half_width(values.std(ddof=1), values.size, level)
    return float(values.mean() - half), float(values.mean() + half)


def half_width(deviation: Any, count: int, level: float = _LEVEL) -> Any:
    """Of that interval, from the standard deviation of so many values."""
    return stdtrit(count - 1, (1 + level) / 2) * deviation / math.sqrt(count)


def ratio_interval(amounts: Floats, times: Floats) -> tuple[float, float]:
    """For Σ amounts / Σ times, from independent pairs. It is Student's for the logarithm, since amounts are skewed."""
    ratio = float(amounts.sum() / times.sum())
    if ratio == 0:
        return 0.0, 0.0
    residuals = amounts / amounts.mean() - times / times.mean()
    factor = math.exp(half_width(residuals.std(ddof=1), amounts.size))
    return ratio / factor, ratio * factor


def share_interval(parts: Floats, times: Floats) -> tuple[float, float]:
    """For Σ parts / Σ times, by that for the odds."""
    rests = np.maximum(times - parts, 0)  # rounding may leave it below 0
    if not rests.any():
        return 1.0, 1.0
    low, high = ratio_interval(parts, rests)
    return low / (1 + low), high / (1 + high)


def doubt(warm_up: Stretch, measured: Stretch, pinned: bool, move_rate: float) -> str | None:
    """A reason to distrust the intervals. Each field of the stretches has one entry per replication.

    A ``pinned`` estimate is never updated. ``move_rate`` is the source's true rate of moves.
    """
    return (
        _few_renewals(warm_up, measured, pinned)
        or _scattered(np.asarray(measured.area))
        or _missed_states(measured, move_rate)
    )


def _few_renewals(warm_up: Stretch, measured: Stretch, pinned: bool) -> str | None:
    """The monitor forgets its start at an update; one that is never updated, when the source comes back."""
    if pinned:
        what, early, late = "returns of the source to the estimate", warm_up.returns, measured.returns
    else:
        what, early, late = "updates of the estimate", warm_up.updates, measured.updates
    if np.sum(late) < _LEAST_RENEWALS:
        return f"it saw only {np.sum(late):.0f} {what}"
    unsettled = np.mean(early < _WARM_RENEWALS)
    if unsettled > _MOST_UNSETTLED:
        return f"{unsettled:.0%} of its replications saw hardly any {what} while warming up"
    return None


def _scattered(areas: Floats) -> str | None:
    low, high = interval(areas)
    if high - low > _WIDEST * areas.mean():
        return f"AoII is uncertain by {(high - low) / 2 / areas.mean():.0%}"
    if not areas.std():
        return None
    scores = (areas - areas.mean()) / areas.std()
    if np.mean(scores**3) > _MOST_SKEWNESS * math.sqrt(areas.size):  # a mean of n has 1/√n of the skewness
        return "a few rare episodes carry much of AoII"
    return None


def _missed_states(measured: Stretch, move_rate: float) -> str | None:
    low, high = interval(np.divide(measured.moves, measured.time), _ALARM_LEVEL)
    if low <= move_rate <= high:
        return None
    return f"the source moved at rate {(low + high) / 2:.4g}, not {move_rate:.4g}, so some of its states were missed"
