"""A looser rtol may widen the optimiser's gap only by about itself."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import aoii_sparse as aoii
from aoii_sparse import gallery
from aoii_sparse.engines.probing.panel import Ground, Panel, PanelSystem
from aoii_sparse.model.chain import chain_of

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


@pytest.mark.parametrize("slack", [0.003, 0.01])
def test_probes_in_single_precision_end_in_their_noise(slack):
    """Spells of thousands of jumps, as on the long grid that the bound needs. Each lane probes one state."""
    chain = chain_of(gallery.tandem(15))
    panel, colours = Panel(Ground.of(chain, np.float32)), np.arange(chain.size, dtype=np.uint32)[::-1].copy()
    states = panel.begin(colours, np.ones(chain.size, np.int8), 240)
    returns = panel.solve(panel.first, PanelSystem(slack, held=1.0, accuracy=0.0, overshoot=1.3))
    inverse = np.linalg.inv(np.diag(chain.exit_rates + slack) - chain.rates.toarray())
    exact = (chain.exit_rates + slack - 1 / inverse.diagonal())[states]
    rounding = np.finfo(np.float32).eps * chain.jump_rate / slack  # one for each jump
    assert (np.abs(returns - exact) <= rounding * chain.exit_rates[states]).all()
