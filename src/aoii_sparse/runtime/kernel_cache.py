"""Compiled kernels on disk. Whatever goes wrong here costs a compilation, and no more.

numba chooses the folder and serialises the code, but the files are ours. Its own are valid while the kernel's file is
unchanged, whatever else has changed. It also writes an index before the code, so that on a full disk the new index
points at the old code. Here each signature has one file, which starts with the fingerprint that it was compiled from.
"""

import hashlib
import pickle
import sys
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize

from .files import atomic_write
from .fingerprints import fingerprint, has_source, source_digest

_NAME_DIGITS = 16  # of the digest in a file's name; a clash is only a miss, since the fingerprint covers the same
_warned = threading.Lock()  # taken for good by the first warning


def cache_for(function: Callable[..., Any], decorator: Callable[..., Any]) -> Any:
    """The cache of a kernel. The file of its ``decorator`` holds options of the compiler."""
    if not has_source(function):
        return _NoCache("their source files cannot be read; install aoii-sparse with pip")
    try:
        return _Cache(function, decorator)
    except RuntimeError:  # a read-only install, and no home folder
        return _NoCache("no cache folder is writable; set NUMBA_CACHE_DIR to one")
    except Exception as error:
        return _NoCache(_unknown_numba(error))


class _NoCache(caching.NullCache):
    def __init__(self, reason: str) -> None:
        self._reason = reason

    def save_overload(self, signature: Any, compiled: Any) -> None:
        _warn_once(self._reason)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any], decorator: Callable[..., Any]) -> None:
        super().__init__(function)
        del self._cache_file  # which fails if numba keeps its own files elsewhere, and would go on using them
        self._cache_file = _Files(Path(self.cache_path), function, source_digest(decorator))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # the kernel is compiled, and saving it tells of any fault that lasts
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_once(f"{error}; make room, or set NUMBA_CACHE_DIR to another folder")
        except Exception as error:
            _warn_once(_unknown_numba(error))


class _Files:
    """Stands in for numba's ``IndexDataCacheFile``. A key holds the argument types and the kind of processor."""

    def __init__(self, folder: Path, function: Callable[..., Any], options: str) -> None:
        self._folder, self._function, self._options = folder, function, options
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load(self, key: Any) -> Any:
        path, stamp = self._place(key)
        try:
            content = path.read_bytes()
            return pickle.loads(content[len(stamp) :]) if content.startswith(stamp) else None
        except Exception:  # absent or damaged; a damaged pickle can raise anything
            return None

    def save(self, key: Any, compiled: Any) -> None:
        path, stamp = self._place(key)
        with atomic_write(path) as file:
            file.write(stamp + serialize.dumps(compiled))

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)

    def _place(self, key: Any) -> tuple[Path, bytes]:
        """The file, and what it must start with. New code takes the old one's file, so nothing piles up."""
        signature, processor, (_, closure) = key
        checks_bounds = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        tools = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), numba.__version__, np.__version__
        variant = repr(([str(kind) for kind in signature], processor, closure, tools, checks_bounds))
        name = hashlib.sha256(variant.encode()).hexdigest()[:_NAME_DIGITS]
        return self._folder / f"{self._stem}.{name}.nbc", fingerprint(self._function, signature, variant, self._options)


def _unknown_numba(error: Exception) -> str:
    """The cache rests on private parts of numba, which any release may change in any way."""
    return (
        f"the cache does not fit numba {numba.__version__} ({error!r:.100}); upgrade aoii-sparse, or use an older numba"
    )


def _warn_once(reason: str) -> None:
    if _warned.acquire(blocking=False):
        warnings.warn(f"compiled kernels are not cached, so every run compiles them: {reason}", stacklevel=1)
