"""Fits to timed logs."""

import math
import pickle
import warnings

import numpy as np
import pytest
from logs import FAULT_TRACE, fault_log, log_of, simulated_rows
from matplotlib.figure import Figure
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import approx_fprime

import aoii_sparse as aoii
from aoii_sparse.studies.learning.mixtures import Lengths, StayLaw, StayLikelihood

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Q = np.array([[-1.0, 0.7, 0.3], [2.0, -3.0, 1.0], [0.3, 0.4, -0.7]])
SMALL = log_of([(0, 0, "up"), (0, 3, "down"), (0, 4, "up"), (0, 6, "off"), (0, 8, "up"), (1, 0, "up")], until=10)
LAWS = {
    "exponential": lambda rng, count: rng.exponential(size=count),
    "regular": lambda rng, count: rng.gamma(4, 1 / 4, count),
    "varied": lambda rng, count: rng.exponential(rng.choice([0.1, 3.1], count, p=[0.7, 0.3])),
}


def alternating(up, down="exponential", count=600, names=("up", "down"), **options):
    rng = np.random.default_rng(0)
    times = np.append(0, np.column_stack([LAWS[up](rng, count), LAWS[down](rng, count)]).cumsum())
    return log_of([(0, time, names[row % 2]) for row, time in enumerate(times[:-1])], times[-1], **options)


def test_a_rate_is_moves_over_time_and_a_last_stay_adds_only_time():
    fit = aoii.fit(SMALL)
    assert fit.source.names == ("down", "off", "up")
    assert fit.phases == {"down": 1, "off": 1, "up": 1}
    expected = [("down", "up", 1, 1), ("off", "up", 1, 2), ("up", "down", 1, 17), ("up", "off", 1, 17)]
    assert [row[:4] for row in fit.table.rows()] == expected
    assert fit.source.generator.toarray()[2] == pytest.approx([1 / 17, 1 / 17, -2 / 17])
    assert fit.log_likelihood == pytest.approx(-math.log(2 * 17 * 17) - 4)


def test_the_rates_intervals_cover_and_a_good_log_is_not_doubted():
    rng, source, held = np.random.default_rng(0), aoii.Source(Q), []
    for _ in range(100):
        table = aoii.fit(log_of(simulated_rows(source, 3, 40, rng), 40)).table
        truth = Q[table["from"].astype(int), table["to"].astype(int)]
        held.extend((table["low"] <= truth) & (truth <= table["high"]))
    assert 0.93 <= np.mean(held) <= 0.97


MATRIX = [[0, 1, 1], [0, 0, 1], [1, 1, 0]]


