"""The flags that describe the link, which every command that solves shares."""

import argparse
import os
import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..model.units import Dimension, amount_of, in_one_unit, number_of
from . import ranges
from .options import blaming, is_plain, rate
from .sources import expected_unit
from .terminal import say

if TYPE_CHECKING:
    from ..model.links import Law, Link
    from ..model.policy import Policy

_DELAY = "a time (0 is instant), a law of scipy.stats such as gamma:a=2.5,scale=0.2, or a file of measured times"
_LOSS = "that a finished transmission is lost (default: 0, or the share lost in the file of --delay)"
_GIVE_CHANCE = "give a chance from 0 to below 1, such as 0.1 for 10%"
_LAW_DIMENSIONS = {"loc": Dimension.TIME, "scale": Dimension.TIME}
_REQUEST = "how long a request takes to reach the sensor under pull, in the forms of --delay (default: 0)"


def add_link_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    link = parser.add_mutually_exclusive_group(required=required)
    link.add_argument("--mu", type=rate, help="the rate at which a transmission completes, if it is exponential")
    link.add_argument("--delay", help=f"how long a transmission takes: {_DELAY}")
    parser.add_argument("--loss", type=_chance, metavar="CHANCE", help=f"the chance {_LOSS}")
    parser.add_argument("--request-delay", metavar="DELAY", help=_REQUEST)
    _add_shared_arguments(parser)


def add_swept_link_arguments(parser: argparse.ArgumentParser) -> None:
    """The same flags, each with any number of values."""
    link = parser.add_mutually_exclusive_group(required=True)
    link.add_argument("--mu", type=ranges.rates, metavar="VALUES", help="rates of an exponential transmission")
    link.add_argument("--delay", action="append", help=f"VALUES of a fixed delay, or {_DELAY}; it may be repeated")
    parser.add_argument("--mean-delay", type=ranges.times, metavar="VALUES", help="scale each --delay to these means")
    parser.add_argument("--loss", type=_chances, metavar="VALUES", help=f"chances {_LOSS}")
    parser.add_argument("--request-delay", action="append", metavar="DELAY", help=_REQUEST)
    _add_shared_arguments(parser)


def _add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    stale = "a transmission runs on when the source moves, and may deliver a stale value"
    column = "in a file of delays: a title or a place from 1, two time stamps as sent,received, or a pinged host"
    parser.add_argument("--no-abandon", dest="abandon", action="store_false", help=stale)
    parser.add_argument("--delay-column", metavar="COLUMN", help=column)
    parser.add_argument("--request-column", metavar="COLUMN", help="the same, in the file of --request-delay")


