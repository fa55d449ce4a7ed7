"""What each operator means in PRISM, and how to write it so that Storm computes the same.

PRISM works in doubles. Storm works out constant expressions in fractions, where a division by 0 kills it, and hands
the rest as text to an evaluator. That may misread a decimal's last bit, regroups ``x*3/7`` as ``x*(3/7)``, and takes
``(-2)^x`` for ``-(2^x)``. So constants are worked out here, and ``ZERO``, a variable that is always 0, keeps Storm from
simplifying what it would get wrong.
"""

import math
import operator
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

from ....runtime.errors import FormatError
from ..refusals import EXPORT

ZERO = "zero"
USE_OF_ZERO = re.compile(rf"\b{ZERO}\b")
_DIGITS = 53  # of a double, in binary
_ROUNDING = 2**49  # a sum below its terms' sizes over this, 16 units in their last place, is what rounding leaves of 0
_WHOLE = 2**_DIGITS  # up to here, Storm's evaluator holds every whole number


class Term(NamedTuple):
    """An expression in Storm's spelling."""

    kind: type
    """bool, int or float."""
    text: str
    """With each decimal as PRISM's double, since the last bit can decide a comparison or a rounding."""
    rate_text: str
    """With each decimal as the model spells it. In a rate the last bit decides nothing, and a sweep's file knows
    its source by the bits that Storm has always given."""
    value: Any = None
    """None unless it is constant."""
    size: str | None = None
    """What it would be if none of its terms cancelled. None if it holds no sum of doubles that varies."""
    undefined: str | None = None
    """The condition under which one of its ``mod`` divides by 0 or less, if one can."""


def variable(kind: type, name: str) -> Term:
    return Term(kind, name, name)


def number(text: str) -> Term:
    if text.isdigit():
        return constant(int(text))
    return spelt(float(text), text)


def constant(value: bool | int | float) -> Term:
    if isinstance(value, float):
        text = _double(value)
    elif abs(value) > _WHOLE:
        raise FormatError(f"the whole number {value:.3g} is too large; make it a double, as in 2.0 for 2")
    else:
        text = f"({value})" if value < 0 else str(value).lower()
    return Term(type(value), text, text, value)


def spelt(value: float, rate_text: str) -> Term:
    """A double that rates spell in this way."""
    term = constant(value)
    return term._replace(rate_text=rate_text) if math.isfinite(value) else term


def _double(value: float) -> str:
    if math.isnan(value):
        return f"({ZERO}/{ZERO})"
    if math.isinf(value):
        return f"({1 if value > 0 else -1}/{ZERO})"
    if value.is_integer() and abs(value) <= _WHOLE:
        return f"({int(value)})"
    fraction, exponent = math.frexp(value)
    return f"({int(fraction * _WHOLE)}*pow(2+{ZERO},{exponent - _DIGITS}))"


def _divide(top: float, bottom: float) -> float:
    if bottom == 0:
        return top * math.copysign(math.inf, bottom)  # NaN for 0/0
    return top / bottom


def _power(base: float, exponent: float) -> float:
    try:
        power = math.pow(base, exponent)
    except OverflowError:
        return math.inf
    except ValueError:  # a negative power of 0, or a root of a negative number
        return math.inf if base == 0 else math.nan
    whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return int(power) if whole else power


def _logarithm(value: float, base: float) -> float:
    if value < 0 or base <= 0 or base == 1:
        return math.nan
    return (math.log(value) if value else -math.inf) / math.log(base)


def _rounding(function: Callable[[float], int]) -> Callable[[float], int]:
    def rounded(value: float) -> int:
        if not math.isfinite(value):
            raise FormatError(f"{value} cannot be rounded to a whole number; look for a division by 0")
        return function(value)

    return rounded


class _Operation(NamedTuple):
    takes: type | None
    """bool, float for numbers, or None for two of one kind."""
    gives: type | None
    """None for an int if every operand is one, and otherwise a float."""
    work: Callable[..., Any]
    template: str
    operands: int = 2


