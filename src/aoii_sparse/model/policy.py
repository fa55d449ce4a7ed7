"""When the sensor samples."""

import copy
import math
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np

from ..runtime.arrays import Floats
from .amounts import numbers_and_unit
from .labelled import aligned
from .protocol import Lasts, Next, Stage, Stages, asking, sending
from .timers import AgeLimit, Erlang
from .units import Dimension, checked_unit, rescaled
from .writers.policies import write_policy

if TYPE_CHECKING:
    from .links import Link

PerState = float | Floats | dict[str, float]
_Policy = TypeVar("_Policy", bound="Policy")

_THRESHOLDS = "0 or more, or inf for never"
_LARGEST = sys.float_info.max
_SHORTEST_PERIOD = sys.float_info.min  # whose rate is still finite


class Policy(ABC):
    """A rule for sampling, with one *value* for each estimate that the monitor may hold."""

    name: ClassVar[str]
    parameter: ClassVar[str]  # what a value is called, and the attribute that holds them
    never: ClassVar[float] = math.nan  # the value at which no sample is ever taken, if there is one
    dimension: ClassVar[Dimension | None] = None  # of the values, if they may have a unit

    time_unit: str | None = None
    """The unit of time of its values. Without one, they are in that of the source."""
    _observed: tuple[str, ...] | None = None  # the variables that a file's policy is for; () if they have no name
    _found_for: dict[str, Any] | None = None  # the record of a link that its file has

    def __init__(self, values: Any) -> None:
        self._keep(*_checked(self.parameter, values, self.dimension, math.inf, "a number from 0 up"))

    def _keep(self, values: PerState, unit: str | None) -> None:
        object.__setattr__(self, self.parameter, values)
        if unit or self.time_unit:
            object.__setattr__(self, "time_unit", unit)

    @abstractmethod
    def stages(self, values: Floats, link: "Link") -> Stages:
        """The protocol that it makes with the link, given the value of each estimate."""

    @property
    def given(self) -> PerState:
        """The values, as the user gave them."""
        return getattr(self, self.parameter)

    @property
    def _pair_names(self) -> Sequence[str] | None:
        """Of the rows and columns of a matrix, if it came with any."""
        return vars(self).get("_names")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.parameter}={_brief(self.given)}{self._unit_shown})"

    @property
    def _unit_shown(self) -> str:
        return f", time_unit={self.time_unit!r}" if self.time_unit else ""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to a JSON file, which ``load_policy`` and every command's ``--policy`` read."""
        save_policy(self, path)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Push(Policy):
    """The sensor transmits once AoII has passed an Erlang-``k`` threshold.

    ``threshold`` is its mean, a time. 0 samples at once and ``math.inf`` never. It is one of:

    - one number;
    - one for each estimate that the monitor may hold, which is a state or an observed value. Give a sequence, or a
      mapping by name, in which ``"*"`` stands for all that are not named;
    - a matrix, with a row for each estimate and a column for each present value. Its diagonal is ignored, and it needs
      ``k=math.inf``. A ``pandas.DataFrame`` is taken by name.

    ``k`` is a whole number from 1, where the threshold is exponential, to ``math.inf``, where it is deterministic.

    A time is a text such as ``"30s"``, a ``timedelta``, or a number in ``time_unit``, by default the source's.

    >>> Push({"up": 2.0, "*": 0.5}, k=3)
    Push(threshold={'up': 2.0, '*': 0.5}, k=3)
    """

    threshold: PerState
    k: int | float
    name, parameter, never = "push", "threshold", math.inf
    dimension = Dimension.TIME

    def __init__(self, threshold: Any, k: float = 1, *, time_unit: str | None = None) -> None:
        k = _checked_order(k, "a deterministic threshold")
        checked: PerState
        if _is_matrix(threshold):
            checked, unit, names = _checked_pairs(threshold, k)
            object.__setattr__(self, "_names", names)
        else:
            checked, unit = _checked("threshold", threshold, self.dimension, math.inf, _THRESHOLDS)
        self._keep(checked, unit or checked_unit(time_unit))
        object.__setattr__(self, "k", k)

    def stages(self, values: Floats, link: "Link") -> Stages:
        if link.request is not None:
            raise ValueError("the link has a request's delay, but push makes no requests; leave it out, or use pull")
        agree = Stage(lasts=Lasts.WHILE_UNCHANGED, on_change="wait")
        if values.ndim == 2:  # each new value has its own threshold, while AoII runs on
            afresh = Next(right="agree", wrong="wait")
            wait = Stage(lasts=Lasts.WHILE_UNCHANGED, timer=AgeLimit(values), on_timer="send", on_change=afresh)
        else:
            afresh = Next(right="agree", wrong="send")
            wait = Stage(lasts=Lasts.WHILE_WRONG, timer=Erlang(values, self.k), on_timer="send", on_change="agree")
        return {"agree": agree, "wait": wait, "send": sending(link, then=afresh)}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Push) or self.time_unit != other.time_unit:
            return False
        return self.k == other.k and _same(self.threshold, other.threshold) and self._pair_names == other._pair_names

    def __hash__(self) -> int:
        return hash((self.k, isinstance(self.threshold, float) and self.threshold))

    def __repr__(self) -> str:
        return f"Push(threshold={_brief(self.threshold)}, k={self.k}{self._unit_shown})"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Pull(Policy):
    """The monitor waits, asks for a sample, and starts to wait again once that has arrived or failed.

    ``rate`` is 1 over the mean wait, and 0 never asks. Give one number, or one for each estimate that the monitor may
    hold, as for ``Push``. The wait is Erlang-``k``: at 1 the requests are a Poisson stream, and at ``math.inf`` they
    are regular.

    A rate is a text such as ``"2/h"`` or ``"10Hz"``, or a number per ``time_unit``, by default the source's.

    >>> Pull([0.5, 2.0])
    Pull(rate=[0.5, 2.0])
    """

    rate: PerState
    k: int | float = 1  # an instance has its own only above 1, as in older pickles
    name, parameter, never = "pull", "rate", 0.0
    dimension = Dimension.RATE

    def __init__(self, rate: Any, k: float = 1, *, time_unit: str | None = None) -> None:
        rates, unit = _checked("rate", rate, self.dimension, _LARGEST, "a finite number, or 0 for never")
        self._keep(rates, unit or checked_unit(time_unit))
        if (k := _checked_order(k, "regular polling")) > 1:
            object.__setattr__(self, "k", k)

    @classmethod
    def every(cls, period: Any, *, time_unit: str | None = None) -> Self:
        """Regular polling, with this wait before each request: one time, or one for each estimate.

        >>> Pull.every(4)
        Pull(rate=0.25, k=inf)
        """
        fix = "a time above 0, or inf for never"
        periods, unit = _checked("period", period, Dimension.TIME, math.inf, fix, least=_SHORTEST_PERIOD)
        rates = {name: 1 / one for name, one in periods.items()} if isinstance(periods, dict) else 1 / periods
        policy = cls(rates, math.inf)
        policy._keep(policy.rate, unit or checked_unit(time_unit))
        return policy

    def stages(self, values: Floats, link: "Link") -> Stages:
        asked = asking(link, then="wait")
        with np.errstate(divide="ignore", over="ignore"):
            wait = Stage(lasts=Lasts.ALWAYS, timer=Erlang(1 / values, self.k), on_timer=next(iter(asked)))
        return {"wait": wait, **asked}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Pull) or self.time_unit != other.time_unit:
            return False
        return self.k == other.k and _same(self.rate, other.rate)

    def __hash__(self) -> int:
        return hash(isinstance(self.rate, float) and self.rate)

    def __repr__(self) -> str:
        return f"Pull(rate={_brief(self.rate)}, k={self.k}{self._unit_shown})" if self.k > 1 else super().__repr__()


