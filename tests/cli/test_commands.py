"""The commands, run within this process."""

import io
import json
import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from aoii_sparse import Pull, Push, __version__, gallery, simulate
from aoii_sparse.cli import main, ranges
from aoii_sparse.cli.commands import paper
from aoii_sparse.model.policy import save_policy


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder, check its status, and return (stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def strict(text):
    document = json.loads(text, parse_constant=pytest.fail)
    assert document["format_version"] == 1
    return document


def is_png(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("file", ["", "--out rows.csv"])
def test_a_sweep_keeps_the_rows_beside_a_point_that_fails(run, file):
    for _ in range(2):  # the second run continues the file
        out, err = run(f"sweep q2 --pull 0:2:5 --mu 1 --csv {file}", status=1)
        assert pd.read_csv(io.StringIO(out))["rate"].tolist() == [0.5, 1, 1.5, 2]
        assert "at Pull(rate=0.0), mu=1: the policy never samples" in err and "1 of 5 points" in err
    if file:
        assert pd.read_csv("rows.csv")["point"].tolist() == [1, 2, 3, 4]


def test_a_sweep_without_any_row_names_its_first_failures(run):
    out, err = run("sweep q2 --pull 0 --mu 1:2:30 --plot rows.png", status=1)
    assert not out and err.count("never samples") == 20 and "30 of 30 points" in err


def test_version(run):
    assert run("--version").out == f"aoii-sparse {__version__}\n"


def test_solve_prints_the_answer(run):
    out, err = run("solve Q2 --push 1 -k 3 --mu 1 --workers 1 --max-memory 1GB")
    assert "0.4041993" in out and "0.2836702" in out and not err


@pytest.mark.parametrize("policy", ["--push 0.3,2,1 -k 4", "--push values.txt -k 4", "--policy policy.json"])
def test_per_state_values_from_a_list_or_a_file(run, policy):
    sparse.save_npz("model.npz", gallery.q2().generator)
    Path("values.txt").write_text("0.3\n2\n1\n")
    save_policy(Push([0.3, 2, 1], 4), "policy.json")
    result = strict(run(f"solve model.npz {policy} --mu 0.7 --json").out)
    assert result["aoii"] == pytest.approx(0.485664567358405, rel=1e-8)
    assert result["policy"] == {"kind": "push", "threshold": [0.3, 2, 1], "k": 4}


def test_json_is_strict_and_alone_on_stdout(run):
    out, err = run("solve birth-death:n=3,death=0 --push 1,never,1 -k inf --mu 1 --json --explain")
    result = strict(out)
    assert result["policy"] == {"kind": "push", "threshold": [1, "inf", 1], "k": "inf"}
    assert result["aoii"] == 0 and result["area"][0] is None and err


def test_results_by_state(run):
    out = run("solve q3 --pull 0.5 --mu 1 --csv --out states.csv").out
    frame = pd.read_csv("states.csv")
    assert out == Path("states.csv").read_text() and frame["state"].tolist() == [0, 1]
    assert frame["pi"] @ frame["area"] / (frame["pi"] @ frame["duration"]) == pytest.approx(0.415910364145658)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("slove", 2, "invalid choice"),
        ("solve q2 --mu 1", 2, "--push"),
        ("solve q2 --push 1 --pull 1 --mu 1", 2, "not allowed"),
        ("solve q2 --push 1 --mu fast", 2, "not a number"),
        ("solve q2 --push 1 --mu 1 --out no/such.csv", 2, "no folder"),
        ("solve q2 --push 1 --mu 0", 1, "mu is 0"),
        ("solve q2 --push -1 --mu 1", 1, "threshold is -1"),
        ("solve q2 --push 1 -k 2.5 --mu 1", 1, "k is 2.5"),
        ("solve q2 --pull 1 -k 2 --mu 1", 1, "-k goes with --push"),
        ("solve q2 --push 1,2 --mu 1", 1, "2 values for 3 states"),
        ("solve q2 --push 1,x --mu 1", 1, "no such file"),
        ("solve q2 --policy none.json --mu 1", 1, "none.json"),
        ("solve none.npz --push 1 --mu 1", 1, "none.npz"),
        ("solve ring:n=1e15 --push 1 --mu 1", 1, "smaller size"),
        ("solve q2 --push 1 --mu 1 --workers 0", 1, "workers is 0"),
        ("solve q2 --push 1 --mu 1 --max-memory lots", 1, "8GB"),
        ("simulate q2 --push 1 --mu 1 --plot path.doc", 2, ".png"),
        ("simulate q2 --push 1 --mu 1 --path 0", 1, "--path is 0"),
        ("sweep q2 --mu 1", 1, "nothing to sweep"),
        ("sweep q2 --push 1:2 --mu 1", 2, "START:STOP:COUNT"),
        ("sweep q2 --push 0:2:5:log --mu 1", 2, "positive"),
        ("sweep q2 --push 1:2:1e12 --mu 1", 2, "COUNT"),
        ("sweep q2 --push 1:2:2000 --mu 1:2:2000", 1, "4,000,000 points"),
        ("sweep q2 --pull 1 -k 2 --mu 1", 1, "-k goes with --push"),
    ],
)
def test_a_fault_is_one_line(run, line, status, message):
    out, err = run(line, status)
    assert not out and err.startswith("aoii-sparse: error: ") and err.count("\n") == 1 and message in err


