"""A density on t > 0, as polynomials on panels that are halved until they fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...runtime.arrays import Array, Floats
from ...runtime.tasks import check_stop

_ORDER = 16  # Gauss-Legendre nodes in a panel, which is mapped to -1 ≤ x ≤ 1
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# From values at the nodes to Legendre coefficients: c_n = (n + ½) ∫ f P_n dx
_TO_SERIES = legendre.legvander(_NODES, _ORDER - 1) * _WEIGHTS[:, None] * (np.arange(_ORDER) + 0.5)
_INSET = 1e-9  # keeps a panel's ends on its own side of a jump
_ENDS = np.array([-1.0, 1.0]) * (1 - _INSET)  # checked too: a kink may hide beyond the outermost node
_AT_ENDS = legendre.legvander(_ENDS, _ORDER - 1).T
_NARROWEST = 1e-13  # of the time; a panel that holds a jump is not halved beyond this
_MOST_PANELS = 20_000  # still to be halved; more mean that the function is noisy, and the caller checks the result


class _Pieces(NamedTuple):
    left: Floats  # edge
    half: Floats  # of the width
    values: Floats  # at the nodes


def _fitting_panels(function: Callable[[Floats], Floats], edges: Floats, error: float, pointwise: float) -> _Pieces:
    """Halve the panels between these edges until each one's integral and values are within the errors, in order."""
    left, half = edges[:-1], np.diff(edges) / 2
    kept = []
    while left.size:
        check_stop()
        times = left[:, None] + half[:, None] * (1 + np.append(_NODES, _ENDS))
        sampled = function(times.ravel()).reshape(times.shape)
        values, at_ends = sampled[:, :_ORDER], sampled[:, _ORDER:]
        misfit = _misfit(values, at_ends)
        is_last = (half <= _NARROWEST * (left + edges[1])) | (left.size > _MOST_PANELS) | ~np.isfinite(misfit)
        fits = (half * misfit <= error) & (misfit <= pointwise) | is_last
        kept.append(_Pieces(left[fits], half[fits], values[fits]))

        left, half = left[~fits], half[~fits]
        left, half = np.append(left, left + half), np.tile(half / 2, 2)
    found = _Pieces(*map(np.concatenate, zip(*kept, strict=True)))
    order = np.argsort(found.left)
    return _Pieces(found.left[order], found.half[order], found.values[order])


def _misfit(values: Floats, at_ends: Floats) -> Floats:
    """For each panel, the last even and odd coefficients, and how far the polynomial misses the ends."""
    series = values @ _TO_SERIES
    return np.abs(series[:, -2:]).sum(axis=1) + np.abs(series @ _AT_ENDS - at_ends).sum(axis=1)


def integral(function: Callable[[Floats], Floats], edges: Floats, share: float) -> tuple[float, float]:
    """Between the outer edges, of the function and of its size. A panel errs by that ``share`` of the latter."""
    size = np.inf
    for _ in range(2):  # the first pass finds the size
        _, half, values = _fitting_panels(function, edges, share * size, np.inf)
        size = float(half @ (np.abs(values) @ _WEIGHTS))
    return float(half @ (values @ _WEIGHTS)), size


class Density:
    """``function`` from 0 to the last of some first ``edges``.

    A panel's integral is within ``error``, and its values within ``pointwise``.
    """

    def __init__(
        self, function: Callable[[Floats], Floats], edges: Floats, error: float = np.inf, pointwise: float = np.inf
    ) -> None:
        self.end = float(edges[-1])
        self._left, self._half, self._values = _fitting_panels(function, edges, error, pointwise)
        self._series = (self._values @ _TO_SERIES).T

        # A tail is the integral to the end of its own panel, as a series in x, plus that over all later panels.
        self._within = -legendre.legint(self._series, lbnd=1) * self._half
        integrals = self._half * (self._values @ _WEIGHTS)
        from_each_on = np.cumsum(integrals[::-1])[::-1]
        self._beyond = np.append(from_each_on[1:], 0)

    def edges(self, until: float) -> Floats:
        return np.append(self._left[self._left < until], until)

    def value(self, t: Floats) -> Floats:
        return self._at(self._series, t)[0]

    def slope(self, t: Floats) -> Floats:
        return self._at(legendre.legder(self._series) / self._half, t)[0]

    def falls(self) -> tuple[Floats, Floats]:
        """The ends of the panels, and how far the density drops at each."""
        at_start, at_end = legendre.legval(np.array([-1.0, 1.0]), self._series).T
        return np.append(self._left[1:], self.end), at_end - np.append(at_start[1:], 0)

    def tail(self, t: Floats) -> Floats:
        """The integral from t on."""
        within, panel = self._at(self._within, t)
        return np.asarray(self._beyond[panel] + within)

    def moment(self, order: float) -> float:
        """The integral of t^order times the density."""
        times = self._left[:, None] + self._half[:, None] * (1 + _NODES)
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self._half @ ((self._values * times**order) @ _WEIGHTS))

    def _at(self, series: Floats, t: Floats) -> tuple[Array, Array]:
        """At t ≥ 0, with each one's panel."""
        t = np.minimum(t, self.end)
        panel = np.searchsorted(self._left, t, side="right") - 1
        x = (t - self._left[panel]) / self._half[panel] - 1
        return legendre.legval(x, series[:, panel], tensor=False), panel
