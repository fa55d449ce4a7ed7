"""A JANI model written again for Storm.

Automata, edges and destinations keep their order, on which Storm's order of states depends. Properties change no rate,
and are left out.
"""

import json
from collections import defaultdict
from collections.abc import Mapping
from itertools import count
from typing import NamedTuple

from ....runtime.errors import FormatError
from ...common.faults import at_line
from ..refusals import not_ctmc
from ..traps import TRAP, Traps
from .scope import Constants, Part, Scope, kind_of
from .terms import Node, Operators, operation

_BY_ZERO = "takes a remainder (%) by 0; guard it"


class Translation(NamedTuple):
    text: str
    constants: dict[str, str]
    """Those that Storm is to set."""
    variables: list[str]
    """The global ones, and then automaton by automaton."""
    unbounded: list[str]
    """The variables without a range."""
    widened: dict[str, int]
    """The variables with a range of one value, under Storm's names. They get a second, which they must not reach,
    since Storm overwrites other variables when it stores one that takes no bits."""
    traps: Traps


class _Trap(NamedTuple):
    condition: Node
    code: int


def translate(text: str, constants: Mapping[str, str]) -> Translation:
    try:
        model = json.loads(text, parse_constant=_no_number)
        if model["type"] != "ctmc":
            raise not_ctmc(model["type"].upper())
        return _Translator(model, constants).translation()
    except json.JSONDecodeError as error:
        raise at_line(error.lineno, f"{error.msg}; a JANI model is JSON, so export it again") from None
    except FormatError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise FormatError(f"it lacks a part of a JANI model ({error}); export it again") from None


def _no_number(text: str) -> None:
    raise FormatError(f"it holds {text}, which is no number in JANI; correct it")


class _Translator:
    def __init__(self, model: Part, given: Mapping[str, str]) -> None:
        self._model = _with_instances(model)
        self._constants = Constants(model, given)
        self._fixed = Scope(self._constants, Operators(zero=None)).within(model)
        self._widened: dict[str, int] = {}
        self._traps = Traps()

    def translation(self) -> Translation:
        model = self._declared(self._model, self._fixed, prefix="")
        model["automata"] = [self._automaton(automaton) for automaton in model["automata"]]
        model |= {"constants": self._constants.declarations, "properties": []}
        variables = [one for part in (self._model, *self._model["automata"]) for one in part.get("variables", [])]
        return Translation(
            json.dumps(model, ensure_ascii=False),
            self._constants.given,
            [variable["name"] for variable in variables],
            [variable["name"] for variable in variables if _is_unbounded(variable)],
            self._widened,
            self._traps,
        )

    def _declared(self, part: Part, scope: Scope, prefix: str) -> Part:
        """The model or an automaton with its declarations worked out. Functions are written out at their calls."""
        written = {key: value for key, value in part.items() if key != "functions"}
        written["variables"] = [self._variable(variable, scope, prefix) for variable in part.get("variables", [])]
        if "restrict-initial" in part:
            written["restrict-initial"] = {"exp": scope.exact(part["restrict-initial"]["exp"])}
        return written

    def _variable(self, variable: Part, scope: Scope, prefix: str) -> Part:
        name, kind = variable["name"], scope.fixed_type(variable["type"])
        written = variable | {"type": kind}
        if variable.get("initial-value") is not None:
            first = scope.term(variable["initial-value"])
            written["initial-value"] = first.top if first.bottom == 1 and kind_of(variable) is int else first.spelt
        if kind_of(variable) is not int or kind == "int":
            return written
        low, high, start = kind.get("lower-bound"), kind.get("upper-bound"), written.get("initial-value")
        if isinstance(start, int) and (
            (isinstance(low, int) and start < low) or (isinstance(high, int) and start > high)
        ):
            raise FormatError(f"{name} starts at {start}, outside its range; correct one of the two")
        if isinstance(low, int) and low == high and not variable.get("transient"):
            self._widened[prefix + name] = low
            written |= {"type": kind | {"upper-bound": low + 1}, "initial-value": low}
        return written

    def _automaton(self, automaton: Part) -> Part:
        written = self._declared(automaton, self._fixed.within(automaton), prefix=f"{automaton['name']}_")
        operators = Operators(zero=TRAP)
        scope = Scope(self._constants, operators).within(self._model).within(automaton)
        variables = [*self._model.get("variables", []), *automaton.get("variables", [])]
        whole = {variable["name"] for variable in variables if kind_of(variable) is int}
        body = _Body(automaton["name"], scope, whole, self._traps)
        written["locations"] = [body.location(location) for location in automaton["locations"]]
        edges = [body.edge(number, edge) for number, edge in enumerate(automaton["edges"], 1)]
        has_trap = operators.uses_zero or body.has_traps
        loops = [body.self_loop(location["name"], has_trap) for location in automaton["locations"]]
        if has_trap:
            kind = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 1}
            written["variables"].append({"name": TRAP, "type": kind, "initial-value": 0})
        return written | {"edges": edges + loops}


