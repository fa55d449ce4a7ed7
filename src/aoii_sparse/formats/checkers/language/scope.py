"""What a model's names stand for, and with that the meaning of its expressions."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction

from ....model.language.expressions import Expression
from ....runtime.errors import FormatError
from ...common.faults import at_line
from ..constants import KINDS, check_given, given_value, left_open
from . import terms
from .program import Definition, Variable
from .terms import Term

PREFIX = "model_"  # before each name in Storm's copy, so that none is a word of Storm's
_DECIDED_BY = {"&": False, "|": True}

Renaming = Mapping[str, str]


class Scope:
    """Constants, formulas and variables. A definition may use those that follow it."""

    def __init__(self, definitions: Iterable[Definition], variables: Iterable[Variable], given: Mapping[str, str]):
        self.declarations: list[str] = []  # the constants that rates use, for Storm
        self._named: dict[str, Definition | Variable] = {}
        self._constants: dict[str, Term] = {}
        self._unfinished: set[str] = set()
        self._in_fractions = False
        declared: list[Definition | Variable] = [*definitions, *variables]
        for named in declared:
            if self._named.setdefault(named.name, named) is not named:
                raise at_line(named.line, f"the name {named.name} is declared twice; rename one")
        self._open = {one.name: one for one in declared if isinstance(one, Definition) and one.body is None}
        self._given = given
        self._set_open_constants()

    def is_formula(self, name: str) -> bool:
        return name in self._named and self._named[name].kind is None

    def variable(self, name: str, line: int) -> Variable:
        named = self._named.get(name)
        if not isinstance(named, Variable):
            raise at_line(line, f"{name} is updated, but it is no variable; declare it, or correct the name")
        return named

    def typed(self, expression: Expression, renaming: Renaming, kind: type, what: str) -> Term:
        """The expression, which must be of this kind. A whole number serves as a double, and a whole constant as an
        int."""
        term = self._term(expression, renaming)
        if term.kind is kind or (term.kind, kind) == (int, float):
            return term
        if (term.kind, kind) != (float, int):
            raise at_line(expression.line, f"{what} must be {KINDS[kind]}, and is {KINDS[term.kind]}; correct it")
        if term.value is None or not term.value.is_integer():
            raise at_line(expression.line, f"{what} must be a whole number, and is a double; put floor() around it")
        return terms.constant(int(term.value))

    def fixed(self, expression: Expression, renaming: Renaming, kind: type, what: str) -> Term:
        """``typed``, for an expression that must be constant."""
        term = self.typed(expression, renaming, kind, what)
        if term.value is None:
            raise at_line(expression.line, f"{what} depends on a variable; make it constant")
        return term

    def start_condition(self, expression: Expression) -> str:
        """The init block. Storm solves it in fractions, so its decimals stay as they are spelt."""
        self._in_fractions = True
        condition = self.typed(expression, {}, bool, "the init block")
        self._in_fractions = False
        return terms.USE_OF_ZERO.sub("0", condition.text)

    def _term(self, expression: Expression, renaming: Renaming) -> Term:
        head, line, operands = expression
        if not operands and head.isidentifier():
            return self._meaning(head, line, renaming)
        found = [self._term(operand, renaming) for operand in operands[:1]]
        # What is ruled out is not worked out, since it may hold the division by 0 that the condition guards against.
        if head == "?" and isinstance(found[0].value, bool):
            return self._term(operands[1 if found[0].value else 2], renaming)
        if head in _DECIDED_BY and found[0].value is _DECIDED_BY[head]:
            return found[0]
        found += [self._term(operand, renaming) for operand in operands[1:]]
        if head in _DECIDED_BY and found[1].value is _DECIDED_BY[head]:
            return found[1]
        if self._in_fractions:
            found = [term._replace(text=term.rate_text) for term in found]
        try:
            return terms.applied(renaming.get(head, head), found) if operands else terms.number(head)
        except FormatError as error:
            raise at_line(line, error) from None

    def _meaning(self, name: str, line: int, renaming: Renaming) -> Term:
        if name in ("true", "false"):
            return terms.constant(name == "true")
        name = renaming.get(name, name)
        if name in self._constants:
            return self._constants[name]
        named = self._named.get(name)
        if named is None:
            raise at_line(line, f"{name} is not a constant, a formula or a variable; declare it, or correct the name")
        if isinstance(named, Variable):
            return terms.variable(named.kind, PREFIX + name)
        if name in self._unfinished:
            raise at_line(named.line, f"{name} is defined by itself; correct its definition")
        self._unfinished.add(name)
        try:
            return self._defined(named, renaming)
        finally:  # a fault in a label does not end the translation
            self._unfinished.remove(name)

    def _defined(self, definition: Definition, renaming: Renaming) -> Term:
        if definition.body is None:
            raise left_open(list(self._open), self._given)
        if definition.kind is None:
            return self._term(definition.body, renaming)  # a module's renaming reaches into its formulas
        term = self.fixed(definition.body, {}, definition.kind, f"the constant {definition.name}")
        return self._declared(definition, term)

    def _declared(self, constant: Definition, term: Term) -> Term:
        if constant.kind is float and math.isfinite(term.value):
            name = PREFIX + constant.name
            if not terms.USE_OF_ZERO.search(term.rate_text):  # Storm's constants use no variable
                self.declarations.append(f"const double {name} = {term.rate_text};")
                term = term._replace(rate_text=name)
            term = terms.spelt(float(term.value), term.rate_text)
        self._constants[constant.name] = term
        return term

    def _set_open_constants(self) -> None:
        """One that is not given is missed only when it is used."""
        check_given(list(self._open), self._given)
        for name, constant in self._open.items():
            if name in self._given:
                self._declared(constant, _given_term(constant, self._given[name]))


def _given_term(constant: Definition, text: str) -> Term:
    value = given_value(constant.name, constant.kind or int, text)
    if isinstance(value, Fraction):
        return terms.spelt(float(value), f"({value.numerator}.0/{value.denominator}.0)")
    return terms.constant(value)
