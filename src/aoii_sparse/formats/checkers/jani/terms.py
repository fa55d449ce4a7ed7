"""What each operator means in JANI, and how to write it so that Storm computes the same.

JANI's numbers are real, and Storm's are doubles. A last bit does not matter in a rate, but it can decide a comparison
or a rounding. So each number is also kept as a ratio of whole numbers, which doubles hold exactly, and is divided only
once, where it decides something. Equal numbers then give equal doubles.

Storm's own ``trc``, ``sgn``, ``%`` and power of a negative base are not JANI's, and it fails on some constant
expressions. So those are spelt by other operators, and constants are worked out here.
"""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from ....runtime.errors import FormatError

Node = Any  # an expression in JSON
_WHOLE = 2**53  # up to here, a double holds every whole number
_LARGEST_EXPONENT = 64  # of a power that is kept as a ratio; beyond it, even 2 leaves the whole numbers of a double


class Term(NamedTuple):
    spelt: Node
    """As the model spells it, for rates. A sweep's file knows its source by the bits that Storm has always given."""
    top: Node
    bottom: Node = 1
    value: Any = None
    """None unless it is constant. It is a float only where no fraction is exact."""
    undefined: Node = False
    """The condition under which it takes a remainder by 0."""


def operation(name: str, *operands: Node) -> dict[str, Any]:
    keys = {1: ("exp",), 2: ("left", "right"), 3: ("if", "then", "else")}[len(operands)]
    return {"op": name, **dict(zip(keys, operands, strict=True))}


def both(left: Node, right: Node) -> Node:
    if left is False or right is False:
        return False
    return right if left is True else operation("∧", left, right)


def either(left: Node, right: Node) -> Node:
    if left is False or right is False:
        return right if left is False else left
    return operation("∨", left, right)


def plain(node: Node) -> Term:
    """A variable, or anything else that is not taken apart."""
    return Term(node, node)


def literal(number: bool | int | float) -> Term:
    """A decimal stands for itself, unless it has so many digits that it is some tool's double."""
    if isinstance(number, bool):
        return constant(number)
    decimal = Fraction(str(number))
    return constant(decimal if _is_held(decimal.denominator) else number)._replace(spelt=number)


def constant(value: bool | int | float | Fraction) -> Term:
    if isinstance(value, bool):
        return Term(value, value, value=value)
    if not isinstance(value, float) and _is_held(value.numerator) and _is_held(value.denominator):
        spelt = value.numerator if value.denominator == 1 else float(value)
        return Term(spelt, value.numerator, value.denominator, Fraction(value))
    return Term(float(value), float(value), value=value)


def _is_held(whole: int) -> bool:
    return abs(whole) <= _WHOLE


def _ratio(spelt: Node, top: Node, bottom: Node) -> Term:
    """A bottom that is a float is no longer exact, so the ratio has no use."""
    return plain(spelt) if bottom == 0 or isinstance(bottom, float) else Term(spelt, top, bottom)


def _times(left: Node, right: Node) -> Node:
    if isinstance(left, int) and isinstance(right, int):
        return left * right if _is_held(left * right) else float(left * right)
    if left == 1 or right == 1:
        return right if left == 1 else left
    return operation("*", left, right)


def _chosen(condition: Node, if_true: Node, if_false: Node) -> Node:
    return if_true if if_true == if_false else operation("ite", condition, if_true, if_false)


def _power(base: Any, exponent: Any) -> Any:
    if exponent == int(exponent) and abs(exponent) <= _LARGEST_EXPONENT:
        return base ** int(exponent)
    return math.pow(base, exponent)


def _logarithm(value: Any, base: Any) -> Any:
    rough = math.log(value) / math.log(base)
    return round(rough) if _power(base, round(rough)) == value else rough


