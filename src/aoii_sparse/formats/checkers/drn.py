"""Storm's DRN: a header of ``@`` sections, then each state with its exit rate and its ``target : rate`` lines."""

import re
import warnings
from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...model.generator import Diagonal
from ...runtime.arrays import Array
from ...runtime.errors import FormatError
from ..common.archives import Content
from ..common.contract import AS_RATES, Options, Reading
from ..common.entries import Collected, as_matrix
from ..common.faults import at_line, quoted
from ..common.text import statements
from .refusals import not_ctmc
from .transitions import Dialect, check_count, counts

_Statements = Iterator[tuple[int, str, int]]
_STATE = re.compile(r"state\s++(\S++)(?:\s++\[[^\]]*+\])?(?:\s++!\s*+(\S++))?")
# Rewards and a comment, which are passed over; or a label, which may hold brackets of its own.
_LABEL = re.compile(r'\[[^\]]*+\]|//.*|"([^"]*+)"|((?:\[[^\]]*+\]|(?!//)\S)++)')
_MOST_LABELS = 1000  # each takes a byte for every state
_ACTION = re.compile(r"action(?:\s++[^\s:\[]++)?(?:\s*+\[[^\]]*+\])?\s*+(?://.*)?")
_ONE_LINE = ("type", "value_type", "nr_states", "nr_choices", "reward_models")
_EXIT_TOLERANCE = 2e-5  # Storm has printed as few as six digits


def read(content: Content, options: Options) -> Reading:
    body = statements(content.data)
    header = _header(body)
    line, size = header["nr_states"]
    states, _ = counts(line, size, str(content.data.count(b":")))
    dialect, found = Dialect(0, states), Collected()
    exit_rates, lines, actions = array("d"), array("q"), 0
    labelled: dict[str, array[int]] = defaultdict(lambda: array("q"))
    for line, statement, _ in body:
        try:
            if state := _STATE.match(statement):
                if dialect.state(state[1]) != len(lines):
                    raise FormatError(f"state {state[1]} comes where state {len(lines)} is due; export the file again")
                exit_rates.append(np.nan if state[2] is None else dialect.rate(state[2]))
                for in_quotes, plain in _LABEL.findall(statement, state.end()):
                    if name := in_quotes or plain:
                        labelled[name].append(len(lines))
                lines.append(line)
                actions = 0
            elif _ACTION.fullmatch(statement):
                if (actions := actions + 1) > 1:
                    raise not_ctmc("one with a choice of actions")
            elif lines and ":" in statement:
                target, _, rate = statement.partition("//")[0].partition(":")
                found.add(len(lines) - 1, dialect.state(target.strip()), dialect.rate(rate.strip()))
            else:
                raise FormatError(f"{quoted(statement)} is neither a state, an action nor 'target : rate'")
        except FormatError as error:
            raise at_line(line, error) from None
    check_count(states, len(lines), "states")
    rows, _, rates = entries = found.entries()
    totals, stated = np.bincount(rows, rates, states), np.asarray(exit_rates)
    if not (rows.size and rows[-1] == states - 1) and stated[-1] != 0:  # Storm gives even an absorbing state a loop
        raise at_line(lines[-1], "the last state has no transitions; the file is cut short, so export it again")
    wrong = np.abs(totals - stated) > _EXIT_TOLERANCE * stated
    if wrong.any() and not options.as_rates:
        row = int(wrong.argmax())
        raise at_line(
            lines[row],
            f"state {row} has exit rate {stated[row]:.10g}, but its rates sum to {totals[row]:.10g}; "
            f"if the file is complete and the rates are right, {AS_RATES}",
        )
    return Reading(as_matrix(entries, states), Diagonal.IGNORED, lines=lines, variables=_columns(labelled, states))


def _columns(labelled: "dict[str, array[int]]", states: int) -> dict[str, Array]:
    if len(labelled) > _MOST_LABELS:
        warnings.warn(f"the file's {len(labelled):,} labels are left out; the limit is {_MOST_LABELS:,}", stacklevel=1)
        return {}
    return {name: np.bincount(members, minlength=states) > 0 for name, members in labelled.items()}


def _header(body: _Statements) -> dict[str, tuple[int, str]]:
    """The line and first value of each section before ``@model``."""
    header: dict[str, tuple[int, str]] = {}
    section = ""
    for line, statement, _ in body:
        value = statement
        if statement.startswith("@"):
            section, _, value = (part.strip() for part in statement[1:].partition(":"))
        if section == "model":
            break
        if value and section in _ONE_LINE and section in header:
            raise at_line(line, f"{quoted(value)} is a second value for @{section}; remove one")
        if value:
            header.setdefault(section, (line, value))
    if "type" in header and header["type"][1].upper() != "CTMC":
        raise at_line(header["type"][0], not_ctmc(header["type"][1]))
    line, numbers = header.get("parameters") or header.get("value_type", (0, "double"))
    if "parameters" in header or numbers.lower() not in ("double", "rational"):
        raise at_line(
            line, f"the rates are parametric or intervals ({quoted(numbers)}); export the model with fixed ones"
        )
    if section != "model" or not header.keys() >= {"type", "nr_states"}:
        raise FormatError("its header lacks one of @type, @nr_states and @model; export it again")
    return header
