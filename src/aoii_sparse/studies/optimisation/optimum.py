"""``optimize``, and what it returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.policy import Policy, Push, positive
from ...model.solution import Solution
from ...model.source import Source, as_source
from ...runtime import resources
from ...runtime.arrays import Indices
from ...runtime.tasks import interruptibly
from ...solver import Solver
from .common import best_common
from .goal import Goal
from .tailored import Found, best_tailored

_COMPARISON_RTOL = 1e-5  # of the search for the common policy, where it is only for comparison
_SMALL = 200  # states


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum:
    """The best policy found, and how far from optimal it can be."""

    policy: Policy
    solution: Solution
    """What ``solve`` gives for the policy."""
    minimised: str
    """``"aoii"`` under a budget, or ``"sampling_rate"`` for a target AoII."""
    lower_bound: float
    """No policy of the family that is within the limit does better than this."""
    gap: float
    """How far the policy is above the bound, as a share of its own result."""
    binding: bool
    """False if a larger budget, or a looser target, would not help."""
    common: Solution | None
    """The best policy with one value for all states. None if no such policy reaches the target."""
    gain: float
    """The share of the common policy's result that is saved. NaN if there is none."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to a file that ``load_policy`` and every command's ``--policy`` read."""
        from ...formats.policy_file import save_policy

        save_policy(self.policy, path, self.solution.names)

    def __repr__(self) -> str:
        limit = "budget" if self.minimised == "aoii" else "target"
        gain = (
            "no common policy reaches the target"
            if self.common is None
            else f"{self.gain:.2%} over the best common policy"
        )
        return (
            f"Optimum {self.policy}, mu={self.solution.mu:g}\n"
            f"  aoii            {self.solution.aoii:.8g}\n"
            f"  sampling_rate   {self.solution.sampling_rate:.8g}\n"
            f"  lower_bound     {self.lower_bound:.8g} on {self.minimised}: a gap of {100 * self.gap:.2g}%\n"
            f"  gain            {gain}\n"
            f"  binding         {'yes' if self.binding else f'no: the {limit} does not bind'}"
        )


def optimize(
    source: Any,
    kind: str,
    *,
    mu: float,
    k: float | None = None,
    budget: float | None = None,
    target_aoii: float | None = None,
    per_state: bool = True,
    groups: Any = None,
    rtol: float = 1e-8,
    workers: int | None = None,
    max_memory: float | str | None = None,
) -> Optimum:
    """The ``"push"`` or ``"pull"`` policy of least AoII whose sampling rate is within ``budget``.

    With ``target_aoii`` instead, the policy of least sampling rate whose AoII is within that. ``k`` is the Erlang order
    for push, 1 by default. Every state gets its own value, unless ``per_state`` is false, or ``groups`` ties states
    together: it has a label for each state, as a sequence or by state name.

    >>> best = optimize([[-0.5, 0.5], [0.75, -0.75]], "push", k=3, mu=1.0, budget=0.1)
    >>> round(best.solution.aoii, 5), round(best.common.aoii, 5)
    (0.37768, 0.45445)
    """
    source, goal = as_source(source), checked_goal(kind, k, mu, budget, target_aoii)
    if groups is not None and not per_state:
        raise ValueError("groups has no meaning with per_state=False; give one of them")
    labels = (
        np.zeros(source.n_states, np.intp) if not per_state else None if groups is None else _labels(groups, source)
    )
    with resources.using(workers, max_memory):
        return interruptibly(lambda: optimum(source, goal, labels, rtol))


def checked_goal(kind: str, k: float | None, mu: float, budget: float | None, target_aoii: float | None) -> Goal:
    if kind not in ("push", "pull"):
        raise ValueError(f'the kind of policy is {kind!r}; give "push" or "pull"')
    if kind == "pull" and k is not None:
        raise ValueError("k goes with push alone; leave it out")
    if (budget is None) == (target_aoii is None):
        raise ValueError("give either budget, the most samples per unit of time, or target_aoii")
    limit = positive("budget", budget) if target_aoii is None else positive("target_aoii", target_aoii)
    return Goal(Push(0, 1 if k is None else k).k if kind == "push" else None, positive("mu", mu), limit, budget is None)


def optimum(source: Source, goal: Goal, labels: Indices | None, rtol: float) -> Optimum:
    solver, states = Solver(source, rtol=rtol), source._chain.states
    if states.size == 1:  # the monitor is right without any sample
        return _result(goal, Found(solution := solver.solve(goal.policy(goal.never), goal.mu), 0.0, False), solution)
    distinct = states.size if labels is None else np.unique(labels[states]).size
    if distinct == 1:
        common = best_common(solver, goal)
        found = Found(common.solution, common.lower_bound, common.binds)
    else:
        common = best_common(
            solver if states.size <= _SMALL else Solver(source, rtol=max(rtol, _COMPARISON_RTOL)), goal
        )
        found = best_tailored(solver, goal, None if distinct == states.size == source.n_states else labels, common)
        if found.solution and found.solution.error_estimate > rtol:
            common = best_common(solver, goal)
            found = found._replace(solution=common.solution)
    if found.solution is None:
        raise _unreachable(solver, goal, labels)
    return _result(goal, found, common.solution)


def _result(goal: Goal, found: Found, common: Solution | None) -> Optimum:
    assert found.solution is not None
    value = goal.objective(found.solution)
    bound = min(found.lower_bound, value)  # the policy itself is a witness, where the two agree within their errors
    return Optimum(
        policy=found.solution.policy,
        solution=found.solution,
        minimised="sampling_rate" if goal.reverse else "aoii",
        lower_bound=bound,
        gap=1 - bound / value if value else 0.0,
        binding=found.binds and found.solution.sampling_rate > 0,
        common=common,
        gain=np.nan if common is None else 1 - value / goal.objective(common) if goal.objective(common) else 0.0,
    )


def _unreachable(solver: Solver, goal: Goal, labels: Indices | None) -> ValueError:
    unlimited = goal._replace(limit=2 * (goal.mu + solver.source._chain.exit_rates.max()), reverse=False)
    least = optimum(solver.source, unlimited, labels, solver.rtol).solution.aoii
    return ValueError(
        f"target_aoii is {goal.limit:g}, but no sampling rate gives less than {least:.6g}; raise the target, or mu"
    )


def _labels(groups: Any, source: Source) -> Indices:
    if isinstance(groups, Mapping) or hasattr(groups, "to_dict"):
        given = {str(name): label for name, label in groups.items()}
        names = source.names or tuple(map(str, range(source.n_states)))
        if odd := given.keys() ^ set(names):
            raise ValueError(f"groups and the source differ in the state {min(odd)!r}; give a label for every state")
        groups = [given[name] for name in names]
    try:
        labels = np.asarray(groups)
        if labels.shape != (source.n_states,):
            raise ValueError
        return np.unique(labels.astype(str) if labels.dtype == object else labels, return_inverse=True)[1]
    except ValueError:
        raise ValueError(f"groups is {groups!r:.60}; give one label for each of the {source.n_states} states") from None
