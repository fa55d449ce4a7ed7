"""The cores and memory that this process may have: the machine's, or less in a container or a batch job."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")
_MEMORY_SHARE = 0.6  # of all that there is; estimates are rough, and the caller holds data too
_FREE_SHARE = 0.9  # of what is free now
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")  # the last is cgroup v1's
# The file of what a group holds, and the parts of that in its memory.stat which the kernel gives up before it kills.
_USAGE = {
    "memory.current": ("active_file", "inactive_file", "slab_reclaimable"),
    "memory.usage_in_bytes": ("total_active_file", "total_inactive_file"),  # cgroup v1
}


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *_cpu_quotas()])


def default_memory() -> float:
    """A share of the machine's memory, or of a container's, a job's or ``ulimit``'s; never more than is free."""
    memory = psutil.virtual_memory()
    limits = {folder: limit for folder, limit in _memory_limits().items() if limit < memory.total}
    total = min([memory.total, *limits.values(), *_ulimits()])
    free = min([memory.available, *(max(limit - _held(folder), 1) for folder, limit in limits.items())])
    return float(min(_MEMORY_SHARE * total, _FREE_SHARE * free))


@cache
def _cpu_quotas() -> list[int]:
    """In cores, rounded up so that a fraction is not wasted."""
    quotas = []
    for folder in _control_groups("cpu"):
        version_2 = _numbers(folder / "cpu.max")
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        if len(times := version_2 or version_1) == 2:  # without a quota, there is only the period
            quotas.append(math.ceil(times[0] / times[1]))
    return quotas


@cache
def _memory_limits() -> dict[Path, int]:
    """The least limit of each group that has one."""
    least = {}
    for folder in _control_groups("memory"):
        if limits := [limit for name in _MEMORY_FILES for limit in _numbers(folder / name)]:
            least[folder] = min(limits)
    return least


def _held(folder: Path) -> int:
    """What a group's processes hold now, without the caches of files."""
    for name, reclaimable in _USAGE.items():
        if usage := _numbers(folder / name):
            parts = (line.partition(" ") for line in _lines(folder / "memory.stat"))
            return max(usage[0] - sum(int(size) for part, _, size in parts if part in reclaimable), 0)
    return 0


@cache
def _ulimits() -> list[int]:
    """What ``ulimit -v`` and ``ulimit -d`` leave."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return []
    process = psutil.Process()
    held = process.memory_info()
    used = {psutil.RLIMIT_AS: held.vms, psutil.RLIMIT_DATA: held.data}
    limits = {kind: process.rlimit(kind)[0] for kind in used}
    return [max(limit - used[kind], 1) for kind, limit in limits.items() if limit > 0]


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, any of which may hold a limit."""
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):  # cgroup v2 lists none
            continue
        for root, mount_point in _mounts(controller if controllers else None):
            inside = PurePosixPath()  # a container may see only its own group, under the host's name for it
            with suppress(ValueError):
                inside = PurePosixPath(group).relative_to(root)
            yield from (Path(mount_point, folder) for folder in (inside, *inside.parents))


def _mounts(controller: str | None) -> Iterator[tuple[str, str]]:
    """Which group is mounted where: for that controller of cgroup v1, or for cgroup v2."""
    for line in _lines(_PROCESS / "mountinfo"):
        place, _, file_system = line.partition(" - ")
        kind, *_, options = file_system.split(" ")
        wanted = kind == "cgroup2" if controller is None else kind == "cgroup" and controller in options.split(",")
        if wanted:
            root, mount_point = place.split(" ")[3:5]
            yield root, mount_point


def _numbers(file: Path) -> list[int]:
    """The positive numbers in a file. "max" and -1 stand for no limit."""
    return [int(word) for line in _lines(file) for word in line.split() if word.isdecimal() and int(word) > 0]


def _lines(file: Path) -> list[str]:
    try:
        return [os.fsdecode(line) for line in file.read_bytes().splitlines()]
    except OSError:  # not Linux, or no such controller here
        return []
