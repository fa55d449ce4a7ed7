"""How the page names its sources and writes its numbers."""

import os
from pathlib import Path

from ..common import peak_gigabytes

Cells = dict[str, str]  # a row, by the titles of its columns

MODELS = "AOII_BENCH_MODELS"  # the variable that takes --models to each row's process
GALLERY = {  # each family's parameter, and its μ
    "tandem": ("capacity", 5),
    "repair": ("workstations", 0.1),
    "polling": ("stations", 50),
    "kanban": ("tokens", 2),
    "machines": ("count", 4),
    "grid": ("rows", 1),
}
FILES = {"mapk": 5, "erlangen": 2}  # each family's μ


class MissingModelError(Exception):
    """The row is left out."""


def entry_of(name: str) -> str:
    """What ``common.load`` takes, for a name such as kanban_2."""
    family, size = name.split("_")
    if family in GALLERY:
        parameter, mu = GALLERY[family]
        return f"{family}:{parameter}={size}@{mu}"
    path = Path(os.environ.get(MODELS, ""), f"{name}.npz")
    if not path.exists():
        raise MissingModelError(f"{name} is left out: give the folder of {path.name} as --models")
    return f"{path}@{FILES[family]}"


def rounded(number: float) -> str:
    """To two digits, which is what a repeat keeps."""
    two = float(f"{number:.2g}")
    return f"{two:,.0f}" if two >= 10 else f"{two:#.2g}"


def seconds(number: float) -> str:
    return f"{rounded(number)} s"


def times(ratio: float) -> str:
    return f"{rounded(ratio)} ×"


def percent(share: float) -> str:
    return "under 0.001%" if share < 1e-5 else f"{rounded(100 * share)}%"


def memory(gigabytes: float | None = None) -> str:
    """Of this process, unless given."""
    return f"{gigabytes or peak_gigabytes():.1f} GB"
