"""The free text around a file's numbers: titles, notes and spare cells. What would change the numbers is refused."""

import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice

from ...runtime.errors import FormatError
from .contract import AS_RATES, Options, Remark
from .faults import at_line, quoted
from .text import lines

_LONGEST = 500  # characters of a remark that are searched, so that a line of data costs little
_FACTOR = re.compile(
    r"""(?ix)
      (?<![\d*])(?<!\d\s) [*×·] \s*+ \(? \.?\d             # * 1000, but not 3 × 3
    | (?<!\w)(?<!\d\s) x (?: \s*+ (?: 100++\b | \d[.,e]\d | \de[-+] | 10[⁻⁰¹²³⁴-⁹] ) | \s++\d )
    | \d \s*+ [*×] (?! \s*+ [\d*] )                        # 1e-3 * Q
    | (?: (?<![\w/])[a-z] | \brates? | [])] ) \s*+ \.?/ \s*+ \d               # Q / 24
    | ^[\s(]*+ (?: / \s*+ \d | [*×/] \s*+ [a-z] $ )
    | \b10 \s*+ (?: \^ | \*\* | ⁻ )
    | (?: \b(?:per|in|of) \s++ | (?<!\d)/ ) (?: 10[0,.\ ]*0\b | 1e[-+]?\d | 0[.,]0*+1\b )
    | \b(?:per|in) \s++ (?:an?\ )? (?: hundred | thousand | million | billion | mille )
    | \b(?: scale | scaled | scaling | factor | multiplier | multiply | multiplied | divide | divided )
      \b \D{0,30}? (?<![a-z]) (?! 1(?:[.,]0++)?\s*+$ ) \d
    | (?<!\d)(?<!\d\s) [%‰] (?! \s*+ \w ) | \bper\ ?cent
    """
)
_FRACTION = r"(?: 1(?:\.0++)? e[-+]?\d++ | 0[.,]0*+1 | 10[²³⁴-⁹] )(?!\d)"  # a power of ten that counts nothing
_POWER = rf"(?: {_FRACTION} | 10 (?: [,.'\ ]?0 )++ (?![\d]|[.,]\d) | 10{{0,2}} [km]\b )"
_FACTOR_IN_TITLE = re.compile(  # beside a rate, the same could be a remark on its value
    rf"""(?ix)
      (?: (?<!\d)[\s_] | rates? ) (?: x | times | per ) [\s_]*+ {_POWER}      # rate_x1000, rate per 100k
    | (?<!\d) (\d++) \s++ x \s++ (?!\1\b) {_POWER}                          # 3 x 1000, but not 100 x 100
    | (?:^|[\s_]) (?: ctmc | rates? ) [\s_]++ (?: {_POWER} | e-\d++ ) $ | ^ {_POWER} \s*+ (?: rates? \b | / \s*+ [a-z] )
    | [a-z] \s*+ [(\[] \s*+ (?: {_FRACTION} | 1/{_POWER} | {_POWER} \s*+ / | (?:10|e)-\d\d? \s*+ [])/] )
    | [(\[] \s*+ (?: thousands | millions | '?000s? ) \s*+ [])] | % \s*+ per \b
    | (?: [(\[] | \bin \s | rates? [\s_] ) (?: ppm | pct | permille ) (?![a-z])
    """
)
_TRAILING_COMMENT = re.compile(r"(?:^|\s)(?:#|%|//)++(.*)")
_HEADER_LINES = 2  # the most that a format has before its numbers, as MRMC does
_MOST_COMMENTS = 100  # lines that are searched for the header
_TRANSPOSED = re.compile(
    r"""(?ix)
      \btranspos | (?:^|=) \s*+ [a-z]\w*+ \.?' \s*+ (?:;|$) | \w (?: \.T | \^T | ᵀ ) \b | \bt\(\w+\)
    | \bcolumns? \W++ (?:(?:are|is|give|gives|the)\s++)* (?: from | origin | source )
    | \bfrom \s++ (?:the\s++)? column
    """
)
_ASSIGNMENT = re.compile(r"\w\s*+[\[(]\s*+\d++[\s,]++\d++\s*+[\])]\s*+(?:[-+*/]?=|<-)")
_RATES = re.compile(r"(?i)rate|intensit|generator")
_QUANTITIES = {
    "times": r"(?:mean|average|expected|sojourn|holding|dwell)[\W_]+(?:\w+\W+)?(?:time|duration)|\bmt[tb][fr]\b"
    r"|^\W*(?:in )?(?:seconds|minutes|hours|days|weeks|months|years)\W*$",
    "counts": r"\bcounts\b|\b(?:observed|numbers? of) transitions(?!\W*\d)",
    "probabilities": r"probabilit",
}
_WAY_OUT = {
    "times": "give rates, each 1 over a transition's mean time",
    "counts": "give rates, each a count over the time spent in the origin",
    "probabilities": "give the rates of a CTMC",
}


