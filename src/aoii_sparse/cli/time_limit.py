"""``--time-limit``, and the Ctrl-C that stops a search but not its command."""

import argparse
import math
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..model.units import Amount
from ..runtime.deadline import limited
from .options import time

_STDERR = 2
_STOPPING = b"aoii-sparse: stopping with the best so far; press Ctrl-C again to quit without it\n"


def add_time_limit_argument(parser: argparse.ArgumentParser) -> None:
    about = "stop with the best so far after these seconds, or a time such as 5min; Ctrl-C does so too"
    parser.add_argument("--time-limit", type=_seconds, default=math.inf, metavar="TIME", help=about)


def _seconds(text: str) -> float:
    given = time(text)
    seconds = given.within("--time-limit", "s") if isinstance(given, Amount) else given
    if not seconds > 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds, or a time such as 5min")
    return seconds


@contextmanager
def stoppable(options: argparse.Namespace) -> Iterator[None]:
    """Around a search, which then needs no ``time_limit`` of its own. Ctrl-C ends its time, and a second acts as ever.

    Python handles a signal between the main thread's calls, so long ones belong in ``interruptibly`` or ``in_time``.
    """
    with limited(options.time_limit) as deadline:
        usual = signal.getsignal(signal.SIGINT)
        if usual in (None, signal.SIG_IGN) or threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            signal.signal(signal.SIGINT, usual)
            deadline.end()
            with suppress(OSError):  # not by print, which the signal may have interrupted
                os.write(_STDERR, b"\n" * os.isatty(_STDERR) + _STOPPING)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
