import math

import numpy as np
import pytest
from logs import log_of, simulated_rows
from matplotlib.figure import Figure

import aoii_sparse as aoii

Q3 = aoii.gallery.q3()
LOG = log_of(simulated_rows(Q3, 1, 300, np.random.default_rng(0)), 300, time_unit="h")


def drawn(policies, model=None, **options):
    replays = [aoii.replay(LOG, policy, delay=0, seed=0, repeats=2) for policy in policies]
    return replays, aoii.plots.replay(replays, model, Figure(layout="constrained").subplots(), **options)


def test_replays_are_points_and_a_model_is_a_curve_and_a_ratio():
    source, periods = aoii.fit(LOG).source, [4, 0.1, 1]
    replays, ax = drawn(map(aoii.Pull.every, periods), {"$mine$": source})
    seen = np.array([one.aoii for one in replays])[[1, 2, 0]]
    exact = [aoii.solve(source, aoii.Pull.every(period), delay=0).aoii for period in sorted(periods)]
    _, strip = ax.figure.axes
    assert ax.lines[0].get_xydata() == pytest.approx(np.column_stack([sorted(periods), seen]))
    assert ax.lines[-1].get_ydata() == pytest.approx(exact)
    assert strip.lines[-1].get_ydata() == pytest.approx(exact / seen)
    assert (strip.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("polling period (h)", "mean AoII (h)", "log")
    assert [text.get_text() for text in ax.get_legend().texts] == ["replay", r"\$mine\$"]


def test_each_kind_of_policy_is_a_series():
    _, ax = drawn([aoii.Push(1, math.inf), aoii.Pull(0.5, math.inf)], y="sampling_rate")
    assert [text.get_text() for text in ax.get_legend().texts] == ["replay, push", "replay, pull"]
    assert [series.lines[0].get_xdata().tolist() for series in ax.containers] == [[1], [2]]


def test_what_cannot_be_drawn():
    with pytest.raises(ValueError, match="a value for each state"):
        drawn([aoii.Push([1, 2])])
    with pytest.raises(ValueError, match="other policies"):
        drawn([aoii.Push(1)], aoii.sweep(Q3, [aoii.Push(2)], mu=1))
    with pytest.raises(ValueError, match="list of what replay returns"):
        drawn([])
