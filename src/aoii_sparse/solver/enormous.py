"""Thresholds so long that the chance of a sample is below the smallest number."""

from typing import Any

import numpy as np

from ..engines.contract.problem import Problem
from ..model.generator import label
from ..model.source import Source
from ..runtime.errors import AccuracyError

_STAYS = 100  # of the source, in a threshold that may be enormous
_SMALL = 60  # states; up to here the limit is worth an eigenvalue problem for each
_UNDERFLOW = 600  # e^-600 is near the smallest number
_DECISIVE = 30  # the estimate is at any other state e^-30 as often


def refusal(source: Source, problem: Problem[Any]) -> AccuracyError | None:
    """For a problem that no route gave any digit of. None unless its thresholds are the likely cause."""
    chain, longest = problem.chain, float(problem.kind.thresholds(problem.values).max())
    if longest * chain.jump_rate < _STAYS or problem.paired is not None:  # the march gives its own reasons
        return None
    return AccuracyError(
        f"a threshold of {longest:g} is enormous for this source, which moves every {1 / chain.jump_rate:.3g} on "
        f"average: so few spells last until it that their samples cannot be counted; {_limit(source, problem)}"
        "shorten it, or give inf (never) at the one state where the estimate should rest"
    )


def _limit(source: Source, problem: Problem[Any]) -> str:
    """The estimate stays where its spells are least likely to outlast the threshold: as exp(θ × T_i's eigenvalue)."""
    chain = problem.chain
    if chain.size > _SMALL or problem.labels is not None or problem.kind.k != np.inf or chain.size < 2:
        return ""
    generator = chain.rates.toarray() - np.diag(chain.exit_rates)
    without = [np.delete(np.delete(generator, state, 0), state, 1) for state in range(chain.size)]
    exponents = problem.values * [-np.linalg.eigvals(spell).real.max() for spell in without]
    runner_up, state = np.argsort(exponents)[-2:]
    if exponents[state] - exponents[runner_up] < _DECISIVE or exponents[state] < _UNDERFLOW:
        return ""
    time = np.linalg.solve(-without[state], np.ones(chain.size - 1))
    aoii = np.delete(chain.stationary, state) @ time  # the age has the same law as the time left
    name = label(chain.states[state], source._names)
    return f"in the limit the estimate rests at state {name}, with an AoII of {aoii:.6g} and no samples; "
