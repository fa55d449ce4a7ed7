"""Units of time in Python. The yardstick is the same problem in plain numbers, converted by hand."""

import json
import math
import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push, Source, gallery
from aoii_sparse.formats.tables.per_state import load_values
from aoii_sparse.model.links import link_in
from aoii_sparse.model.policy import policy_in
from aoii_sparse.model.units import Amount, Dimension, amount_of

TIME, RATE = Dimension
PLAIN = gallery.q2()
HOURLY = PLAIN.with_time_unit("h")
INF = math.inf


@pytest.mark.parametrize(
    ("text", "dimension", "in_seconds"),
    [
        *[("30s", TIME, 30), ("5min", TIME, 300), (" 1.5 h", TIME, 5400), ("2 Days", TIME, 172_800)],
        *[("250us", TIME, 2.5e-4), ("1e3ms", TIME, 1), ("1h30min", TIME, 5400), ("1/2h", TIME, 1800)],
        *[("1week", TIME, 604_800), ("2/h", RATE, 2 / 3600), ("6 per minute", RATE, 0.1), ("10Hz", RATE, 10)],
        *[("2kHz", RATE, 2000), ("5mHz", RATE, 0.005), ("1/5min", RATE, 1 / 300), ("1/4/s", RATE, 0.25)],
        *[("3 ms^-1", RATE, 3000), ("3s⁻¹", RATE, 3)],
    ],
)
def test_spellings(text, dimension, in_seconds):
    assert amount_of(text, dimension).within("", "s") == pytest.approx(in_seconds, rel=1e-15)


@settings(derandomize=True, max_examples=50)
@given(st.floats(1e-9, 1e9), st.sampled_from(["ns", "µs", "s", "day", "year"]), st.sampled_from(Dimension))
def test_an_amount_reads_as_it_is_printed(value, unit, dimension):
    amount = Amount(value, unit, dimension)
    assert amount_of(str(amount), dimension) == amount


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Push("2/h"), "threshold: 2/h is a rate; give a time"),
        (lambda: Pull("30s"), "rate: 30 s is a time; give a rate"),
        (lambda: Pull(timedelta(seconds=3)), "is a time; give a rate"),
        (lambda: Pull(np.array([3, 4], "m8[s]")), "is a time; give a rate"),
        (lambda: Link(mu="3ms"), "mu: 3 ms is a time"),
        (lambda: Link("10Hz"), "delay: 10/s is a rate"),
        (lambda: Link(1, loss="1s"), "without a unit"),
        (lambda: Push("5m"), "minutes or months"),
        (lambda: Pull("5/M"), "minutes or months"),
        (lambda: Push([2, "5min"]), "2 has no unit"),
        (lambda: Push("1/0"), "no finite value"),
        (lambda: Push("-3s"), "0 or more"),
        (lambda: Push("3 parsecs"), "give a number"),
        (lambda: policy_in(Push("1e300year"), "ns"), "largest float"),
        (lambda: Source([[0]], time_unit="m"), "minutes or months"),
        (lambda: Source([[0]], time_unit=60), "no unit of time"),
        (lambda: HOURLY.with_time_unit("s"), "is h, not s"),
        (lambda: aoii.solve(PLAIN, Push("30s"), 1.0), "--time-unit or time_unit="),
        (lambda: aoii.solve(PLAIN, Push(1), "2/h"), "--time-unit or time_unit="),
        (lambda: aoii.simulate(PLAIN, Pull(1), link=Link(1, request="1s")), "--time-unit or time_unit="),
        (lambda: aoii.optimize(PLAIN, "pull", mu=1, budget="2/h"), "--time-unit or time_unit="),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("policy", "by_hand"),
    [
        (Push("30min", 3), Push(0.5, 3)),
        (Push(timedelta(minutes=30)), Push(0.5)),
        (Push(30, time_unit="minutes"), Push(0.5)),
        (Push("1/2"), Push(0.5)),
        (Push(["30min", 0, "1 day", INF]), Push([0.5, 0, 24, INF])),
        (Push({"0": "90s", "*": timedelta(hours=2)}), Push({"0": 0.025, "*": 2})),
        (Push(pd.Series(pd.to_timedelta(["30min", "2h"]))), Push({"0": 0.5, "1": 2})),
        (Push(np.array([30, 120], "m8[m]")), Push([0.5, 2])),
        (Push([[0, "1day"], ["6min", 0]], INF), Push([[0, 24], [0.1, 0]], INF)),
        (Pull(["2/min", "1Hz", "12/day"], 2), Pull([120, 3600, 0.5], 2)),
        (Pull.every("15min"), Pull.every(0.25)),
    ],
)
def test_policies_are_converted(policy, by_hand):
    assert policy_in(pickle.loads(pickle.dumps(policy)), "h") == policy_in(by_hand, "h") != by_hand