def _chance(text: str) -> float:
    """An argument type: a number from 0 to below 1."""
    try:
        return _checked_chance(number_of(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not one number; {_GIVE_CHANCE}") from None


def _chances(text: str) -> list[float]:
    if "%" in text:
        raise argparse.ArgumentTypeError(f"{text!r} is in percent; {_GIVE_CHANCE}")
    return list(map(_checked_chance, ranges.values(text)))


def _checked_chance(chance: float) -> float:
    if not 0 <= chance < 1:
        raise argparse.ArgumentTypeError(f"the loss is {chance:.12g}; {_GIVE_CHANCE}")
    return chance


def read_link(options: argparse.Namespace, policy: "Policy | None" = None) -> "Link":
    """With a warning if the ``policy`` of ``--policy`` was found for another."""
    from ..model.links import altered, link_of

    _check_columns(options, [options.delay or ""], [options.request_delay or ""])
    link = link_of(options.mu) if options.delay is None else _transmission(options.delay, options)
    request = None if options.request_delay is None else _request(options.request_delay, options)
    loss = link.loss if options.loss is None else options.loss
    link = altered(link, loss=loss, abandon=options.abandon, request=request)
    if policy is not None and policy._found_for and (changes := _differences(policy, link, expected_unit(options))):
        warnings.warn(f"the policy in {options.policy} was found for another link: {'; '.join(changes)}", stacklevel=1)
    return link


def _differences(policy: "Policy", link: "Link", unit: str | None) -> list[str]:
    """From the link that the policy was found for, in the policy's unit of time."""
    from ..model.links import link_in
    from ..model.writers.links import differences

    unit = unit or policy.time_unit  # a log's is not known yet, and is most likely the policy's
    return differences(
        policy._found_for or {}, link_in(link_in(link, unit), policy.time_unit or unit) if unit else link
    )


def read_swept_links(options: argparse.Namespace) -> "list[Link]":
    """Every combination of delay and loss. They have no request's delay yet, since push takes none."""
    from ..model.links import altered, link_of, with_mean

    _check_columns(options, options.delay or [], options.request_delay or [])
    if options.mu is None:
        links = [_transmission(one, options) for one in _expanded(options.delay)]
    elif options.mean_delay:
        raise ValueError("--mean-delay scales a --delay; for exponential ones, give --delay expon")
    else:
        links = list(map(link_of, options.mu))
    if len(links) * len(options.mean_delay or [1]) * len(options.loss or [0]) > ranges.MOST:
        raise ValueError(f"the sweep has over {ranges.MOST:,} links; give fewer delays or losses")
    if options.mean_delay:
        links = [with_mean(link, mean) for link in links for mean in options.mean_delay]
    return [altered(link, loss=loss, abandon=options.abandon) for link in links for loss in options.loss or [link.loss]]


def read_swept_requests(options: argparse.Namespace) -> "list[Law | None]":
    return [_request(one, options) for one in _expanded(options.request_delay or [])] or [None]


def _expanded(delays: Sequence[str]) -> list[str]:
    """With each list or range of fixed delays written out."""
    found: list[str] = []
    for text in delays:
        try:
            found += [text] if os.path.exists(text) else map(str, ranges.times(text))
        except argparse.ArgumentTypeError as error:
            if re.match(r"[\d.].*[,:]", text):
                raise ValueError(f"the delays {text!r:.80}: {error}") from None
            found.append(text)
    return found


def _check_columns(options: argparse.Namespace, delays: Sequence[str], requests: Sequence[str]) -> None:
    if options.delay_column is not None and not any(map(os.path.exists, delays)):
        raise ValueError("--delay-column goes with a file of delays, and --delay names none; leave it out")
    if options.request_column is not None and not any(map(os.path.exists, requests)):
        raise ValueError("--request-column goes with a file of delays, and --request-delay names none; leave it out")


def _transmission(text: str, options: argparse.Namespace) -> "Link":
    link = _read("--delay", text, "--delay-column", options.delay_column, options)
    if link.loss and options.loss is not None:
        say(f"{text}: --loss is used in place of its loss of {link.loss:.6g}")
    return link


def _request(text: str, options: argparse.Namespace) -> "Law":
    """The model loses samples alone. Lost requests are left out only where ``--loss`` states the whole loss."""
    link = _read("--request-delay", text, "--request-column", options.request_column, options)
    if link.loss and options.loss is None:
        raise ValueError(
            f"--request-delay {text} loses {link.loss:.6g} of its packets, and the model loses only samples; "
            "give --loss, the chance that a whole poll fails, to use the times of those that arrived"
        )
    if link.loss:
        say(f"{text}: no request is lost, and --loss stands for its loss of {link.loss:.6g} too")
    return link.law


def _read(flag: str, text: str, column_flag: str, column: str | None, options: argparse.Namespace) -> "Link":
    """A plain number wins over a file of that name, and a file over the rest."""
    from ..model.links import Link

    if os.path.exists(text) and not is_plain(text):
        from ..formats.delays import link_from_file

        return link_from_file(text, column, column_flag, expected_unit(options))
    with blaming(flag):
        fixed = amount_of(text, Dimension.TIME)
    delay, unit = _frozen(flag, text) if fixed is None else (fixed, None)
    with blaming(flag):
        return Link(delay, time_unit=unit)


def _frozen(flag: str, text: str) -> tuple[Any, str | None]:
    """The law, and the unit of its ``loc`` and ``scale``."""
    from scipy import stats

    name, _, settings = text.partition(":")
    family = getattr(stats, name.strip().lower(), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"{flag} is {text!r:.80}, and there is no such file or law; give {_DELAY}")
    known = [
        *(family.shapes or "").replace(",", " ").split(),
        "loc",
        *["scale"] * isinstance(family, stats.rv_continuous),
    ]
    pairs = [setting.partition("=")[::2] for setting in settings.split(",") if setting.strip()]
    with blaming(flag):
        read = {key.strip(): amount_of(value, _LAW_DIMENSIONS.get(key.strip())) for key, value in pairs}
        values = {key: value for key, value in read.items() if value is not None}
        times = {key: values[key] for key in _LAW_DIMENSIONS if key in values}
        numbers, unit = in_one_unit(list(times.values()))
        if unit and "scale" in known and "scale" not in values:
            raise ValueError(f"loc has a unit, so give scale too, as in scale=1{unit}")
    try:
        if len(values) < len(pairs):
            raise ValueError
        return family(**values | dict(zip(times, numbers, strict=True))), unit
    except (TypeError, ValueError):
        example = ",".join(f"{key}=..." for key in known)
        raise ValueError(f"{flag} is {text!r:.80}; give its parameters as {family.name}:{example}") from None
