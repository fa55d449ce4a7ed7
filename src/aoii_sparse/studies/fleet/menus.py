"""What the search knows of each member: the policies solved so far, and a floor under all the others."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ...model.policy import Policy
from ...runtime.arrays import Array, Floats, Indices
from .hulls import Hulls, RateRanges, hulls_of


class Offers(NamedTuple):
    """Policies, and their results."""

    member: Indices
    value: Array  # a common threshold or rate, or a whole policy
    aoii: Floats
    rate: Floats  # of sampling
    freshness: Floats

    def at(self, places: Array) -> "Offers":
        return Offers._make(column[places] for column in self)


class Doubts(NamedTuple):
    """Vertices of a floor that are cheaper than any solved policy, each with the range of a row that would take it."""

    tag: Indices
    rate: Floats
    ranges: RateRanges


class Menus(ABC):
    """``offers`` are in order of member, and then roughly by falling rate."""

    offers: Offers
    starts: Indices  # of each member's offers
    error: float  # relative: the largest of any offer
    is_loose = False  # whether no policy need come near the floors that are proven
    failure: Exception | None = None  # the latest of a policy that could not be solved

    def solved(self, ranges: RateRanges) -> Hulls:
        return hulls_of(self.starts, self.offers.rate, self.offers.aoii, ranges)

    @abstractmethod
    def floors(self, ranges: RateRanges) -> Hulls:
        """No policy that could yet be found within a range lies below its hull."""

    def proven(self, ranges: RateRanges) -> Hulls | None:
        """Floors under every policy, if those others are not."""
        return None

    @abstractmethod
    def resolve(self, doubts: Doubts, band: float) -> bool:
        """Solve more policies, and say whether any were new. Within the share ``band`` of a limit, one has met it."""

    @abstractmethod
    def approach(self, ranges: RateRanges, band: float) -> bool:
        """The same, towards a policy that spends the most that each range allows."""


def policy_of(value: Policy | float, like: Policy) -> Policy:
    """An offer's, of the same kind, order and unit as ``like``."""
    given = value.given if isinstance(value, Policy) else float(value)
    return type(like)(given, like.k, time_unit=like.time_unit)  # type: ignore[attr-defined,call-arg]
