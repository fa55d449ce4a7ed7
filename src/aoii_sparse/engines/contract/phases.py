"""The Erlang recurrence, for any way of solving with ν - T."""

from collections.abc import Callable, Iterator

from ...runtime.arrays import Array
from ...runtime.tasks import check_stop


def phases(solve: Callable[[Array], Array], entering: Array, rate: float, k: int) -> Iterator[Array]:
    """The time z_m spent at each state in each of k phases that end at the ``rate`` ν.

    ``solve`` gives x (ν - T)⁻¹ from x. What is ``entering`` starts the first phase, and ν z_m starts the next.
    """
    for _ in range(k):
        check_stop()
        time = solve(entering)
        yield time
        entering = rate * time
