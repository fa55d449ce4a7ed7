"""What a JANI model's names stand for, and with that the meaning of its expressions."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any, Self

from ....runtime.errors import FormatError
from ...common.faults import quoted
from ..constants import check_given, given_value, left_open
from . import terms
from .terms import Node, Operators, Term

Part = dict[str, Any]  # the model, an automaton, or anything else that is an object in JSON

_NAMED_NUMBERS = {"e": math.e, "π": math.pi}
_DECIDED_BY = {"∧": False, "∨": True, "⇒": False}  # the first operand's value at which the second does not matter
_OPERANDS = ("if", "then", "else", "exp", "left", "right")


class Constants:
    """Each is worked out when it is first used, so that one that nothing uses may stay open."""

    def __init__(self, model: Part, given: Mapping[str, str]) -> None:
        self.declarations: list[Part] = []  # of the reals in use, for Storm
        self.given: dict[str, str] = {}  # the values of the open ones among those
        self._declared = {constant["name"]: constant for constant in model.get("constants", [])}
        self._open = [name for name, constant in self._declared.items() if "value" not in constant]
        self._all_given = given
        self._terms: dict[str, Term] = {}
        self._scope = Scope(self, Operators(zero=None)).within(model | {"variables": []})
        check_given(self._open, given)
        for name in given:
            self.term(name)

    def term(self, name: str) -> Term:
        if name not in self._declared:
            raise FormatError(f"{quoted(name)} is not a constant or a variable here; declare it, or correct the name")
        if name not in self._terms:
            self._terms[name] = self._worked_out(self._declared[name])
        return self._terms[name]

    def _worked_out(self, constant: Part) -> Term:
        name, kind = constant["name"], kind_of(constant)
        if "value" in constant:
            term = self._scope.term(constant["value"])
        elif name in self._all_given:
            term = terms.constant(given_value(name, kind or float, self._all_given[name]))
        else:
            raise left_open(self._open, self._all_given)
        if kind in (bool, int) and term.value is not None:
            if term.value != int(term.value):
                raise FormatError(f"the constant {name} must be a whole number, and is {term.value}; use floor")
            return terms.constant(kind(term.value))
        if term.value is None:  # an array, which Storm takes only where it is used
            return term
        declaration = {"name": name, "type": "real"}
        if "value" in constant:
            declaration["value"] = term.spelt
        else:
            self.given[name] = self._all_given[name]
        self.declarations.append(declaration)
        return term._replace(spelt=name)


class Scope:
    def __init__(self, constants: Constants, operators: Operators) -> None:
        self.operators = operators
        self._constants = constants
        self._names: dict[str, Term] = {}
        self._functions: Mapping[str, Part] = {}

    def within(self, part: Part) -> Self:
        """With the variables and the functions of the model or of an automaton."""
        inner = self._with({variable["name"]: terms.plain(variable["name"]) for variable in part.get("variables", [])})
        inner._functions = {**self._functions, **{function["name"]: function for function in part.get("functions", [])}}
        return inner

    def _with(self, names: dict[str, Term]) -> Self:
        inner = type(self)(self._constants, self.operators)
        inner._names, inner._functions = self._names | names, self._functions
        return inner

    def exact(self, node: Node) -> Node:
        return self.operators.exact(self.term(node))

    def fixed_type(self, kind: Any) -> Any:
        """A type, with its bounds worked out."""
        if not isinstance(kind, dict):
            return kind
        bounds = {key: self.exact(kind[key]) for key in ("lower-bound", "upper-bound") if key in kind}
        return kind | bounds | {"base": self.fixed_type(kind["base"])}

    def term(self, node: Node) -> Term:
        if isinstance(node, str):
            return self._names[node] if node in self._names else self._constants.term(node)
        if not isinstance(node, dict):
            return terms.literal(node)
        if "constant" in node:
            return terms.constant(_NAMED_NUMBERS[node["constant"]])
        if "op" not in node:
            raise FormatError("an expression draws from a distribution, so this is no CTMC; give rates alone")
        if node["op"] == "call":
            return self._call(node)
        if node["op"] in ("aa", "av", "ac"):
            return self._array(node)
        return self._operation(node["op"], [node[key] for key in _OPERANDS if key in node])

    def _operation(self, name: str, operands: list[Node]) -> Term:
        """What is ruled out is not worked out, since it may hold the division by 0 that is guarded against."""
        found = [self.term(operand) for operand in operands[:1]]
        if name == "ite" and found[0].value is not None:
            return self.term(operands[1 if found[0].value else 2])
        if name in _DECIDED_BY and found[0].value is _DECIDED_BY[name]:
            return terms.constant(name != "∧")
        found += map(self.term, operands[1:])
        if name == "∧" and found[1].value is False:
            return found[1]
        return self.operators.applied(name, *found)

    def _call(self, node: Part) -> Term:
        function = self._functions[node["function"]]
        parameters = [parameter["name"] for parameter in function["parameters"]]
        if len(parameters) != len(node["args"]):
            raise FormatError(f"{function['name']} takes {len(parameters)} arguments; correct its call")
        return self._with(dict(zip(parameters, map(self.term, node["args"]), strict=True))).term(function["body"])

    def _array(self, node: Part) -> Term:
        """An access, a list of values, or a constructor."""
        if node["op"] == "aa":
            array, index = self.term(node["exp"]), self.term(node["index"])
            access = node | {"exp": array.spelt, "index": self.operators.exact(index)}
            return terms.plain(access)._replace(undefined=terms.either(array.undefined, index.undefined))
        if node["op"] == "av":
            elements = [self.term(element) for element in node["elements"]]
            undefined = reduce(terms.either, (element.undefined for element in elements), False)
            return terms.plain(node | {"elements": [one.spelt for one in elements]})._replace(undefined=undefined)
        element = self._with({node["var"]: terms.plain(node["var"])}).term(node["exp"])
        return terms.plain(node | {"length": self.exact(node["length"]), "exp": element.spelt})


def kind_of(declaration: Part) -> type | None:
    """bool, int or float; None for an array or a clock."""
    kind = declaration["type"]
    if isinstance(kind, dict):
        kind = kind["base"] if kind["kind"] == "bounded" else None
    return {"bool": bool, "int": int, "real": float}.get(kind)
