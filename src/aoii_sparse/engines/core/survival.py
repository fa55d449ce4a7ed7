"""How many spells of each observed value are still going at each age, if no threshold passes."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...linalg.multifrontal import SparseFactor, factor_seconds, real_factor_bytes
from ...linalg.symbolic import Analysis, Fill
from ...model.kinds import SpellKind
from ...model.protocol import first_of_spell
from ...model.ticks import MOST_STEPS, poisson_mixture, steps_needed
from ...runtime import resources, speeds, work
from ...runtime.arrays import Array, Floats, Indices
from ...runtime.errors import AccuracyError
from ...runtime.tasks import check_stop, on_threads
from ..contract.problem import Problem
from ..contract.route import Cost, factorising_cost
from ..contract.survival import Spells, Survivals
from ..fitting.inversion import Contour, inverted
from .elimination import Explicit
from .joint import Joint, Way
from .routes import ByPartition

_DAMPING = 0.25  # γ, times the longest wait
_MARGIN = 1e-4  # the share of spells that uniformization leaves, over the law's tolerance
_COARSE_CUT = 8  # the coarse survival function does without one step in this many, from the end
_TICKS = 1.05  # over the fastest rate, so that the steps are not periodic
_LAPLACE_SAMPLES = 60
_PHASED = 4  # the work on a spell's two phases under pull, over that on the source alone
_EXPLICIT_BYTES = 150  # for each transition, while a spell's chain is built


class _SpellChain(NamedTuple):
    """That of one estimate."""

    members: Indices  # the states at which it is right
    starts: sparse.csr_array  # from those into the nodes
    rates: sparse.csr_array
    exits: Floats


class _BySpell(ByPartition):
    kind, any_delay = SpellKind, False

    @classmethod
    def takes(cls, problem: Problem[Any]) -> bool:
        return super().takes(problem) and problem.labels is not None and problem.pairs is None

    def _chains(self, spells: Spells[Any]) -> Iterator[_SpellChain]:
        """Of the estimates that are ever held."""
        problem, partition = spells.problem, self.partition(spells.problem)
        stages = self.stages(problem, problem.kind.without_thresholds(problem.values[partition.firsts]))
        joint = Joint(partition, stages, dict.fromkeys(stages, Way.RELAXED), 0, 0.0)
        automaton, labels = joint.automaton, partition.labels
        for estimate in np.flatnonzero(partition.summed(spells.agreement)):
            valid = joint.spells.wiring.valid & (automaton.estimates[: automaton.width] == estimate)
            explicit, members = Explicit(joint, joint.spells, valid), np.flatnonzero(labels == estimate)
            moves = partition.changing[members]
            lanes = automaton.first_lanes(first_of_spell(stages), estimate, labels[moves.indices])
            into_nodes = moves.data, explicit.numbers[moves.indices, lanes], moves.indptr
            starts = sparse.csr_array(into_nodes, (members.size, explicit.nodes.size))
            yield _SpellChain(members, starts, explicit.rates, explicit.exits)

    def _fastest(self, problem: Problem[SpellKind]) -> float:
        """Of the rates of leaving a node."""
        requests = float(problem.kind.requests(problem.values).max())
        return float(self.chain.exit_rates.max()) + (requests + problem.delay.finishing if requests else 0.0)


class SpellTicks(_BySpell):
    method, name = "uniformization", "each estimate's spells, by ticks"

    def survival_cost(self, spells: Spells[Any], rival: float) -> Cost | None:
        steps, count, chain = self._steps(spells), self.partition(spells.problem).count, self.chain
        step = 2 * speeds.PRODUCT_ENTRY * (chain.rates.nnz + chain.size) + 2 * speeds.CALL
        memory = 8.0 * steps * count + _EXPLICIT_BYTES * chain.rates.nnz
        return Cost(steps * (count * step + speeds.TASK), memory) if steps <= MOST_STEPS else None

    def survivals(self, spells: Spells[Any]) -> Survivals:
        """A Poisson mixture of the mass that is still away after n steps."""
        rate = _TICKS * self._fastest(spells.problem)
        series = [(one.members[0], self._alive(spells, one, rate)) for one in self._chains(spells)]
        alive = np.zeros((max(len(one) for _, one in series), spells.groups.max() + 1))
        for member, one in series:
            alive[: len(one), spells.groups[member]] += one
        coarse = alive[: -max(len(alive) // _COARSE_CUT, 1)]
        return Survivals(partial(poisson_mixture, rate, coarse), partial(poisson_mixture, rate, alive))

    def _steps(self, spells: Spells[Any]) -> int:
        """After this many, nearly every spell has had its delivery."""
        problem, rate = spells.problem, _TICKS * self._fastest(spells.problem)
        if problem.resting.size:
            return MOST_STEPS
        threshold = float(problem.kind.thresholds(problem.values).max())
        sending = max(problem.longest_wait - threshold, problem.delay.longest_sending)
        return steps_needed(rate, threshold, problem.kind.k, 1 / sending, _MARGIN * spells.tolerance)

    def _alive(self, spells: Spells[Any], spell: _SpellChain, rate: float) -> Floats:
        x, most = spells.agreement[spell.members] @ spell.starts, self._steps(spells)
        staying = sparse.diags_array(1 - (spell.rates.sum(axis=1) + spell.exits) / rate)
        step, alive = sparse.csr_array(staying + spell.rates.T / rate), [x.sum()]
        while len(alive) < most and abs(alive[-1]) > _MARGIN**2 * spells.tolerance * abs(alive[0]):
            check_stop()
            x = step @ x
            alive.append(x.sum())
        work.count(sweeps=len(alive))
        if len(alive) >= MOST_STEPS:
            raise AccuracyError("the spells last too long to be followed by uniformization")
        return np.array(alive)


class SpellLaplace(_BySpell):
    method, name = "resolvent", "each estimate's spells, by their Laplace transform"

    def survival_cost(self, spells: Spells[Any], rival: float) -> Cost | None:
        problem, workers = spells.problem, resources.current().workers
        phased = _PHASED if problem.kind.requests(problem.values).any() else 1

        def price(fill: Fill) -> Cost:
            factorising = _LAPLACE_SAMPLES * self.partition(problem).count * phased * factor_seconds(fill, True)
            memory = 2 * workers * phased * real_factor_bytes(fill) + 16.0 * _LAPLACE_SAMPLES * fill.states
            return Cost(factorising / workers + speeds.LAPLACE_FIT, memory)

        return factorising_cost(self.chain, price, rival)

    def survivals(self, spells: Spells[Any]) -> Survivals:
        """A spell that no request ends may last very long, so its transform is damped."""
        problem, slowest = spells.problem, 1 / spells.problem.longest_wait
        chains = [(one, Analysis(one.rates)) for one in self._chains(spells)]

        def transform(_: None, s: complex) -> Array:
            """b_i (s - A)⁻¹ 1."""
            out = np.zeros(self.chain.size, complex)
            for spell, analysis in chains:
                to_come = SparseFactor.of(analysis, s + spell.exits).solve(np.ones(spell.exits.size))
                out[spell.members] = spell.starts @ to_come
            return out

        damping = 0.0 if problem.kind.requests(problem.values).any() else _DAMPING * slowest
        line = Contour(damping, damping or slowest, self._fastest(problem))
        return inverted(spells, lambda points: np.array(list(on_threads(transform, None, list(points)))), line)
