"""What every route takes: a policy on a chain."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy import sparse

from ...model.chain import Chain
from ...model.delay import Delay
from ...model.kinds import Kind, SpellKind
from ...model.links import Link
from ...model.pairs import PairedPush, paired_push
from ...runtime.arrays import Floats, Indices

K = TypeVar("K", bound=Kind, covariant=True)

_UNIT_DECADES = 150  # from 1, of the fastest rate: the area of a spell is the square of a time
_DECADES = 50  # times that are further off the source's own would overflow when squared twice
_DIRECT_PRODUCTS = 3  # with O, where the agreement has a closed form
_ITERATED_PRODUCTS = 30  # and where GMRES finds it and two adjoints, if the cycles are alike


class Distinct(NamedTuple):
    values: Floats  # ascending
    of_state: Indices  # which of them each state has


@dataclass(frozen=True, eq=False)
class Problem(Generic[K]):
    chain: Chain
    kind: K
    values: Floats  # at each state
    link: Link
    delay: Delay  # the link, as the formulas see it on this chain
    rtol: float = 1e-8  # wanted of the answer
    seed: int = 0  # of a route that draws random numbers
    labels: Indices | None = None  # each state's estimate, if states share estimates or the policy is by pairs
    pairs: Floats | None = None  # thresholds by estimate and present value; a state's value is then its row's longest

    @cached_property
    def distinct(self) -> Distinct:
        if (self.values == self.values[0]).all():
            return Distinct(self.values[:1], np.zeros(self.values.size, np.intp))
        return Distinct(*np.unique(self.values, return_inverse=True))

    @cached_property
    def paired(self) -> PairedPush | None:
        """The thresholds by pairs with their link, if a spell's age must be followed beside a transmission's timer."""
        return None if self.pairs is None else paired_push(self.kind.stages(self.pairs, self.link), self.link)

    @property
    def common(self) -> bool:
        return self.distinct.values.size == 1

    @property
    def memoryless(self: "Problem[SpellKind]") -> bool:
        """Whether the rate of deliveries depends on the source's state alone."""
        return self.labels is None and self.common and self.kind.is_memoryless(self.values[0])

    @property
    def phases(self: "Problem[SpellKind]") -> float:
        """The most phases of a threshold that a spell waits out."""
        return self.kind.k if self.kind.thresholds(self.distinct.values).any() else 0

    @property
    def delay_error(self) -> float:
        """Relative, of the times in a spell, from how the delay is represented."""
        intervals = self.kind.intervals(self.values if self.pairs is None else self.pairs)
        return self.delay.error + float(self.delay.resolution / intervals.min(where=intervals > 0, initial=np.inf))

    @property
    def resting(self) -> Indices:
        """The states that never sample: an estimate that gets there stays."""
        return np.flatnonzero(self.values == self.kind.never)

    @cached_property
    def is_always_right(self) -> bool:
        has_changes = self.chain.size > 1 and (self.labels is None or bool(np.ptp(self.labels)))
        return self.kind.is_always_right(self.values if self.pairs is None else self.pairs, self.delay, has_changes)

    @property
    def rests(self) -> bool:
        """Whether the estimate ends at one state or value, or follows the source at once."""
        return self.is_always_right or self.resting.size > 0

    @cached_property
    def wait(self) -> Floats:
        """For each cycle, a bound on the mean time left in a spell, however old it is."""
        return self.kind.longest_wait(self.values, self.delay, float(self.chain.exit_rates.max()))

    @property
    def waits_are_bounded(self) -> bool:
        """They are not if a value or some pairs never sample."""
        return not self.resting.size and (self.pairs is None or bool(np.isfinite(self.pairs).all()))

    @cached_property
    def longest_wait(self) -> float:
        return float(self.wait.max())

    @property
    def delivery_rates(self: "Problem[SpellKind]") -> Floats:
        """Each cycle's, were the source to stay at the cycle's own state."""
        return self.kind.delivery_rate(self.values, self.delay, self.chain.exit_rates)

    @property
    def idle_samples(self: "Problem[SpellKind]") -> Floats:
        return self.kind.idle_samples(self.values, self.delay, self.chain.exit_rates)

    @cached_property
    def change_rates(self) -> Floats:
        """At which the value that the sensor sees changes, from each state."""
        if self.labels is None:
            return self.chain.exit_rates
        rates = self.chain.rates
        changes = np.repeat(self.labels, np.diff(rates.indptr)) != self.labels[rates.indices]
        changing = sparse.csr_array((rates.data * changes, rates.indices, rates.indptr), rates.shape)
        return np.asarray(changing.sum(axis=1) + self.chain.leak)

    @cached_property
    def samples_per_delivery(self) -> Floats:
        return self.delay.samples_per_delivery(self.chain.exit_rates)

    @property
    def products(self: "Problem[SpellKind]") -> float:
        """About how many products with O the answer takes: more where the cycles are very unlike."""
        if self.memoryless:
            return _DIRECT_PRODUCTS
        spread = math.log(self.longest_wait / self.wait.min())
        return _ITERATED_PRODUCTS * max(spread - 1, 1)

    def checked(self) -> Self:
        """Refuse a rate or a time that is absurdly far from those of the source."""
        if fastest := float(self.chain.exit_rates.max()):
            if abs(np.log10(fastest)) > _UNIT_DECADES:
                raise ValueError(
                    f"the source's largest exit rate is {fastest:g}, so the squares of its times are beyond a float; "
                    "use a unit of time in which the rates are nearer to 1"
                )
            finite = self.values[(self.values > 0) & (self.values < np.inf)]
            _check_scale(
                "mu" if self.delay.is_exponential else "the rate of deliveries", np.array([self.delay.rate]), fastest
            )
            _check_scale(self.kind.parameter, finite, float(self.kind.intervals(1 / fastest)))
        return self

    def on(self, part: Chain, kept: Indices) -> Self:
        """The same policy on the ``kept`` states."""
        labels = None if self.labels is None else self.labels[kept]
        return replace(self, chain=part, values=self.values[kept], labels=labels)


def _check_scale(name: str, values: Floats, scale: float) -> None:
    absurd = values[np.abs(np.log10(values) - np.log10(scale)) > _DECADES]
    if absurd.size:
        raise ValueError(
            f"{name} is {absurd[0]:g}, over 1e{_DECADES} times off the source's own scale of {scale:g}; "
            "give a nearer value, or the limit itself"
        )
