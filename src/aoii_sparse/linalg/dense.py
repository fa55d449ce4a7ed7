"""M = diag(slack) - Q for a dense matrix of rates, without subtraction (the GTH algorithm, in blocks)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..runtime import work
from ..runtime.arrays import Floats
from ..runtime.tasks import stop_flag
from . import fronts, small

VANISHING = 2.0**-600  # a rate, relative to the others, that keeps a singular generator's pivots from underflow
_BUSY_ENOUGH = 1e-3  # the anchor of GTH has at least this share of the busiest state's flow
_LEAST_FLOW, _LEAST_SLACK = 1e-300, 1e-305  # which keep a pivot of GTH from underflow


class DenseFactor:
    """The factors of M. The diagonal of ``rates`` is ignored."""

    def __init__(self, rates: Floats, slack: Floats) -> None:
        size = slack.size
        self._front = np.negative(rates, order="C")
        self._panels = [(first, min(first + fronts.PANEL, size)) for first in range(0, size, fronts.PANEL)]
        if size <= small.LARGEST:
            small.eliminate(self._front, slack.astype(float))
        else:
            fronts.eliminate(self._front, size, slack.astype(float), np.empty(fronts.WORK_ROWS * size), stop_flag())
        work.count(flops=2 / 3 * size**3)

    def solve(self, vector: Floats, from_left: bool = False) -> Floats:
        """M⁻¹ vector, or vector M⁻¹."""
        front = self._front.T if from_left else self._front
        x = vector.astype(float)
        for first, last in self._panels:  # forwards: x₂ -= L x₁
            x[last:] -= front[last:, first:last] @ x[first:last]
        for first, last in reversed(self._panels):  # backwards: x₁ = A⁻¹ x₁ - U x₂
            x[first:last] = front[first:last, first:last] @ x[first:last] - front[first:last, last:] @ x[last:]
        work.count(flops=2 * front.size)
        return x


def inverse(rates: Floats, slack: Floats) -> Floats:
    """M⁻¹, each entry to full relative accuracy."""
    if slack.size <= fronts.PANEL:
        work.count(flops=2 * slack.size**3)
        return small.inverse(-rates, slack.astype(float))
    factor = DenseFactor(rates, slack)
    fronts.invert(factor._front, slack.size, np.empty(fronts.WORK_ROWS * slack.size), stop_flag())
    work.count(flops=4 / 3 * slack.size**3)
    return factor._front


def anchored(rates: Any, guess: Floats, factorise: Callable[[Floats], Any] | None = None) -> tuple[Floats, Any]:
    """A stationary vector of the rates, and their factors with an exit added at a much visited state, the anchor.

    The time spent in each state between the anchor and the exit is proportional to the stationary law. A second try
    starts from the first one's answer, if its anchor turns out to be rare. Rates that are not dense come with a way to
    ``factorise`` them, given the slack.
    """
    factorise = factorise or partial(DenseFactor, rates)
    leaving = np.maximum(rates.sum(axis=1), _LEAST_FLOW)
    for _ in range(2):
        anchor = np.argmax(guess * leaving)
        is_anchor = np.arange(guess.size) == anchor
        factor = factorise(np.maximum(leaving * (is_anchor + VANISHING), _LEAST_SLACK))
        guess = factor.solve(is_anchor * leaving, from_left=True)
        flows = guess * leaving
        if flows[anchor] >= _BUSY_ENOUGH * flows.max():
            break
    return guess / guess.max(), factor
