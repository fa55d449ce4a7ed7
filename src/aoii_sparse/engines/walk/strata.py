"""Sets of like states. The stationary law tells how often a walk should visit each, which lowers and checks its noise.

States are alike if they lie in one trap, and have about the same exit rate and share of the jumps.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ...model.chain import Chain
from ...runtime.arrays import Array, Floats
from ...runtime.jit import kernel

_ALONE = 2048  # the busiest states are a stratum each
_RATE_WIDTH, _SHARE_WIDTH = 0.05, 0.5  # of a stratum, in the logarithms of the exit rate and of the share of jumps
_ZONE_WIDTH = 2.0  # of a zone, in both
_RAREST = 1e-15  # a share of the jumps below which no walk tells states apart
_TRAPS = 6  # the likeliest get controls of their own
_RETURNS_WITHIN = (1.0, 10.0, 0.1)  # waits


class Strata(NamedTuple):
    """All but ``of_state`` are by stratum."""

    of_state: Array
    time: Floats  # its share of the time
    jumps: Floats  # and of the jumps
    sizes: Array
    traps: Array
    zones: Array  # a coarser set of like states, which the walkers must not miss

    @classmethod
    def of(cls, chain: Chain) -> Self:
        shares = np.maximum(chain.stationary * chain.exit_rates / chain.jump_rate, _RAREST / chain.size)
        log_rates, log_shares = np.log(chain.exit_rates), np.log(np.maximum(shares, _RAREST))
        keys = _keys(chain.traps, log_rates / _RATE_WIDTH, log_shares / _SHARE_WIDTH)
        busiest = np.argpartition(-shares, min(_ALONE, chain.size) - 1)[:_ALONE]
        keys[busiest] = -1 - busiest
        of_state = np.searchsorted(np.unique(keys), keys)

        member = np.empty(of_state.max() + 1, np.intp)
        member[of_state] = np.arange(chain.size)
        zones = _keys(chain.traps[member], log_rates[member] / _ZONE_WIDTH, log_shares[member] / _ZONE_WIDTH)
        time, jumps = (np.bincount(of_state, share) for share in (shares / chain.exit_rates, shares))
        return cls(
            of_state.astype(np.uint32),
            time / time.sum(),
            jumps / jumps.sum(),
            np.bincount(of_state),
            chain.traps[member],
            np.unique(zones, return_inverse=True)[1],
        )

    def controls(self, wait: float, delay: float) -> Floats:
        """Functions of the stratum whose mean over the jumps is 0, the most useful first. The times are in jumps."""
        holding, share = self.time / self.jumps, self.jumps / self.sizes
        by_share = np.argsort(share)
        rank = np.empty(share.size)
        rank[by_share] = np.cumsum(self.jumps[by_share]) - self.jumps[by_share] / 2
        traps = [self.traps == trap for trap in np.argsort(-np.bincount(self.traps, self.time))[1 : 1 + _TRAPS]]
        returning = [-np.expm1(-share * wait * waits) for waits in _RETURNS_WITHIN]  # were the steps independent

        columns = [holding, holding / (holding + delay), np.log(holding)]
        for by_jump in (*traps, *returning, rank, share):
            columns += [by_jump, by_jump * holding]
        controls = np.array(columns, float).T
        sizes = np.sqrt(self.jumps @ controls**2)
        return np.ascontiguousarray((controls - self.jumps @ controls) / np.where(sizes > 0, sizes, 1))


class Census:
    """Each walker's sums of the controls, and how many walkers have been to each zone."""

    def __init__(self, controls: Floats, zones: Array) -> None:
        self._controls, self._zones = controls, zones
        self._counts, self._met = np.zeros(zones.size, np.uint32), np.empty(zones.size + 1, np.uint32)
        self.visitors = np.zeros(zones.max() + 1, np.int64)

    def count(self, strata: Array) -> Floats:
        sums, visited = np.zeros(self._controls.shape[1]), np.zeros(self.visitors.size, bool)
        _count(strata, self._controls, self._zones, self._counts, self._met, sums, visited)
        self.visitors += visited
        return sums


def _keys(*coordinates: Array) -> Array:
    """One number from 0 up for each cell of the whole-number grid."""
    keys = np.zeros(coordinates[0].size, np.int64)
    for coordinate in coordinates:
        cells = np.floor(coordinate).astype(np.int64)
        keys *= np.ptp(cells) + 1
        keys += cells - cells.min()
    return keys


@kernel(fastmath={"contract"})
def _count(
    strata: Array, controls: Floats, zones: Array, counts: Array, met: Array, sums: Floats, visited: Any
) -> None:
    """``counts`` is 0 before and after. Only the strata that were met are read, since there may be very many."""
    found = np.uint64(0)
    for stratum in strata:
        met[found] = stratum
        found += np.uint64(counts[stratum] == 0)
        counts[stratum] += 1
    for stratum in met[:found]:
        for control in range(sums.size):
            sums[control] += counts[stratum] * controls[stratum, control]
        visited[zones[stratum]], counts[stratum] = True, 0
