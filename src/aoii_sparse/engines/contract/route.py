"""A route: one way to compute on a chain, which says what it can give and at what cost."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ...linalg.multifrontal import analysis_seconds
from ...linalg.symbolic import Fill
from ...model.chain import Chain
from ...model.kinds import Kind, SpellKind
from ...runtime import resources, speeds
from ...runtime.errors import AccuracyError
from .answer import Answer, Omitted
from .family import Family, Span
from .problem import Problem
from .survival import Spells, Survivals

K = TypeVar("K", bound=Kind)

_GTH_ARRAYS = 3  # of N × N: C, its copy and the factors


class UnfitError(AccuracyError):
    """A route has learnt that it cannot reach the tolerance on this problem."""


class Cost(NamedTuple):
    """Seconds on a typical machine with the cores allowed, and bytes."""

    seconds: float
    memory: float
    shared_seconds: float = 0.0  # work not yet done that would also serve the other expected problems
    at_least: bool = False  # the true cost may be far higher


class Route(Generic[K]):
    """It may keep what later problems can use.

    There are three things to give: an answer, a family and survival functions. A route overrides the cost and the
    method of those that it has. A cost is None if the route does not apply, or if it plainly cannot beat ``rival``
    seconds. It raises ``UnfitError`` if, in finding its cost, the route learns that it would fail.
    """

    method: ClassVar[str]  # the engine, as users name it
    name: ClassVar[str]
    kind: ClassVar[type] = SpellKind  # of the policies that it takes
    any_partition: ClassVar[bool] = False  # and not only sources whose states the sensor tells apart
    any_delay: ClassVar[bool] = False  # and not the exponential one alone
    any_method: ClassVar[bool] = False  # it serves whichever engine was asked for
    at_rest: ClassVar[bool] = False  # it answers the problems whose estimate comes to rest, and no others
    subtracts: ClassVar[bool] = True  # so that it may lose every digit
    finest: ClassVar[float] = np.inf  # down to this tolerance, a tighter one lowers its rounding too
    aim: ClassVar[float] = 0.03  # the share of rtol that a tightened tolerance aims at
    random: ClassVar[bool] = False  # its results depend on the seed

    def __init__(self, chain: Chain, expected: Sequence[Problem[Any]]) -> None:
        """The ``expected`` problems list each of their values once, rather than by state."""
        self.chain = chain
        self.sizes: dict[str, int] = {}  # that it chose for the latest answer, such as its shifts or colours
        self.expected: list[Problem[K]] = [problem for problem in expected if self.takes(problem)]

    @classmethod
    def takes(cls, problem: Problem[Any]) -> bool:
        has_delay = cls.any_delay or problem.delay.is_exponential
        has_partition = cls.any_partition or problem.labels is None
        return has_delay and has_partition and isinstance(problem.kind, cls.kind)

    def cost(self, problem: Problem[K], tolerance: float, rival: float) -> Cost | None:
        return None

    def answer(self, problem: Problem[K], tolerance: float, omitted: Omitted) -> Answer:
        """``tolerance`` is the share of spells that may be lost, or the error of a fit."""
        raise NotImplementedError

    def refine(self, problem: Problem[K], noise: float) -> None:
        """Of a random route: prepare to draw more, as the last cycles left this much relative noise in the answer."""
        raise NotImplementedError

    def family_cost(self, span: Span[Any], rival: float) -> Cost | None:
        """With the products that a search will take."""
        return None

    def family(self, span: Span[Any]) -> Family:
        raise NotImplementedError

    def survival_cost(self, spells: Spells[K], rival: float) -> Cost | None:
        return None

    def survivals(self, spells: Spells[K]) -> Survivals:
        raise NotImplementedError


def factorising_cost(chain: Chain, price: Callable[[Fill], Cost], rival: float) -> Cost | None:
    """The ``price`` of the chain's fill. It is ordered only if that may pay; else this is a lower bound, or None."""
    if analysis_seconds(chain.rates) > rival:
        return None
    if chain.least_fill is not None:
        least = price(chain.least_fill)
        if least.memory > resources.current().memory or least.seconds + least.shared_seconds > rival:
            return least._replace(at_least=True)
    return price(chain.analysis.fill)


def elimination_cost(problem: Problem[Any]) -> Cost:
    """Of GTH on a dense C, which a memoryless problem does without."""
    if problem.memoryless:
        return Cost(0.0, 0.0)
    size, workers = problem.chain.size, resources.current().workers
    seconds = speeds.GTH_CUBE * size**3 / workers + speeds.DENSE_ENTRY * size**2
    return Cost(seconds, _GTH_ARRAYS * 8.0 * size**2)
