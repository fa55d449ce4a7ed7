"""The constants that a model leaves open, and the values that the user gives them."""

from collections.abc import Mapping
from fractions import Fraction

from ...runtime.errors import FormatError
from ..common.faults import quoted

KINDS = {bool: "true or false", int: "a whole number", float: "a number"}


def check_given(still_open: list[str], given: Mapping[str, str]) -> None:
    if unknown := [name for name in given if name not in still_open]:
        listed = ", ".join(still_open) or "none"
        raise FormatError(f"{quoted(unknown[0])} is not a constant that the model leaves open ({listed}); leave it out")


def left_open(still_open: list[str], given: Mapping[str, str]) -> FormatError:
    """For the first use of a constant that has no value."""
    example = ",".join(f"{name}=..." for name in still_open if name not in given)
    return FormatError(f"the model leaves constants open; set them with constants= (--constants {example})")


def given_value(name: str, kind: type, text: str) -> bool | int | Fraction:
    try:
        if kind is bool:
            return {"true": True, "false": False}[text.lower()]
        value = Fraction(text)
        float(value)  # which fails beyond the range of doubles
        if kind is float:
            return value
        if value.denominator == 1:
            return value.numerator
    except (KeyError, ValueError, ArithmeticError):
        pass
    raise FormatError(f"the constant {name} is given as {quoted(text)}; give {KINDS[kind]}")
