"""The laws that ``distribution`` returns. Each holds two estimates, and gives only what they agree on."""

import math
from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...model.amounts import numbers_in
from ...model.links import Link
from ...model.solution import Solution
from ...model.units import Dimension, suffix
from ...runtime.arrays import Floats
from ...runtime.display import Displayed, Part, Synopsis
from ...runtime.errors import AccuracyError
from .curves import Curve
from .density import integral

_AGREEMENT, _LEAST_AGREEMENT = 1e3, 0.1  # in rtol, and at worst: of a quantile or a mean, between two estimates
_BISECTIONS = 110  # bring a quantile to its last digit, however far below the end it is
_TAILS = np.array([float(f"1e-{n}") for n in range(1, 13)])  # the last is the rarest whose quantile is given
_TAIL_AGREEMENT = 0.1  # of the two estimates, as far as a mean follows them
_PANEL_SHARE = 1e-4  # of the agreement, for each panel of a mean
_SLOWEST_DECAY = 1 / 30  # of the last that is seen: the far tail is taken to fall at least so fast
_BEYOND = np.append(0, np.geomspace(1e-3, 200, 40))  # decay times, over which the far tail is weighed
_FADED = 1e-6  # by the last, a mean's integrand must be this far below its greatest


class Rest(NamedTuple):
    """What is left of any spell is at most about a ``wait`` and then an exponential time of this ``rate``."""

    wait: float
    rate: float


class Vague(NamedTuple):
    """The panels in which a tail misses its tolerance, as it does near a jump that falls inside one."""

    edges: Floats
    errors: Floats  # 0 in the other panels

    def at(self, t: Any) -> Floats:
        return np.asarray(np.pad(self.errors, 1)[np.searchsorted(self.edges, t, side="right")])


