"""From a fleet's table to the arguments of ``allocate``. A flag holds for each row that leaves its own cell empty."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from ..formats.fleets import FleetRow, read_fleet
from ..model.links import Link
from ..model.source import Source
from ..model.units import Amount
from ..runtime.progress import tracked
from ..studies.fleet.members import Roster
from .links import read_link
from .sources import FILE_OPTIONS, may_be_of_gallery, read_source

_FAULTS = (ValueError, OSError, ImportError, ArithmeticError, MemoryError)


class FleetTable:
    """Each distinct source and link is made once."""

    def __init__(self, options: Namespace) -> None:
        self._options, self._folder = options, os.path.dirname(os.path.expanduser(options.source))
        self._rows = read_fleet(options.source, options.sheet, options.decimal)
        self._beside, self._source, self._link = cache(self._found), cache(self._loaded), cache(self._linked)

    def arguments(self) -> dict[str, Any]:
        options, rows = self._options, self._rows
        sources, links = {}, []
        for row in tracked("loading sources", rows, len(rows)):
            try:
                source = self._source(self._path(row.source), self._beside(row.observe), row.constants)
                links.append(self._link(row.mu, row.delay, row.loss, row.request_delay, source.time_unit))
            except _FAULTS as error:
                raise self._placed(row, error) from None
            sources[row.name] = source
        return {
            "sources": sources,
            "link": links,
            "weights": [_either(row.weight, 1.0) for row in rows],
            "min_rate": [_either(row.min_rate, options.min_rate) for row in rows],
            "max_rate": [_either(row.max_rate, options.max_rate) for row in rows],
        }

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """Around ``allocate``, whose errors know a source by its name alone."""
        try:
            yield
        except _FAULTS as error:
            roster, message = Roster(len(self._rows), [row.name for row in self._rows]), str(error)
            places = {message.find(roster.label(at)): row for at, row in enumerate(self._rows)}
            if found := places.keys() - {-1}:
                raise self._placed(places[min(found)], error) from None
            raise

    def _placed(self, row: FleetRow, error: Exception) -> ValueError:
        fault = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else error
        return ValueError(f"{self._options.source}: {row.place}: {fault}")

    def _found(self, text: str | None) -> str | None:
        """The path of the file that a cell names from the table's folder, as on Windows too. Else the cell."""
        if text is None:
            return None
        for spelling in text, text.replace("\\", "/"):
            path = os.path.join(self._folder or os.curdir, os.path.expanduser(spelling))
            if os.path.isfile(path):
                return path
        return text

    def _path(self, text: str) -> str:
        """A missing file is still sought in the table's folder, so that none in the working folder stands in for it."""
        found = self._beside(text) or text
        return found if found != text or may_be_of_gallery(text) else os.path.join(self._folder, text)

    def _loaded(self, text: str, observe: str | None, constants: str | None) -> Source:
        options = Namespace(**vars(self._options) | {"source": text, "decimal": None})
        if may_be_of_gallery(text):  # a file that was found has a folder in its path
            vars(options).update(dict.fromkeys(FILE_OPTIONS), source=f"gallery:{text.removeprefix('gallery:')}")
        options.observe, options.constants = observe or options.observe, constants or options.constants
        return read_source(options)

    def _linked(self, mu: Any, delay: Any, loss: float | None, request: Any, unit: str | None) -> Link:
        options = Namespace(**vars(self._options) | {"source": None, "time_unit": unit})
        if mu is not None or delay is not None:
            options.mu, options.delay = mu, self._delay(delay)
        if options.mu is None and options.delay is None:
            raise ValueError("it has no link; give --mu or --delay, or fill in a column mu or delay")
        options.loss = _either(loss, options.loss)
        options.request_delay = _either(self._delay(request), options.request_delay)
        if not os.path.exists(options.delay or ""):
            options.delay_column = None
        if not os.path.exists(options.request_delay or ""):
            options.request_column = None
        return read_link(options)

    def _delay(self, cell: float | Amount | str | None) -> str | None:
        """As its flag would have it."""
        if cell is None:
            return None
        return self._beside(cell) if isinstance(cell, str) else str(cell)


def _either(own: Any, usual: Any) -> Any:
    return usual if own is None else own