@pytest.mark.parametrize(
    ("link", "by_hand"),
    [
        (Link(mu="1/min", loss="1/10"), Link(mu=60, loss=0.1)),
        (Link("30min", request=0.25), Link(0.5, request=0.25)),
        (Link(["15min", "1h"], request=timedelta(days=1)), Link([0.25, 1], request=24)),
        (Link(stats.gamma(2, scale=30), time_unit="min"), Link(stats.gamma(2, scale=0.5))),
        (Link(stats.expon(scale=30), time_unit="min"), Link(mu=2)),
    ],
)
def test_links_are_converted(link, by_hand):
    assert repr(link_in(pickle.loads(pickle.dumps(link)), "h")) == repr(link_in(by_hand, "h")) != repr(by_hand)


def test_a_solution_carries_its_unit_to_a_source_in_another():
    hourly, by_hand = aoii.solve(HOURLY, Push("30min", 3), "48/day"), aoii.solve(PLAIN, Push(0.5, 3), 2.0)
    assert (hourly.aoii, hourly.time_unit, by_hand.time_unit) == (by_hand.aoii, "h", None)
    lines = repr(hourly).splitlines()
    assert "mu=2/h" in lines[0] and lines[1].endswith(" h") and lines[2].endswith("/h")

    by_minute = aoii.solve(Source(PLAIN.generator / 60, time_unit="min"), hourly.policy, link=hourly.link)
    assert (by_minute.aoii, by_minute.sampling_rate) == pytest.approx((60 * hourly.aoii, hourly.sampling_rate / 60))


def test_every_door_converts():
    swept = aoii.sweep(HOURLY, [Pull("12/day")] * 2, delay="1s", mean_delay=["6min", 0.2])
    by_hand = aoii.sweep(PLAIN, [Pull(0.5)] * 2, delay=1, mean_delay=[0.1, 0.2])
    assert swept.table["aoii"] == pytest.approx(by_hand.table["aoii"])
    assert swept.time_unit == swept.table["time_unit"][0] == "h" and "time_unit" not in by_hand.table

    run = aoii.simulate(HOURLY, Push("30min"), "48/day", 100_000, seed=1)
    by_hand = aoii.simulate(PLAIN, Push(0.5), 2.0, 100_000, seed=1)
    assert (run.aoii, run.sf("90min"), run.time_unit) == (by_hand.aoii, by_hand.sf(1.5), "h")

    law, by_hand = aoii.distribution(HOURLY, Push("30min"), "48/day"), aoii.distribution(PLAIN, Push(0.5), 2.0)
    assert (law.cdf("90min"), law.peak.pdf("90min")) == (by_hand.cdf(1.5), by_hand.peak.pdf(1.5))

    assert aoii.cycle(HOURLY, Push("30min"), 0, "48/day").area == aoii.cycle(PLAIN, Push(0.5), 0, 2.0).area
    best = aoii.optimize(HOURLY, "pull", mu="48/day", target_aoii=timedelta(minutes=30), per_state=False)
    assert (best.aoii, best.time_unit, best.policy.time_unit) == (pytest.approx(0.5), "h", "h")
    curve = aoii.frontier(HOURLY, ["12/day"], mu="48/day", kinds="pull", per_state=False)
    assert (curve["sampling_rate"][0], curve.time_unit) == (pytest.approx(0.5), "h")

    assert aoii.plots.curves(pd.DataFrame(swept.table)).get_xlabel() == "mean delay (h)"
    assert aoii.plots.frontier(curve).get_xlabel().endswith("(1/h)")
    assert aoii.plots.policy(best).get_ylabel().endswith("(1/h)")
    assert aoii.plots.distribution(law).get_xlabel().endswith("(h)")
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_a_replay_converts_to_the_unit_of_its_log():
    rows = pd.DataFrame({"time": [0, 1, 4], "state": ["up", "down", "up"]})
    run = aoii.replay(aoii.load_log(rows, until=10, time_unit="h"), Push("30min", INF), delay="15min")
    assert (run.aoii, run.time_unit) == (pytest.approx(2 * 0.75**2 / 2 / 10), "h")  # two spells of 0.75 h
    with pytest.raises(ValueError, match="--time-unit"):
        aoii.replay(aoii.load_log(rows, until=10), Push("30min"), delay=0)


def test_a_file_of_delays_is_converted_only_if_the_source_knows_its_unit(tmp_path):
    (tmp_path / "d.csv").write_text("delay (ms)\n250\n750\n")
    link = aoii.load_link(tmp_path / "d.csv")
    assert link_in(link, None) == Link([250, 750])
    assert link_in(Link(0, request=link.delay), "s") == Link(0, request=[0.25, 0.75], time_unit="s")


