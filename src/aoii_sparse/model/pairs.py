"""Thresholds by pairs that have no renewal form, as the engines see them."""

from typing import NamedTuple

from ..runtime.arrays import Floats
from .delay import Exponential
from .laws import DelayLaw
from .links import Link
from .protocol import Stages, limited_wait, sends_without_memory
from .scipy_laws import Continuous


class PairedPush(NamedTuple):
    limits: Floats  # on AoII, by [estimate, value]
    law: DelayLaw
    loss: float
    abandons: bool


def paired_push(stages: Stages, link: Link) -> PairedPush | None:
    """None unless the stages wait for an age limit and then send over this link, and no schedule can stand for that."""
    if (found := limited_wait(stages)) is None:
        return None
    limits, send = found
    return None if sends_without_memory(send) else PairedPush(limits, _drawn(link), send.loss, not send.may_go_stale)


def _drawn(link: Link) -> DelayLaw:
    if not isinstance(link.law, Exponential):
        return link.law
    from scipy import stats  # slow to import

    return Continuous(stats.expon(scale=link.law.typical))
