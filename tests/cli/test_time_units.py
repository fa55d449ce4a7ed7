"""Units of time and fractions on the command line, against the same command in plain numbers."""

import json
import shlex
from pathlib import Path

import pytest

from aoii_sparse.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line, check its status, and return (stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    Path("ms.csv").write_text("delay_ms\n15000\n30000\n")
    Path("bare.csv").write_text("0.25\n0.5\n")

    def command(line, status=0):
        found = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return command


@pytest.mark.parametrize(
    ("command", "timed", "plain", "field"),
    [
        ("solve", "--push '30 s' --mu 120/h --loss 1/10", "--push 0.5 --mu 2 --loss 0.1", "aoii"),
        ("solve", "--push '30 s 1min never' --delay 15s", "--push 1/2,1,never --delay 1/4", "aoii"),
        ("solve", "--pull '0=1 / 30s,*=1Hz' --pull-k 2 --mu 1", "--pull 2,60,60 --pull-k 2 --mu 1", "aoii"),
        (
            "solve",
            "--every 90s --delay ms.csv --request-delay 6s",
            "--every 1.5 --delay bare.csv --request-delay .1",
            "aoii",
        ),
        (
            "solve",
            "--push 1 --delay gamma:a=5/2,loc=6s,scale=0.2min",
            "--push 1 --delay gamma:a=2.5,loc=.1,scale=.2",
            "aoii",
        ),
        ("sweep", "--push 0:2min:3,30s --pull 60/h --mu 1Hz", "--push 0,1,2,0.5 --pull 1 --mu 60", "aoii"),
        ("sweep", "--push 1 --delay 30s:2min:3:log", "--push 1 --delay 0.5,1,2", "aoii"),
        ("sweep", "--push 1 --delay ms.csv --mean-delay 6s", "--push 1 --delay bare.csv --mean-delay 0.1", "aoii"),
        ("optimize", "--pull --common --mu 2 --budget 30/h", "--pull --common --mu 2 --budget 0.5", "policy"),
        ("frontier", "--only pull --common --mu 2 --budgets 30/h", "--only pull --common --mu 2 --budgets .5", "aoii"),
        (
            "simulate",
            "--push 30s --mu 2 --seed 1 --events 1e5 --times 90s",
            "--push .5 --mu 2 --seed 1 --events 1e5 --times 1.5",
            "sf",
        ),
        ("distribution", "--push 30s --mu 2 --times 0:90s:2", "--push .5 --mu 2 --times 0,1.5", "sf"),
        (
            "distribution",
            "--push 1 --mu 2 --penalty deadline:90s --penalty exp:6/h",
            "--push 1 --mu 2 --penalty deadline:3/2 --penalty exp:0.1",
            "penalties",
        ),
        ("erlang-study", "--push 30s --mu 120/h --rtol 1e-4", "--push .5 --mu 2 --rtol 1/10000", "least_k"),
    ],
)
def test_commands_convert(run, command, timed, plain, field):
    found = json.loads(run(f"{command} q2 {timed} --time-unit min --json")[0])
    text = run(f"{command} q2 {plain} --json")[0]
    expected = json.loads(text)[field]
    if field == "policy":
        expected["time_unit"] = "min"
    assert found[field] == pytest.approx(expected)
    assert found["time_unit"] == "min" and "time_unit" not in text


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("solve q2 --push 30s --mu 1", 1, "--time-unit"),
        ("solve q2 --push 1 --delay gamma:a=2,scale=3ms", 1, "--time-unit"),
        ("sweep q2 --pull 1/h,2/h --pull-k 2 --mu 1", 1, "--time-unit"),
        ("distribution q2 --push 1 --mu 1 --times 1s", 1, "--time-unit"),
        ("solve q2 --push 2/h --mu 1", 1, "--push: 2/h is a rate"),
        ("solve q2 --push 5m --mu 1", 1, "minutes or months"),
        ("solve q2 --push 1 --mu 5ms", 2, "5 ms is a time"),
        ("solve q2 --push 1 --mu 1 --time-unit M", 2, "minutes or months"),
        ("solve q2 --push 1s:5s:3 --mu 1", 1, "is a range"),
        ("solve q2 --push 1 --delay gamma:a=2s", 1, "without a unit"),
        ("solve q2 --push 1 --delay uniform:loc=2ms", 1, "give scale too"),
        ("sweep q2 --push 1:5min:3 --mu 1", 2, "1 has no unit"),
        ("sweep q2 --push 1 --delay 1,2ms", 1, "1 has no unit"),
    ],
)
def test_refusals(run, line, status, message):
    assert message in run(line, status)[1]


def test_a_saved_source_brings_its_unit(run):
    run("convert tandem:capacity=2,arrival=1/2 m.npz --observe first --time-unit minutes")
    assert json.loads(run("info m.npz --json")[0]).items() >= {"time_unit": "min", "observed": [0, 1, 2]}.items()
    assert "are converted to the source's unit, min" in run("solve m.npz --push 30s --delay ms.csv")[1]
    assert "is min, not h" in run("info m.npz --time-unit h", 1)[1]


def test_files_made_under_one_unit_are_not_misread_under_another(run):
    run("optimize q2 --pull --common --mu 2 --loss 0.1 --budget 0.5 --time-unit min --save p.json --out p.csv")
    rate = json.loads(Path("p.json").read_text())["values"]
    for policy in "--policy p.json", "--pull p.csv":
        out, err = run(f"solve q2 {policy} --mu 120 --loss 0.1 --time-unit h --json")
        assert not err
        assert json.dumps(json.loads(out)["policy"]).count(str(60 * rate)[:8]) in (1, 3)
        assert "--time-unit" in run(f"solve q2 {policy} --mu 2 --loss 0.1", 1)[1]
    assert "another link" in run("solve q2 --policy p.json --mu 2 --loss 0.1 --time-unit h")[1]

    sweep = "sweep q2 --push 1,2 --mu 1 --out rows.csv"
    assert run(f"{sweep} --time-unit min") == run(f"{sweep} --time-unit min")
    for other in "--time-unit h", "":
        assert "made with the unit of time min" in run(f"{sweep} {other}", 1)[1]