@pytest.mark.parametrize(
    ("text", "policy", "in_minutes", "as_written"),
    [
        ("state,threshold\na,30s\nb,2 min\n", Push, [0.5, 2], None),
        ("state;threshold\na;1,5 h\nb;0\n", Push, [90, 0], None),
        ("30s\nnever\n", Push, [0.5, INF], None),
        ("state,threshold (s)\na,30\nb,1/2\n", Push, [0.5, 1 / 120], [30, 0.5]),
        ("state,threshold,unit\na,30,sec\nb,60,sec\n", Push, [0.5, 1], [30, 60]),
        ("state,threshold,time_unit\na,30,s\nb,60,s\n", Push, [0.5, 1], None),
        ("state,rate\n,1/h\na,30\nb,60\n", Pull, [0.5, 1], [30, 60]),
        ("state,rate_per_hour\na,30\nb,60\n", Pull, [0.5, 1], [30, 60]),
        ("state,rate\na,1/h\nb,2Hz\n", Pull, [1 / 60, 120], None),
        ("x,y\na,30\nb,60\n", Push, [30, 60], [30, 60]),
    ],
)
def test_files_of_values(tmp_path, text, policy, in_minutes, as_written):
    def values(unit):
        found = policy_in(policy(load_values(tmp_path / "v.csv", policy.parameter)), unit).given
        return list(found.values() if isinstance(found, dict) else found)

    (tmp_path / "v.csv").write_text(text)
    assert values("min") == pytest.approx(in_minutes)
    if as_written:
        assert values(None) == as_written
    else:
        with pytest.raises(ValueError, match="--time-unit"):
            values(None)


def test_a_policy_file_keeps_its_unit(tmp_path):
    for policy in Pull.every({"0": "30s", "*": "1min"}), Push([[0, "1h"], ["2h", 0]], INF):
        policy.save(tmp_path / "p.json")
        assert aoii.load_policy(tmp_path / "p.json") == policy
        assert json.loads((tmp_path / "p.json").read_text())["format_version"] == 5


def test_the_unit_survives():
    source = Source.from_rates([[0, 1, 0], [0, 0, 1], [0, 2, 0]], time_unit="days").observe(["a", "b", "c"])
    assert pickle.loads(pickle.dumps(source.closed_class(0))).time_unit == "day"
    assert PLAIN.time_unit is None


@pytest.mark.parametrize(
    "source",
    [
        HOURLY,
        gallery.tandem(2).observe("first > 0, second"),
        gallery.machines(2).observe("down").with_time_unit("µs"),
        Source.from_rates([[0, 1, 0], [0, 0, 1], [0, 2, 0]]).observe(["new", "up", "down"]),
        PLAIN.observe([(0.5, "a"), (0.5, "b"), (0.5, "a")]),
    ],
)
def test_a_saved_source_keeps_what_is_observed_and_its_unit(tmp_path, source):
    source.save(tmp_path / "m.npz")
    loaded = aoii.load(tmp_path / "m.npz")
    assert (repr(loaded._observation), loaded.time_unit) == (repr(source._observation), source.time_unit)
    assert np.load(tmp_path / "m.npz")["format_version"] == 3
    assert (sparse.load_npz(tmp_path / "m.npz") != source.generator).nnz == 0


def test_saving_and_loading_never_drop_or_change_a_unit_in_silence(tmp_path):
    HOURLY.save(tmp_path / "m.npz")
    assert aoii.load(tmp_path / "m.npz", time_unit="hours").time_unit == "h"
    with pytest.raises(ValueError, match="is h, not s"):
        aoii.load(tmp_path / "m.npz", time_unit="s")
    with pytest.warns(UserWarning, match="without the unit of time"):
        HOURLY.save(tmp_path / "m.mtx")
    assert aoii.load(tmp_path / "m.mtx", time_unit="s").time_unit == "s"
    PLAIN.save(tmp_path / "plain.npz")
    assert np.load(tmp_path / "plain.npz")["format_version"] == 2


@pytest.mark.parametrize(
    "damage",
    [{"observed_labels": [0, 1]}, {"observed_labels": [0, 5, 1]}, {"observed_labels": [1, -1, 0]}, {"time_unit": "ft"}],
)
def test_a_damaged_saved_source_is_refused(tmp_path, damage):
    HOURLY.observe([1, 1, 2]).save(tmp_path / "m.npz")
    np.savez(tmp_path / "bad.npz", **dict(np.load(tmp_path / "m.npz")) | damage)
    with pytest.raises(aoii.FormatError, match=r"observed values|unit of time"):
        aoii.load(tmp_path / "bad.npz")
