"""Policy iteration with a price on the limited result, and branch and bound where that leaves a gap."""

import heapq
import math
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from ....engines.contract.family import Scale
from ....runtime.arrays import Floats, Indices
from ....runtime.progress import report
from ...roots import Crossing
from ..goal import TINY
from .evaluation import Bounds, FamilyEvaluator, Point
from .improvement import ByResult, Ranges, least
from .sharing import best_share

# Policy iteration
_MOST_STEPS = 60  # a safeguard: it settles or stalls long before
_STALLED = 0.9  # a step that leaves this share of the gap has stalled
_MOST_STALLS = 4  # in a row
_CLOSED = 0.5  # of the gap sought: a mixture this near its bound leaves the rest for a blend
_UNMOVED = 1e-6  # in position: a shorter step is rounding

# The price, which is sought by its logarithm
_PRICE_RANGE = 1e9  # either side of objective / limit
_PRICE_SLOPE = -0.5  # of the relative excess: where AoII × sampling rate is constant, that rate goes as 1/√price
_PRICE_STRIDE = 7.0  # the last price is usually near, yet three strides reach the end of the range
_OVERSHOOT = 0.1  # of the distance from the limit, or of √gap: a mixture loses the square of that distance
_PRICE_WIDTH = 0.1  # of the gap: a narrower bracket holds a jump

# Blending and branching
_SAME = 1e-7  # in position: there is nothing between two policies as close as this
_JUMP = 0.25  # in log interval: two optimal choices further apart than this lie in different valleys
_BLEND_SLACK = 0.02  # of the gap: a blend aims this far inside the limit, and may miss by as much
_BLEND_WIDTH = 1e-9  # of the way between two policies: a narrower bracket holds a jump
_LEAST_CUT = 0.2  # of the way between two policies, on each side of a cut, so that both boxes shrink

# The local search for groups
_FIRST_RADIUS = 2  # of the trust region, in log interval
_SHRINKAGE = 3  # of that region, after a step that failed
_PENALTY = 2  # times the price, on an excess over the limit; above 1, the penalty is exact
_DEAREST = 1e3  # of objective / limit: a higher price means only that the limit is out of the region's reach
_NO_PROGRESS = 0.01  # of the gap


class Predicts(Protocol):
    """What one policy says about the others."""

    @property
    def point(self) -> Point: ...

    def predicted(self, positions: Floats) -> float:
        """The limited result."""

    def weighted(self) -> ByResult:
        """The change in each result that each position of each estimate would bring."""


class Evaluates(Protocol):
    scale: Scale
    count: int

    def point(self, positions: Floats) -> Point: ...

    def advantages(self, positions: Floats) -> Predicts: ...


class _Branch(NamedTuple):
    """The best mixture of two policies within a box, whose results straddle the limit."""

    bounds: Bounds
    price: float
    box: Ranges
    sides: tuple[Point, Point] | None  # over the limit and under it


