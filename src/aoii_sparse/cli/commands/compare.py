"""The usual ways to sample, side by side under one budget.

Regular polling, Poisson pull, a common threshold and thresholds by state are each
set to their best within the budget. Sending at every change is the reference.

examples:
  aoii-sparse compare q2 --budget 0.3 --mu 2
  aoii-sparse compare q2 --time-unit min --budget 12/h -k inf --delay 5s --save policies
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...runtime.guard import announce_output
from ..links import add_link_arguments, read_link
from ..options import add_resource_arguments, add_rtol_argument, granted_resources, number, rate
from ..output import add_output_arguments, emit
from ..sources import add_source_arguments, read_source
from ..time_limit import add_time_limit_argument, stoppable

if TYPE_CHECKING:
    from ...studies.comparison.result import Comparison


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--budget", type=rate, required=True, metavar="RATE", help="the most samples per unit of time")
    order = "the thresholds' Erlang order; inf is deterministic (default: 1)"
    parser.add_argument("-k", type=number, default=1, help=order)
    add_link_arguments(parser)
    parser.add_argument("--common", action="store_true", help="leave out the thresholds by state")
    parser.add_argument(
        "--save", type=Path, metavar="DIR", help="write each choice's policy there, for --policy to read"
    )
    add_rtol_argument(parser)
    add_time_limit_argument(parser)
    add_output_arguments(parser, table="the rows")
    add_resource_arguments(parser, scheduler=False)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    from ...studies.comparison.entry import compare

    settings = {name: getattr(options, name) for name in ("budget", "k", "rtol")}
    link = read_link(options)
    with granted_resources(options):
        source = read_source(options)
        files = _policy_files(options.save) if options.save else {}
        with stoppable(options):
            result = compare(source, link=link, per_state=not options.common, **settings)
    try:
        for choice, best in result.optima.items() if files else ():
            best.save(files[choice])
    finally:
        problems = [(solution.policy, solution.link) for solution in result.solutions.values()]
        emit(options, _document(result), lambda: result.table, text=repr(result), problems=problems)


def _policy_files(folder: Path) -> dict[str, Path]:
    """By choice. They are checked before the work."""
    from ...studies.comparison.choices import CHOICES, REFERENCE

    folder.mkdir(parents=True, exist_ok=True)
    files = {choice: folder / f"{choice.lower().replace(' ', '-')}.json" for choice in CHOICES if choice != REFERENCE}
    for file in files.values():
        announce_output(file)
    return files


def _document(result: "Comparison") -> dict[str, Any]:
    table = result.table
    policies = [result.policies.get(choice) for choice in table["choice"]]
    whole = {name: getattr(result, name) for name in ("budget", "k", "link", "stopped_early")}
    return {**table, "policies": policies, **whole}