_OPERATIONS = {
    "!": _Operation(bool, bool, operator.not_, "(!{0})", 1),
    "&": _Operation(bool, bool, operator.and_, "({0}&{1})"),
    "|": _Operation(bool, bool, operator.or_, "({0}|{1})"),
    "=>": _Operation(bool, bool, operator.le, "((!{0})|{1})"),
    "<=>": _Operation(bool, bool, operator.eq, "({0}={1})"),
    "=": _Operation(None, bool, operator.eq, "({0}={1})"),
    "!=": _Operation(None, bool, operator.ne, "({0}!={1})"),
    "<": _Operation(float, bool, operator.lt, "({0}<{1})"),
    "<=": _Operation(float, bool, operator.le, "({0}<={1})"),
    ">": _Operation(float, bool, operator.gt, "({0}>{1})"),
    ">=": _Operation(float, bool, operator.ge, "({0}>={1})"),
    "+": _Operation(float, None, operator.add, "({0}+{1})"),
    "-": _Operation(float, None, operator.sub, "({0}-{1})"),
    "*": _Operation(float, None, operator.mul, "({0}*{1})"),
    "/": _Operation(float, float, _divide, "({0}/{1})"),
    "min": _Operation(float, None, min, "min({0},{1})"),
    "max": _Operation(float, None, max, "max({0},{1})"),
    "floor": _Operation(float, int, _rounding(math.floor), "floor({0})", 1),
    "ceil": _Operation(float, int, _rounding(math.ceil), "ceil({0})", 1),
    "round": _Operation(float, int, _rounding(lambda value: math.floor(value + 0.5)), "round({0})", 1),
    "pow": _Operation(float, None, _power, "pow({0},{1})"),
    "mod": _Operation(float, None, operator.mod, "mod(mod({0},{1})+{1},{1})"),  # Storm's own mod(-2, 2) is 2
    "log": _Operation(float, float, _logarithm, "log({0},{1})"),
}
_COUNTS = {"atLeastOneOf": ">=", "atMostOneOf": "<=", "exactlyOneOf": "="}  # Storm's additions to the language


def applied(name: str, operands: Sequence[Term]) -> Term:
    """The result of an operator or a function."""
    if name == "?":
        return _choice(*operands)
    if name in _COUNTS:
        ones = [_choice(operand, constant(1), constant(0)) for operand in operands]
        return applied(_COUNTS[name], [_folded("+", ones), constant(1)])
    if name in ("min", "max") and len(operands) > 2:
        return _folded(name, operands)
    operation = _checked_operation(name, operands)
    kind = operation.gives or _wider(operands)
    values = [operand.value for operand in operands]
    if name == "pow" and (values[0] is None or values[0] < 0):
        operands = [opaque(operands[0]), operands[1]]
    rate_text = operation.template.format(*(operand.rate_text for operand in operands))
    if None not in values:
        return _worked_out(operation.work(*values), kind, values, rate_text)
    if kind is float:
        text = operation.template.format(*(opaque(operand).text for operand in operands))
        return Term(kind, text, rate_text, size=_size(name, operands), undefined=_undefined(name, operands))
    text = operation.template.format(*(operand.text for operand in operands))
    return Term(kind, text, text, undefined=_undefined(name, operands))


def as_rate(term: Term) -> str:
    """A rate that cancels, as ``0.3 - 0.1*x`` does at 3, is 0, whatever rounding leaves of it."""
    if term.value is not None and term.value < 0:  # a fault only if the command is ever enabled
        return opaque(term).rate_text
    if term.size is None:
        return term.rate_text
    return f"(({_absolute(term.rate_text)}<({term.size}/{_ROUNDING}))?0:{term.rate_text})"


