"""The Erlang recurrence, for any way of solving with ν - T."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from ...runtime.tasks import check_stop

Mass = TypeVar("Mass", bound=Any)  # an array, or whatever else a number can multiply


def phases(solve: Callable[[Mass], Mass], entering: Mass, rate: Any, k: int) -> Iterator[Mass]:
    """The time z_m spent at each state in each of k phases that end at the ``rate`` ν.

    ``solve`` gives x (ν - T)⁻¹ from x. What is ``entering`` starts the first phase, and ν z_m starts the next.
    """
    for _ in range(k):
        check_stop()
        time = solve(entering)
        yield time
        entering = time * rate
