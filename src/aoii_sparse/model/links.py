"""The link between the sensor and the monitor, as the user gives it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .amounts import numbers_and_unit
from .delay import Exponential
from .laws import Atoms as Atoms  # pickles name it here, with Discrete and Continuous
from .laws import DelayLaw, Discrete, measured
from .policy import Policy, is_polling, positive
from .scipy_laws import Continuous as Continuous
from .scipy_laws import is_scipy_law, scipy_law
from .timers import Timer
from .units import Dimension, checked_unit, factor, suffix

_GIVE = "a time, a list of measured times, or a frozen law such as scipy.stats.gamma(2.5, scale=0.2)"

Law = Exponential | DelayLaw


@dataclass(frozen=True, init=False, repr=False)
class Link:
    """What becomes of a sample on its way to the monitor. Give exactly one of ``delay`` and ``mu``, as for ``solve``.

    ``loss`` is the chance that a finished transmission is lost. With ``abandon=False`` a transmission runs on when the
    source moves, and so may deliver a stale value. ``request`` is the time that a pull policy's request takes to reach
    the sensor, in any form that ``delay`` takes.

    Times and rates may have a unit, as in ``"200ms"``, ``"5/s"`` or a ``timedelta``. Numbers and laws without one are
    in ``time_unit``, by default the source's.

    >>> Link(0.5, loss=0.1, abandon=False)
    Link(delay=0.5, loss=0.1, abandon=False)
    """

    law: Law
    loss: float
    """The chance that a finished transmission is lost."""
    abandon: bool
    """Whether a change of the value ends a transmission."""
    request: Law | None
    """The law of a request's delay, which ``request=`` takes again. None if it takes no time."""

    def __init__(
        self,
        delay: Any = None,
        mu: float | str | None = None,
        loss: float | str = 0,
        abandon: bool = True,
        request: Any = None,
        *,
        time_unit: str | None = None,
    ) -> None:
        loss, _ = numbers_and_unit("loss", loss, None) if isinstance(loss, str) else (loss, None)
        if isinstance(loss, bool) or not isinstance(loss, Real) or not 0 <= float(loss) < 1:
            raise ValueError(f"loss is {loss!r:.60}; give a chance from 0 to below 1, such as 0.1 for 10%")
        if not isinstance(abandon, bool | np.bool_):
            raise ValueError(f"abandon is {abandon!r:.60}; give True or False")
        unit, law, asking = checked_unit(time_unit), law_of(mu, delay), _request_law(request)
        law, asking = _marked(law, law.time_unit or unit), asking and _marked(asking, asking.time_unit or unit)
        vars(self).update(law=law, loss=float(loss), abandon=bool(abandon), request=asking)

    @property
    def mu(self) -> float | None:
        """The rate of an exponential delay. None for any other."""
        return self.law.mu if isinstance(self.law, Exponential) else None

    @property
    def delay(self) -> DelayLaw | None:
        """Any other delay. It has a ``mean``, ``str`` describes it, and ``delay=`` takes it again."""
        return None if isinstance(self.law, Exponential) else self.law

    @property
    def timer(self) -> Timer:
        return self.law.timer

    @property
    def may_go_stale(self) -> bool:
        return not self.abandon and self.law.typical > 0

    @property
    def is_ideal(self) -> bool:
        # It has a delay, and nothing else.
        return self.abandon and not self.loss and self.request is None

    def __repr__(self) -> str:
        return f"Link({described(self)})"


class OverLink:
    """A result. It has the fields that ``recorded`` gives; one from an older pickle lacks the last."""

    mu: float | None
    delay: DelayLaw | None
    _link: Link | None

    @property
    def link(self) -> Link:
        """The whole link, which ``link=`` takes again."""
        return self._link or Link(self.delay, self.mu)

    @property
    def time_unit(self) -> str | None:
        """The unit of time of all its times and rates, if that is known."""
        return self.link.law.time_unit


def link_of(mu: Any, delay: Any = None, link: Any = None) -> Link:
    """From the three arguments of a public function. A whole link may stand in any of their places."""
    if link is not None and not isinstance(link, Link):
        raise ValueError(f"link is {link!r:.60}; give a Link, such as Link(delay=0.5, loss=0.1)")
    given = [one for one in (mu, delay, link) if one is not None]
    if link is not None and len(given) > 1:
        raise ValueError("a link has its own delay, and mu or delay is given too; give it to the Link alone")
    return given[0] if len(given) == 1 and isinstance(given[0], Link) else Link(delay, mu)


def law_of(mu: Any, delay: Any = None) -> Law:
    if (mu is None) == (delay is None):
        which = "both are given" if mu is not None else "neither is given"
        raise ValueError(f"give either mu, the rate of an exponential delay, or delay; {which}")
    if delay is None:
        mu, unit = numbers_and_unit("mu", mu, Dimension.RATE)
        return Exponential(positive("mu", mu), time_unit=unit)
    if isinstance(delay, Law):
        return delay
    if isinstance(delay, Link):
        raise ValueError(f"delay is the whole {delay!r:.80}; give its delay alone, as link.delay")
    if is_scipy_law(delay):
        return _from_scipy(delay)
    times, unit = numbers_and_unit("delay", delay, Dimension.TIME)
    return _marked(_from_times(times), unit)


def link_in(link: Link, unit: str | None) -> Link:
    """With its times in ``unit``, which is a source's or a log's. Every door takes a link through here.

    >>> link_in(Link(mu="2/min", request="6s"), "min")
    Link(mu=2/min, request=0.1 min)
    """
    law = _law_in("the link's delay", link.law, unit)
    request = link.request and _law_in("the request's delay", link.request, unit)
    return link if law is link.law and request is link.request else altered(link, delay=law, request=request)


