"""The best AoII against the budget."""

import math
import time
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...model.links import Link, altered, link_in, link_of
from ...model.policy import Pull, Push
from ...model.source import Source, as_source
from ...runtime import deadline, resources
from ...runtime.display import Note, Part
from ...runtime.table import Table
from ...runtime.tasks import in_time, interruptibly, map_tasks
from ...solver import Solver, watching
from ..failures import POINT_ERRORS, located, skips
from ..time_limit import time_limited
from .entry import by_pairs, checked_goal, checked_groups, common_only
from .goal import Goal
from .method import find_optimum
from .optimum import Optimum

_COLUMNS = ("policy", "per_state", "budget", "aoii", "sampling_rate", "lower_bound", "binding", "gain")
_ORDERS = {Push.name: "k", Pull.name: "pull_k"}  # the argument and the column for each kind's Erlang order


class Frontier(Table):
    """A table with one row for each curve and budget.

    ``policy`` and ``per_state`` tell the curves apart, with ``k`` and ``pairs`` if those vary, and ``pull_k`` if it is
    not always 1. Beside the ``budget``, the other columns are the fields of an ``Optimum``, with its ``time_unit``
    if it has one. If the search stopped early, ``finished`` tells the rows that it did not cut short.
    """

    optima: list[Optimum]
    """What ``optimize`` gives for each row."""
    failures: Sequence[Exception] = ()
    """The error of each row that was skipped. It names the family and the budget."""
    unreached: int = 0
    """How many rows are left out because the search stopped early."""

    @property
    def stopped_early(self) -> bool:
        """Whether the time limit or Ctrl-C cut a row short, or left one out."""
        return bool(self.unreached) or any(best.stopped_early for best in self.optima)

    def to_text(self) -> str:
        """The table in aligned columns, without those that are empty. It says if the search stopped early."""
        return "\n".join([super().to_text(), *(note.text() for note in self._notes)])

    def _parts(self) -> list[Part]:
        return [*super()._parts(), *self._notes]

    @property
    def _notes(self) -> list[Note]:
        return [Note(_stopping(self))] if self.stopped_early else []

    @property
    def time_unit(self) -> str | None:
        """The source's, if it knows it."""
        return self.optima[0].time_unit if self.optima else None

    @property
    def table(self) -> Table:
        """The rows alone."""
        return Table(self)


class Setting(NamedTuple):
    goal: Goal
    per_state: bool

    @property
    def cells(self) -> dict[str, Any]:
        goal = self.goal
        orders = dict.fromkeys(_ORDERS.values(), math.nan) | {_ORDERS[goal.kind.name]: float(goal.k)}
        return {
            "policy": goal.kind.name,
            "per_state": self.per_state,
            **orders,
            "pairs": goal.pairs,
            "budget": goal.limit,
        }


def frontier(
    source: Any,
    budgets: Iterable[float | str],
    *,
    mu: float | str | None = None,
    delay: Any = None,
    link: Link | None = None,
    k: float | Iterable[float] = 1,
    pull_k: float | Iterable[float] = 1,
    kinds: Sequence[str] = ("push", "pull"),
    per_state: bool = True,
    pairs: bool = False,
    rtol: float = 1e-8,
    on_error: str = "raise",
    time_limit: Any = None,
    workers: int | None = None,
    max_memory: float | str | None = None,
    executor: Any = None,
) -> Frontier:
    """The least AoII at each of the ``budgets``, which are sampling rates. ``plots.frontier`` draws the result.

    Each of the ``kinds`` has a curve with a common value and, if ``per_state``, one with a value for each state or
    observed value. Push has them for each ``k``, and pull for each ``pull_k``: one Erlang order or several. So
    ``pull_k=[1, math.inf]`` puts regular polling beside Poisson pull. ``pairs=True`` adds the curve of deterministic
    thresholds by estimate and present value. The delay of the link's requests applies to the curves of pull alone.

    With ``on_error="skip"``, a row that cannot be found is left out, and its error is kept in ``failures``.

    The rows are found in their order. At ``time_limit``, which is for them all, a row under way gets its best policy so
    far, and those not begun are left out. The first is always begun. The rest is as for ``optimize`` and ``solve``.

    >>> frontier([[-0.5, 0.5], [0.75, -0.75]], [0.1], mu=1.0, k=3)["aoii"].round(4)
    array([0.4545, 0.3777, 0.6446, 0.4805])
    """
    source = as_source(source)
    link = link_in(link_of(mu, delay, link), source.time_unit)
    points = points_of(budgets, link, k, pull_k, kinds, per_state, pairs)
    skip = skips(on_error)
    solver = Solver(source, rtol=rtol)  # a bad rtol is no fault of any one row,
    with resources.using(workers, max_memory, executor), time_limited(time_limit) as limit, watching(rtol):
        _ = solver.whole.stationary, solver.delay(link)  # nor is a bad source or delay
        found = _optima(source, points, limit, rtol, skip)
    table = _table(points, found)
    if table.stopped_early:
        warnings.warn(_stopping(table), stacklevel=2)
    if given_up := [best for best in table.optima if best._given_up]:
        warnings.warn(f"in {len(given_up)} of {len(table.optima)} rows, {common_only(given_up[0])}", stacklevel=2)
    if idle := sum(best._idle for best in table.optima):
        warnings.warn(
            f"in {idle} of {len(table.optima)} rows the best policy all but never samples; see their sampling_rate",
            stacklevel=2,
        )
    return table