class _Body:
    """The locations and the edges of one automaton. ``whole`` names the variables that hold whole numbers.

    Traps are assignments, since Storm sorts the edges, and one more would change its order of states.
    """

    def __init__(self, name: str, scope: Scope, whole: set[str], traps: Traps) -> None:
        self.has_traps = False
        self._name, self._scope, self._whole, self._traps = name, scope, whole, traps
        self._operators = scope.operators
        self._at_location: dict[str, list[_Trap]] = defaultdict(list)

    def location(self, location: Part) -> Part:
        name, values = location["name"], []
        for assignment in location.get("transient-values", []):
            written, traps = self._assignment(assignment, f"location {name}")
            values.append(written)
            self._at_location[name] += traps
        return location | {"transient-values": values}

    def edge(self, number: int, edge: Part) -> Part:
        place = f"edge {number}"
        guard = self._scope.term(edge["guard"]["exp"] if "guard" in edge else True)
        written = edge | {"guard": {"exp": guard.top}}
        if guard.value is False:  # it stays, to block its action in the other automata
            return written | _loop(edge["location"], []) | {"assignments": []}
        self._at_location[edge["location"]] += self._trap(guard.undefined, place, _BY_ZERO)
        traps = self._write_rate(written, "rate", place)
        destinations = [dict(destination) for destination in edge["destinations"]]
        for destination in destinations:
            traps += self._write_rate(destination, "probability", place)
        for destination in destinations:
            destination["assignments"] = self._assignments(destination.get("assignments", []), place, traps)
        written["assignments"] = [self._assignment(one, place)[0] for one in edge.get("assignments", [])]
        return written | {"destinations": destinations}

    def self_loop(self, location: str, has_trap: bool) -> Part:
        """It changes no rate, and Storm fails if the last state that it finds has only rates of 0.

        It always assigns to the trap, or Storm would take that for a constant.
        """
        return _loop(location, [_sprung(self._at_location[location], index=0)] if has_trap else [])

    def _write_rate(self, part: Part, key: str, place: str) -> list[_Trap]:
        if key not in part:
            return []
        term = self._scope.term(part[key]["exp"])
        part[key] = {"exp": self._operators.rate(term)}
        return self._trap(term.undefined, place, _BY_ZERO)

    def _assignments(self, assignments: list[Part], place: str, of_edge: list[_Trap]) -> list[Part]:
        """Those of each index see the results of the lower ones, so each index has its own traps."""
        written = []
        by_index: dict[int, list[_Trap]] = defaultdict(list)
        by_index[min((one.get("index", 0) for one in assignments), default=0)] += of_edge
        for assignment in assignments:
            one, traps = self._assignment(assignment, place)
            written.append(one)
            by_index[assignment.get("index", 0)] += traps
        return written + [_sprung(traps, index) for index, traps in by_index.items() if traps]

    def _assignment(self, assignment: Part, place: str) -> tuple[Part, list[_Trap]]:
        target, term = assignment["ref"], self._scope.term(assignment["value"])
        traps = self._trap(term.undefined, place, _BY_ZERO)
        if not isinstance(target, str):  # an element of an array
            return assignment | {"ref": self._scope.term(target).spelt, "value": self._operators.exact(term)}, traps
        if target not in self._whole:
            return assignment | {"value": term.spelt}, traps
        value = self._operators.exact(term)
        if term.bottom != 1:
            fraction, value = value, operation("floor", value)
            fault = f"gives the whole number {target} a fraction; put floor around it"
            traps += self._trap(operation("≠", value, fraction), place, fault)
        if term.undefined is not False:  # or Storm would stop at this value, before it comes to the trap
            value = operation("ite", term.undefined, target, value)
        return assignment | {"value": value}, traps

    def _trap(self, condition: Node, place: str, fault: str) -> list[_Trap]:
        if condition is False:
            return []
        self.has_traps = True
        return [_Trap(condition, self._traps.code(f"{place} of automaton {self._name} {fault}"))]


def _sprung(traps: list[_Trap], index: int) -> Part:
    """The assignment of the code of the first trap whose condition holds, or else of 0."""
    value: Node = 0
    for condition, code in reversed(traps):
        value = operation("ite", condition, code, value)
    return {"ref": TRAP, "value": value, "index": index}


def _loop(location: str, assignments: list[Part]) -> Part:
    destination = {"location": location, "assignments": assignments}
    return {"location": location, "rate": {"exp": 1}, "destinations": [destination]}


def _with_instances(model: Part) -> Part:
    """An automaton for each element of the system. One that is listed again gets a copy, as a_2 for a."""
    declared = {automaton["name"]: automaton for automaton in model["automata"]}
    elements, copies = [], []
    listed: set[str] = set()
    for element in model["system"]["elements"]:
        name = original = element["automaton"]
        if original in listed:
            name = next(new for number in count(2) if (new := f"{original}_{number}") not in declared.keys() | listed)
            copies.append(declared[original] | {"name": name})
        listed.add(name)
        elements.append(element | {"automaton": name})
    automata = [automaton for automaton in model["automata"] if automaton["name"] in listed]
    return model | {"automata": automata + copies, "system": model["system"] | {"elements": elements}}


def _is_unbounded(variable: Part) -> bool:
    kind = variable["type"]
    if isinstance(kind, dict) and kind["kind"] == "bounded":
        return not kind.keys() >= {"lower-bound", "upper-bound"}
    return kind == "int" and not variable.get("transient")
