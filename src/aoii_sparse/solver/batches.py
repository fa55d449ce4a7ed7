"""Many small sources, grouped by their shape and solved side by side, without a ``Solver`` for each."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engines.batch.diagram import Diagram, closure
from ..engines.batch.renewal import long_run
from ..linalg.lanes import LANES, ROW_BYTES
from ..model.estimates import Estimates
from ..model.kinds import kind_named
from ..model.links import Link, link_in
from ..model.policy import Policy, policy_named
from ..model.protocol import Lasts, Stage, Stages
from ..model.source import Source
from ..model.timers import NEVER, Erlang
from ..runtime.arrays import Array, Floats, Indices
from ..runtime.tasks import on_threads

_MOST_STATES = 16
_UNIT = 0.3  # of the shortest mean time
_RANGE = 1e50  # of times and rates, either way from the shortest stay; within it no area underflows
_MOST_PHASES = 2**64  # a phase of any time within that range is still far from underflow
_CHUNK_BYTES = 2**21  # of the sums, which then stay in the cache
_CHUNKS_IN_TASK = 4
_RESTING = {"rest": Stage(lasts=Lasts.ALWAYS, timer=Erlang(1.0), on_timer="rest")}  # the estimate stays for good


class _Linked(NamedTuple):
    """What a link makes of the policy."""

    link: Link
    shape: Hashable  # of the stages, without their numbers
    means: list[float]  # of each stage's timer; NaN where the policy's values set it
    losses: list[float]


class Batch:
    """Sources with as many states for each estimate, whose protocols differ in their numbers alone."""

    def __init__(
        self, members: Indices, policy: Policy, labels: Indices, rates: Floats, links: Sequence[_Linked]
    ) -> None:
        """``rates`` is indexed [member, from, to], and ``labels`` has each state's estimate."""
        self.members, self.estimates = members, int(labels.max()) + 1
        self._policy, self._labels, self._link = policy, labels, links[0].link
        self._fastest = rates.sum(axis=2).max(axis=1)
        self._rates = rates / self._fastest[:, None, None]
        self._means, self._losses = np.array([one.means for one in links]), np.array([one.losses for one in links])
        self._stages = policy.stages(np.ones(1), self._link)
        self._resting: dict[int, Diagram] = {}
        delays = np.array([one.link.law.typical for one in links]) * kind_named(policy.name, 1).restarts
        self.unit = _UNIT / (self._fastest + np.divide(1, delays, out=np.zeros(len(links)), where=delays > 0))

    def results(self, rows: Indices, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The AoII, sampling rate, freshness and relative error at these places in the batch, which may repeat.

        ``values`` has a threshold or rate for each row, or for each row and estimate. Where there is no answer, as when
        several estimates never sample, the error is inf and the results are NaN.
        """
        rows, values = np.asarray(rows, np.intp), np.asarray(values, float)
        values = np.broadcast_to(values if values.ndim == 2 else values[..., None], (rows.size, self.estimates))
        results = np.full((4, rows.size), np.nan)
        most = _CHUNKS_IN_TASK * _chunk(self._diagram)
        parts = [slice(first, first + most) for first in range(0, rows.size, most)]
        for _ in on_threads(lambda _, part: self._fill(results[:, part], rows[part], values[part]), None, parts):
            pass
        is_known = np.isfinite(results).all(axis=0) & (results[3] < 1)
        results[:, ~is_known] = np.array([[np.nan], [np.nan], [np.nan], [np.inf]])
        return results[0], results[1], results[2], results[3]

    @cached_property
    def _diagram(self) -> Diagram:
        return Diagram(self._stages, self._labels, np.arange(self.estimates))

    def _fill(self, results: Floats, rows: Indices, values: Floats) -> None:
        with np.errstate(all="ignore"):  # what goes wrong shows in the error
            values = np.ascontiguousarray(values.T)
            means, rests = self._timers(rows, values), values == self._policy.never
            is_sound = ((means == 0) | ((means > 1 / _RANGE) & (means < _RANGE))).all(axis=0)
            is_sound &= np.isfinite(values)
            places = np.flatnonzero(is_sound.all(axis=0))
            self._solve(results, places, self._diagram, self._stages, rows, means, self._losses)

            comes_to_rest = (rests.sum(axis=0) == 1) & (is_sound | rests).all(axis=0)
            for estimate in np.flatnonzero((rests & comes_to_rest).any(axis=1)).tolist():
                if estimate not in self._resting:
                    self._resting[estimate] = Diagram(_RESTING, self._labels, np.array([estimate]))
                places, pauses = np.flatnonzero(comes_to_rest & rests[estimate]), np.ones((1, *values.shape))
                self._solve(results, places, self._resting[estimate], _RESTING, rows, pauses, self._losses[:, :1])
            results[0] /= self._fastest[rows]
            results[1] *= self._fastest[rows]

    def _timers(self, rows: Indices, values: Floats) -> Floats:
        """The means over the shortest stay, indexed [stage, estimate, row]."""
        means = np.empty((len(self._stages), *values.shape))
        for number, stage in enumerate(self._policy.stages(values.ravel(), self._link).values()):
            given = _means(stage)
            means[number] = np.reshape(given, values.shape) if np.ndim(given) else self._means[rows, number]
        return means * self._fastest[rows]

    def _solve(
        self,
        results: Floats,
        places: Indices,
        diagram: Diagram,
        stages: Stages,
        rows: Indices,
        means: Floats,
        losses: Floats,
    ) -> None:
        orders, most = [_order(stage) for stage in stages.values()], _chunk(diagram)
        for first in range(0, places.size, most):
            chunk = places[first : first + most]
            chunk = np.append(chunk, np.full(-chunk.size % LANES, chunk[-1]))
            members = rows[chunk]
            results[:, chunk] = long_run(diagram, orders, self._rates[members], means.take(chunk, 2), losses[members])


def batches(sources: Sequence[Source], name: str, k: float, links: Sequence[Link]) -> tuple[list[Batch], list[int]]:
    """The batches for push or pull, with a link for each source, and the indices of the sources that none takes.

    Those are for a ``Solver``: they are large, or have transient states, a single value or a delay of another law.
    """
    policy = policy_named(name, 1.0, k)
    known: dict[Hashable, _Linked | None] = {}
    groups: dict[Hashable, list[tuple[int, _Linked]]] = defaultdict(list)
    for index, (source, link) in enumerate(zip(sources, links, strict=True)):
        if source.n_states <= _MOST_STATES:
            if (key := (id(link), source.time_unit)) not in known:
                known[key] = _linked(policy, link, source.time_unit)
            if (linked := known[key]) is not None:
                groups[linked.shape, _sorted_labels(source)].append((index, linked))

    found, is_left = [], np.ones(len(sources), bool)
    for group in groups.values():
        members = np.array([index for index, _ in group])
        labels = np.array(_sorted_labels(sources[members[0]]))
        if labels[0] < 0 or labels[-1] == 0:
            continue
        rates = _dense_rates([sources[index] for index, _ in group])
        if (taken := np.flatnonzero(_are_regular(rates))).size:
            found.append(Batch(members[taken], policy, labels, rates[taken], [group[one][1] for one in taken.tolist()]))
            is_left[members[taken]] = False
    return found, np.flatnonzero(is_left).tolist()


def _linked(policy: Policy, link: Link, unit: str | None) -> _Linked | None:
    try:
        link = link_in(link, unit)
        stages = policy.stages(np.ones(1), link).values()
    except ValueError:  # a Solver raises it again, where the caller can name the source
        return None
    if not all(isinstance(stage.timer, Erlang) for stage in stages):
        return None
    orders = [_order(stage) for stage in stages]
    if any(_MOST_PHASES < order < math.inf for order in orders):
        return None
    shape = tuple((stage.lasts, stage.on_timer, stage.on_change, stage.sends) for stage in stages), tuple(orders)
    means = [mean if isinstance(mean, float) else math.nan for mean in map(_means, stages)]
    return _Linked(link, shape, means, [stage.loss for stage in stages])


def _means(stage: Stage) -> Floats | float:
    assert isinstance(stage.timer, Erlang)
    return 0.0 if stage.timer is NEVER else stage.timer.means


def _order(stage: Stage) -> float:
    assert isinstance(stage.timer, Erlang)
    return 0 if stage.timer is NEVER else stage.timer.k


def _chunk(diagram: Diagram) -> int:
    """The problems that are solved at once."""
    return LANES * max(_CHUNK_BYTES // (ROW_BYTES * diagram.cells), 1)


def _sorted_labels(source: Source) -> tuple[int, ...]:
    return tuple(range(source.n_states) if source.observed is None else sorted(Estimates(source).of_state.tolist()))


def _dense_rates(sources: Sequence[Source]) -> Floats:
    """Indexed [source, from, to], with the states in the order of their estimates. The sources are small."""
    size, matrices = sources[0].n_states, [source._rates for source in sources]
    counts = np.diff(np.concatenate([matrix.indptr for matrix in matrices]).reshape(len(sources), -1))
    rates = np.zeros((len(sources), size, size))
    places = np.repeat(np.arange(counts.size), counts.ravel()), np.concatenate([matrix.indices for matrix in matrices])
    rates.reshape(-1, size)[places] = np.concatenate([matrix.data for matrix in matrices])
    if observed := [place for place, source in enumerate(sources) if source.observed is not None]:
        order = np.argsort([Estimates(sources[place]).of_state for place in observed], axis=1, kind="stable")
        rates[observed] = rates[np.array(observed)[:, None, None], order[:, :, None], order[:, None, :]]
    return rates


def _are_regular(rates: Floats) -> Array:
    """Whether each state leads to every other, by rates that are within range."""
    slowest = rates.min(axis=(1, 2), where=rates > 0, initial=math.inf)
    return np.asarray(closure(rates > 0).all(axis=(1, 2)) & (slowest > rates.max(axis=(1, 2)) / _RANGE))
