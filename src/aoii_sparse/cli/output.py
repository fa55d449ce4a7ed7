"""What commands print and write: text, JSON, CSV and pictures."""

import argparse
import dataclasses
import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .terminal import say

if TYPE_CHECKING:
    from ..model.links import Link
    from ..model.policy import Policy
    from ..runtime.table import Table

Problems = Sequence[tuple["Policy | None", "Link"]]

PICTURES = (".png", ".pdf", ".svg")
_SOURCES = (".npz", ".mtx", ".tra")
_TEXT_ENDING = re.compile(r"(\.(csv|txt|dat|out|log|tmp|\d+))?")  # of a file that CSV may be written to
_LARGEST_SIDE, _MOST_DPI = 100, 1200  # inches, and dots in each
_FAILURES_SHOWN = 20  # more would push the table off the screen


def add_output_arguments(
    parser: argparse.ArgumentParser, table: str, plot: str | None = None, source: bool = False
) -> None:
    """``--json``, ``--csv``, ``--out`` and perhaps ``--plot``. ``table`` and ``plot`` are for the help.

    With ``source``, ``--out`` may also name a source's file, which the command must write itself.
    """
    parser.set_defaults(plot=None)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON")
    form.add_argument("--csv", action="store_true", help=f"print {table} as CSV")
    written = f"the source ({', '.join(_SOURCES)}), " * source + f"{table} as .csv, or all as .json"
    parser.add_argument("--out", type=partial(_result_file, source=source), metavar="FILE", help=f"write {written}")
    if plot:
        parser.add_argument("--plot", type=_picture_file, metavar="FILE", help=f"draw {plot} ({', '.join(PICTURES)})")
        add_figure_arguments(parser)


def add_figure_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--figure-size", type=_inches, metavar="W,H", help="a picture's width and height, in inches")
    parser.add_argument("--dpi", type=_dots, metavar="N", help="a PNG's dots per inch (default: 150)")


def _inches(text: str) -> tuple[float, float]:
    found = re.fullmatch(r"(\d+\.?\d*)\s*[,x×]\s*(\d+\.?\d*)", text.strip())
    if found is None or not all(1 <= float(side) <= _LARGEST_SIDE for side in found.groups()):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a width and a height of 1 to {_LARGEST_SIDE} inches, as in 7,3.5"
        )
    return float(found[1]), float(found[2])


def _dots(text: str) -> int:
    if not (text.isdecimal() and 10 <= int(text) <= _MOST_DPI):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 10 to {_MOST_DPI}")
    return int(text)


def _result_file(text: str, source: bool = False) -> Path:
    path = output_file(text)
    if source and is_source(path):
        return path
    if not (is_json(path) or _TEXT_ENDING.fullmatch(path.suffix.lower()) or _is_sweep(path)):
        endings = ", ".join([*_SOURCES * source, ".csv"])
        raise argparse.ArgumentTypeError(f"a {path.suffix} file cannot be written; end the name in {endings} or .json")
    return path


def is_source(path: Path) -> bool:
    return path.suffix.lower() in _SOURCES


def is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json" and not _is_sweep(path)


def _is_sweep(path: Path) -> bool:
    """A sweep that was begun under any name can go on."""
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        return b"point,policy," in file.read(20)


def output_file(text: str) -> Path:
    """An argument type: a file that can be written. Better to know before the work than after it."""
    path = Path(text)
    if os.path.isdir(path):
        raise argparse.ArgumentTypeError(f"{text!r} is a folder; give a file's name")
    if not os.path.isdir(path.parent):
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}; make it first")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise argparse.ArgumentTypeError(f"{text!r} is not writable; choose another place")
    return path


def _picture_file(text: str) -> Path:
    from ..runtime.extras import require

    if Path(text).suffix.lower() not in PICTURES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in one of {', '.join(PICTURES)}")
    try:
        require("matplotlib", "plot", "plotting")
    except ImportError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return output_file(text)


def emit(
    options: argparse.Namespace,
    result: Any,
    table: "Callable[[], Table]",
    *drawings: Callable[..., Any],
    text: str | None = None,
    problems: Problems | None = None,
) -> None:
    """Print ``result`` or its ``text``, and write its files. Each drawing takes ``ax=`` and gets a panel.

    ``problems`` are the policies and links that it is about, if it does not have one of each as attributes.
    Files come first, which a closed pipe would prevent; but a file that fails does not cost the printed result.
    """
    if problems is None:
        problems = [(getattr(result, "policy", None), result.link)]
    try:
        if options.out and is_json(options.out):
            from ..runtime.files import atomic_write

            with atomic_write(options.out) as file:
                file.write(f"{_as_json(result, problems)}\n".encode())
        elif options.out:
            table().to_csv(options.out)
        if options.plot:
            from ..plots.canvas import save_panels

            save_panels(options.plot, drawings, size=options.figure_size, dpi=options.dpi)
    finally:
        if options.json:
            print_json(result, problems)
        elif options.csv:
            print(table().to_csv(), end="")
        else:
            print(text or (result.to_text() if hasattr(result, "to_text") else result))


def emit_rows(
    options: argparse.Namespace, table: "Table", problems: Problems, *drawings: Callable[..., Any], **more: Any
) -> None:
    """As ``emit``, for a table that leaves out each row's policy and link. Its JSON has them, and ``more``."""
    from ..model.links import link_cells, link_columns

    policies, links = zip(*problems, strict=True)
    cells = list(map(link_cells, links))
    whole = {name: [one[name] for one in cells] for name in link_columns(links)} | {"policies": policies}
    emit(options, table | whole | more, lambda: table, *drawings, text=table.to_text(), problems=problems)


@contextmanager
def naming_failures(failures: Sequence[Exception], points: int) -> Iterator[None]:
    """Around the output of the other points. Afterwards, the command fails if any point has."""
    try:
        yield
    finally:
        for failure in failures[:_FAILURES_SHOWN]:
            say(f"error: {failure}")
    if failures:
        unnamed = f"; the first {_FAILURES_SHOWN} are named above" if len(failures) > _FAILURES_SHOWN else ""
        raise ValueError(f"{len(failures):,} of {points:,} points could not be solved, and have no row{unnamed}")


def print_json(result: Any, problems: Problems = ()) -> None:
    print(_as_json(result, problems))


def _as_json(result: Any, problems: Problems) -> str:
    """A dataclass or a mapping as strict JSON: NaN is null, and infinity is "inf".

    It has version 2 only where a reader of version 1 would take it for Poisson requests, or for a delay alone.
    """
    from ..model.links import is_basic

    version = 1 if all(is_basic(*problem) for problem in problems) else 2
    document = {"format_version": version, **_plain(result)}
    if isinstance(units := document.get("time_unit"), list):  # a table's column
        document["time_unit"] = units[0]
    return json.dumps(document, allow_nan=False)


def attributes(result: Any) -> dict[str, Any]:
    """Those that its JSON has, for a command to add to."""
    return dict(_plain(result))


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "atoms"):  # a law of delay
        return _plain({"law": str(value), "mean": value.mean})
    if hasattr(value, "abandon"):  # a link
        from ..model.links import link_document

        return _plain(link_document(value))
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        names += ["link"] * hasattr(value, "link")
        names += ["time_unit"] * bool(getattr(value, "time_unit", None))
        kind = type(value).__name__.lower()
        return _plain(({"kind": kind} if kind in ("push", "pull") else {}) | {n: getattr(value, n) for n in names})
    return value
