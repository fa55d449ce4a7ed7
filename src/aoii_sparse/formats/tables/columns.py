"""Which columns of an edge list hold the origins, the targets and the rates, and what their titles say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...model.titles import end_columns, is_time_stamp, words
from ...runtime.errors import FormatError
from ..common.contract import Options
from .cells import Row, is_number
from .layout import Layout
from .spare import time_unit

NAME_THEM = "name the columns with columns= (--columns FROM,TO,RATE)"

_RATES = {"rate", "rates", "intensity", "intensities", "lambda", "λ", "hazard", "taux", "tasa"}
_VALUES = {"weight", "value", "estimate", "q", "qij"}
_MEANS = {"mean", "average", "avg", "expected"}
_MEAN_TIMES = {"mttf", "mttr", "mtbf"}
_TIMES = {"time", "times", "duration", "delay", "sojourn", "holding", "dwell", "lifetime", "interval"}
_OTHER_QUANTITIES = {
    "probabilities": {"probability", "probabilities", "prob", "share", "fraction", "proportion"},
    "counts": {"count", "counts", "n", "number", "transitions", "events", "observed"},
    "frequencies": {"freq", "frequency"},
}
_FUNCTIONS = re.compile(r"(?i)(?<![a-z])(?:log|ln|inverse|reciprocal|ratio)(?![a-z])|1\s*+/\s*+(?:rate|lambda)")
_BRACKETED = re.compile(r"[\[(][^\[(]*+$")
_ROW_NUMBERS = {"", "id", "index", "no", "no.", "nr", "#", "unnamed: 0", "x"}
_MOST_COLUMNS = 50


@dataclass(frozen=True)
class Columns:
    origin: int
    target: int
    rate: int
    titles: list[str]
    """Empty without a header."""
    row_numbers: bool = False
    """Whether the first column only counts the rows."""
    guessed: bool = False
    """Whether a column with an unknown title was taken by its place."""

    @property
    def used(self) -> tuple[int, int, int]:
        return self.origin, self.target, self.rate

    @property
    def width(self) -> int:
        return max(len(self.titles), max(self.used) + 1)

    def title(self, column: int) -> str:
        return self.titles[column] if column < len(self.titles) else ""


def quantity(title: str) -> str | None:
    """What a column's numbers are: "rates", "values" (which may be rates), "mean times", or something else."""
    found = set(words(title))
    if found & _RATES:
        return "a function of the rates" if _FUNCTIONS.search(title) else "rates"
    bracketed = _BRACKETED.search(title)
    unit = time_unit(bracketed[0] if bracketed else title)
    if "per" in found or (unit and unit.startswith("per")):
        return "values"
    if is_time_stamp(title) and not found & (_MEANS | _VALUES):
        return "time stamps"
    is_time = bool(found & _TIMES or (unit and (bracketed or title.lower() == f"{unit}s")))
    if found & _MEAN_TIMES or (is_time and found & _MEANS):
        return "mean times"
    if is_time:
        return "times"
    for other, titles in _OTHER_QUANTITIES.items():
        if found & titles:
            return other
    return "values" if found & _VALUES else None


def titled_ends(titles: Sequence[str]) -> tuple[list[int], list[int]]:
    """``end_columns``, which "time to repair" and "rate from i to j" are not."""
    plain = [quantity(title) in (None, "counts") for title in titles]
    return end_columns([title if is_plain else "" for title, is_plain in zip(titles, plain, strict=True)])


def titled_rates(titles: Sequence[str]) -> int | None:
    """The only column whose title says rates, or else values."""
    for wanted in ("rates", "values"):
        if found := [at for at, title in enumerate(titles) if quantity(title) == wanted]:
            return found[0] if len(found) == 1 else None
    return None


def header_titles(layout: Layout) -> list[str]:
    """The header's cells. Where spaces separate them, "from state" and "mean time (h)" are joined again."""
    header = layout.header
    if layout.table.separator != " " or len(header) <= layout.width:
        return header
    titles: list[str] = []
    for cell in header:
        if titles and (cell.lower() in ("state", "node") or len(titles) == layout.width):
            titles[-1] += f" {cell}"
        else:
            titles.append(cell)
    return titles if all(titled_ends(titles[:2])) else []  # otherwise it is a title above the table


