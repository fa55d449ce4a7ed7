"""The best AoII against the budget."""

import math
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

from ...model.kinds import kind_named
from ...model.links import Link, link_of
from ...model.source import Source, as_source
from ...runtime import resources
from ...runtime.table import Table
from ...runtime.tasks import map_tasks
from ...solver import Solver, watching
from ..failures import POINT_ERRORS, located, skips
from .entry import by_pairs, checked_goal, checked_groups, common_only
from .goal import Goal
from .method import find_optimum
from .optimum import Optimum

_COLUMNS = ("policy", "per_state", "budget", "aoii", "sampling_rate", "lower_bound", "binding", "gain")


class Frontier(Table):
    """A table with one row for each curve and budget.

    ``policy`` and ``per_state`` tell the curves apart, with ``k`` and ``pairs`` if those vary. Beside the ``budget``,
    the other columns are the fields of an ``Optimum``.
    """

    optima: list[Optimum]
    """What ``optimize`` gives for each row."""
    failures: Sequence[Exception] = ()
    """The error of each row that was skipped. It names the family and the budget."""

    @property
    def table(self) -> Table:
        """The rows alone."""
        return Table(self)


class Setting(NamedTuple):
    goal: Goal
    per_state: bool

    @property
    def cells(self) -> dict[str, Any]:
        kind = self.goal.kind
        curve = {"policy": kind.name, "per_state": self.per_state, "k": float(kind.settings.get("k", math.nan))}
        return curve | {"pairs": self.goal.pairs, "budget": self.goal.limit}


def frontier(
    source: Any,
    budgets: Iterable[float],
    *,
    mu: float | None = None,
    delay: Any = None,
    link: Link | None = None,
    k: float | Iterable[float] = 1,
    kinds: Sequence[str] = ("push", "pull"),
    per_state: bool = True,
    pairs: bool = False,
    rtol: float = 1e-8,
    on_error: str = "raise",
    workers: int | None = None,
    max_memory: float | str | None = None,
    executor: Any = None,
) -> Frontier:
    """The least AoII at each of the ``budgets``, which are sampling rates. ``plots.frontier`` draws the result.

    Each of the ``kinds`` has a curve with a common value and, if ``per_state``, one with a value for each state or
    observed value. Push has them for each ``k``, which is one order or several. ``pairs=True`` adds the curve of
    deterministic thresholds by estimate and present value. With ``on_error="skip"``, a row that cannot be found is left
    out, and its error is kept in ``failures``. The rest is as for ``optimize`` and ``solve``.

    >>> frontier([[-0.5, 0.5], [0.75, -0.75]], [0.1], mu=1.0, k=3)["aoii"].round(4)
    array([0.4545, 0.3777, 0.6446, 0.4805])
    """
    source, link = as_source(source), link_of(mu, delay, link)
    points = points_of(budgets, link, k, kinds, per_state, pairs)
    task = partial(_optimum, rtol=rtol, skip=skips(on_error))
    solver = Solver(source, rtol=rtol)  # a bad rtol is no fault of any one row,
    with resources.using(workers, max_memory, executor), watching(rtol):
        _ = solver.whole.stationary, solver.delay(link)  # nor is a bad source or delay
        at_once = None if resources.current().executor else 1  # here, one search has all the cores
        found = list(map_tasks(task, source, points, "budgets", most=at_once))
    table = _table(points, found)
    if given_up := [best for best in table.optima if best._given_up]:
        warnings.warn(f"in {len(given_up)} of {len(table.optima)} rows, {common_only(given_up[0])}", stacklevel=2)
    if idle := sum(best._idle for best in table.optima):
        warnings.warn(
            f"in {idle} of {len(table.optima)} rows the best policy all but never samples; see their sampling_rate",
            stacklevel=2,
        )
    return table


def points_of(budgets: Any, link: Any, k: Any, kinds: Sequence[str], per_state: bool, pairs: bool) -> list[Setting]:
    """They run by kind, then by k, then by curve, then by budget."""
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    budgets = list(budgets) if isinstance(budgets, Iterable) else []
    orders = list(k) if isinstance(k, Iterable) and not isinstance(k, str) else [k]
    if not (budgets and kinds and orders):
        raise ValueError("there is nothing to optimise; give a list of budgets, and at least one kind of policy")
    points = [
        Setting(checked_goal(kind, order, link, budget, None), free)
        for kind in kinds
        for order in (orders if kind_named(kind, None).settings else [None])
        for free in ((False, True) if per_state else (False,))
        for budget in budgets
    ]
    if pairs:
        points += [Setting(by_pairs(checked_goal("push", math.inf, link, budget, None)), True) for budget in budgets]
    return points


def varying(points: list[Setting]) -> list[str]:
    """The further columns that it takes to tell their curves apart."""
    orders = {one.cells["k"] for one in points if one.goal.kind.settings and not one.goal.pairs}
    return ["k"] * (len(orders) > 1) + ["pairs"] * any(one.goal.pairs for one in points)


def _optimum(source: Source, point: Setting, rtol: float, skip: bool) -> Optimum | Exception:
    goal = point.goal._replace(groups=checked_groups(source, point.per_state))
    try:
        return find_optimum(source, goal, rtol)
    except POINT_ERRORS as error:
        curve = "a value per pair" if goal.pairs else "a value per state" if point.per_state else "a common value"
        failure = located(error, f"for {goal.kind.name} with {curve}, at a budget of {goal.limit:g}")
        if not skip:
            raise failure from error
        return failure


def _table(points: list[Setting], found: list[Optimum | Exception]) -> Frontier:
    rows = [
        point.cells | {name: getattr(best, name) for name in _COLUMNS[3:]}
        for point, best in zip(points, found, strict=True)
        if isinstance(best, Optimum)
    ]
    table = Frontier.from_rows((*_COLUMNS, *varying(points)), rows)
    table.optima = [best for best in found if isinstance(best, Optimum)]
    table.failures = [failure for failure in found if isinstance(failure, Exception)]
    return table