@pytest.mark.parametrize(
    "allowed",
    [
        [("down", "up"), ("down", "off"), ("off", "up"), ("up", "down"), ("up", "off"), ("up", "off"), ("up", "up")],
        {"down": ["up", "off"], "off": "up", "up": {"down", "off"}},
        MATRIX,
        np.array(MATRIX, bool),
        sparse.csr_array(MATRIX),
        aoii.Source([[0, 1, 1], [1, 0, 1], [1, 0, 0]], names=["up", "down", "off"]),
    ],
)
def test_an_allowed_move_that_was_never_made_has_an_upper_bound(allowed):
    fit = aoii.fit(SMALL, allowed=allowed)
    assert next(fit.table.rows()) == pytest.approx(("down", "off", 0, 1, 0, 0, 2.5119431))
    assert fit.table["count"].tolist() == [0, 1, 1, 1, 1]
    assert repr(fit.source) == "<Source: 3 states, 4 transitions>"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"allowed": [("up", "down")]}, "moves from 'down' to 'up', which is not allowed"),
        ({"allowed": [("up", "Down")]}, "names the state 'Down', which the log lacks"),
        ({"allowed": "up"}, "give pairs of names"),
        ({"allowed": np.ones((4, 4))}, "give pairs of names"),
        ({"phases": 0}, "whole number"),
        ({"phases": "many"}, "or 'auto'"),
        ({"phases": 1000}, "at most 30"),
        ({"phases": [1, 2]}, "2 entries for 3 states"),
        ({"phases": {"on": 2}}, "which the log lacks"),
        ({"log": "log.csv"}, "load_log"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        aoii.fit(**{"log": SMALL} | options)


@pytest.mark.parametrize("phases", [1, 2, "auto"])
@pytest.mark.parametrize("until", [5, 9])
def test_a_state_that_is_never_left(phases, until):
    with pytest.warns(UserWarning, match="never leaves 'dead', so the fitted source stays there"):
        fit = aoii.fit(log_of([(0, 0, "alive"), (0, 5, "dead")], until), phases)
    assert fit.table["rate"] == pytest.approx([0.2])
    assert fit.phases["dead"] == 1
    assert len(fit.by_subject()["0"].closed_classes) == 1
    with pytest.raises(ValueError, match="ends in 'dead'"):
        fit.interval(aoii.Push(1), mu=1)


@pytest.mark.parametrize("polled", [False, True])
def test_a_log_without_a_change(polled):
    with pytest.warns(UserWarning, match="never leaves 'up'"):
        fit = aoii.fit(log_of([(0, 0, "up"), (0, 1, "up")], 3, polled))
    assert fit.source.n_states == fit.by_subject()["0"].n_states == 1
    assert "log-likelihood 0" in repr(fit)


@pytest.mark.parametrize("law", ["regular", "varied"])
def test_stays_far_from_exponential_are_doubted(law):
    with pytest.warns(UserWarning, match=rf"far from exponential \(more {law} in 'up'\)"):
        aoii.fit(alternating(law))


@pytest.mark.parametrize(("law", "shape"), [("regular", "4 in series"), ("varied", "2 in parallel")])
def test_auto_finds_the_law_and_holds_the_mean(law, shape):
    log = alternating(law, time_unit="h")
    fit = aoii.fit(log, "auto")
    assert fit.phases == {"down": 1, "up": int(shape[0])}
    assert f"phases of up: {shape}" in repr(fit)
    assert (fit.source.observed, fit.source.time_unit) == (("down", "up"), "h")
    flow = fit.source.stationary[0] * fit.table["rate"][0]
    assert fit.source.stationary[1:].sum() / flow == pytest.approx(1 / fit.table["rate"][1], rel=1e-10)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit) == repr(aoii.fit(log, "auto"))


@pytest.mark.parametrize("phases", [3, {"up": 4, "down": 2}])
def test_the_log_likelihood_is_that_of_the_source(phases):
    log = alternating("varied", "regular", count=40)
    fit, stays = aoii.fit(log, phases), log._stays()
    G, shown = fit.source.generator.toarray(), np.array([name.split(":")[0] for name in fit.source.names])
    flow = (fit.source.stationary * (shown == "down")) @ G
    row = (fit.source.stationary if fit._model.laws[1].under_way else flow) * (shown == "up")
    row /= row.sum()
    for state, length, following in zip(*stays[:3], strict=True):
        inside = shown == log.states[state]
        row = row @ expm(G * np.outer(inside, inside) * length)
        row = row if following < 0 else row @ G * ~inside
    assert fit.log_likelihood == pytest.approx(math.log(row.sum()), rel=1e-9)


def test_the_gradient_of_a_mixture():
    rng = np.random.default_rng(1)
    stays = Lengths(rng.exponential(size=40), rng.random(40) < 0.4, rng.random(40) < 0.5, rng.random(40))
    law = StayLaw(np.array([2, 1, 3]), rng.normal(size=(2, 2)), under_way=True)
    likelihood = StayLikelihood(law, stays)
    slopes = approx_fprime(law.odds.ravel(), lambda odds: likelihood(odds.reshape(2, 2))[0])
    assert likelihood(law.odds)[1].ravel() == pytest.approx(slopes, abs=1e-4)


@pytest.mark.parametrize("under_way", [False, True])
def test_first_stays_are_taken_as_they_are_likelier(under_way):
    rng, rows = np.random.default_rng(2), []
    for subject in range(100):
        times = rng.gamma(4, 1 / 4, 60).cumsum() - 20 * under_way
        rows += [(subject, max(time, 0), row % 2) for row, time in enumerate([0, *times]) if time < 8]
    laws = aoii.fit(log_of(rows, 8), 4)._model.laws
    assert (str(laws[0]), laws[0].under_way) == ("4 in series", under_way)


