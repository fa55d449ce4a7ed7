"""A looser rtol may widen the optimiser's gap only by about itself."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import aoii_sparse as aoii
from aoii_sparse import Push, gallery
from aoii_sparse.engines.family import Scale, Span
from aoii_sparse.model.links import link_of
from aoii_sparse.solver import Solver

DELAY = stats.gamma(a=4, loc=0.05, scale=0.0375)


@settings(max_examples=4)
@given(st.sampled_from([1, 3, math.inf]), st.floats(0.2, 1), st.sampled_from([1e-3, 1e-4, 1e-6]), st.booleans())
def test_the_gap_widens_by_about_rtol(k, budget, rtol, is_exponential):
    link = {"mu": 5.0} if is_exponential else {"delay": DELAY}
    fine, loose = (
        aoii.optimize(gallery.tandem(4), "push", k=k, budget=budget, rtol=one, **link) for one in (1e-8, rtol)
    )
    assert loose.gap <= max(fine.gap, 1e-5) + 5 * rtol  # the search itself stops at a gap of 1e-5
    assert loose.lower_bound <= fine.solution.aoii


def test_a_loose_family_reaches_thresholds_of_hundreds_of_jumps():
    """Its probes are in single precision, where the sweeps end in noise. The bound needs so long a grid."""
    solver = Solver(gallery.tandem(15), "probing", 1e-3)
    typical = solver.problem(Push(1.0, math.inf), link_of(None, DELAY))
    family = solver.planner(solver.whole).family(Span(typical, Scale.spanning(0.1, 100.0, 0.8), 1e-5, 30))
    assert np.isfinite(family.totals.area).all()
    assert family.error <= 2e-3
