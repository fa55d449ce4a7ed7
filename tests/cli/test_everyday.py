"""Observed values, delays, and the short forms that people reach for."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import aoii_sparse as aoii
from aoii_sparse import Pull, Push, gallery
from aoii_sparse.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.csv").write_text("from,to,rate\nup,degraded,1\ndegraded,down,2\ndown,up,3\n")


@pytest.fixture
def run(capsys):
    def run(line):
        status, (out, err) = main([*line.split(), "--json"]), capsys.readouterr()
        assert status == 0, err
        return json.loads(out)

    return run


@pytest.mark.parametrize(
    ("text", "delay"),
    [("0.5", 0.5), ("0", 0), ("gamma:a=2.5,scale=0.2", stats.gamma(2.5, scale=0.2)), ("times.csv", [0.25, 0.25, 3])],
)
def test_each_form_of_delay(run, text, delay):
    Path("times.csv").write_text("packet,latency\n1,0.25\n1,0.25\n2,3\n")
    found, exact = run(f"solve q2 --push 1 -k 3 --delay {text}"), aoii.solve(gallery.q2(), Push(1, 3), delay=delay)
    assert (found["aoii"], found["mu"]) == (exact.aoii, None)
    assert found["delay"] == {"law": str(exact.delay), "mean": exact.delay.mean}


def test_values_by_name_with_a_default(run):
    exact = aoii.solve(aoii.load("m.csv"), Push([1, 2, 0]), 1).aoii
    for values in "up=1,degraded=2,down=0", "down=0,*=2,up=1", "2,up=1,down=0":
        assert run(f"solve m.csv --push {values} --mu 1")["aoii"] == exact
    found = run("solve tandem:capacity=1 --observe first,second --pull (1,0)=2,*=1 --mu 1")
    assert found["aoii"] == aoii.solve(gallery.tandem(1).observe(["first", "second"]), Pull([1, 1, 2, 1]), 1).aoii


def test_a_table_of_thresholds_carries_its_k(run):
    for source in "q3", "birth_death:n=2 --observe level":
        best = run(f"optimize {source} --push -k 3 --mu 1 --budget 0.1 --out v.csv")
        assert run(f"solve {source} --push v.csv --mu 1")["sampling_rate"] == best["solution"]["sampling_rate"]


def test_out_writes_json_by_its_ending(run):
    for line in "solve q2 --pull 1", "sweep q2 --pull 1,2", "distribution q2 --pull 1 --penalty deadline:2":
        assert run(f"{line} --mu 1 --out x.json") == json.loads(Path("x.json").read_text())


def test_penalties(run):
    found = run("distribution q2 --push 1 --mu 1 --penalty power:2 --penalty deadline:3 --penalty exp:0.1")["penalties"]
    law = aoii.distribution(gallery.q2(), Push(1), 1)
    series = sum(0.1**n * law.moment(n) / math.factorial(n) for n in range(1, 7))
    assert found == pytest.approx({"power:2": law.moment(2), "deadline:3": law.sf(3), "exponential:0.1": series}, 1e-5)


def test_a_sweep_over_a_parameter_and_mean_delays_continues(run):
    line = "sweep birth_death:n=2:3,birth=0.5:1:2 --pull 1 --delay gamma:a=2 --mean-delay 0.1,0.2 --out rows.csv"
    table, whole = run(line), Path("rows.csv").read_text()
    sources = [gallery.birth_death(n, birth) for n in (2, 3) for birth in (0.5, 1)]
    exact = [aoii.solve(one, Pull(1), delay=stats.gamma(2, scale=half)).aoii for one in sources for half in (0.05, 0.1)]
    assert (table["aoii"], table["n"]) == (pytest.approx(exact), [2] * 4 + [3] * 4)
    Path("rows.csv").write_text(whole[: len(whole) // 2])
    assert (run(line), Path("rows.csv").read_text()) == (table, whole)
    assert main(line.replace("a=2", "a=3").split()) == 1


def test_a_sweep_over_a_constant(run):
    pytest.importorskip("stormpy")
    Path("m.sm").write_text("ctmc const double mu; module m x : bool; [] true -> mu : (x'=!x); endmodule")
    table = run("sweep m.sm --constants mu=1:2 --push 1 --mu 1")
    assert table["source_mu"] == [1, 2]
    assert table["aoii"][1] == pytest.approx(aoii.solve([[-2, 2], [2, -2]], Push(1), 1).aoii)


def test_info_lists_variables_and_the_likeliest_states(run, capsys):
    found = run("info machines:count=2 --observe down --likeliest 1")
    assert (found["variables"]["down"], found["observed"]) == ([0, 2], [0, 1, 2])
    assert found["likeliest"] == [{"state": 0, "probability": pytest.approx(0.64)}]
    assert main(["info", "machines:count=2", "--likeliest", "2"]) == 0
    assert "false or true" in capsys.readouterr().out


def test_the_erlang_study_takes_a_policy_and_a_frontier_several_k(run):
    Push(1.0, 7).save("p.json")
    assert run("erlang-study q3 --policy p.json --mu 1")["least_k"] == 26
    assert run("frontier q3 --budgets 0.1 -k 1,3 --only push --common --mu 1 --save best")["k"] == [1, 3]
    assert aoii.load_policy("best/push-k3-common-0.1.json").threshold == pytest.approx(2.287621)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve q2 --push 1000 -k inf --mu 1", "enormous for this source"),
        ("solve q2 --observe stat --push 1 --mu 1", "no variable or label 'stat'; it has state"),
        ("solve q2 --push best.json --mu 1", "with --policy"),
        ("solve q2 --push 0:1:5 --mu 1", "use the command sweep"),
        ("solve q2 --push 1 --mu 1 --max-memory 8", "give a unit, as in 8GB"),
        ("solve q2 --push 1 --mu 1 --out x.xlsx", "cannot be written"),
        ("solve m.csv --push 0=1,1=1,2=1 --mu 1", "such as 'up', 'degraded'"),
        ("solve q2 --push 1 --delay -1", "0 or more"),
        ("solve q2 --push 1 --delay nan", "is nan"),
        ("solve q2 --push 1 --delay empty.txt", "empty.txt"),
        ("solve q2 --push 1 --delay lost.csv", "3 of 3 packets were lost"),
        ("solve q2 --push 1 --delay 1 --delay-column rtt", "goes with a file"),
        ("solve q2 --push 1 --delay gamma:shape=2", "gamma:a=...,loc=...,scale=..."),
        ("solve q2 --push 1 --delay gama:a=2", "no such file or law"),
        ("solve q2 --push 1 --delay 1 --mu 1", "not allowed with"),
        ("distribution q2 --push 1 --mu 1 --penalty exponential:5", "diverges"),
    ],
)
def test_messages(capsys, line, message):
    Push(1.0).save("best.json")
    Path("empty.txt").touch()
    Path("lost.csv").write_text("delay,count\n0.5,0\ntimeout,3\n")
    assert main(line.split()) in (1, 2)
    err = capsys.readouterr().err
    assert message in err and "raise rtol" not in err


def test_an_enormous_threshold_names_its_limit():
    with pytest.raises(aoii.AccuracyError, match="rests at state") as caught:
        aoii.solve(gallery.q2(), Push(1000, math.inf), 1)
    long = aoii.solve(gallery.q2(), Push(200, math.inf), 1)
    assert f"state {np.argmax(long.agreement)}, with an AoII of {long.aoii:.6g}" in str(caught.value)
