"""An edge list: a table with a column of origins, one of targets and one of rates."""

import re
import warnings
from dataclasses import replace
from itertools import islice

import numpy as np

from ...model.generator import Diagonal
from ...model.labelled import unless_numbering
from ...model.titles import words
from ...runtime.arrays import Array, Floats
from ...runtime.errors import FormatError
from ..common.archives import Content
from ..common.contract import Options, Reading, Remark
from ..common.entries import Collected, Entries, as_matrix
from ..common.faults import at_line, quoted
from ..common.remarks import is_scaling, not_rates
from ..common.text import COMMENTS
from .cells import HEAD, Row, Table, check_no_error, is_number, loose_spelling, state_name
from .columns import NAME_THEM, Columns, find_columns, header_titles, quantity, titled_ends, titled_rates
from .layout import Layout, find_layout, remarks_in
from .repeats import Repeats, check_no_log
from .spare import SpareCells

_ATTRIBUTES = re.compile(rb"(?m)\{(?:'[^{}\n]*+)?\}[ \t]*+$")
_WHOLE = re.compile(r"-?\d{1,18}", re.ASCII)


def read(content: Content, options: Options) -> Reading:
    table = Table(with_plain_weights(content.data), options.decimal)
    check_no_log(table, options)
    return from_layout(find_layout(table), options)


def with_plain_weights(text: bytes) -> bytes:
    """``0 1 2.5`` for networkx's ``0 1 {'weight': 2.5}``."""

    def weight(attributes: re.Match[bytes]) -> bytes:
        for key in (b"rate", b"weight"):
            if found := re.search(rb"'%s': (?:np\.\w+\()?([^,)}]+)" % key, attributes[0]):
                unit = re.search(rb"'units?': '([^']*+)'", attributes[0])
                return found[1] + b" " + unit[1] if unit else found[1]
        raise at_line(text.count(b"\n", 0, attributes.start()) + 1, "the edge has no 'weight' or 'rate'; give it one")

    return _ATTRIBUTES.sub(weight, text) if b"{" in text else text


def has_header(layout: Layout) -> bool:
    """Whether the header names the columns of an edge list, and not the states of a matrix."""
    layout = _with_titled_header(layout)
    titles = header_titles(layout)
    origins, targets = titled_ends(titles)
    if not (origins and targets):
        return False
    firsts = {row.cells[0] for row in islice(layout.body(), HEAD)}
    if titles[targets[0]] in firsts or len(firsts.intersection(titles)) > 1:
        return False
    is_square = len(layout.head) == layout.width
    ends = [cell for row in layout.head for at, cell in enumerate(row.cells) if at in origins + targets]
    if is_square and any(is_number(end) and not state_name(end).isdigit() for end in ends):
        return False  # the rates of states such as "source" and "target"
    if titled_rates(titles) is not None:
        return True
    if len(origins) != len(targets):
        return False
    return not is_square or all({"from", "to"}.intersection(words(titles[at])) for at in origins + targets)


def first_edges(layout: Layout) -> list[tuple[str, str]]:
    """The cells of the first rows that would be origin and target."""
    layout = _with_default_header(layout)
    try:
        origin, target, _ = find_columns(layout, Options()).used
    except FormatError:
        return []
    rows = [row.cells for row in layout.head if len(row.cells) > max(origin, target)]
    return [(state_name(cells[origin]), state_name(cells[target])) for cells in rows]


def from_layout(layout: Layout, options: Options) -> Reading:
    """The states are those that some edge has: by number if all are numbers, or else as they first appear."""
    titles_above = list(layout.above)
    layout = _with_default_header(_with_titled_header(layout))
    _check_first_row(layout)
    layout = _without_size_line(layout)
    columns = find_columns(layout, options)
    entries, states, notes = _edges(layout, columns, options)
    _check_no_edge_is_lost(layout.table, titles_above, notes, columns, states)
    header = layout.header_row if columns.titles else None
    title = Remark(header.line if header else 0, columns.title(columns.rate))
    beside_header = Remark(title.line, " ".join(columns.titles[layout.width :]))
    rows, targets, _ = entries
    rates = _rates(entries, title, options)
    names = list(states)
    _check_no_title_is_an_edge(layout, names, entries)
    _warn_of_typos(names, rows, targets)
    if columns.guessed:
        origin, target, rate = (quoted(columns.title(at)) for at in columns.used)
        taken = f"{origin} is taken for the origin, {target} for the target and {rate} for the rate"
        warnings.warn(f"{taken}; to be sure, {NAME_THEM}", stacklevel=1)
    if all(map(_WHOLE.fullmatch, names)):
        order = np.argsort([int(name) for name in names], kind="stable")
        place = np.argsort(order).astype(np.int32)
        rows, targets, names = place[rows], place[targets], [names[at] for at in order]
    only_rates = quantity(title.text) in ("rates", "mean times") and rates.min() >= 0
    remarks = remarks_in([row for row in titles_above if row != header] + notes, (len(names), rates.size))
    return Reading(
        as_matrix((rows, targets, rates), len(names)),
        Diagonal.IGNORED if only_rates else Diagonal.LOOPS,
        unless_numbering(names),
        remarks=[title, beside_header, *remarks],
        comments=layout.table.comments,
        holds_rates=only_rates,
    )


