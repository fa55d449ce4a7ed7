"""The cores, memory and executor that the current call may use."""

import os
import re
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import psutil
import scipy.linalg  # noqa: F401  threadpoolctl reaches only a BLAS that is already loaded
from threadpoolctl import ThreadpoolController

_MEMORY_SHARE = 0.6
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


@dataclass(frozen=True)
class Resources:
    workers: int
    memory: float  # bytes
    executor: Any = None


_current: ContextVar[Resources | None] = ContextVar("resources", default=None)


def current() -> Resources:
    return _current.get() or Resources(_cores(), _default_memory())


@contextmanager
def using(workers: int | None = None, max_memory: float | str | None = None, executor: Any = None) -> Iterator[None]:
    """Set the resources for a block. What is None stays as it is."""
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1):
        raise ValueError(f"workers is {workers!r}; give a whole number from 1 up, or None for all cores")
    outer = current()
    inner = Resources(
        outer.workers if workers is None else int(workers),
        outer.memory if max_memory is None else _parse_bytes(max_memory),
        outer.executor if executor is None else _checked_executor(executor),
    )
    with assigned(inner), blas_threads(min(inner.workers, _cores())):
        yield


@contextmanager
def assigned(resources: Resources) -> Iterator[None]:
    """Set the resources of this thread alone."""
    token = _current.set(resources)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Lower the process's BLAS threads to at most ``count``."""
    crowded = [library for library in _blas().lib_controllers if library.num_threads > count]
    with _blas().select(filepath=[library.filepath for library in crowded]).limit(limits=count):
        yield


def format_bytes(size: float) -> str:
    unit = next((unit for unit in "tgm" if size >= _UNITS[unit]), "k")
    return f"{size / _UNITS[unit]:.3g} {unit.upper()}B"


def _checked_executor(executor: Any) -> Any:
    if isinstance(executor, Executor):
        return executor
    distributed = sys.modules.get("distributed")  # whoever has a client has imported it
    if distributed is None or not isinstance(executor, distributed.Client):
        raise ValueError(
            f"executor is {executor!r:.80}; give a concurrent.futures.Executor, or a distributed.Client "
            "(Client(address) or Client(cluster) makes one)"
        )
    if executor.asynchronous:
        raise ValueError("executor is an asynchronous Dask client; give one made with asynchronous=False")
    return executor


def _parse_bytes(size: float | str) -> float:
    if isinstance(size, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*([kmgt]i?|)b?\s*", size.lower())
        if match and float(match[1]) > 0:
            return float(match[1]) * _UNITS[match[2]]
    elif isinstance(size, Real) and float(size) > 0:
        return float(size)
    raise ValueError(f"max_memory is {size!r}; give a positive number of bytes, or a size such as '8GB'")


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_memory() -> float:
    """A share of the machine's memory, or of a container's, a job's or ``ulimit -v``'s; never more than is free."""
    machine = psutil.virtual_memory()
    return float(min(_MEMORY_SHARE * min([machine.total, *_imposed_limits()]), 0.9 * machine.available))


@cache
def _imposed_limits() -> list[int]:
    limits = []
    files = [Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")]
    with suppress(OSError, IndexError):
        group = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        files += [Path("/sys/fs/cgroup", folder, "memory.max") for folder in (group, *group.parents)]
    for file in files:
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    if hasattr(psutil, "RLIMIT_AS") and (address_space := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(max(address_space - psutil.Process().memory_info().vms, 1))
    return limits
