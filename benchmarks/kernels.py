"""The compiled kernels on their own: assembly of A, the uniformization step, and a dense front."""

import re

import numba
import numpy as np
from scipy import sparse
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

import aoii_sparse as aoii

from .common import LARGE, best_seconds, private_parts, unit


class Assembly:
    """A at N = 10,000 and k = 100."""

    @private_parts()
    def setup(self):
        from aoii_sparse.engines.blocks.assembly import transient_block

        self.assemble = transient_block
        self.source, self.ending = aoii.gallery.grid(100), np.append(np.full(100, 50.0), 1.0)
        self.time_ours()

    def time_ours(self):
        self.assemble(self.source._rates, 0, self.ending, False)

    def by_scipy(self):
        T, identity = self.source.generator[1:, 1:], sparse.eye_array(self.source.n_states - 1, format="csr")
        stage, onward = T - 50 * identity, 50 * identity
        blocks = [[{row: stage, row + 1: onward}.get(column) for column in range(101)] for row in range(101)]
        blocks[-1][-1] = T - identity
        return sparse.block_array(blocks, format="csr")

    @unit("ratio")
    def track_share_of_block_array(self):
        return best_seconds(self.time_ours) / best_seconds(self.by_scipy)


class Step:
    """One panel on one core, over a window that fits the second-level cache and one that does not."""

    params = ([7, 10],)
    param_names = ("polling stations",)

    @private_parts()
    def setup(self, stations):
        from aoii_sparse.engines.uniformization.stepping import step
        from aoii_sparse.linalg import lanes
        from aoii_sparse.model.chain import chain_of

        self.step = step
        chain = chain_of(aoii.gallery.polling(stations))
        into, scale = chain.incoming, 1 / chain.exit_rates.max()
        graph = into.indptr.astype(np.uint32), into.indices.astype(np.uint32), into.data * scale
        self.arguments = *graph, chain.exit_rates * scale, chain.size, *map(lanes.panel, (chain.size, chain.size, 8))
        self.arguments[5].fill(1.0)
        self.flops = 100 * 2 * lanes.LANES * (into.nnz + chain.size)
        self.time_hundred_steps(stations)

    def time_hundred_steps(self, _):
        for _ in range(100):
            self.step(*self.arguments)

    @unit("seconds per 1e9 flops")
    def track_rate(self, stations):
        return best_seconds(self.time_hundred_steps, stations, rounds=20) / self.flops * 1e9

    @unit("instructions")
    def track_scalar_multiplications(self, _):
        """In the x86 machine code. The lanes' own are all packed, so this is 0."""
        compiled = numba.njit(self.step.py_func, error_model="numpy")
        compiled(*self.arguments)
        return len(re.findall(r"\bv?(?:mul|fn?madd\d*)sd\b", compiled.inspect_asm(compiled.signatures[0])))


class Front:
    """A complex front of which half is eliminated and then inverted, on one core."""

    size = 3000 if LARGE else 1000
    timeout = 600

    @private_parts()
    def setup(self):
        from aoii_sparse.linalg import fronts

        self.fronts = fronts
        self.rates = -np.random.default_rng(0).uniform(0, 1, (self.size, self.size)).astype(complex)
        self.time_front()

    def time_front(self):
        front, work = self.rates.copy(), np.empty((self.fronts.PANEL + 2) * self.size, complex)
        with threadpool_limits(1):
            self.fronts.eliminate(front, self.size // 2, np.full(self.size, 1 + 1j), work, np.zeros(1, np.uint8))
            self.fronts.invert(front, self.size // 2, work, np.zeros(1, np.uint8))

    @unit("ratio")
    def track_time_per_flop_over_zgemm(self):
        with threadpool_limits(1):
            product = best_seconds(blas.zgemm, 1.0, self.rates.T, self.rates.T)
        return best_seconds(self.time_front) / (7 / 8 * product)  # 2 (n³ - (n/2)³) complex flops, against 2 n³
