"""The syntax of expressions, with PRISM's order of operators."""

from typing import NamedTuple

from .tokens import Tokens

# The higher binds first. Storm has no <=>, puts => beside |, and lets ! bind before everything.
_PRECEDENCE = {
    "=>": 1,
    "<=>": 2,
    "|": 3,
    "&": 4,
    **dict.fromkeys(("=", "!="), 6),
    **dict.fromkeys(("<", "<=", ">", ">="), 7),
    **dict.fromkeys(("+", "-"), 8),
    **dict.fromkeys(("*", "/"), 9),
    **dict.fromkeys(("^", "%"), 10),
}
_NOT = 5
_MINUS = 11
_AS_FUNCTION = {"^": "pow", "%": "mod"}
_UNCHAINED = ("=>", "^")  # languages group a chain of these in opposite ways


class Expression(NamedTuple):
    """An operator or a function with its operands; without operands, a number or a name."""

    head: str
    line: int
    operands: tuple["Expression", ...] = ()


def expression(tokens: Tokens) -> Expression:
    condition = _binding(tokens, 0)
    if not tokens.accept("?"):
        return condition
    if_true = expression(tokens)
    tokens.expect(":")
    if_false = expression(tokens)
    return Expression("?", condition.line, (condition, if_true, if_false))


def _binding(tokens: Tokens, above: int) -> Expression:
    """The longest expression whose operators all bind more tightly than ``above``."""
    left = _operand(tokens)
    while _PRECEDENCE.get(tokens.peek().text, 0) > above:
        _, operator, line = tokens.take()
        right = _binding(tokens, _PRECEDENCE[operator])
        if operator in _UNCHAINED and tokens.peek().text == operator:
            raise _ambiguous(tokens, line, f"a {operator} b {operator} c")
        left = Expression(_AS_FUNCTION.get(operator, operator), line, (left, right))
    return left


def _operand(tokens: Tokens) -> Expression:
    kind, text, line = tokens.peek()
    if tokens.accept("!"):
        return Expression("!", line, (_binding(tokens, _NOT),))
    if tokens.accept("-"):
        negated = _binding(tokens, _MINUS)
        if tokens.peek().text == "^":
            raise _ambiguous(tokens, line, "-a ^ b")
        return Expression("-", line, (Expression("0", line), negated))
    if tokens.accept("("):
        inner = expression(tokens)
        tokens.expect(")")
        return inner
    if kind not in tokens.OPERANDS:
        raise tokens.unexpected("a number, a name or '('")
    tokens.take()
    if kind == "name" and tokens.accept("("):
        return _call(tokens, text, line)
    return Expression(text, line)


def _call(tokens: Tokens, function: str, line: int) -> Expression:
    if function == "func":  # the older spelling, func(max, a, b)
        function = tokens.name()
        tokens.expect(",")
    arguments = tokens.separated(",", expression)
    tokens.expect(")")
    return Expression(function, line, tuple(arguments))


def _ambiguous(tokens: Tokens, line: int, form: str) -> ValueError:
    return tokens.fault(line, f"'{form}' can be grouped in two ways; add brackets")
