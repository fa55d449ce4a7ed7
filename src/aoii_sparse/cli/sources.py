"""The SOURCE argument and its options, which every command shares."""

import os
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..formats import FORMATS, load
from .options import add_time_unit_argument

if TYPE_CHECKING:
    from ..model.source import Source

FILE_OPTIONS = ("format", "variable", "columns", "constants", "transpose", "as_rates", "decimal")
_SOURCE = "a file, or a gallery source such as q2 or tandem:capacity=50,arrival=2.5"
_OPERATION = re.compile(r"""[\w)\]"]\s*[=<>&|!?]|[\w)]\s+[-+*/^%]\s|\w[(\[]""")  # as in x=1, x + 1, f(x) and x[1]
_SIGN = re.compile(r"""[-+*/^%=<>&|!?()"]""")
_FILE_NAME = re.compile(r"\\|^[./~]|\.[a-z]+$")


def add_source_arguments(parser: ArgumentParser, about: str = _SOURCE) -> None:
    parser.add_argument("source", metavar="SOURCE", help=about)
    group = parser.add_argument_group("reading the source")
    add = group.add_argument
    add(
        "--format",
        type=str.lower,
        choices=FORMATS,
        metavar="NAME",
        help=f"{', '.join(FORMATS)} (default: told from the content)",
    )
    add("--variable", metavar="NAME", help="the array or the sheet to read, or the column of rates in an edge list")
    add("--columns", metavar="FROM,TO,RATE", help="an edge list's columns, each by its title or its place from 1")
    add("--constants", metavar="N=3,R=0.5", help="the open constants of a PRISM-language or JANI model")
    add("--transpose", action="store_true", help="entry (i, j) is the rate from j to i")
    add("--as-rates", action="store_true", help="the entries off the diagonal are rates, whatever the rows sum to")
    add("--decimal", choices=(",", "."), metavar="MARK", help="the decimal mark of a table: ',' or '.'")
    add("--closed-class", type=int, metavar="K", help="keep only this closed class, numbered from 0 as info lists them")
    add(
        "--observe",
        metavar="WHAT",
        help="the sensor sees only these variables, labels or expressions, such as 'q > 40'; or a file",
    )
    add_time_unit_argument(group)


def read_source(options: Namespace) -> "Source":
    """The source that the options name. A file of that name wins over the gallery."""
    text = options.source
    given = {name: value for name in FILE_OPTIONS if (value := getattr(options, name))}
    if os.path.lexists(text) or not may_be_of_gallery(text):
        source = load(text, **given)
    else:
        source = _from_gallery(text.removeprefix("gallery:"))
        if given:
            raise ValueError(f"--{min(given).replace('_', '-')} is for files, and {text} is a gallery source; drop it")
    source = source.with_time_unit(options.time_unit)
    if options.observe is not None:
        source = _observed(source, options.observe)
    return source if options.closed_class is None else source.closed_class(options.closed_class)


def may_be_of_gallery(text: str) -> bool:
    return re.fullmatch(r"(gallery:)?[\w-]+(:(?![\\/]).*)?", text) is not None


def given_for_a_source(options: Namespace) -> list[str]:
    """The names of those options that were given, and mean nothing for a log."""
    return [name for name in (*FILE_OPTIONS, "observe") if name != "decimal" and getattr(options, name)]


def expected_unit(options: Namespace) -> str | None:
    """The source's unit of time, before the source is read, which may take long."""
    from ..formats.arrays.npz import saved_unit

    return options.time_unit or saved_unit(getattr(options, "source", None) or "")


def _observed(source: "Source", text: str) -> "Source":
    """Variables win over a file of the same name, and a file over an expression."""
    names = text.replace(",", " ").split()
    if text in source.variables:
        return source.observe(text)
    if names and all(name in source.variables for name in names):
        return source.observe(names)
    if os.path.exists(text):
        from ..formats.tables.groups import load_groups

        return source.observe(_typed(load_groups(text, _state_names(source))))
    if _is_expression(text, source):
        return source.observe(text)
    if re.search(r"[/\\]|\.[a-z]+$", text) or not names:
        raise ValueError(f"--observe is {text!r:.80}, and there is no such file; give a file, or variables' names")
    return source.observe(_typed(names))


def _is_expression(text: str, source: "Source") -> bool:
    """False for a file's name, and for a list of values such as ``low,half-full,>5``."""
    from ..model.language.evaluation import names_a_variable

    if _OPERATION.search(text):
        return True
    return bool(_SIGN.search(text)) and names_a_variable(text, source.variables) and not _FILE_NAME.search(text)


def _typed(labels: list[str] | dict[str, str]) -> Any:
    """As numbers if they all are, so that 10 sorts after 9."""
    texts = list(labels.values()) if isinstance(labels, dict) else labels
    for kind in int, float:
        with suppress(ValueError):
            numbers = list(map(kind, texts))
            return dict(zip(labels, numbers, strict=True)) if isinstance(labels, dict) else numbers
    return labels


def _state_names(source: "Source") -> Sequence[str]:
    return source._names or [str(state) for state in range(source.n_states)]


def read_groups(text: str | None, source: "Source") -> str | list[str] | dict[str, str] | None:
    """A label for each of the source's states or observed values, from a list or a file; or an expression."""
    if text is None or text in source.variables:
        return text
    if not os.path.exists(text):
        labels = text.replace(",", " ").split()
        return text if _is_expression(text, source) or (len(labels) == 1 and source.variables) else labels
    from ..formats.tables.groups import load_groups

    return load_groups(text, _state_names(source) if source._observation is None else source._observation.names)


def _from_gallery(text: str) -> "Source":
    from .. import gallery

    name = text.partition(":")[0]
    if name.lower().replace("-", "_") not in {known.replace("-", "_") for known in gallery.NAMES}:
        raise ValueError(f"{name!r} is neither a file nor a gallery source; the gallery has {', '.join(gallery.NAMES)}")
    return gallery.by_name(text)