def points_of(
    budgets: Any, link: Link, k: Any, pull_k: Any, kinds: Sequence[str], per_state: bool, pairs: bool
) -> list[Setting]:
    """They run by kind, then by order, then by curve, then by budget."""
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    budgets = list(budgets) if isinstance(budgets, Iterable) and not isinstance(budgets, str) else []
    push_orders, pull_orders = _listed(k), _listed(pull_k)
    if not (budgets and kinds and push_orders and pull_orders):
        raise ValueError("there is nothing to optimise; give a list of budgets, and at least one kind of policy")
    if Pull.name not in kinds and pull_orders != [1]:
        raise ValueError("pull_k (--pull-k) goes with pull, which is not among the kinds; leave it out")
    push_link = altered(link, request=None) if Pull.name in kinds else link
    points = [
        Setting(checked_goal(kind, order, link if kind == Pull.name else push_link, budget, None), free)
        for kind in kinds
        for order in (pull_orders if kind == Pull.name else push_orders)
        for free in ((False, True) if per_state else (False,))
        for budget in budgets
    ]
    if pairs:
        points += [Setting(by_pairs(checked_goal(Push.name, math.inf, push_link, one, None)), True) for one in budgets]
    return points


def varying(points: list[Setting]) -> list[str]:
    """The further columns that it takes to tell their curves apart, and from those of Poisson pull."""
    goals = [point.goal for point in points]
    is_needed = {
        "k": len({goal.k for goal in goals if goal.kind.name == Push.name and not goal.pairs}) > 1,
        "pull_k": any(goal.k > 1 for goal in goals if goal.kind.name == Pull.name),
        "pairs": any(goal.pairs for goal in goals),
    }
    return [column for column, needed in is_needed.items() if needed]


def _listed(orders: Any) -> list[Any]:
    return list(orders) if isinstance(orders, Iterable) and not isinstance(orders, str) else [orders]


def _optima(
    source: Source, points: list[Setting], limit: deadline.Deadline, rtol: float, skip: bool
) -> list[Optimum | Exception | None]:
    """None for a row that was not begun in time."""
    task = partial(_row, rtol=rtol, skip=skip)
    rows = list(enumerate(points))
    if not resources.current().executor:  # here, one search has all the cores
        return interruptibly(lambda: list(map_tasks(task, source, rows, "budgets", most=1)))
    # The workers know when the time is up, and are awaited. Of Ctrl-C they know nothing.
    task = partial(task, due=time.time() + limit.seconds_left)
    arrived: list[Optimum | Exception | None] = []
    in_time(lambda: arrived.extend(map_tasks(task, source, rows, "budgets")), is_late=lambda: limit.was_ended)
    found = arrived.copy() or [interruptibly(lambda: task(source, rows[0]))]
    return found + [None] * (len(points) - len(found))


def _row(
    source: Source, row: tuple[int, Setting], rtol: float, skip: bool, due: float = math.inf
) -> Optimum | Exception | None:
    """``due`` is the deadline of a worker. It goes by the calendar, which other machines share."""
    index, point = row
    with deadline.limited(due - time.time()) as limit:
        return None if index and limit.is_up else _optimum(source, point, rtol, skip)


def _optimum(source: Source, point: Setting, rtol: float, skip: bool) -> Optimum | Exception:
    goal = point.goal._replace(groups=checked_groups(source, point.per_state))
    try:
        return find_optimum(source, goal, rtol)
    except POINT_ERRORS as error:
        curve = "a value per pair" if goal.pairs else "a value per state" if point.per_state else "a common value"
        failure = located(error, f"for {_named(goal)} with {curve}, at a budget of {goal.limit:g}")
        if not skip:
            raise failure from error
        return failure


def _stopping(table: Frontier) -> str:
    cut = sum(best.stopped_early for best in table.optima)
    counts = f"{len(table.optima) - cut} finished, {cut} with the best policy so far, {table.unreached} left out"
    return f"the search stopped early; of its rows: {counts}"


def _named(goal: Goal) -> str:
    return goal.kind.name if goal.k == goal.kind.k else f"{goal.kind.name} at k={goal.k:g}"


def _table(points: list[Setting], found: list[Optimum | Exception | None]) -> Frontier:
    rows = [
        point.cells | {name: getattr(best, name) for name in _COLUMNS[3:]}
        for point, best in zip(points, found, strict=True)
        if isinstance(best, Optimum)
    ]
    table = Frontier.from_rows((*_COLUMNS, *varying(points)), rows)
    table.optima = [best for best in found if isinstance(best, Optimum)]
    if table.time_unit:
        table["time_unit"] = np.full(len(rows), table.time_unit)
    table["price"] = np.array([best.price for best in table.optima])  # last, so that older columns keep their places
    table.unreached = sum(best is None for best in found)
    if table.stopped_early:
        table["finished"] = np.array([not best.stopped_early for best in table.optima])
    table.failures = [failure for failure in found if isinstance(failure, Exception)]
    return table
