"""Output files that are either complete or untouched."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of ``path`` once the block has ended without an error."""
    try:
        if _is_stream(Path(path)):
            with open(path, "ab") as file:  # appending respects a shell's >>
                yield file
        else:
            with _replacing(Path(os.path.realpath(path))) as file:
                yield file
    except OSError as error:
        reason = f"cannot write {os.fspath(path)}: {error.strerror or error}"
        failure = type(error)(reason)
        failure.errno = error.errno
        raise failure from error


def _is_stream(path: Path) -> bool:
    """Whether ``path`` is a device, a pipe or an open descriptor, which a rename would destroy or miss."""
    descriptor = path.absolute().as_posix().startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/"))
    return descriptor or (path.exists() and not path.is_file())


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            with suppress(OSError):  # no earlier file, or a file system without modes
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