def check_remarks(remarks: Sequence[Remark], options: Options, holds_rates: bool) -> None:
    """Refuse titles and notes that change the numbers, or, unless the file surely ``holds_rates``, their meaning."""
    for remark in remarks:
        if _scales_title(remark.text):
            _refuse_scaling(remark, options)
        if _TRANSPOSED.search(remark.text[:_LONGEST]) and not options.transpose:
            raise at_line(
                remark.line,
                f"{quoted(remark.text)} says that the matrix is transposed; "
                "pass transpose=True (--transpose), or remove this text if it is not",
            )
    if options.as_rates or holds_rates or any(_RATES.search(remark.text) for remark in remarks):
        return
    for remark in remarks:
        for quantity, pattern in _QUANTITIES.items():
            if re.search(pattern, remark.text[:_LONGEST], re.IGNORECASE):
                raise not_rates(remark, quantity)


def is_scaling(text: str) -> bool:
    """Whether ``text`` holds a factor, or an assignment to an entry."""
    return bool(_FACTOR.search(text[:_LONGEST]) or _ASSIGNMENT.search(text[:_LONGEST]))


def _scales_title(text: str) -> bool:
    return is_scaling(text) or bool(_FACTOR_IN_TITLE.search(text[:_LONGEST].strip()))


def check_unscaled(remark: Remark, options: Options) -> None:
    if is_scaling(remark.text):
        _refuse_scaling(remark, options)


def _refuse_scaling(remark: Remark, options: Options) -> None:
    """With ``as_rates`` a warning is enough."""
    fault = f"line {remark.line}: {quoted(remark.text)} seems to change the numbers"
    if not options.as_rates:
        raise FormatError(f"{fault}; apply it to them and remove it, or {AS_RATES} to take them as they stand")
    warnings.warn(f"{fault}; they are taken as they stand", stacklevel=1)


def header_comments(text: bytes) -> Iterator[Remark]:
    """The comments above, among and beside a file's first lines, but not those beside an edge."""
    statements = 0
    for number, line, _ in islice(lines(text), _MOST_COMMENTS):
        statement, *comment = _TRAILING_COMMENT.split(line[:_LONGEST], 1)
        statements += bool(statement.strip())
        if statements > _HEADER_LINES:
            return
        if comment and (len(re.split(r"[\s,;|]++", statement.strip())) < 3 or not statement.strip()[-1].isdigit()):
            yield Remark(number, comment[0].strip())


def warn_of_comments(comments: Sequence[Remark], options: Options) -> None:
    """A comment is never obeyed, but its writer may expect that."""
    for line, text in comments:
        if _scales_title(text) or (_TRANSPOSED.search(text[:_LONGEST]) and not options.transpose):
            warnings.warn(f"line {line}: {quoted(text)} is a comment, and is not applied to the numbers", stacklevel=1)
            return


def not_rates(remark: Remark, quantity: str) -> FormatError:
    way_out = _WAY_OUT.get(quantity, "give the rates themselves")
    return at_line(
        remark.line,
        f"{quoted(remark.text)} says that the numbers are {quantity}; {way_out}, or {AS_RATES} if these are rates",
    )
