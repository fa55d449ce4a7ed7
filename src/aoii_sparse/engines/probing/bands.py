"""A column has one request rate, so under pull the states are put in bands of like rates, each with its own colours.

Within a band, the rates are interpolated between a few nodes.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ...model.chain import Chain
from ...model.delay import Delay
from ...runtime.arrays import Floats, Indices
from ..contract.problem import Distinct
from ..fitting.interpolation import Interpolation, interpolation

_MOST_BANDS = 8  # each takes at least a panel of the witness
_CAUTION = 10.0  # how far the bound of the interpolation, by which its nodes are chosen, exceeds its error
_ENOUGH_TO_COUNT = 1000  # rates


class Bands(NamedTuple):
    of_state: Indices
    rates: list[Floats]  # that each serves, ascending

    @classmethod
    def of(cls, distinct: Distinct) -> Self:
        """One for each rate, or else even ones in the logarithm."""
        rates, band_of_rate = distinct.values, np.arange(distinct.values.size)
        if rates.size > _MOST_BANDS:
            places = np.log(rates / rates[0]) / math.log(rates[-1] / rates[0])
            cells = np.minimum((_MOST_BANDS * places).astype(int), _MOST_BANDS - 1)
            _, band_of_rate = np.unique(cells, return_inverse=True)
        firsts = np.flatnonzero(np.diff(band_of_rate)) + 1
        return cls(band_of_rate[distinct.of_state].astype(np.uint8), np.split(rates, firsts))

    @classmethod
    def single(cls, size: int, rates: Floats) -> Self:
        return cls(np.zeros(size, np.uint8), [np.unique(rates)])

    def serve(self, rates: Floats) -> bool:
        """Whether each state's band has its rate."""
        return all(np.isin(rates[self.of_state == band], known).all() for band, known in enumerate(self.rates))


def interpolated(chain: Chain, delay: Delay, rates: Floats, tolerance: float) -> Interpolation:
    return interpolation(chain, delay, rates, _CAUTION * tolerance)


def expected_nodes(chain: Chain, delay: Delay, rates: Floats, tolerance: float) -> Floats:
    return interpolated(chain, delay, rates[:: math.ceil(rates.size / _ENOUGH_TO_COUNT)], tolerance).nodes
