"""What the title of a column or of an axis says about a transition: its direction, or its time."""

import re
from collections.abc import Sequence

# Each in two ranks, since "source" beside "from" is a citation, and "start" a date.
_ORIGIN = (
    {"from", "von", "desde"},
    {"source", "src", "origin", "orig", "start", "initial", "old", "previous", "prev", "before", "i", "row"}
    | {"quelle", "origine", "origen"},
)
_TARGET = (
    {"to", "nach", "hacia", "vers"},
    {"target", "tgt", "dst", "dest", "destination", "end", "final", "new", "next", "after", "j", "col", "column"}
    | {"ziel", "destino", "destinazione"},
)
_EITHER = {"state", "node", "current"}  # the origin beside "next", and the target beside "previous"
_STAMPS = {"timestamp", "timestamps", "stamp", "datetime", "date", "ts", "epoch", "when", "clock", "utc"}
_STAMPS |= {"zeitstempel", "zeitpunkt", "datum", "horodatage", "fecha"}
_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]++|[A-Z]++(?![a-z])|[A-Z]")
_GLUED = re.compile(r"(?<=.)(state|node|zustand)|(state|node|zustand)(?=.)")


def words(title: str) -> list[str]:
    """A title's words in lower case.

    >>> words("toState"), words("FROMSTATE"), words("rate (1/h)")
    (['to', 'state'], ['from', 'state'], ['rate', 'h'])
    """
    spaced = " ".join(_WORD.findall(title[:200])).lower()
    return _GLUED.sub(r" \g<0> ", spaced).split()


def end_columns(titles: Sequence[str]) -> tuple[list[int], list[int]]:
    """The columns whose titles best say origin, and those that best say target."""
    parts = [set(words(title)) for title in titles]
    origins, targets = _best(parts, _ORIGIN), _best(parts, _TARGET)
    both = set(origins) & set(targets)
    origins = [at for at in origins if at not in both]
    targets = [at for at in targets if at not in both]
    either = [at for at, part in enumerate(parts) if part & _EITHER and at not in (*origins, *targets, *both)]
    if len(either) == 1 and bool(origins) != bool(targets):
        return origins or either, targets or either
    return origins, targets


def direction(title: str) -> str | None:
    """Whether the title of a matrix's rows or columns says "from" or "to", by the first word that tells."""
    for word in words(title):
        if word in _ORIGIN[0] or word in ("origin", "source"):
            return "from"
        if word in _TARGET[0] or word in ("destination", "target"):
            return "to"
    return None


def is_time_stamp(title: str) -> bool:
    """Whether a column says when something happened, as "timestamp" and "created_at" do."""
    found = words(title)
    return not _STAMPS.isdisjoint(found) or found[-1:] == ["at"]


def _best(parts: list[set[str]], ranks: tuple[set[str], ...]) -> list[int]:
    for rank in ranks:
        if found := [at for at, part in enumerate(parts) if part & rank]:
            return found
    return []
