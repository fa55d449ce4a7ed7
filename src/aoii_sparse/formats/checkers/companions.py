"""The files that a model checker exports beside the transitions, under the same name."""

from pathlib import Path, PurePosixPath

from ...model.writers.sources import file_beside
from ..common.archives import Content, unpack
from ..common.text import normalised


def companion(content: Content, ending: str) -> str | Path | None:
    """A member of the same archive, or else a file in the same folder."""
    stem = PurePosixPath(content.name).stem
    members = (name for name in content.members if PurePosixPath(name).name.lower() == f"{stem.lower()}{ending}")
    return next(members, None) or file_beside(content.path.parent, stem, ending)


def companion_text(content: Content, place: str | Path) -> bytes:
    return normalised(content.members[place] if isinstance(place, str) else unpack(place).data)
