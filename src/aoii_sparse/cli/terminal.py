"""What goes to stderr: one-line messages, the progress line, and the notice that kernels are being compiled."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from ..runtime import progress
from ..runtime.terminal import printable

_QUIET = 0.5  # seconds without other output before progress shows
_REDRAW = 0.1


def say(message: str) -> None:
    """One line on stderr."""
    print(f"aoii-sparse: {printable(' '.join(message.splitlines()))}", file=sys.stderr, flush=True)


@contextmanager
def show_notices() -> Iterator[None]:
    """Say what the library logs."""

    class Notices(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(record.getMessage())

    logger, handler = logging.getLogger("aoii_sparse"), Notices()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def show_progress() -> Iterator[None]:
    """Draw the library's progress reports, if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    line = _ProgressLine(sys.stderr)
    token, audience_token = progress.listener.set(line.update), progress.audience.set(line.remark)
    line.start()
    try:
        with redirect_stdout(_Interrupting(sys.stdout, line)), redirect_stderr(_Interrupting(sys.stderr, line)):
            yield
    finally:
        progress.listener.reset(token)
        progress.audience.reset(audience_token)
        line.finish()


class _ProgressLine(threading.Thread):
    """Redraws on its own, so that the clock runs during a long step."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__(daemon=True)
        self._stream, self._lock, self._finished = stream, threading.Lock(), threading.Event()
        self._steps: list[progress.Step] = []  # outermost first
        self._began = self._last_output = time.monotonic()
        self._width, self._remark = 0, ""

    def update(self, label: str, done: int, total: int) -> None:
        self._steps = progress.under_way(self._steps, progress.Step(label, done, total))

    def remark(self, text: str) -> None:
        self._remark = f"{text}: " if text else ""

    def run(self) -> None:
        while not self._finished.wait(_REDRAW):
            steps = [str(step) for step in self._steps] or ["working"]
            with self._lock:
                if (now := time.monotonic()) - self._last_output >= _QUIET:
                    self._draw(f"[{now - self._began:.0f} s] {self._remark}{', '.join(steps)}")

    def clear(self) -> None:
        with self._lock:
            self._last_output = time.monotonic()
            if self._width:
                self._draw("")

    def finish(self) -> None:
        self._finished.set()
        self.join()
        self.clear()

    def _draw(self, text: str) -> None:
        try:
            columns = os.get_terminal_size(self._stream.fileno()).columns or 80
        except OSError:
            columns = 80
        text = text[: columns - 1]  # a line that wraps cannot be overwritten
        self._stream.write(f"\r{text:<{self._width}}\r")
        self._stream.flush()
        self._width = len(text)


class _Interrupting:
    """A stream that takes the progress line away before it writes."""

    def __init__(self, stream: TextIO, line: _ProgressLine) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        self._line.clear()
        return self._stream.write(text)

    def flush(self) -> None:
        self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def announce_compilation() -> None:
    """Say once when numba starts to compile, as opposed to loading from its cache."""
    sys.meta_path.insert(0, _KernelImport())


class _KernelImport:
    """Waits for the import of the kernels' decorator, so that a command without kernels never loads numba."""

    def find_spec(self, name: str, *where: Any, **more: Any) -> None:
        if name != "aoii_sparse.runtime.jit":
            return
        from numba.core import event

        first = threading.Lock()

        class Notice(event.Listener):
            def on_start(self, compilation: event.Event) -> None:
                if first.acquire(blocking=False):
                    say("compiling kernels; they are cached, so later runs start sooner")

            def on_end(self, compilation: event.Event) -> None:
                """Nothing to add."""

        event.register("numba:compile", Notice())
