"""Links and regular polling on the command line, in its JSON and in a sweep's file."""

import io
import json
import math
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import aoii_sparse as aoii
from aoii_sparse import Link, Pull, Push, gallery
from aoii_sparse.cli import main
from aoii_sparse.model.policy import save_policy
from aoii_sparse.model.writers.links import differences, link_record

MEASURED = Link([0.2, 0.3, 0.4], loss=0.25)  # link.csv


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line among a few files, check its status, and return (stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    Path("link.csv").write_text("seq,delay\n1,0.2\n2,timeout\n3,0.4\n4,0.3\n")
    Path("both.csv").write_text("up_delay,down_delay\n0.1,0.3\n0.2,0.5\n")
    Path("periods.csv").write_text("state,period,cost\n2,4,7\n0,1,9\n1,2,8\n")
    Path("rates.csv").write_text("state,rate,k\n0,1,3\n1,2,3\n2,4,3\n")
    Push(1.0).save("push.json")

    def run(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("flags", "policy", "link"),
    [
        ("--every 2 --delay 0", Pull(0.5, math.inf), Link(0)),
        ("--every 1,2,4 --mu 2", Pull([1, 0.5, 0.25], math.inf), Link(mu=2)),
        ("--every 1=never,*=4 --mu 2", Pull([0.25, 0, 0.25], math.inf), Link(mu=2)),
        ("--every periods.csv --mu 2", Pull([1, 0.5, 0.25], math.inf), Link(mu=2)),
        ("--pull 0.5 --pull-k 4 --mu 2", Pull(0.5, 4), Link(mu=2)),
        ("--pull rates.csv --mu 2", Pull([1, 2, 4], 3), Link(mu=2)),
        ("--push 1 --mu 2 --loss 0.1 --no-abandon", Push(1), Link(mu=2, loss=0.1, abandon=False)),
        ("--pull 1 --mu 2 --request-delay expon:scale=0.2", Pull(1), Link(mu=2, request=stats.expon(scale=0.2))),
        ("--push 1 --delay link.csv", Push(1), MEASURED),
        ("--push 1 --delay link.csv --loss 0.5", Push(1), Link(MEASURED.delay, loss=0.5)),
        ("--pull 1 --mu 2 --request-delay link.csv --loss 0.1", Pull(1), Link(mu=2, loss=0.1, request=MEASURED.delay)),
        (
            "--pull 1 --delay both.csv --delay-column 1 --request-delay both.csv --request-column 2",
            Pull(1),
            Link([0.1, 0.2], request=[0.3, 0.5]),
        ),
    ],
)
def test_flags_mean_what_python_does(run, flags, policy, link):
    found, expected = json.loads(run(f"solve q2 {flags} --json").out), aoii.solve(gallery.q2(), policy, link=link)
    assert (found["aoii"], found["sampling_rate"]) == pytest.approx((expected.aoii, expected.sampling_rate), rel=1e-8)
    assert (found["format_version"], float(found["policy"]["k"])) == (2, policy.k)
    assert (found["link"]["loss"], found["link"]["abandon"]) == (link.loss, link.abandon)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve q2 --push 1 --mu 1 --loss 1", "--loss: the loss is 1; give a chance from 0 to below 1"),
        ("solve q2 --push 1 --mu 1 --loss -0.1", "--loss: the loss is -0.1"),
        ("sweep q2 --push 1 --mu 1 --loss 5%", "--loss: '5%' is in percent"),
        ("solve q2 --push 1 --mu 1 --loss 0,1", "--loss: '0,1' is not one number"),
        ("sweep q2 --push 1 --mu 1 --loss 0:1:3", "--loss: the loss is 1"),
        ("solve q2 --every 0 --mu 1", "--every: period is 0"),
        ("sweep q2 --every 0:2:3 --mu 1", "--every: period is 0"),
        ("solve q2 --pull 1 --pull-k 2.5 --mu 1", "--pull-k: k is 2.5"),
        ("solve q2 --pull 1 -k 2 --mu 1", "for --pull, give --pull-k"),
        ("solve q2 --every 1 --pull-k 2 --mu 1", "--pull-k goes with --pull alone"),
        ("sweep q2 --push 1 --pull-k 2 --mu 1", "for --push, give -k"),
        ("solve q2 --push 1 --mu 1 --request-delay 1", "--request-delay goes with pull"),
        ("simulate q2 --policy push.json --mu 1 --request-delay 1", "the push policy in push.json makes no requests"),
        ("sweep q2 --push 1 --mu 1 --request-delay 1", "--request-delay goes with pull"),
        ("erlang-study q2 --push 1 --mu 1 --request-delay 1", "--request-delay goes with pull"),
        ("solve q2 --pull 1 --mu 1 --request-delay -1", "--request-delay: delay is -1"),
        ("solve q2 --pull 1 --mu 1 --request-delay slow", "--request-delay is 'slow'"),
        ("solve q2 --pull 1 --mu 1 --request-delay link.csv", "the model loses only samples; give --loss"),
        ("solve q2 --pull 1 --delay both.csv", "pick one with --delay-column"),
        ("solve q2 --pull 1 --mu 1 --request-delay both.csv", "pick one with --request-column"),
        ("solve q2 --pull 1 --mu 1 --request-column 1", "--request-delay names none"),
    ],
)
def test_a_fault_names_its_flag(run, capsys, line, message):
    assert main(line.split()) in (1, 2)
    out, err = capsys.readouterr()
    assert not out and message in err


