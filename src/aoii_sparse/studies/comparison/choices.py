"""The names of the rows, which are public, and the words for each one's policy."""

import math

import numpy as np

from ...model.policy import Policy, Pull, is_polling
from ...model.solution import Solution
from ...model.units import Dimension, suffix

POLLING, POISSON = "regular polling", "Poisson pull"
COMMON, BY_STATE = "common threshold", "threshold by state"
REFERENCE = "every change"
CHOICES = (POLLING, POISSON, COMMON, BY_STATE, REFERENCE)  # in the table's order

DIGITS = 4  # of a printed number: enough to choose by
_NO_WAIT = 1e-6  # of the time between requests; a search gives a huge rate for asking without a pause


def value_of(policy: Policy) -> float:
    """Its period, rate or threshold. NaN if it has one for each state."""
    if not isinstance(policy.given, float):
        return math.nan
    if is_polling(policy):
        return 1 / policy.given if policy.given else math.inf
    return policy.given


def setting_of(solution: Solution) -> str:
    """Such as "period 30 s" or "thresholds 0 to 2 h, or never"."""
    policy = solution.policy
    values = np.array(policy.given, ndmin=1)
    used = values[values != policy.never]
    unit = suffix(policy.time_unit)
    if not used.size:
        return "never"
    if policy.name == Pull.name and 0 < solution.sampling_rate < _NO_WAIT * used.min():
        return "no pause"
    if is_polling(policy):
        return f"period {value_of(policy):.{DIGITS}g}{unit}"
    if policy.name == Pull.name:
        return f"rate {value_of(policy):.{DIGITS}g}{suffix(policy.time_unit, Dimension.RATE)}"
    least, most = f"{used.min():.{DIGITS}g}", f"{used.max():.{DIGITS}g}"
    span = f"threshold {least}" if least == most else f"thresholds {least} to {most}"
    return f"{span}{unit}, or never" if used.size < values.size else f"{span}{unit}"
