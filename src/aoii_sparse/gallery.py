"""Ready-made sources: the paper's three, and families of any size.

``tandem``, ``polling``, ``repair`` and ``kanban`` default to the rates of the PRISM Benchmark Suite's ``tandem``,
``polling``, ``cluster`` and ``kanban`` models (Kwiatkowska, Norman and Parker, QEST 2012). Each
source has ``variables`` to ``observe``; that of the paper's three is ``state``.

>>> tandem(7)
<Source: 120 states, 363 transitions>
>>> by_name("birth-death:n=1e3,birth=0.5").n_states
1000
"""

import inspect
import math
from collections.abc import Callable
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from .model.box import Box
from .model.source import Source, with_variables
from .model.units import number_of
from .runtime.arrays import Array
from .runtime.checks import whole

__all__ = [
    "NAMES",
    "birth_death",
    "by_name",
    "grid",
    "kanban",
    "machines",
    "polling",
    "q1",
    "q2",
    "q3",
    "repair",
    "ring",
    "tandem",
]

_KANBAN_FAULTY = (0.36, 0.42, 0.39, 0.33)  # in each cell, the rate at which a part in work goes to rework
_KANBAN_FINISHED = (0.84, 0.98, 0.91, 0.77)  # and that at which it is done
_KANBAN_REWORKED, _KANBAN_ARRIVAL, _KANBAN_FORK, _KANBAN_JOIN, _KANBAN_DEPARTURE = 0.3, 1.0, 0.4, 0.5, 0.9


def q1() -> Source:
    """The paper's first source: five states, and every rate 0.25."""
    return _numbered(Source.from_rates(np.full((5, 5), 0.25)))


def q2() -> Source:
    """The paper's second source, with the misprint in its last row mended."""
    return _numbered(Source([[-1, 0.7, 0.3], [0.2, -0.6, 0.4], [0.1, 0.7, -0.8]]))


def q3() -> Source:
    """The paper's third source: a slow state and a fast one."""
    return _numbered(Source([[-0.5, 0.5], [0.75, -0.75]]))


def birth_death(n: int = 100, birth: float = 1.0, death: float = 1.0) -> Source:
    """``n`` states in a line. The variable ``level`` rises at rate ``birth``, and falls at rate ``death``."""
    box = Box([whole("n", n)], degree=2)
    box.walk(0, _rate("birth", birth), _rate("death", death))
    return box.source(level=box.axes[0])


def ring(n: int = 100, forward: float = 1.0, backward: float = 1.0, shuffle: int | None = None) -> Source:
    """``n`` states in a circle, each with its ``position``. A seed as ``shuffle`` numbers them in random order."""
    n = whole("n", n)
    box = Box([n], degree=2)
    (position,) = box.axes
    box.move(True, _rate("forward", forward), {0: (position + 1) % n})
    box.move(True, _rate("backward", backward), {0: (position - 1) % n})
    if shuffle is not None:
        box.numbers = np.random.default_rng(whole("shuffle", shuffle, least=0)).permutation(box.numbers)
    return box.source(position=position)


def grid(
    rows: int = 30,
    columns: int | None = None,
    up: float = 1.0,
    down: float = 1.0,
    left: float = 1.0,
    right: float = 1.0,
) -> Source:
    """A random walk on a rectangle, square by default. Its state is ``row * columns + column``."""
    box = Box([whole("rows", rows), whole("columns", rows if columns is None else columns)], degree=4)
    box.walk(0, _rate("down", down), _rate("up", up))
    box.walk(1, _rate("right", right), _rate("left", left))
    return box.source(row=box.axes[0], column=box.axes[1])


def tandem(
    capacity: int = 31,
    arrival: float | None = None,
    service: float = 1.8,
    detour: float = 0.2,
    detour_service: float = 2.0,
    departure: float = 4.0,
) -> Source:
    """Two queues in a row, each of ``capacity`` c: (2c + 1)(c + 1) states.

    Jobs join the first at rate ``arrival``, 4c by default. Its server passes a job on at rate ``service``, or enters a
    second phase at rate ``detour`` and passes it on from there at rate ``detour_service``; it waits while the second
    queue is full. Jobs leave the second at rate ``departure``.

    The variables are the queues' lengths ``first`` and ``second``, and the server's ``phase``.
    """
    c = whole("capacity", capacity)
    box = Box([c + 1, 2, c + 1], degree=4)
    first, phase, second = box.axes
    box.keep((first > 0) | (phase == 0))
    box.move(first < c, 4.0 * c if arrival is None else _rate("arrival", arrival), {0: first + 1})
    box.move((first > 0) & (phase == 0), _rate("detour", detour), {1: 1})
    passing = np.where(phase == 0, _rate("service", service), _rate("detour_service", detour_service))
    box.move((first > 0) & (second < c), passing, {0: first - 1, 1: 0, 2: second + 1})
    box.move(second > 0, _rate("departure", departure), {2: second - 1})
    return box.source(first=first, phase=phase, second=second)


