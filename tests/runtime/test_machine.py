"""Limits that a container or a batch job sets, read from made-up control groups."""

import os
from types import SimpleNamespace

import psutil
import pytest

from aoii_sparse.runtime import machine, resources

GB = 10**9
UNLIMITED = 9223372036854771712  # as cgroup v1 writes it
V1_MOUNTS = ["{root} {top}/memory rw - cgroup cgroup rw,memory", "{root} {top}/cpu rw - cgroup cgroup rw,cpu,cpuacct"]
V2_MOUNTS = ["{root} {top} rw shared:9 - cgroup2 cgroup2 rw,nsdelegate"]
LAYOUTS = {
    "SLURM on v1": (
        "5:cpuset:/other\n4:memory:/slurm/job/step\n3:cpu,cpuacct:/slurm/job\n0::/",
        V1_MOUNTS,
        "/",
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/slurm/job/memory.limit_in_bytes": 2 * GB,
            "memory/slurm/job/step/memory.limit_in_bytes": UNLIMITED,
            "memory/other/memory.limit_in_bytes": GB,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/slurm/job/cpu.cfs_quota_us": 300000,
            "cpu/slurm/job/cpu.cfs_period_us": 100000,
        },
    ),
    "a container on v1": (
        "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
        V1_MOUNTS,
        "/docker/abc",
        {"memory/memory.limit_in_bytes": 2 * GB, "cpu/cpu.cfs_quota_us": 250000, "cpu/cpu.cfs_period_us": 100000},
    ),
    "a job on v2": (
        "0::/job/step",
        V2_MOUNTS,
        "/",
        {
            "job/memory.max": 2 * GB,
            "job/cpu.max": "150000 50000",
            "job/step/memory.max": "max",
            "job/step/cpu.max": "max 100000",
        },
    ),
    "a container on v2": (
        "0::/",
        V2_MOUNTS,
        "/..",
        {"memory.max": "max", "memory.high": 2 * GB, "cpu.max": "300000 100000"},
    ),
}


@pytest.fixture
def process(tmp_path, monkeypatch):
    """What stands for /proc/self, on a machine of 64 cores and 100 GB."""
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=100 * GB, available=100 * GB))
    monkeypatch.setattr(machine, "_ulimits", list)
    for name in ("_cpu_quotas", "_memory_limits"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    return tmp_path


def lay_out(process, layout, more=()):
    groups, mounts, root, files = LAYOUTS[layout]
    top = process / "groups"
    (process / "cgroup").write_text(groups)
    (process / "mountinfo").write_text("".join(f"30 20 0:9 {line}\n" for line in mounts).format(root=root, top=top))
    for name, value in (files | dict(more)).items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(f"{value}\n")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_group_sets_the_defaults(process, layout):
    lay_out(process, layout)
    assert resources.current() == resources.Resources(workers=3, memory=1.2 * GB)


@pytest.mark.parametrize(
    ("layout", "usage", "stat"),
    [
        ("a job on v2", "job/memory.current", "file {all}\nshmem {all}\nactive_file {half}\ninactive_file {half}"),
        ("a container on v2", "memory.current", "inactive_file {half}\nslab_reclaimable {half}"),
        (
            "SLURM on v1",
            "memory/slurm/job/memory.usage_in_bytes",
            "inactive_file {half}\ntotal_active_file {half}\ntotal_inactive_file {half}",
        ),
    ],
    ids=["v2 above the process", "v2", "v1"],
)
def test_what_a_group_holds_is_not_free_but_its_cache_is(process, layout, usage, stat):
    for held, cached, allowed in [(1.9, 0.4, 0.45), (1.9, 1.8, 1.2), (1.5, 0, 0.45), (2.1, 0, 0)]:
        parts = stat.format(all=int(cached * GB), half=int(cached * GB / 2))
        lay_out(process, layout, {usage: int(held * GB), os.path.join(os.path.dirname(usage), "memory.stat"): parts})
        assert 0 < resources.current().memory == pytest.approx(allowed * GB, abs=2)


def test_without_groups_the_machine_sets_them(process):
    assert resources.current() == resources.Resources(workers=64, memory=60 * GB)
