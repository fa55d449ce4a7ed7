"""A cached kernel runs again exactly while all that it depends on is unchanged."""

import errno
import importlib
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from numba.core import caching

from aoii_sparse.runtime import kernel_cache

HEAD = "from typing import NamedTuple\nimport numpy as np\nfrom aoii_sparse.runtime.jit import intrinsic, kernel\n"
MODULES = {
    "__init__": "",
    "base": "UNIT = 1\nUNUSED = 'a'\nclass Pair(NamedTuple):\n    left: int\n    right: int\n",
    "derived": "from .base import UNIT\nSCALE = 2 * UNIT\nTABLE = np.array([10, 20])\n",
    "low": "@intrinsic\ndef low(_, x):\n    return x(x), lambda c, builder, s, v: builder.add(v[0], v[0].type(100))\n",
    "middle": "from .low import low\n@kernel\ndef middle(x):\n    return low(x) + 1000\n",
    "top": (
        "from . import derived\nfrom .derived import SCALE\nfrom .middle import middle\n"
        "@kernel\ndef top(pair):\n    return middle(pair.left * SCALE) + derived.TABLE[0]\n"
    ),
    "other": "VALUE = 1\n",
}
RESULT = 3 * 2 + 100 + 1000 + 10


class Package:
    """A package of kernels, imported afresh for each run."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in MODULES.items():
            (folder / f"{name}.py").write_text(HEAD + text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]

    def load(self):
        self.forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy.top").top, importlib.import_module("toy.base").Pair(left=3, right=4)

    def run(self):
        """The kernel's result, and whether it came from the cache."""
        top, pair = self.load()
        return top(pair), bool(top.stats.cache_hits)


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python's own cache misses edits within a second
    monkeypatch.setattr(kernel_cache, "_warned", threading.Lock())
    package = Package(tmp_path / "toy")
    assert package.run() == (RESULT, False)
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("module", "old", "new", "change"),
    [
        ("top", "TABLE[0]", "TABLE[1]", 10),
        ("middle", "1000", "2000", 1000),
        ("low", "100", "200", 100),
        ("base", "UNIT = 1", "UNIT = 2", 6),
        ("derived", "[10,", "[11,", 1),
        ("base", "left: int\n    right", "right: int\n    left", 0),
    ],
)
def test_an_edit_to_what_a_kernel_uses_compiles_it_again(package, module, old, new, change):
    package.edit(module, old, new)
    assert package.run() == (RESULT + change, False)
    assert package.run() == (RESULT + change, True)


def test_an_edit_elsewhere_compiles_nothing(package):
    package.edit("other", "1", "2")
    package.edit("base", "'a'", "'b'")
    assert package.run() == (RESULT, True)


def test_an_upgrade_under_a_running_process_leaves_no_old_code(package):
    package.edit("low", "100", "200")
    top, pair = package.load()
    package.edit("low", "200", "300")
    assert top(pair) == RESULT + 100
    assert package.run() == (RESULT + 200, False)


def test_a_full_disk_costs_one_warning_and_leaves_no_old_code(package, monkeypatch):
    def sync(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    package.edit("low", "100", "200")
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="No space.*NUMBA_CACHE_DIR") as caught:
        patch.setattr(os, "fsync", sync)
        assert package.run() == (RESULT + 100, False)
    assert len(caught) == 1
    assert package.run() == (RESULT + 100, False)


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("_index_key", lambda self, signature, codegen: (signature, "processor", "code", "more")),
        ("_index_key", lambda self, signature, codegen: object()),
        ("__init__", lambda self, function, more: None),
        ("__init__", lambda self, function: setattr(self, "_cache_path", "elsewhere")),
    ],
    ids=["longer key", "opaque key", "another argument", "other files"],
)
def test_a_change_in_numba_costs_one_warning(package, monkeypatch, name, changed):
    monkeypatch.setattr(caching.Cache, name, changed)
    with pytest.warns(UserWarning, match="not cached.*does not fit numba") as caught:
        assert package.run() == (RESULT, False)
    assert len(caught) == 1


def test_a_damaged_file_is_replaced(package):
    (file,) = Path(package.load()[0].stats.cache_path).glob("top.top.*")
    file.write_bytes(file.read_bytes()[:100])
    assert package.run() == (RESULT, False)
    assert package.run() == (RESULT, True)


def test_without_the_compiler_a_command_says_why_it_cannot_run():
    command = [sys.executable, "-m", "aoii_sparse", "solve", "q2", "--push", "1", "--mu", "1"]
    result = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("aoii-sparse: error: NUMBA_DISABLE_JIT is set") and result.stderr.count("\n") == 1
