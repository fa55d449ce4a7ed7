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
from ..links import add_swept_link_arguments
from ..options import (
    add_resource_arguments,
    add_seed_argument,
    add_solver_arguments,
    granted_resources,
)
from ..output import add_output_arguments, emit, is_json, naming_failures
from ..problems import add_swept_policy_arguments, check_swept_policies, read_problems
from ..sources import add_source_arguments

if TYPE_CHECKING:
    from ...runtime.table import Table
    from ...studies.sweep_columns import PolicyAndLink


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = ranges.HELP + variations.HELP
    add_swept_policy_arguments(parser)
    add_swept_link_arguments(parser)
    add_solver_arguments(parser)
    add_seed_argument(parser)
    add_output_arguments(parser, table="the rows", plot="AoII and the sampling rate")
    add_resource_arguments(parser)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    if not (options.push or options.pull or options.every):
        raise ValueError("there is nothing to sweep; give any of --push, --pull and --every")
    check_swept_policies(options)
    sources = variations.read_variations(options)
    problems = read_problems(options, len(sources))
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


def _emit(options: argparse.Namespace, table: "Table", problems: "list[PolicyAndLink]") -> None:
    from ...plots.sweeps import curves, shared_parameter

    has_both = options.push and (options.pull or options.every)
    x = shared_parameter(table) if has_both else None
    drawings = [partial(curves, table, x=x, y=y) for y in ("aoii", "sampling_rate") if x or not has_both]
    emit(options, table, lambda: table, *drawings, partial(curves, table, x="sampling_rate"), problems=problems)