def polling(stations: int = 8, arrival: float | None = None, service: float = 1.0, poll: float = 200.0) -> Source:
    """One server that visits n ``stations`` in a cycle: 1.5 n 2ⁿ states.

    An empty station gets a job at rate ``arrival``, 1/n by default. At rate ``poll`` the server moves on from an empty
    station, or starts on the job of a full one; it finishes that job and moves on at rate ``service``.

    The variables are the server's ``station``, from 1; whether it is ``serving``; the number of ``jobs``; and
    ``full1``, ``full2`` and so on.
    """
    n = whole("stations", stations)
    box = Box([2 ** min(n, 64), n, 2], degree=n // 2 + 1)  # the cap spares a huge power; the box refuses either size
    full, station, serving = box.axes  # `full` has one bit per station
    waiting, onward = (full >> station) & 1, (station + 1) % n
    box.keep(waiting >= serving)
    for bit in 1 << np.arange(n):
        box.move((full & bit) == 0, 1 / n if arrival is None else _rate("arrival", arrival), {0: full | bit})
    box.move(serving == 0, _rate("poll", poll), {1: np.where(waiting, station, onward), 2: waiting})
    box.move(serving == 1, _rate("service", service), {0: full ^ (1 << station), 1: onward, 2: 0})
    each = _bits("full", full, n)
    return box.source(station=station + 1, serving=serving == 1, jobs=np.bitwise_count(full), **each)


def repair(
    workstations: int = 8,
    failure: float = 0.002,
    switch_failure: float = 0.00025,
    backbone_failure: float = 0.0002,
    inspection: float = 10.0,
    repair: float = 2.0,
    switch_repair: float = 0.25,
    backbone_repair: float = 0.125,
) -> Source:
    """A stiff source: two groups of n ``workstations``, two switches, a backbone and one repair unit.

    Each working part fails at its own rate. The idle unit takes on each of the five kinds that has a broken part at
    rate ``inspection``, and mends one part. There are 36n² + 56n + 20 states.

    The variables count the broken parts: ``left``, ``right``, ``left_switch``, ``right_switch`` and ``backbone``.
    ``job`` is the kind under repair, from 1 in that order, or 0.
    """
    n = whole("workstations", workstations)
    group = (n, _rate("failure", failure), _rate("repair", repair))
    switch = (1, _rate("switch_failure", switch_failure), _rate("switch_repair", switch_repair))
    backbone = (1, _rate("backbone_failure", backbone_failure), _rate("backbone_repair", backbone_repair))
    kinds = [group, group, switch, switch, backbone]
    idle = unit = len(kinds)  # the last axis holds the kind under repair, or `idle`
    box = Box([parts + 1 for parts, _, _ in kinds] + [idle + 1], degree=4)
    *broken, job = box.axes
    for kind, (parts, fails, mends) in enumerate(kinds):
        box.keep((job != kind) | (broken[kind] > 0))
        box.move(broken[kind] < parts, fails * (parts - broken[kind]), {kind: broken[kind] + 1})
        box.move((job == idle) & (broken[kind] > 0), _rate("inspection", inspection), {unit: kind})
        box.move(job == kind, mends, {kind: broken[kind] - 1, unit: idle})
    counts = dict(zip(("left", "right", "left_switch", "right_switch", "backbone"), broken, strict=True))
    return box.source(**counts, job=np.where(job == idle, 0, job + 1))


def kanban(tokens: int = 2) -> Source:
    """A production line of four cells, each with room for ``tokens`` parts (Ciardo and Tilgner, 1996).

    A part in a cell is in work, in rework or done. Parts enter cell 1, split between cells 2 and 3, join in cell 4 and
    leave. From 1 to 6 tokens there are 160, 4,600, 58,400, 454,475, 2,546,432 and 11,261,376 states.

    The variables of cell 1 are ``parts1``, which is the sum of ``work1``, ``rework1`` and ``done1``; and so on.
    """
    t = whole("tokens", tokens)
    fillings = math.comb(t + 3, 3)  # of one cell
    pairs = (t + 1) * (t + 2) * (t + 3) * (3 * t**2 + 12 * t + 10) // 60  # of cells 2 and 3, with as many parts in each
    box = Box([fillings, pairs, fillings], degree=10)
    cell = np.array([parts for parts in np.ndindex(t + 1, t + 1, t + 1) if sum(parts) <= t])  # work, rework, done
    pair = np.array([[*second, *third] for second in cell for third in cell[cell.sum(axis=1) == second.sum()]])

    def move(rate: float, changes: dict[int, tuple[int, ...]]) -> None:
        """Add to the counts along some axes, wherever each result is a filling."""
        to = {axis: _shifted((cell, pair, cell)[axis], change)[box.axes[axis]] for axis, change in changes.items()}
        box.move(reduce(np.logical_and, [target >= 0 for target in to.values()]), rate, to)

    untouched, enter, leave = (0, 0, 0), (1, 0, 0), (0, 0, -1)
    places = (0, (), ()), (1, (), untouched), (1, untouched, ()), (2, (), ())  # a cell's axis, and the counts beside it
    for (axis, before, after), faulty, finished in zip(places, _KANBAN_FAULTY, _KANBAN_FINISHED, strict=True):
        move(faulty, {axis: (*before, -1, 1, 0, *after)})
        move(finished, {axis: (*before, -1, 0, 1, *after)})
        move(_KANBAN_REWORKED, {axis: (*before, 1, -1, 0, *after)})
    move(_KANBAN_ARRIVAL, {0: enter})
    move(_KANBAN_FORK, {0: leave, 1: enter + enter})
    move(_KANBAN_JOIN, {1: leave + leave, 2: enter})
    move(_KANBAN_DEPARTURE, {2: leave})

    first, middle, last = box.axes
    variables = {}
    for number, counts in enumerate((cell[first], pair[middle, :3], pair[middle, 3:], cell[last]), 1):
        variables[f"parts{number}"] = counts.sum(axis=-1)
        variables |= {f"{stage}{number}": counts[..., at] for at, stage in enumerate(("work", "rework", "done"))}
    return box.source(**variables)


def machines(count: int = 10, failure: float = 0.25, repair: float = 1.0) -> Source:
    """``count`` independent machines: 2ⁿ states. In state i, machine m is down if bit m of i is set.

    The variables are the number that are ``down``, and ``down1``, ``down2`` and so on for each machine.
    """
    n = whole("count", count)
    box = Box([2 ** min(n, 64)], degree=n)  # the cap spares a huge power; the box refuses either size
    (down,) = box.axes
    for bit in 1 << np.arange(n):
        box.move(True, np.where(down & bit, _rate("repair", repair), _rate("failure", failure)), {0: down ^ bit})
    return box.source(down=np.bitwise_count(down), **_bits("down", down, n))


_FAMILIES: dict[str, Callable[..., Source]] = {
    family.__name__: family
    for family in (q1, q2, q3, birth_death, ring, grid, tandem, polling, repair, kanban, machines)
}
NAMES = tuple(_FAMILIES)
_PARAMETERS = {name: tuple(inspect.signature(family).parameters) for name, family in _FAMILIES.items()}


def by_name(text: str) -> Source:
    """The source that ``"name"`` or ``"name:parameter=value,..."`` describes, in any case and with ``-`` for ``_``."""
    name, _, settings = text.partition(":")
    name = _identifier(name)
    if name not in _FAMILIES:
        raise ValueError(f"the gallery has no source {name!r}; choose from {', '.join(NAMES)}")
    known = _PARAMETERS[name]
    values: dict[str, float] = {}
    for setting in filter(str.strip, settings.split(",")):
        key, _, value = setting.partition("=")
        key = _identifier(key)
        if key not in known:
            offer = f"give name=value for any of {', '.join(known)}" if known else "it takes none"
            raise ValueError(f"{name} has no parameter {key!r}; {offer}")
        if key in values:
            raise ValueError(f"{key} is given twice in {text!r}; give it once")
        try:
            values[key] = int(value) if value.strip().isdecimal() else number_of(value)
        except ValueError:
            raise ValueError(f"{key} is {value!r} in {text!r}; give a number, as in {name}:{key}=2") from None
    return _FAMILIES[name](**values)


def has_parameter(name: str, parameter: str) -> bool:
    return _identifier(parameter) in _PARAMETERS.get(_identifier(name), ())


def _numbered(source: Source) -> Source:
    return with_variables(source, {"state": np.arange(source.n_states)})


def _bits(name: str, numbers: Array, count: int) -> dict[str, Array]:
    return {f"{name}{bit + 1}": (numbers & (1 << bit)) > 0 for bit in range(count)}


def _identifier(text: str) -> str:
    return text.strip().lower().replace("-", "_")


def _rate(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} is {value!r}; give a finite rate of 0 or more")
    return float(value)


def _shifted(rows: Array, change: tuple[int, ...]) -> Array:
    """For each row, the number of the row that is ``change`` more, or -1."""
    numbers = {tuple(row): number for number, row in enumerate(rows.tolist())}
    return np.array([numbers.get(tuple(row), -1) for row in (rows + change).tolist()])
