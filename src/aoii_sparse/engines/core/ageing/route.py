"""The route: marches on ever narrower panels, until two agree or the next would take too long."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from ....model.kinds import SpellKind
from ....model.protocol import Stages, first_of_spell, in_renewal_form
from ....model.timers import AgeLimit, Drawn, Erlang, Timer
from ....runtime import resources
from ....runtime.arrays import Floats
from ....runtime.errors import AccuracyError
from ....runtime.progress import report
from ...contract.problem import Problem
from ...contract.route import Cost, UnfitError
from ...contract.survival import Piecewise, Spells, Survivals
from ..elimination import Elimination
from ..iteration import Iteration, WarmStarts
from ..joint import Joint, Way
from ..method import stationary_lanes
from ..routes import ByPartition
from .effort import AgeingEffort
from .march import LEFT, Ageing
from .meshes import divides, dividing, even, widening
from .nodes import Nodes

_FIRST_MOVES = 4.0  # of the fastest state, in a panel of the first even mesh
_FIRST_PANELS = 2  # of each width, in the first widening mesh
_PATIENT, _LONGEST = 6.0, 120.0  # seconds that a march may take: on any source, and at the most
_REFINED = 20  # on a larger source, it may take this many times as long as the first
_PEAK_SHARE = 0.4  # of that time, if only the peak still needs it
_LOOSENINGS = 6  # decades of rtol that are tried before a refusal; a long tail of delays is cut sooner at each
_COARSE_CUT = 10  # the coarse march ends where this many times as many spells are left
_LAW_SHARE = 0.1  # of rtol, for the stationary law of the lanes
_ELIMINATED, _SWEEPS, _ADJOINT_TOLERANCE = 3000, 12, 1e-3  # that law is iterated on more states times lanes


class SpellMarch(ByPartition):
    """For the problems that are known by their stages alone. It gives all of h, as one group."""

    method, name = "blocks", "the spells of any protocol, by panels of age"

    @classmethod
    def takes(cls, problem: Problem[Any]) -> bool:
        return not isinstance(problem.kind, SpellKind)

    def survival_cost(self, spells: Spells[Any], rival: float) -> Cost | None:
        stages, limits = self._stages(spells.problem)
        width = next(self._widths(stages, limits)) / 2
        looser = [replace(spells, tolerance=spells.tolerance * 10**step) for step in range(_LOOSENINGS)]
        costs = [self._effort(one, stages, limits).first_cost(width) for one in looser]
        if _is_affordable(costs[0], _LONGEST):
            return costs[0]
        rtols = [spells.problem.rtol * 10**step for step, cost in enumerate(costs) if _is_affordable(cost, _PATIENT)]
        raise UnfitError(
            f"with this policy and link, the law of AoII is expected to take over {costs[0].seconds:.3g} s and "
            f"{resources.format_bytes(costs[0].memory)}; "
            + (f"try an rtol of {rtols[0]:.0e} or more, or use simulate" if rtols else "use simulate")
        )

    def survivals(self, spells: Spells[Any]) -> Survivals:
        stages, limits = self._stages(spells.problem)
        ways = {name: Way.RELAXED if stage.timer.phases < math.inf else Way.TICKS for name, stage in stages.items()}
        joint = Joint(self.partition(spells.problem), stages, ways, _SWEEPS, _LAW_SHARE * spells.problem.rtol)
        nodes, effort = Nodes(joint, limits), self._effort(spells, stages, limits)
        z, longest_left = _lanes(joint, spells)

        marches: list[Piecewise] = []
        widths, fixed = [], _fixed_groups(stages, limits)
        allowed, patience, panels = math.inf, _PATIENT, 0
        for level, width in enumerate(self._widths(stages, limits)):
            widths.append(width)
            cost = effort.cost(width, marches[-1].edges[-1] / width if marches and nodes.timed else 2 * panels)
            if level and not _is_affordable(cost, allowed):
                break
            report("law of AoII", level, level + 1)
            if (h := _marched(nodes, z, level, width, spells.tolerance, effort.most_panels(width, _LONGEST))) is None:
                break
            marches, panels = [*marches[-1:], h], len(h.series)
            if not level:
                patience = np.clip(_REFINED * effort.cost(width, panels).seconds, _PATIENT, _LONGEST)
                continue
            error, peak_errors = h.differences(marches[0])
            if max(error, peak_errors.max()) <= spells.tolerance:
                break
            allowed = patience * (_PEAK_SHARE if error <= spells.tolerance else 1)
            if error > spells.tolerance and divides(width, fixed) and not divides(widths[-2], fixed):
                allowed = _LONGEST  # this march is likely right, and only the next can show that
        if len(marches) < 2:
            raise AccuracyError("the spells last too long for the law of AoII to be followed; use simulate")
        fine = replace(marches[1], longest_left=longest_left)
        return Survivals(marches[0].until(_COARSE_CUT * LEFT * spells.tolerance), fine)

    def _stages(self, problem: Problem[Any]) -> tuple[Stages, dict[str, Floats]]:
        """With each age limit as a timer of no length; and those limits, by stage."""
        stages = dict(problem.kind.stages(self.values(problem), problem.link))
        limits = {name: stage.timer.limits for name, stage in stages.items() if isinstance(stage.timer, AgeLimit)}
        return in_renewal_form(stages | {name: replace(stages[name], timer=Erlang(0.0)) for name in limits}), limits

    def _effort(self, spells: Spells[Any], stages: Stages, limits: dict[str, Floats]) -> AgeingEffort:
        return AgeingEffort(self.partition(spells.problem), stages, np.unique(list(limits.values())), spells)

    def _widths(self, stages: Stages, limits: dict[str, Floats]) -> Iterator[float]:
        """Of the first panel of each mesh. Each is at most half the last."""
        fastest, timers = float(self.chain.exit_rates.max()), [stage.timer for stage in stages.values()]
        if all(timer.phases < math.inf for timer in timers):
            fastest += max(timer.fastest for timer in timers)
            yield from (1 / fastest / 2**level for level in count())
        groups = _fixed_groups(stages, limits)
        widest = min(_FIRST_MOVES / fastest, max(timer.typical for timer in timers))
        while True:
            yield (width := dividing(groups, widest))
            widest = width / 2


def _is_affordable(cost: Cost, seconds: float) -> bool:
    return cost.seconds <= seconds and cost.memory <= resources.current().memory


def _fixed_groups(stages: Stages, limits: dict[str, Floats]) -> list[Floats]:
    """The times that are best on the panels' edges, the likeliest to be had first."""
    timed = (stage.timer for stage in stages.values() if stage.timer.phases == math.inf)
    return [*map(np.unique, limits.values()), *map(_fixed_times, sorted(timed, key=lambda timer: -timer.typical))]


