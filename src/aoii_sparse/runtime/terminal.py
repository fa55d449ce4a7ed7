"""Users' text on a terminal."""


def printable(text: str) -> str:
    """``text`` on one line, with control characters escaped so that a terminal shows them and does not obey them."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
