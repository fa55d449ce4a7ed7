"""``optimize``: the check of its arguments, and its warning."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...model.amounts import numbers_in
from ...model.estimates import Estimates
from ...model.kinds import kind_named
from ...model.language.evaluation import column_of
from ...model.links import Link, link_in, link_of
from ...model.policy import policy_named, positive, settings_of
from ...model.source import Source, as_source
from ...model.units import Dimension
from ...runtime import resources
from ...runtime.arrays import Indices
from ...runtime.tasks import interruptibly
from ..time_limit import time_limited
from .goal import Goal
from .method import find_optimum
from .optimum import Optimum
from .record import percent


def optimize(
    source: Any,
    kind: str,
    *,
    mu: float | str | None = None,
    delay: Any = None,
    link: Link | None = None,
    k: float | None = None,
    budget: float | str | None = None,
    target_aoii: Any = None,
    per_state: bool = True,
    groups: Any = None,
    pairs: bool = False,
    rtol: float = 1e-8,
    time_limit: Any = None,
    workers: int | None = None,
    max_memory: float | str | None = None,
) -> Optimum:
    """The ``"push"`` or ``"pull"`` policy of least AoII whose sampling rate is within ``budget``.

    With ``target_aoii`` instead, the policy of least sampling rate whose AoII is within that. ``mu`` and ``budget``
    are rates, and ``target_aoii`` is a time, in the source's unit or their own. ``k`` is the Erlang order of the
    threshold, or of the wait before a request. It is 1 by default, and ``"pull"`` with ``k=math.inf`` is regular
    polling.

    Every state gets its own threshold or rate; on an observed source, every observed value does. ``per_state=False``
    gives them all the same. ``groups`` ties some together: it has a label for each, as a sequence or by name, or it
    names one of the source's variables. ``pairs=True`` gives a threshold to each pair of estimate and present value,
    and needs push with ``k=math.inf``. The rest is as for ``solve``.

    After ``time_limit``, in seconds or as a time such as ``"5min"``, the search stops. About one solve later the result
    is the best policy so far, with ``stopped_early`` and a warning. If none has met ``target_aoii`` by then, that is a
    ``TimeoutError``.

    Where several values cannot be afforded, as at a tight budget on a large source, the result is the best common
    policy, with a warning and a lower bound of 0. The bound is also 0 where the search is only local: for pull with
    ``k`` above 1, over a link with stale deliveries or delayed requests, and for rates by observed value or thresholds
    by pairs over a delay that is not exponential.

    >>> best = optimize([[-0.5, 0.5], [0.75, -0.75]], "push", k=3, mu=1.0, budget=0.1)
    >>> round(best.solution.aoii, 5), round(best.common.aoii, 5)
    (0.37768, 0.45445)
    """
    source = as_source(source)
    goal = checked_goal(kind, k, link_in(link_of(mu, delay, link), source.time_unit), budget, target_aoii)
    goal = goal._replace(groups=checked_groups(source, per_state, groups))
    if pairs:
        goal = by_pairs(goal)
        if goal.groups is not None:
            raise ValueError("pairs has no meaning with groups or with per_state=False; give one of them")
    with resources.using(workers, max_memory), time_limited(time_limit):
        best = interruptibly(lambda: find_optimum(source, goal, rtol))
    if best.stopped_early:
        proved = f"within {percent(best.gap)} of the best" if best.lower_bound else "with no bound"
        warnings.warn(f"the search stopped early; this is the best policy so far, {proved}", stacklevel=2)
    if best._given_up:
        warnings.warn(common_only(best), stacklevel=2)
    if best._idle:
        warnings.warn(_idleness(best), stacklevel=2)
    return best


def checked_goal(kind: str, k: float | None, link: Link, budget: Any, target_aoii: Any) -> Goal:
    """The limit is put in the link's unit of time, which is the source's."""
    checked_kind = kind_named(kind, k)
    policy = policy_named(kind, 1.0, 1 if k is None else k)
    policy.stages(np.ones(1), link)  # refuses a link that it cannot use
    if (budget is None) == (target_aoii is None):
        raise ValueError("give either budget, the most samples per unit of time, or target_aoii")
    if target_aoii is None:
        limit = positive("budget", numbers_in("budget", budget, Dimension.RATE, link.law.time_unit))
    else:
        limit = positive("target_aoii", numbers_in("target_aoii", target_aoii, Dimension.TIME, link.law.time_unit))
    return Goal(checked_kind, settings_of(policy, "optimize").get("k", 1), link, limit, reverse=budget is None)


def by_pairs(goal: Goal) -> Goal:
    if goal.kind.k < math.inf:
        raise ValueError("pairs needs push with deterministic thresholds; give k=math.inf (--push -k inf)")
    return goal._replace(pairs=True)


def checked_groups(source: Source, per_state: bool, groups: Any = None) -> Indices | None:
    """Each estimate's group, numbered from 0. None if every estimate has a value of its own."""
    estimates = Estimates(source)
    if groups is None:
        return None if per_state else np.zeros(estimates.count, np.intp)
    if not per_state:
        raise ValueError("groups has no meaning with per_state=False; give one of them")
    if isinstance(groups, str):
        groups = estimates.common_value(column_of(groups, source.variables), f"groups is {groups!r}, which")
    elif isinstance(groups, Mapping) or hasattr(groups, "to_dict"):
        groups = estimates.in_order("groups", groups)
    try:
        labels = np.asarray(groups)
        if labels.shape != (estimates.count,):
            raise ValueError
        if labels.dtype == object:  # mixed labels cannot be sorted
            labels = labels.astype(str)
        _, numbers = np.unique(labels, return_inverse=True)
    except ValueError:
        wanted = f"one label for each of the {estimates.count} {estimates.noun}s"
        raise ValueError(f"groups is {groups!r:.60}; give {wanted}") from None
    return numbers


def common_only(best: Optimum) -> str:
    return (
        "this is the best common policy, and its lower bound of 0 says nothing of what several values could gain. "
        f"They cannot be afforded at this limit: {best._given_up}"
    )


def _idleness(best: Optimum) -> str:
    rate = best.solution.sampling_rate
    how = f"all but never samples (at a rate of {rate:.2g})" if rate else "never samples in the long run"
    message = f"the best policy {how}, so the monitor keeps a stale estimate and waits for the source to return to it"
    if best.minimised == "sampling_rate":
        return f"{message}; that meets the target"
    if best.binding:
        return f"{message}; this budget is too small to do better, but a larger one would lower AoII"
    return f"{message}; no budget does better over this link"