def _fixed_times(timer: Timer) -> Floats:
    if isinstance(timer, Drawn):
        return timer.law.breaks
    assert isinstance(timer, Erlang)
    return np.unique(timer.means)


def _lanes(joint: Joint, spells: Spells[Any]) -> tuple[Floats, float]:
    """The stationary z, and the longest mean time left in a spell if that is found on the way.

    If all spells start alike, the time in agreement may as well be spent in the first stage. Under thresholds by
    pairs it is spent there or in a transmission, and z is needed on no other lanes.
    """
    automaton, labels = joint.automaton, joint.partition.labels
    rtol = _LAW_SHARE * spells.problem.rtol
    if spells.sendings is not None or first_of_spell(automaton.stages) is not None:
        z = joint.zeros() if spells.sendings is None else _in_transmission(joint, spells.sendings, rtol)
        elsewhere = (z * joint.spread(automaton.is_right))[:, : automaton.times].sum(axis=1)
        z[joint.homes] = spells.agreement - elsewhere
        return z, math.inf
    is_small, memory = labels.size * automaton.width <= _ELIMINATED, resources.current().memory
    z, time = stationary_lanes(
        Elimination(joint) if is_small else Iteration(joint, _ADJOINT_TOLERANCE, memory, WarmStarts()), rtol
    )
    under_way = max(stage.timer.typical for stage in automaton.stages.values())  # before a stage next starts
    return z, under_way + float(time[joint.spread(automaton.spell_wiring.valid & automaton.is_node)].max())


def _in_transmission(joint: Joint, sendings: Floats, tolerance: float) -> Floats:
    """z on the lanes of the stage that sends, from the rate at which that starts with each [state, estimate]."""
    automaton, partition, z = joint.automaton, joint.partition, joint.zeros()
    ((name, block),) = ((name, block) for name, block in automaton.blocks.items() if block.stage.sends)
    lanes = automaton.first_lanes(name, np.arange(partition.count), partition.labels[:, None])
    np.put_along_axis(z, lanes, sendings, axis=1)

    ways = dict.fromkeys(automaton.stages, Way.RELAXED) | {name: Way.FACTORS if block.is_relaxed else Way.TICKS}
    ports = Joint(partition, automaton.stages, ways, 0, tolerance).whole.passes[name].forward(z[:, block.entry])
    for port, filled in zip(block.ports, ports, strict=False):  # an exponential timer has one phase, and no outflow
        z[:, port] = filled
    return z


def _marched(nodes: Nodes, z: Floats, level: int, width: float, tolerance: float, most: float) -> Piecewise | None:
    march, limits = Ageing(nodes, z, width, tolerance), nodes.limits
    if nodes.timed:
        return march.over(even(width), most)
    ages = np.unique(limits[(limits > 0) & (limits < np.inf)])
    return march.over(widening(width, _FIRST_PANELS * 2**level, ages), most)
