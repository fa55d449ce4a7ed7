"""Files in ``released/`` that commit 4d853b7 wrote, and that every later one must open whole. Never write them again.

They are of ``formats/prism/queue.sm`` with N = 3 or of its export, but for the sweep of ``plant.sm`` and the results,
which are of ``gallery.q3``. The sweep of rings has format version 2, and commit d9fb9b0 wrote it.
"""

import csv
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import aoii_sparse as aoii
from aoii_sparse.cli import main

RELEASED = Path(__file__).parent / "released"
QUEUE = Path(__file__).parent / "formats" / "prism" / "queue"
STATES = [(0, True), (1, True), (0, False), (2, True), (1, False), (3, True), (2, False), (3, False)]
NAMES = tuple(f"(q={q},up={up})".lower() for q, up in STATES)
THRESHOLDS = [0.25 * (q + 1) + (0 if up else 2) for q, up in STATES]
POLICY = aoii.Push(dict(zip(NAMES, THRESHOLDS, strict=True)), 3)
AOII = 0.652004651992272


def check_queue(source):
    Q = np.zeros((8, 8))
    for state, (q, up) in enumerate(STATES):
        Q[state, STATES.index((q, not up))] = 0.1 if up else 1
        if q < 3:
            Q[state, STATES.index((q + 1, up))] = 1.5
        if q > 0 and up:
            Q[state, STATES.index((q - 1, up))] = 2
    assert source.names == NAMES
    assert (source.generator != aoii.Source(Q).generator).nnz == 0
    assert aoii.solve(source, POLICY, 1).aoii == pytest.approx(AOII, rel=1e-8)


def unpickled(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def test_a_named_npz():
    check_queue(aoii.load(RELEASED / "queue.npz"))


def test_a_pickled_source():
    check_queue(unpickled("source"))


def test_a_pickled_policy():
    policy = unpickled("policy")
    assert (policy.threshold, policy.k) == (POLICY.threshold, 3)


def test_a_pickled_solution():
    old, new = unpickled("solution"), aoii.solve(unpickled("source"), POLICY, 1)
    assert (old.aoii, old.names, old.policy, old.mu, old.method) == (AOII, NAMES, POLICY, 1, "blocks")
    assert 0 < old.error_estimate < 1e-8
    for field in ("sampling_rate", "freshness", "agreement", "pi", "area", "duration", "samples"):
        assert getattr(old, field) == pytest.approx(getattr(new, field), rel=1e-8)
    assert "0.65200465" in repr(old) and old.link == aoii.Link(mu=1)


def test_pickled_results_have_a_link():
    results = unpickled("results")
    for result in results["sweep"][0], results["simulation"], results["erlang"], results["optimum"]:
        assert result.link == aoii.Link(mu=2) and repr(result)
    assert results["simulation"].policy == aoii.Pull(0.5, k=1)
    assert results["sweep"].table.keys() == aoii.sweep(aoii.gallery.q3(), [aoii.Pull(0.5)], 2).table.keys()


@pytest.fixture(scope="module")
def model():
    pytest.importorskip("stormpy")
    return aoii.load(QUEUE.with_suffix(".sm"), constants="N=3")


def test_a_model_keeps_its_order_and_names(model):
    check_queue(model)


@pytest.mark.parametrize("name", ["policy_of_model", "policy_of_export"])
@pytest.mark.parametrize("form", ["model", "export"])
def test_a_policy_file_serves_the_model_and_its_export(request, name, form):
    source = request.getfixturevalue("model") if form == "model" else aoii.load(QUEUE.with_suffix(".tra"))
    policy = aoii.load_policy(RELEASED / f"{name}.json")
    assert (sorted(policy.threshold.values()), policy.k) == (sorted(THRESHOLDS), 3)
    assert aoii.solve(source, policy, 1).aoii == pytest.approx(AOII, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "rest"),
    [("queue.npz", [0.7488534041613284, 1.0222419992941285]), ("plant.sm", [0.380832785602174, 0.5667602785569097])],
)
def test_a_half_finished_sweep_goes_on(tmp_path, name, rest):
    """The file knows its source by the order of the states and every bit of the rates."""
    if name.endswith(".sm"):
        pytest.importorskip("stormpy")
    out = Path(shutil.copy(RELEASED / f"sweep_of_{Path(name).stem}.csv", tmp_path))
    finished = out.read_text().splitlines()[:3]
    assert main(["sweep", str(RELEASED / name), "--push", "0.5,1,2,4", "-k", "3", "--mu", "1", "--out", str(out)]) == 0
    lines = out.read_text().splitlines()
    assert lines[:3] == finished
    assert [float(row["aoii"]) for row in csv.DictReader(lines)][2:] == pytest.approx(rest, rel=1e-8)


def test_a_sweep_of_version_2_goes_on(tmp_path):
    out = Path(shutil.copy(RELEASED / "sweep_of_rings.csv", tmp_path))
    finished = out.read_text().splitlines()
    line = "sweep ring:n=3:4 --pull 0.5 --push 1 -k 3 --delay 0.25 --out"
    assert main([*line.split(), str(out)]) == 0
    lines = out.read_text().splitlines()
    *_, last = csv.DictReader(lines)
    assert lines[:-1] == finished
    assert (float(last["aoii"]), last["format_version"]) == (pytest.approx(0.7078384959660247, rel=1e-8), "2")
