"""How a table shows that a packet was lost: in place of its time, by a flag or a status, or by a gap in its numbers."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from ...runtime.errors import FormatError
from ..common.faults import quoted
from ..tables.cells import DASHES
from .titles import Role

_LOSS_WORDS = (
    r"time[d ]?[ _-]?out|lost|loss|drop(?:ped)?|fail(?:ed|ure)?|err(?:or)?|unreachable|expired|verloren"
    r"|no[ _](?:reply|response|answer)"
)
_LOSS = re.compile(rf"(?i)(?:(?:request|packet|connection|destination|host|net(?:work)?)[ _])*(?:{_LOSS_WORDS})[.!]?")
_NO_VALUE = re.compile(r"(?i)na|nan|nat|n/a|#n/a|<na>|null|none|nil|missing|never|\+?inf(?:inity)?|∞|\*|\?|-1(?:\.0*)?")
_YES = re.compile(r"(?i)1(?:[.,]0*)?|true|t|yes|y|wahr|ja")
_NO = re.compile(r"(?i)0(?:[.,]0*)?(?:e-2|\s?%)?|false|f|no|n|falsch|nein")
_ARRIVED = re.compile(
    r"(?i)(?:ok(?:ay)?|success(?:ful)?|succeeded|delivered|received|arrived|repl(?:y|ied)|ack(?:ed)?|alive|up|good"
    r"|pass(?:ed)?|done|completed?|[23]\d\d(?: ok)?)[.!]?"
)
_LEAST_STEP = 10  # a smaller one that is common to all gaps is more likely a pattern of losses


def mentions_loss(text: str) -> bool:
    return re.search(rf"(?i)\b(?:{_LOSS_WORDS})\b", text) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell that should hold a time says that there is none."""
    return cell in DASHES or bool(_NO_VALUE.fullmatch(cell) or _LOSS.fullmatch(cell))


def is_flag(cells: Sequence[str]) -> bool:
    return all(_YES.fullmatch(cell) or _NO.fullmatch(cell) or cell in DASHES for cell in set(cells))


def marks_of_loss(title: str, role: Role, cells: Sequence[str]) -> set[str]:
    """Those of a column's cells that say that their row's packet was lost. It is not the column of times."""
    distinct = set(cells)
    named = {cell for cell in distinct if _LOSS.fullmatch(cell)}
    arrived = {cell for cell in distinct if _ARRIVED.fullmatch(cell)}
    if role is Role.LOST:
        blank = {cell for cell in distinct if cell in DASHES or cell.lower() in ("none", "null", "na", "nan")}
        return {cell for cell in distinct - arrived - blank if not _NO.fullmatch(cell)}
    if role is Role.ARRIVED or (role is Role.RECEIVED and is_flag(cells)):
        return {cell for cell in distinct - arrived if not _YES.fullmatch(cell)}
    if role is Role.RECEIVED:
        return set(filter(is_missing, distinct))
    if role is Role.STATUS:
        unknown = distinct - named - arrived - (DASHES if not arrived else set())
        if (unknown and len(distinct - named) > 1) or any(re.match(r"[45]\d\d\b", cell) for cell in unknown):
            raise FormatError(
                f"column {quoted(title)} holds {', '.join(map(quoted, sorted(distinct)[:5]))}, which may tell of lost "
                "packets; write ok or lost in it, or remove it"
            )
    return named


def skipped_numbers(cells: Sequence[str]) -> tuple[int, int]:
    """How many of the packets' numbers are missing, and the first. They may rise in large steps, as bytes do."""
    if not all(re.fullmatch(r"\d{1,18}(?:\.0*)?", cell, re.ASCII) for cell in cells):
        return 0, 0
    numbers = sorted({int(cell.partition(".")[0]) for cell in cells})
    step = math.gcd(*(later - earlier for earlier, later in pairwise(numbers)))
    step = step if step >= _LEAST_STEP else 1
    gaps = [(earlier + step, (later - earlier) // step - 1) for earlier, later in pairwise(numbers)]
    return sum(size for _, size in gaps), next((first for first, size in gaps if size), 0)