_LOGIC: dict[str, Callable[..., Any]] = {"¬": operator.not_, "∧": operator.and_, "∨": operator.or_, "⇒": operator.le}
_ORDER = {"=": operator.eq, "≠": operator.ne, "<": operator.lt, "≤": operator.le, ">": operator.gt, "≥": operator.ge}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": lambda *values: operator.sub(*values) if len(values) == 2 else -values[0],
    "*": operator.mul,
    "/": operator.truediv,
    "min": min,
    "max": max,
    "abs": abs,
    "sin": math.sin,
    "cos": math.cos,
}
_WORK: dict[str, Callable[..., Any]] = {
    **_LOGIC,
    **_ORDER,
    **_ARITHMETIC,
    "floor": math.floor,
    "ceil": math.ceil,
    "trc": math.trunc,
    "sgn": lambda value: (value > 0) - (value < 0),
    "%": lambda value, divisor: value % abs(divisor),  # Euclid's remainder, which is never negative
    "pow": _power,
    "log": _logarithm,
}


class Operators:
    """``zero`` names a variable that is always 0, in the places that may use variables."""

    def __init__(self, zero: str | None) -> None:
        self.zero = zero
        self.uses_zero = False

    def opaque(self, node: Node) -> Node:
        """The same number, which Storm neither takes for a constant nor regroups with its neighbours."""
        if self.zero is None:
            return operation("*", 1.0, node)  # Storm works in fractions there, if the type is real
        self.uses_zero = True
        return operation("ite", operation("=", self.zero, 0), node, 0)

    def exact(self, term: Term) -> Node:
        """The nearest double."""
        return term.top if term.bottom == 1 else operation("/", self.opaque(term.top), self.opaque(term.bottom))

    def rate(self, term: Term) -> Node:
        """A rate or a probability. One that cancels is 0, whatever rounding leaves of it."""
        if term.value is not None:  # Storm refuses a constant that is not positive, even if its edge is never enabled
            return term.spelt if term.value > 0 else self.opaque(constant(term.value).spelt)
        if term.spelt == term.top:
            return term.spelt
        is_defined = isinstance(term.bottom, int) or operation("≠", term.bottom, 0)
        return operation("ite", both(is_defined, operation("=", term.top, 0)), 0, term.spelt)

    def applied(self, name: str, *operands: Term) -> Term:
        if name == "ite":
            return self._choice(*operands)
        if name not in _WORK:
            raise FormatError(f"the operator {name!r:.40} is not supported; write it by others")
        if all(operand.value is not None for operand in operands):
            try:
                return _worked_out(name, operands)
            except FormatError:
                if self.zero is None:
                    raise
            operands = tuple(plain(self.opaque(operand.spelt)) for operand in operands)  # a fault only where enabled
        term = self._varying(name, *operands)
        return term._replace(undefined=self._undefined(name, *operands))

    def _varying(self, name: str, *operands: Term) -> Term:
        spelt = operation(name, *(operand.spelt for operand in operands))
        first, last = operands[0], operands[-1]
        match name:
            case "-" | "abs" if len(operands) == 1:
                bottom = operation(name, first.bottom) if name == "abs" and first.bottom != 1 else first.bottom
                return Term(spelt, operation(name, first.top), bottom)
            case "+" | "-":
                return _sum(name, spelt, first, last)
            case "*":
                return _ratio(spelt, _times(first.top, last.top), _times(first.bottom, last.bottom))
            case "/":
                return _ratio(spelt, _times(first.top, last.bottom), _times(first.bottom, last.top))
            case "min" | "max" if (first.bottom, last.bottom) == (1, 1):
                return Term(spelt, operation(name, first.top, last.top))
            case "min" | "max":
                takes_first = self.applied("≤" if name == "min" else "≥", first, last)
                return self._choice(takes_first, first, last)._replace(spelt=spelt)
            case "sin" | "cos":
                return plain(spelt)
            case "%":
                return self._remainder(first, last)
            case "pow":
                return self._power(first, last)
            case "log":
                return self._logarithm(first, last)
        return plain(_decision(name, *map(self.exact, operands)))

    def _undefined(self, name: str, *operands: Term) -> Node:
        """An operand that decides a logical operator makes up for the other one."""
        first, last = operands[0], operands[-1]
        if name in ("∧", "∨", "⇒"):
            first_is_open = operation("¬", first.top) if name == "∨" else first.top
            last_is_open = last.top if name == "∧" else operation("¬", last.top)
            return either(
                both(first.undefined, either(last.undefined, last_is_open)), both(last.undefined, first_is_open)
            )
        inherited = first.undefined if len(operands) == 1 else either(first.undefined, last.undefined)
        if name == "%" and not last.value:
            return either(inherited, operation("=", last.top, 0))
        return inherited

    def _choice(self, condition: Term, if_true: Term, if_false: Term) -> Term:
        holds = condition.top
        undefined = either(condition.undefined, _chosen(holds, if_true.undefined, if_false.undefined))
        spelt = operation("ite", holds, if_true.spelt, if_false.spelt)
        top, bottom = (
            operation("ite", holds, if_true.top, if_false.top),
            _chosen(holds, if_true.bottom, if_false.bottom),
        )
        return Term(spelt, top, bottom, undefined=undefined)

    def _remainder(self, dividend: Term, divisor: Term) -> Term:
        size = self.applied("abs", divisor)
        if (dividend.bottom, size.bottom) != (1, 1):
            whole_times = self.applied("floor", self.applied("/", dividend, size))
            rest = self.applied("-", dividend, self.applied("*", size, whole_times))
            return rest._replace(spelt=self.exact(rest))
        modulus = size.top if size.value else self.opaque(size.top)
        storms = operation("%", dividend.top, modulus)  # Storm's own -2 % 2 is 2
        return plain(operation("%", operation("+", storms, modulus), modulus))

    def _power(self, base: Term, exponent: Term) -> Term:
        is_positive = base.value is not None and base.value > 0  # Storm takes (-2)^x for -(2^x)
        by = exponent.spelt if is_positive else self.exact(exponent)  # and a negative base needs a whole exponent
        spelt = operation("pow", base.spelt if is_positive else self.opaque(base.spelt), by)
        if exponent.value is None or exponent.bottom != 1 or abs(exponent.value) > _LARGEST_EXPONENT:
            return plain(spelt)
        parts = (base.top, base.bottom) if exponent.value >= 0 else (base.bottom, base.top)
        top, bottom = (1 if part == 1 else operation("pow", self.opaque(part), abs(exponent.top)) for part in parts)
        return Term(spelt, top, bottom)

    def _logarithm(self, value: Term, base: Term) -> Term:
        """In doubles, that of 1000 to the base 10 is just under 3."""
        spelt = operation("log", value.spelt, base.spelt)
        nearest = operation("floor", operation("+", spelt, 0.5))
        is_whole = operation("=", operation("pow", self.opaque(self.exact(base)), nearest), self.exact(value))
        return Term(spelt, operation("ite", is_whole, nearest, spelt))


