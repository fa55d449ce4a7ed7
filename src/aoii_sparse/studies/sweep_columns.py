"""The columns of a sweep's table. It has those that its policies and links need, and no others."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from ..model.links import Link, link_cells, link_columns
from ..model.policy import Policy, is_polling, wait_cells
from ..model.solution import Solution

PolicyAndLink = tuple[Policy, Link]
Row = dict[str, Any]

PARAMETERS = ("threshold", "k", "rate")
_RESULTS = ("aoii", "sampling_rate", "freshness", "error_estimate", "method")
COLUMNS = ("policy", *PARAMETERS, "mu", *_RESULTS)  # of every sweep


class SweepColumns:
    """What a sweep of these problems records of each solution."""

    def __init__(self, problems: Sequence[PolicyAndLink]) -> None:
        # Among Poisson requests alone, pull has no k to show.
        self._has_waits = any(is_polling(policy) for policy, _ in problems)
        self._of_links = link_columns([link for _, link in problems])
        of_policies = (name for policy, _ in problems for name in self._policy_cells(policy))
        self.names = tuple(dict.fromkeys((*COLUMNS, *self._of_links, *of_policies)))

    def row(self, solution: Solution) -> Row:
        """NaN for a parameter that the policy lacks, or has for each state."""
        results = {name: getattr(solution, name) for name in _RESULTS}
        cells = self.settings(solution.policy, solution.link) | results
        return {name: cells[name] for name in self.names}

    def settings(self, policy: Policy, link: Link) -> Row:
        """The cells that describe a problem."""
        cells = {name: cell for name, cell in link_cells(link).items() if name in self._of_links}
        cells |= self._policy_cells(policy)
        return {name: cells.get(name, math.nan) for name in self.names if name not in _RESULTS}

    def _policy_cells(self, policy: Policy) -> Row:
        own = {policy.parameter: policy.given, **vars(policy)}
        numbers = {name: float(value) for name, value in own.items() if isinstance(value, Real) and name[0] != "_"}
        numbers = {f"policy_{name}" if name in self._of_links else name: value for name, value in numbers.items()}
        waits = wait_cells(policy) if self._has_waits else {}
        return {policy.parameter: math.nan} | numbers | waits | {"policy": policy.name}
