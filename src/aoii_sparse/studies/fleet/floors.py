"""A floor under the curve (R(x), A(x)) of a member's common policies, of which only some points are solved.

Over a *cell* of width h between two points, a cost f = wA + ηR with f'' ≤ M is at least the least of its values at
the ends and of their mean less M h²/4. That is the cost of a *corner*, the middle of the chord less (R'', A'') h²/4.
So one triangle holds the curve for every price. A cell has two corners, from the second differences on either side of
it, each with a margin. Where nothing is known of the curvature, the floor is level, at a share of the AoII beside it.

A vertex is tagged 2i + 1 if it stands for what follows the point i, 2i for what precedes it, and -1 if it is solved.
"""

import numpy as np

from ...runtime.arrays import Floats, Indices
from ...runtime.jit import kernel
from .hulls import Hulls, RateRanges, insert, keep_hull

SOLVED = -1
DIP = 0.5  # of the AoII nearby: no valley that has not been seen is taken to be deeper

_MARGIN = 2.0  # on a second difference
_APART = 0.125  # of a cell's width: a nearer neighbour would show the solutions' errors, and not the curvature
_WIDE = 0.2  # in x: over a wider cell a curvature may change its sign, and those of R and A need not cancel
_VERTICES = 13  # at most, for a point: itself, two corners, and five segments that each cross two limits


def floors(
    starts: Indices, x: Floats, rate: Floats, aoii: Floats, reach: Floats, tails: Floats, ranges: RateRanges
) -> Hulls:
    """A cell wider than the ``reach`` of its first point may hide a valley. ``tails`` bound A beyond the last."""
    counts = np.diff(starts)[ranges.member]
    hulls = Hulls.with_room(counts.size, int(3 * counts.sum() + 8 * counts.size + _VERTICES * counts.max()))
    while not _floors(starts, x, rate, aoii, reach, tails, ranges, hulls):
        hulls = Hulls.with_room(counts.size, 2 * hulls.rate.size)
    return hulls


@kernel
def _floors(
    starts: Indices,
    x: Floats,
    rate: Floats,
    aoii: Floats,
    reach: Floats,
    tails: Floats,
    ranges: RateRanges,
    hulls: Hulls,
) -> bool:
    """False if there is too little room."""
    for number, member in enumerate(ranges.member):
        head, last = starts[member], starts[member + 1] - 1
        limits = ranges.least[number], ranges.most[number]
        first = end = hulls.starts[number]
        if first + _VERTICES * (last + 1 - head) > hulls.rate.size:
            return False
        end = _level(hulls, first, end, limits, 0.0, rate[last], tails[member], 2 * last + 1)
        for i in range(last, head - 1, -1):
            if i < last:
                before, after = _neighbours(x, head, last, i)
                if x[i + 1] - x[i] > reach[i] or (before < head and after > last):
                    floor = DIP * min(aoii[i], aoii[i + 1])
                    end = _level(hulls, first, end, limits, rate[i + 1], rate[i], floor, 2 * i + 1)
                else:
                    left, right = (rate[i], aoii[i]), (rate[i + 1], aoii[i + 1])
                    end = _crossings(hulls, first, end, limits, left, right, 2 * i + 1)
                    for third in (after, before):
                        if head <= third <= last:
                            corner = _corner(x, rate, i, third), _corner(x, aoii, i, third)
                            if limits[0] <= corner[0] <= limits[1]:
                                end = insert(hulls, first, end, corner[0], corner[1], 2 * i + 1)
                            end = _crossings(hulls, first, end, limits, left, corner, 2 * i + 1)
                            end = _crossings(hulls, first, end, limits, right, corner, 2 * i + 1)
            if limits[0] <= rate[i] <= limits[1]:
                end = insert(hulls, first, end, rate[i], aoii[i], SOLVED)
        if x[head] > 0:
            end = _level(hulls, first, end, limits, rate[head], np.inf, 0.0, 2 * head)
        hulls.starts[number + 1] = keep_hull(hulls, first, end)
    return True


@kernel
def _neighbours(x: Floats, head: int, last: int, i: int) -> tuple[int, int]:
    """Of the cell that follows the point i. One that is lacking lies beyond the member's points."""
    apart = _APART * (x[i + 1] - x[i])
    before, after = i - 1, i + 2
    while before >= head and x[i] - x[before] < apart:
        before -= 1
    while after <= last and x[after] - x[i + 1] < apart:
        after += 1
    return before, after


@kernel
def _corner(x: Floats, f: Floats, i: int, third: int) -> float:
    width = x[i + 1] - x[i]
    slope, other = (f[i + 1] - f[i]) / width, (f[third] - f[i]) / (x[third] - x[i])
    curvature = 2 * (other - slope) / (x[third] - x[i + 1])
    if width > _WIDE:
        curvature = abs(curvature)
    return float((f[i] + f[i + 1]) / 2 - _MARGIN * curvature * width**2 / 4)


@kernel
def _level(
    hulls: Hulls, first: int, end: int, limits: tuple[float, float], one: float, other: float, floor: float, tag: int
) -> int:
    """A level floor between two rates. Only its cheapest end within the limits can be a vertex."""
    cheapest = max(min(one, other), limits[0])
    return int(insert(hulls, first, end, cheapest, floor, tag)) if cheapest <= min(max(one, other), limits[1]) else end


@kernel
def _crossings(
    hulls: Hulls,
    first: int,
    end: int,
    limits: tuple[float, float],
    p: tuple[float, float],
    q: tuple[float, float],
    tag: int,
) -> int:
    """Where the segment from p to q crosses a limit."""
    for limit in limits:
        if min(p[0], q[0]) < limit < max(p[0], q[0]):
            end = insert(hulls, first, end, limit, p[1] + (q[1] - p[1]) * (limit - p[0]) / (q[0] - p[0]), tag)
    return end
