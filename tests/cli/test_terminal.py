import io
import sys
import threading

from aoii_sparse.cli.terminal import say, show_progress
from aoii_sparse.runtime import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        count = super().write(text)
        self.written.set()
        return count

    def screen(self):
        """The lines as they look once every carriage return has had its effect."""
        lines = []
        for line in self.getvalue().split("\n"):
            seen = ""
            for part in line.split("\r"):
                seen = part + seen[len(part) :]
            lines.append(seen.rstrip())
        return lines


def test_progress_nests_gives_way_and_leaves_no_trace(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with show_progress():
        for step in [("reading", 0, 0), ("sweep", 2, 50), ("shifts", 8, 8), ("panels", 3, 1200)]:
            progress.report(*step)
        assert terminal.written.wait(60)
        assert terminal.screen()[0].endswith(" s] sweep 2/50, panels 3/1,200")
        say("a\nb \x1b[31m")
        terminal.written.clear()
        assert terminal.written.wait(60)
    assert terminal.screen() == [r"aoii-sparse: a b \x1b[31m", ""]


def test_no_progress_without_a_terminal(capsys):
    with show_progress():
        assert progress.listener.get() is None
