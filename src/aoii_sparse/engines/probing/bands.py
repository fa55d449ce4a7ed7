"""A column has one request rate, so under pull the states are put in bands of like rates, each with its own colours.

Within a band, the rates are interpolated between a few nodes.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from ...runtime.arrays import Floats, Indices
from ..contract.cycles import Measures
from ..contract.problem import Problem
from ..fitting.interpolation import Interpolation, interpolation

_MOST_BANDS = 8  # each takes at least a panel of the witness
_CAUTION = 10.0  # how far the bound of the interpolation, by which its nodes are chosen, exceeds its error
_ENOUGH_TO_COUNT = 1000  # rates


class Bands(NamedTuple):
    of_state: Indices
    rates: list[Floats]  # that each serves, ascending

    @classmethod
    def of(cls, problems: list[Problem[Any]]) -> Self:
        """Several problems have one band. One has a band for each rate, or else even ones in the logarithm."""
        problem, rates = problems[0], all_rates(problems)
        if len(problems) > 1 or rates.size == 1:
            return cls(np.zeros(problem.chain.size, np.uint8), [rates])
        band_of_rate = np.arange(rates.size)
        if rates.size > _MOST_BANDS:
            places = np.log(rates / rates[0]) / math.log(rates[-1] / rates[0])
            cells = np.minimum((_MOST_BANDS * places).astype(int), _MOST_BANDS - 1)
            _, band_of_rate = np.unique(cells, return_inverse=True)
        firsts = np.flatnonzero(np.diff(band_of_rate)) + 1
        return cls(band_of_rate[problem.distinct.of_state].astype(np.uint8), np.split(rates, firsts))

    def serve(self, rates: Floats) -> bool:
        """Whether each state's band has its rate."""
        return all(np.isin(rates[self.of_state == band], known).all() for band, known in enumerate(self.rates))

    def interpolate(self, interpolations: list[Interpolation], rates: Floats) -> tuple[Floats, Floats]:
        """For each state at its own rate: the weights of its band's nodes, and the relative error."""
        weights, misfit = np.zeros((rates.size, max(one.nodes.size for one in interpolations))), np.empty(rates.size)
        for band, (served, one) in enumerate(zip(self.rates, interpolations, strict=True)):
            states = np.flatnonzero(self.of_state == band)
            which = np.searchsorted(served, rates[states])
            weights[states, : one.nodes.size], misfit[states] = one.weights[:, which].T, one.misfit.area[which]
        return weights, misfit


def all_rates(problems: list[Problem[Any]]) -> Floats:
    """Of their requests, ascending. A policy that makes none has the rate 0."""
    return np.unique(np.concatenate([problem.kind.requests(problem.distinct.values) for problem in problems]))


def interpolated(problem: Problem[Any], rates: Floats, tolerance: float) -> Interpolation:
    if rates.size == 1:  # which may be 0
        return Interpolation(rates, np.ones((1, 1)), Measures(*np.zeros((3, 1))))
    return interpolation(problem.chain, problem.delay, rates, _CAUTION * tolerance)


def expected_nodes(problem: Problem[Any], rates: Floats, tolerance: float) -> Floats:
    return interpolated(problem, rates[:: math.ceil(rates.size / _ENOUGH_TO_COUNT)], tolerance).nodes
