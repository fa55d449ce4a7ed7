"""The peer: Storm on the joint chain of source, estimate and phase, which has about N²(k + 1) states.

AoII is the long-run mean of the time left in disagreement, which has the same law as the age. So Storm is asked for
the stationary law and for the expected time to agreement. Building the matrix is not timed, in Storm's favour.
"""

import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import sparse

import aoii_sparse as aoii

from .common import LARGE, solve_seconds, unit

LIMIT = 120 if LARGE else 20  # seconds
K, MU = 3, 50.0


def joint_chain(source, threshold):
    """Its rates, and which states agree. State (x, e, phase) has the number (x N + e)(k + 1) + phase."""
    n, moves = source.n_states, sparse.coo_array(source.generator - sparse.diags_array(source.generator.diagonal()))

    def number(x, e, phase):
        return (x * n + e) * (K + 1) + np.where(x == e, 0, phase)

    move, e, phase = np.indices((moves.nnz, n, K + 1)).reshape(3, -1)
    x, to, rate = moves.row[move], moves.col[move], moves.data[move]
    parts = [(number(x, e, phase), number(to, e, phase), rate * ((x != e) | (phase == 0)))]
    x, e, phase = np.indices((n, n, K + 1)).reshape(3, -1)
    onward = np.where(phase == K, number(x, x, 0), number(x, e, phase + 1))
    parts.append((number(x, e, phase), onward, np.where(phase == K, MU, K / threshold) * (x != e)))
    rows, columns, rates = map(np.concatenate, zip(*parts, strict=True))
    real = (x != e) | (phase == 0)
    joint = sparse.csr_array((rates, (rows, columns)), (real.size, real.size))[real][:, real]
    joint.eliminate_zeros()
    return joint, (x == e)[real]


def storm_model(rates, labelled):
    """Storm's CTMC with these rates, and these states under each label."""
    import stormpy

    size, entries = rates.shape[0], rates.tocoo()
    builder = stormpy.datastructures.SparseMatrixBuilder(size, size, rates.nnz)
    for entry in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
        builder.add_next_value(*entry)
    labels = stormpy.models.StateLabeling(size)
    for name, states in labelled.items():
        labels.add_label(name)
        labels.set_states(name, stormpy.datastructures.BitVector(size, states))
    return stormpy.models.SparseCtmc(
        stormpy.models.SparseModelComponents(builder.build(), labels, rate_transitions=True)
    )


def environment(tuned):
    """None is Storm's default. The tuned one was the quickest of four that we tried, and far quicker than that."""
    from stormpy import environments

    if not tuned:
        return None
    chosen = environments.Environment()
    chosen.solver().set_linear_equation_solver_type(environments.EquationSolverType.GMMXX)
    visits = environments.SteadyStateDistributionAlgorithm.EXPECTED_VISITING_TIMES
    chosen.modelchecker().steady_state_distribution_algorithm = visits
    return chosen


def by_storm(rates, agreed, tuned=False):
    """AoII, and the seconds that the two queries took, at Storm's default precision of 1e-6."""
    import stormpy

    model = storm_model(rates, {"init": [0], "agreed": np.flatnonzero(agreed).tolist()})
    settings, time_to_agree = environment(tuned), stormpy.parse_properties('T=? [F "agreed"]')[0]
    began = time.perf_counter()
    law = stormpy.analysis.compute_steady_state_distribution(model, environment=settings)
    left = stormpy.model_checking(model, time_to_agree, environment=settings)
    return float(np.dot(law.get_finite_value_vector(), left.get_finite_value_vector())), time.perf_counter() - began


class Storm:
    params = ([4, 5, 6, 7] if LARGE else [3],)
    param_names = ("polling stations",)
    timeout = 3 * LIMIT

    def setup(self, _):
        if find_spec("stormpy") is None:
            raise NotImplementedError("needs the storm extra")  # asv skips it

    @unit("ratio")
    def track_share_of_storms_time(self, stations):
        """NaN if Storm does not finish within the limit."""
        command, root = [sys.executable, "-m", "benchmarks.storm", str(stations)], Path(__file__).parents[1]
        try:
            printed = subprocess.run(command, cwd=root, timeout=LIMIT, check=True, capture_output=True).stdout
        except subprocess.TimeoutExpired:
            return np.nan
        theirs, seconds = map(float, printed.split()[-2:])
        problem = aoii.gallery.polling(stations), aoii.Push(2 / MU, K), MU
        if abs(aoii.solve(*problem).aoii / theirs - 1) > 1e-3:
            raise AssertionError(f"Storm gives {theirs}, and solve {aoii.solve(*problem).aoii}")
        return solve_seconds(*problem) / seconds


if __name__ == "__main__":
    print(*by_storm(*joint_chain(aoii.gallery.polling(int(sys.argv[1])), 2 / MU)))