def _size(name: str, operands: Sequence[Term]) -> str | None:
    if name in ("+", "-"):
        return f"({_size_of(operands[0])}+{_size_of(operands[1])})"
    if name == "*" and any(operand.size for operand in operands):
        return f"({_size_of(operands[0])}*{_size_of(operands[1])})"
    if name == "/" and operands[0].size:
        return f"({operands[0].size}/{_absolute(operands[1].rate_text)})"
    if name in ("min", "max") and any(operand.size for operand in operands):
        first, second = operands
        takes_first = f"({first.rate_text}{'<=' if name == 'min' else '>='}{second.rate_text})"
        return f"({takes_first}?{_size_of(first)}:{_size_of(second)})"
    return None


def _size_of(term: Term) -> str:
    if term.value is not None and term.value >= 0:
        return term.rate_text
    return term.size or _absolute(term.rate_text)


def _absolute(text: str) -> str:
    return f"max({text},(0-{text}))"


def _undefined(name: str, operands: Sequence[Term]) -> str | None:
    """An operand that decides a logical operator makes up for the other one."""
    if name in ("&", "|", "=>"):
        first, last = operands
        first_is_open = f"(!{first.text})" if name == "|" else first.text
        last_is_open = last.text if name == "&" else f"(!{last.text})"
        return any_of(when(any_of(last.undefined, last_is_open), first.undefined), when(first_is_open, last.undefined))
    own = f"({operands[1].text}<=0)" if name == "mod" and operands[1].value is None else None
    return any_of(*(operand.undefined for operand in operands), own)


def any_of(*conditions: str | None) -> str | None:
    """None stands for a condition that never holds."""
    possible = [condition for condition in conditions if condition]
    return f"({'|'.join(possible)})" if possible else None


def when(context: str | None, condition: str | None) -> str | None:
    return f"({context}&{condition})" if context and condition else None


def _folded(name: str, operands: Sequence[Term]) -> Term:
    return reduce(lambda left, right: applied(name, [left, right]), operands)


def _checked_operation(name: str, operands: Sequence[Term]) -> _Operation:
    if name not in _OPERATIONS:
        raise FormatError(f"the function {name} is not known; correct it, or {EXPORT}")
    operation = _OPERATIONS[name]
    if len(operands) != operation.operands:
        raise FormatError(f"{name} takes {operation.operands} arguments, not {len(operands)}; correct it")
    logical = (operation.takes or operands[0].kind) is bool
    if any((operand.kind is bool) != logical for operand in operands):
        wanted, found = ("true or false", "a number") if logical else ("a number", "true or false")
        raise FormatError(f"'{name}' is given {found} where it needs {wanted}; check the brackets")
    if name == "mod" and operands[1].value is not None and operands[1].value <= 0:
        raise FormatError(f"mod divides by {operands[1].value}; give it a divisor above 0")
    return operation


def opaque(term: Term) -> Term:
    """The same number, which Storm neither takes for a constant nor regroups with its neighbours."""
    return term._replace(text=f"({ZERO}=0?{term.text}:0)", rate_text=f"({ZERO}=0?{term.rate_text}:0)", value=None)


def _worked_out(value: Any, kind: type, operands: Sequence[Any], rate_text: str) -> Term:
    if kind is not float:
        return constant(value)
    if not all(map(math.isfinite, operands)):
        return constant(float(value))
    return spelt(float(value), rate_text)


def _choice(condition: Term, if_true: Term, if_false: Term) -> Term:
    if condition.kind is not bool or (if_true.kind is bool) != (if_false.kind is bool):
        raise FormatError("'c ? a : b' needs a condition, and then two numbers or two conditions; check the brackets")
    kind = bool if if_true.kind is bool else _wider([if_true, if_false])
    text = f"({condition.text}?{if_true.text}:{if_false.text})"
    rate_text = f"({condition.text}?{if_true.rate_text}:{if_false.rate_text})"
    size = f"({condition.text}?{_size_of(if_true)}:{_size_of(if_false)})" if if_true.size or if_false.size else None
    branches = when(condition.text, if_true.undefined), when(f"(!{condition.text})", if_false.undefined)
    return Term(kind, text, rate_text, size=size, undefined=any_of(condition.undefined, *branches))


def _wider(operands: Sequence[Term]) -> type:
    return float if any(operand.kind is float for operand in operands) else int
