"""Expressions over a source's variables and labels, worked out at every state with PRISM's meaning.

Numbers are held as doubles, as PRISM holds its own, and whole numbers must stay where a double is exact.
"""

import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from .expressions import Expression, expression
from .tokens import Tokens

_VARIABLES_SHOWN = 40
_WHOLE = 2**53  # below this, a double holds every whole number


class _Operation(NamedTuple):
    takes: type | None
    """bool, float for numbers, or None for two of one kind."""
    gives: type | None
    """None for an int if every operand is one, and otherwise a float."""
    work: Callable[..., Any]
    operands: int | None = 2
    """None for two or more."""


_OPERATIONS = {
    "!": _Operation(bool, bool, np.logical_not, 1),
    "&": _Operation(bool, bool, np.logical_and),
    "|": _Operation(bool, bool, np.logical_or),
    "=>": _Operation(bool, bool, np.less_equal),
    "<=>": _Operation(bool, bool, np.equal),
    "=": _Operation(None, bool, np.equal),
    "!=": _Operation(None, bool, np.not_equal),
    "<": _Operation(float, bool, np.less),
    "<=": _Operation(float, bool, np.less_equal),
    ">": _Operation(float, bool, np.greater),
    ">=": _Operation(float, bool, np.greater_equal),
    "+": _Operation(float, None, np.add),
    "-": _Operation(float, None, np.subtract),
    "*": _Operation(float, None, np.multiply),
    "/": _Operation(float, float, np.divide),
    "min": _Operation(float, None, lambda *values: reduce(np.minimum, values), None),
    "max": _Operation(float, None, lambda *values: reduce(np.maximum, values), None),
    "floor": _Operation(float, int, np.floor, 1),
    "ceil": _Operation(float, int, np.ceil, 1),
    "round": _Operation(float, int, lambda value: np.floor(value + 0.5), 1),
    "pow": _Operation(float, None, np.power),
    "mod": _Operation(float, None, np.mod),
    "log": _Operation(float, float, lambda value, base: np.log(value) / np.log(base)),
}
_OPEN_AFTER = {"&": True, "|": False, "=>": True}  # the first operand's value at which the second one matters


class _Values(NamedTuple):
    kind: type
    """bool, int or float."""
    array: Any
    """One value for each state, or one for all."""


class _Written(Tokens):
    """What a user writes on one line. A name may be one that other tools give, such as ``a.x`` or ``load[0,5]``."""

    BLANK = r"\s+"
    NAME = r"[^\W\d]\w*(?:\.[^\W\d]\w*|\[[^\[\]]*\])*"
    OPERANDS = ("number", "name", "title")

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._text = text

    def spelt_expression(self) -> tuple[str, Expression]:
        """The next expression, and its text without blanks."""
        start = self._at
        parsed = expression(self)
        return "".join(token.text for token in self._tokens[start : self._at]), parsed

    def fault(self, line: int, message: str) -> ValueError:
        return ValueError(f"in {self._text!r:.80}, {message}")

    def unexpected(self, wanted: str) -> ValueError:
        kind, text, line = self.peek()
        found = "nothing" if kind == "end" else f"{text!r:.60}"
        return self.fault(line, f"{found} stands where {wanted} is due; write as PRISM does: x=1 & (y!=2 | !up)")


def evaluated(text: str, variables: Mapping[str, Array]) -> list[tuple[str, Array]]:
    """The spelling and the column of each expression in ``text``, where commas separate them.

    >>> evaluated("x > 1, mod(x, 2)", {"x": np.arange(3)})
    [('x>1', array([False, False,  True])), ('mod(x,2)', array([0, 1, 0]))]
    """
    if text in variables or not variables:
        return [(text, variable(text, variables))]
    tokens = _Written(text)
    try:
        parts = tokens.separated(",", lambda _: tokens.spelt_expression())
        if tokens.peek().kind != "end":
            raise tokens.unexpected("an operator or a comma")
        return [_spelt_column(spelling, parsed, variables) for spelling, parsed in parts]
    except RecursionError:
        raise tokens.fault(1, "the expression is too long or too deep; give a function of the variables") from None


def column_of(text: str, variables: Mapping[str, Array]) -> Array:
    """The values of one variable, label or expression."""
    (_, column), *others = evaluated(text, variables)
    if others:
        raise ValueError(f"{text!r:.80} holds {len(others) + 1} expressions; give one")
    return column


def variable(name: str, variables: Mapping[str, Array]) -> Array:
    if name in variables:
        return variables[name]
    if not variables:
        raise ValueError(f"the source has no variables or labels, so no {name!r:.60}; give a value for each state")
    known = ", ".join(list(variables)[:_VARIABLES_SHOWN]) + ", ..." * (len(variables) > _VARIABLES_SHOWN)
    raise ValueError(f"the source has no variable or label {name!r:.60}; it has {known}")


