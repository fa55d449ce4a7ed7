"""The link as the user gives it: the rate ``mu`` of an exponential delay, or any law of ``delay``."""

import math
from numbers import Real
from typing import Any

import numpy as np

from .delay import Exponential
from .laws import Atoms as Atoms  # pickles name it here, with Discrete and Continuous
from .laws import DelayLaw, Discrete, measured
from .policy import positive
from .scipy_laws import Continuous as Continuous
from .scipy_laws import is_scipy_law, scipy_law

_GIVE = "a time, a list of measured times, or a frozen law such as scipy.stats.gamma(2.5, scale=0.2)"

Link = Exponential | DelayLaw


def link_of(mu: Any, delay: Any = None) -> Link:
    """From the two arguments of a public function, or the two fields of a result."""
    if (mu is None) == (delay is None):
        which = "both are given" if mu is not None else "neither is given"
        raise ValueError(f"give either mu, the rate of an exponential delay, or delay; {which}")
    if delay is None:
        return mu if isinstance(mu, Link) else Exponential(positive("mu", mu))
    if isinstance(delay, Link):
        return delay
    if is_scipy_law(delay):
        return _from_scipy(delay)
    return _from_times(delay)


def recorded(link: Link) -> dict[str, Any]:
    """The fields ``mu`` and ``delay`` of a result."""
    return {"mu": link.mu, "delay": None} if isinstance(link, Exponential) else {"mu": None, "delay": link}


def described(link: Link) -> str:
    return str(link) if isinstance(link, Exponential) else f"delay={link}"


def link_cells(link: Link) -> dict[str, Any]:
    """Its columns in a table."""
    if isinstance(link, Exponential):
        return {"mu": link.mu, "delay": f"expon:scale={link.typical:.12g}", "mean_delay": link.typical}
    return {"mu": math.nan, "delay": str(link), "mean_delay": link.mean}


def identity(link: Link) -> list[Any]:
    """Numbers that tell it from any other link, in a stored digest.

    Computed quantiles may differ between machines in their last bits, so a continuous law goes by its name.
    """
    if isinstance(link, Exponential):
        return [link.mu]
    return list(link.atoms(0)) if link.is_exact else [list(str(link).encode())]


def with_mean(link: Link, mean: Any) -> Link:
    """The same shape of law."""
    if isinstance(mean, Real) and mean == 0:
        return _from_times(0.0)
    mean = positive("the mean delay", mean)
    if isinstance(link, Exponential):
        return Exponential(1 / mean)
    if not 0 < link.mean < math.inf:
        raise ValueError(f"the delay {link} has a mean of {link.mean:g}, which no scale changes; give another law")
    return link.times(mean / link.mean)


def _from_times(given: Any) -> Discrete:
    try:
        times = np.asarray(given)
        if times.dtype.kind not in "iufO" or times.squeeze().ndim > 1:
            raise TypeError
        times = times.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"delay is {given!r:.60}; give {_GIVE}") from None
    if not times.size:
        raise ValueError("delay holds no times; give at least one")
    if (faulty := ~((times >= 0) & (times < np.inf))).any():
        place = f"[{faulty.argmax()}]" if times.ndim else ""
        raise ValueError(f"delay{place} is {times.flat[faulty.argmax()]:g}; a time must be finite, and 0 or more")
    return measured(times)


def _from_scipy(given: Any) -> Link:
    law, family = scipy_law(given), getattr(given, "dist", given)
    if getattr(family, "name", None) == "expon" and given.support()[0] == 0:
        return Exponential(1 / positive("the delay's scale", law.mean))
    return law
