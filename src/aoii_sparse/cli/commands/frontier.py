"""The best AoII against the budget: push and pull, common and per state.

example:
  aoii-sparse frontier q2 --budgets 0.02:1:8:log -k 3 --mu 1 --plot frontier.png --save policies
"""

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...runtime.guard import announce_output
from .. import ranges
from ..links import add_link_arguments, read_link
from ..options import add_resource_arguments, add_rtol_argument, granted_resources
from ..output import add_output_arguments, emit_rows, naming_failures
from ..sources import add_source_arguments, read_source

if TYPE_CHECKING:
    from ...studies.optimisation.frontier import Frontier


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = ranges.HELP
    parser.add_argument("--budgets", type=ranges.values, required=True, metavar="VALUES", help="sampling rates")
    parser.add_argument(
        "-k", type=ranges.orders, default=[1], metavar="VALUES", help="Erlang orders for push (default: 1)"
    )
    add_link_arguments(parser)
    parser.add_argument("--only", choices=("push", "pull"), help="leave out the other kind")
    parser.add_argument("--common", action="store_true", help="leave out the policies with a value per state")
    parser.add_argument("--pairs", action="store_true", help="add thresholds by estimate and present value")
    parser.add_argument("--save", type=Path, metavar="DIR", help="write each row's policy there, for --policy to read")
    add_rtol_argument(parser)
    add_output_arguments(parser, table="the rows", plot="the frontier")
    add_resource_arguments(parser)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    from ...studies.optimisation.frontier import frontier, points_of, varying

    kinds, link = [options.only] if options.only else ["push", "pull"], read_link(options)
    curves = {"k": options.k, "kinds": kinds, "per_state": not options.common, "pairs": options.pairs}
    if options.save:
        options.save.mkdir(parents=True, exist_ok=True)
        points = points_of(options.budgets, link, **curves)
        columns = ["policy", "per_state", "budget", *varying(points)]
        for file in {_policy_file({name: point.cells[name] for name in columns}) for point in points}:
            announce_output(options.save / file)
    with granted_resources(options):
        table = frontier(
            read_source(options), options.budgets, delay=link, rtol=options.rtol, on_error="skip", **curves
        )
    with naming_failures(table.failures, len(table.optima) + len(table.failures)):
        if table.optima:
            _emit(options, table)


def _emit(options: argparse.Namespace, table: "Frontier") -> None:
    from ... import plots

    try:
        for cells, best in zip(table.rows(), table.optima, strict=True) if options.save else ():
            best.save(options.save / _policy_file(dict(zip(table, cells, strict=True))))
    finally:
        emit_rows(options, table, [(best.policy, best.link) for best in table.optima], partial(plots.frontier, table))


def _policy_file(row: dict[str, Any]) -> str:
    family = "pairs" if row.get("pairs") else "per-state" if row["per_state"] else "common"
    order = f"-k{row['k']:.0f}" if "k" in row and row["policy"] == "push" else ""
    return f"{row['policy']}{order}-{family}-{row['budget']}.json"
