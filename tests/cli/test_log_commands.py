"""fit, replay and solve --log."""

import inspect
import io
import json
import math
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from logs import FAULT_TRACE, simulated_rows
from shared import needs_shared

import aoii_sparse as aoii
from aoii_sparse.cli import main

pytestmark = pytest.mark.filterwarnings("default")

# Up for 2 + 4 + 1 hours with two exits, and down for 1 + 2 with two.
SMALL = "when,status\n2,down\n3,up\n7,down\n9,up\n"
READ = "small.csv --time when --state status --initial up --until 10"
REAL = "--time event_time --state event_type --subject node_id --initial fault_end --until 349"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.csv").write_text(SMALL)
    rows = simulated_rows(aoii.gallery.q3(), 12, 40, np.random.default_rng(1))
    pd.DataFrame(rows, columns=["subject", "time", "state"]).to_csv("q3.csv", index=False)

    def run(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def rows(printed):
    return pd.read_csv(io.StringIO(printed.out))


def test_fit_prints_the_rates_and_saves_the_source(run):
    assert rows(run(f"fit {READ} --csv"))["rate"].tolist() == pytest.approx([2 / 3, 2 / 7])
    document = json.loads(run(f"fit {READ} --time-unit h --json --out source.npz").out)
    assert (document["states"], document["count"], document["time_unit"]) == (["down", "up"], [2, 2], "h")
    saved = aoii.load("source.npz")
    assert (saved.names, saved.time_unit) == (("down", "up"), "h")
    assert saved.stationary == pytest.approx([0.3, 0.7])
    assert "log-likelihood" in run(f"fit {READ} --out rates.csv --plot stays.svg").out
    assert pd.read_csv("rates.csv")["time"].tolist() == [3, 7]
    assert "length of stay" in Path("stays.svg").read_text()


def test_every_argument_of_load_log_has_a_flag(run):
    names = list(inspect.signature(aoii.load_log).parameters)[1:]
    for command in "fit", "replay", "solve":
        usage = run(f"{command} --help").out.replace("\n", " ")
        assert [name for name in names if f"--{name.replace('_', '-')} " not in usage] == []


def test_flags_settle_what_is_ambiguous(run):
    Path("dated.csv").write_text("d,c,s\n01/02/2024,00:00,OK\n01/03/2024,00:00,bad\n01/04/2024,00:00,up\n")
    line = "fit dated.csv --time d,c --state s --rename OK=up,bad=down --time-unit day --csv"
    assert "--day-first" in run(line, status=1).err
    assert rows(run(f"{line} --day-first"))["time"].tolist() == [31, 29]
    assert rows(run(f"{line} --month-first --until 2024-01-06"))["time"].tolist() == [1, 3]


@pytest.mark.parametrize(
    "allowed", ["a:b,b:c:d,c:d:a", "'a->b, b->c:d, c:d->a'", "pairs.csv", "arrows.txt", "matrix.csv"]
)
def test_allowed_transitions(run, allowed):
    readings = simulated_rows(aoii.gallery.ring(3, backward=0), 1, 100, np.random.default_rng(0), mean_gap=0.5)
    frame = pd.DataFrame(readings, columns=["subject", "time", "state"])
    frame.assign(state=np.take(["a", "b", "c:d"], frame["state"])).to_csv("polled.csv", index=False)
    Path("pairs.csv").write_text("from;to\na;b\nb;c:d\nc:d;a\n")
    Path("arrows.txt").write_text("a -> b\nb -> c:d\nc:d -> a\n")
    Path("matrix.csv").write_text("0,1,0\n0,0,1\n1,0,0\n")
    table = rows(run(f"fit polled.csv --polled --allowed {allowed} --csv"))
    assert list(zip(table["from"], table["to"], strict=True)) == [("a", "b"), ("b", "c:d"), ("c:d", "a")]


def test_one_replay(run):
    """Spells of 1, 1.5 and 1 hours, with a sample at 8.5 and none for the last, which the end cuts short."""
    document = json.loads(run(f"replay {READ} --time-unit h --push 90min -k inf --delay 0 --times 1h --json").out)
    assert [document[name] for name in ("aoii", "sampling_rate", "freshness")] == pytest.approx([0.2125, 0.1, 0.65])
    assert (document["time_unit"], document["repeats"], document["sf"]) == ("h", 1, pytest.approx([0.05]))
    assert "0.2125 h" in run(f"replay {READ} --time-unit h --push 1.5 -k inf --delay 0").out


def test_values_by_name_and_a_policy_for_the_fit(run):
    expected = aoii.replay(aoii.load_log("q3.csv"), aoii.Push([1, 0.25], math.inf), delay=0).aoii
    assert rows(run("replay q3.csv --push 1=0.25,*=1 -k inf --delay 0 --csv"))["aoii"][0] == pytest.approx(expected)
    policy = {"format_version": 2, "kind": "push", "k": "inf", "values": [0.25, 1], "names": ["1", "0"]}
    Path("policy.json").write_text(json.dumps(policy | {"observed": ["state"]}))
    assert rows(run("replay q3.csv --policy policy.json --delay 0 --csv"))["aoii"][0] == pytest.approx(expected)


def test_a_range_beside_the_fit(run):
    table = rows(run("replay q3.csv --push 0.5:2:3:log -k 1,inf --mu 2 --phases 1 --repeats 3 --csv --plot check.svg"))
    log, policy = aoii.load_log("q3.csv"), aoii.Push(1.0)
    assert table["threshold"].tolist() == [0.5, 1, 2] * 2
    assert table["aoii"][1] == pytest.approx(aoii.replay(log, policy, 2, seed=int(table["seed"][1]), repeats=3).aoii)
    assert table["model_aoii"][1] == pytest.approx(aoii.solve(aoii.fit(log).source, policy, 2).aoii)
    assert table["aoii_ratio"].tolist() == pytest.approx(table["model_aoii"] / table["aoii"])
    assert "1 phase" in Path("check.svg").read_text()


def test_a_fit_without_an_answer_keeps_the_replays(run):
    printed = run(f"replay {READ} --push 1,inf -k inf --delay 0 --phases 1 --csv")
    assert rows(printed)["model_aoii"].isna().tolist() == [False, True]
    assert "has no answer" in printed.err


def test_a_path(run):
    path = rows(run(f"replay {READ} --every 4 --delay 0 --path 3 --csv --plot path.svg"))
    assert path["time"].tolist() == [0, 2, 3, 4]


def test_solve_from_a_log(run):
    rest = "--push 1 --mu 2 --resamples 10 --level 0.9"
    expected = aoii.fit(aoii.load_log("q3.csv")).interval(aoii.Push(1), 2, resamples=10, level=0.9)
    document = json.loads(run(f"solve --log q3.csv {rest} --json").out)
    assert [document["aoii"], *document["aoii_interval"]] == pytest.approx([expected.aoii, *expected.aoii_interval])
    assert rows(run(f"solve q3.csv --log {rest} --csv"))["low"][0] == pytest.approx(expected.aoii_interval[0])


@needs_shared
def test_the_real_log(run):
    assert rows(run(f"fit {FAULT_TRACE} {REAL} --csv"))["rate"].tolist() == pytest.approx([0.00735054756, 0.177269568])
    document = json.loads(run(f"replay {FAULT_TRACE} {REAL} --push 1 -k inf --delay 0 --json").out)
    assert (document["aoii"], document["sampling_rate"]) == pytest.approx((0.00340489378, 0.00627643608), rel=1e-8)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fit {READ} --out small.csv", "would destroy the input"),
        (f"replay {READ} --push 1 --delay 0 --out small.csv", "would destroy the input"),
        (f"solve --log {READ} --push 1 --mu 1 --out small.csv", "would destroy the input"),
        (f"fit {READ} --allowed up", "give FROM:TO"),
        (f"fit {READ} --polled --plot stays.png", "a polled log does not show"),
        (f"replay {READ} --delay 0", "nothing to replay"),
        (f"replay {READ} --push 5min --delay 0", "--time-unit"),
        (f"replay {READ} --push 1,2 --delay 0 --path 5", "--path goes with one policy"),
        (f"replay {READ} --push up=1,down=2 --every 1 --delay 0", "replayed alone"),
        (f"replay {READ} --push up=1,down=2 --mu 1,2", "--mu takes one value"),
        (f"replay {READ} --every 1e-12 --delay 0", "sample less often"),
        ("replay q3.csv --polled --push 1 --delay 0", "cannot be replayed"),
        ("solve q2 --push 1 --mu 1 --phases 2", "add --log"),
        (f"solve --log {READ} --push 1 --mu 1 --transpose", "--transpose is for a source"),
    ],
)
def test_refusals(run, line, message):
    assert message in run(line, status=1).err
    assert Path("small.csv").read_text() == SMALL
