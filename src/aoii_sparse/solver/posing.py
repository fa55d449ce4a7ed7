"""From the user's source and policy to a problem on a chain."""

from typing import Any

import numpy as np

from ..engines.contract.problem import Problem
from ..model.chain import Chain, chain_of
from ..model.delay import Delay
from ..model.estimates import Estimates
from ..model.kinds import kind_of
from ..model.links import Link
from ..model.partition import Partition
from ..model.policy import Policy
from ..model.source import Source
from ..model.tabulation import delay_on
from ..runtime.arrays import Floats


def posed(source: Source, policy: Policy, link: Link, delay: Delay, chain: Chain) -> Problem[Any]:
    """It has labels only if it needs them: an observation that tells all states apart changes nothing."""
    estimates = Estimates(source)
    values, labels = estimates.values(policy), estimates.of_state[chain.states]
    kind, pairs = kind_of(policy, link), None
    kind.check_stages(values, link)
    if values.ndim == 2:
        values, pairs = _by_pairs(estimates, values)
    is_plain = pairs is None and not shares_estimates(source)
    if is_plain:
        kind.check(delay)
    problem = Problem(chain, kind, values[labels], link, delay, labels=None if is_plain else labels, pairs=pairs)
    if problem.resting.size and not problem.is_always_right:
        estimates.lasting(values, kind.never)  # an error if several never sample
    return problem


def delay_for(source: Source, chain: Chain, link: Link) -> Delay:
    """On the moves that the sensor sees."""
    if link.law.is_exponential or not shares_estimates(source):
        return delay_on(chain, link)
    return delay_on(Partition(chain, Estimates(source).of_state[chain.states]).lumped, link)


def shares_estimates(source: Source) -> bool:
    """Whether the sensor cannot tell some states of the closed class apart."""
    return source.observed is not None and len(source.observed) < chain_of(source).size


def _by_pairs(estimates: Estimates, pairs: Floats) -> tuple[Floats, Floats | None]:
    """Each row's longest finite threshold, and the pairs; or a policy by estimate, if the estimate comes to rest."""
    lasting = estimates.lasting(pairs, np.inf)
    if lasting.size == 1:
        return np.where(np.arange(len(pairs)) == lasting[0], np.inf, 0.0), None
    return np.max(pairs, axis=1, where=np.isfinite(pairs), initial=0.0), pairs
