"""One policy of a family, and what it says about all the others.

The balance equation w (I + O) = p is linear in the time w spent at each state with each parameter. So for any y and
any reward f, every policy has w·f = p·y + Σ_i w_i A_i, where the *advantage* A_i = f_i - y_i - O_i y depends on state
i's own parameter alone. With (I + O) y = f at one policy, its advantages are 0, and a negative one shows a better
choice. Since 0 ≤ w ≤ p, the negative ones also bound the gain that is left.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ....engines.combining.balance import Balance
from ....engines.combining.scatter import effects_through_balance, scatter
from ....engines.contract.cycles import Totals
from ....engines.contract.family import Family, Member, Scale, Stencils
from ....runtime.arrays import Floats
from ....runtime.tasks import on_threads
from ..goal import TINY, Goal
from .improvement import ByResult, Ranges, least

_RESIDUAL_SHARE = 0.3  # of the tables' error: a finer solve would gain nothing
_FINEST, _COARSEST = 1e-13, 1e-5  # residuals: above rounding, and far below any gap that is sought with it
_THREADED = 20_000  # states; from here the two adjoints are worth a thread each
_LEAST_SHARE = 1e-12  # of p that w is taken to be, where rounding leaves it at 0 or below
_NO_DELIVERIES = 1e-100  # of the exit rate: stands for none, without overflow in a product
_LEVELS = 8  # halvings of the longest interval, tried as the level in the bound beyond the grid


class Point(NamedTuple):
    """A policy, and its results by the tables."""

    positions: Floats
    agreement: Floats
    objective: float
    limited: float  # the result that the goal limits


class Bounds(NamedTuple):
    """Lower bounds on the objective."""

    on_grid: float
    proven: float  # over the longer intervals too


class FamilyEvaluator:
    """Each solve starts from the one before."""

    def __init__(self, family: Family, goal: Goal) -> None:
        self.family, self.goal = family, goal
        self.chain, self.scale = family.span.typical.chain, family.span.scale
        self.count = 0  # of the policies evaluated
        self._tolerance = float(np.clip(_RESIDUAL_SHARE * family.error, _FINEST, _COARSEST))
        self._threads = 2 if self.chain.size > _THREADED else 1
        self._w = np.zeros(self.chain.size)
        self._y = ByResult(*np.zeros((2, self.chain.size)))

    def rewards(self, totals: Totals) -> ByResult:
        if self.goal.reverse:
            return ByResult(objective=totals.samples, limited=totals.area)
        return ByResult(objective=totals.area, limited=totals.samples)

    def noise(self, point: Point, price: float) -> float:
        """A likely bound on the error that random tables leave in objective + price × limited, near this policy.

        To first order, a deviation δ of the cycles moves that by Σ w_i (δf_i - δO_i y).
        """
        if self.family.deviation is None:
            return 0.0
        member = self.family.at(point.positions)
        deviation = self.family.deviation(member.problem)
        direct = point.agreement * self.rewards(deviation.totals).priced(price)
        indirect = effects_through_balance(deviation, point.agreement, self._y.priced(price)[None])
        relative_deviation = deviation.totals.time / (1 + member.totals.time)
        return float(scatter(direct + indirect, relative_deviation).item())

    def point(self, positions: Floats) -> Point:
        return self._solved(self.family.at(positions), positions)[0]

    def advantages(self, positions: Floats) -> "Advantages":
        member = self.family.at(positions)
        point, balance = self._solved(member, positions)

        def adjoint(_: None, task: tuple[Floats, Floats]) -> Floats:
            reward, guess = task
            return balance.adjoint(reward, guess, self._tolerance).y

        tasks = list(zip(self.rewards(member.totals), self._y, strict=True))
        self._y = ByResult(*on_threads(adjoint, None, tasks, self._threads))
        return Advantages(self, point, self._y)

    def _solved(self, member: Member, positions: Floats) -> tuple[Point, Balance]:
        balance = Balance(member.problem, member.totals, member.occupancy)
        self._w = balance.primal(self._w, self._tolerance).x
        self.count += 1
        objective, limited = (np.array(self.rewards(member.totals)) @ self._w).tolist()
        return Point(positions, self._w, objective, limited), balance


class Advantages:
    """Those of every choice over one policy. The ``tables`` are indexed [state, grid point]."""

    def __init__(self, evaluator: FamilyEvaluator, point: Point, y: ByResult) -> None:
        family, goal, chain = evaluator.family, evaluator.goal, evaluator.chain
        self.point, self._totals, self._p = point, family.totals, chain.stationary
        self.tables = ByResult(*map(partial(_advantage_table, family), evaluator.rewards(family.totals), y))
        self.dual = Dual(goal, self._p, evaluator.scale, family.totals, family.error, y, self.tables)
        delivered = interpolated(family.totals.delivered, point.positions)
        self._inertia = inertia(point.agreement, self._p, delivered, chain.exit_rates)

    def improved(self, box: Ranges, price: float) -> Floats:
        return least(self.tables, price, box).positions

    def predicted(self, positions: Floats) -> float:
        """The limited result at other positions."""
        delivered = np.abs(interpolated(self._totals.delivered, positions))
        w = self._p / (1 + self._inertia * delivered)
        return self.point.limited + float(w @ interpolated(self.tables.limited, positions))

    def weighted(self) -> ByResult:
        """The tables, each entry times the w predicted for it."""
        w = self._p[:, None] / (1 + self._inertia[:, None] * np.abs(self._totals.delivered))
        return ByResult(w * self.tables.objective, w * self.tables.limited)


class Dual(NamedTuple):
    """Any y, with the advantages that it gives to each grid point at each state, bounds every policy."""

    goal: Goal
    p: Floats
    scale: Scale
    totals: Totals
    error: float  # relative, of the tables
    y: ByResult
    tables: ByResult

    def bounds(self, point: Point, price: float, box: Ranges, limit: float) -> Bounds:
        """The Lagrangian bound p·y - price × limit + Σ p_i min(A_i, 0), less the error of the tables."""
        y = self.y.priced(price)
        table_error = self.error * (point.objective + price * point.limited)
        base = self.p @ y - price * limit - table_error
        gains = np.minimum(least(self.tables, price, box).values, 0)
        return Bounds(float(base + self.p @ gains), float(base + self._gain_beyond_grid(price, box, y, gains)))

    def _gain_beyond_grid(self, price: float, box: Ranges, y: Floats, gains: Floats) -> float:
        """A lower bound on Σ w_i A_i that lets each state whose box ends with the grid take any longer interval.

        A longer interval saves at most the samples left. Where y ≤ c, it only adds to α - O y once a spell is older
        than c, so it saves at most c² for each delivery that it puts off. What y has above c is worth at most
        p·(y - c). This holds for any level c, and the best of a few is taken.
        """
        totals, scale = self.totals, self.scale
        on_area, on_samples = (price, 1.0) if self.goal.reverse else (1.0, price)
        open_ended = box.high == scale.size - 1
        at_end = ByResult(self.tables.objective[:, -1], self.tables.limited[:, -1]).priced(price)
        without_samples = at_end - on_samples * totals.samples[:, -1]
        delivered = np.abs(totals.delivered[:, -1])

        def gain(c: float) -> float:
            saved = c**2 / max(on_area, TINY) * delivered
            beyond = np.where(open_ended, without_samples - saved, 0)
            return float(self.p @ (np.minimum(gains, beyond) - np.maximum(y - c, 0)))

        highest = max(y.max(), 0)
        halvings = on_area * scale.grid[-1] / 2.0 ** np.arange(_LEVELS)
        levels = np.unique(np.append(np.minimum(halvings, highest), highest))
        return max(map(gain, levels))


def inertia(w: Floats, p: Floats, delivered: Floats, exit_rates: Floats | float) -> Floats:
    """1/κ_i in w_i = p_i κ_i / (κ_i + C_i 1).

    κ_i is the rate at which the estimate comes to i. It changes little, so this predicts w under other policies.
    """
    share = np.clip(w / np.maximum(p, TINY), _LEAST_SHARE, 1)
    return (1 / share - 1) / (np.abs(delivered) + _NO_DELIVERIES * exit_rates)


def _advantage_table(family: Family, reward: Floats, y: Floats) -> Floats:
    """f_i - O_i y - y_i, in place since the table is large."""
    table = family.occupied(y)
    np.subtract(reward, table, out=table)
    table -= y[:, None]
    return table


def interpolated(table: Floats, positions: Floats) -> Floats:
    return Stencils.around(positions, table.shape[1]).of_table(table)
