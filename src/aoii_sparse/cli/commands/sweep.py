"""Solve over ranges of the policy's, the link's and the source's parameters.

Every combination is solved. With --out, each row is written as it finishes, and
the same command continues a sweep that was stopped. A point that cannot be solved
is named and left out, and the exit status is then 1.

examples:
  aoii-sparse sweep model.npz --push 0.1:10:50:log -k 1,3,inf --mu 2 --out rows.csv
  aoii-sparse sweep q2 --push 0:5:21 --pull 0.1:5:21 --mu 1 --plot curves.png
  aoii-sparse sweep q2 --push 1 --delay gamma:a=2.5 --mean-delay 0.1:2:20
  aoii-sparse sweep q2 --push 1 --every 2 --delay 0.3 --loss 0:0.5:11
  aoii-sparse sweep model.sm --constants N=2:5 --pull 0.5 --mu 1
"""

import argparse
from functools import partial
from typing import TYPE_CHECKING

from .. import ranges, variations
from ..links import add_swept_link_arguments, read_swept_links, read_swept_requests
from ..options import (
    add_resource_arguments,
    add_seed_argument,
    add_solver_arguments,
    blaming,
    check_no_request,
    check_orders,
    granted_resources,
)
from ..output import add_output_arguments, emit, is_json, naming_failures
from ..sources import add_source_arguments

if TYPE_CHECKING:
    from ...runtime.table import Table
    from ...studies.sweep_columns import PolicyAndLink


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = ranges.HELP + variations.HELP
    parser.add_argument("--push", type=ranges.times, metavar="VALUES", help="mean thresholds")
    parser.add_argument("-k", type=ranges.orders, metavar="VALUES", help="their Erlang orders (default: 1)")
    parser.add_argument("--pull", type=ranges.rates, metavar="VALUES", help="rates of requests")
    parser.add_argument("--pull-k", type=ranges.orders, metavar="VALUES", help="their Erlang orders (default: 1)")
    parser.add_argument("--every", type=ranges.times, metavar="VALUES", help="periods of regular polling")
    add_swept_link_arguments(parser)
    add_solver_arguments(parser)
    add_seed_argument(parser)
    add_output_arguments(parser, table="the rows", plot="AoII and the sampling rate")
    add_resource_arguments(parser)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    if not (options.push or options.pull or options.every):
        raise ValueError("there is nothing to sweep; give any of --push, --pull and --every")
    check_orders(options)
    if not (options.pull or options.every):
        check_no_request(options, "--push")
    sources = variations.read_variations(options)
    problems = _problems(options, len(sources))
    count = len(problems) * len(sources)

    from ...solver import watching
    from ...studies.jobs import Job, run_sweep
    from ...studies.journal import resume_sweep

    job = Job(sources, problems, options.method, options.rtol, options.seed)
    with granted_resources(options), watching(options.rtol):
        if options.out and not is_json(options.out):
            table, failures = resume_sweep(options.out, job)
            options.out = None  # written already
        else:
            table, failures = run_sweep(job)
    with naming_failures(failures, count):
        if len(failures) < count:
            _emit(options, table, problems)


def _problems(options: argparse.Namespace, sources: int) -> "list[PolicyAndLink]":
    """Every policy over every link. The delay of a request applies to pull alone."""
    from ...model.links import altered
    from ...model.policy import Pull, Push, with_order

    links, requests = read_swept_links(options), read_swept_requests(options)
    thresholds, rates, periods = options.push or [], options.pull or [], options.every or []
    push_orders, pull_orders = options.k or [1], options.pull_k or [1]
    each = len(thresholds) * len(push_orders) + (len(rates) * len(pull_orders) + len(periods)) * len(requests)
    if (count := each * len(links) * sources) > ranges.MOST:
        raise ValueError(f"the sweep has {count:,} points; give at most {ranges.MOST:,}")

    pushes = [Push(threshold, k) for k in push_orders for threshold in thresholds]
    poisson = list(map(Pull, rates))
    with blaming("--pull-k"):
        pulls = [with_order(policy, k) for k in pull_orders for policy in poisson]
    with blaming("--every"):
        pulls += map(Pull.every, periods)
    problems: list[PolicyAndLink] = []
    for link in links:
        problems += [(policy, link) for policy in pushes]
        for request in requests:
            asked = altered(link, request=request)
            problems += [(policy, asked) for policy in pulls]
    return problems


def _emit(options: argparse.Namespace, table: "Table", problems: "list[PolicyAndLink]") -> None:
    from ...plots.sweeps import curves, shared_parameter

    has_both = options.push and (options.pull or options.every)
    x = shared_parameter(table) if has_both else None
    drawings = [partial(curves, table, x=x, y=y) for y in ("aoii", "sampling_rate") if x or not has_both]
    emit(options, table, lambda: table, *drawings, partial(curves, table, x="sampling_rate"), problems=problems)
