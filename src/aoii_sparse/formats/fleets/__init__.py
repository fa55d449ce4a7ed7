"""A fleet's table: a row for each source, with its name, its weight, its limits and its link. It needs no pandas."""

from .rows import FleetRow, read_fleet

__all__ = ["FleetRow", "read_fleet"]
