"""``--mu``, ``--delay`` and ``--delay-column``, which every command that solves shares."""

import argparse
import os
from typing import TYPE_CHECKING, Any

from .options import number
from .terminal import say

if TYPE_CHECKING:
    from ..model.links import Link

DELAY = "a time (0 is instant), a law of scipy.stats such as gamma:a=2.5,scale=0.2, or a file of measured times"


def add_link_arguments(parser: argparse.ArgumentParser) -> None:
    link = parser.add_mutually_exclusive_group(required=True)
    link.add_argument("--mu", type=number, help="the rate at which a transmission completes, if it is exponential")
    link.add_argument("--delay", help=f"how long a transmission takes: {DELAY}")
    add_column_argument(parser)


def add_column_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--delay-column",
        metavar="COLUMN",
        help="in a file of delays: a title or a place from 1, two time stamps as sent,received, or a pinged host",
    )


def read_link(options: argparse.Namespace) -> "Link":
    from ..model.links import link_of

    check_column(options.delay_column, [options.delay or ""])
    return link_of(options.mu) if options.delay is None else read_delay(options.delay, options.delay_column)


def check_column(column: str | None, delays: list[str]) -> None:
    if column is not None and not any(map(os.path.exists, delays)):
        raise ValueError("--delay-column goes with a file of delays, and --delay names none; leave it out")


def read_delay(text: str, column: str | None) -> "Link":
    """A number wins over a file of that name, and a file over a law."""
    from ..model.links import link_of

    try:
        time = float(text)
    except ValueError:
        return _measured(text, column) if os.path.exists(text) else link_of(None, _frozen(text))
    return link_of(None, time)


def _measured(path: str, column: str | None) -> "Link":
    from ..formats.common.faults import naming
    from ..formats.delays import load_delays
    from ..model.links import link_of

    found = load_delays(path, column)
    with naming(path):
        link = link_of(None, found.law())
    say(f"{path}: {found}")
    return link


def _frozen(text: str) -> Any:
    from scipy import stats

    name, _, settings = text.partition(":")
    family = getattr(stats, name.strip().lower(), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"--delay is {text!r:.80}, and there is no such file or law; give {DELAY}")
    known = [
        *(family.shapes or "").replace(",", " ").split(),
        "loc",
        *["scale"] * isinstance(family, stats.rv_continuous),
    ]
    pairs = [setting.partition("=")[::2] for setting in settings.split(",") if setting.strip()]
    try:
        values = {key.strip(): float(value) for key, value in pairs}
        if len(values) < len(pairs):
            raise ValueError
        return family(**values)
    except (TypeError, ValueError):
        example = ",".join(f"{key}=..." for key in known)
        raise ValueError(f"--delay is {text!r:.80}; give its parameters as {family.name}:{example}") from None