def _edges(layout: Layout, columns: Columns, options: Options) -> tuple[Entries, dict[str, int], list[Row]]:
    """The edges, the number of each state, and the notes that stand apart below."""
    states: dict[str, int] = {}
    found, previous = Collected(), 0
    spare = SpareCells(options, quantity(columns.title(columns.rate)) in ("rates", "mean times"))
    others = [at for at in range(columns.row_numbers, columns.width) if at not in columns.used]
    repeats = Repeats(columns, others, options)
    body, notes = layout.body(), []
    for row in body:
        if previous and row.line > previous + 1 and not any(map(is_number, row.cells[columns.rate : columns.rate + 1])):
            notes = [row, *body]
            break
        origin, target, rate = _edge(layout.table, row, columns, bool(options.columns))
        found.add(states.setdefault(origin, len(states)), states.setdefault(target, len(states)), rate)
        if len(row.cells) > 3:
            cells = [(columns.title(at), row.cells[at]) for at in others if at < len(row.cells)]
            spare.check(row.line, [*cells, ("", " ".join(row.cells[columns.width :]).strip())])
        repeats.add(origin, target, row)
        previous = row.line
    entries = found.entries()
    repeats.check(entries)
    return entries, states, notes


def _rates(entries: Entries, title: Remark, options: Options) -> Floats:
    """The numbers as rates, by what their column's title says that they are."""
    rows, _, values = entries
    said = quantity(title.text)
    if said == "frequencies":  # R's title for the cells of any table
        said = "counts" if values.min() >= 0 and (values == values.round()).all() else None
    if said in (None, "rates", "values") or options.as_rates:
        return values
    # With several ways out of a state, a mean time may be that of one clock or that of the whole stay.
    if said == "mean times" and np.unique(rows).size == rows.size and values.min() > 0:
        with np.errstate(over="ignore"):
            return 1 / values
    raise not_rates(title, str(said).removeprefix("mean "))


def _with_titled_header(layout: Layout) -> Layout:
    """The header that names both ends may stand above a row of units, or in a comment, as ``numpy.savetxt`` has it."""
    for end in range(len(layout.above), 0, -1):
        titled = replace(layout, above=layout.above[:end])
        if len(titles := header_titles(titled)) >= layout.width - 1 and all(titled_ends(titles)):
            return titled
    comments = [comment for comment in layout.table.comments if comment.line < layout.head[0].line]
    if layout.header or not comments:
        return layout
    line, text = comments[-1]
    cells = re.split(r"\s*+[\t,;|]\s*+" if re.search(r"[\t,;|]", text) else r"\s++", text)
    titled = replace(layout, above=[*layout.above, Row(line, cells)])
    titles = header_titles(titled)
    # One title fewer, where the comment's mark is itself the title of the row numbers.
    fits = len(titles) in (layout.width, layout.width - 1) and len(titles) > 2
    return titled if fits and all(titled_ends(titles)) else layout


def _with_default_header(layout: Layout) -> Layout:
    """pandas numbers the columns that have no name, so its header may be ``0,1,2`` or ``from,to,0``."""
    first, *rest = layout.head
    *others, last = first.trimmed
    if layout.header or not rest or len(others) < 2:
        return layout
    if first.filled == ["0", "1", "2"]:
        named = not any(is_number(cell) for row in rest for cell in row.trimmed[-3:-1])
        header = named or not others[0] or any(row.trimmed[-1].endswith(".0") for row in _float_rows(layout))
    else:
        seen = {cell for row in rest for cell in row.filled}
        header = last == "0" and seen.isdisjoint(others) and not any(map(is_number, others))
    return layout.with_first_row_as_header() if header else layout


def _float_rows(layout: Layout) -> list[Row]:
    """The rows after the first, if they are as pandas writes edges whose rates are floats."""
    rest = layout.head[1:]
    return rest if layout.table.separator == "," and all("." in row.trimmed[-1] for row in rest) else []


def _check_first_row(layout: Layout) -> None:
    if not layout.header and layout.head[0].cells == ["0", "1", "2"] and len(_float_rows(layout)) > 2:
        raise at_line(layout.head[0].line, "0,1,2 may be an edge or pandas' header; begin the file with from,to,rate")


