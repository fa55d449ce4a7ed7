"""Exact Age of Incorrect Information (AoII) for large continuous-time Markov chains.

>>> import aoii_sparse as aoii
>>> solution = aoii.solve([[-0.5, 0.5], [0.75, -0.75]], aoii.Push(threshold=1.0, k=3), mu=1.0)
>>> round(solution.aoii, 6)
0.309393

The names in ``__all__`` are the public interface. Each is imported on first use, so that ``--help`` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import gallery as gallery
    from . import plots as plots
    from .formats import load as load
    from .formats.delays import load_link as load_link
    from .formats.logs import load_log as load_log
    from .formats.policy_file import load_policy as load_policy
    from .model.links import Link as Link
    from .model.log import Log as Log
    from .model.policy import Pull as Pull
    from .model.policy import Push as Push
    from .model.solution import Solution as Solution
    from .model.source import Source as Source
    from .runtime.errors import AccuracyError as AccuracyError
    from .runtime.errors import FormatError as FormatError
    from .runtime.errors import ResourceError as ResourceError
    from .solver import cycle as cycle
    from .solver import solve as solve
    from .studies.ages.distribution import distribution as distribution
    from .studies.comparison.entry import compare as compare
    from .studies.erlang import erlang_study as erlang_study
    from .studies.fleet.entry import allocate as allocate
    from .studies.learning.entry import fit as fit
    from .studies.optimisation.entry import optimize as optimize
    from .studies.optimisation.frontier import frontier as frontier
    from .studies.replay import replay as replay
    from .studies.simulation import simulate as simulate
    from .studies.sweep import sweep as sweep

_HOMES = {
    "AccuracyError": "runtime.errors",
    "FormatError": "runtime.errors",
    "Link": "model.links",
    "Log": "model.log",
    "Pull": "model.policy",
    "Push": "model.policy",
    "ResourceError": "runtime.errors",
    "Solution": "model.solution",
    "Source": "model.source",
    "allocate": "studies.fleet.entry",
    "compare": "studies.comparison.entry",
    "cycle": "solver",
    "distribution": "studies.ages.distribution",
    "erlang_study": "studies.erlang",
    "fit": "studies.learning.entry",
    "frontier": "studies.optimisation.frontier",
    "load": "formats",
    "load_link": "formats.delays",
    "load_log": "formats.logs",
    "load_policy": "formats.policy_file",
    "optimize": "studies.optimisation.entry",
    "replay": "studies.replay",
    "simulate": "studies.simulation",
    "solve": "solver",
    "sweep": "studies.sweep",
}
_MODULES = ("gallery", "plots")

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
