"""The cycles of a protocol whose spells all start alike: what each brings, per unit of time in agreement."""

from functools import cached_property

import numpy as np

from ...model.protocol import first_of_spell
from ...runtime.arrays import Floats
from ...runtime.errors import AccuracyError
from ..contract.cycles import Measures
from .solvers import LinearSolver, ToCome

_MISSED = 100  # times its tolerance, at which a reward to come is of no use to a search


class Excursions:
    def __init__(self, solver: LinearSolver, tolerance: float) -> None:
        """The time to come is found at once, to this ``tolerance``."""
        self._solver, self._joint, self._tolerance = solver, solver.joint, tolerance
        self.time = solver.time_to_come(tolerance)

    @property
    def are_alike(self) -> bool:
        return first_of_spell(self._joint.automaton.stages) is not None

    def measures(self, tolerance: float) -> tuple[Measures, Measures]:
        """Of the spells that start at each state, and their errors."""
        joint, time = self._joint, self.time
        area = self._of_starts(joint.area_reward(joint.spells, time.values), tolerance)
        samples = self._of_starts(joint.sample_reward(joint.spells.wiring), tolerance)
        area = area._replace(of_itself=area.of_itself + time.of_itself + time.of_time)
        found = self._started(time), area, samples
        errors = (one.of_itself * one.values + one.of_time * found[0].values for one in found)
        return Measures(*(one.values for one in found)), Measures(*errors)

    def gathered(self, running: Floats | float, on_delivery: Floats) -> Floats:
        """O running + C on_delivery, where the latter is indexed [estimate, to estimate]."""
        joint, wiring = self._joint, self._joint.spells.wiring
        reward = joint.spread(joint.automaton.on_delivery(on_delivery) * wiring.valid)
        reward += joint.time_reward(wiring) * np.reshape(running, (-1, 1))
        if not self.time.of_time <= _MISSED * self._tolerance:
            raise AccuracyError("the spells last too long for their rounds to settle")
        return self._of_starts(reward, self._tolerance).values

    def _of_starts(self, reward: Floats, tolerance: float) -> ToCome:
        return self._started(self._solver.to_come(reward, tolerance))

    def _started(self, to_come: ToCome) -> ToCome:
        """With a value for each state, of the spells that start there."""
        return to_come._replace(values=self._starts @ to_come.values.ravel())

    @cached_property
    def _starts(self) -> Floats:
        """From each state in agreement to the lanes where its spells start."""
        automaton, partition = self._joint.automaton, self._joint.partition
        labels, changing = partition.labels, partition.changing
        estimates = labels.repeat(np.diff(changing.indptr))
        lanes = automaton.first_lanes(first_of_spell(automaton.stages), estimates, labels[changing.indices])
        places = changing.indices.astype(np.int64) * automaton.width + lanes
        return type(changing)((changing.data, places, changing.indptr), (labels.size, labels.size * automaton.width))
