"""The ``aoii-sparse`` command: parsing and printing only. Nothing heavy is imported until a command runs."""

import argparse
import pkgutil
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from . import commands


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    parser = argparse.ArgumentParser(prog="aoii-sparse", description="Exact AoII for large Markov sources.")
    parser.add_argument("--version", action="version", version=f"aoii-sparse {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        about = module.__doc__ or ""
        command = choices.add_parser(found.name.replace("_", "-"), help=about.splitlines()[0], description=about)
        module.configure(command)
        command.set_defaults(execute=module.execute)
    options = parser.parse_args(arguments)
    try:
        options.execute(options)
    except (ValueError, OSError, ImportError, ArithmeticError, MemoryError) as error:
        print(f"aoii-sparse: error: {error}", file=sys.stderr)
        return 1
    return 0


def run() -> None:
    """The console script."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler would wait for a running LU or compilation
    sys.exit(main())