def policy_in(policy: _Policy, unit: str | None) -> _Policy:
    """With its values in ``unit``, which is a source's or a log's. Every door takes a policy through here.

    >>> policy_in(Push("30s"), "min")
    Push(threshold=0.5, k=1, time_unit='min')
    """
    if not isinstance(policy, Policy) or policy.dimension is None or policy.time_unit == unit:
        return policy
    given, own = policy.given, policy.time_unit
    numbers = np.array(list(given.values()) if isinstance(given, dict) else given)
    with np.errstate(over="ignore"):
        values = np.asarray(rescaled(f"the policy's {policy.parameter}", numbers, policy.dimension, own, unit))
    if (np.isinf(values) != np.isinf(numbers)).any():
        raise _too_large(policy.parameter)
    converted = copy.copy(policy)
    converted._keep(_as_given(values, list(given) if isinstance(given, dict) else None), unit)
    if own not in (None, unit):
        vars(converted).pop("_found_for", None)  # whose times are in the other unit
    return converted


def with_order(policy: Pull, k: float) -> Pull:
    """The same rates, with an Erlang-``k`` wait."""
    other = Pull(policy.rate, k)
    other._keep(policy.rate, policy.time_unit)
    return other


def policy_named(name: str, values: Any, k: float) -> Policy:
    return {Push.name: Push, Pull.name: Pull}[name](values, k)


