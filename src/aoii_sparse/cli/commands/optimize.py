"""The best policy under a sampling budget, or the cheapest for a target AoII.

examples:
  aoii-sparse optimize model.npz --push -k 3 --mu 2 --budget 0.1 --save best.json
  aoii-sparse solve model.npz --policy best.json --mu 2
  aoii-sparse optimize q2 --pull --mu 1 --target-aoii 0.6
  aoii-sparse optimize q2 --pull --pull-k inf --delay 0.2 --loss 0.1 --budget 0.5
"""

import argparse
from functools import partial
from typing import TYPE_CHECKING, Any

from ..links import add_link_arguments, read_link
from ..options import (
    add_resource_arguments,
    add_rtol_argument,
    add_sought_arguments,
    granted_resources,
    rate,
    sought,
    time,
)
from ..output import add_output_arguments, emit, output_file
from ..sources import add_source_arguments, read_groups, read_source
from ..time_limit import add_time_limit_argument, stoppable

if TYPE_CHECKING:
    from ...model.source import Source


def configure(parser: argparse.ArgumentParser) -> None:
    add_sought_arguments(parser)
    add_link_arguments(parser)
    limit = parser.add_mutually_exclusive_group(required=True)
    limit.add_argument("--budget", type=rate, metavar="RATE", help="the most samples per unit of time")
    limit.add_argument("--target-aoii", type=time, metavar="AOII", help="the most AoII")
    family = parser.add_mutually_exclusive_group()
    family.add_argument("--common", action="store_true", help="one value for all states")
    family.add_argument("--groups", metavar="LABELS", help="a label per state, as in a,b,a; a file; or an expression")
    family.add_argument("--pairs", action="store_true", help="a threshold for each estimate and present value (-k inf)")
    parser.add_argument("--save", type=output_file, metavar="FILE", help="write the policy, for --policy to read")
    add_rtol_argument(parser)
    add_time_limit_argument(parser)
    add_output_arguments(parser, table="each state's value", plot="the policy")
    parser.add_argument("--against", metavar="VARIABLE", help="draw the policy against this variable or expression")
    add_resource_arguments(parser, scheduler=False)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    settings = {name: getattr(options, name) for name in ("budget", "target_aoii", "pairs", "rtol")}
    kind, settings["k"] = sought(options)
    link = read_link(options)
    with granted_resources(options):
        source = read_source(options)
        groups = read_groups(options.groups, source)
        from ... import optimize, plots

        against = _against(source, options.against)
        with stoppable(options):
            best = optimize(source, kind, delay=link, per_state=not options.common, groups=groups, **settings)
    try:
        if options.save:
            best.save(options.save)
    finally:
        emit(options, best, lambda: best.table, partial(plots.policy, best, against=against, label=options.against))


def _against(source: "Source", name: str | None) -> Any:
    from ...model.estimates import Estimates
    from ...model.language.evaluation import column_of

    if name is None:
        return None
    return Estimates(source).common_value(column_of(name, source.variables), f"--against is {name!r}, which")