def find_columns(layout: Layout, options: Options) -> Columns:
    titles, width = header_titles(layout), layout.width
    numeric = [at for at in range(min(width, _MOST_COLUMNS)) if _mostly_numbers(layout.head, at)]
    numbered = _has_row_numbers(layout)
    if numbered and len(titles) == width - 1 and width - 1 in numeric:
        titles = ["", *titles]  # R gives the row numbers no title
    if _is_title(titles, layout) and not set(options.columns or ()).intersection(titles):
        titles = []
    row_numbers = numbered and len(titles) > 3 and titles[0].lower() in _ROW_NUMBERS
    if options.columns and options.variable:
        raise FormatError("columns= (--columns) names the column of rates already; leave out variable= (--variable)")
    if options.columns:
        origin, target, rate = _named(options.columns, titles, width)
        return Columns(origin, target, rate, titles, row_numbers)
    if options.variable is not None and options.variable not in titles:
        raise FormatError(
            f"it has no column {options.variable!r}; pick among {titles[:10]} with variable= (--variable)"
        )
    titled = titled_rates(titles) if options.variable is None else titles.index(options.variable)
    if titled is None and len(titles) == 3 and len(measured := [at for at in range(3) if quantity(titles[at])]) == 1:
        titled = measured[0]
    ends = _ends([title if at != titled else "" for at, title in enumerate(titles)])
    free = [at for at in range(row_numbers, min(len(titles) or width, _MOST_COLUMNS)) if at not in (titled, *ends)]
    if len(free) < ends.count(None) + (titled is None):
        raise FormatError("an edge list needs three columns: from, to and rate")
    origin, target = (free.pop(0) if end is None else end for end in ends)
    rate = _rate_by_place(layout, titles, free, numeric) if titled is None else titled
    unknown = [at for at in (origin, target) if at not in ends]
    if titles and not (options.variable or options.as_rates) and quantity(titles[rate]) in (None, "frequencies"):
        unknown.append(rate)
    guessed = any(words(title) for at, title in enumerate(titles) if at in unknown)
    return Columns(origin, target, rate, titles, row_numbers, guessed)


def _is_title(titles: list[str], layout: Layout) -> bool:
    """Whether the row above the edges is a title of the whole table, such as "Rates per hour"."""
    if len(titles) < 3:
        return True
    wordy = len(titles) > layout.width or (layout.table.separator == " " and titled_rates(titles) in (0, 1))
    return wordy and not all(titled_ends(titles))


def _has_row_numbers(layout: Layout) -> bool:
    firsts = [row.cells[0] for row in layout.head]
    return layout.width > 3 and all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts)


def _mostly_numbers(rows: list[Row], column: int) -> bool:
    return 2 * sum(is_number(row.cells[column]) for row in rows if column < len(row.cells)) >= len(rows)


def _named(wanted: Sequence[str], titles: list[str], width: int) -> list[int]:
    """The columns with these titles, or at these places from 1."""
    folded = [title.casefold() for title in titles]
    by_titles = all(name in titles for name in wanted)  # which may be numbers
    found = []
    for name in wanted:
        if name in titles and (by_titles or not name.isdecimal()):
            found.append(titles.index(name))
        elif name.isdecimal() and 1 <= int(name[:18]) <= width:
            found.append(int(name) - 1)
        elif name.casefold() in folded and not name.isdecimal():
            found.append(folded.index(name.casefold()))
        else:
            known = f"titles among {titles[:10]}, or " if titles else ""
            raise FormatError(f"it has no column {name!r}; give columns= (--columns) {known}places from 1 to {width}")
    if len(set(found)) < len(found):
        raise FormatError(f"columns= (--columns) names one column twice in {list(wanted)}; give three different ones")
    return found


def _ends(titles: list[str]) -> list[int | None]:
    """The columns of origins and of targets, where the titles tell."""
    ends = titled_ends(titles)
    for role, columns in zip(("origins", "targets"), ends, strict=True):
        if len(columns) > 1:
            raise FormatError(f"each of {[titles[at] for at in columns[:10]]} could hold the {role}; {NAME_THEM}")
    return [columns[0] if columns else None for columns in ends]


def _rate_by_place(layout: Layout, titles: list[str], free: list[int], numeric: list[int]) -> int:
    candidates = [at for at in free if at in numeric] or free
    if len(candidates) > 1:
        fix = (
            "pick it with variable= (--variable)" if titles else f"add a header with from, to and rate, or {NAME_THEM}"
        )
        raise FormatError(f"several columns could hold the rates; {fix}")
    if not titles and layout.table.separator == " " and candidates[0] != free[0]:
        raise FormatError(
            f"more than two words stand before the rate; put names that hold spaces in double quotes, or {NAME_THEM}"
        )
    return candidates[0]
