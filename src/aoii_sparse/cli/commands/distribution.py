"""The whole law of AoII, and of its peak per cycle.

examples:
  aoii-sparse distribution model.npz --push 1 -k 3 --mu 2 --plot tails.png
  aoii-sparse distribution q2 --pull 0.5 --mu 1 --times 0:10:21 --csv
  aoii-sparse distribution q2 --push 1 --mu 1 --penalty power:2 --penalty deadline:3
"""

import argparse
import math
import re
import warnings
from functools import partial
from typing import Any

from ...model.units import Amount, Dimension, amount_of, suffix
from .. import ranges
from ..links import add_link_arguments, read_link
from ..options import (
    add_policy_arguments,
    add_resource_arguments,
    add_rtol_argument,
    as_usage_error,
    granted_resources,
    read_policy,
)
from ..output import add_output_arguments, emit
from ..sources import add_source_arguments, read_source

_LEVELS = (0.5, 0.9, 0.99, 0.999)
_PENALTY_DIMENSIONS = {"deadline": Dimension.TIME, "exponential": Dimension.RATE}
_TAIL_MARGIN = 50  # a tail below this many rtol is too vague for its quantile


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = ranges.HELP
    add_policy_arguments(parser)
    add_link_arguments(parser)
    parser.add_argument(
        "--times", type=ranges.times, metavar="VALUES", help="where to give the tails (default: 21 ages)"
    )
    quantiles = "the quantiles to give (default: 0.5,0.9,0.99,0.999, or fewer at a loose rtol)"
    parser.add_argument("--quantiles", type=ranges.levels, metavar="VALUES", help=quantiles)
    penalty = "the mean of AoII to a power:P, of missing a deadline:T, or of exp(A × AoII) - 1 for exponential:A"
    parser.add_argument("--penalty", type=_penalty, action="append", default=[], metavar="KIND:NUMBER", help=penalty)
    add_output_arguments(parser, table="the tails", plot="the tails")
    add_rtol_argument(parser)
    add_resource_arguments(parser, scheduler=False)
    add_source_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    policy = read_policy(options)
    link = read_link(options, policy)
    with granted_resources(options):
        source = read_source(options)
        unit = source.time_unit
        times = ranges.in_unit("--times", options.times, unit)
        asked = [(kind, ranges.in_unit("--penalty", [number], unit)[0]) for kind, number in options.penalty]
        import numpy as np

        from ... import distribution, plots
        from ...runtime.table import Table

        law = distribution(source, policy, delay=link, rtol=options.rtol)
    levels = [_LEVELS[0], *(level for level in _LEVELS[1:] if 1 - level > _TAIL_MARGIN * options.rtol)]
    t, q = (
        np.array(times or np.linspace(0, law.peak._extent(levels[-1]), 21)),
        np.array(options.quantiles or levels),
    )
    tails, quantiles = (
        Table(t=t, sf=law.sf(t), peak_sf=law.peak._known_sf(t)),
        Table(q=q, ppf=law.ppf(q), peak_ppf=law.peak._known_ppf(q)),
    )
    if np.isnan([*tails["peak_sf"], *quantiles["peak_ppf"]]).any():
        warnings.warn("the peak's law is left out near its jumps and sharp bends; raise --rtol", stacklevel=1)
    summary = {"mean": law.mean(), "peak_mean": law.peak.mean(), "freshness": law.solution.freshness}
    penalties = {f"{kind}:{number:.12g}": _mean_penalty(law, kind, number) for kind, number in asked}
    width = max(map(len, summary | penalties)) + 2
    units = dict.fromkeys(("mean", "peak_mean"), suffix(unit))
    text = "".join(
        f"{name:<{width}}{value:.7g}{units.get(name, '')}\n" for name, value in (summary | penalties).items()
    )
    text += f"\n{quantiles.to_text()}\n\n{tails.to_text()}"
    result = summary | {"policy": law.solution.policy, "link": law.link, "penalties": penalties} | quantiles | tails
    result |= {"time_unit": unit} if unit else {}
    emit(options, result, lambda: tails, partial(plots.distribution, law), text=text, problems=[(policy, link)])


def _penalty(text: str) -> tuple[str, float | Amount]:
    found = re.fullmatch(r"(?i)(power|deadline|exp)(?:onential)?[:=](.+)", text.strip())
    kind = found[1].lower().replace("exp", "exponential") if found else ""
    with as_usage_error():
        number = amount_of(found[2], _PENALTY_DIMENSIONS.get(kind)) if found else None
    if number is None or not 0 < (number.value if isinstance(number, Amount) else number) < math.inf:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not power:P, deadline:T or exponential:A, with a positive number"
        )
    return kind, number


def _mean_penalty(law: Any, kind: str, number: float) -> Any:
    import numpy as np

    if kind == "power":
        return law.moment(number)
    if kind == "deadline":
        return law.expect(np.ones_like, lb=number)
    return law.expect(lambda t: np.expm1(number * t))
