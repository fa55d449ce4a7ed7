"""Write a source as .npz, .mtx or .tra.

The ending of OUT picks the format: SciPy's sparse .npz, Matrix Market, or PRISM's explicit transitions.
Each keeps every digit of the rates. Only .npz keeps the states' names.
"""

import warnings
from argparse import ArgumentParser, Namespace

from ..output import output_file
from ..sources import add_source_arguments, read_source


def configure(parser: ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.add_argument("out", type=output_file, metavar="OUT", help="the file to write: .npz, .mtx or .tra")


def execute(options: Namespace) -> None:
    from ...formats.writers import writer
    from ...runtime.files import atomic_write

    write = writer(options.out)  # a wrong ending is known before a long read
    source = read_source(options)
    with atomic_write(options.out) as file:
        write(source, file)
    if source.names and options.out.suffix.lower() != ".npz":
        warnings.warn(f"{options.out} has the states in order, without their names; .npz keeps them", stacklevel=1)