def test_a_file_says_what_becomes_of_its_losses(run, caplog):
    assert aoii.load_link("link.csv") == aoii.load_link("link.csv", column=2) == MEASURED
    assert "1 of 4 packets were lost (line 3 has 'timeout' in column 'delay'), which is a loss of 0.25" in caplog.text
    out, err = run("solve q2 --push 1 --delay link.csv --loss 0")
    assert "loss" not in out and "--loss is used in place of its loss of 0.25" in err


def test_json_gives_the_link_again(run):
    found = json.loads(run("solve q2 --every 2 --delay link.csv --no-abandon --request-delay 0.1 --json").out)
    assert found["policy"] == {"kind": "pull", "rate": 0.5, "k": "inf"}
    assert found["link"] == {
        "mu": None,
        "delay": found["delay"] | {"times": [0.2, 0.3, 0.4], "weights": [1 / 3] * 3},
        "loss": 0.25,
        "abandon": False,
        "request": {"law": "0.1", "mean": 0.1},
    }


@pytest.mark.parametrize("loss", [0, 0.1])
@pytest.mark.parametrize(
    "line",
    [
        "simulate q3 --pull 1 --events 1e5 --seed 1",
        "frontier q3 --budgets 0.2 --common --only push",
        "optimize q3 --pull --common --budget 0.2",
        "distribution q3 --pull 1 --times 1 --quantiles 0.5",
        "sweep q3 --pull 1",
    ],
)
def test_json_has_a_new_version_only_for_a_link_that_needs_it(run, line, loss):
    found = json.loads(run(f"{line} --mu 2 --loss {loss} --json").out)
    assert found["format_version"] == (2 if loss else 1)
    if "link" in found:
        assert (found["link"]["mu"], found["link"]["loss"]) == (2, loss)
    else:
        assert (found["mu"][0], found.get("loss", [0])[0]) == (2, loss)


def test_a_sweep_takes_every_combination_and_delays_only_requests(run):
    flags = "--push 1 --pull 1 --pull-k 1,3 --every 49 --mu 2 --loss 0:0.2:2 --no-abandon --request-delay 0.1,0.3"
    frame = pd.read_csv(io.StringIO(run(f"sweep q3 {flags} --csv").out))
    assert len(frame) == len(frame.drop_duplicates(["policy", "k", "loss", "request_delay"])) == 2 * (1 + 3 * 2)
    assert frame["period"].dropna().tolist() == [49] * 4
    for row in frame.itertuples():
        policy = Push(row.threshold, row.k) if row.policy == "push" else Pull(row.rate, row.k)
        link = Link(mu=row.mu, loss=row.loss, abandon=row.abandon, request=row.request_delay)
        assert row.aoii == pytest.approx(aoii.solve(gallery.q3(), policy, link=link).aoii, rel=1e-8)
        assert (row.request_delay == 0) == (row.policy == "push") and not row.abandon


