"""Every plot in one column of a paper. What a legend hides is judged from pixels, not by the code that places it."""

import math
import pickle
from functools import cache, partial
from itertools import combinations
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from logs import log_of, simulated_rows
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, plots
from aoii_sparse.plots.canvas import save_panels

COLUMN = (3.5, 2.5)
NAMES = [f"_$pump^ station north-east$ {number}" for number in range(8)]
SOURCE = aoii.Source(aoii.gallery.q2().generator, names=NAMES[:3], time_unit="h")


def swept(**grid):
    """A sweep's table over every combination of these columns."""
    columns = dict(zip(grid, (values.ravel() for values in np.meshgrid(*grid.values())), strict=True))
    aoii = np.sqrt(sum(columns.values()))
    rest = {"policy": "push", "rate": np.nan, "time_unit": "h"}
    return columns | {"aoii": aoii} | {name: np.full(aoii.size, value) for name, value in rest.items()}


def frontier_table(share):
    """Its lower bounds are this share of AoII."""
    rows = [
        (kind, free, budget, (1 + place + 2 * (not free)) / (1 + budget))
        for place, kind in enumerate(("push", "pull"))
        for free in (False, True)
        for budget in (0.1, 0.3, 1)
    ]
    table = dict(zip(("policy", "per_state", "budget", "aoii"), map(np.array, zip(*rows, strict=True)), strict=True))
    return table | {"lower_bound": share * table["aoii"]}


@cache
def drawings():
    log = log_of(simulated_rows(SOURCE, 1, 100, np.random.default_rng(0)), 100, time_unit="h")
    fit, policies = aoii.fit(log), [Push(1), Push(2), Pull(1), Pull(2)]
    replays = [aoii.replay(log, policy, mu=1, seed=0, repeats=2) for policy in policies]
    orders = 2.0 ** np.arange(20)
    gaps = {"k": orders} | dict.fromkeys(("aoii_gap", "sampling_rate_gap", "equal_rate_gap"), 0.1 / orders)
    fleet = {"source": np.array(NAMES), "sampling_rate": np.linspace(1e-4, 2e-4, 8)}
    pairs = SimpleNamespace(
        solution=SimpleNamespace(pi=np.ones(8), by_value=None, _observation=None),
        policy=Push(np.where(np.eye(8, k=1), np.inf, 0.0123), math.inf),
        _names=NAMES,
        time_unit="min",
    )
    return {
        "allocation": partial(plots.allocation, SimpleNamespace(table=fleet, budget=1.2e-3, time_unit="s")),
        "convergence": partial(plots.convergence, SimpleNamespace(table=gaps, tolerance=0.01)),
        "curves": partial(plots.curves, swept(threshold=np.arange(3.0), mu=np.geomspace(1, 9, 20)), x="threshold"),
        "distribution": partial(plots.distribution, aoii.distribution(SOURCE, Push(1), mu=1)),
        "frontier": partial(plots.frontier, frontier_table(0.9)),
        "policy": partial(plots.policy, pairs),
        "replay": partial(plots.replay, replays, {NAMES[0]: fit, NAMES[1]: SOURCE}),
        "sample_path": partial(plots.sample_path, aoii.simulate(SOURCE, Push(1), 1, events=10_000, seed=1, path=40)),
        "stays": partial(plots.stays, fit),
    }


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def drawn_texts(figure):
    """The size and the box of each text that is printed."""
    canvas, found = FigureCanvasAgg(figure), {}
    renderer = canvas.get_renderer()
    draw = matplotlib.text.Text.draw

    def record(text, used):
        if used is renderer and text.get_visible() and text.get_text():
            found[text] = text.get_fontsize(), text.get_window_extent(renderer).frozen()
        draw(text, used)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matplotlib.text.Text, "draw", record)
        figure.draw(renderer)
    return found


