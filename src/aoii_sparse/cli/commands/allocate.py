"""Share one sampling budget among many sources.

SOURCE is the fleet: a table with a row for each source, or with --log, a log with several subjects. The table has the
column source (a file beside it, or a gallery source), and any of name, weight, min_rate, max_rate, observe,
constants, mu, delay, loss and request_delay. A flag holds for each row that leaves its own cell empty.

examples:
  aoii-sparse allocate fleet.csv --push -k inf --delay 0.1 --budget 5 --out policies.csv --plot shares.png
  aoii-sparse allocate --log faults.csv --time-unit day --pull --pull-k inf --delay 0 --budget 10/h
"""

import argparse
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from ..links import add_link_arguments, read_link
from ..logs import PHASES, add_allowed_argument, add_log_arguments, given_for_a_log, phases, read_fit
from ..options import add_resource_arguments, add_rtol_argument, add_sought_arguments, granted_resources, rate, sought
from ..output import add_output_arguments, emit, is_json
from ..sources import add_source_arguments, given_for_a_source
from ..time_limit import add_time_limit_argument, stoppable

if TYPE_CHECKING:
    from ...model.source import Source
    from ...runtime.table import Table
    from ...studies.fleet.allocation import Allocation

_VERSION = 1  # of the table
_TOTALS = (
    *("aoii", "sampling_rate", "budget", "price", "lower_bound", "gap", "loose_bound"),
    *("equal_aoii", "gain_over_equal", "common_aoii", "gain_over_common", "stopped_early", "per_state"),
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_sought_arguments(parser)
    add_link_arguments(parser, required=False)
    add = parser.add_argument
    add("--budget", type=rate, required=True, metavar="RATE", help="the most samples per unit of time, in all")
    add("--per-state", action="store_true", help="a value for each state of each source (default: one for each source)")
    add("--min-rate", type=rate, metavar="RATE", help="the least sampling rate of each source")
    add("--max-rate", type=rate, metavar="RATE", help="the greatest")
    add_time_limit_argument(parser)
    add_rtol_argument(parser)
    add_output_arguments(parser, table="each source's policy", plot="each source's share")
    add_resource_arguments(parser)
    add_source_arguments(parser, about="the fleet's table, as CSV or its kin or a workbook; or a log")
    group = parser.add_argument_group("starting from a log")
    group.add_argument("--log", action="store_true", help="SOURCE is a log, and each of its subjects is a source")
    group.add_argument("--phases", type=phases, metavar="N", help=f"{PHASES} (default: 1)")
    add_allowed_argument(group)
    add_log_arguments(parser, beside_source=True)


def execute(options: argparse.Namespace) -> None:
    kind, k = sought(options)
    k = 1 if k is None else k
    _check_flags(options)
    from ... import allocate, plots
    from ..fleets import FleetTable

    settings = {name: getattr(options, name) for name in ("budget", "per_state", "rtol")}
    with granted_resources(options):
        table = None if options.log else FleetTable(options)
        fleet = table.arguments() if table else _of_log(options)
        with stoppable(options), table.naming_rows() if table else nullcontext():
            best = allocate(kind=kind, k=k, **fleet, **settings)
    sources = fleet["sources"]
    document = _document(best, sources) if options.json or (options.out and is_json(options.out)) else {}
    text = repr(best).replace("more rows in .table", "more rows; give --csv or --out for all")
    emit(options, document, partial(_table, best, sources, k), partial(plots.allocation, best), text=text, problems=[])


def _check_flags(options: argparse.Namespace) -> None:
    if options.log:
        stray, fault = given_for_a_source(options), "is for a source, and --log reads a log; leave it out"
    else:
        stray = [name for name in given_for_a_log(options) if name != "sheet"]
        fault = "is for a log; add --log, or leave it out"
    if stray:
        raise ValueError(f"--{stray[0].replace('_', '-')} {fault}")
    if options.log and options.mu is None and options.delay is None:
        raise ValueError("the link is not given; give --mu or --delay")


def _of_log(options: argparse.Namespace) -> dict[str, Any]:
    sources, chosen = dict(read_fit(options).by_subject()), options.closed_class
    if chosen is not None:
        sources = {name: source.closed_class(chosen) for name, source in sources.items()}
    return {"sources": sources, "link": read_link(options), "min_rate": options.min_rate, "max_rate": options.max_rate}


def _estimates(source: "Source") -> list[str]:
    """What a policy has a value for."""
    if source._observation is not None:
        return list(source._observation.names)
    return list(source.names or map(str, range(source.n_states)))


def _table(best: "Allocation", sources: "dict[str, Source]", k: float) -> "Table":
    """A row for each source, or for each of its states, beside which its results are repeated."""
    import numpy as np

    from ...model.policy import is_polling
    from ...runtime.table import Table

    table = best.table
    if best.per_state:
        states, policies = list(map(_estimates, sources.values())), cast(Mapping[str, Any], best.policies).values()
        counts, first = list(map(len, states)), next(iter(policies))
        values = np.concatenate([np.broadcast_to(one.given, n) for one, n in zip(policies, counts, strict=True)])
        own = {"state": np.array([state for names in states for state in names], object), first.parameter: values}
        if is_polling(first):
            own["period"] = np.divide(1, values, out=np.full(values.size, np.inf), where=values > 0)
        repeated = {name: column.repeat(counts) for name, column in table.items()}
        table = Table({"source": repeated["source"]} | own | repeated)
    size = len(table["source"])
    return Table(table, k=np.full(size, float(k)), format_version=np.full(size, _VERSION))


def _document(best: "Allocation", sources: "dict[str, Source]") -> dict[str, Any]:
    """Each distinct link is written once, since measured times make it long."""
    table, policies, links = best.table, cast(Mapping[str, Any], best.policies), cast(Mapping[str, Any], best.links)
    results = {name: table[name] for name in ("weight", "aoii", "sampling_rate", "freshness")}
    places: dict[Any, int] = {}
    rows = []
    for (name, source), *cells in zip(sources.items(), *(one.tolist() for one in results.values()), strict=True):
        row = {"name": name, "policy": policies[name]} | ({"states": _estimates(source)} if best.per_state else {})
        rows.append(row | dict(zip(results, cells, strict=True), link=places.setdefault(links[name], len(places))))
    totals = {name: getattr(best, name) for name in (*_TOTALS, *["time_unit"] * bool(best.time_unit))}
    return totals | {"links": list(places), "sources": rows}
