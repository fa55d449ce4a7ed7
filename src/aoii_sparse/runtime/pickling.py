"""Objects that hold an instance of a class of the user's, which another process may be unable to import."""

import pickle
from typing import Any


class Portable:
    """Its attributes are pickled with their classes, if those live in a script, a notebook or a function.

    That takes cloudpickle, which Dask brings. Without it, classes go by name, which serves a pool of processes.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            from cloudpickle import dumps
        except ImportError:
            dumps = pickle.dumps
        return _restored, (type(self), dumps(vars(self)))


def _restored(kind: type[Portable], attributes: bytes) -> Portable:
    restored = kind.__new__(kind)
    vars(restored).update(pickle.loads(attributes))
    return restored
