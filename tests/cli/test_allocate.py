"""allocate, and the table that it reads."""

import io
import json
import math
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import aoii_sparse as aoii
from aoii_sparse.cli import main
from aoii_sparse.formats.fleets import read_fleet

pytestmark = pytest.mark.filterwarnings("default")
ALLOCATE = "allocate site/fleet.csv --pull --budget 2"
RING = "ring:n=3,forward=2"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site").mkdir()
    Path("site/pump.csv").write_text("from,to,rate\nup,down,0.25\ndown,up,4\n")

    def run(table, flags="--mu 5", status=0):
        Path("site/fleet.csv").write_text(table)
        assert main(shlex.split(f"{ALLOCATE} {flags}")) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def test_each_written_policy_gives_its_results_over_its_own_link(run):
    table = f"name,source,weight,mu,max rate (1/min)\n=a,pump.csv,3,,0.005\nb,{RING},,9\n"
    rows = pd.read_csv(io.StringIO(run(table, "--mu 5 --time-unit h --csv --out all.json --plot all.png").out))
    assert rows["source"].tolist() == ["'=a", "b"]
    assert rows["sampling_rate"].tolist() == pytest.approx([0.3, 1.7], rel=1e-3)
    sources = aoii.load("site/pump.csv"), aoii.gallery.by_name(RING)
    each = [aoii.solve(*one).aoii for one in zip(sources, map(aoii.Pull, rows["rate"]), (5, 9), strict=True)]
    document = json.loads(Path("all.json").read_text())
    assert document["aoii"] == pytest.approx(3 * each[0] + each[1], rel=1e-7)
    assert [document["links"][row["link"]]["mu"] for row in document["sources"]] == [5, 9]


def test_values_for_each_state_are_written_by_name(run):
    rows = pd.read_csv(io.StringIO(run("source\npump.csv\npump.csv\n", "--mu 5 --per-state --csv").out))
    last = rows[rows["source"] == "pump.csv (2)"]
    policy = aoii.Pull(dict(zip(last["state"], last["rate"], strict=True)))
    assert aoii.solve(aoii.load("site/pump.csv"), policy, 5).aoii == pytest.approx(last["aoii"].iloc[0], rel=1e-7)


def test_a_log_gives_a_source_for_each_subject(run):
    log = "time,host,state\n" + "".join(f"{t * n},h{n},s{t % 2}\n" for n in (1, 9) for t in range(90 // n))
    rows = pd.read_csv(io.StringIO(run(log, "--log --mu 5 --csv").out))
    assert rows["source"].tolist() == ["h1", "h9"]
    assert rows["sampling_rate"].sum() == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        ("name,source\n", "the fleet is empty"),
        ("a,q2,1\n", "no column called 'source'"),
        ("Our fleet\n\nname,source,weight\na,q2,1\n\nb,q2,-1\n", "line 6: the weight is -1"),
        ("name,source\na,q2\na,q3\n", "line 3: the name 'a' is also that of line 2"),
        ("source,wieght\nq2,1\n", "line 1: the column 'wieght' is not known, and may be meant for 'weight'"),
        ("source,weight\nq2,1,5\n", "line 2: it has more cells"),
        ("source,min_rate\nq2,1\nq3,1.5\n", "line 3: the least rates add up to 2.5"),
        ("source\nq2\nlost.npz\n", "line 3: site"),
        ("source\nq2\nring:m=3\n", "line 3: ring has no parameter 'm'"),
    ],
)
def test_errors_name_the_line(run, table, fault):
    assert fault in run(table, status=1).err


@pytest.mark.parametrize("name", ["fleet.csv", "pump.csv"])
def test_no_input_is_overwritten(run, name):
    assert "would destroy" in run("source\npump.csv\n", f"--mu 5 --out site/{name}", status=1).err


@pytest.mark.parametrize(
    "text",
    [
        f'name,source,weight\n#1,"{RING}",0.5\npump # 2,q2,1\n',
        f"# name, source, weight\n#1, {RING}, 1/2\n# a note\npump # 2, q2, 1\nTotal,,1.5\n",
        f"\ufeffFleet;;\r\nGewicht;Model;Host\r\n0,5;{RING};#1\r\n;;\r\n1;q2;pump # 2\r\n",
        f"| Source | File | Weight |\n|---|---|---|\n| #1 | {RING} | 50% |\n| pump # 2 | q2 | 1 |\n",
    ],
)
def test_dialects_give_the_same_fleet(tmp_path, text):
    (tmp_path / "fleet").write_bytes(text.encode())
    rows = [(row.name, row.source, row.weight) for row in read_fleet(tmp_path / "fleet")]
    assert rows == [("#1", RING, 0.5), ("pump # 2", "q2", 1)]


def test_what_is_passed_over_gives_a_warning(run):
    said = run("name,source,weight,room\na,q2,2,7\n#b,q2,1,7\nc,q3,n/a,8\n").err
    assert all(part in said for part in ("passed over: 'room'", "line 3 of the fleet is taken", "1 is given to line 4"))


def test_a_condition_is_no_parameter(tmp_path):
    (tmp_path / "fleet").write_text("source,observe\ntandem:capacity=3,arrival=2,phase=1\n")
    assert read_fleet(tmp_path / "fleet")[0][2:4] == ("tandem:capacity=3,arrival=2", "phase=1")


def test_a_workbook_is_read_by_its_rows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("fleet")
    for row in [], ["name", "source", "weight"], ["a", RING, 1.234]:
        sheet.append(row)
    book.save(tmp_path / "fleet.xlsx")
    assert [(row.place, row.weight) for row in read_fleet(tmp_path / "fleet.xlsx")] == [("row 3", 1.234)]


def test_the_picture_of_a_large_fleet_keeps_its_ends():
    table = {"source": np.arange(100_000), "sampling_rate": np.geomspace(1e-3, 1, 100_000)}
    best = SimpleNamespace(table=table, budget=math.fsum(table["sampling_rate"]), time_unit="h")
    ax = aoii.plots.allocation(best, Figure().subplots())
    assert ax.lines[0].get_xydata()[[0, -1]].tolist() == [[1, 1], [100_000, 1e-3]]
    assert ax.get_ylabel() == "sampling rate R (1/h)"


def test_a_logarithmic_picture_shows_the_equal_split_of_a_budget_that_does_not_bind():
    table = {"source": np.arange(100), "sampling_rate": np.append(1, np.full(99, 1e-3))}
    ax = aoii.plots.allocation(SimpleNamespace(table=table, budget=1000, time_unit=None), Figure().subplots())
    assert ax.get_yscale() == "log" and ax.get_ylim()[0] < 1e-3 < 10 < ax.get_ylim()[1]
