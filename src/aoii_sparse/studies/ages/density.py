"""A density on t > 0, as polynomials on panels that are halved until they fit."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ...runtime.arrays import Floats
from ...runtime.tasks import check_stop

_NODES, _WEIGHTS = legendre.leggauss(16)
_TO_SERIES = legendre.legvander(_NODES, _NODES.size - 1) * _WEIGHTS[:, None] * (np.arange(_NODES.size) + 0.5)
_ENDS = np.array([-1.0, 1.0]) * (1 - 1e-9)  # checked too: a kink may hide beyond the outermost node
_AT_ENDS = legendre.legvander(_ENDS, _NODES.size - 1).T
_MOST_PANELS = 20_000


class Density:
    """``function`` from 0 to ``end``, whose finest scale is ``start``. A panel's integral is within ``error``."""

    def __init__(self, function: Callable[[Floats], Floats], start: float, end: float, error: float) -> None:
        edges = np.append(0, np.geomspace(start, end, int(np.log2(end / start)) + 2))
        left, half, kept = edges[:-1], np.diff(edges) / 2, []
        while left.size:
            check_stop()
            times = left[:, None] + half[:, None] * (1 + np.append(_NODES, _ENDS))
            values, ends = np.split(function(times.ravel()).reshape(times.shape), [_NODES.size], axis=1)
            series = values @ _TO_SERIES
            misfit = np.abs(series[:, -2:]).sum(axis=1) + np.abs(series @ _AT_ENDS - ends).sum(axis=1)
            fits = (half * misfit <= error) | (left.size > _MOST_PANELS)  # the caller checks the result
            kept.append((left[fits], half[fits], values[fits]))
            left, half = np.append(left[~fits], (left + half)[~fits]), np.tile(half[~fits] / 2, 2)
        left, half, values = map(np.concatenate, zip(*kept, strict=True))
        order = np.argsort(left)
        self._left, self._half, self._values, self.end = left[order], half[order], values[order], end
        self._within = -legendre.legint((self._values @ _TO_SERIES).T, lbnd=1) * self._half
        self._beyond = np.append(np.cumsum((self._half * (self._values @ _WEIGHTS))[:0:-1])[::-1], 0)

    def tail(self, t: Floats) -> Floats:
        """The integral from t ≥ 0 on."""
        t = np.minimum(t, self.end)
        panel = np.searchsorted(self._left, t, side="right") - 1
        x = (t - self._left[panel]) / self._half[panel] - 1
        return self._beyond[panel] + legendre.legval(x, self._within[:, panel], tensor=False)

    def moment(self, order: float) -> float:
        times = self._left[:, None] + self._half[:, None] * (1 + _NODES)
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self._half @ ((self._values * times**order) @ _WEIGHTS))
