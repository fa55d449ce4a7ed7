"""What a march costs, from the sizes alone."""

import math
from typing import Any

import numpy as np

from ....model.partition import Partition
from ....model.protocol import Lasts, Stage, Stages
from ....model.timers import Drawn
from ....runtime import resources, speeds
from ....runtime.arrays import Floats
from ...contract.route import Cost
from ...contract.survival import Spells
from ..automaton import mode_count
from .expiries import POINTS
from .galerkin import MOMENTS, ORDER
from .march import LAW_CUT
from .reaches import least_leaving, reach

_OCTAVES, _WIDENING_PANELS, _LIMIT_PANELS = 10, 40, 2  # of a widening mesh; the last are after each age limit
_PANEL_CALLS, _PASS_CALLS = 4, 8
_PASSES = 6  # over a panel, if a timer may end in the one where it starts
_TICKS = 20  # within a panel
_FACTORISING = 50  # steps take as long as setting up their factors
_FLOP = 5 * speeds.COMPLEX_FLOP  # of SciPy's sparse LU
_MOST_JOINED = 4  # phases of an estimate that fill in as one; more of them lie in a row, and add little
_EXPONENTIAL_FLOPS = 20  # of a dense exponential, for each N³
_STEPS_UNDER_WAY = 2  # for each cell of a timer within which spells may start
_NODE_BYTES, _FACTOR_BYTES, _BLOCK_BYTES = 3000, 20 * ORDER // 2, 60  # for each node or entry, with those of the set-up
_HISTORIES = 4  # copies of what has entered a timed stage


class AgeingEffort:
    """Of a protocol with these distinct age ``limits``."""

    def __init__(self, partition: Partition, stages: Stages, limits: Floats, spells: Spells[Any]) -> None:
        chain, count = partition.chain, partition.count
        self._partition, self._limits, self._spells = partition, limits, spells
        self._timed = [stage for stage in stages.values() if stage.timer.phases == math.inf]
        self._leaving = [least_leaving(partition, stage) for stage in self._timed]
        relaxed = [stage for stage in stages.values() if stage not in self._timed]
        lanes = sum(stage.timer.phases * mode_count(stage, count) for stage in relaxed)
        joined = float(np.clip(lanes / count, 1, _MOST_JOINED))
        lanes += sum(mode_count(stage, count) for stage in self._timed)
        self._nodes = lanes * chain.size
        self._factors, self._flops = lanes * chain.rates.nnz, 0.0
        if _NODE_BYTES * self._nodes <= (memory := resources.current().memory):  # else the chain is not worth ordering
            fill = chain.fill_within(memory)
            self._factors, self._flops = lanes * joined * fill.entries, lanes * joined**2 * fill.flops
        if any(stage.may_go_stale for stage in relaxed):  # their deliveries join all the estimates
            self._factors += (count * chain.size) ** 2

    def first_cost(self, width: float) -> Cost:
        """Before any march has told how long the spells last: by a guess from the mean age."""
        if self._timed:
            return self.cost(width, 1 / (self._spells.slowest * width))
        return self.cost(width, _WIDENING_PANELS + _LIMIT_PANELS * self._limits.size)

    def most_panels(self, width: float, seconds: float) -> float:
        return seconds / self._each_panel(width).seconds

    def cost(self, width: float, panels: float) -> Cost:
        each = self._each_panel(width)
        factorisations = 1 + _LIMIT_PANELS * self._limits.size + (0 if self._timed else _OCTAVES)
        factorising = _FACTORISING * self._step_seconds + ORDER // 2 * self._flops * _FLOP
        seconds = panels * each.seconds + factorisations * factorising
        exponential = _EXPONENTIAL_FLOPS * self._partition.count * self._partition.chain.size**3 * speeds.DENSE_FLOP
        for stage in self._timed:
            cells = self._cells(stage, width) if stage.lasts is Lasts.ALWAYS else 1
            seconds += _STEPS_UNDER_WAY * cells * self._step_seconds
            if stage.lasts is not Lasts.WHILE_UNCHANGED or self._partition.inner.rates.nnz:
                seconds += (1 + math.log2(cells)) * exponential
        return Cost(seconds, each.memory)

    def _cells(self, stage: Stage, width: float) -> float:
        leaving = self._leaving[self._timed.index(stage)]
        return reach(stage, leaving, LAW_CUT * self._spells.tolerance) / width + 1

    @property
    def _step_seconds(self) -> float:
        solving = ORDER // 2 * self._factors * speeds.COMPLEX_SOLVE_ENTRY
        return _PASS_CALLS * speeds.CALL + solving + ORDER * self._nodes * speeds.DENSE_ENTRY

    def _each_panel(self, width: float) -> Cost:
        partition, chain = self._partition, self._partition.chain
        within = np.searchsorted(self._limits, self._limits + width) - np.arange(self._limits.size)
        pieces = 1 + int(within.max(initial=0)) if self._timed else 1  # of a panel, each with its own factors
        seconds, memory = _PANEL_CALLS * speeds.CALL, _NODE_BYTES * self._nodes + _FACTOR_BYTES * pieces * self._factors
        passing, is_short = self._step_seconds, False
        for stage in self._timed:
            modes, is_abandoned = mode_count(stage, partition.count), stage.lasts is Lasts.WHILE_UNCHANGED
            block = float(np.sum(np.bincount(partition.labels) ** 2.0)) if is_abandoned else chain.size**2
            cells = self._cells(stage, width)
            flows, carrying = MOMENTS * modes * chain.size, MOMENTS * modes * block * speeds.PRODUCT_ENTRY
            memory += _BLOCK_BYTES * modes * block + _HISTORIES * 8 * flows * (cells + POINTS)
            if isinstance(stage.timer, Drawn):
                seconds += cells * (carrying + flows * speeds.PASS_ENTRY) + POINTS * flows * speeds.DENSE_ENTRY
                passing += _PANEL_CALLS * speeds.CALL + _TICKS * flows * speeds.PASS_ENTRY
                is_short = True
            else:
                passing += _PANEL_CALLS * speeds.CALL + carrying
                is_short |= stage.timer.fastest * width > 1
        loss = max((stage.loss for stage in self._timed if stage.timer.typical < width), default=0.0)
        retries = math.log(LAW_CUT * self._spells.tolerance) / math.log(loss) if loss else 0.0
        return Cost(seconds + (_PASSES + retries if is_short else 1) * passing, memory)
