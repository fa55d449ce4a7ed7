"""From a march to the flows between the origins, and from those to the long run."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...linalg.dense import anchored
from ...runtime.arrays import Floats
from .groups import Aged, LaneGroup
from .stepping import Marched, Marcher

AGREEING, WRONG, AREA, SAMPLES, DELIVERIES = MEASURES = range(5)


class Outcome(NamedTuple):
    """Until the next origin, with a row for each column of the march."""

    flows: Floats  # to each origin
    agreement: Floats  # the time at each state
    measures: Floats  # indexed [row, measure, estimate held]
    starts: Floats  # of transmissions, on each lane; on none if no spell can start within one

    def mixed(self, shares: Floats) -> "Outcome":
        """The rows, summed into one."""
        return Outcome(*(np.tensordot(shares[None], one, 1) for one in self))

    def plus(self, other: "Outcome") -> "Outcome":
        return Outcome(*(own + added for own, added in zip(self, other, strict=True)))

    @classmethod
    def stacked(cls, parts: Iterable["Outcome"]) -> "Outcome":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def followed(marcher: Marcher, weights: Floats, count: int) -> Outcome:
    """Each row of the ``weights`` mixes the group's origins. The source has ``count`` values."""
    group, origins, whole = marcher.group, marcher.group.origins, marcher.group.whole
    interrupted = weights[:, -group.limits.size :].T  # these are the last origins, where there are any
    marched = marcher.run((weights @ origins.fresh).T, interrupted)
    later = Aged(*((weights @ one).T for one in origins.later))
    starts, waited = _to_the_end(group, marched, later, marcher.mesh.last)

    by_lane = np.zeros((len(MEASURES), *starts.plain.T.shape))
    by_lane[WRONG] = waited.plain.T + starts.plain.T * whole.time.plain
    by_lane[AREA] = waited.by_age.T + starts.by_age.T * whole.time.plain + starts.plain.T * whole.time.by_age
    by_lane[SAMPLES] = starts.plain.T
    by_lane[DELIVERIES] = starts.plain.T * whole.arrival
    by_origin = np.zeros((len(MEASURES), *weights.shape))
    by_origin[AGREEING] = weights * origins.agreement.sum(axis=1)
    by_origin[WRONG] = weights * origins.time.plain
    by_origin[AREA] = weights * origins.time.by_age

    estimates = np.eye(count)
    measures = by_lane @ estimates[group.estimates] + by_origin @ estimates[origins.estimates]
    flows = weights @ origins.direct + starts.plain.T @ whole.ending + waited.plain.T @ group.returning
    started = np.empty((len(weights), 0)) if group.returns is None else starts.plain.T
    return Outcome(flows, weights @ origins.agreement, measures.transpose(1, 0, 2), started)


def _to_the_end(group: LaneGroup, marched: Marched, later: Aged, last: float) -> tuple[Aged, Aged]:
    """The starts and the time waited at all ages. What has not arrived by the ``last`` limit does so beyond it."""
    (onward, delayed), sends = (one.T for one in group.whole.onward), group.sends[:, None]
    starts, waited, arrived, waiting = marched
    entering = waiting + later.plain + onward @ starts.plain - arrived.plain
    plain = group.beyond.solve(entering, from_left=True)

    aged = last * waiting + later.by_age + onward @ starts.by_age + delayed @ starts.plain - arrived.by_age
    by_age = group.beyond.solve(aged + delayed @ (plain * sends) + plain * ~sends, from_left=True)
    return (
        Aged(starts.plain + plain * sends, starts.by_age + by_age * sends),
        Aged(waited.plain + plain * ~sends, waited.by_age + by_age * ~sends),
    )


class LongRun:
    """The weight of each origin, from the ``outcome`` of each alone."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome, rates = outcome, outcome.flows.copy()
        np.fill_diagonal(rates, 0.0)
        self.weights, self._factor = anchored(rates, outcome.agreement.sum(axis=1))

    @property
    def magnification(self) -> float:
        """The relative change of the weights, were every flow out of balance by its whole size."""
        flows = np.abs(self.weights) * self.outcome.flows.sum(axis=1)
        return float(np.abs(self.correction(flows)).sum() / np.abs(self.weights).sum())

    def correction(self, imbalance: Floats) -> Floats:
        """To the weights, if the flow into each origin is so far above the flow out of it."""
        return np.asarray(self._factor.solve(imbalance, from_left=True))