def assert_readable(figure):
    texts = drawn_texts(figure)
    assert min(size for size, _ in texts.values()) >= 6.5
    for text, (_, box) in texts.items():
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for (one, (_, first)), (other, (_, second)) in combinations(texts.items(), 2):
        assert not first.padded(-0.5).overlaps(second.padded(-0.5)), (one, other)
    frame = Bbox.union([ax.bbox for ax in figure.axes])
    assert frame.width > 0.45 * figure.bbox.width and frame.height > 0.4 * figure.bbox.height

    legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    boxes = [one.get_window_extent().frozen() for one in legends]
    figure.set_layout_engine("none")
    for artist in (*legends, *(axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis))):
        artist.set_visible(False)
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1]
    for left, bottom, right, top in (box.extents.round().astype(int) for box in boxes):
        assert (pixels[bottom:top, left:right] == 255).all()


@pytest.mark.parametrize(
    ("name", "layout"),
    [(name, None) for name in plots.__all__ if name != "save"] + [("replay", "constrained")],
)
def test_each_plot_is_readable_in_one_column(name, layout):
    figure = Figure(COLUMN, layout=layout)
    drawings()[name](ax=figure.subplots())
    assert_readable(figure)


def test_saving_at_another_size_fits_anew_even_after_a_pickle(tmp_path):
    ax = pickle.loads(pickle.dumps(drawings()["frontier"](ax=Figure().subplots())))
    plots.save(ax, tmp_path / "small.png", size=COLUMN)
    assert_readable(ax.figure)


def test_tight_layout_may_follow():
    ax = drawings()["frontier"](ax=Figure(COLUMN).subplots())
    ax.set_title("A title")
    ax.figure.tight_layout(pad=0.3)
    assert_readable(ax.figure)


def test_panels_share_a_legend(tmp_path):
    axes = []
    save_panels(tmp_path / "two.png", [lambda ax: axes.append(drawings()["frontier"](ax=ax))] * 2, size=(5, 2.5))
    assert len(axes[0].figure.legends) == 1 and not any(ax.get_legend() for ax in axes)
    assert_readable(axes[0].figure)


def test_a_users_grid_and_settings_are_kept():
    with matplotlib.rc_context({"font.size": 9, "font.family": "monospace"}):
        figure = Figure((7, 2.5))
        theirs, ours = figure.subplots(1, 2)
        place = theirs.get_position().bounds
        drawings()["frontier"](ax=ours)
    assert theirs.get_position().bounds == place and figure.get_layout_engine() is None
    assert not ours.get_tightbbox().overlaps(theirs.get_tightbbox())
    for text in (ours.xaxis.label, ours.get_xticklabels()[0], ours.get_legend().texts[0]):
        assert (text.get_fontsize(), text.get_fontfamily()) == (9, ["monospace"])


@pytest.mark.parametrize(
    ("share", "last"),
    [
        (0.875, "gap to lower bound, ≤ 13%"),
        (np.repeat([1, 0], 6), "gap to lower bound, ≤ 0.1%\n(where one is known)"),
        (0, "pull, per state"),
    ],
)
def test_the_frontier_names_its_band(share, last):
    assert legend(plots.frontier(frontier_table(share), Figure().subplots()))[-1] == last


def test_a_sweeps_legend_has_units_and_every_value():
    table = swept(threshold=np.array([0.5, 1]), mu=np.array([1 / 3, 2]), _load=np.arange(3.0))
    assert legend(plots.curves(table, Figure().subplots(), x="mu"))[0] == "θ = 0.5 h, _load = 0"
    table = swept(_load=np.arange(5.0), mu=np.arange(1, 5) / 3, threshold=np.array([0.5, 1]))
    keys = legend(plots.curves(table, Figure(COLUMN).subplots(), x="threshold"))
    assert keys == [f"_load = {load}" for load in range(5)] + [f"μ = {mu}/h" for mu in (0.3333, 0.6667, 1, 1.333)]
