"""Reasons to distrust a fit."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from ...runtime.arrays import Floats, Indices
from .contract import LogModel
from .sums import sums

LEAST_EXITS = 20  # from a state, for the shape of its stays to be judged
_FALSE_ALARMS = 1e-3  # the chance that a log of exponential stays is doubted, whatever the count of its states
_FAR = 0.15  # a score over the root of the exits; gamma laws reach it at a shape of about 0.8 or 1.25
_SKEWNESS = 2.0  # of one stay's part in a score
_SHOWN = 3  # names in a message


def departures(score: Floats, variance: Floats, exits: Indices) -> Floats:
    """The sign of each state's score if it is both significant and large, and else 0."""
    is_judged = (exits >= LEAST_EXITS) & (variance > 0)
    z, root = score / np.sqrt(np.where(is_judged, variance, np.inf)), np.sqrt(np.maximum(exits, 1))
    normal = -ndtri(_FALSE_ALARMS / 2 / max(is_judged.sum(), 1))
    critical = normal + (z > 0) * _SKEWNESS * (normal**2 - 1) / (6 * root)  # Cornish and Fisher's, for the long tail
    return np.sign(z) * (abs(z) > np.maximum(critical, _FAR * root))


def doubts(model: LogModel) -> Iterator[str]:
    names, columns, memory = model.log.states, model.columns, model.memory()
    if memory.any():
        kinds = {"more varied": np.flatnonzero(memory > 0), "more regular": np.flatnonzero(memory < 0)}
        found = "; ".join(f"{kind} in {listed(names, states)}" for kind, states in kinds.items() if states.size)
        way_out = "fit with phases='auto' (--phases auto), and check the model by a replay"
        if model.log.polled:
            way_out = "a log of every change would allow phases"
        yield f"the stays are far from exponential ({found}), so AoII may be far off; {way_out}"
    if (kept := never_left(model)).size:
        yield (
            f"the log never leaves {listed(names, kept)}, so the fitted source stays there for ever once it is there, "
            "and its long-run AoII is then 0; observe for longer, leave out those rows, "
            "or add a rate of return to the source's generator"
        )
    if (unbounded := np.flatnonzero(np.isinf(columns.high))).size:
        shown = [f"{names[columns.origin[k]]!r} to {names[columns.target[k]]!r}" for k in unbounded[:_SHOWN]]
        way_out = "read the state more often" if model.log.polled else "observe for longer"
        yield (
            f"a rate is not identified ({', '.join(shown)}{_more(unbounded.size)}): the log sets no upper bound on "
            f"it, so its value means little; {way_out}, or limit the transitions with allowed="
        )


def never_left(model: LogModel) -> Indices:
    return np.flatnonzero(sums(model.columns.origin, model.columns.rate, len(model.log.states)) == 0)


def listed(names: Sequence[str], states: Indices) -> str:
    return ", ".join(f"{names[state]!r:.60}" for state in states[:_SHOWN]) + _more(states.size)


def _more(count: int) -> str:
    return f" and {count - _SHOWN:,} more" if count > _SHOWN else ""
