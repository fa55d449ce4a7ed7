import errno
import math
import os
import sys

import numpy as np
import pandas as pd
import pytest
from protocols import Polling

from aoii_sparse import FormatError, Link, Pull, Push, gallery, sweep
from aoii_sparse.model.links import link_of
from aoii_sparse.solver import Solver
from aoii_sparse.studies.jobs import Job, Variation
from aoii_sparse.studies.journal import resume_sweep

PROBLEMS = [(Push(1, 3), 1.0), (Pull(0.5), 1.0), (Push([1, 2, 3], math.inf), 2.0)]


def run(path, source=None, problems=PROBLEMS, method="auto", rtol=1e-8):
    problems = [(policy, link_of(mu)) for policy, mu in problems]
    table, failures = resume_sweep(path, Job([Variation({}, lambda: source or gallery.q2())], problems, method, rtol))
    assert not failures
    return table


@pytest.fixture
def path(tmp_path):
    """A finished sweep's file."""
    run(tmp_path / "rows.csv")
    return tmp_path / "rows.csv"


@pytest.fixture
def solved(monkeypatch):
    """The policies that get solved from now on."""
    seen, solve = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda self, policy, mu: seen.append(policy) or solve(self, policy, mu))
    return seen


def test_the_file_is_plain_csv(path):
    frame = pd.read_csv(path)
    assert frame["point"].tolist() == [0, 1, 2] and set(frame["format_version"]) == {1}
    expected = sweep(gallery.q2(), *zip(*PROBLEMS, strict=True)).table
    np.testing.assert_allclose(frame["aoii"], expected["aoii"], rtol=1e-12)


def test_cut_anywhere_it_solves_only_what_is_missing(path, solved):
    whole, expected = path.read_bytes(), run(path)
    line_ends = [at + step for at, byte in enumerate(whole) if byte == 10 for step in (0, 1)]
    for size in [*range(0, len(whole), 23), *line_ends]:
        path.write_bytes(whole[:size])
        solved.clear()
        table = run(path)
        assert solved == [policy for policy, _ in PROBLEMS[max(whole[:size].count(b"\n") - 1, 0) :]]
        assert path.read_bytes().startswith(whole[:size].rpartition(b"\n")[0])
        assert pd.read_csv(path)["point"].tolist() == [0, 1, 2]
        np.testing.assert_allclose(table["aoii"], expected["aoii"], rtol=2e-8)


def test_a_deleted_row_is_solved_again(path, solved):
    header, first, _, last = path.read_bytes().splitlines()
    path.write_bytes(b"\xef\xbb\xbf" + b"\r\n".join([header, last, first, b""]))  # as a spreadsheet saves it
    assert run(path)["policy"].tolist() == ["push", "pull", "push"] and solved == [Pull(0.5)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": gallery.ring(3)}, "another source"),
        ({"rtol": 1e-6}, "other settings"),
        ({"method": "uniformization"}, "other settings"),
        ({"problems": PROBLEMS[:2]}, "other settings"),
        ({"problems": [*PROBLEMS[:2], (Push([1, 2, 4], math.inf), 2.0)]}, "other settings"),
    ],
)
def test_another_sweeps_file_is_refused_and_kept(path, change, message):
    before = path.read_bytes()
    with pytest.raises(FormatError, match=message):
        run(path, **change)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: "my notes", "not a sweep's file"),
        (lambda text: "a,b\n1,2\n", "not a sweep's file"),
        (lambda text: text.replace(",1,h", ",5,h"), "version 5"),
        (lambda text: text.replace("pull,", "pull,oops"), "line 3"),
        (lambda text: text + text.splitlines(keepends=True)[1], "line 5"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_kept(path, edit, message):
    path.write_text(text := edit(path.read_text()))
    with pytest.raises(FormatError, match=message):
        run(path)
    assert path.read_text() == text


def test_a_parameter_of_the_source_gives_way_only_to_a_column_that_is_there(tmp_path):
    for loss, expected in (0, {"loss": [7]}), (0.1, {"loss": [0.1], "source_loss": [7]}):
        job = Job([Variation({"loss": 7.0}, gallery.q3)], [(Pull(1), Link(mu=1, loss=loss))], "auto", 1e-8)
        for _ in range(2):  # the second run reads the row
            table, _ = resume_sweep(tmp_path / f"{loss}.csv", job)
            assert {name: column.tolist() for name, column in table.items() if "loss" in name} == expected


def test_a_policy_that_no_digest_can_tell_is_refused(tmp_path):
    with pytest.raises(ValueError, match="a sweep's file takes push and pull alone"):
        run(tmp_path / "rows.csv", problems=[(Polling(1), 1.0)])
    assert not any(tmp_path.iterdir())


def test_a_full_disk_keeps_earlier_rows(tmp_path, monkeypatch):
    path = tmp_path / "rows.csv"

    def sync(descriptor):
        if path.read_bytes().count(b"\n") > 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"rows\.csv: No space.*kept"):
        patch.setattr(os, "fsync", sync)
        run(path)
    assert pd.read_csv(path)["point"].tolist() == [0]
    assert len(run(path)["aoii"]) == len(pd.read_csv(path)) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="no flock")
def test_two_sweeps_cannot_share_a_file(path):
    import fcntl

    with path.open("rb") as other, pytest.raises(OSError, match="another sweep"):
        fcntl.flock(other, fcntl.LOCK_EX)
        run(path)
