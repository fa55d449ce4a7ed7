"""Fit a source to a log of states, and give its rates with their intervals.

examples:
  aoii-sparse fit faults.csv --initial up --until 365 --phases 3 --out servers.npz
  aoii-sparse fit faults.json --time when --state status --subject host --plot stays.png
  aoii-sparse fit visits.csv --polled --allowed well:ill,ill:well --csv
"""

import argparse
from functools import partial

from ...runtime.guard import announce_output
from ..logs import PHASES, add_allowed_argument, add_log_arguments, phases, read_fit
from ..options import add_resource_arguments, granted_resources
from ..output import add_output_arguments, emit, is_source


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--phases", type=phases, metavar="N", help=f"{PHASES} (default: 1)")
    add_allowed_argument(parser)
    add_output_arguments(parser, table="the rates", plot="the stays against the fitted laws", source=True)
    add_resource_arguments(parser, scheduler=False)
    add_log_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    from ... import plots
    from ...model.writers.sources import files_of

    if options.plot and options.polled:
        raise ValueError("--plot draws the stays, which a polled log does not show; leave it out")
    source_file = options.out if options.out and is_source(options.out) else None
    if source_file:
        options.out = None
        for companion in files_of(source_file)[1:]:
            announce_output(companion)
    with granted_resources(options):
        fitted = read_fit(options)
    document = {"states": fitted.log.states, "phases": fitted.phases, "log_likelihood": fitted.log_likelihood}
    try:
        if source_file:
            fitted.source.save(source_file)
    finally:
        document |= fitted.table if options.json or options.out else {}
        emit(options, document, lambda: fitted.table, partial(plots.stays, fitted), text=repr(fitted), problems=[])