def _worked_out(name: str, operands: tuple[Term, ...]) -> Term:
    values = [operand.value for operand in operands]
    try:
        term = constant(_WORK[name](*values))
    except ZeroDivisionError:
        raise FormatError(f"'{name}' meets a division by 0; check the constants") from None
    except (ValueError, OverflowError):
        raise FormatError(
            f"'{name}' of {' and '.join(map(str, values)):.80} is no number; check the constants"
        ) from None
    is_whole_power = name == "pow" and values[0] > 0 and isinstance(operands[1].spelt, int)
    if term.value != 0 and (name in _ARITHMETIC or is_whole_power):
        return term._replace(spelt=operation(name, *(operand.spelt for operand in operands)))
    return term


def _sum(name: str, spelt: Node, first: Term, last: Term) -> Term:
    if first.bottom == last.bottom:
        return Term(spelt, operation(name, first.top, last.top), first.bottom)
    first_factor, last_factor = last.bottom, first.bottom
    if isinstance(first_factor, int) and isinstance(last_factor, int):
        common = math.gcd(first_factor, last_factor)
        first_factor, last_factor = first_factor // common, last_factor // common
    top = operation(name, _times(first.top, first_factor), _times(last.top, last_factor))
    return _ratio(spelt, top, _times(first.bottom, first_factor))


def _decision(name: str, *operands: Node) -> Node:
    """A comparison, a rounding or a logical operator."""
    number = operands[0]
    if name == "trc":
        return operation("ite", operation("<", number, 0), operation("ceil", number), operation("floor", number))
    if name == "sgn":
        return operation("ite", operation("<", number, 0), -1, operation("ite", operation(">", number, 0), 1, 0))
    return operation(name, *operands)