@pytest.mark.parametrize(
    ("module", "extra", "line", "status"),
    [
        ("matplotlib", "plot", "sweep q2 --push 1 --mu 1 --plot a.png", 2),
        ("matplotlib", "plot", "paper --out figures", 1),
        ("distributed", "dask", "solve q2 --push 1 --mu 1 --scheduler unused", 1),
    ],
)
def test_a_missing_extra_is_named(run, monkeypatch, module, extra, line, status):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"aoii-sparse[{extra}]" in run(line, status).err


def test_simulate(run):
    result = strict(run("simulate q2 --pull 0.5 --mu 1 --events 1e5 --seed 7 --json --plot a.png --out a.csv").out)
    assert tuple(result["aoii_interval"]) == simulate(gallery.q2(), Pull(0.5), 1, 1e5, seed=7).aoii_interval
    assert pd.read_csv("a.csv")["state"].tolist() == result["path"]["state"] and is_png("a.png")


def test_simulate_gives_the_tail(run):
    command = "simulate q2 --pull 0.5 --mu 1 --events 1e5 --seed 7 --times 1,2 --quantiles 0.9"
    result, same = strict(run(f"{command} --json").out), simulate(gallery.q2(), Pull(0.5), 1, 1e5, seed=7)
    assert result["sf"] == same.sf([1, 2]).tolist() and result["ppf"] == [same.ppf(0.9)]
    assert (*result["ppf_low"], *result["ppf_high"]) == same.ppf_interval(0.9)
    assert result["sf_low"] < result["sf"] < result["sf_high"] and "ppf_high" in run(command).out


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line(run):
    out, err = run("simulate q2 --push 1 --mu 1 --events 100 --seed 1")
    assert "95% interval" in out and err.startswith("aoii-sparse: warning: ") and err.count("\n") == 1


def test_ranges():
    assert ranges.values("0:0.4:5,7,1:100:3:log,inf") == [0, 0.1, 0.2, 0.3, 0.4, 7, 1, 10, 100, math.inf]
    assert ranges.orders("1:4:9:log,inf") == [1, 2, 3, 4, math.inf]


def test_sweep_takes_every_combination(run):
    line = "sweep q2 --push 1:2:2 -k 3,inf --pull 0.5 --mu 1,2"
    frame = pd.read_csv(io.StringIO(run(f"{line} --csv --plot both.png").out))
    assert frame["policy"].tolist() == 2 * (4 * ["push"] + ["pull"]) and is_png("both.png")
    assert frame["aoii"][[0, 4]].tolist() == pytest.approx([0.404199364789534, 0.688976734867647], rel=1e-8)
    assert strict(run(f"{line} --json").out)["k"][:5] == [3, 3, "inf", "inf", None]
    assert run(f"{line} --out rows.csv").out == run(f"{line} --out rows.csv").out == run(line).out
    assert "other settings" in run(f"{line},3 --out rows.csv", status=1).err


def test_erlang_study(run):
    result = strict(run("erlang_study q3 --push 1 --mu 1 --json --plot erlang.svg").out)
    assert result["table"]["aoii"][0] == pytest.approx(0.311387163561077) and result["table"]["k"][-1] == "inf"
    assert f"threshold is {result['least_k']} at" in run("erlang-study q3 --push 1 --mu 1").out
    assert "<svg" in Path("erlang.svg").read_text()


def test_paper(run, monkeypatch):
    monkeypatch.setattr(paper, "_POINTS", 4)
    monkeypatch.setattr(paper, "_EVENTS", 200_000)
    files = run("paper --out new/figures").out.splitlines()
    assert sum(map(is_png, files)) == 4 and len(files) == 10
    for kind in ("push", "pull"):
        curves, best = (pd.read_csv(f"new/figures/{kind}_{name}.csv") for name in ("curves", "best"))
        for name in ("aoii", "sampling_rate"):
            width = curves[f"simulated_{name}_high"] - curves[f"simulated_{name}_low"]
            assert (abs(curves[name] - curves[f"simulated_{name}"]) < width).all()
        np.testing.assert_allclose(best["sampling_rate"], best["budget"], rtol=1e-8)
        assert best.iloc[:, 1:3].max(axis=None) < pd.read_csv(f"new/figures/{kind}_map.csv").iloc[:, 0].max()
