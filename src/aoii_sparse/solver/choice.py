"""Which states to work on, and by which route."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..engines import blocks, resolvent, uniformization
from ..engines.balance import History
from ..engines.base import Problem, Route
from ..engines.combine import Omitted
from ..model.chain import Chain
from ..runtime import resources
from ..runtime.arrays import Indices

# Those that are cheap to estimate come first, and may spare the others an ordering.
ROUTES = (*uniformization.ROUTES, *resolvent.ROUTES, *blocks.ROUTES)
METHODS = ("auto", *sorted({route.method for route in ROUTES}))
_ALWAYS_WHOLE = 200  # states


class Option(NamedTuple):
    route: Route
    seconds: float
    memory: float
    share: float  # of the seconds that fall to this problem, when the expected ones share the rest

    @property
    def fits(self) -> bool:
        return self.memory <= resources.current().memory

    def __str__(self) -> str:
        return f"{self.route.method} ({self.route.name})"


class Scope:
    """The states whose cycles matter, with the routes that work on them and remember what they did."""

    def __init__(self, whole: Chain, kept: Indices, method: str, expected: Sequence[Problem]) -> None:
        self.whole, self.kept, self.history = whole, kept, History()
        self.chain = whole.part(kept)
        self._routes = [route(self.chain, expected) for route in ROUTES if method in ("auto", route.method)]

    def restrict(self, problem: Problem) -> Problem:
        return problem if self.chain is self.whole else problem.on(self.chain, self.kept)

    def omitted(self, problem: Problem) -> Omitted:
        if self.chain is self.whole:
            return Omitted()
        p, exit_rates = self.whole.stationary.copy(), self.whole.exit_rates
        p[self.kept] = 0
        return Omitted(p @ exit_rates, p.sum(), problem.longest_wait, exit_rates.max())

    def options(
        self, problem: Problem, tolerance: float, remaining: int, failed: Collection[type] = (), every: bool = False
    ) -> list[Option]:
        """The routes that apply, best first. Unless ``every``, one that clearly cannot win may be missing."""
        options, rival = [], np.inf
        copies = 120.0 * self.chain.rates.nnz  # the rates, renumbered, transposed and analysed
        for route in self._routes:
            if type(route) not in failed and (cost := route.cost(problem, tolerance, rival)):
                share = cost.seconds + cost.shared_seconds / max(remaining, 1)
                options.append(Option(route, cost.seconds + cost.shared_seconds, cost.memory + copies, share))
                if options[-1].fits and not every:
                    rival = min(rival, share * max(remaining, 1))
        return sorted(options, key=lambda option: (not option.fits, option.share if option.fits else option.memory))


def likely_states(chain: Chain, wait: float, tolerance: float) -> Indices:
    """All but the states in which hardly any spell starts, in proportion to the spells that last until a delivery."""
    p = chain.stationary
    if chain.size <= _ALWAYS_WHOLE:
        return np.arange(chain.size)
    jumps = p @ chain.exit_rates
    weight, allowed = p * (chain.exit_rates + jumps), 1e-2 * tolerance * jumps / (1 + jumps * wait)
    allowed *= jumps / chain.exit_rates.max()  # on a stiff source, the samples come from rare, fast states
    rare = np.flatnonzero(weight <= allowed)
    rare = rare[np.argsort(weight[rare])]
    rare = rare[: np.searchsorted(np.cumsum(weight[rare]), allowed)]
    return np.delete(np.arange(chain.size), rare if rare.size > chain.size / 8 else [])


def format_seconds(seconds: float) -> str:
    units = (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), units[-1])
    return f"{float(f'{seconds / length:.2g}'):,g} {name}"
