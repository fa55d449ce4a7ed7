import io
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, Source, erlang_study, gallery, plots, simulate, sweep


@pytest.fixture
def ax():
    """Axes that must still render when the test is over."""
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_run_along_the_swept_parameter(ax):
    result = sweep(gallery.q2(), [Push(theta, k) for theta in (2, 0.5, 1) for k in (1, math.inf)], 1)
    assert plots.curves(result, ax) is ax
    assert ax.get_xlabel() == "mean threshold θ" and legend(ax) == ["k = 1", "k = ∞"]
    assert ax.lines[1].get_xydata().tolist() == [[0.5, result[3].aoii], [1, result[5].aoii], [2, result[1].aoii]]


def test_infinite_k_is_a_level(ax):
    result = sweep(gallery.q2(), [Push(1, k) for k in (1, 10, 100, math.inf)], 1)
    plots.curves(result, ax)
    assert ax.get_xscale() == "log" and legend(ax) == ["k = ∞"] and ax.lines[1].get_ydata()[0] == result[-1].aoii


def test_push_and_pull_meet_on_the_sampling_rate(ax):
    plots.curves(sweep(gallery.q2(), [Push(1), Push(2), Pull(1), Pull(2)], 1), ax, x="sampling_rate")
    assert legend(ax) == ["push", "pull"]


def test_per_state_policies_have_no_parameter_axis(ax):
    result = sweep(gallery.q3(), [Push([s, 2 * s], k) for s in (1, 2, 3) for k in (1, 2)], 1)
    with pytest.raises(ValueError, match="sampling_rate"):
        plots.curves(result, ax)
    plots.curves(result, ax, x="sampling_rate")
    assert legend(ax) == ["k = 1", "k = 2"] and (np.diff(ax.lines[0].get_xdata()) > 0).all()


@pytest.mark.parametrize(("threshold", "points"), [(1, 21), (0, 0)])
def test_convergence(ax, threshold, points):
    assert plots.convergence(erlang_study(gallery.q3(), threshold, 1), ax) is ax
    assert len(ax.lines[0].get_xdata()) == points


def test_curves_tell_links_apart(ax):
    links = [aoii.Link(mu=1, loss=loss, abandon=abandon) for abandon in (True, False) for loss in (0, 0.2, 0.4)]
    result = sweep(gallery.q3(), [Pull(1)] * len(links), link=links)
    plots.curves(result, ax)
    assert ax.get_xlabel() == "loss" and legend(ax) == ["abandons", "does not abandon"]
    assert ax.lines[1].get_xydata().tolist() == [[one.link.loss, one.aoii] for one in result[3:]]


@pytest.mark.parametrize(
    ("orders", "x", "label", "across"),
    [
        ([math.inf], None, "polling period", [[0.5, 1, 4]]),
        ([math.inf], "rate", "request rate λ", [[0.25, 1, 2]]),
        ([1, math.inf], None, "request rate λ", [[0.25, 1, 2]] * 2),
    ],
)
def test_regular_polling_alone_is_drawn_by_its_period(ax, orders, x, label, across):
    plots.curves(sweep(gallery.q3(), [Pull(rate, k) for k in orders for rate in (0.25, 1, 2)], 1), ax, x=x)
    assert (ax.get_xlabel(), [line.get_xdata().tolist() for line in ax.lines]) == (label, across)


def test_a_path_with_awkward_names(ax):
    source = Source(gallery.q2().generator, names=["$x_", r"$\frac$", "[red]\n"])
    assert plots.sample_path(simulate(source, Push(1), 1, seed=1, path=100), ax) is ax
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$x_", r"\$\frac\$", r"[red]\n"]


def test_a_path_must_have_been_recorded(ax):
    with pytest.raises(ValueError, match="path="):
        plots.sample_path(simulate(gallery.q2(), Push(1), 1, seed=1), ax)


def test_every_curve_is_named_and_a_sweeps_csv_is_drawn(tmp_path):
    pandas = pytest.importorskip("pandas")
    points = [(aoii.Push(theta, k), mu) for theta in range(5) for k in (1, 2, 3, math.inf) for mu in (0.5, 1, 2)]
    aoii.sweep(aoii.gallery.q3(), *zip(*points, strict=True)).table.to_csv(tmp_path / "rows.csv")
    ax = plots.curves(pandas.read_csv(tmp_path / "rows.csv"))
    assert len({text.get_text() for text in ax.get_legend().texts}) == 12
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 12
    plots.save(ax, tmp_path / "curves.pdf", size=(4, 3))
    written = (tmp_path / "curves.pdf").read_bytes()
    assert b"/Type3" not in written and b"/MediaBox [ 0 0 288 216 ]" in written


def test_a_best_policy_is_drawn_against_a_variable_or_as_a_heat_map():
    best = aoii.optimize(aoii.gallery.q3(), "pull", mu=1.0, budget=0.3)
    ax = plots.policy(best, against=[5, 7], label="load")
    assert (ax.get_xlabel(), ax.lines[0].get_xydata().T.tolist()) == ("load", [[5, 7], best.policy.rate.tolist()])
    pairs = aoii.optimize(aoii.gallery.q3(), "push", k=math.inf, mu=1.0, budget=0.1, pairs=True)
    assert plots.policy(pairs).images[0].get_array()[0, 1] == pairs.policy.threshold[0, 1]
