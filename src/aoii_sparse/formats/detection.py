"""A file's format, told from its content."""

import re
from itertools import islice

from ..runtime.errors import FormatError
from . import mat, npy
from .archives import Content
from .text import statements

_HEAD_BYTES = 1 << 20
_NUMBER = r"(?:[-+.\d][-+./\deEdD]*+|\[\S*+)"
_FIRST_LINES = {
    "mrmc": r"(?i)STATES\s+\d+\s*(\n(TRANSITIONS\b|\Z)|\Z)",
    "storm": r"(?i)(ctmc|dtmc|mdp|ma|ctmdp|pomdp)\s*(\n\d+\s|\Z)",
    "drn": r"@(type|parameters|value_type)\b",
    "matlab": r"\w+\s*=\s*sparse\s*\(",
    # Two counts, then a transition or a row of them. Or an MDP's counts, then the first choice of its first state.
    "prism": rf"[1-9]\d*[ \t]+\d+(\Z|\n\d+[ \t]+(\d+[ \t]+{_NUMBER}|{_NUMBER}:\d))"
    rf"|[1-9]\d*([ \t]+\d+){{2,3}}\n(- - |0[ \t]+0[ \t]+\d+[ \t]+{_NUMBER}|\d+[ \t]+{_NUMBER}:\d)",
}
_PRISM_TITLE = re.compile(r"(?im)^[ \t]*+#[ \t]*+Transitions[ \t]*+\(\w+\)")
_PRISM_MODULE = re.compile(r"(?m)^[ \t]*((ctmc|dtmc|mdp)\s*+)?module\s+\w+(?![,;\w])")
_PRISM_TYPE = re.compile(
    r"(ctmc|stochastic|dtmc|probabilistic|mdp|nondeterministic|ma|pta|pomdp)\s+(const|global|formula)\b"
)
_COMPANIONS = {
    "states": r"(?i)(#\s*States\s+)?\(.*+\s*+0:\(",
    "labels": r'(?i)(#\s*Labels\s+)?0="\w+"',
    "rewards": r"(?i)#\s*(Reward structure|(State|Transition) rewards)",
}


def binary_format(content: Content) -> str | None:
    if content.members and not content.data:
        return "umb" if "index.json" in content.members else "numpy"
    if content.data.startswith(npy.MAGIC):
        return "numpy"
    return "mat" if mat.version(content.data) else None


def text_format(content: Content) -> str:
    """One of the formats, or "table" for what is either a dense matrix or an edge list."""
    head = content.data[:_HEAD_BYTES].decode(errors="ignore").lstrip()
    if re.match(r"(?i)%%?\s*MatrixMarket", head):
        return "mtx"
    if _PRISM_TITLE.search(head):
        return "prism"
    for what, pattern in _COMPANIONS.items():
        if re.match(pattern, head) or (what == "rewards" and content.suffix in (".srew", ".trew")):
            raise FormatError(f"it holds PRISM's {what}, not rates; give the .tra file")
    if re.match(r'\{\s*"', head):
        return "jani"
    start = "\n".join(line[:200] for _, line, _ in islice(statements(content.data), 2))
    if _PRISM_TYPE.match(start) or (_PRISM_MODULE.search(head) and b"endmodule" in content.data):
        return "sm"
    if content.suffix == ".tra" and re.match(r"\d+\s+\d+\s*(\n|\Z)", start):
        return "prism"  # even if what follows is damaged
    return next((format for format, pattern in _FIRST_LINES.items() if re.match(pattern, start)), "table")
