"""The warning that transient states are left out."""

import warnings

import pytest

import aoii_sparse as aoii
from aoii_sparse.cli import main

TYPO = "from,to,rate\nup,degraded,1\ndegraded,up,2\ndegraded,dwon,0.5\ndown,up,3\n"
NEW_THEN_PAIR = [[-1, 1, 0], [0, -2, 2], [0, 3, -3]]
POLICY = aoii.Push(1, 3)


@pytest.fixture
def typo(tmp_path):
    path = tmp_path / "typo.csv"
    path.write_text(TYPO)
    return path


def told(work, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work(*arguments, **options)
    return [str(warning.message) for warning in caught]


def test_a_source_that_ends_in_one_state(typo):
    source = aoii.load(typo)
    (message,) = told(aoii.solve, source, POLICY, 1)
    assert "ends in state 'dwon' and stays, so AoII is 0" in message
    assert "3 transient states are left out ('up', 'degraded', 'down')" in message
    assert "'dwon' may be a misspelling of 'down'" in message
    assert not told(aoii.solve, source, POLICY, 2)


@pytest.mark.parametrize(
    "work",
    [
        lambda source: aoii.sweep(source, [POLICY, aoii.Pull(1)], 1),
        lambda source: aoii.simulate(source, POLICY, 1, events=100_000, seed=0),
        lambda source: aoii.optimize(source, "pull", mu=1, budget=0.3, per_state=False),
    ],
    ids=["sweep", "simulate", "optimize"],
)
def test_a_study_warns_once(work):
    (message,) = told(work, NEW_THEN_PAIR)
    assert message.startswith("1 transient state is left out (0), since the source ends among the other 2")


def test_choosing_the_class_silences_it():
    assert not told(lambda: aoii.solve(aoii.Source(NEW_THEN_PAIR).closed_class(0), POLICY, 1))


def test_a_class_in_which_nothing_changes_warns_all_the_same(typo):
    (message,) = told(lambda: aoii.solve(aoii.load(typo, closed_class=0), POLICY, 1))
    assert "the state 'dwon', which the source never leaves, so AoII is 0; 'dwon' may be a misspelling" in message
    (message,) = told(aoii.Source([[0, 0, 0], [0, -1, 1], [0, 2, -2]]).closed_class, 0)
    assert message.endswith("or pick closed class 1")
    (message,) = told(aoii.Source(NEW_THEN_PAIR).observe([0, 1, 1]).closed_class, 0)
    assert "a single observed value, so AoII is 0" in message


@pytest.mark.parametrize("command", ["solve", "sweep", "solve --closed-class 0", "sweep --closed-class 0"])
def test_the_command_line(typo, capsys, command):
    assert main([*command.split(), str(typo), "--push", "1", "--mu", "1"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("aoii-sparse: warning: ") and "state 'dwon'" in line and "AoII is 0" in line


@pytest.mark.parametrize(
    ("stray", "known", "suggested"),
    [
        ("Down", "down", True),
        ("don", "down", True),
        ("dawn", "down", True),
        ("in repair", "in_repair", True),
        ("upp", "up", True),
        ("s2", "s1", False),
        ("stage 12", "stage 21", False),
        ("B", "A", False),
        ("dead", "down", False),
    ],
)
def test_near_twins(stray, known, suggested):
    source = aoii.Source(NEW_THEN_PAIR, [stray, "working", known])  # the stray state is never entered
    (message,) = told(lambda: source.stationary)
    assert (f"{stray!r} may be a misspelling of {known!r}" in message) == suggested
    assert ("misspelling" in message) == suggested


def test_a_misspelling_that_makes_a_second_class():
    source = aoii.Source([[-2, 1, 1], [0, 0, 0], [0, 0, 0]], ["new", "failed", "faild"])
    with pytest.raises(ValueError, match=r"2 closed classes .* 'failed' may be a misspelling of 'faild'"):
        aoii.solve(source, POLICY, 1)