def _without_size_line(layout: Layout) -> Layout:
    """A first row ``n n m`` gives the sizes, as in Matrix Market, unless it can only be a self-loop."""
    first, *rest = layout.head
    sizes = [state_name(cell) for cell in first.filled]
    if not rest or len(sizes) != 3 or sizes[0] != sizes[1] or not all(map(_WHOLE.fullmatch, sizes)):
        return layout
    shorter = replace(layout, head=rest)
    states: set[str] = set()
    edges = 0
    for row in shorter.body():
        if len(row.cells) > 2 and is_number(row.cells[2]):
            states.update(map(state_name, row.cells[:2]))
            edges += 1
    if (int(sizes[0]), int(sizes[2])) == (len(states), edges):
        return shorter
    if int(sizes[0]) < len(states) or (sizes[0] in states and int(sizes[0]) > len(states)):
        return layout
    raise at_line(
        first.line,
        f"{quoted(' '.join(first.filled))} looks like sizes, but {len(states):,} states and {edges:,} edges follow; "
        "check whether the file is cut short, or remove the line",
    )


def _edge(table: Table, row: Row, columns: Columns, named: bool = False) -> tuple[str, str, float]:
    """Unless the columns were ``named``, no number may follow the last one."""
    cells = row.cells
    if len(cells) <= max(columns.used) or not (cells[columns.origin] and cells[columns.target] and cells[columns.rate]):
        raise at_line(row.line, f"{quoted(' '.join(row.filled))} lacks a state or the rate; is the file cut short?")
    if any(map(is_number, cells[columns.width :])) and (columns.titles or not named):
        raise at_line(
            row.line,
            "the row has more numbers than an edge; write rates with a decimal point, and names with spaces in quotes",
        )
    origin, target = state_name(cells[columns.origin]), state_name(cells[columns.target])
    if target in ("=", "<-", "*", "/", "×") and table.separator == " ":
        raise at_line(row.line, f"{quoted(' '.join(row.filled))} is a formula, not an edge; apply it, and remove it")
    check_no_error(origin, row.line)
    check_no_error(target, row.line)
    rate = table.number(cells[columns.rate], row.line)
    if rate < 0 and origin != target:
        raise at_line(row.line, f"the rate {rate:g} is negative; a rate between two states must be 0 or more")
    return origin, target, rate


def _check_no_title_is_an_edge(layout: Layout, names: list[str], entries: Entries) -> None:
    """A first line such as ``ctmc x 1000`` has the form of an edge, between two states that no other edge has."""
    origins, targets, _ = entries
    if layout.header or len(names) < 4 or min(origins[1:].min(), targets[1:].min()) < 2:
        return
    first = layout.head[0]
    text = " ".join(first.filled)
    if is_scaling(text) or (not _WHOLE.fullmatch(names[0]) and all(map(_WHOLE.fullmatch, names[2:]))):
        raise at_line(
            first.line, f"{quoted(text)} is a title or a factor, not an edge; apply any factor, and remove it"
        )


def _warn_of_typos(names: list[str], rows: Array, targets: Array) -> None:
    """Of two names that are spelled nearly alike, one that is never left or never entered is probably a slip."""
    passed = np.isin(np.arange(len(names)), rows) & np.isin(np.arange(len(names)), targets)
    first: dict[str, int] = {}
    for state, name in enumerate(names):
        other = first.setdefault(loose_spelling(name), state)
        if other != state and not (passed[state] and passed[other]):
            alike = f"{quoted(names[other])} and {quoted(name)}"
            warnings.warn(f"{alike} are read as two states; if they are one, spell them alike", stacklevel=1)
            return


def _check_no_edge_is_lost(
    table: Table, above: list[Row], notes: list[Row], columns: Columns, states: dict[str, int]
) -> None:
    """A faulty edge must not pass for a title, a header or a note, nor a state's edges for comments."""
    for row in above + notes:
        ends = [state_name(row.cells[at]) for at in (columns.origin, columns.target) if at < len(row.cells)]
        known = [end in states or end.isdigit() for end in ends]
        rate = row.cells[columns.rate] if columns.rate < len(row.cells) else ""
        fits = len(row.filled) <= columns.width
        if (len(known) == 2 and all(known)) or (any(known) and fits and rate[:1].isdigit()):
            _edge(table, row, columns)
            raise at_line(row.line, "this edge stands apart from the others, or has other columns; make the rows alike")
        if len(ends) == 1 and ends[0] in states and not ends[0].isdigit():
            _edge(table, row, columns)
        if row.line > table.head[0].line and row in notes[1:HEAD] and fits and all(ends) and is_number(rate):
            raise at_line(row.line, "a second table seems to stand here; give each chain its own file")
    name = next((name for name in states if name.startswith(COMMENTS)), None)
    if name and re.search(rb"(?m)^[ \t]*+" + re.escape(name.encode()), table.text):
        raise FormatError(f"the rows of state {quoted(name)} look like comments; put the name in double quotes")