def test_a_sweep_over_a_link_goes_on(run):
    line = "sweep q3 --push 1 --every 2 --delay link.csv --no-abandon --request-delay 0.1 --out rows.csv --csv"
    whole = pd.read_csv(io.StringIO(run(line).out))
    header, _, last = Path("rows.csv").read_text().splitlines(keepends=True)
    Path("rows.csv").write_text(header + last.replace("False", "FALSE"))
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(run(line).out)), whole, rtol=1e-8)
    assert pd.read_csv("rows.csv")[["point", "format_version"]].to_numpy().tolist() == [[1, 3], [0, 3]]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("--pull 1", "--pull 1 --loss 0.1"),
        ("--pull 1 --loss 0.1", "--pull 1 --loss 0.2"),
        ("--pull 1 --loss 0.1", "--pull 1 --loss 0.1 --no-abandon"),
        ("--pull 1 --request-delay 0.1", "--pull 1 --request-delay 0.2"),
        ("--pull 1 --request-delay 2", "--pull 1 --request-delay expon:scale=0.5"),
        ("--pull 1 --pull-k 2", "--pull 1"),
        ("--pull 1 --pull-k 2", "--pull 1 --pull-k 3"),
        ("--push 1 -k 2", "--pull 1 --pull-k 2"),
    ],
)
def test_a_sweep_is_not_resumed_over_another_link_or_wait(run, first, second):
    run(f"sweep q3 --mu 2 {first} --out rows.csv")
    before = Path("rows.csv").read_bytes()
    assert "other settings (policies, links" in run(f"sweep q3 --mu 2 {second} --out rows.csv", status=1).err
    assert Path("rows.csv").read_bytes() == before


def test_a_saved_policy_records_its_link_and_another_gives_one_warning(run):
    found_for = "--delay link.csv --request-delay 0.1"
    best = json.loads(run(f"optimize q2 --pull --common --budget 0.5 {found_for} --save best.json --json").out)
    saved = json.loads(Path("best.json").read_text())
    assert (saved["format_version"], saved["link"]) == (4, best["link"])
    aoii.load_policy("best.json").save("copy.json")
    assert Path("copy.json").read_text() == Path("best.json").read_text()
    assert "warning" not in run(f"solve q2 --policy best.json {found_for}").err

    out, err = run("solve q2 --policy best.json --mu 2 --json")
    assert json.loads(out)["aoii"] == aoii.solve(gallery.q2(), aoii.load_policy("best.json"), 2).aoii
    assert err.count("warning") == 1
    assert "is now exponential with mu=2; its loss was 0.25, and is now 0; its request delay was 0.1" in err


def test_a_policy_for_a_delay_alone_is_saved_for_every_release(run):
    run("optimize q2 --push --common --budget 0.1 --mu 2 --save best.json")
    saved = json.loads(Path("best.json").read_text())
    assert saved["format_version"] == 1 and saved.keys() == {"format_version", "kind", "k", "values"}


def test_a_record_tells_each_link_from_the_others(tmp_path):
    many = [*range(1, 1001)]
    delays = [0, 2, [1, 3], [0, 4], many, [0, *many[1:-1], 1001], stats.expon(), stats.gamma(2), stats.pareto(0.9)]
    links = [*map(Link, delays), *(Link(2, request=one) for one in delays[1:]), Link(2, abandon=False)]
    for link in links:
        save_policy(Pull(1), path := tmp_path / "policy.json", link=link_record(link))
        record = aoii.load_policy(path)._found_for
        assert [other for other in links if not differences(record, other)] == [link]
        assert path.stat().st_size < 1000