class Law(Displayed):
    """A distribution of times t ≥ 0 in the source's unit, with the methods of ``scipy.stats``. It can be pickled.

    Probabilities and the mean are right to 10 × rtol. Quantiles, densities and other means are right to 1,000 × rtol,
    or raise ``AccuracyError`` where they depend on events that are too rare for that.
    """

    time_unit: str | None = None
    """The source's, if it knows it. An age may then have its own, as in ``sf("30s")``."""
    _vague: Vague | None = None

    def __init__(self, coarse: Curve, fine: Curve, rtol: float, rest: Rest, vague: Vague | None = None) -> None:
        self._coarse, self._fine, self._rest, self._vague = coarse, fine, rest, vague
        self._agreement = min(_AGREEMENT * rtol, _LEAST_AGREEMENT)

    def sf(self, t: Any) -> Any:
        """The probability of a value above ``t``."""
        t = self._ages(t)
        if (errors := self._vagueness(t)).any():
            raise AccuracyError(
                f"the tail at {np.ravel(t)[errors.argmax()]:.6g} may be off by {errors.max():.0e}, as it has a jump or "
                "a sharp bend nearby; take another age, or raise rtol"
            )
        return self._sf(t)

    def _ages(self, t: Any) -> Any:
        return numbers_in("the age", t, Dimension.TIME, self.time_unit)

    def _known_sf(self, t: Floats) -> Floats:
        """For tables and pictures: NaN near a jump that is not resolved."""
        return np.where(self._vagueness(t) > 0, np.nan, self._sf(t))

    def _known_ppf(self, q: Floats) -> Floats:
        """Likewise."""
        out, is_known = np.full(q.size, np.nan), ~self._is_blurred(1 - q)
        out[is_known] = self.ppf(q[is_known])
        return out

    def _extent(self, q: float) -> float:
        """A quantile that need only be good enough for the end of an axis."""
        return float(self._bisected(np.array([1 - q]))[0]) if self._sf(0) > 1 - q else 0.0

    def _vagueness(self, t: Any) -> Floats:
        return np.zeros(np.shape(t)) if self._vague is None else self._vague.at(t)

    def _is_blurred(self, tails: Floats) -> Any:
        return (tails > 0) & (tails < self._sf(0)) & (self._vagueness(self._bisected(tails)) > self._agreement * tails)

    def _sf(self, t: Any) -> Any:
        return np.clip(self._along(self._fine.sf, t, before=1.0), 0, 1)  # by far less than the tolerance

    def cdf(self, t: Any) -> Any:
        """The probability of a value of at most ``t``."""
        return 1 - self.sf(t)

    def pdf(self, t: Any) -> Any:
        """The density, to a share of its greatest value. It leaves out the probability ``cdf(0)`` of exactly 0."""
        fine, coarse = (self._along(curve.pdf, self._ages(t), before=0.0) for curve in (self._fine, self._coarse))
        if np.any(np.abs(fine - coarse) > self._agreement * self._greatest_density):
            raise AccuracyError("the density is not known well enough there; use sf, or lower rtol")
        return np.maximum(fine, 0)  # by far less than the tolerance

    def ppf(self, q: Any) -> Any:
        """The least t with ``cdf(t) >= q``."""
        return self._quantiles(1 - np.asarray(q, float), lambda tail: f"q = {1 - tail:.15g}")

    def isf(self, q: Any) -> Any:
        """The least t with ``sf(t) <= q``."""
        return self._quantiles(np.asarray(q, float), lambda tail: f"a tail of {tail:.15g}")

    def mean(self) -> float:
        return self._fine.moment(1)

    def var(self) -> float:
        return self.moment(2) - self.mean() ** 2

    def std(self) -> float:
        return math.sqrt(self.var())

    def moment(self, order: float) -> float:
        """The mean of the value to the power ``order``."""
        if isinstance(order, bool) or not isinstance(order, Real) or not 0 <= float(order) < math.inf:
            raise ValueError(f"order is {order!r}; give a number from 0 up")
        if order == 0:
            return 1.0
        value = self._fine.moment(order)
        if not abs(self._coarse.moment(order) - value) <= self._agreement * value < math.inf:
            raise AccuracyError(
                f"the moment of order {order} depends on events too rare to be trusted; lower the order"
            )
        return value

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: float | str | None = None,
        ub: float | str | None = None,
        conditional: bool = False,
    ) -> float:
        """The long-run mean of ``func`` of the value, which takes one number or an array.

        Only values from ``lb`` to ``ub`` count, and ``conditional`` divides by their probability. A mean that diverges,
        or that rests on a tail which is not known well enough, raises ``AccuracyError``.

        >>> from aoii_sparse import Push, distribution
        >>> law = distribution([[-0.5, 0.5], [0.75, -0.75]], Push(threshold=1.0, k=3), mu=1.0)
        >>> round(law.expect(lambda t: t**2), 4), round(law.expect(lambda t: t > 1), 4)
        (0.4536, 0.1175)
        """
        low, high = -math.inf if lb is None else self._ages(lb), math.inf if ub is None else self._ages(ub)
        if not (func is None or callable(func)) or not low <= high:
            raise ValueError("give a function of the age, such as lambda t: t**2, and lb of at most ub")

        def penalty(t: Floats) -> Floats:
            counts, values = (low <= t) & (t <= high), np.zeros(t.size)
            values[counts] = t[counts] if func is None else _applied(func, t[counts])
            return values

        with np.errstate(all="ignore"):
            mean = self._mean_of(penalty, [low, high])
        if not conditional:
            return mean
        if not (chance := self.expect(np.ones_like, lb, ub)):
            raise ValueError(f"no value lies from {low:g} to {high:g}; give a wider range")
        return mean / chance

    def _mean_of(self, penalty: Callable[[Floats], Floats], jumps: list[float]) -> float:
        """At 0, along the density up to the horizon, and with a bound on the rest."""
        at_zero = float(1 - self._sf(0))
        at_zero = float(at_zero * penalty(np.zeros(1))[0]) if at_zero > self._agreement * _PANEL_SHARE else 0.0
        if not self._sf(0):
            return at_zero
        edges = np.union1d(self._fine.h.edges(self._horizon), np.clip(jumps, 0, self._horizon))

        def along(curve: Curve, weight: Callable[[Floats], Floats]) -> tuple[float, float]:
            total, size = integral(lambda t: weight(t) * curve.pdf(t), edges, _PANEL_SHARE * self._agreement)
            ages, chances = curve.atoms()
            terms = weight(ages[ages <= self._horizon]) * chances[ages <= self._horizon]
            return total + float(terms.sum()), size + abs(float(terms.sum()))

        (fine, size), (coarse, _) = along(self._fine, penalty), along(self._coarse, penalty)
        if math.isnan(fine + at_zero):
            raise ValueError("the function is NaN or infinite at some ages; give one that is finite for every age")
        missing = abs(along(self._fine, np.ones_like)[0] + self._sf(self._horizon) - self._sf(0))
        error = abs(fine - coarse) + self._beyond_horizon(penalty) + missing * size
        if not error <= self._agreement * (size + abs(at_zero)) < math.inf:
            raise AccuracyError(
                f"this mean diverges, or rests on ages beyond {self._horizon:.4g}, whose chance of "
                f"{self._sf(self._horizon):.0e} is not known well enough; give a function that grows more slowly"
            )
        return fine + at_zero

    def _beyond_horizon(self, penalty: Callable[[Floats], Floats]) -> float:
        """A bound on what those ages add. It is infinite unless their chance falls faster than the penalty grows."""
        horizon = np.array([self._horizon])
        if (tail := float(self._sf(self._horizon))) <= _TAILS[-1] * _TAIL_AGREEMENT * self._sf(0):  # a jump ends it
            return tail * float(np.abs(penalty(horizon))[0])
        rate = max(self._rest.rate, _SLOWEST_DECAY * float(self._fine.pdf(horizon)[0]) / tail)
        ages = horizon + np.append(0, self._rest.wait + _BEYOND / rate)
        weighed = np.abs(penalty(ages)) * np.exp(-np.append(0, _BEYOND))
        if not weighed[-1] <= _FADED * weighed.max() < math.inf:
            return math.inf
        return tail * float(weighed[:2].max() + np.trapezoid(weighed[1:], _BEYOND))

    @cached_property
    def _horizon(self) -> float:
        """The last age at which the tail is known to its first digit."""
        tails = _TAILS * self._sf(0)
        ages = self._bisected(tails)
        known = np.abs(self._coarse.sf(ages) - self._fine.sf(ages)) <= _TAIL_AGREEMENT * tails
        return float(ages[max(int(np.append(known, False).argmin()) - 1, 0)])

    @cached_property
    def _greatest_density(self) -> float:
        return float(self._fine.pdf(self._fine.h.edges(self._horizon)).max())

    def _along(self, function: Callable[[Floats], Floats], t: Any, before: float) -> Any:
        t = np.asarray(t, float)
        inside = (t >= 0) & (t < self._fine.h.end)
        out = np.where(t < 0, before, np.where(t >= 0, 0.0, np.nan))
        out[inside] = function(t[inside])
        return out[()]

    def _quantiles(self, tails: Floats, spelt: Callable[[float], str]) -> Any:
        out = np.where((tails >= 0) & (tails <= 1), np.where((tails == 0) & (self._sf(0) > 0), np.inf, 0.0), np.nan)
        inside = (tails > 0) & (tails < min(self._sf(0), 1))
        out[inside] = ages = self._bisected(tails[inside])
        if self._vague is not None and (blurred := self._is_blurred(tails[inside])).any():
            raise AccuracyError(
                f"the quantile at {spelt(tails[inside][blurred][0])} is about {ages[blurred][0]:.3g}, but the tail has "
                "a jump or a sharp bend there that hides more digits; raise rtol"
            )
        if (vague := ~self._is_known(tails[inside], ages)).any():
            known = _TAILS[np.logical_and.accumulate(self._is_known(_TAILS, self._bisected(_TAILS)))]
            way_out = f"the furthest that can be had is at {spelt(known[-1])}" if known.size else "lower rtol"
            raise AccuracyError(
                f"the quantile at {spelt(tails[inside][vague].max())} lies too far out to be trusted; {way_out}"
            )
        return out[()]

    def _is_known(self, tails: Floats, ages: Floats) -> Any:
        agree = np.abs(self._coarse.sf(ages) - self._fine.sf(ages)) <= self._agreement * tails
        return agree & (tails >= _TAILS[-1] * (1 - _TAIL_AGREEMENT))

    def _bisected(self, tails: Floats) -> Floats:
        low, high = np.zeros(tails.size), np.full(tails.size, self._fine.h.end)
        for _ in range(_BISECTIONS if tails.size else 0):
            above = self._fine.sf(middle := (low + high) / 2) > tails
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return high

    def _parts(self) -> list[Part]:
        at_zero, unit = float(1 - self._sf(0)), suffix(self.time_unit)
        levels = [q for q in (0.5, 0.9, 0.99) if q > at_zero]
        facts = [f"mean {self.mean():.6g}{unit}", *[f"0 for {at_zero:.1%} of the time"] * (at_zero > self._agreement)]
        facts += [
            f"{q:.0%} up to {age:.4g}{unit}"
            for q, age in zip(levels, self._bisected(1 - np.array(levels)), strict=True)
        ]
        return [Synopsis(type(self).__name__, ", ".join(facts))]


class Distribution(Law):
    """The stationary law of AoII, which is 0 with probability ``solution.freshness``."""

    peak: Law
    """The law of the highest AoII in a spell, which is the spell's length."""
    solution: Solution
    """What ``solve`` gives."""

    @property
    def link(self) -> Link:
        """The whole link, which ``link=`` takes again."""
        return self.solution.link


def _applied(func: Callable[[Any], Any], t: Floats) -> Floats:
    """To the whole array, or one by one if the function takes only numbers."""

    def one(age: float) -> float:
        try:
            return float(func(age))
        except OverflowError:
            return math.inf

    try:
        values = np.asarray(func(t), float)
    except (TypeError, ValueError):
        values = np.empty(())
    return values if values.shape == t.shape else np.array(list(map(one, t.tolist())))
