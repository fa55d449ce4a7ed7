"""No output of a command replaces one of its inputs."""

import os
from pathlib import Path

import pytest

from aoii_sparse import Push
from aoii_sparse.cli import main
from aoii_sparse.model.policy import save_policy
from aoii_sparse.runtime.files import atomic_write
from aoii_sparse.runtime.guard import guarded, note_input

FILES = {
    "m.csv": "-1,1\n2,-2\n",
    "m.tra": "2 2\n0 1 1\n1 0 2\n",
    "m.sta": "(x)\n0:(0)\n1:(1)\n",
    "values.txt": "1\n2\n",
}
# Each command with its SOURCE to fill in, and the options by which it writes.
COMMANDS = {
    "solve {} --push 1 --mu 1": ["--out"],
    "sweep {} --push 1,2 --mu 1": ["--out", "--plot"],
    "simulate {} --push 1 --mu 1": ["--out", "--plot"],
    "distribution {} --push 1 --mu 1": ["--out", "--plot"],
    "erlang-study {} --push 1 --mu 1": ["--out", "--plot"],
    "optimize {} --push --mu 1 --budget 1": ["--out", "--save"],
    "frontier {} --budgets 1 --mu 1": ["--out", "--plot"],
}
WRITERS = [f"{command} {option}" for command, options in COMMANDS.items() for option in options]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    save_policy(Push(1), "policy.json")


@pytest.fixture
def refused(capsys):
    """Check that a command line fails, and leaves every file as it was."""

    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    def refused(line, message="would destroy the input"):
        before = contents()
        assert main(line.split()) == 1
        out, err = capsys.readouterr()
        assert message in err and not out
        assert contents() == before

    return refused


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(("source", "victim"), [("m.csv", "m.csv"), ("m.tra", "m.sta")])
def test_by_any_option(refused, writer, source, victim):
    alias = "alias.csv" if writer.endswith("--out") else "alias.png"
    os.link(victim, alias)
    refused(f"{writer.format(source)} {alias}")


@pytest.mark.parametrize(
    "line",
    [
        "solve m.csv --push values.txt --mu 1 --out values.txt",
        "solve m.csv --pull values.txt --mu 1 --out values.txt",
        "simulate m.csv --policy policy.json --mu 1 --out policy.json",
        "erlang-study m.csv --push values.txt --mu 1 --out values.txt",
        "optimize m.csv --push --mu 1 --budget 1 --groups values.txt --save values.txt",
        "convert m.tra m.tra",
    ],
)
def test_of_any_kind(refused, line):
    refused(line)


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
@pytest.mark.parametrize("alias", ["m.csv", "./m.csv", "sub/../m.csv", "{}/m.csv", "link.csv", "sub/up/m.csv"])
def test_by_any_path(refused, alias):
    os.mkdir("sub")
    os.symlink("..", "sub/up")
    os.symlink("m.csv", "link.csv")
    alias = alias.format(Path.cwd())
    refused(f"solve m.csv --push 1 --mu 1 --out {alias}")
    refused(f"solve {alias} --push 1 --mu 1 --out m.csv")


def test_in_a_folder_of_outputs(refused):
    os.mkdir("best")
    os.link("m.csv", "best/pull-per-state-0.5.json")
    refused("frontier m.csv --budgets 0.5,1 --mu 1 --save best")


def test_two_outputs_cannot_share_a_file(refused):
    refused("optimize m.csv --push --mu 1 --budget 1 --save new.txt --out ./new.txt", "are one file")


def test_an_output_that_was_not_announced_is_checked_when_it_is_written():
    with guarded():
        note_input(Path("m.csv"))
        with pytest.raises(ValueError, match="would destroy"), atomic_write("m.csv") as file:
            file.write(b"lost")
    assert Path("m.csv").read_text() == FILES["m.csv"]


def test_another_commands_input_and_a_device_may_be_written():
    assert main(["solve", "m.csv", "--push", "values.txt", "--mu", "1", "--out", os.devnull]) == 0
    assert main(["solve", "m.csv", "--push", "1", "--mu", "1", "--out", "values.txt"]) == 0
    assert Path("values.txt").read_text().startswith("state,")