class PolicyIteration:
    """``best`` is the best policy met so far that is within the limit."""

    def __init__(self, evaluator: Evaluates, limit: float, gap: float, most: int) -> None:
        """It ends at a relative ``gap``, or after about ``most`` evaluations."""
        self.evaluator, self.limit, self._gap, self._most = evaluator, limit, gap, most
        self.best: Point | None = None
        self.price = 0.0
        self.on_best: Callable[[Point, float], None] = lambda point, price: None  # is told of each, with the price
        self._top = float(evaluator.scale.size - 1)  # the last position

    def tied(self, groups: Indices, start: Floats) -> None:
        """From ``start``, a position for each group, to a local optimum, within a shrinking trust region."""
        members = np.argsort(groups, kind="stable")
        firsts = np.searchsorted(groups[members], np.arange(start.size))  # where each group begins among them
        radius = _FIRST_RADIUS / self.evaluator.scale.step
        here = self.evaluator.advantages(start[groups])
        self._noted(here.point)
        price, penalty, under = 0.0, 0.0, None
        for _ in range(_MOST_STEPS):
            centre = here.point.positions[members[firsts]]
            box = Ranges(np.maximum(centre - radius, 0), np.minimum(centre + radius, self._top))
            tables = ByResult(*(np.add.reduceat(table[members], firsts) for table in here.weighted()))
            improved = partial(_improved_by_group, tables, box, groups)
            price = self._price(here, improved, price)
            trial = self.evaluator.advantages(improved(price))
            if self._noted(trial.point).limited <= self.limit:
                under = trial.point

            # A penalty that could fall would let two policies each beat the other.
            penalty = max(penalty, _PENALTY * min(price, _DEAREST * here.point.objective / self.limit))
            before, after = self._merit(here.point, penalty), self._merit(trial.point, penalty)
            if after < before:
                here = trial
            else:
                radius = np.abs(trial.point.positions - here.point.positions).max() / _SHRINKAGE
            if abs(before - after) <= _NO_PROGRESS * self._gap * before or radius < _UNMOVED:
                break
        inside = under or self.best
        if here.point.limited > self.limit and inside is not None:
            self._blend(here.point, inside, jump=math.inf)

    def _merit(self, point: Point, penalty: float) -> float:
        return point.objective + penalty * max(point.limited - self.limit, 0)

    def _price(self, here: Predicts, improved: Callable[[float], Floats], guess: float) -> float:
        """Where the predicted result crosses the limit; on the side that this policy is not."""
        natural, aim = max(abs(here.point.objective), TINY) / self.limit, self._aim(here.point)

        def excess(x: float) -> float:
            """It falls as x = log(price / natural) grows."""
            return here.predicted(improved(natural * math.exp(x))) / self.limit - 1 - aim

        reach = math.log(_PRICE_RANGE)
        start = float(np.clip(math.log(guess / natural), -reach, reach)) if guess else 0.0
        crossing = Crossing(excess, abs(aim) / 2, _PRICE_WIDTH * self._gap)
        above, below = crossing.near(start, _PRICE_SLOPE, _PRICE_STRIDE, (-reach, reach))
        if above == -math.inf:  # the limit is met for free
            return 0.0
        return natural * math.exp(min(below if here.point.limited > self.limit else above, reach))

    def _aim(self, point: Point) -> float:
        """The next policy's relative excess: a little across the limit, so that policies fall on both sides."""
        distance = abs(point.limited / self.limit - 1)
        overshoot = min(_OVERSHOOT * self._gap**0.5, _OVERSHOOT * distance + self._gap)
        return -math.copysign(overshoot, point.limited - self.limit)

    def _blend(self, over: Point, under: Point, jump: float = _JUMP) -> float | None:
        """Find the policy between these that just meets the limit. Returns how far it is from ``under``.

        The states that are over ``jump`` apart move one after another, so that at most one is left between two valleys.
        """
        apart = over.positions - under.positions
        if np.abs(apart).max() < _SAME:
            return None
        weight = np.maximum(over.agreement, under.agreement) + TINY
        jumping = np.flatnonzero(np.abs(apart) * self.evaluator.scale.step > jump)
        jumping = jumping[np.argsort(-weight[jumping])]
        lengths = weight[jumping] / weight[jumping].sum()  # of each one's turn
        ends = np.cumsum(lengths)
        slack = _BLEND_SLACK * self._gap

        def room(point: Point) -> float:
            return 1 - point.limited / self.limit - slack

        def room_at(t: float) -> float:
            progress = np.full(apart.size, t)
            progress[jumping] = np.clip((t - ends) / np.maximum(lengths, TINY) + 1, 0, 1)
            return room(self._noted(self.evaluator.point(under.positions + progress * apart)))

        if room(under) <= 0:
            return 0.0
        return Crossing(room_at, slack, _BLEND_WIDTH).between({0.0: room(under), 1.0: room(over)}).above

    def _noted(self, point: Point) -> Point:
        report("policies", self.evaluator.count)
        if point.limited <= self.limit and (self.best is None or point.objective < self.best.objective):
            self.best = point
            self.on_best(point, self.price)
        return point


