"""``solve``: choose a route, combine its cycles, and try harder until the answer meets its tolerance."""

from ..engines.blocks.cycle import cycle
from .driver import Solver
from .entry import explain, solve
from .watch import watching

__all__ = ["Solver", "cycle", "explain", "solve", "watching"]
