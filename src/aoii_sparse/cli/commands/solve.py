"""AoII, sampling rate and freshness of one policy.

examples:
  aoii-sparse solve model.npz --push 1 -k 3 --mu 2
  aoii-sparse solve q2 --pull 0.3,2,1 --mu 0.7 --json
  aoii-sparse solve tandem:capacity=7 --push 0.4 -k inf --delay gamma:a=2.5,scale=0.08
"""

import argparse
import sys

from ..links import add_link_arguments, read_link
from ..options import (
    add_policy_arguments,
    add_resource_arguments,
    add_seed_argument,
    add_solver_arguments,
    granted_resources,
    read_policy,
)
from ..output import add_output_arguments, emit
from ..sources import add_source_arguments, read_source


def configure(parser: argparse.ArgumentParser) -> None:
    add_policy_arguments(parser)
    add_link_arguments(parser)
    add_solver_arguments(parser)
    add_seed_argument(parser)
    parser.add_argument("--explain", action="store_true", help="first print each engine's cost, and the choice")
    add_output_arguments(parser, table="the results by state")
    add_resource_arguments(parser)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    policy = read_policy(options)
    link = read_link(options, policy)
    with granted_resources(options):
        source, settings = read_source(options), {"method": options.method, "rtol": options.rtol}
        from ...solver import explain, solve

        if options.explain:
            stream = sys.stderr if options.json or options.csv else sys.stdout
            print(explain(source, policy, link, **settings), file=stream, flush=True)
        solution = solve(source, policy, delay=link, **settings, seed=options.seed)
    emit(options, solution, lambda: solution.table)
