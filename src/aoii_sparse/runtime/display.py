"""How results show themselves: as text, and as HTML in a notebook.

A result lists its parts once, in ``_parts``, with every number already spelt. Each part can write itself in both forms.
The HTML sets no colour or font, so it follows the notebook's theme.
"""

import html
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

from .terminal import printable

_NO_MATHS = "tex2jax_ignore mathjax_ignore"  # the classes that MathJax 2 and 3 pass over
_MATHS_MARK = re.compile(r"[$\\]")  # every delimiter of a formula starts with one
_LABEL_WIDTH = 15


class Part(Protocol):
    def text(self) -> str: ...
    def html(self) -> str: ...


class Displayed(ABC):
    """Has a ``repr``, and HTML for a notebook, that say the same."""

    @abstractmethod
    def _parts(self) -> Sequence[Part]:
        """From top to bottom. A notebook asks unbidden, so this must be cheap however large the result is."""

    def __repr__(self) -> str:
        return "\n".join(part.text() for part in self._parts())

    def _repr_html_(self) -> str:
        body = "\n".join(part.html() for part in self._parts())
        return f'<div class="{_NO_MATHS}" style="overflow-x: auto">\n{body}\n</div>'


class Title(NamedTuple):
    line: str

    def text(self) -> str:
        return self.line

    def html(self) -> str:
        return f"<p><strong>{escaped(self.line)}</strong></p>"


class Note(NamedTuple):
    line: str
    is_apart: bool = False  # from what is above, by an empty line

    def text(self) -> str:
        return "\n" * self.is_apart + self.line

    def html(self) -> str:
        return f"<p>{escaped(self.line)}</p>"


class Synopsis(NamedTuple):
    """A thing in one line."""

    kind: str
    facts: str

    def text(self) -> str:
        return f"<{self.kind}: {self.facts}>"

    def html(self) -> str:
        return f"<p><strong>{escaped(self.kind)}</strong>: {escaped(self.facts)}</p>"


class Fields(NamedTuple):
    """A line for each label, with its value, or its value and a remark."""

    values: Mapping[str, str | tuple[str, str]]

    def text(self) -> str:
        return "\n".join(f"  {label:<{_LABEL_WIDTH}} {' '.join(cells)}" for label, cells in self._lines())

    def html(self) -> str:
        rows = (html_cells("th", [label], "left") + html_cells("td", cells, "left") for label, cells in self._lines())
        return f"<table><tbody>\n{html_rows(rows)}</tbody></table>"

    def _lines(self) -> list[tuple[str, Sequence[str]]]:
        return [(label, [value] if isinstance(value, str) else value) for label, value in self.values.items()]


def html_rows(rows: Iterable[str]) -> str:
    return "".join(f"<tr>{row}</tr>\n" for row in rows)


def html_cells(tag: str, cells: Iterable[str], align: str, span: int = 1) -> str:
    spanning = f' colspan="{span}"' if span > 1 else ""
    opening = f'<{tag}{spanning} style="text-align: {align}; white-space: pre-wrap">'
    return "".join(f"{opening}{escaped(cell)}</{tag}>" for cell in cells)


def escaped(text: str) -> str:
    """HTML that shows ``text`` as it is.

    A typesetter sees ``&#36;`` as ``$``, and not every one heeds MathJax's classes. None looks for a formula across
    elements, so each mark that could open one gets an element of its own.
    """
    return _MATHS_MARK.sub(r"<span>\g<0></span>", html.escape(printable(text)))
