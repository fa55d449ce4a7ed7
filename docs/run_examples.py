"""Run the python and console blocks of the README and of each page, in order, in an empty folder for each page.

A block under the line ``<!-- not run -->`` is left out. In a console block, the commands are the lines after ``$``.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run(page):
    path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
    with tempfile.TemporaryDirectory() as folder:
        for skipped, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
            if skipped:
                continue
            if language == "python":
                Path(folder, "example.py").write_text(text, encoding="utf-8")  # a file, which workers can import
                command = [sys.executable, "example.py"]
            else:
                command = ["bash", "-ec", "\n".join(re.findall(r"^\$ (.*)", text, re.MULTILINE))]
            environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{page.name}: this example failed\n{text}\n{done.stderr}")
    print(f"{page.name}: ok", flush=True)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]):
        run(page)
