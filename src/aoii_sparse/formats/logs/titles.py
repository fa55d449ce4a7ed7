"""The usual titles of a log's columns."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from ...model.units import unit_named

_WHEN = "(?:time|timestamp|date|datetime|ts|at)"
_THING = "node|host|device|machine|server|sensor|asset|unit|equipment|vehicle|link|service|person|user|customer|item"
# For each role, patterns of a title's key. A column that fits an earlier one wins.
_USUAL = {
    "time": (
        "timestamp|timetimestamp|datetime|time|eventtime|eventtimestamp|zeitstempel|zeit",
        f"t|ts|date|datum|when|(?:unix|epoch)(?:time|timestamp)?|(?:event|changed?|obs|visit|log(?:ged)?){_WHEN}",
        "(?:created|recorded|observed|occurred|updated)(?:at|on)?|lastchanged|elapsed(?:time)?|.*timestamp",
    ),
    "state": (
        "state|zustand|conceptname|activity|activityname",
        "(?:to|new|next)(?:state|status)?|(?:state|status)(?:to|after)",
        "status",
        "event|eventtype|eventname|mode|stage|condition|rating|(?:state|status)(?:id|name|code)|.*state|.*status",
    ),
    "subject": (
        "subject|subjectid|ptnum|caseconceptname|case|caseid|patient|patientid|entity|entityid",
        f"(?:{_THING})(?:id|name|no|number)?",
    ),
    "start": (f"(?:start|started|begin|from){_WHEN}?|{_WHEN}(?:start|from)|tstart|validfrom|since",),
    "end": (f"(?:end|ended|stop|finish|complete|completed|to){_WHEN}?|{_WHEN}(?:end|to)|tstop|tend|validto|until",),
    "length": ("duration|dauer|(?:dwell|sojourn|holding)(?:time)?",),
    "previous": ("(?:from|old|prev|previous)(?:state|status)?|(?:state|status)(?:from|before)",),
}
_PATTERNS = {role: [re.compile(pattern) for pattern in patterns] for role, patterns in _USUAL.items()}
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W_A-Z]+")
_OF_ROWS = {"event", "row", "record", "log", "message", "state", "status", "type", "activity"}


@lru_cache(maxsize=4096)
def words(title: str) -> tuple[str, ...]:
    return tuple(word.casefold() for word in _WORDS.findall(unicodedata.normalize("NFKC", title[:200])))


def key(title: str) -> str:
    """What a title keeps in any case and with any marks between its words."""
    return "".join(words(title))


def unit_of(title: str) -> str | None:
    """As in ``time_ms``, ``Time (h)`` and ``years``."""
    return unit_named(words(title)[-1]) if words(title) and key(title) not in ("s", "d", "w", "y") else None


def named(titles: list[str], name: str) -> list[int]:
    """The columns that a user may mean by ``name``."""
    exact = [at for at, title in enumerate(titles) if title == name.strip()]
    loose = [at for at, title in enumerate(titles) if key(title) == key(name) != ""]
    return exact or loose or [at for at, title in enumerate(titles) if key(name) in _keys(title)]


def usual(titles: list[str], role: str, taken: Iterable[int] = ()) -> list[int]:
    """The columns whose titles are the most usual for a role."""
    free = sorted(set(range(len(titles))) - set(taken))
    for pattern in _PATTERNS[role]:
        whole = [at for at in free if pattern.fullmatch(key(titles[at]))]
        if found := whole or [at for at in free if any(map(pattern.fullmatch, _keys(titles[at])))]:
            return found
    return [at for at in free if role == "time" and len(words(titles[at])) == 1 and unit_of(titles[at])]


def is_identifier(title: str) -> bool:
    """As ``id`` and ``pump_id`` are. They may number the subjects, or only the rows."""
    return words(title)[-1:] == ("id",) and not _OF_ROWS & set(words(title))


def is_outcome(state: str, end: str) -> bool:
    """Whether stays with these titles may name what ends them, as ``Surv(start, stop, status)`` does in R."""
    return key(state) == "event" or (key(state) == "status" and key(end) in ("stop", "tstop"))


def likeness(cells: list[str], names: Iterable[str]) -> int:
    """How many of a log's columns a row would give, were it the header. ``names`` are those that the user gave."""
    cells = [cell for cell in cells if len(words(cell)) < 6]  # more is a sentence
    found = {at for role in _USUAL for at in usual(cells, role)} | {at for name in names for at in named(cells, name)}
    return len(found)


def _keys(title: str) -> set[str]:
    """Without a unit or a zone, and without the object that a field is nested in."""
    parts = words(title)
    if parts and (unit_of(title) or parts[-1] in ("utc", "local")):
        parts = parts[:-2] if parts[-2:-1] == ("in",) else parts[:-1]
    return {"".join(parts), key(title.rpartition(".")[2])} - {""}
