"""The argument ``time_limit`` of the searches."""

import math
from contextlib import AbstractContextManager
from numbers import Real
from typing import Any

from ..model.amounts import numbers_in
from ..model.units import Dimension
from ..runtime.deadline import Deadline, limited


def time_limited(time_limit: Any) -> AbstractContextManager[Deadline]:
    """A block with that limit: seconds, a time with its unit, a ``timedelta``, or None. An outer one holds too."""
    if time_limit is None:
        return limited(math.inf)
    seconds = numbers_in("time_limit", time_limit, Dimension.TIME, "s")
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not float(seconds) > 0:
        raise ValueError(
            f"time_limit is {time_limit!r:.60}; give a positive number of seconds, or a time such as '5min'"
        )
    return limited(float(seconds))
