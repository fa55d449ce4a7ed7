"""How long the stays in a state last, in a timed log and in its model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.log import Stays
from ...runtime.arrays import Floats
from .allowed import state_number
from .contract import LogModel
from .mixtures import StayLaw
from .sums import sums


class StaySurvival(NamedTuple):
    state: str
    lengths: Floats  # ascending
    shares: Floats  # Kaplan and Meier's estimate of the share of stays that last longer than each
    law: StayLaw
    exit_rate: float

    def seen(self, times: Floats) -> Floats:
        return np.append(1.0, self.shares)[np.searchsorted(self.lengths, times, "right")]

    def fitted(self, times: Floats) -> Floats:
        return self.law.survival(self.exit_rate * times)


def survivals(model: LogModel, names: Sequence[str] | None, most: int) -> list[StaySurvival]:
    """Of the states with these names, or of the ``most`` that are left most often."""
    log = model.log
    if log.polled:
        raise ValueError("a polled log does not show how long its stays last; plot those of a log of every change")
    if names is None:
        exits = sums(model.columns.origin, model.columns.seen, len(log.states))
        states = sorted(np.argsort(-exits, kind="stable")[:most].tolist())
    else:
        numbers = {name: number for number, name in enumerate(log.states)}
        states = [state_number(name, numbers, "states") for name in names]
    stays = log._stays()
    curves = [curve for state in states if (curve := _survival(model, stays, state)).lengths.size]
    if not curves:
        raise ValueError("the log spends no time in the states to be shown; name others with states=")
    return curves


def _survival(model: LogModel, stays: Stays, state: int) -> StaySurvival:
    """First stays that were fitted as under way are left out, since only their ends were seen, unless they are all."""
    law, is_own = model.laws.get(state, StayLaw.series(1)), (stays.state == state) & (stays.length > 0)
    if law.under_way and (is_own & ~stays.is_first).any():
        is_own &= ~stays.is_first
    lengths, which, counts = np.unique(stays.length[is_own], return_inverse=True, return_counts=True)
    ended, at_risk = sums(which, stays.following[is_own] >= 0), counts[::-1].cumsum()[::-1]
    exit_rate = float(model.columns.rate[model.columns.origin == state].sum())
    return StaySurvival(model.log.states[state], lengths, np.cumprod(1 - ended / at_risk), law, exit_rate)
