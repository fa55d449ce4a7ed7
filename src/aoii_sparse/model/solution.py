"""The answer for one source and one policy."""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.display import Displayed, Fields, Part, Title
from ..runtime.table import Table
from ..runtime.work import Work
from .links import DelayLaw, Link, OverLink, described
from .observation import Observation
from .policy import Policy
from .units import Dimension, suffix
from .valuations import NamesField


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(OverLink, Displayed):
    """Long-run averages, and the cycles behind them.

    The arrays have one entry per state, in the source's numbering. Cycle i runs from reaching agreement at state i to
    the next agreement. NaN marks a state that was skipped because it has no effect at the tolerance asked for, or a
    cycle that is not known well enough; the engine ``walk`` knows none. Times and rates are in the source's unit.

    >>> from aoii_sparse import Pull, gallery, solve
    >>> solve(gallery.q3(), Pull(0.5), mu=1.0).table["agreement"].round(4)
    array([0.4118, 0.1882])
    """

    aoii: float
    """The mean Age of Incorrect Information, a time."""
    sampling_rate: float
    """Samples per unit of time."""
    freshness: float
    """The probability that the monitor is right."""
    error_estimate: float
    """The relative error of ``aoii`` and of ``sampling_rate``."""
    method: str
    """The engine that gave the answer."""
    agreement: Floats
    """The probability that source and monitor are both at state i."""
    pi: Floats
    """The share of cycles that start at state i."""
    area: Floats
    """The mean area under AoII in cycle i."""
    duration: Floats
    """The mean length of cycle i."""
    samples: Floats
    """The mean number of samples in cycle i."""
    policy: Policy
    """The one that was solved."""
    mu: float | None
    """The rate of an exponential delay. None for any other."""
    delay: DelayLaw | None = None
    """Any other delay. It has a ``mean``, ``str`` describes it, and ``delay=`` takes it again."""
    names: NamesField = NamesField()  # noqa: RUF009  a descriptor, not a default
    """The source's state names as a tuple, or None if it has none."""
    by_value: Table | None = None
    """Of an observed source, a row for each ``value``: the probabilities that it is ``shown`` by the source, ``held``
    by the monitor, and both (``agreement``); and the parts of ``aoii`` and ``sampling_rate`` that accrue while it is
    held. Each of these columns sums to the whole. ``aoii`` is NaN on a large source if deliveries can be stale."""
    _observation: Observation | None = None
    _work: Work | None = None
    _link: Link | None = None

    @property
    def work(self) -> Work | None:
        """What this solve cost, in counts that do not depend on the machine's load. None if that was not stored.

        What it took over from an earlier solve is not counted again: the source's stationary law, or a sweep's tables.
        """
        return self._work

    @property
    def table(self) -> Table:
        """The results by state, with the states' names. ``pandas.DataFrame(solution.table)`` takes it."""
        columns = {name: getattr(self, name) for name in ("agreement", "pi", "area", "duration", "samples")}
        return Table(state=np.array(self.names) if self.names else np.arange(self.pi.size), **columns)

    def _parts(self) -> list[Part]:
        values = "" if self.by_value is None else f", {len(self.by_value['value']):,} observed values"
        title = f"Solution for {self.policy}, {described(self.link)}, {self.agreement.size:,} states{values}"
        lines = {
            "aoii": self._trusted(self.aoii) + suffix(self.time_unit),
            "sampling_rate": self._trusted(self.sampling_rate) + suffix(self.time_unit, Dimension.RATE),
            "freshness": self._trusted(self.freshness),
            "error_estimate": f"{self.error_estimate:.1e}",
            "method": self.method,
        }
        return [Title(title), Fields(lines)]

    def _trusted(self, value: float) -> str:
        """``value`` with the digits that the error estimate supports."""
        digits = next(digits for digits in range(12, 0, -1) if self.error_estimate <= 10.0 ** (1 - digits))
        return f"{value:.{digits}g}"
