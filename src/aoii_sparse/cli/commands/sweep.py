"""Solve over ranges of threshold, k, request rate, delay and the source's parameters.

Every combination is solved. With --out, each row is written as it finishes, and
the same command continues a sweep that was stopped. A point that cannot be solved
is named and left out, and the exit status is then 1.

examples:
  aoii-sparse sweep model.npz --push 0.1:10:50:log -k 1,3,inf --mu 2 --out rows.csv
  aoii-sparse sweep q2 --push 0:5:21 --pull 0.1:5:21 --mu 1 --plot curves.png
  aoii-sparse sweep q2 --push 1 --delay gamma:a=2.5 --mean-delay 0.1:2:20
  aoii-sparse sweep model.sm --constants N=2:5 --pull 0.5 --mu 1
"""

import argparse
from functools import partial
from typing import TYPE_CHECKING

from .. import ranges, variations
from ..links import DELAY, add_column_argument, check_column, read_delay
from ..options import add_resource_arguments, add_seed_argument, add_solver_arguments, granted_resources
from ..output import add_output_arguments, emit, is_json, naming_failures
from ..sources import add_source_arguments

if TYPE_CHECKING:
    from ...model.links import Link
    from ...runtime.table import Table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = ranges.HELP + variations.HELP
    parser.add_argument("--push", type=ranges.values, default=[], metavar="VALUES", help="mean thresholds")
    parser.add_argument("-k", type=ranges.orders, metavar="VALUES", help="their Erlang orders (default: 1)")
    parser.add_argument("--pull", type=ranges.values, default=[], metavar="VALUES", help="rates of requests")
    link = parser.add_mutually_exclusive_group(required=True)
    link.add_argument("--mu", type=ranges.values, metavar="VALUES", help="rates of an exponential transmission")
    link.add_argument("--delay", action="append", help=f"VALUES of a fixed delay, or {DELAY}; it may be repeated")
    add_column_argument(parser)
    parser.add_argument("--mean-delay", type=ranges.values, metavar="VALUES", help="scale each --delay to these means")
    add_solver_arguments(parser)
    add_seed_argument(parser)
    add_output_arguments(parser, table="the rows", plot="AoII and the sampling rate")
    add_resource_arguments(parser)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    if not (options.push or options.pull):
        raise ValueError("there is nothing to sweep; give --push, --pull or both")
    if options.k and not options.push:
        raise ValueError("-k goes with --push; leave it out")
    orders, links, sources = options.k or [1], _links(options), variations.read_variations(options)
    if (count := (len(options.push) * len(orders) + len(options.pull)) * len(links) * len(sources)) > ranges.MOST:
        raise ValueError(f"the sweep has {count:,} points; give at most {ranges.MOST:,}")

    from ...model.policy import Policy, Pull, Push
    from ...solver import watching
    from ...studies.jobs import Job, run_sweep
    from ...studies.journal import resume_sweep

    policies: list[Policy] = [Push(threshold, k) for k in orders for threshold in options.push]
    policies += map(Pull, options.pull)
    problems = [(policy, link) for link in links for policy in policies]
    job = Job(sources, problems, options.method, options.rtol, options.seed)
    with granted_resources(options), watching(options.rtol):
        if options.out and not is_json(options.out):
            table, failures = resume_sweep(options.out, job)
            options.out = None  # written already
        else:
            table, failures = run_sweep(job)
    with naming_failures(failures, count):
        if len(failures) < count:
            _emit(options, table)


def _links(options: argparse.Namespace) -> "list[Link]":
    from ...model.links import link_of, with_mean

    check_column(options.delay_column, options.delay or [])
    if options.mu is not None:
        if options.mean_delay:
            raise ValueError("--mean-delay scales a --delay; for exponential ones, give --delay expon")
        return list(map(link_of, options.mu))
    links = []
    for text in options.delay:
        try:
            links += [link_of(None, time) for time in ranges.values(text)]
        except argparse.ArgumentTypeError:
            links.append(read_delay(text, options.delay_column))
    if len(links) * len(options.mean_delay or ()) > ranges.MOST:
        raise ValueError(f"the sweep has over {ranges.MOST:,} delays; give fewer")
    return [with_mean(link, mean) for link in links for mean in options.mean_delay] if options.mean_delay else links


def _emit(options: argparse.Namespace, table: "Table") -> None:
    from ...plots.sweeps import curves, shared_parameter

    has_both = options.push and options.pull
    x = shared_parameter(table) if has_both else None
    drawings = [partial(curves, table, x=x, y=y) for y in ("aoii", "sampling_rate") if x or not has_both]
    emit(options, table, lambda: table, *drawings, partial(curves, table, x="sampling_rate"))
