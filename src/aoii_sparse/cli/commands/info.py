"""Show a source's size, rates, stiffness, closed classes and variables.

The stiffness is the largest exit rate divided by the smallest rate.
"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from ...runtime.terminal import printable
from ..options import add_resource_arguments, granted_resources, number
from ..output import print_json
from ..sources import add_source_arguments, read_source

if TYPE_CHECKING:
    from ...model.source import Source

_CLASSES_SHOWN = 50
_STATES_SHOWN = 3
_VALUES_SHOWN = 10


def configure(parser: ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, with every class and state")
    parser.add_argument("--likeliest", type=number, metavar="N", help="also list the N most probable states")
    add_resource_arguments(parser, scheduler=False)


def execute(options: Namespace) -> None:
    with granted_resources(options):
        source = read_source(options)
        facts = _facts(source)
        if options.likeliest is not None:
            facts["likeliest"] = _likeliest(source, options.likeliest)
    if options.json:
        print_json(facts | {"names": source.names})
    else:
        print("\n".join(f"{title:<18}{text}" for title, text in _rows(source, facts)))


def _facts(source: "Source") -> dict[str, Any]:
    """Figures that a source without transitions lacks are None."""
    rates, exit_rates = source._rates.data, source._rates.sum(axis=1)
    return {
        "n_states": source.n_states,
        "n_transitions": rates.size,
        "min_rate": float(rates.min()) if rates.size else None,
        "max_rate": float(rates.max()) if rates.size else None,
        "min_exit_rate": float(exit_rates.min()),
        "max_exit_rate": float(exit_rates.max()),
        "stiffness": float(exit_rates.max()) / float(rates.min()) if rates.size else None,
        "closed_classes": source.closed_classes,
        "transient_states": source.transient_states,
        "variables": {name: [column.min(), column.max()] for name, column in source.variables.items()},
        "observed": source.observed,
    } | ({"time_unit": source.time_unit} if source.time_unit else {})


def _likeliest(source: "Source", count: float) -> list[dict[str, Any]]:
    from ...runtime.checks import whole

    count, law = whole("--likeliest", count), source.stationary
    states = (-law).argsort(kind="stable")[:count].tolist()
    names = source._names or range(source.n_states)
    return [{"state": names[state], "probability": float(law[state])} for state in states]


def _rows(source: "Source", facts: dict[str, Any]) -> list[tuple[str, str]]:
    classes, transient = facts["closed_classes"], facts["transient_states"]
    rows = [("states", f"{facts['n_states']:,}"), ("transitions", f"{facts['n_transitions']:,}")]
    if source.time_unit:
        rows.append(("unit of time", source.time_unit))
    if facts["n_transitions"]:
        rows += [
            ("rates", f"{facts['min_rate']:.6g} to {facts['max_rate']:.6g}"),
            ("exit rates", f"{facts['min_exit_rate']:.6g} to {facts['max_exit_rate']:.6g}"),
            ("stiffness", f"{facts['stiffness']:.3g}"),
        ]
    rows.append(("closed classes", f"{len(classes):,}" + "; pick one with --closed-class K" * (len(classes) > 1)))
    for place, states in enumerate(classes[:_CLASSES_SHOWN]):
        rows.append((f"  class {place}", f"size {states.size:,}: {source._list(states, _STATES_SHOWN)}"))
    if len(classes) > _CLASSES_SHOWN:
        rows.append(("  ...", "--json lists them all"))
    listed = f": {source._list(transient, _STATES_SHOWN)}" if transient.size else ""
    rows.append(("transient states", f"{transient.size:,}{listed}"))
    return rows + _value_rows(facts)


def _value_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    from ...model.observation import value_name

    rows = [("variables", f"{len(facts['variables']):,}")] * bool(facts["variables"])
    for name, ends in facts["variables"].items():
        values = dict.fromkeys(value_name(end.item()) for end in ends)
        rows.append((f"  {printable(name)} ", (" or " if ends[0].dtype == bool else " to ").join(values)))
    if (observed := facts["observed"]) is not None:
        shown = ", ".join(map(value_name, observed[:_VALUES_SHOWN])) + ", ..." * (len(observed) > _VALUES_SHOWN)
        rows.append(("observed values", f"{len(observed):,}: {printable(shown)}"))
    if "likeliest" in facts:
        rows.append(("likeliest states", "by their stationary probability"))
        rows += [(f"  {one['probability']:.6g}", printable(str(one["state"]))) for one in facts["likeliest"]]
    return rows
