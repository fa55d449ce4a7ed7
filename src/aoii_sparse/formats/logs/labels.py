"""The names of states and subjects, and their numbers."""

import difflib
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Indices
from ...runtime.errors import FormatError
from ..common.faults import quoted
from ..tables.cells import loose_spelling, state_name
from .request import Request, listed, option
from .table import Coded, RowError, text_of

UNSEEN = -1  # in place of a state, while a subject is not observed
_MISSING = {"", "na", "n/a", "nan", "null", "<na>", "nat", "\\n", "?", "-", "--", "–", "—", "."}
_ERROR = re.compile(r"#[A-Z][A-Z/0_]*[!?]|#N/A|#NV")  # a spreadsheet's
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?", re.ASCII)
_GAPS = re.compile(r"[\s_]+|(?<=[^\W\d])-(?=[^\W\d])|[\u200b-\u200d\ufeff]")
_MOST_EXACT_DIGITS = 15  # of a float


class States(NamedTuple):
    names: list[str]
    codes: Indices
    previous: Indices | None
    initial: int | None
    between: int | None


def read_states(column: Coded, previous: Coded | None, request: Request) -> States:
    rename = {_name(old): None if new is None else _name(new) for old, new in request.rename.items()}
    names = [rename.get(name, name) for name in map(state_name, column.texts)]
    meant = {*rename, *rename.values()}
    if (
        code := next((at for at, name in enumerate(names) if name not in meant and _is_missing(name)), None)
    ) is not None:
        name = column.texts[code]
        raise RowError(
            column.first_row(code),
            f"the state is missing{f' ({quoted(name)})' if name else ''}; fill it in, remove the row, "
            f"or give {option('rename')} "
            f"{{{name!r}: None}} if the subject was not observed, or a name in place of None if it is a state",
        )
    earlier = [
        None if _is_missing(text) and text not in meant else state_name(text)
        for text in (previous.texts if previous else ())
    ]
    earlier = [name and rename.get(name, name) for name in earlier]

    def first_row(at: int) -> int:
        return column.first_row(at) if at < len(names) or not previous else previous.first_row(at - len(names))

    if pair := _two_spellings(names + earlier, meant):
        one, other = (quoted(str((names + earlier)[at])) for at in pair)
        raise RowError(
            first_row(pair[1]),
            f"the state {other} may be another spelling of {one} in; mend it, or give {option('rename')} "
            f"{{{other}: {one}}}, or {{{other}: {other}}} if they differ",
            first_row(pair[0]),
        )
    known = {name for name in names + earlier if name is not None}
    given = [_given(role, getattr(request, role), known, rename, request) for role in ("initial", "between")]
    ordered = _sorted(known | {name for name in given if name is not None})
    numbers = {name: at for at, name in enumerate(ordered)}
    initial, between = (None if name is None else numbers[name] for name in given)
    before = _numbered(previous, earlier, numbers) if previous else None
    return States(ordered, _numbered(column, names, numbers), before, initial, between)


def read_subjects(column: Coded, request: Request) -> tuple[list[str], Indices]:
    names = list(map(state_name, column.texts))
    distinct = set(names)
    if len(distinct) > 1:
        for code, name in enumerate(names):
            if _is_missing(name):
                what = f"the subject is missing{f' ({quoted(name)})' if name else ''}"
                raise RowError(column.first_row(code), f"{what}; fill it in, or remove the row")
    if pair := _two_spellings(names, set(), str.casefold):
        request.doubts.append(f"the subjects {quoted(names[pair[0]])} and {quoted(names[pair[1]])} are taken to differ")
    ordered = _sorted(distinct)
    return ordered, _numbered(column, names, {name: at for at, name in enumerate(ordered)})


def _name(given: Any) -> str:
    return state_name(text_of(given))


def _is_missing(name: str | None) -> bool:
    return name is not None and (name.lower() in _MISSING or (name[0] == "#" and bool(_ERROR.fullmatch(name))))


def _loose(name: str) -> str:
    if name.isascii() and name.isalnum() and name[0].isalpha():  # the usual case, of which there may be millions
        return name.lower()
    if len(name) <= _MOST_EXACT_DIGITS and _NUMBER.fullmatch(number := name.replace(",", ".").replace("−", "-")):
        return repr(float(number))
    return _GAPS.sub("", loose_spelling(name)) or name


def _two_spellings(names: list[Any], meant: set[Any], loose: Callable[[str], str] = _loose) -> tuple[int, int] | None:
    """The places of two names that differ only in spelling."""
    seen: dict[str, int] = {}
    for at, name in enumerate(names):
        if name is not None:
            first = seen.setdefault(loose(name), at)
            if names[first] != name and not {name, names[first]} & meant:
                return first, at
    return None


def _given(role: str, given: Any, known: set[str], rename: dict[str, Any], request: Request) -> str | None:
    """A state that the user names. It may be in no row, but then it is no near miss of one that is."""
    if given is None:
        return None
    name = rename.get(_name(given), _name(given))
    if not name:
        raise ValueError(f"{role} is {given!r:.40}; give a state's name")
    if name in known or name in rename.values():
        return str(name)
    near = [other for other in known if _loose(other) == _loose(name)]
    letters = re.sub(r"\d", "", name)  # stage 0 is no slip for stage 1
    near = near or difflib.get_close_matches(name, [one for one in known if re.sub(r"\d", "", one) != letters], 1, 0.8)
    if near:
        raise FormatError(
            f"{option(role)} is {quoted(name)}, which is in no row; give {quoted(min(near))} if that is meant, "
            f"or else {option('rename')} {{{name!r}: {name!r}}}"
        )
    if role == "initial":
        request.doubts.append(
            f"the initial state {quoted(name)} is in no row; those are in {listed(_sorted(known), 6)}"
        )
    return str(name)


def _sorted(names: set[str]) -> list[str]:
    ordered = sorted(names)
    return sorted(ordered, key=float) if all(map(_NUMBER.fullmatch, ordered)) else ordered


def _numbered(column: Coded, names: list[Any], numbers: dict[str, int]) -> Indices:
    return np.array([numbers.get(name, UNSEEN) for name in names], np.int32)[column.codes]
