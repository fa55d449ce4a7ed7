"""One policy of a family, and what it says about all the others.

The balance equation w (I + O) = p is linear in the time w spent at each state with each parameter. So for any y and
any reward f, every policy has w·f = p·y + Σ_i w_i A_i, where the *advantage* A_i = f_i - y_i - O_i y depends on state
i's own parameter alone. With (I + O) y = f at one policy, its advantages are 0, and a negative one shows a better
choice. Since 0 ≤ w ≤ p, the negative ones also bound the gain that is left.
"""

from typing import NamedTuple

import numpy as np

from ...engines.balance import Balance
from ...engines.base import AREA, DELIVERED, SAMPLES
from ...engines.family import Family, stencils
from ...runtime.arrays import Floats
from .goal import Goal
from .improvement import Box, least


class Point(NamedTuple):
    positions: Floats
    agreement: Floats
    objective: float
    limited: float  # the result that the goal limits


class Evaluator:
    """Each solve starts from the one before."""

    def __init__(self, family: Family, goal: Goal) -> None:
        self.family, self.goal, self.count = family, goal, 0
        self.rows = [SAMPLES, AREA] if goal.reverse else [AREA, SAMPLES]
        self._tolerance = float(np.clip(0.3 * family.error, 1e-13, 1e-5))
        self._w, self._y = np.zeros(family.chain.size), np.zeros((2, family.chain.size))

    def point(self, positions: Floats) -> Point:
        return self._solved(positions)[0]

    def advantages(self, positions: Floats) -> "Advantages":
        point, balance, rewards = self._solved(positions)
        self._y = np.array([balance.adjoint(f, y, self._tolerance)[0] for f, y in zip(rewards, self._y, strict=True)])
        return Advantages(self, point, self._y)

    def _solved(self, positions: Floats) -> tuple[Point, Balance, Floats]:
        problem, cycles = self.family.at(positions)
        balance, rewards = Balance(problem, cycles), cycles.totals[self.rows]
        self._w, self.count = balance.primal(self._w, self._tolerance)[0], self.count + 1
        return Point(positions, self._w, *(rewards @ self._w).tolist()), balance, rewards


class Advantages:
    """``tables`` has the objective's and the limited result's, each indexed [state, grid point]."""

    def __init__(self, evaluator: Evaluator, point: Point, y: Floats) -> None:
        self.family = family = evaluator.family
        self.point, self._goal, self._y, self._p = point, evaluator.goal, y, family.chain.stationary
        self.tables = [family.occupied(one) for one in y]
        for table, row, one in zip(self.tables, evaluator.rows, y, strict=True):
            np.subtract(family.totals[row], table, out=table)
            table -= one[:, None]
        # w_i = p_i κ_i / (κ_i + C_i 1), for the rate κ_i at which the estimate comes to i. That rate changes little.
        share = np.clip(point.agreement / np.maximum(self._p, 1e-300), 1e-12, 1)
        delivered = np.abs(interpolated(family.totals[DELIVERED], point.positions))
        self._inertia = (1 / share - 1) / (delivered + 1e-100 * family.chain.exit_rates)

    def improved(self, box: Box, price: float) -> Floats:
        return least(self.tables, price, box)[0]

    def predicted(self, positions: Floats) -> float:
        """The limited result at other positions."""
        w = self._p / (1 + self._inertia * np.abs(interpolated(self.family.totals[DELIVERED], positions)))
        return self.point.limited + float(w @ interpolated(self.tables[1], positions))

    def weighted(self) -> list[Floats]:
        """The tables, each entry times the w predicted for it."""
        w = self._p[:, None] / (1 + self._inertia[:, None] * np.abs(self.family.totals[DELIVERED]))
        return [w * table for table in self.tables]

    def bounds(self, price: float, box: Box, limit: float) -> tuple[float, float]:
        """The Lagrangian bound on the objective: over the grid, and over all longer delays too."""
        family, y = self.family, self._y[0] + price * self._y[1]
        on_area, on_samples = (price, 1.0) if self._goal.reverse else (1.0, price)
        gains = np.minimum(least(self.tables, price, box)[1], 0)
        base = self._p @ y - price * limit - family.error * (self.point.objective + price * self.point.limited)
        # A longer delay saves at most the samples left. Where y ≤ c, it only adds to α - O y once a spell is older than
        # c, so it saves at most c² for each delivery that it puts off. What y has above c is worth at most p·(y - c).
        last, open_ended = family.totals[:, :, -1], box.high == family.scale.size - 1
        beyond = self.tables[0][:, -1] + price * self.tables[1][:, -1] - on_samples * last[SAMPLES]

        def loss(c: float) -> float:
            saved = c**2 / max(on_area, 1e-300) * np.abs(last[DELIVERED])
            return float(self._p @ (np.minimum(gains, open_ended * (beyond - saved)) - np.maximum(y - c, 0)))

        levels = np.minimum(np.append(on_area * family.scale.grid[-1] / 2.0 ** np.arange(8), np.inf), max(y.max(), 0))
        return float(base + self._p @ gains), float(base + max(map(loss, np.unique(levels))))


def interpolated(table: Floats, positions: Floats) -> Floats:
    points, shares = stencils(positions, table.shape[1])
    return np.einsum("is,is->i", np.take_along_axis(table, points, 1), shares)
