"""What a file of delays holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.laws import measured
from ...model.links import Link
from ...model.units import Noted
from ...runtime.arrays import Floats
from ...runtime.errors import FormatError


@dataclass(frozen=True)
class Measurements:
    origin: str  # where in the file, such as "column 'rtt'"
    times: Floats  # of the packets that arrived
    weights: Floats | None = None  # a count or a share for each
    unit: str | None = None
    lost: float = 0  # packets, or their weight
    first_loss: str = ""  # what shows it
    round_trips: bool = False
    left_out: Sequence[str] = ()  # the rows and columns that hold no delays

    @property
    def delivered(self) -> float:
        return self.times.size if self.weights is None else float(self.weights.sum())

    @property
    def loss(self) -> float:
        return self.lost / (self.lost + self.delivered)

    def link(self) -> Link:
        if not self.delivered and not self.lost:
            raise FormatError("it holds no measured times; give one on each line")
        if self.loss == 1:
            raise FormatError(f"{self._losses()}, so it shows no delay; give a measurement in which some arrived")
        law = measured(self.times, self.weights)
        law.time_unit = Noted(self.unit) if self.unit else None
        return Link(law, loss=self.loss)

    def _losses(self) -> str:
        sent, shown = self.lost + self.delivered, f" ({self.first_loss})" if self.first_loss else ""
        if self.lost % 1 or sent % 1:
            return f"a weight of {self.lost:.6g} in {sent:.6g} was lost{shown}"
        return f"{self.lost:,.0f} of {sent:,.0f} packets were lost{shown}"

    def _use(self, source_unit: str | None) -> str:
        if source_unit is None:
            return f"the source's rates must be per {self.unit or 'that unit'}"
        return f"they {'are converted to' if self.unit else 'count as times in'} the source's unit, {source_unit}"

    def __str__(self) -> str:
        return self.told(None)

    def told(self, source_unit: str | None) -> str:
        """What was read, in one line."""
        if self.weights is None or (self.weights == np.round(self.weights)).all():
            amount = f"{self.delivered:,.0f} time{'s' * (self.delivered != 1)}"
        else:
            amount = f"{self.times.size:,} times with weights that sum to {self.delivered:.6g}"
        mean = f"{np.average(self.times, weights=self.weights):.6g}"
        parts = [
            f"read {amount} from {self.origin}, with a mean of {mean} {self.unit or 'in no stated unit'}",
            self._use(source_unit),
            *[f"{self._losses()}, which is a loss of {self.loss:.6g}"] * (self.lost > 0),
            *(f"left out {part}" for part in self.left_out),
            f"{'these are round trips' if self.round_trips else 'each counts as one way'}, "
            "and a round trip is not a one-way delay",
        ]
        return "; ".join(parts)
