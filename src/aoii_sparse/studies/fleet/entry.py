"""``allocate``: the check of its arguments."""

import warnings
from typing import Any

from ...model.kinds import kind_named
from ...model.policy import policy_in, policy_named
from ...runtime import resources
from ...runtime.progress import remark
from ...runtime.tasks import interruptibly
from ...solver import Solver, watching
from ..optimisation.record import percent
from ..time_limit import time_limited
from .allocation import Allocation
from .members import fleet_of
from .method import best_allocation


def allocate(
    sources: Any,
    kind: str,
    *,
    budget: float | str,
    weights: Any = None,
    k: float = 1,
    per_state: bool = False,
    mu: Any = None,
    delay: Any = None,
    link: Any = None,
    min_rate: Any = None,
    max_rate: Any = None,
    time_limit: Any = None,
    rtol: float = 1e-8,
    workers: int | None = None,
    max_memory: float | str | None = None,
    executor: Any = None,
) -> Allocation:
    """A ``"push"`` or ``"pull"`` policy for each source, with the least Σ weight × AoII within one sampling ``budget``.

    ``sources`` is a list, or a mapping by name such as ``fit(log).by_subject()``. Each gets one threshold or rate, or
    with ``per_state=True`` one for each of its states or observed values. ``k`` is as for ``optimize``.

    ``weights``, which are 1 by default, one of ``mu``, ``delay`` and ``link``, and the limits ``min_rate`` and
    ``max_rate`` on a source's sampling rate, are each one for all, a sequence with one for each source, or a mapping by
    name in which ``"*"`` stands for the rest. So measured delays go in a ``Link``.

    After ``time_limit``, in seconds or as a time such as ``"5min"``, the result is the best so far, with
    ``stopped_early`` and a warning. The rest is as for ``solve``.

    >>> import math
    >>> slow, fast = [[-0.1, 0.1], [0.1, -0.1]], [[-1, 1], [1, -1]]
    >>> best = allocate({"slow": slow, "fast": fast}, "pull", k=math.inf, delay=0, budget=2)
    >>> best.table["period"].round(2)
    array([1.35, 0.79])
    """
    kind_named(kind, k)
    like = policy_named(kind, 1.0, k)
    with time_limited(time_limit), resources.using(workers, max_memory, executor):
        fleet = fleet_of(sources, like, budget, weights, {"mu": mu, "delay": delay, "link": link}, (min_rate, max_rate))
        Solver(fleet.sources[0], rtol=rtol)  # checks rtol
        with watching(rtol):
            best = interruptibly(lambda: best_allocation(fleet, policy_in(like, fleet.time_unit), k, per_state, rtol))
    remark("")
    if best.stopped_early:
        warnings.warn(
            f"the search stopped early; this is the best so far, with a gap of {percent(best.gap)}", stacklevel=2
        )
    return best
