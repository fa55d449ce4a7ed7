"""A model's words, numbers and signs, taken one at a time."""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from ...runtime.errors import FormatError

T = TypeVar("T")

_NUMBER = r"[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?"
_TITLE = r'"[^"\n]*"'
_SIGN = r"<=>|=>|->|<=|>=|!=|\.\.|\|\|\||\|\||."


class Token(NamedTuple):
    kind: str
    """One of "number", "name", "title", "sign" and "end"."""
    text: str
    line: int


class Tokens:
    BLANK = r"\s+|//[^\n]*"
    NAME = r"[A-Za-z_][A-Za-z0-9_]*"
    OPERANDS: tuple[str, ...] = ("number", "name")  # the kinds of token that an expression may hold

    def __init__(self, text: str) -> None:
        kinds = {"blank": self.BLANK, "number": _NUMBER, "name": self.NAME, "title": _TITLE, "sign": _SIGN}
        pattern = "|".join(f"(?P<{kind}>{spelling})" for kind, spelling in kinds.items())
        self._tokens: list[Token] = []
        self._at = 0
        line = 1
        for match in re.finditer(pattern, text.rstrip()):
            if match.lastgroup == "blank":
                line += match[0].count("\n")
            else:
                self._tokens.append(Token(str(match.lastgroup), match[0], line))
        self._tokens.append(Token("end", "", line))

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self._at += 1
        return token

    def accept(self, *texts: str) -> str | None:
        """Take the next token if it is one of these."""
        return self.take().text if self.peek().text in texts else None

    def expect(self, *texts: str) -> None:
        """Take these tokens, in this order."""
        for text in texts:
            if not self.accept(text):
                raise self.unexpected(repr(text))

    def name(self) -> str:
        """No word is reserved, since PRISM and Storm reserve different ones."""
        if self.peek().kind != "name":
            raise self.unexpected("a name")
        return self.take().text

    def separated(self, separator: str, read: Callable[["Tokens"], T]) -> list[T]:
        items = [read(self)]
        while self.accept(separator):
            items.append(read(self))
        return items

    def fault(self, line: int, message: str) -> ValueError:
        return FormatError(f"line {line}: {message}")

    def unexpected(self, wanted: str) -> ValueError:
        token = self.peek()
        if token.kind == "end":
            return self.fault(token.line, f"the model ends where {wanted} is due; is the file cut short?")
        return self.fault(token.line, f"{token.text!r:.60} stands where PRISM's language needs {wanted}; correct it")
