"""The decorator for every compiled kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import extending, njit

intrinsic: Any = extending.intrinsic  # its own annotation counts the typing context among the arguments


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile serial code that releases the GIL, and cache it on disk if any cache folder is writable.

    The cache watches only the kernel's own file, so kernels that call each other share one.
    """
    if function is None:
        return partial(kernel, **options)
    compile_ = partial(njit, nogil=True, error_model="numpy", **options)
    try:
        return compile_(cache=True)(function)
    except RuntimeError:  # a read-only install, and no home folder
        return compile_()(function)
