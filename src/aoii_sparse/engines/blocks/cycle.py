"""One cycle in the terms of the published method."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ...linalg.multifrontal import real_factor_bytes
from ...model.chain import Chain, chain_of
from ...model.estimates import per_estimate
from ...model.generator import label
from ...model.kinds import spell_kind_of
from ...model.links import Link, link_in, link_of
from ...model.policy import Policy, by_pairs
from ...model.source import Source, as_source
from ...model.tabulation import delay_on
from ...runtime import resources
from ...runtime.arrays import Floats
from ...runtime.errors import ResourceError
from ...runtime.tasks import interruptibly
from ..contract.problem import Problem
from .assembly import absorbing_block, transient_block
from .multigrid import by_amg
from .spell import by_lu, spell

_SOLVERS = {"lu": by_lu, "amg": by_amg}
_FACTORS = 2  # for the stages, and for the transmission
_MOST_STAGES = 10**7  # each is a sparse solve, so more would take hours on the smallest source


@dataclass(frozen=True, eq=False)
class Cycle:
    """The stretch from reaching agreement at ``state`` to the next agreement.

    Its time out of sync is phase-type (``beta``, ``A``), and ``B`` holds the rates into the next agreement. Their rows
    run over the other N-1 states, phase by phase: k + 1 phases for push (one if the threshold is 0), two for pull.
    With loss, the phases are those of a link without it that takes the same time to a delivery.
    """

    state: int
    area: float
    """The mean area under AoII, βA⁻²1."""
    duration: float
    """The mean length, 1/σ - βA⁻¹1."""
    samples: float
    """The mean number of samples."""
    transitions: Floats = field(repr=False)
    """The probability that the next agreement is at each state, -βA⁻¹B."""
    _rates: sparse.csr_array = field(repr=False)
    _ending: Floats = field(repr=False)  # the rate at which each phase ends
    _restarts: bool = field(repr=False)  # whether a move of the source leads back to the first phase
    time_unit: str | None = field(default=None, repr=False)
    """The source's, if it knows it."""

    @cached_property
    def A(self) -> sparse.csr_array:
        """The rates among the transient states. Built on first use."""
        return transient_block(self._rates, self.state, self._ending, self._restarts)

    @cached_property
    def B(self) -> sparse.csr_array:
        """The rates into agreement, with one column per state of the source. Built on first use."""
        return absorbing_block(self._rates, self.state, self._ending.size, self._ending[-1])

    @cached_property
    def beta(self) -> Floats:
        """The law of the first transient state."""
        first = np.delete(self._rates[[self.state]].toarray()[0], self.state)
        beta = np.zeros(self._ending.size * first.size)
        beta[: first.size] = first / first.sum()
        return beta


def cycle(
    source: Any,
    policy: Policy,
    state: int | str,
    mu: float | str | None = None,
    solver: str = "lu",
    *,
    delay: Any = None,
    link: Link | None = None,
) -> Cycle:
    """The cycle that starts at ``state``, given by number or by name.

    ``solver`` is ``"lu"`` (sparse LU) or ``"amg"`` (multigrid-preconditioned GMRES, for sources whose LU is too large).
    One factorisation or hierarchy serves all k stages, so the cost is about k sparse solves. The published
    blocks hold for an exponential delay alone, given as ``mu`` or as ``delay``.

    >>> from aoii_sparse import Push
    >>> round(cycle([[-0.5, 0.5], [0.75, -0.75]], Push(threshold=1.0, k=3), state=0, mu=1.0).duration, 4)
    2.9432
    """
    source = as_source(source)
    link = link_in(link_of(mu, delay, link), source.time_unit)
    if link.mu is None:
        raise ValueError("cycle takes an exponential delay alone; use the arrays that solve returns")
    if source.observed is not None or by_pairs(policy):
        raise ValueError("cycle takes no observed source and no thresholds by pairs; use the arrays that solve returns")
    values, number = per_estimate(policy, source), _state_number(source, state)
    kind = spell_kind_of(policy, link, "cycle")
    if solver not in _SOLVERS:
        raise ValueError(f"solver is {solver!r}; give 'lu' or 'amg'")
    chain = _reachable(source, number, never=values[number] == kind.never)
    needed = real_factor_bytes(chain.analysis.fill, _FACTORS) if solver == "lu" else 0
    if needed > resources.current().memory:
        raise ResourceError(f'the LU factors would take {resources.format_bytes(needed)}; use solver="amg"')

    problem = Problem(chain, kind, values[chain.states], link, delay_on(chain, link)).checked()
    own = int(np.argmax(chain.states == number))  # the state's number in the chain
    if kind.thresholds(values[number]) > 0 and kind.k > _MOST_STAGES:
        raise ValueError(
            f"k is {kind.k}, but a cycle has one block per stage; give k up to {_MOST_STAGES:,}, or use solve"
        )
    result = interruptibly(lambda: spell(problem, own, _SOLVERS[solver]))

    # A spell ends at j by a delivery, C_ij, or at i by a return, Σ_j O_ij q_ji.
    agreeing = np.zeros(source.n_states)
    agreeing[chain.states] = result.deliveries
    agreeing[number] = (chain.incoming @ result.occupancy)[own]

    holding = 1 / chain.exit_rates[own]  # a cycle's time in agreement, for each unit of which the totals are given
    per_cycle = result.totals(problem, own).measures.times(holding)
    return Cycle(
        state=number,
        area=float(per_cycle.area),
        duration=float(per_cycle.time + holding),
        samples=float(per_cycle.samples + problem.idle_samples[own] * holding),
        transitions=agreeing * holding,
        _rates=source._rates,
        _ending=kind.phase_rates(values[number], problem.delay),
        _restarts=kind.restarts,
        time_unit=source.time_unit,
    )


def _state_number(source: Source, state: int | str) -> int:
    if isinstance(state, str) and source._names and state in (names := source._names_like([state])):
        return names.index(state)
    if isinstance(state, Integral) and not isinstance(state, bool) and 0 <= int(state) < source.n_states:
        return int(state)
    raise ValueError(f"state is {state!r}; give a number from 0 to {source.n_states - 1}, or a state's name")


def _reachable(source: Source, state: int, never: bool) -> Chain:
    """The states that the cycle can visit."""
    rates, name = source._rates, label(state, source._names)
    if rates.indptr[state] == rates.indptr[state + 1]:
        raise ValueError(f"the source never leaves state {name}, so its cycle never ends; choose another state")
    recurrent = any(state in states for states in source.closed_classes)
    if never and not recurrent:
        raise ValueError(f"state {name} is transient and never samples, so its cycle may never end; let it sample")
    if recurrent and len(source.closed_classes) == 1:
        return chain_of(source)
    states = breadth_first_order(rates, state, return_predecessors=False)
    return Chain.on(rates, states)