def settings_of(policy: Policy, what: str, way_out: str = "use solve, or simulate") -> dict[str, Any]:
    """The arguments of push or pull beside the values. ``what`` takes no other policy."""
    if isinstance(policy, Push) and type(policy).stages is Push.stages:  # a subclass may have other stages
        return {"k": policy.k}
    if isinstance(policy, Pull) and type(policy).stages is Pull.stages:
        return {"k": policy.k} if policy.k > 1 else {}
    raise ValueError(f"{what} takes push and pull alone, and the policy is {policy!r}; {way_out}")


def save_policy(
    policy: Policy,
    path: str | os.PathLike[str],
    names: Sequence[str] | None = None,
    observed: Sequence[str] | None = None,
    link: dict[str, Any] | None = None,
) -> None:
    """Write ``policy`` with every digit. ``names``, the source's, label values that are given in their order."""
    kind = {"kind": policy.name, **settings_of(policy, "a policy file", "pickle it instead")}
    if policy.time_unit:
        kind["time_unit"] = policy.time_unit
    observed = policy._observed if observed is None else observed
    write_policy(path, kind, policy.given, policy._pair_names or names, observed, link or policy._found_for)


def positive(name: str, value: Any) -> float:
    """``value``, if it is a positive finite number."""
    if isinstance(value, int) and abs(value) > _LARGEST:
        raise _too_large(name)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} is {value!r}; give a positive, finite number")
    return float(value)


def _too_large(name: str) -> ValueError:
    return ValueError(f"{name} is beyond {_LARGEST:.2g}, the largest float; use another unit of time")


def _checked_order(k: Any, limit: str) -> int | float:
    """``limit`` is what k = inf stands for."""
    is_number = isinstance(k, Real) and not isinstance(k, bool)
    if not (is_number and k >= 1 and (k == math.inf or k % 1 == 0)):
        raise ValueError(f"k is {k!r}; give a whole number from 1 up, or inf for {limit}")
    if isinstance(k, int) and k > _LARGEST:
        raise ValueError(f"k is over {_LARGEST:.2g}, the largest float; give inf, for {limit}")
    return math.inf if k == math.inf else int(k)


def _checked(
    name: str, given: Any, dimension: Dimension | None, largest: float, fix: str, least: float = 0.0
) -> tuple[PerState, str | None]:
    """The values, and the unit that they came with."""
    keys = None
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):  # the latter: a pandas Series
        keys = [str(key) for key, _ in given.items()]
        given = [value for _, value in given.items()]
        if len(set(keys)) < len(keys):
            raise ValueError(f"{name} names a state twice; give one value for each")
    given, unit = numbers_and_unit(name, given, dimension)
    try:
        values = np.asarray(given)
        if values.dtype.kind not in "iufO" or given is None or values.ndim > 1 or values.size == 0:
            raise TypeError
        values = values.astype(float)
    except OverflowError:
        raise _too_large(name) from None
    except (TypeError, ValueError):
        raise ValueError(f"{name} is {given!r:.60}; give a number, or a flat list with one per state") from None
    faulty = ~((values >= least) & (values <= largest))
    if faulty.any():
        at = int(faulty.argmax())
        where = f"[{keys[at]!r}]" if keys else f"[{at}]" * values.ndim
        raise ValueError(f"{name}{where} is {values.flat[at]:g}; give {fix}")
    return _as_given(values, keys), unit


