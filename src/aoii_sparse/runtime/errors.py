"""The package's own errors. Any other bad input raises a plain ``ValueError``."""


class FormatError(ValueError):
    """A file cannot be read as what it should hold, or is ambiguous."""


class AccuracyError(ArithmeticError):
    """The requested tolerance cannot be met."""


class ResourceError(MemoryError):
    """The work would not fit in the memory allowed, or would take unreasonably long."""
