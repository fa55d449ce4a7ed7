"""The child process in which Storm builds a model.

It reads a pickled ``Request`` from standard input. To the file whose descriptor is its argument it writes two pickles:
the names of the variables without a range, and then the ``Built`` chain. A ``FormatError`` may replace either.
"""

import os
import pickle
import re
import sys
import tarfile
import tempfile
import threading
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from ...model.valuations import narrowed
from ...runtime.arrays import Array, Floats
from ...runtime.errors import FormatError
from . import umb
from .jani.translation import translate as translate_jani
from .language.scope import PREFIX
from .language.translation import translate
from .refusals import EXPORT
from .traps import TRAP

_DEEPEST = 20_000  # calls; a generated model may add up thousands of terms


class Request(NamedTuple):
    is_jani: bool
    text: str
    constants: dict[str, str]


class Built(NamedTuple):
    """The rates in CSR form, self-loops included, and each variable's and label's value in each state."""

    rates: Floats
    targets: Array
    pointers: Array
    columns: dict[str, Array]
    labels: dict[str, Array]
    warnings: list[str]


def main() -> None:
    request = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.setrecursionlimit(_DEEPEST)
    with open(int(sys.argv[1]), "wb") as file:
        for reply in _replies(request):
            pickle.dump(reply, file, pickle.HIGHEST_PROTOCOL)
            file.flush()


def _end_with_parent() -> None:
    """The parent holds standard input open. If it is killed, nobody would bound this process's memory."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _replies(request: Request) -> Iterator[object]:
    import stormpy

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)
    try:
        yield from (_from_jani if request.is_jani else _from_prism)(stormpy, request)
    except FormatError as error:
        yield error
    except RecursionError:
        yield FormatError(f"an expression is nested too deeply; {EXPORT}")
    except (RuntimeError, stormpy.exceptions.StormError) as error:
        message = " ".join(str(error).split()).rstrip(".")
        message = re.sub(rf"\b{PREFIX}|Error in /dev/fd/\d+, line -?\d+: ", "", message)  # these are of Storm's copy
        yield FormatError(f"Storm cannot build the model: {message:.400}; correct it, or if PRISM builds it, {EXPORT}")


def _from_prism(stormpy: Any, request: Request) -> Iterator[object]:
    translation = translate(request.text, request.constants)
    yield translation.unbounded
    with tempfile.TemporaryFile() as file:
        file.write(translation.text.encode())
        file.seek(0)
        program = stormpy.parse_prism_program(_path(file), prism_compatibility=True)
    with translation.traps.watching():
        model = _model(stormpy, program)
    found = dict(_columns(model.state_valuations))
    columns = {}
    for name, start in translation.starts.items():  # Storm leaves out the variables that nothing updates
        columns[name] = found[PREFIX + name] if PREFIX + name in found else narrowed(np.full(model.nr_states, start))
    _check_unmoved(columns, {name: translation.starts[name] for name in translation.widened})
    matrix, labels = _exported(stormpy, model)
    own = {name: labels[key] for key, name in translation.labels.items()}
    unread = list(translation.unread)
    for key, name in translation.undefined_labels.items():
        if labels[key].any():
            del own[name]
            unread.append(f'the label "{name}" is left out: at some state, its mod divides by 0 or less')
    yield Built(*matrix, columns, own, unread)


def _from_jani(stormpy: Any, request: Request) -> Iterator[object]:
    translation = translate_jani(request.text, request.constants)
    yield translation.unbounded
    description, _ = stormpy.parse_jani_model_from_string(translation.text, property_filter=[])
    if translation.constants:
        given = ",".join(f"{name}={value.lower()}" for name, value in translation.constants.items())
        description, _ = stormpy.instantiate_constants(description, given)
    with translation.traps.watching():
        model = _model(stormpy, description)
    found = {name: column for name, column in _columns(model.state_valuations) if TRAP not in name}
    _check_unmoved(found, translation.widened)
    declared = [name for name in translation.variables if name in found]
    matrix, labels = _exported(stormpy, model)  # Storm makes a label of each transient boolean
    own = {name: labels[name] for name in translation.variables if name in labels.keys() - found.keys()}
    yield Built(*matrix, {name: found[name] for name in [*declared, *sorted(found)]}, own, [])


def _check_unmoved(columns: dict[str, Array], widened: dict[str, int]) -> None:
    """Storm does not know that these variables must keep to one value."""
    for name, value in widened.items():
        if name in columns and columns[name].max() > value:
            raise FormatError(f"an update takes {name} out of its range; correct the range or the guard")


def _model(stormpy: Any, description: Any) -> Any:
    settings = stormpy.BuilderOptions()
    settings.set_build_state_valuations(True)
    settings.set_build_all_labels(True)
    settings.set_build_all_reward_models(False)
    settings.set_exploration_checks(True)  # or a variable that leaves its range wraps round, and gives another chain
    return stormpy.build_model(description, options=settings)


def _columns(valuations: Any) -> Iterator[tuple[str, Array]]:
    for variable in valuations.get_all_variables():
        if variable.has_boolean_type() or variable.has_integer_type():  # the real ones are JANI's rewards
            kind = bool if variable.has_boolean_type() else np.int64
            yield variable.name, narrowed(np.array(valuations.get_values_states(variable), kind))


def _exported(stormpy: Any, model: Any) -> tuple[tuple[Floats, Array, Array], dict[str, Array]]:
    """The matrix and the labels.

    Storm's only way out in bulk is a UMB file. It would divide a CTMC's rates by their sums and so change their last
    bits, but it writes a DTMC's entries as they are.
    """
    parts = stormpy.models.SparseModelComponents(model.transition_matrix, model.labeling, rate_transitions=True)
    options = stormpy.io.UmbExportOptions()
    options.compression = stormpy.io.CompressionMode.NO_COMPRESSION
    with tempfile.TemporaryFile() as file:
        stormpy.io.export_to_umb(stormpy.models.SparseDtmc(parts), _path(file), options=options)
        del parts
        file.seek(0)
        with tarfile.open(fileobj=file, mode="r:") as archive:
            rates = _array(archive, "branch-to-probability.bin", "<f8")
            targets = _array(archive, "branch-to-target.bin", "<i8").astype(np.int32)
            pointers = np.arange(model.nr_states + 1)  # the file has none if there is one entry in each row
            if "choice-to-branches.bin" in archive.getnames():
                pointers = _array(archive, "choice-to-branches.bin", "<i8")
            small = (one.name for one in archive if one.isfile() and one.name.startswith(("index", "annotations")))
            labels = umb.labels({name: _member(archive, name) for name in small}, model.nr_states)
            return (rates, targets, pointers), labels


def _array(archive: tarfile.TarFile, name: str, dtype: str) -> Array:
    return np.frombuffer(_member(archive, name), dtype)


def _member(archive: tarfile.TarFile, name: str) -> bytes:
    member = archive.extractfile(name)
    assert member is not None
    return member.read()


def _path(file: IO[bytes]) -> str:
    """Storm takes only paths. A file that has no other leaves nothing behind when this process is killed."""
    return f"/dev/fd/{file.fileno()}"
