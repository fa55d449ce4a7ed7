"""What stands in a stored file for numbers that are too many to write out."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

_DIGITS = 15  # hexadecimal; ample to tell a mistaken file


def digest_of(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part, dtype="<f8").data)
    return "h" + digest.hexdigest()[:_DIGITS]  # the letter keeps a spreadsheet from reading a number