def _as_given(values: Floats, keys: list[str] | None) -> PerState:
    if keys:
        return dict(zip(keys, values.tolist(), strict=True))
    values.flags.writeable = False
    return values if values.ndim else float(values)


def as_push(given: Any) -> Push:
    """A push policy as it is, or the deterministic one with these thresholds."""
    return given if isinstance(given, Push) else Push(given, math.inf)


def by_pairs(policy: Policy) -> bool:
    """Whether it has a threshold for each pair of estimate and present value."""
    return isinstance(policy, Push) and isinstance(policy.threshold, np.ndarray) and policy.threshold.ndim == 2


def is_polling(policy: Policy) -> bool:
    """Whether it makes requests that are more regular than a Poisson stream."""
    return isinstance(policy, Pull) and policy.k > 1


def wait_cells(policy: Policy) -> dict[str, float]:
    """A pull policy's k in a table, and its period if it has one for all estimates."""
    if not isinstance(policy, Pull):
        return {}
    if policy.k < math.inf or not isinstance(policy.rate, float):
        return {"k": float(policy.k)}
    period = 1 / policy.rate if policy.rate else math.inf
    return {"k": math.inf, "period": float(f"{period:.15g}")}  # 1 / (1 / 49) is not quite 49


def named_pairs(thresholds: Any, names: Sequence[str], k: float = math.inf) -> Push:
    """A policy by pairs whose rows and columns have these names."""
    policy = Push(thresholds, k)
    object.__setattr__(policy, "_names", tuple(names))
    return policy


def _is_matrix(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return bool(given) and all(isinstance(row, list | tuple | np.ndarray) for row in given)
    return getattr(given, "ndim", None) == 2


def _checked_pairs(given: Any, k: float) -> tuple[Floats, str | None, tuple[str, ...] | None]:
    """The matrix with 0 on its diagonal, its unit and its names."""
    numbers, unit = numbers_and_unit("threshold", given, Dimension.TIME)
    try:
        if np.asarray(numbers).dtype.kind not in "iufO":
            raise TypeError
        matrix = np.array(numbers, float)
        if matrix.shape != (len(matrix), len(matrix)) or not matrix.size:
            raise TypeError
    except OverflowError:
        raise _too_large("threshold") from None
    except (TypeError, ValueError):
        raise ValueError(
            f"threshold is {given!r:.60}; give a number, a flat list with one per state, or a square matrix of numbers"
        ) from None
    if k != math.inf:
        raise ValueError(f"k is {k!r}, but a threshold for each pair must be deterministic; give k=math.inf (-k inf)")
    names = None
    if hasattr(given, "columns"):  # a pandas DataFrame
        names, order = aligned(list(map(str, given.index)), list(map(str, given.columns)))
        matrix = matrix[:, order]
    np.fill_diagonal(matrix, 0)
    if (faulty := np.argwhere(~(matrix >= 0))).size:
        row, column = faulty[0]
        raise ValueError(f"threshold[{row}, {column}] is {matrix[row, column]:g}; give {_THRESHOLDS}")
    matrix.flags.writeable = False
    return matrix, unit, None if names is None else tuple(names)


def _same(first: PerState, second: PerState) -> bool:
    return type(first) is type(second) and bool(np.array_equal(np.asarray(first), np.asarray(second)))


def _brief(values: PerState) -> str:
    if isinstance(values, float):
        return repr(values)
    if isinstance(values, np.ndarray) and values.ndim == 2 and len(values) > 3:
        return f"<{len(values):,} × {len(values):,} pairs>"
    if len(values) > 8:
        return f"<{len(values):,} values>"
    return repr(values if isinstance(values, dict) else values.tolist())
