"""The command compare, and results that are mistaken for a policy file."""

import csv
import json
import shlex
from pathlib import Path

import pytest

from aoii_sparse.cli import main

pytestmark = pytest.mark.filterwarnings("default")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def test_each_saved_policy_gives_its_row(run):
    problem = "q3 --time-unit min --mu 120/h --loss 0.1"
    printed = run(f"compare {problem} --budget 12/h -k inf --save saved --out all.json")
    document = json.loads(Path("all.json").read_text(), parse_constant=pytest.fail)
    assert (document["format_version"], document["budget"], document["time_unit"]) == (2, 0.2, "min")
    assert document["policies"][0] == {"kind": "pull", "rate": 1 / document["value"][0], "k": "inf", "time_unit": "min"}
    files = "regular-polling", "poisson-pull", "common-threshold", "threshold-by-state"
    for file, mean in zip(files, document["aoii"][:4], strict=True):
        solved = run(f"solve {problem} --policy saved/{file}.json --json")
        assert json.loads(solved.out)["aoii"] == pytest.approx(mean, rel=1e-7)
        assert f" {mean:.4g} min " in printed.out
        assert not solved.err


def test_csv_without_the_thresholds_by_state(run):
    rows = list(csv.DictReader(run("compare q3 --budget 9 --mu 1 --request-delay 0.1 --common --csv").out.splitlines()))
    assert [row["choice"] for row in rows] == ["regular polling", "Poisson pull", "common threshold", "every change"]
    assert float(rows[0]["relative_aoii"]) > float(rows[2]["relative_aoii"]) == 1
    assert "push cannot use it all" in rows[2]["note"]


def test_a_row_without_a_result_is_null_and_a_warning(run):
    printed = run("compare q3 --budget 0.2 --mu 1 --time-limit 1e-9 --json --save saved")
    document = json.loads(printed.out)
    assert document["stopped_early"] and document["aoii"][3] is document["policies"][3] is None
    assert "warning: no result for threshold by state" in printed.err
    assert not Path("saved/threshold-by-state.json").exists()


@pytest.mark.parametrize(("budget", "status"), [("0", 1), ("2/h", 1), ("30s", 2), ("many", 2)])
def test_a_bad_budget(run, budget, status):
    assert "budget" in run(f"compare q3 --mu 1 --budget {budget}", status).err


@pytest.mark.parametrize("file", ["p.json", "p.csv"])
@pytest.mark.parametrize("search", ["optimize --push --budget 0.2", "frontier --only push --budgets 0.2"])
def test_results_given_as_a_policy_point_to_save(run, search, file):
    run(f"{search} q3 --mu 1 --common --out {file}")
    assert "as --save writes it" in run(f"solve q3 --mu 1 --policy {file}", 1).err
