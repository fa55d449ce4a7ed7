"""AoII, sampling rate and freshness of one policy.

examples:
  aoii-sparse solve model.npz --push 1 -k 3 --mu 2
  aoii-sparse solve q2 --pull 0.3,2,1 --mu 0.7 --json
  aoii-sparse solve tandem:capacity=7 --push 0.4 -k inf --delay gamma:a=2.5,scale=0.08
  aoii-sparse solve --log faults.csv --phases 3 --push 5min -k inf --delay 0
"""

import argparse
import sys
from typing import TYPE_CHECKING

from ..links import add_link_arguments, read_link
from ..logs import PHASES, add_allowed_argument, add_log_arguments, given_for_a_log, phases, read_fit
from ..options import (
    add_policy_arguments,
    add_resource_arguments,
    add_seed_argument,
    add_solver_arguments,
    granted_resources,
    number,
    read_policy,
)
from ..output import add_output_arguments, attributes, emit
from ..sources import add_source_arguments, given_for_a_source, read_source

if TYPE_CHECKING:
    from ...model.links import Link
    from ...model.policy import Policy
    from ...model.source import Source

_RESAMPLING = ("level", "resamples")
_INTERVALS = (
    "aoii_interval",
    "sampling_rate_interval",
    "freshness_interval",
    "level",
    "resampled",
    "resamples",
    "failed",
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_policy_arguments(parser)
    add_link_arguments(parser)
    add_solver_arguments(parser)
    add_seed_argument(parser)
    parser.add_argument("--explain", action="store_true", help="first print each engine's cost, and the choice")
    add_output_arguments(parser, table="the results by state")
    add_resource_arguments(parser)
    add_source_arguments(parser)
    group = parser.add_argument_group("starting from a log")
    add = group.add_argument
    add("--log", action="store_true", help="SOURCE is a log: fit it, and add intervals, which are then the table")
    add("--phases", type=phases, metavar="N", help=f"{PHASES} (default: 1)")
    add_allowed_argument(group)
    add("--level", type=number, metavar="CHANCE", help="of the intervals (default: 0.95)")
    add("--resamples", type=number, metavar="N", help="for the intervals; each is a fit and a solve (default: 200)")
    add_log_arguments(parser, beside_source=True)


def execute(options: argparse.Namespace) -> None:
    _check_flags(options)
    (_solve_log if options.log else _solve_source)(options, read_policy(options))


def _check_flags(options: argparse.Namespace) -> None:
    if options.log:
        stray, fault = given_for_a_source(options), "is for a source, and --log reads a log; leave it out"
    else:
        stray = given_for_a_log(options) + [name for name in _RESAMPLING if getattr(options, name) is not None]
        fault = "is for a log; add --log, or leave it out"
    if stray:
        raise ValueError(f"--{stray[0].replace('_', '-')} {fault}")


def _solve_source(options: argparse.Namespace, policy: "Policy") -> None:
    link = read_link(options, policy)
    with granted_resources(options):
        source = read_source(options)
        from ...solver import solve

        if options.explain:
            _explain(options, source, policy, link)
        solution = solve(source, policy, delay=link, method=options.method, rtol=options.rtol, seed=options.seed)
    emit(options, solution, lambda: solution.table)


def _solve_log(options: argparse.Namespace, policy: "Policy") -> None:
    names = *_RESAMPLING, "closed_class", "method", "rtol", "seed"
    settings = {name: value for name in names if (value := getattr(options, name)) is not None}
    with granted_resources(options):
        fitted = read_fit(options)
        link, chosen = read_link(options, policy), options.closed_class
        if options.explain:
            _explain(options, fitted.source if chosen is None else fitted.source.closed_class(chosen), policy, link)
        found = fitted.interval(policy, link=link, **settings)
    document = attributes(found.solution) | {name: getattr(found, name) for name in _INTERVALS}
    emit(options, document, lambda: found.table, text=f"{found.solution}\n{found}", problems=[(policy, link)])


def _explain(options: argparse.Namespace, source: "Source", policy: "Policy", link: "Link") -> None:
    from ...solver import explain

    stream = sys.stderr if options.json or options.csv else sys.stdout
    print(explain(source, policy, link, method=options.method, rtol=options.rtol), file=stream, flush=True)
