"""A sweep that writes each row as it finishes, and goes on where it stopped.

The file is plain CSV. Every row ends with the format's version and with digests of the source and of the settings. A
row counts once its line end is written, so a run that is killed or finds the disk full leaves at most a stump to drop.
"""

import csv
import io
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..model.estimates import per_estimate
from ..model.links import identity, is_basic
from ..model.policy import is_polling, settings_of
from ..model.source import Source
from ..model.writers.digests import digest_of
from ..runtime.errors import FormatError
from ..runtime.table import Table, csv_lines
from .jobs import STAMP, Job
from .sweep_columns import COLUMNS, PARAMETERS, Row

# The format's versions. The second adds columns for the delay and the source's parameters; the third, pull's k and
# columns for the rest of the link; the fourth, the unit of time.
_VERSIONS = _PLAIN, _EXTENDED, _LINKED, _TIMED = 1, 2, 3, 4
_TEXTS = ("policy", "method", "delay", "request_delay", "time_unit")
_WAY_OUT = "choose another file, or delete this one to start again"


def resume_sweep(path: Path, job: Job) -> tuple[Table, list[Exception]]:
    """As ``run_sweep``, solving only what ``path`` does not hold yet. The next run tries the failed points again."""
    source, each = job.variations[0].source(), len(job.problems)
    job = job.in_unit(source.time_unit)
    journal = _Journal(path, job, source)
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not an ordinary file, so a sweep cannot continue from it; choose another")
    with open(path, "a+b", buffering=0) as file:
        _lock(file, path)
        rows, failures = journal.recover(file), []
        for number, variation in enumerate(job.variations):
            source, first = variation.source() if number else source, number * each
            digest = _source_digest(source)
            if any(rows[point]["source_digest"] != digest for point in range(first, first + each) if point in rows):
                raise _another_source(path)
            missing = [point for point in range(each) if first + point not in rows]
            for point, found in zip(missing, job.solved(variation, source, missing), strict=True):
                if isinstance(found, Exception):
                    failures.append(found)
                    continue
                rows[first + point] = found
                cells = (found[name] for name in journal.columns)
                _append(file, path, (first + point, *cells, journal.version, digest, journal.settings))
    return Table.from_rows(journal.columns, (rows[point] for point in sorted(rows))), failures


class _Journal:
    """What one job's file must look like."""

    def __init__(self, path: Path, job: Job, first_source: Source) -> None:
        self._path, self._job, self._first_source = path, job, _source_digest(first_source)
        self.columns, self.settings = job.columns, _settings_digest(first_source, job)
        self.version, self._unit = _version(job), first_source.time_unit
        self._header = ("point", *self.columns, *STAMP)

    def recover(self, file: io.FileIO) -> dict[int, Row]:
        """The finished rows, by point. The file is changed only once it is known to be this sweep's."""
        file.seek(0)
        content = file.read()
        if csv_lines([self._header]).encode().startswith(content):  # no row yet
            file.truncate(0)
            _append(file, self._path, self._header)
            return {}
        whole = content[: content.rfind(b"\n") + 1]
        rows = self._parse(whole.decode("utf-8-sig", errors="replace"))
        file.truncate(len(whole))
        return rows

    def _parse(self, text: str) -> dict[int, Row]:
        """The rows by point, unless anything in the text is not this sweep's."""
        reader = csv.DictReader(text.splitlines())
        path, each, rows = self._path, len(self._job.problems), {}
        try:
            if "format_version" not in (reader.fieldnames or ()):
                raise FormatError(f"{path} exists and is not a sweep's file; {_WAY_OUT}")
            for cells in reader:
                if (version := int(cells["format_version"])) not in _VERSIONS:
                    raise FormatError(
                        f"{path} has format version {version}, which is newer; upgrade aoii-sparse, {_WAY_OUT}"
                    )
                if (unit := cells.get("time_unit")) != self._unit:
                    raise FormatError(
                        f"{path} was made with the unit of time {unit or 'unknown'!s:.20}, "
                        f"and it is now {self._unit or 'unknown'}; {_WAY_OUT}"
                    )
                point = int(cells["point"])
                if point < each and cells["source_digest"] != self._first_source:
                    raise _another_source(path)
                if cells["settings_digest"] != self.settings:
                    raise FormatError(
                        f"{path} was made with other settings (policies, links, method, rtol or seed); {_WAY_OUT}"
                    )
                if tuple(cells) != self._header or point in rows or not 0 <= point < each * len(self._job.variations):
                    raise ValueError
                rows[point] = self._row(cells)
        except FormatError:
            raise
        except (ValueError, TypeError, KeyError, csv.Error):
            raise FormatError(f"{path}, line {reader.line_num}: not a row as a sweep writes it; {_WAY_OUT}") from None
        if tuple(reader.fieldnames or ()) != self._header:
            raise FormatError(f"{path} has other columns than a sweep writes; {_WAY_OUT}")
        return rows

    def _row(self, cells: dict[str, str]) -> Row:
        own = {name: _value(name, cells[name]) for name in self._job.own_columns.names}
        of_source = {name: float(cells[name]) for name in self.columns if name not in own}
        return own | of_source | {"source_digest": cells["source_digest"]}


def _version(job: Job) -> int:
    """The earliest that can hold it."""
    if "time_unit" in job.columns:
        return _TIMED
    if not all(is_basic(*problem) for problem in job.problems):
        return _LINKED
    return _PLAIN if job.columns == COLUMNS else _EXTENDED


def _lock(file: io.FileIO, path: Path) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise OSError(f"another sweep is writing {path}; wait for it, or choose another file") from None
    except OSError:  # some cluster file systems have no locks
        return


def _another_source(path: Path) -> FormatError:
    return FormatError(f"{path} was made from another source; {_WAY_OUT}")


def _value(name: str, cell: str) -> str | float:
    if name in _TEXTS:
        return cell
    if name == "abandon":
        return {"true": True, "false": False}[cell.lower()]  # a spreadsheet saves them in capitals
    if name in (*PARAMETERS, "period", "mu") and not cell:
        return np.nan
    return float(cell)


def _append(file: io.FileIO, path: Path, cells: Iterable[Any]) -> None:
    """Put a whole line on the disk, or nothing."""
    line = csv_lines([cells]).encode()
    size = file.seek(0, os.SEEK_END)
    try:
        while line:
            written = file.write(line)
            line = line[written:]
        os.fsync(file.fileno())
    except OSError as error:
        file.truncate(size)
        raise OSError(
            f"cannot write to {path}: {error.strerror}; its rows are kept, so make room and run the sweep again"
        ) from error


def _source_digest(source: Source) -> str:
    rates = source._rates
    observed = () if source._observation is None else (source._observation.labels,)
    return digest_of((rates.indptr, rates.indices, rates.data, *observed))


def _settings_digest(source: Source, job: Job) -> str:
    """What a job does without adds nothing, as in the files of releases that lacked it."""
    parts: list[Any] = [list(job.method.encode()), job.rtol]
    for policy, link in job.problems:
        k = settings_of(policy, "a sweep's file").get("k", 0)  # it refuses other stages, which no digest could tell
        given = policy.given
        parts += [-k if is_polling(policy) else k, *identity(link)]  # the sign tells pull from push
        parts += [given if isinstance(given, float) else per_estimate(policy, source)]
    if job.seed:
        parts.append(list(str(job.seed).encode()))
    parts += [list(variation.settings.values()) for variation in job.variations]
    return digest_of(parts)
