"""One price on samples, for rows that each choose a vertex of a convex hull.

A policy is a point (R, A): its sampling rate and its AoII. At the price η, a row of weight w takes the point of least
wA + ηR, which is a vertex of the lower left hull. So it takes every edge along which wA falls by more than η for each
sample, and the price that meets the budget is a weighted median of the edges' slopes.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, Indices
from ...runtime.jit import kernel


class RateRanges(NamedTuple):
    """Each is a member, with limits on its sampling rate."""

    member: Indices
    least: Floats
    most: Floats


class Hulls(NamedTuple):
    """One for each range. Along it R rises and A falls. A ``tag`` tells where a vertex came from."""

    starts: Indices
    rate: Floats
    aoii: Floats
    tag: Indices

    @classmethod
    def with_room(cls, count: int, vertices: int) -> "Hulls":
        return cls(np.zeros(count + 1, np.intp), np.empty(vertices), np.empty(vertices), np.empty(vertices, np.intp))


class Clearing(NamedTuple):
    price: float
    vertex: Indices  # of each row
    waiting: Indices  # the rows whose next edge is worth the price too, but does not fit
    slack: float  # of the budget


def hulls_of(starts: Indices, rate: Floats, aoii: Floats, ranges: RateRanges) -> Hulls:
    """Of the points within each range, tagged by their index. Each member's begin at ``starts``, by falling rate."""
    hulls = Hulls.with_room(ranges.member.size, int(np.diff(starts)[ranges.member].sum()))
    _hulls_of(starts, rate, aoii, ranges, hulls)
    return hulls


def cleared(hulls: Hulls, low: Indices, high: Indices, weights: Floats, budget: float) -> Clearing | None:
    """Each row takes a vertex from ``low`` to ``high``. None if the lowest are over the budget."""
    if (low > high).any() or hulls.rate[low].sum() > budget:
        return None
    vertex = low.copy()
    price = _price(hulls, vertex, np.where(weights > 0, high, low), weights, budget)
    slack = max(budget - hulls.rate[vertex].sum(), 0.0)

    # Equal rows have the same edge at the price, and as many take it as fit.
    rows = np.flatnonzero((vertex < high) & (weights > 0))
    at = vertex[rows]
    jumps = hulls.rate[at + 1] - hulls.rate[at]
    is_tied = weights[rows] * ((hulls.aoii[at] - hulls.aoii[at + 1]) / jumps) >= price
    rows, jumps = rows[is_tied], jumps[is_tied]
    fits = jumps.cumsum() <= slack
    vertex[rows[fits]] += 1
    return Clearing(price, vertex, rows[~fits], slack - jumps[fits].sum())


@kernel
def _hulls_of(starts: Indices, rate: Floats, aoii: Floats, ranges: RateRanges, hulls: Hulls) -> None:
    for number, member in enumerate(ranges.member):
        first = end = hulls.starts[number]
        for point in range(starts[member + 1] - 1, starts[member] - 1, -1):
            if ranges.least[number] <= rate[point] <= ranges.most[number]:
                end = insert(hulls, first, end, rate[point], aoii[point], point)
        hulls.starts[number + 1] = keep_hull(hulls, first, end)


@kernel
def insert(hulls: Hulls, first: int, end: int, rate: float, aoii: float, tag: int) -> int:
    """A point among those from ``first`` to ``end``, in order of rate, and return the new end. They come nearly so."""
    at = end
    while at > first and hulls.rate[at - 1] > rate:
        hulls.rate[at], hulls.aoii[at], hulls.tag[at] = hulls.rate[at - 1], hulls.aoii[at - 1], hulls.tag[at - 1]
        at -= 1
    hulls.rate[at], hulls.aoii[at], hulls.tag[at] = rate, aoii, tag
    return end + 1


@kernel
def keep_hull(hulls: Hulls, first: int, end: int) -> int:
    """Drop the points that no price would choose, and return the new end."""
    rate, aoii, top = hulls.rate, hulls.aoii, first
    for point in range(first, end):
        r, a, tag = rate[point], aoii[point], hulls.tag[point]
        if top > first and a >= aoii[top - 1]:
            continue
        if top > first and r == rate[top - 1]:
            top -= 1
        while top > first + 1 and (aoii[top - 1] - a) / (r - rate[top - 1]) >= _slope(rate, aoii, top - 1):
            top -= 1
        rate[top], aoii[top], hulls.tag[top] = r, a, tag
        top += 1
    return top


@kernel
def _slope(rate: Floats, aoii: Floats, vertex: int) -> float:
    """The fall in A for each sample, on the edge that leads to the vertex."""
    return float((aoii[vertex - 1] - aoii[vertex]) / (rate[vertex] - rate[vertex - 1]))


@kernel
def _price(hulls: Hulls, low: Indices, high: Indices, weights: Floats, budget: float) -> float:
    """The slope of the steepest edge that does not fit, or 0. Trials narrow ``low`` and ``high`` till they meet."""
    rate, aoii = hulls.rate, hulls.aoii
    rows, trial = np.arange(low.size), np.empty_like(low)
    count, settled, price, turn = low.size, 0.0, 0.0, 0
    while True:
        undecided = 0
        for row in rows[:count]:
            if low[row] < high[row]:
                rows[undecided] = row
                undecided += 1
            else:
                settled += rate[low[row]]
        count, turn = undecided, turn + 1
        if count == 0:
            return price
        row = rows[int(count * (turn * 0.618034 % 1))]  # the golden ratio spreads the trials over any order of rows
        pivot = weights[row] * _slope(rate, aoii, (low[row] + high[row] + 1) // 2)
        total = settled
        for row in rows[:count]:
            taken, beyond = low[row], high[row] + 1
            while beyond - taken > 1:
                middle = (taken + beyond) // 2
                if weights[row] * _slope(rate, aoii, middle) >= pivot:
                    taken = middle
                else:
                    beyond = middle
            trial[row] = taken
            total += rate[taken]
        for row in rows[:count]:
            if total <= budget:
                low[row] = trial[row]
            else:
                price, high[row] = pivot, trial[row]
                while high[row] > low[row] and weights[row] * _slope(rate, aoii, high[row]) <= pivot:
                    high[row] -= 1
