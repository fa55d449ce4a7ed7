"""Tables of returns: the colours of each, and the tasks that fill it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ...linalg.lanes import ROW_BYTES
from ...model.chain import Chain
from ...runtime import resources
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.tasks import map_tasks
from ..contract.problem import Problem
from .colouring import colourings
from .overshoot import Overshoot
from .panel import CHANGE_SLACK, Ground, Panel, PanelSystem
from .precision import Precision

PANEL_BYTES = 2 * ROW_BYTES + 64  # for each state, in each task that runs
_PANELS_SHARE = 0.5  # of the memory allowed, for the panels that run at once


class Probe(ABC):
    """What a table holds for each state, and how a panel finds it.

    The states fall into ``bands``, which share no panel and may differ in what they need. A probe holds no chain, so
    that it travels lightly to other processes.
    """

    columns: int
    bands: Indices
    wait: float  # the mean time to a delivery, at its longest
    overshoot: Overshoot  # of the sending stages
    precision: Precision

    def __init__(self, problems: list[Problem[Any]], tolerance: float) -> None:
        """For the problem at hand, and then any that share its tables."""
        chain, self.delay, self.tolerance = problems[0].chain, problems[0].delay, tolerance
        self.exit_rates, self._p, self._jump_rate = chain.exit_rates, chain.stationary, chain.jump_rate

    @abstractmethod
    def __call__(self, panel: Panel, band: int) -> Floats:
        """Indexed [state of the panel, column]."""

    def mean(self, rates: Floats) -> float:
        return float(np.sum(self._p * rates))

    def reaching(self, slack: Floats, tolerance: float) -> PanelSystem:
        """For the returns of spells that end at the rate ``slack``."""
        typical = self.mean(slack)
        return PanelSystem(slack, 1.0, tolerance / (1 + self._jump_rate / typical), self.overshoot.factor(typical))

    def sending(self, panel: Panel, ending: Floats, ageing: Floats) -> tuple[Floats, Floats]:
        """The returns at the rates K, and those aged by c, times the mean of K so that both are of one size."""
        system, gain = self.reaching(ending, CHANGE_SLACK * self.tolerance), self.mean(ending) * ageing
        returns = panel.solve(panel.first, system)
        return returns, panel.solve(panel.second, system._replace(held=0.0, source=panel.first, gain=gain))


def panel_width(dtype: type) -> int:
    return ROW_BYTES // np.dtype(dtype).itemsize


class _Colouring(NamedTuple):
    palette: Indices  # band b has the colours from palette[b] up to palette[b + 1]
    of_state: Indices
    signs: Array


class _Work:
    """What the tasks share. Each process keeps its panels between tasks, as fresh memory is slow to touch."""

    def __init__(self, ground: Ground, probe: Probe, drawn: list[_Colouring]) -> None:
        self._ground, self._probe, self._drawn = ground, probe, drawn
        self._idle: list[Panel] = []

    def probe(self, task: tuple[int, int]) -> tuple[Indices, Array]:
        """For a table and the first colour of a panel: the panel's states, and their returns."""
        colours, first = self._drawn[task[0]], task[1]
        try:
            panel = self._idle.pop()
        except IndexError:
            panel = Panel(self._ground)
        states, band = (
            panel.begin(colours.of_state, colours.signs, first),
            np.searchsorted(colours.palette, first, "right"),
        )
        result = states, self._probe(panel, int(band) - 1).astype(panel.first.dtype)
        self._idle.append(panel)
        return result


def tabulate(chain: Chain, probe: Probe, counts: Sequence[int], seed: int) -> list[Array]:
    """One table for each count of colours, indexed [state, column]. A count of N gives every state its own."""
    dtype = probe.precision.of_probes
    width = panel_width(dtype)
    if list(counts) == [chain.size]:
        drawn = [_own_colours(probe.bands, width)]
    else:
        drawn = _shared_colours(chain, probe, counts, width, seed)
    panels = [(which, first) for which, colours in enumerate(drawn) for first in range(0, colours.palette[-1], width)]
    returns: list[Array] = [np.zeros((chain.size, probe.columns), dtype) for _ in counts]
    most = max(int(_PANELS_SHARE * resources.current().memory / (PANEL_BYTES * chain.size)), 1)
    results = map_tasks(_Work.probe, _Work(Ground.of(chain, dtype), probe, drawn), panels, "probes", most)
    for (which, _), (states, found) in zip(panels, results, strict=True):
        returns[which][states, : found.shape[1]] = found
    return returns


P = TypeVar("P", bound=Probe)


class Tables(Generic[P]):
    """Those of one probe. When the colours are doubled, the last table is still there to be the witness."""

    def __init__(self, chain: Chain, probe: P) -> None:
        self._chain, self.probe = chain, probe
        self.by_colours: dict[int, Array] = {}

    def of(self, counts: list[int], seed: int) -> list[Array]:
        self.by_colours = {count: table for count, table in self.by_colours.items() if count in counts}
        if missing := [count for count in counts if count not in self.by_colours]:
            self.by_colours.update(zip(missing, tabulate(self._chain, self.probe, missing, seed), strict=True))
        return [self.by_colours[count] for count in counts]


def _own_colours(bands: Indices, width: int) -> _Colouring:
    sizes = np.bincount(bands)
    palette = np.append(0, np.cumsum(width * np.ceil(sizes / width).astype(int)))
    colours = np.empty(bands.size, np.uint32)
    for band, size in enumerate(sizes):
        colours[bands == band] = palette[band] + np.arange(size)
    return _Colouring(palette, colours, np.ones(bands.size, np.int8))


def _shared_colours(chain: Chain, probe: Probe, counts: Sequence[int], width: int, seed: int) -> list[_Colouring]:
    """Each band gets whole panels, by its share of the likely states."""
    shares = np.bincount(probe.bands, np.sqrt(chain.stationary) + np.finfo(float).tiny)
    palettes = []
    for count in counts:
        halves = 1 + (count == max(counts) and len(counts) > 1)  # so that each band has twice its witness's colours
        panels = [halves * max(math.floor(count / halves / width * share + 0.5), 1) for share in shares / shares.sum()]
        palettes.append(np.append(0, width * np.cumsum(panels)))
    drawn, coloured = [], colourings(chain, probe.wait, probe.bands, palettes)
    for count, palette, colours in zip(counts, palettes, coloured, strict=True):
        signs = np.random.default_rng([seed, count]).choice(np.array([-1, 1], np.int8), chain.size)
        drawn.append(_Colouring(palette, colours, signs))
    return drawn
