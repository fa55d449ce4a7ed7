import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numba
import pytest

from aoii_sparse.runtime import compiling


@pytest.fixture
def shell(monkeypatch):
    """Stands in for IPython's, in a cell that no other test has run."""
    shell = SimpleNamespace(execution_count=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(compiling, "_PATIENCE", 0.0)
    return shell


def compile_one(module="aoii_sparse.example"):
    """On a thread of a pool, as in a solve."""

    def doubled(x):
        return 2 * x

    doubled.__module__ = module
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(numba.njit(doubled), 1).result() == 2


def test_each_cell_that_compiles_is_told_once(shell, caplog):
    compile_one()
    compile_one()
    assert caplog.text.count("compiling kernels") == 1
    shell.execution_count = object()
    compile_one()
    assert caplog.text.count("compiling kernels") == 2


def test_a_short_wait_is_not_announced(shell, caplog, monkeypatch):
    monkeypatch.setattr(compiling, "_PATIENCE", 3600.0)
    compile_one()
    assert not caplog.records


def test_the_functions_of_the_user_are_not_announced(shell, caplog):
    compile_one("__main__")
    assert not caplog.records


@pytest.mark.parametrize("ipython", [None, SimpleNamespace(get_ipython=lambda: None)], ids=["absent", "only imported"])
def test_a_script_is_quiet(shell, caplog, monkeypatch, ipython):
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    compile_one()
    assert not caplog.records
