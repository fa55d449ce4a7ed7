"""Estimate AoII and its tail, sampling rate and freshness by simulation.

examples:
  aoii-sparse simulate model.npz --push 1 -k 3 --mu 2 --events 1e8 --seed 1
  aoii-sparse simulate q2 --pull 0.5 --mu 1 --plot path.png
  aoii-sparse simulate q2 --every 2 --mu 1 --times 1,2,5 --quantiles 0.99
"""

import argparse
from functools import partial

from .. import ranges
from ..links import add_link_arguments, read_link
from ..options import add_policy_arguments, add_resource_arguments, granted_resources, number, read_policy
from ..output import add_output_arguments, attributes, emit
from ..sources import add_source_arguments, read_source
from ..tails import add_tail_arguments, read_tails

_PATH = 60


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = ranges.HELP
    add_policy_arguments(parser)
    add_link_arguments(parser)
    parser.add_argument("--events", type=number, default=1e6, metavar="N", help="the run's length (default: 1e6)")
    parser.add_argument("--seed", type=number, help="repeats a run (default: a new one, which is printed)")
    parser.add_argument("--path", type=number, metavar="N", help=f"the events in a sample path (default: {_PATH})")
    add_tail_arguments(parser)
    add_output_arguments(parser, table="a sample path", plot="a sample path")
    add_resource_arguments(parser)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    from ... import plots
    from ...runtime.checks import whole
    from ...runtime.table import Table
    from ...studies.simulation import simulate

    policy = read_policy(options)
    link = read_link(options, policy)
    path = _PATH if options.out or options.csv or options.plot else 0
    if options.path is not None:
        path = whole("--path", options.path)
    with granted_resources(options):
        source = read_source(options)
        ranges.in_unit("--times", options.times, source.time_unit)  # a fault is known before the run
        result = simulate(source, policy, None, options.events, options.seed, delay=link, path=path)
    quantiles, tails = read_tails(options, result)
    text = f"{result}\n\n{quantiles.to_text()}\n\n{tails.to_text()}"
    drawing, document = partial(plots.sample_path, result), attributes(result) | quantiles | tails
    emit(options, document, lambda: result.path or Table(), drawing, text=text, problems=[(policy, link)])
