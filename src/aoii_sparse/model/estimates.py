"""What the monitor can hold, and a policy's value for each. An *estimate* is a state, or an observed value."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.graph import closed_classes
from ..runtime.arrays import Array, Floats, Indices
from .generator import label
from .observation import in_order
from .policy import Policy, policy_in
from .source import Source

OTHERS = "*"  # in a policy by name, this stands for the estimates that are not named
_NAMES_SHOWN = 5


class Estimates:
    def __init__(self, source: Source) -> None:
        self._source, self._observation = source, source._observation
        self.count = source.n_states if source.observed is None else len(source.observed)
        self.noun = "state" if source.observed is None else "observed value"

    @property
    def of_state(self) -> Indices:
        """The estimate that is right at each state. A transient state may have none, and then has -1."""
        return np.arange(self.count, dtype=np.int32) if self._observation is None else self._observation.labels

    @property
    def names(self) -> Sequence[str] | None:
        return self._source._names if self._observation is None else self._observation.names

    def listed(self, estimates: Indices, most: int = _NAMES_SHOWN) -> str:
        """For a message."""
        names = self.names
        return ", ".join(label(one, names) for one in estimates[:most]) + ", ..." * (len(estimates) > most)

    def values(self, policy: Policy) -> Floats:
        """The threshold or rate of each estimate; a matrix of them, if the policy is by pairs."""
        if not isinstance(policy, Policy):
            raise ValueError(f"the policy is {policy!r}; give Push(threshold, k) or Pull(rate)")
        self._check_observed(policy)
        parameter, given = policy.parameter, policy_in(policy, self._source.time_unit).given
        if isinstance(given, float):
            return np.full(self.count, given)
        if isinstance(given, dict):
            return np.array(self._in_order(parameter, given))
        if policy._pair_names is not None:
            order = self._in_order(parameter, {name: place for place, name in enumerate(policy._pair_names)})
            return given[np.ix_(order, order)]
        if len(given) != self.count:
            has = f"{given.size} values" if given.ndim == 1 else f"{len(given)} rows"
            wanted = f"one, or one per {self.noun}" if given.ndim == 1 else f"a row and a column for each {self.noun}"
            raise ValueError(f"{parameter} has {has} for {self.count} {self.noun}s; give {wanted}")
        return given.copy()

    def in_order(self, what: str, by_name: Any) -> list[Any]:
        """The items of a mapping that names every estimate."""
        if self._observation is None:
            return in_order(what, by_name, self._source._names_like)
        names = self._observation.names
        return in_order(
            what, self._observation.by_name({str(key): item for key, item in by_name.items()}), lambda _: names
        )

    def common_value(self, by_state: Array, what: str) -> Array:
        """Each estimate's entry, from one for each state. The states of an estimate must agree."""
        shown = self.of_state >= 0
        by_estimate = np.empty(self.count, by_state.dtype)
        by_estimate[self.of_state[shown]] = by_state[shown]
        if (by_estimate[self.of_state[shown]] != by_state[shown]).any():
            raise ValueError(f"{what} differs between states that look alike to the sensor; observe it too")
        return by_estimate

    @property
    def recurrent(self) -> Indices:
        """Those that the source keeps showing."""
        from .chain import chain_of  # loads numba

        return np.sort(chain_of(self._source).states) if self._observation is None else np.arange(self.count)

    def lasting(self, values: Floats, never: float) -> Indices:
        """Those that the monitor holds in the long run.

        It is an error if they depend on the monitor's first estimate.
        """
        recurrent = self.recurrent
        if values.ndim == 1:
            resting = recurrent[values[recurrent] == never]
            if resting.size > 1:
                raise ValueError(
                    f"the policy never samples at {resting.size} {self.noun}s ({self.listed(np.sort(resting))}), "
                    f"so the result depends on where the estimate starts; keep at most one such {self.noun}"
                )
            return resting if resting.size else recurrent
        # From any estimate the source can reach any other value and stay, so each finite threshold delivers.
        delivers = sparse.csr_array(values[np.ix_(recurrent, recurrent)] != never, dtype=float)
        classes = closed_classes(delivers)
        if len(classes) > 1:
            shown = " or ".join(f"{{{self.listed(np.sort(recurrent[one]))}}}" for one in classes[:2])
            raise ValueError(
                f"the policy never lets the estimate leave {shown}, so the result depends on where it starts; "
                "make more of the thresholds finite"
            )
        return recurrent[classes[0]]

    def _in_order(self, parameter: str, given: Mapping[str, Any]) -> list[Any]:
        if self._observation is None:
            names = self._source._names_like(name for name in given if name != OTHERS)
        else:
            names, given = self._observation.names, self._observation.by_name(given)
        if unknown := given.keys() - set(names) - {OTHERS}:
            raise ValueError(f"a {parameter} is given for {min(unknown)!r}, which is not {self._known(names)}")
        has_default = OTHERS in given and OTHERS not in names
        if not has_default and len(given) < len(names):
            missing = next(name for name in names if name not in given)
            raise ValueError(
                f"no {parameter} is given for {self.noun} {missing!r}; "
                f"give one for every {self.noun}, or one for {OTHERS!r}, which stands for all others"
            )
        return [given[name if name in given else OTHERS] for name in names]

    def _known(self, names: Sequence[str]) -> str:
        if self.names is None:
            return f"a state; the states have no names, and are numbered from 0 to {self.count - 1}"
        shown = ", ".join(map(repr, names[:_NAMES_SHOWN])) + ", ..." * (len(names) > _NAMES_SHOWN)
        if self._observation is None:
            return f"a state; use the source's names, such as {shown}"
        return f"an observed value; these are {shown}"

    def _check_observed(self, policy: Policy) -> None:
        """A file records what its policy was made for, and values of two variables may well look alike."""
        made_for, seen = policy._observed, self._observation
        if made_for is None or (seen is not None and (seen.by == made_for or not (seen.by and made_for))):
            return
        if not made_for:
            raise ValueError("the policy is for observed values, and the source has none; observe it (--observe)")
        names, argument = ",".join(made_for), made_for[0] if len(made_for) == 1 else list(made_for)
        instead = "its states" if seen is None else ",".join(seen.by)
        raise ValueError(
            f"the policy is for the values of {names}, and the source shows {instead}; "
            f"use source.observe({argument!r}) (--observe {shlex.quote(names)})"
        )


def per_estimate(policy: Policy, source: Source) -> Floats:
    """The policy's threshold or rate for each state or observed value; a matrix, if it is by pairs."""
    return Estimates(source).values(policy)
