import math
import pickle

import numpy as np
import pytest

from aoii_sparse import Pull, Push, distribution, gallery, simulate
from aoii_sparse.studies.peaks import PeakBins
from aoii_sparse.studies.tails import Tally


def test_the_intervals_cover_the_exact_law():
    policy = Push(1.0, math.inf)
    law, q = distribution(gallery.q2(), policy, mu=1.0), np.array([0.7, 0.9, 0.99])
    t, runs = law.ppf(q), [simulate(gallery.q2(), policy, 1.0, 60_000, seed, workers=1) for seed in range(60)]
    for exact, intervals in (1 - q, [run.sf_interval(t) for run in runs]), (t, [run.ppf_interval(q) for run in runs]):
        low, high = np.moveaxis(intervals, 1, 0)
        assert ((low <= exact) & (exact <= high)).mean() > 0.88
        assert np.median((high - low) / exact) < 0.2


def test_the_tail_agrees_with_the_means_and_the_quantiles():
    run, t = simulate(gallery.q2(), Pull.every(2.0), 1.0, 100_000, seed=1), np.linspace(0, 100, 100_001)
    assert run.sf(0) == pytest.approx(1 - run.freshness, rel=1e-10)
    assert np.trapezoid(run.sf(t), t) == pytest.approx(run.aoii, rel=1e-4)
    assert run.sf(run.ppf([0.8, 0.99])) == pytest.approx([0.2, 0.01])
    assert run.sf([-1, math.inf]).tolist() == [1, 0] and run.ppf(0.1) == 0
    assert np.isnan([run.sf(math.nan), *run.ppf([-0.1, 1.1, math.nan])]).all()


def test_an_age_that_few_spells_reach_is_only_bounded():
    run = simulate(gallery.q2(), Pull(0.5), 1.0, 100_000, seed=1)
    low, high = run.sf_interval(1e3)
    assert low == 0 < high < 0.01 and run.ppf_interval(1 - 1e-6)[1] == math.inf


def test_the_error_of_the_bins_is_inside_the_interval():
    """Every replication is the same, and every peak is in one place, where the tail has a kink."""
    peak, tally, histogram = 1.008, Tally(100.0), PeakBins.up_to(100.0)
    histogram.add(peak, 50)
    for _ in range(32):
        tally.add(histogram, 100.0)
    tail, t = tally.tail(), np.linspace(0.9, 1.1, 401)
    exact = np.maximum(peak - t, 0) / 2
    assert (tail.sf(tail.low, t) <= exact).all() and (exact <= tail.sf(tail.high, t) + 1e-12).all()
    assert 1e-3 < np.abs(tail.sf(tail.middle, t) - exact).max() < 2e-3


def test_a_run_is_pickled_with_its_tail_and_an_older_one_opens():
    run = simulate(gallery.q2(), Pull(0.5), 1.0, 100_000, seed=1)
    assert pickle.loads(pickle.dumps(run)).sf_interval(1.0) == run.sf_interval(1.0)
    del vars(run)["_tail"]
    older = pickle.loads(pickle.dumps(run))
    assert older.aoii == run.aoii
    with pytest.raises(ValueError, match="again, with seed=1"):
        older.sf(1.0)
