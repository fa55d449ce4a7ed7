"""Sources of one shape under one protocol, whose timers' means are yet to be given."""

from collections.abc import Sequence

import numpy as np

from ...linalg.lanes import LANES, ROW_BYTES
from ...model.protocol import Lasts, Stages
from ...model.timers import NEVER, Drawn, Erlang, Timer
from ...runtime.arrays import Floats, Indices
from ..contract.cycles import EPSILON
from .diagram import Diagram, Leg, inputs_of
from .drawn import DrawnLegs
from .renewal import long_run
from .stacks import stacked
from .timing import SERIES_ERROR, timed

_CHUNK_BYTES = 2**21  # of the sums, which then stay in the cache
_DECAY = 500  # a chance e⁻ˣ has the error of x units of time, and one past this is too rare to count
_ROUNDINGS = 8  # in a unit of time: one for each step of the series
_MAGNIFIED = 4  # an error of the legs, in the results: each is a ratio of sums of products of a few


def order_of(timer: Timer) -> float | None:
    """The k of an Erlang timer, 0 where there is no timer, and None for any other."""
    if timer is NEVER:
        return 0
    return timer.k if isinstance(timer, Erlang) else None


class Systems:
    """A member's times are in a unit in which none of its exit rates is above 1."""

    def __init__(self, stages: Stages, labels: Indices, estimates: Indices, rates: Floats, losses: Floats) -> None:
        """``rates`` is indexed [member, from, to], and ``losses`` [member, stage]."""
        self._diagram, self._rates, self._losses = Diagram(stages, labels, estimates), rates, losses
        self._stages = list(stages.values())
        self._orders = [order_of(stage.timer) for stage in self._stages]
        self._drawn = {
            number: DrawnLegs([leg for leg in self._diagram.legs if leg.stage == number], len(rates))
            for number, k in enumerate(self._orders)
            if k is None
        }
        self._errors = np.zeros(len(rates))  # of those
        self._is_tabled = np.full(len(rates), not self._drawn)
        self.chunk = LANES * max(_CHUNK_BYTES // (ROW_BYTES * self._diagram.cells), 1)  # problems solved at once

    def untabled(self, members: Indices) -> list[int]:
        """Those that must go to ``tabulate`` before they are solved."""
        return list(np.unique(members[~self._is_tabled[members]]).tolist())

    def tabulate(self, member: int, timers: Sequence[Timer], scale: float) -> None:
        """Take in the member's drawn timers, whose times ``scale`` brings to its unit."""
        inputs, errors = inputs_of(self._rates[[member] * LANES], self._losses[[member] * LANES]), 0.0
        for number, legs in self._drawn.items():
            timer = timers[number]
            assert isinstance(timer, Drawn)
            errors += legs.fill(member, inputs, timer.law, scale)
            if self._stages[number].lasts is Lasts.ALWAYS:  # no change cuts the law's far tail short
                errors += timer.law.mean_error
        self._errors[member], self._is_tabled[member] = _MAGNIFIED * errors, True

    def solve(self, members: Indices, means: Floats) -> Floats:
        """Rows of AoII, sampling rate, freshness and relative error. ``means`` is [stage, estimate, problem]."""
        results = np.empty((4, members.size))
        for first in range(0, members.size, self.chunk):
            places = np.arange(first, min(first + self.chunk, members.size))
            places = np.append(places, np.full(-places.size % LANES, places[-1]))
            results[:, places] = self._solve_blocks(members[places], means.take(places, axis=2))
        decay = np.minimum(means.max(axis=(0, 1)), _DECAY)
        results[3] += (
            SERIES_ERROR + _MAGNIFIED * EPSILON * (self._diagram.size + _ROUNDINGS * decay) + self._errors[members]
        )
        return results

    def _solve_blocks(self, members: Indices, means: Floats) -> Floats:
        inputs = inputs_of(self._rates[members], self._losses[members])

        def timed_leg(leg: Leg) -> Floats:
            if (k := self._orders[leg.stage]) is None:
                return stacked(self._drawn[leg.stage].by_estimate[leg.estimate][members])
            return timed(leg.form, leg.generators(inputs), means[leg.stage, leg.estimate].reshape(-1, LANES), k)

        return long_run(self._diagram, inputs, timed_leg)
