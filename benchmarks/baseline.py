"""The published method in SciPy, against which speed is stated.

Each cycle slices T_i and factorises it with ``splu``: twice for push, followed by 2(k + 1) solves, and once, as the
2 × 2 block matrix A, for pull. A few evenly spaced cycles are timed, and their mean is multiplied by N. The method's
final dense solve is left out, in its favour.
"""

import multiprocessing
import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import aoii_sparse as aoii


def factorised(matrix):
    """With the options that suit an M-matrix: no pivoting, and half the fill of the defaults."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def cycle(Q, state, policy, mu):
    """β(-A)⁻¹1 and βA⁻²1."""
    others = np.delete(np.arange(Q.shape[0]), state)
    T, identity = Q[others][:, others], sparse.eye_array(others.size)
    beta = Q[[state]].toarray()[0, others] / -Q[state, state]
    if isinstance(policy, aoii.Pull):
        stay = sparse.diags_array(T.diagonal())
        A = sparse.block_array([[T - policy.rate * identity, policy.rate * identity], [T - stay, stay - mu * identity]])
        lu = factorised(-A)
        time_in = lu.solve(np.append(beta, 0 * beta), "T")
        return time_in.sum(), lu.solve(time_in, "T").sum()
    nu = policy.k / policy.threshold
    stage, sending = factorised(nu * identity - T), factorised(mu * identity - T)
    inflow, aged, duration, area = beta, 0 * beta, 0.0, 0.0
    for lu in [stage] * policy.k + [sending]:
        time_in = lu.solve(inflow, "T")
        weighted = lu.solve(time_in + aged, "T")
        inflow, aged, duration, area = nu * time_in, nu * weighted, duration + time_in.sum(), area + weighted.sum()
    return duration, area


def seconds(source, policy, mu, patience=10.0):
    """For all N cycles, from up to five of them; fewer once ``patience`` seconds have passed."""
    Q, times = source.generator, []
    for share in (0.5, 0.1, 0.9, 0.3, 0.7):
        began = time.perf_counter()
        cycle(Q, int(share * source.n_states), policy, mu)
        times.append(time.perf_counter() - began)
        if sum(times) > patience:
            break
    return float(np.mean(times)) * source.n_states


def seconds_within(limit, source, policy, mu):
    """The same, and True; or, if one cycle takes over ``limit`` seconds, that limit times N, and False."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(seconds, (source, policy, mu)).get(limit + 25), True
        except multiprocessing.TimeoutError:
            return limit * source.n_states, False
