"""Text as any editor or spreadsheet saves it, brought to one form: UTF-8 with LF line ends."""

import codecs
import locale
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from os import PathLike

from ...runtime.errors import FormatError
from . import limits
from .archives import unpack
from .faults import decoding, naming

COMMENTS = ("#", "%", "//")

_MARKS = {  # UTF-32's first, since one of them begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COLOUR = re.compile(rb"\x1b\[[\d;]*+m")  # left in text that was captured from a terminal
_FILLED = re.compile(rb"\S[^\n]*")
_STRING_OR_ASIDE = re.compile(
    r"""(?P<string> "(?:[^"\\\n]|\\.)*+"? ) | (?: // | \# | ``` | ~~~ ) .*+ | /\* (?s:.*?) (?: \*/ | \Z )""", re.VERBOSE
)


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file in any usual encoding, perhaps compressed, with LF line ends."""
    with naming(path):
        return normalised(unpack(path).data).decode()


def normalised(data: bytes) -> bytes:
    """``data`` as UTF-8 with LF line ends. Plain ASCII is not copied."""
    if b"\0" in data[:200] or not data.isascii():
        data = unicodedata.normalize("NFC", _decoded(data).lstrip("\ufeff")).encode()  # one spelling for é
    if b"\0" in data:
        raise FormatError("it holds binary data of no known format, where text is expected")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x1b" in data:
        data = _COLOUR.sub(b"", data)
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if not _FILLED.search(data):
        raise FormatError("it is empty")
    return data


def _decoded(data: bytes) -> str:
    wide = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if wide is None and abs(even - odd) > len(data[:200]) / 4:  # without a mark, every other byte of UTF-16 is zero
        wide = "utf-16-be" if even > odd else "utf-16-le"
    if wide:
        with decoding(f"{wide.upper()} text"):
            return data.decode(wide)
    for encoding in ("utf-8", locale.getencoding(), "cp1252"):
        with suppress(UnicodeError):
            return data.decode(encoding)
    return data.decode("latin-1")


def lines(text: bytes, start: int = 0, end: int | None = None, number: int = 1) -> Iterator[tuple[int, str, int]]:
    """Yield (number, line, offset of its end) for the lines that are not blank. ``number`` is that of the first."""
    end = len(text) if end is None else end
    for match in _FILLED.finditer(text, start, end):
        first, last = match.span()
        number += text.count(b"\n", start, first)
        if last - first > limits.LINE_BYTES:
            raise FormatError(f"line {number} is longer than the limit of {limits.LINE_BYTES:,} bytes")
        line = text[max(text.rfind(b"\n", start, first) + 1, start) : last].decode()
        start = last
        if not line.isspace():
            yield number, line, last


def statements(text: bytes, start: int = 0, end: int | None = None, number: int = 1) -> Iterator[tuple[int, str, int]]:
    """``lines``, stripped and without comments, for the formats that hold no free text."""
    for at, line, offset in lines(text, start, end, number):
        line = line.strip()
        if not line.startswith(COMMENTS):
            yield at, line, offset


def without_asides(code: str) -> str:
    """JSON without its comments and code fences. Every line keeps its number."""
    return _STRING_OR_ASIDE.sub(lambda found: found["string"] or "\n" * found[0].count("\n"), code)