def _law_in(name: str, law: Law, unit: str | None) -> Law:
    if (scale := factor(name, law.time_unit, unit)) == 1:
        return _marked(law, unit)
    if isinstance(law, Exponential):
        return Exponential(positive("mu", law.mu * scale.denominator / scale.numerator), time_unit=unit)
    return _marked(law.times(float(scale)), unit)


def _marked(law: Law, unit: str | None) -> Law:
    """The same numbers, as times in this unit."""
    if law.time_unit == unit and type(law.time_unit) is type(unit):  # a noted unit equals a stated one
        return law
    if isinstance(law, Exponential):
        return replace(law, time_unit=unit)
    marked = object.__new__(type(law))  # copy.copy would pickle it, which a user's own law may not bear
    vars(marked).update(vars(law), time_unit=unit)
    return marked


def altered(link: Link, **changes: Any) -> Link:
    """With another ``delay``, ``loss``, ``abandon`` or ``request``."""
    arguments: dict[str, Any] = {"delay": link.law, "loss": link.loss, "abandon": link.abandon, "request": link.request}
    return Link(**arguments | changes)


def is_basic(policy: Policy | None, link: Link) -> bool:
    """Whether a delay describes the link, and any requests are Poisson: the older file formats hold nothing else."""
    return link.is_ideal and not (policy is not None and is_polling(policy))


def recorded(link: Link) -> dict[str, Any]:
    """The fields of a result that is ``OverLink``."""
    return {"mu": link.mu, "delay": link.delay, "_link": link}


def spelt(law: Law) -> str:
    """As ``--delay`` takes it."""
    return f"expon:scale={law.typical:.12g}" if isinstance(law, Exponential) else str(law)


def described(link: Link) -> str:
    law, unit = link.law, link.law.time_unit
    parts = [f"{law}{suffix(unit, Dimension.RATE)}" if link.delay is None else f"delay={law}{suffix(unit)}"]
    if link.loss:
        parts.append(f"loss={link.loss:.12g}")
    if not link.abandon:
        parts.append("abandon=False")
    if link.request is not None:
        parts.append(f"request={spelt(link.request)}{suffix(link.request.time_unit)}")
    return ", ".join(parts)


def link_cells(link: Link) -> dict[str, Any]:
    """Every column that it may have in a table."""
    request = law_of(None, 0.0) if link.request is None else link.request
    return {
        "mu": link.mu or math.nan,
        "delay": spelt(link.law),
        "mean_delay": _mean(link.law),
        "loss": link.loss,
        "abandon": link.abandon,
        "request_delay": spelt(request),
        "mean_request_delay": _mean(request),
        "time_unit": link.law.time_unit,
    }


def link_columns(links: Sequence[Link]) -> tuple[str, ...]:
    """Those that a table needs to describe these links."""
    needs = {
        ("mu",): True,
        ("delay", "mean_delay"): any(link.mu is None for link in links),
        ("loss",): any(link.loss for link in links),
        ("abandon",): not all(link.abandon for link in links),
        ("request_delay", "mean_request_delay"): any(link.request is not None for link in links),
        ("time_unit",): any(link.law.time_unit for link in links),
    }
    return tuple(name for names, is_needed in needs.items() if is_needed for name in names)


def link_document(link: Link) -> dict[str, Any]:
    """Its attributes, for JSON."""
    delay, request = (None if law is None else _law_document(law) for law in (link.delay, link.request))
    return {"mu": link.mu, "delay": delay, "loss": link.loss, "abandon": link.abandon, "request": request}


def _law_document(law: Law) -> dict[str, Any]:
    """Measured times are written out, since no name gives them again."""
    document: dict[str, Any] = {"law": spelt(law), "mean": _mean(law)}
    if isinstance(law, Discrete) and law.atoms(0).times.size > 1:
        document |= law.atoms(0)._asdict()
    return document


def _mean(law: Law) -> float:
    return law.typical if isinstance(law, Exponential) else law.mean


def identity(link: Link) -> list[Any]:
    """Numbers that tell it from any other link, in a stored digest."""
    if link.is_ideal:
        return _law_identity(link.law)
    request = [] if link.request is None else _law_identity(link.request)
    return [*_law_identity(link.law), -1.0, link.loss, float(link.abandon), *request]


def _law_identity(law: Law) -> list[Any]:
    """Computed quantiles may differ between machines in their last bits, so a continuous law goes by its name."""
    if isinstance(law, Exponential):
        return [law.mu]
    return list(law.atoms(0)) if law.is_exact else [list(str(law).encode())]


def with_mean(link: Link, mean: Any) -> Link:
    """With the same shape of delay."""
    mean, unit = numbers_and_unit("the mean delay", mean, Dimension.TIME)
    if isinstance(mean, Real) and mean == 0:
        return altered(link, delay=0.0)
    mean, law = positive("the mean delay", mean), link.law
    if isinstance(law, Exponential):
        return altered(link, delay=Exponential(1 / mean, time_unit=unit))
    if not 0 < law.mean < math.inf:
        raise ValueError(f"the delay {law} has a mean of {law.mean:g}, which no scale changes; give another law")
    return altered(link, delay=_marked(law.times(mean / law.mean), unit))


def _request_law(given: Any) -> Law | None:
    try:
        law = None if given is None else law_of(None, given)
    except ValueError as error:
        raise ValueError(f"the request's {str(error).removeprefix('the ')}") from None
    return law if law is not None and law.typical > 0 else None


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


def _from_scipy(given: Any) -> Law:
    law, family = scipy_law(given), getattr(given, "dist", given)
    if getattr(family, "name", None) == "expon" and given.support()[0] == 0:
        return Exponential(1 / positive("the delay's scale", law.mean))
    return law
