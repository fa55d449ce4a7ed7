"""Write a source as .npz, .mtx or .tra.

The ending of OUT picks the format: SciPy's sparse .npz, Matrix Market, or PRISM's explicit transitions.
Each keeps every digit of the rates. An .npz keeps the states' names, variables and labels,
what is observed, and the unit of time.
A .tra gets a .sta with the variables of a PRISM or JANI model.
"""

from argparse import ArgumentParser, Namespace

from ...runtime.guard import announce_output
from ..options import add_resource_arguments, granted_resources
from ..output import output_file
from ..sources import add_source_arguments, read_source


def configure(parser: ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.add_argument("out", type=output_file, metavar="OUT", help="the file to write: .npz, .mtx or .tra")
    add_resource_arguments(parser, scheduler=False)


def execute(options: Namespace) -> None:
    from ...model.writers.sources import files_of, write

    for companion in files_of(options.out)[1:]:  # a wrong ending or a clash is known before a long read
        announce_output(companion)
    with granted_resources(options):
        write(read_source(options), options.out)
