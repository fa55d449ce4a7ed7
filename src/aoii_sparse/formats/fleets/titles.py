"""What each column of a fleet's table holds, by its title."""

import difflib
import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from ...model.units import Dimension, unit_named
from ...runtime.errors import FormatError
from ..common.faults import quoted
from ..logs.titles import key, words

PERCENT = "%"
DIMENSIONS = {
    **dict.fromkeys(("min_rate", "max_rate", "mu"), Dimension.RATE),
    **dict.fromkeys(("delay", "request_delay"), Dimension.TIME),
}
_THING = "subject|node|host|device|machine|server|sensor|asset|unit|service|item|page|url|site|target|gerät"
_LEAST, _MOST, _RATE = (
    "(?:min|minimum|least|lowest)",
    "(?:max|maximum|most|greatest|highest)",
    "(?:sampl(?:ing|e))?rate",
)
# For each role, patterns of a title's key. A column that fits an earlier one wins.
_USUAL = {
    "name": ("names?|sourcename|nom|nombre", f"label|(?:{_THING})(?:name)?", f"(?:source|{_THING})?id"),
    "source": ("sources?|quelle", "(?:source|model)?(?:file|filename|path)|model|modell|chain|generator|gallery|datei"),
    "weight": ("weights?|weighting|gewicht|gewichtung|poids|peso", "importance|w|wt"),
    "min_rate": (f"{_LEAST}{_RATE}|{_RATE}{_LEAST}", _LEAST),
    "max_rate": (f"{_MOST}{_RATE}|{_RATE}{_MOST}", _MOST),
    "observe": ("observe|observed|observation",),
    "constants": ("constants?",),
    "mu": ("mu|μ",),
    "delay": ("(?:link|transmission)?delay", "latency"),
    "loss": ("(?:link|packet)?loss(?:chance|probability|prob|rate)?",),
    "request_delay": ("requestdelay",),
}
_PATTERNS = [(role, rank, re.compile(one)) for role, patterns in _USUAL.items() for rank, one in enumerate(patterns)]
_BEFORE_UNIT = ("1", "per", "in", "samples")  # as in (1/h), per_h and in ms
_ALIKE = 0.75  # the likeness of four letters to the same with two swapped


class Column(NamedTuple):
    place: int
    unit: str | None
    """That of its plain numbers: of time, or percent."""


class _Meaning(NamedTuple):
    role: str
    rank: int
    unit: str | None


def roles(titles: list[str]) -> set[str]:
    return {meaning.role for title in titles if (meaning := _meaning(title))}


def columns_of(titles: list[str]) -> tuple[dict[str, Column], list[str]]:
    """The column of each role, and the titles of those that are not used."""
    meanings = [(place, meaning) for place, title in enumerate(titles) if (meaning := _meaning(title))]
    columns: dict[str, Column] = {}
    for role in _USUAL:
        rivals = sorted((one.rank, place, one.unit) for place, one in meanings if one.role == role)
        if role == "source" and "name" not in columns and [rank for rank, _, _ in rivals] == [0, 1]:
            columns["name"] = Column(*rivals.pop(0)[1:])  # as in source,file
        if len(rivals) > 1 and rivals[0][0] == rivals[1][0]:
            first, second = (quoted(titles[place]) for _, place, _ in rivals[:2])
            raise FormatError(f"the columns {first} and {second} may both be the {role}; rename or remove one")
        if rivals:
            columns[role] = Column(*rivals[0][1:])
    used = {column.place for column in columns.values()}
    unused = [title for place, title in enumerate(titles) if key(title) and place not in used]
    for title in unused:
        check_spelling(title, _USUAL.keys() - columns.keys())
    return columns, unused


def check_spelling(title: str, lacking: Collection[str]) -> None:
    """To pass over a misspelt title would change the answer. ``lacking`` are the roles that have no column."""
    keys = {key(role): role for role in lacking}
    begun = [known for known in sorted(keys) if known != "name" and len(known) > 2 and key(title).startswith(known)]
    if near := begun or difflib.get_close_matches(key(title), keys, 1, _ALIKE):
        raise FormatError(
            f"the column {quoted(title)} is not known, and may be meant for {keys[near[0]]!r}; "
            "call it that, or 'note' if it is to be passed over"
        )


@lru_cache(maxsize=1024)
def _meaning(title: str) -> _Meaning | None:
    """The whole title is tried first, since the end of rate_min is no unit."""
    parts = list(words(title))
    if plain := _matched(parts):
        return _Meaning(*plain, PERCENT if plain[0] == "loss" and PERCENT in title else None)
    last = parts.pop() if parts else ""
    while parts and parts[-1] in _BEFORE_UNIT:
        parts.pop()
    if (found := _matched(parts)) is None:
        return None
    dimension = DIMENSIONS.get(found[0])
    if found[0] == "loss" and last in ("pct", "percent"):
        return _Meaning(*found, PERCENT)
    if dimension is Dimension.RATE and last == "hz" and not re.search("[mM]Hz", title):
        return _Meaning(*found, "s")
    unit = unit_named(last)
    return _Meaning(*found, unit) if dimension and unit else None


def _matched(parts: list[str]) -> tuple[str, int] | None:
    return next(((role, rank) for role, rank, pattern in _PATTERNS if pattern.fullmatch("".join(parts))), None)
