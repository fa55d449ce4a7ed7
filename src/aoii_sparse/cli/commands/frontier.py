"""The best AoII against the budget: push, Poisson pull and regular polling, common and per state.

examples:
  aoii-sparse frontier q2 --budgets 0.02:1:8:log --pull-k 1,inf --delay 0.2 --loss 0.1
  aoii-sparse frontier q2 --budgets 0.02:1:8:log -k 3 --mu 1 --plot frontier.png --save policies
"""

import argparse
import math
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...runtime.guard import announce_output
from .. import ranges
from ..links import add_link_arguments, read_link
from ..options import add_resource_arguments, add_rtol_argument, granted_resources
from ..output import add_output_arguments, emit_rows, naming_failures
from ..sources import add_source_arguments, read_source
from ..time_limit import add_time_limit_argument, stoppable

if TYPE_CHECKING:
    from ...model.links import Link
    from ...model.source import Source
    from ...studies.optimisation.frontier import Frontier

_MOST_POLLED = 200  # states; on more, a curve of regular polling is too dear to draw unasked


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = ranges.HELP
    parser.add_argument("--budgets", type=ranges.rates, required=True, metavar="VALUES", help="sampling rates")
    parser.add_argument(
        "-k", type=ranges.orders, default=[1], metavar="VALUES", help="Erlang orders for push (default: 1)"
    )
    waits = (
        "Erlang orders of the wait before a request; inf is regular polling "
        f"(default: 1, and on up to {_MOST_POLLED} states --plot also draws the best common period)"
    )
    parser.add_argument("--pull-k", type=ranges.orders, metavar="VALUES", help=waits)
    add_link_arguments(parser)
    parser.add_argument("--only", choices=("push", "pull"), help="leave out the other kind")
    parser.add_argument("--common", action="store_true", help="leave out the policies with a value per state")
    parser.add_argument("--pairs", action="store_true", help="add thresholds by estimate and present value")
    parser.add_argument("--save", type=Path, metavar="DIR", help="write each row's policy there, for --policy to read")
    add_rtol_argument(parser)
    add_time_limit_argument(parser)
    add_output_arguments(parser, table="the rows", plot="the frontier")
    add_resource_arguments(parser)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    from ...studies.optimisation.frontier import frontier

    kinds, link = [options.only] if options.only else ["push", "pull"], read_link(options)
    orders = {"k": options.k, "pull_k": options.pull_k or 1}
    curves: dict[str, Any] = orders | {"kinds": kinds, "per_state": not options.common, "pairs": options.pairs}
    with granted_resources(options):
        source = read_source(options)
        options.budgets = ranges.in_unit("--budgets", options.budgets, source.time_unit)
        if options.save:
            _announce_policies(options, link, curves)
        is_unasked = options.plot and options.pull_k is None and "pull" in kinds and source.n_states <= _MOST_POLLED
        with stoppable(options):
            table = frontier(source, options.budgets, link=link, rtol=options.rtol, on_error="skip", **curves)
            adds_polling = is_unasked and table.optima and not table.stopped_early
            drawn = _with_polling(table, source, link, options) if adds_polling else table
    with naming_failures(table.failures, len(table.optima) + len(table.failures) + table.unreached):
        if table.optima:
            _emit(options, table, drawn)


def _announce_policies(options: argparse.Namespace, link: "Link", curves: dict[str, Any]) -> None:
    from ...studies.optimisation.frontier import points_of, varying

    options.save.mkdir(parents=True, exist_ok=True)
    points = points_of(options.budgets, link, **curves)
    columns = ["policy", "per_state", "budget", *varying(points)]
    for file in {_policy_file({name: point.cells[name] for name in columns}) for point in points}:
        announce_output(options.save / file)


def _with_polling(table: "Frontier", source: "Source", link: "Link", options: argparse.Namespace) -> Any:
    """For the picture alone. Programs read the rows, which therefore stay those that were asked for."""
    from ...runtime.table import Table
    from ...studies.optimisation.frontier import frontier

    curve: dict[str, Any] = {"kinds": "pull", "pull_k": math.inf, "per_state": False}
    polling = frontier(source, options.budgets, link=link, rtol=options.rtol, on_error="skip", **curve)
    if polling.failures:
        warnings.warn(f"the picture lacks some of regular polling: {polling.failures[0]}", stacklevel=1)
    defaults = {"k": math.nan, "pull_k": 1.0, "pairs": False}
    rows = [defaults | dict(zip(part, row, strict=True)) for part in (table, polling) for row in part.rows()]
    return Table.from_rows([*table, "pull_k"], rows)


def _emit(options: argparse.Namespace, table: "Frontier", drawn: Any) -> None:
    from ... import plots

    try:
        for cells, best in zip(table.rows(), table.optima, strict=True) if options.save else ():
            best.save(options.save / _policy_file(dict(zip(table, cells, strict=True))))
    finally:
        problems = [(best.policy, best.link) for best in table.optima]
        ending = {"stopped_early": table.stopped_early, "unreached": table.unreached}
        emit_rows(options, table, problems, partial(plots.frontier, drawn), **ending)


def _policy_file(row: dict[str, Any]) -> str:
    family = "pairs" if row.get("pairs") else "per-state" if row["per_state"] else "common"
    order = f"-k{row['k']:.0f}" if "k" in row and row["policy"] == "push" else ""
    if row.get("pull_k", 1) > 1:
        order = f"-k{row['pull_k']:.0f}"
    return f"{row['policy']}{order}-{family}-{row['budget']}.json"