class BranchAndBound(PolicyIteration):
    """With a value for each state."""

    evaluator: FamilyEvaluator
    bound = 0.0  # over the grid
    proven = 0.0  # over all intervals
    was_priced = False  # whether any step has put a price on the limited result

    def per_state(self, start: Floats, on_bound: Callable[[float], None]) -> None:
        """Branch and bound, taking the box with the lowest bound first. ``on_bound`` hears what is proven so far."""
        whole = Ranges(np.zeros(start.size), np.full(start.size, self._top))

        def on_step(bounds: Bounds, price: float) -> None:
            self.price = price
            on_bound(bounds.proven)

        root = self._relax(whole, start, Bounds(-math.inf, -math.inf), on_step)
        if root.sides and self._settled(root.bounds) and self.best is root.sides[1]:
            self._blend(*root.sides)  # use up the limit

        arrival = count()  # breaks ties
        waiting = [(root.bounds.on_grid, next(arrival), root)]
        leaves = []
        while waiting:
            *_, node = heapq.heappop(waiting)
            children = self._branch(node)
            if not children:
                leaves.append(node.bounds)
            for child in children:
                heapq.heappush(waiting, (child.bounds.on_grid, next(arrival), child))
            on_bound(min(bounds.proven for bounds in [*leaves, *(other.bounds for *_, other in waiting)]))
        self.bound = min(leaf.on_grid for leaf in leaves)
        self.proven = min(leaf.proven for leaf in leaves)

    def _branch(self, node: _Branch) -> list[_Branch]:
        """Blend the node's two policies. If a gap is left, split the range of the state where they differ most."""
        if node.sides is None or self._settled(node.bounds):
            return []
        over, under = node.sides
        middle = self._blend(over, under)
        if middle is None or self._settled(node.bounds) or self.evaluator.count > self._most:
            return []
        apart = over.positions - under.positions
        state = int(np.argmax(np.abs(apart) * np.maximum(over.agreement, under.agreement)))
        cut = under.positions[state] + apart[state] * np.clip(middle, _LEAST_CUT, 1 - _LEAST_CUT)
        higher, lower = (over, under) if apart[state] > 0 else (under, over)
        below, above = node.box.split(state, cut)
        return [self._relax(above, higher.positions, node.bounds), self._relax(below, lower.positions, node.bounds)]

    def _relax(
        self, box: Ranges, start: Floats, bounds: Bounds, on_step: Callable[[Bounds, float], None] | None = None
    ) -> _Branch:
        """Policy iteration within a box, which improves on the ``bounds`` known for it.

        Each step takes the price at which the improved policy is predicted to meet the limit. Where that fails to
        narrow the gap, the next takes the mixture's own price, which cannot fail.
        """
        positions, points = np.clip(start, box.low, box.high), []
        price, last_gap = 0.0, math.inf
        stalls = times_closed = 0
        for _ in range(_MOST_STEPS):
            here = self.evaluator.advantages(positions)
            points.append(self._noted(here.point))
            mixture = best_share(points, self.limit)
            is_stalled = stalls > 0 and mixture.sides is not None
            price = mixture.price if is_stalled else self._price(here, partial(here.improved, box), price)
            self.was_priced |= price > 0
            new = here.dual.bounds(here.point, price, box, self.limit)
            bounds = Bounds(max(bounds.on_grid, new.on_grid), max(bounds.proven, new.proven))
            if on_step is not None:
                on_step(bounds, price)

            gap = mixture.objective - bounds.on_grid
            stalls = stalls + 1 if gap > _STALLED * last_gap else 0
            last_gap = gap
            if gap <= _CLOSED * self._gap * mixture.objective < math.inf:
                times_closed += 1  # one step more may spare a blend
            if self._settled(bounds) or times_closed > 1 or stalls > _MOST_STALLS:
                break

            positions = here.improved(box, price)
            if mixture.objective == math.inf and np.abs(positions - here.point.positions).max() < _UNMOVED:
                break  # the limit is out of this box's reach
        return _Branch(bounds, price, box, mixture.sides)

    def _settled(self, bounds: Bounds) -> bool:
        return self.best is not None and self.best.objective - bounds.on_grid <= self._gap * abs(self.best.objective)


class AtPrice(PolicyIteration):
    """With a given price and no limit. ``best`` is the policy met so far of least objective + price × limited."""

    def __init__(self, evaluator: Evaluates, price: float, gap: float) -> None:
        super().__init__(evaluator, math.inf, gap, most=0)
        self.price = price

    def free(self, start: Floats) -> tuple[Point, Bounds]:
        """The best policy with a value for each state, and bounds on its cost.

        It takes a step however good the start is, so that the policy follows even a small change in the price.
        """
        assert isinstance(self.evaluator, FamilyEvaluator)
        box = Ranges(np.zeros(start.size), np.full(start.size, self._top))
        here, bounds = self.evaluator.advantages(start), Bounds(-math.inf, -math.inf)
        last_gap, stalls = math.inf, 0
        for _ in range(_MOST_STEPS):
            here = self.evaluator.advantages(here.improved(box, self.price))
            cost = self._cost(self._noted(here.point))
            bounds = Bounds(*map(max, bounds, here.dual.bounds(here.point, self.price, box, 0.0)))
            gap = cost - bounds.on_grid
            last_gap, stalls = gap, stalls + 1 if gap > _STALLED * last_gap else 0
            if gap <= self._gap * cost or stalls > _MOST_STALLS:
                break
        return self.best or here.point, bounds

    def _cost(self, point: Point) -> float:
        return point.objective + (self.price and self.price * point.limited)

    def _merit(self, point: Point, penalty: float) -> float:
        return self._cost(point)

    def _price(self, here: Predicts, improved: Callable[[float], Floats], guess: float) -> float:
        return self.price

    def _noted(self, point: Point) -> Point:
        if self.best is None or self._cost(point) < self._cost(self.best):
            self.best = point
        return point


def _improved_by_group(tables: ByResult, box: Ranges, groups: Indices, price: float) -> Floats:
    """Each state's position, from tables with a row for each group."""
    return least(tables, price, box).positions[groups]
