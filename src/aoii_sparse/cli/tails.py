"""The tail and the quantiles of AoII in a simulation or a replay."""

import argparse
from typing import TYPE_CHECKING

from . import ranges

if TYPE_CHECKING:
    from ..runtime.table import Table
    from ..studies.simulation import Simulation

_LEVELS = (0.5, 0.9, 0.99, 0.999)
_AGES = 6  # from 0 to the last of those quantiles


def add_tail_arguments(parser: argparse.ArgumentParser) -> None:
    times = f"where to give the tail of AoII (default: {_AGES} ages)"
    parser.add_argument("--times", type=ranges.times, metavar="VALUES", help=times)
    quantiles = f"the quantiles of AoII to give (default: {','.join(map(str, _LEVELS))})"
    parser.add_argument("--quantiles", type=ranges.levels, metavar="VALUES", help=quantiles)


def read_tails(options: argparse.Namespace, result: "Simulation") -> "tuple[Table, Table]":
    """The quantiles and the tail, with their intervals."""
    import numpy as np

    from ..runtime.table import Table

    times = ranges.in_unit("--times", options.times, result.time_unit)
    t, q = np.array(times or np.linspace(0, result.ppf(_LEVELS[-1]), _AGES)), np.array(options.quantiles or _LEVELS)
    (sf_low, sf_high), (ppf_low, ppf_high) = result.sf_interval(t), result.ppf_interval(q)
    quantiles = Table(q=q, ppf=result.ppf(q), ppf_low=ppf_low, ppf_high=ppf_high)
    return quantiles, Table(t=t, sf=result.sf(t), sf_low=sf_low, sf_high=sf_high)