@pytest.mark.skipif(not FAULT_TRACE.exists(), reason="needs the shared samples")
def test_the_real_log():
    log = fault_log()
    with pytest.warns(UserWarning, match="more varied in 'fault_end', 'fault_start'"):
        assert aoii.fit(log).table["rate"] == pytest.approx([0.00735054756, 0.177269568], rel=1e-8)
    source = aoii.fit(log, phases=3).source
    for threshold in 1 / 1440, 1 / 24, 1 / 4, 1, 4:
        push = aoii.Push(threshold, math.inf)
        with warnings.catch_warnings(action="ignore"):
            replayed = aoii.replay(log, push, delay=0).aoii
        assert aoii.solve(source, push, delay=0).aoii == pytest.approx(replayed, rel=0.1)


@pytest.mark.parametrize("mean_gap", [None, 0.3])
@pytest.mark.parametrize("spread", [0, 0.6])
def test_subjects_rates_are_nearer_the_truth_than_their_own_or_the_pooled_ones(spread, mean_gap):
    rng = np.random.default_rng(3)
    speeds, source = np.exp(spread * rng.normal(size=150)), aoii.Source(Q)
    rows = [
        (subject, time / speed, state)
        for subject, speed in enumerate(speeds)
        for _, time, state in simulated_rows(source, 1, 15 * speed, rng, mean_gap and mean_gap * speed)
    ]
    with warnings.catch_warnings(action="ignore"):  # a mixture of speeds is not exponential
        fit = aoii.fit(log_of(rows, 15, polled=bool(mean_gap)))
    sources = fit.by_subject()
    assert list(sources) == list(pickle.loads(pickle.dumps(sources))) == list(fit.log.subjects)
    rates = np.array([one.generator.toarray() for one in sources.values()])
    error = np.log(rates / Q / speeds[:, None, None]).std()
    pooled_error = np.log(fit.source.generator.toarray() / Q / speeds[:, None, None]).std()
    assert error < (0.75 * pooled_error if spread else pooled_error + 0.1)


def test_the_plot_of_stays_shows_kaplan_and_meiers_estimate_and_the_law():
    ax = aoii.plots.stays(aoii.fit(SMALL), Figure().subplots(), states="up")
    (t, seen), (all_t, fitted) = (line.get_data() for line in ax.lines[:2])
    assert seen == pytest.approx(np.select([t < 2, t < 3], [1, 3 / 4], 3 / 8))  # 2 and 3 ended; 2 and 10 were cut short
    assert fitted == pytest.approx(np.exp(-2 / 17 * all_t))


def test_names_stay_text():
    fit = aoii.fit(alternating("regular", names=("$x^$", "_\x1b[2J")), {"$x^$": 4})
    ax = aoii.plots.stays(fit, Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().texts] == [r"\$x^\$", r"_\x1b[2J", "in the log"]
    assert "\x1b" not in repr(fit)


def test_phases_keep_the_order_of_numbered_states(tmp_path):
    log = aoii.load_log({"time": list(range(90)), "state": [9, 10, 2] * 30})
    source = aoii.fit(log, 2).source
    source.save(tmp_path / "fit.npz")
    assert source.observed == aoii.load(tmp_path / "fit.npz").observed == log.states == ("2", "9", "10")
    in_order, by_name = aoii.Push([0.1, 1, 5]), aoii.Push({"2": 0.1, "9": 1, "10": 5})
    assert aoii.solve(source, in_order, 1).aoii == aoii.solve(source, by_name, 1).aoii


def test_a_logs_unit_reaches_every_result():
    fit = aoii.fit(alternating("exponential", time_unit="h"))
    found = fit.interval(aoii.Push("30min"), delay=0, resamples=20)
    assert found.aoii == aoii.solve(fit.source, aoii.Push(0.5), delay=0).aoii
    assert {
        *fit.table["time_unit"],
        *found.table["time_unit"],
        *(one.time_unit for one in fit.by_subject().values()),
    } == {"h"}
    assert "rate (1/h)" in repr(fit)