def names_a_variable(text: str, variables: Mapping[str, Array]) -> bool:
    """Whether a variable or a label stands anywhere in ``text``."""
    names = [text, *re.findall(_Written.NAME, text), *re.findall(r'"([^"]*)"', text)]
    return any(name in variables for name in names)


def _spelt_column(spelling: str, parsed: Expression, variables: Mapping[str, Array]) -> tuple[str, Array]:
    if not parsed.operands:
        name = _key(parsed.head, variables)
        return name, variable(name, variables)
    with np.errstate(all="ignore"):
        kind, array = _Evaluator(spelling, variables).values(parsed, np.True_)
    if np.ndim(array) == 0:
        raise ValueError(f"{spelling!r:.80} holds no variable or label, so it is the same at every state; name one")
    return spelling, (array + 0.0 if kind is float else array.astype(kind))  # -0.0 + 0.0 is 0.0


def _key(name: str, variables: Mapping[str, Array]) -> str:
    """A label keeps its quotes only where a variable has the same name."""
    return name if name in variables else name.strip('"')


class _Evaluator:
    """``needed`` marks the states at which a part matters, so that ``x > 0 & mod(y, x) = 0`` is no fault at x = 0."""

    def __init__(self, spelling: str, variables: Mapping[str, Array]) -> None:
        self._spelling, self._variables = spelling, variables

    def values(self, parsed: Expression, needed: Any) -> _Values:
        head, _, operands = parsed
        if not operands:
            found = self._leaf(head)
        elif head == "?":
            found = self._choice(operands, needed)
        else:
            found = self._applied(head, operands, needed)
        if found.kind is int:
            self._refuse(needed & ~np.isfinite(found.array), "a whole number is not finite", "look for a division by 0")
            self._refuse(needed & (abs(found.array) >= _WHOLE), "a whole number is too large", "write 2.0 for 2")
        return found

    def _leaf(self, text: str) -> _Values:
        if text in ("true", "false"):
            return _Values(bool, np.bool_(text == "true"))
        if text[0] in "0123456789.":
            return _Values(int if text.isdigit() else float, np.float64(text))
        column = variable(_key(text, self._variables), self._variables)
        if column.dtype == bool:
            return _Values(bool, column)
        if column.dtype.kind not in "iuf":
            raise self._fault(f"{text} holds text; observe it alone, or give a function of the variables")
        return _Values(float if column.dtype.kind == "f" else int, column.astype(float))

    def _choice(self, operands: tuple[Expression, ...], needed: Any) -> _Values:
        condition, if_true, if_false = operands
        kind, holds = self.values(condition, needed)
        if kind is not bool:
            raise self._fault("'c ? a : b' needs a condition before the '?'; check the brackets")
        first, second = self.values(if_true, needed & holds), self.values(if_false, needed & ~holds)
        if (first.kind is bool) != (second.kind is bool):
            raise self._fault("'c ? a : b' needs two numbers or two conditions after the '?'; check the brackets")
        return _Values(first.kind if first.kind is second.kind else float, np.where(holds, first.array, second.array))

    def _applied(self, name: str, operands: tuple[Expression, ...], needed: Any) -> _Values:
        first = self.values(operands[0], needed)
        still_needed = needed & (first.array == _OPEN_AFTER[name]) if name in _OPEN_AFTER else needed
        found = [first, *(self.values(operand, still_needed) for operand in operands[1:])]
        operation = self._checked_operation(name, found)
        kind = operation.gives or (int if all(one.kind is int for one in found) else float)
        if name == "mod":
            self._refuse(needed & (found[1].array <= 0), "mod divides by 0 or less", "guard it, as in x>0 ? a : b")
        if name == "pow" and np.any(needed & (found[1].array < 0)):
            kind = float
        return _Values(kind, operation.work(*(one.array for one in found)))

    def _checked_operation(self, name: str, operands: list[_Values]) -> _Operation:
        if name not in _OPERATIONS:
            raise self._fault(f"{name} is no function; use one of {', '.join(filter(str.isalpha, _OPERATIONS))}")
        operation = _OPERATIONS[name]
        if len(operands) != (operation.operands or max(len(operands), 2)):
            raise self._fault(f"{name} takes {operation.operands or '2 or more'} arguments; correct it")
        logical = (operation.takes or operands[0].kind) is bool
        if logical and any(operand.kind is not bool for operand in operands):
            raise self._fault(f"'{name}' is given a number where it needs true or false; compare it, as in x>0")
        if not logical and any(operand.kind is bool for operand in operands):
            raise self._fault(f"'{name}' is given true or false where it needs a number; write 1<x & x<3, or c ? 1 : 0")
        return operation

    def _refuse(self, where: Any, fault: str, way_out: str) -> None:
        if np.any(where):
            raise self._fault(f"{fault} at state {np.argmax(where)}; {way_out}")

    def _fault(self, message: str) -> ValueError:
        return ValueError(f"in {self._spelling!r:.80}, {message}")
