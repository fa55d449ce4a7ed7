"""Run the python and console blocks of the README and of each page, in order, in an empty folder for each page.

A python block that imports aoii_sparse starts a script, and any other goes on with the one before. In a console block,
the commands are the lines after ``$``. A comment on the line above a block or a quotation says more:

    <!-- not run -->       The block is left out.
    <!-- file: NAME -->    The block is saved under that name, for the examples after it.
    <!-- printed -->       The last example printed these words in this order, however they are spaced.

A picture that a page shows from images/guides must be one that its examples write.
"""

import argparse
import contextlib
import importlib
import io
import multiprocessing
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import traceback
import types
from pathlib import Path

import numba

from aoii_sparse import cli

DOCS = Path(__file__).resolve().parent
FIGURES = DOCS / "images" / "guides"
PASSAGE = re.compile(
    r"^(?:<!-- (?P<mark>not run|printed|file: \S+) -->\n)?"
    r"(?:```(?P<language>\w*)\n(?P<code>(?s:.*?))^```|(?P<quotation>(?:>.*\n)+))",
    re.MULTILINE,
)
FIGURE = re.compile(r"\]\([./]*images/guides/([^)]+)\)")
QUOTED = re.compile(r"'[^']*'|\"[^\"$`\\]*\"")
SHELL_SYNTAX = re.compile(r"[|&;<>(){}$`\\#~]")
SLOW_IMPORTS = ("aoii_sparse.solver", "matplotlib.pyplot", "pandas", "scipy.stats")


class ExampleError(Exception):
    """A page and its examples disagree."""


class Script:
    """Python blocks that build on each other. They are kept in a file too, which worker processes import."""

    def __init__(self, path):
        self.path, self.text = path, ""
        self.module = types.ModuleType("__main__")
        self.module.__file__ = str(path)

    def extend(self, code):
        padding = "\n" * self.text.count("\n")  # so that a traceback shows the right lines of the file
        self.text += code
        self.path.write_text(self.text, encoding="utf-8")
        sys.modules["__main__"] = self.module
        exec(compile(padding + code, self.path, "exec"), vars(self.module))


def run_commands(code):
    """Those of aoii-sparse run in this process, which has its kernels loaded, unless the block needs a shell."""
    commands = re.findall(r"^\$ (.*)", code, re.MULTILINE)
    if all(line.startswith("aoii-sparse ") and not SHELL_SYNTAX.search(QUOTED.sub("", line)) for line in commands):
        for line in commands:
            if status := cli.main(shlex.split(line)[1:]):
                raise ExampleError(f"{line} ended with status {status}")
    else:
        done = subprocess.run(["bash", "-ec", "\n".join(commands)], capture_output=True, text=True)
        print(done.stdout, end="")
        print(done.stderr, end="", file=sys.stderr)
        done.check_returncode()


def output_of(run, code):
    """What an example prints. Its warnings are shown only if it fails."""
    output, warnings = io.StringIO(), io.StringIO()
    try:
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(warnings):
            run(code)
    except (Exception, SystemExit):
        raise ExampleError(f"this example failed\n{code}\n{warnings.getvalue()}{traceback.format_exc()}") from None
    return output.getvalue()


def check_printed(shown, output):
    def words(text):
        return f" {' '.join(text.split())} "

    if words(shown) not in words(output):
        raise ExampleError(f"the page shows\n{shown}\nbut the example printed\n{output}")


def run_passages(text):
    script, output = None, ""
    for place, passage in enumerate(PASSAGE.finditer(text)):
        mark, language = passage["mark"] or "", passage["language"]
        code = passage["code"] or re.sub(r"(?m)^>", "", passage["quotation"] or "")
        if mark == "not run":
            continue
        if mark == "printed":
            check_printed(code, output)
        elif mark:
            Path(mark.removeprefix("file: ")).write_text(code, encoding="utf-8")
        elif language == "python":
            if script is None or "import aoii_sparse" in code:
                script = Script(Path(f"example_{place}.py").resolve())
            output = output_of(script.extend, code)
        elif language == "console":
            output = output_of(run_commands, code)


def run_page(page, keep_figures):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.path[0] = folder  # as for a script that lies there
        try:
            run_passages(text)
            for name in FIGURE.findall(text):
                if not Path(name).exists():
                    raise ExampleError(f"no example writes {name}")
                if keep_figures:
                    shutil.copyfile(name, FIGURES / name)
        except ExampleError as error:
            sys.exit(f"{page.name}: {error}")
    print(f"{page.name}: ok", flush=True)


def warm_up():
    """Starting takes longer than most examples, so it is done once, and each page is a fork of this process."""
    os.environ["MPLBACKEND"] = "agg"
    os.environ["PATH"] = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
    for name in SLOW_IMPORTS:
        importlib.import_module(name)
    numba.njit(lambda: 0)()  # numba loads most of itself with its first kernel


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, help="all of them by default")
    parser.add_argument("--figures", action="store_true", help="write the guides' pictures to docs/images/guides")
    options = parser.parse_args()
    pages = options.pages or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md")), *sorted(DOCS.glob("guides/*.md"))]
    warm_up()
    has_failed = False
    for page in pages:
        process = multiprocessing.get_context("fork").Process(target=run_page, args=(page, options.figures))
        process.start()
        process.join()
        if process.exitcode:
            print(f"{page.name}: failed with status {process.exitcode}", file=sys.stderr)
            has_failed = True
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
