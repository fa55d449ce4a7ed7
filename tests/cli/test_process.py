"""What only a process of its own can show: imports, signals, pipes, terminals and file limits."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pandas as pd
import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, terminals and resource limits")
ENDLESS = "simulate q2 --push 1 --mu 1 --events 1e14 --workers 1"


def command(line, *flags):
    return [sys.executable, *flags, "-m", "aoii_sparse", *line.split()]


def run(line, *flags, **options):
    return subprocess.run(command(line, *flags), capture_output=True, text=True, timeout=600, **options)


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", {"numpy", "scipy", "numba"}),
        ("sweep --help", {"numpy", "scipy", "numba"}),
        ("solve q2 --push 1 -k 3 --mu 1", {"scipy.stats", "scipy.optimize", "matplotlib", "distributed", "pandas"}),
    ],
)
def test_start_up_imports_little(line, unwanted):
    result = run(line, "-X", "importtime")
    imported = {row.rpartition("|")[2].strip() for row in result.stderr.splitlines()}
    assert result.returncode == 0 and "aoii_sparse.cli" in imported and not imported & unwanted


def test_only_a_real_compilation_is_announced(tmp_path):
    script = (
        "from aoii_sparse.cli.terminal import announce_compilation; announce_compilation();"
        "from aoii_sparse import Push, gallery; from aoii_sparse.studies.events import Simulator;"
        "from aoii_sparse.model.links import link_of; Simulator(gallery.q2(), Push(1), link_of(1.0))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "0"}
    first, second = (
        subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stderr.count("compiling") == 1 and second.stderr == ""


@posix
def test_a_closed_pipe_is_quiet():
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run(command("--help"), stdout=writer, stderr=subprocess.PIPE, env=buffered)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


@posix
def test_a_terminal_shows_progress_and_takes_ctrl_c():
    ours, theirs = os.openpty()
    with subprocess.Popen(command(ENDLESS), stdout=subprocess.DEVNULL, stderr=theirs) as process:
        os.close(theirs)
        try:
            shown = b""
            while b" s] " not in shown:
                shown += os.read(ours, 1024)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == -signal.SIGINT
        finally:
            process.kill()
    with suppress(OSError):
        shown += os.read(ours, 65536)
    os.close(ours)
    assert b"Traceback" not in shown


_STALLS_HALFWAY = """
import threading
from aoii_sparse.cli import run
from aoii_sparse.solver import Solver

def solve(solver, policy, link, real=Solver.solve):
    if policy.threshold > 2.5:
        threading.Event().wait()
    return real(solver, policy, link)

Solver.solve = solve
run()
"""


@posix
def test_a_sweep_survives_a_kill_and_a_file_size_limit(tmp_path):
    import resource

    path = tmp_path / "rows.csv"
    line = f"sweep q2 --push 0.1:5:200 --mu 1 --out {path.name}"
    unending = [sys.executable, "-c", _STALLS_HALFWAY, *line.split()]  # so that the kill cannot come too late
    with subprocess.Popen(unending, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 1000):
            time.sleep(0.001)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    kept = path.read_bytes().rpartition(b"\n")[0]
    limit = len(kept) + 1000
    full = run(line, cwd=tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    assert full.returncode == 1 and "rows are kept" in full.stderr and path.read_bytes().endswith(b"\n")
    assert run(line, cwd=tmp_path).returncode == 0
    assert path.read_bytes().startswith(kept) and pd.read_csv(path)["point"].tolist() == list(range(200))
