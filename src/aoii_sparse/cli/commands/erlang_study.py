"""Compare Erlang-k thresholds with a deterministic one.

For k = 1, 2, 4, ... 1e6 and inf, it gives the gap to the deterministic limit at an
equal mean threshold and at an equal sampling rate, and the least k that is close.

example:
  aoii-sparse erlang-study q2 --push 1 --mu 1 --plot erlang.png
"""

import argparse
import math
from functools import partial
from typing import TYPE_CHECKING

from ..links import add_link_arguments, read_link
from ..options import (
    PER_STATE,
    add_resource_arguments,
    add_solver_arguments,
    check_no_request,
    granted_resources,
    number,
    read_values,
)
from ..output import add_output_arguments, emit
from ..sources import add_source_arguments, read_source

if TYPE_CHECKING:
    from ...model.policy import Policy


def configure(parser: argparse.ArgumentParser) -> None:
    given = parser.add_mutually_exclusive_group(required=True)
    given.add_argument("--push", metavar="THETA", help=f"the mean threshold: {PER_STATE}")
    given.add_argument("--policy", metavar="FILE", help="a push policy's file, whose k is ignored")
    add_link_arguments(parser)
    parser.add_argument("--tolerance", type=number, default=0.01, help="the gap that counts as close (default: 0.01)")
    add_solver_arguments(parser)
    add_output_arguments(parser, table="the results by k", plot="the gaps, and AoII against the sampling rate")
    add_resource_arguments(parser, scheduler=False)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    from ... import plots
    from ...studies.erlang import erlang_study, rate_curves

    check_no_request(options, "push")
    saved = _saved(options.policy) if options.policy else None
    threshold = saved or read_values("--push", options.push, never=math.inf)
    with granted_resources(options):
        link, source = read_link(options, saved), read_source(options)
        study = erlang_study(source, threshold, None, options.tolerance, options.method, options.rtol, delay=link)
        drawings = [partial(plots.convergence, study)]
        if options.plot:
            curves = rate_curves(source, threshold, link, options.method, options.rtol)
            drawings.append(partial(plots.curves, curves, x="sampling_rate"))
    emit(options, study, lambda: study.table, *drawings)


def _saved(path: str) -> "Policy":
    from ... import Push, load_policy

    policy = load_policy(path)
    if policy.name != Push.name:
        raise ValueError(f"{path} is a {policy.name} policy, which has no thresholds; give a push policy")
    return policy
