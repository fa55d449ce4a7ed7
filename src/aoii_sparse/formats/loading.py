"""From a path to a source: unpack, tell the format, read, check."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike

from ..model.generator import Diagonal, Fixes, RowError, checked_rates
from ..model.labelled import checked_names
from ..model.matrices import square_csr
from ..model.source import Source, observed_as
from ..runtime.errors import FormatError
from . import FORMATS
from .arrays import mat, mtx, npz, octave
from .checkers import drn, mrmc, prism, storm, symbolic, umb
from .common.archives import Content, unpack
from .common.contract import AS_RATES, Options, Reading, Remark
from .common.faults import at_line, naming
from .common.remarks import check_remarks, header_comments, warn_of_comments
from .common.text import normalised
from .detection import binary_format, text_format, untitled
from .printed import coordinates, script
from .tables import edges, either, square, workbook

_Reader = Callable[[Content, Options], Reading]
_BINARY: dict[str, _Reader] = {"umb": umb.read, "numpy": npz.read, "mat": mat.read}
_TEXT: dict[str, _Reader] = {
    "prism": prism.read,
    "mrmc": mrmc.read,
    "storm": storm.read,
    "drn": drn.read,
    "mtx": mtx.read,
    "octave": octave.read,
    "matlab": script.read,
    "brackets": script.read,
    "coordinates": coordinates.read,
    "dense": square.read,
    "edges": edges.read,
    "table": either.read,
    "sm": symbolic.read_prism,
    "jani": symbolic.read_jani,
}
_WITH_HEADERS = ("prism", "mrmc", "storm", "drn", "mtx", "dense", "edges", "table")
_USED_BY = {
    "variable": ("numpy", "mat", "octave", "matlab", "brackets", "edges", "table"),
    "columns": ("edges", "table"),
    "constants": ("sm", "jani"),
    "decimal": ("dense", "edges", "table"),
}


def load_source(path: str | PathLike[str], format: str | None, options: Options) -> Source:
    if not isinstance(path, str | PathLike):
        raise ValueError(f"the path is a {type(path).__name__}; give a file's name, or pass a matrix to Source")
    if format not in (None, *FORMATS):
        raise ValueError(f"format is {format!r}; give one of {', '.join(FORMATS)}")
    if options.decimal not in (None, ",", "."):
        raise ValueError(f"decimal is {options.decimal!r}; give ',' or '.'")
    with naming(path):
        return _checked(_read(path, format, options), options)


def _read(path: str | PathLike[str], format: str | None, options: Options) -> Reading:
    content = unpack(path)
    if workbook.is_workbook(content):
        text, sheet = workbook.sheet_text(content, options.variable)
        content, format = replace(content, data=text), format or "table"
        options = replace(options, variable=None if options.variable == sheet else options.variable)
    format = format or binary_format(content)
    titles: list[Remark] = []
    if format not in _BINARY:
        content = replace(content, data=normalised(content.data))
    if format not in (*_BINARY, "table"):
        text, titles = untitled(content.data)
        content = replace(content, data=text)
    format = format or text_format(content)
    for option, formats in _USED_BY.items():
        if getattr(options, option) and format not in formats:
            raise FormatError(f"{option}= (--{option}) has no meaning for this format ({format}); leave it out")
    reading = (_BINARY | _TEXT)[format](content, options)
    comments = header_comments(content.data) if format in _WITH_HEADERS else ()
    return replace(reading, remarks=[*titles, *reading.remarks], comments=[*reading.comments, *comments])


def _checked(reading: Reading, options: Options) -> Source:
    fixes = Fixes(f"{'leave out' if options.transpose else 'pass'} transpose=True (--transpose)", AS_RATES)
    transpose = options.transpose or reading.transposed
    try:
        matrix = square_csr(reading.values)
        if reading.remarks:
            check_remarks(reading.remarks, options, reading.holds_rates or matrix.diagonal().min() < 0)
        warn_of_comments(reading.comments, options)
        if transpose:
            matrix = matrix.T.tocsr()
        names = checked_names(reading.names, matrix.shape[0])
        labels = names or range(reading.base, reading.base + matrix.shape[0])
        meaning = Diagonal.IGNORED if options.as_rates else reading.diagonal
        source = Source._trusted(checked_rates(matrix, labels, meaning, True, fixes), names, reading.variables)
        return observed_as(source, reading.observation).with_time_unit(reading.time_unit)
    except ValueError as error:
        if isinstance(error, RowError) and reading.lines and not transpose:
            raise at_line(reading.lines[error.row], error) from None
        raise FormatError(str(error)) from None
