"""``info`` and ``convert``, and states' names on their way through the commands."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

import aoii_sparse as aoii
from aoii_sparse.cli import main

TWO_CLASSES = "from,to,rate\nnew,a,1\nnew,end,3\na,b,0.5\nb,a,200\n"
AWKWARD = "from,to,rate\n=1+1,[red],2\n[red],$x_,3\n$x_,\x1b[2J,4\n\x1b[2J,=1+1,5\n"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return run


def test_info(run, save):
    save(TWO_CLASSES)
    assert [" ".join(line.split()) for line in run("info model").out.splitlines()] == [
        "states 4",
        "transitions 4",
        "rates 0.5 to 200",
        "exit rates 0 to 200",
        "stiffness 400",
        "closed classes 2; pick one with --closed-class K",
        "class 0 size 2: 'a', 'b'",
        "class 1 size 1: 'end'",
        "transient states 1: 'new'",
    ]
    facts = json.loads(run("info model --json").out)
    assert (facts["closed_classes"], facts["transient_states"]) == ([[1, 3], [2]], [0])


def test_an_option_picks_a_closed_class(run, save):
    save(TWO_CLASSES)
    assert "--closed-class" in run("solve model --pull 1 --mu 1", 1).err
    assert json.loads(run("solve model --pull 1 --mu 1 --closed-class 0 --json").out)["names"] == ["a", "b"]
    assert json.loads(run("info model --closed-class 1 --json").out)["stiffness"] is None


@pytest.mark.parametrize(("name", "other_reader"), [("a.npz", sparse.load_npz), ("a.mtx", io.mmread), ("A.TRA", None)])
def test_convert_keeps_every_digit(run, name, other_reader):
    Q = aoii.Source.from_rates(10 ** np.random.default_rng(0).uniform(-9, 9, (9, 9))).generator
    np.save("Q.npy", Q.toarray().T)
    assert run(f"convert Q.npy {name} --transpose") == ("", "")
    assert (aoii.load(name).generator != Q).nnz == 0
    assert other_reader is None or (other_reader(name) != Q).nnz == 0


def test_convert_keeps_names_or_says_that_it_does_not(run, save):
    save(TWO_CLASSES)
    run("convert model a.npz")
    assert aoii.load("a.npz").names == ("new", "a", "end", "b")
    assert "without their names" in run("convert model a.mtx").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("info missing.tra", "missing.tra: No such file"),
        ("info model", "model: the columns sum to 0"),
        ("info q2 --transpose", "--transpose is for files"),
        ("convert q2 a.xls", "end it in one of .npz, .mtx, .tra"),
        ("convert model kept.npz", "--transpose"),
        ("info queue.sm", "aoii-sparse[storm]"),
    ],
)
def test_a_fault_is_one_line(run, save, monkeypatch, line, message):
    monkeypatch.setitem(sys.modules, "stormpy", None)
    save("-1 2\n1 -2\n")
    save("ctmc\nmodule m\nendmodule\n", "queue.sm")
    kept = save("earlier work", "kept.npz")
    out, err = run(line, 1)
    assert not out and err.count("\n") == 1 and message in err
    assert kept.read_text() == "earlier work"


def test_awkward_names_stay_text(run, save):
    save(AWKWARD)
    shown = run("info model").out + run("solve model --pull 1 --mu 1 --out states.csv").out
    assert "'=1+1', '[red]', '$x_'" in shown and "\x1b" not in shown
    assert [row[0] for row in csv.reader(Path("states.csv").read_text().splitlines())][1:3] == ["'=1+1", "[red]"]
    assert "\x1b" not in run("simulate model --pull 1 --mu 1 --events 1e5 --seed 1 --plot path.svg").out


@pytest.mark.parametrize(
    "values",
    [
        "state,rate\ndown,2\nup,0.5\n",
        "Rates per hour\r\n\r\nup;0,5\r\ndown;2\r\n".encode("utf-16"),
        "down,up\n2,0.5\n",
        "0,5\n2\n",
        "[0.5, 2]",
    ],
)
def test_per_state_values_from_a_file(run, save, values):
    source = aoii.load(save("up,down,2.5\ndown,up,4\n"))
    save(values, "rates.csv")
    found = json.loads(run("solve model --pull rates.csv --mu 1 --json").out)["aoii"]
    assert found == pytest.approx(aoii.solve(source, aoii.Pull([0.5, 2]), 1).aoii, rel=1e-12)
