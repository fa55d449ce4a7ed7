"""The words and marks by which a cell says that a packet was lost, or that it arrived."""

import re
from collections.abc import Sequence

from ..tables.cells import DASHES

_LOSS_WORDS = (
    r"time[d ]?[ _-]?out|lost|loss|drop(?:ped)?|fail(?:ed|ure)?|err(?:or)?|unreachable|expired|verloren"
    r"|no[ _](?:reply|response|answer)"
)
_LOSS = re.compile(rf"(?i)(?:(?:request|packet|connection|destination|host|net(?:work)?)[ _])*(?:{_LOSS_WORDS})[.!]?")
_BLANK = re.compile(r"(?i)na|nan|nat|n/a|#n/a|<na>|null|none|nil")
_NO_TIME = re.compile(r"(?i)missing|never|\+?inf(?:inity)?|∞|\*|\?|[-−]1(?:[.,]0*)?(?:e[-+]?0+)?(?: ?[mnµu]?s)?")
_YES = re.compile(r"(?i)1(?:[.,]0*)?|true|t|yes|y|wahr|ja")
_NO = re.compile(r"(?i)0(?:[.,]0*)?(?:e-2|\s?%)?|false|f|no|n|falsch|nein")
_ARRIVED = re.compile(
    r"(?i)(?:ok(?:ay)?|success(?:ful)?|succeeded|delivered|received|arrived|repl(?:y|ied)|ack(?:ed)?|alive|up|good"
    r"|pass(?:ed)?|done|completed?|[23]\d\d(?: ok)?)[.!]?"
)
_STATED = re.compile(  # as in "Loss: 2%" or "3 packets lost"
    r"(?i)\b(?:lost|loss|dropped)\W*+[0.,]*+[1-9]|[1-9][\d.,]*+ ?%? (?:packets? )?(?:were )?(?:lost|loss|dropped)\b"
)


def mentions_loss(text: str) -> bool:
    return re.search(rf"(?i)\b(?:{_LOSS_WORDS})\b", text) is not None


def states_a_loss(text: str) -> bool:
    return _STATED.search(text[:400]) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell that should hold a time says that there is none."""
    return is_blank(cell) or is_loss(cell) or _NO_TIME.fullmatch(cell) is not None


def is_blank(cell: str) -> bool:
    return cell in DASHES or _BLANK.fullmatch(cell) is not None


def is_loss(cell: str) -> bool:
    return _LOSS.fullmatch(cell) is not None


def is_arrival(cell: str) -> bool:
    return _ARRIVED.fullmatch(cell) is not None


def is_failure_code(cell: str) -> bool:
    """Of HTTP. Such a reply arrived, but may hold no sample."""
    return re.match(r"[45]\d\d\b", cell) is not None


def is_yes(cell: str) -> bool:
    return _YES.fullmatch(cell) is not None


def is_no(cell: str) -> bool:
    return _NO.fullmatch(cell) is not None


def is_flag(cells: Sequence[str]) -> bool:
    return all(is_yes(cell) or is_no(cell) or cell in DASHES for cell in set(cells))
