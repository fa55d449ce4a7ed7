"""What a small change in each estimate's value does to the results, for all the estimates at once.

A result is z·f, so it changes by z·δf + δz·f. Where no delivery is stale, a spell keeps its estimate. Then the time to
come, and so f, depends on each lane's own estimate alone. And δz·f is what the changed timers gain where they run, by
the worth h of the lanes. So both terms split by estimate.
"""

import numpy as np

from ...model.protocol import Lasts
from ...model.timers import Erlang
from ...runtime.arrays import Floats
from .joint import Joint


def is_separable(joint: Joint, other: Joint) -> bool:
    """Whether the changes from the one to the other split so, on the same lanes."""
    for name, block in joint.automaton.blocks.items():
        following = other.automaton.blocks[name]
        if block.stage.may_go_stale or block.ports != following.ports:
            return False
        if block.is_relaxed and block.stage.lasts is not Lasts.ALWAYS and _stretch(joint, other, name).any():
            return False
    return True


def timers_gain(joint: Joint, other: Joint, z: Floats, worth: Floats, centred: Floats) -> Floats:
    """δz·f on each lane, given the ``worth`` h of the ``centred`` reward f - y."""
    chain, gains = joint.chain, np.zeros(z.shape)
    for name, block in joint.automaton.blocks.items():
        if block.is_relaxed:
            # A longer phase gathers f - y + Qh for longer. Its equal, ν (h - h of the next), cancels at a fast pace ν.
            stretch = joint.spread(_stretch(joint, other, name))
            for phase in block.ports:
                drift = chain.rates @ worth[:, phase] - chain.exit_rates[:, None] * worth[:, phase]
                gains[:, phase] += stretch * (centred[:, phase] + drift)
        else:
            ports = [worth[:, port] for port in block.ports]
            before, after = (one.whole.passes[name].backward(ports) for one in (joint, other))
            gains[:, block.entry] = after - before
    return np.asarray(np.einsum("jc,jc->c", z, gains))


def _stretch(joint: Joint, other: Joint, name: str) -> Floats:
    """The relative change in a relaxed stage's mean time, indexed [value, mode]."""
    before, after = (_means(one, name) for one in (joint, other))
    return np.divide(after, before, out=np.ones(after.shape), where=before != after) - 1


def _means(joint: Joint, name: str) -> Floats:
    block = joint.automaton.blocks[name]
    assert isinstance(block.stage.timer, Erlang)
    return block.stage.timer.by_pair(joint.partition.count).T[:, block.estimates]
