"""The decorators for every compiled kernel."""

from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
from numba import config, extending, njit, types
from numba.core import event

from .compiling import CellNotice
from .fingerprints import note_source
from .kernel_cache import cache_for

_BRIEF = 300  # steps of a loop, which take Python under a millisecond

if config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError(
        "NUMBA_DISABLE_JIT is set, but the kernels of aoii-sparse use SIMD and BLAS calls that exist only compiled; "
        "unset it, or set it to 0"
    )


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile serial code that releases the GIL, and cache it on disk where that is possible."""
    if function is None:
        return partial(kernel, **options)
    note_source(function)
    options["no_cfunc_wrapper"] = True  # no kernel is called from C, and the wrapper takes time to compile
    compiled = njit(nogil=True, error_model="numpy", **options)(function)
    compiled._cache = cache_for(function, decorator=kernel)  # what cache=True sets, with no way to choose the class
    compiled.get_call_template = partial(_by_types_alone, compiled.get_call_template)
    return compiled


def _by_types_alone(resolve: Callable[..., Any], kinds: Any, named: Any) -> Any:
    """A call from another kernel. numba would compile the callee again for each constant that it is given."""
    return resolve(tuple(map(types.unliteral, kinds)), named)


def intrinsic(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """numba's ``intrinsic``, for code that kernels are cached with."""
    if function is None:
        return partial(intrinsic, **options)
    note_source(function)
    decorate: Any = extending.intrinsic(**options) if options else extending.intrinsic
    return decorate(function)


def unless_brief(compiled: Any, steps: int) -> Any:
    """The kernel, or its Python if its loops take so few ``steps``. It is for work that is done once for a chain.

    The size alone decides, and not the cache, so that a result never depends on what has run before.
    """
    return np.errstate(all="ignore")(_interpreted(compiled)) if steps <= _BRIEF else compiled


def _interpreted(compiled: Any) -> Callable[..., Any]:
    """Its function, calling those of any other kernels."""
    code, known = compiled.py_func.__code__, compiled.py_func.__globals__
    called = {name: _interpreted(known[name]) for name in code.co_names if isinstance(known.get(name), type(compiled))}
    return FunctionType(code, known | called)


note_source(kernel)
event.register("numba:compile", CellNotice())
