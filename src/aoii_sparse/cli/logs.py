"""The options for reading a log and for fitting it, which ``fit``, ``replay`` and ``solve --log`` share."""

import argparse
import csv
import os
import re
from typing import TYPE_CHECKING, Any

from .options import add_time_unit_argument, blaming

if TYPE_CHECKING:
    from ..model.log import Log
    from ..studies.learning.entry import LogFit

PHASES = "hidden phases in each state, for stays that are not exponential: a number, auto, or by name as in up=3,down=2"
_OWN_OPTIONS = (  # the arguments of load_log that no source has
    *("time", "state", "subject", "start", "end", "initial", "between", "origin", "until", "polled"),
    *("timezone", "repeated_hour", "day_first", "ties", "rename", "sheet"),
)
_BETWEEN_TITLES = re.compile(r",(?! )")  # as in date,clock; "Time, s" is one title
_ARROW = re.compile(r"->|[:>→]")
_ANSWERS = {"true": True, "yes": True, "false": False, "no": False}
_ORDER = ("first", "last")


def add_log_arguments(parser: argparse.ArgumentParser, beside_source: bool = False) -> None:
    """A flag for each argument of ``load_log``. Beside a source's arguments, the log shares some of those."""
    group = parser.add_argument_group("reading the log" + ", with --log" * beside_source)
    add = group.add_argument
    column: dict[str, Any] = {"type": _titles, "action": "extend", "metavar": "COLUMN"}
    add("--time", **column, help="a title or a place from 1, or several as in date,clock (default: a usual title)")
    add("--state", **column, help="likewise")
    add("--subject", **column, help="likewise; '' if all rows are one subject's")
    add("--start", **column, help="with --end, in place of --time, if there is a row for each stay")
    add("--end", **column, help="see --start")
    add("--initial", metavar="STATE", help="that of every subject at time 0 (default: each starts at its first row)")
    add("--between", metavar="STATE", help="that in the gaps between stays (default: not observed)")
    add("--origin", metavar="TIME", help="the start of observation (default: 0, or the earliest date)")
    ends = "a number, a span such as 2d, a date, or last for each subject's own last row"
    add("--until", metavar="TIME", help=f"its end: {ends} (default: the last time)")
    add("--polled", action="store_true", default=None, help="the rows are readings, between which the changes fall")
    add("--timezone", metavar="ZONE", help="that of dates without one, such as Europe/Berlin")
    add("--repeated-hour", choices=_ORDER, help="which is meant by a local time that daylight saving repeats")
    add("--day-first", type=_answer, nargs="?", const=True, metavar="true|false", help="01/02/2024 is in February")
    add("--month-first", dest="day_first", action="store_const", const=False, help="01/02/2024 is in January")
    add("--ties", choices=_ORDER, help="which of a subject's rows at one time holds")
    renaming = "new names for states, with commas between; OLD= means not observed"
    add("--rename", type=_new_names, action="extend", metavar="OLD=NEW", help=renaming)
    add("--sheet", metavar="NAME", help="a workbook's sheet, or the key of a list in JSON")
    if not beside_source:
        parser.add_argument("source", metavar="LOG", help="CSV or its kin, a workbook, JSON or JSON lines")
        add("--decimal", choices=(",", "."), metavar="MARK", help="the decimal mark of the times: ',' or '.'")
        add_time_unit_argument(group, of="the log's times, or for its dates")


def add_allowed_argument(parser: "argparse._ActionsContainer") -> None:
    about = "the only transitions, as in well:ill,ill:well,ill:dead; or a file of such pairs, or of a matrix"
    parser.add_argument("--allowed", metavar="PAIRS", help=about)


def _titles(text: str) -> list[str]:
    return _BETWEEN_TITLES.split(text)


def _answer(text: str) -> bool:
    if text.lower() not in _ANSWERS:
        raise argparse.ArgumentTypeError(f"{text!r} is neither true nor false; put the flag last, or add one of these")
    return _ANSWERS[text.lower()]


def _new_names(text: str) -> list[tuple[str, str | None]]:
    items = [item.rpartition("=") for item in (text.split(",") if text.count("=") > 1 else [text])]
    if not all(sign for _, sign, _ in items):
        raise argparse.ArgumentTypeError(f"{text!r} is not OLD=NEW, or several of those with commas between")
    return [(old, new or None) for old, _, new in items]


def phases(text: str) -> Any:
    """An argument type: a count or ``auto``, or either for each state by name."""
    if "=" not in text:
        return _phase_count(text)
    return {name.strip(): _phase_count(count) for name, _, count in (item.rpartition("=") for item in text.split(","))}


def _phase_count(text: str) -> int | str:
    if (text := text.strip().lower()) != "auto" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number from 1 up nor auto")
    return text if text == "auto" else int(text)


def given_for_a_log(options: argparse.Namespace) -> list[str]:
    """The names of those options that were given, and mean nothing for a source."""
    return [name for name in (*_OWN_OPTIONS, "phases", "allowed") if getattr(options, name) is not None]


def read_log(options: argparse.Namespace) -> "Log":
    """The options then have the log's unit of time, for a file of delays that is read later."""
    from ..formats.logs import load_log

    names = *_OWN_OPTIONS, "decimal", "time_unit"
    given = {name: value for name in names if (value := getattr(options, name)) is not None}
    given["rename"] = dict(options.rename or ())
    log = load_log(options.source, **given)
    options.time_unit = log.time_unit
    return log


def read_fit(options: argparse.Namespace) -> "LogFit":
    from ..studies.learning.entry import fit

    log = read_log(options)
    with blaming("--allowed"):
        allowed = None if options.allowed is None else _allowed(options.allowed, set(log.states))
    return fit(log, options.phases or 1, allowed)


def _allowed(text: str, states: set[str]) -> Any:
    """Pairs of names, or a source whose transitions are those allowed."""
    if not os.path.exists(text):
        return [_pair(item, states) for item in text.split(",")]
    from ..formats import load
    from ..formats.common.text import read_text
    from ..runtime.errors import FormatError

    try:
        lines = [line for line in read_text(text).splitlines() if line.strip()]
    except FormatError:  # no text, so perhaps a saved source
        lines = []
    if lines and all(_ARROW.search(line) for line in lines):
        return [_pair(line, states) for line in lines]
    for delimiter in ",;\t ":
        rows = [tuple(map(str.strip, row)) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
        pairs = rows[1:] if rows and states.isdisjoint(rows[0]) else rows  # without any titles
        is_matrix = len(rows) == 2 and any(row[0] == row[-1] or not states.issuperset(row) for row in pairs)
        if pairs and not is_matrix and all(len(row) == 2 for row in rows):
            return pairs
    is_pattern = set(re.findall(r"[^\s,;]+", " ".join(lines))) == {"0", "1"}  # of 3 × 3, it could pass for edges
    return load(text, format="dense" if is_pattern else None, as_rates=True)


def _pair(item: str, states: set[str]) -> tuple[str, str]:
    """A name may itself hold the sign that parts the two. One that is unknown is left for the fit to name."""
    pairs = [(item[: arrow.start()].strip(), item[arrow.end() :].strip()) for arrow in _ARROW.finditer(item)]
    if not pairs:
        raise ValueError(f"{item!r:.60} is no pair and no file; give FROM:TO, as in well:ill,ill:well")
    return next((pair for pair in pairs if states.issuperset(pair)), pairs[0])
