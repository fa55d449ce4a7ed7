"""Many small sources, grouped by their shape and solved side by side, without a ``Solver`` for each."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engines.batch.diagram import closure
from ..engines.batch.systems import Systems, order_of
from ..model.estimates import Estimates
from ..model.kinds import kind_named
from ..model.links import Link, link_in
from ..model.policy import Policy, policy_named
from ..model.protocol import Lasts, Stage
from ..model.source import Source
from ..model.timers import Drawn, Erlang, Timer
from ..runtime import resources
from ..runtime.arrays import Array, Floats, Indices
from ..runtime.tasks import on_threads

# Past these, a Solver that is already set up is about as quick.
_MOST_STATES = 43  # as with two estimates
_MOST_TERMS = 20**4  # estimates × states³, of a product in every leg
_MOST_STALE = 16**2  # estimates × states, which is the order of a dense matrix where samples go stale

_RANGE = 1e50  # of times and rates, either way from the shortest stay; within it no area underflows
_MOST_PHASES = 2**64  # a phase of any time within that range is still far from underflow
_HOPELESS = 1e-3  # an estimate of the error holds to first order, so a larger one says nothing
_TABLE_SHARE = 0.25  # of the memory, for the tables of all drawn timers
_CHUNKS_IN_TASK = 4
_RESTING = {"rest": Stage(lasts=Lasts.ALWAYS, timer=Erlang(1.0), on_timer="rest")}  # the estimate stays for good


class _Linked(NamedTuple):
    """What a link makes of the policy's stages."""

    link: Link
    shape: Hashable  # all but their numbers
    timers: tuple[Timer, ...]
    means: tuple[float, ...]  # NaN where the policy's values set it
    losses: tuple[float, ...]


class Batch:
    """Sources with as many states for each estimate, whose protocols differ in their numbers alone."""

    def __init__(
        self, members: Indices, policy: Policy, labels: Indices, rates: Floats, links: Sequence[_Linked]
    ) -> None:
        """``rates`` is indexed [member, from, to], and ``labels`` has each state's estimate."""
        self.members, self.estimates = members, int(labels.max()) + 1
        self._policy, self._labels, self._links = policy, labels, links
        self._fastest = rates.sum(axis=2).max(axis=1)
        self._rates = rates / self._fastest[:, None, None]
        self._means = np.array([one.means for one in links])
        self._resting: dict[int, Systems] = {}
        self.unit = kind_named(policy.name, 1).unit(self._fastest, np.array([one.link.law.typical for one in links]))

    def results(self, rows: Indices, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The AoII, sampling rate, freshness and relative error at these places in the batch, which may repeat.

        ``values`` has a threshold or rate for each row, or for each row and estimate. Where there is no answer, as when
        several estimates never sample, the error is inf and the results are NaN.
        """
        rows, values = np.asarray(rows, np.intp), np.asarray(values, float)
        values = np.broadcast_to(values if values.ndim == 2 else values[..., None], (rows.size, self.estimates))
        systems, results = self._systems, np.full((4, rows.size), np.nan)
        with np.errstate(all="ignore"):  # what goes wrong shows in the error
            for row in systems.untabled(rows):  # in turn, since SciPy's laws set the process's filter of warnings
                systems.tabulate(row, self._links[row].timers, self._fastest[row])
        most = _CHUNKS_IN_TASK * systems.chunk
        parts = [slice(first, first + most) for first in range(0, rows.size, most)]
        for _ in on_threads(lambda _, part: self._fill(results[:, part], rows[part], values[part]), None, parts):
            pass
        is_known = np.isfinite(results).all(axis=0) & (results[3] < _HOPELESS)
        results[:3, ~is_known], results[3, ~is_known] = np.nan, np.inf
        return results[0], results[1], results[2], results[3]

    @cached_property
    def _systems(self) -> Systems:
        stages, losses = self._policy.stages(np.ones(1), self._links[0].link), [one.losses for one in self._links]
        return Systems(stages, self._labels, np.arange(self.estimates), self._rates, np.array(losses))

    def _at_rest(self, estimate: int) -> Systems:
        if estimate not in self._resting:
            losses = np.zeros((self.members.size, 1))
            self._resting[estimate] = Systems(_RESTING, self._labels, np.array([estimate]), self._rates, losses)
        return self._resting[estimate]

    @np.errstate(all="ignore")
    def _fill(self, results: Floats, rows: Indices, values: Floats) -> None:
        values = np.ascontiguousarray(values.T)
        means, rests = self._timer_means(rows, values), values == self._policy.never
        is_in_range = (means == 0) | ((means > 1 / _RANGE) & (means < _RANGE))
        is_sound = is_in_range.all(axis=0) & np.isfinite(values)
        places = np.flatnonzero(is_sound.all(axis=0))
        results[:, places] = self._systems.solve(rows[places], means.take(places, axis=2))

        rests &= (rests.sum(axis=0) == 1) & (is_sound | rests).all(axis=0)
        for estimate in np.flatnonzero(rests.any(axis=1)).tolist():
            places = np.flatnonzero(rests[estimate])
            results[:, places] = self._at_rest(estimate).solve(rows[places], np.ones((1, len(values), places.size)))
        results[0] /= self._fastest[rows]
        results[1] *= self._fastest[rows]

    def _timer_means(self, rows: Indices, values: Floats) -> Floats:
        """Over the shortest stay, indexed [stage, estimate, row]."""
        stages = self._policy.stages(values.ravel(), self._links[0].link)
        means = np.empty((len(stages), *values.shape))
        for number, stage in enumerate(stages.values()):
            given = _mean(stage.timer)
            means[number] = np.reshape(given, values.shape) if np.ndim(given) else self._means[rows, number]
        return np.asarray(means * self._fastest[rows])


def batches(sources: Sequence[Source], name: str, k: float, links: Sequence[Link]) -> tuple[list[Batch], list[int]]:
    """The batches for push or pull, with a link for each source, and the indices of the sources that none takes.

    Those are for a ``Solver``: they are large, or have transient states or a single value, or their link is at fault.
    """
    policy, memory = policy_named(name, 1.0, k), _TABLE_SHARE * resources.current().memory
    found, is_left = [], np.ones(len(sources), bool)
    for labels, indices, linked in _groups(sources, policy, links):
        tables = len(indices) * _table_bytes(labels, linked[0])
        if not _is_worth_it(labels, linked[0].link) or tables > memory:
            continue
        rates = _dense_rates([sources[index] for index in indices])
        if (taken := np.flatnonzero(_are_regular(rates))).size:
            members = np.array(indices)[taken]
            found.append(Batch(members, policy, labels, rates[taken], [linked[place] for place in taken.tolist()]))
            is_left[members], memory = False, memory - tables
    return found, np.flatnonzero(is_left).tolist()


def _groups(
    sources: Sequence[Source], policy: Policy, links: Sequence[Link]
) -> list[tuple[Indices, list[int], list[_Linked]]]:
    """The small sources of each shape: their labels, ascending, and their indices and links."""
    known: dict[Hashable, _Linked | None] = {}
    groups: dict[tuple[Hashable, tuple[int, ...]], tuple[list[int], list[_Linked]]] = defaultdict(lambda: ([], []))
    for index, (source, link) in enumerate(zip(sources, links, strict=True)):
        if source.n_states > _MOST_STATES:
            continue
        if (key := (id(link), source.time_unit)) not in known:
            known[key] = _linked(policy, link, source.time_unit)
        if (linked := known[key]) is not None:
            indices, over = groups[linked.shape, _sorted_labels(source)]
            indices.append(index)
            over.append(linked)
    return [(np.array(labels), indices, over) for (_, labels), (indices, over) in groups.items()]


def _linked(policy: Policy, link: Link, unit: str | None) -> _Linked | None:
    try:
        link = link_in(link, unit)
        stages = policy.stages(np.ones(1), link).values()
    except ValueError:  # a Solver raises it again, where the caller can name the source
        return None
    shape, numbers = [], []
    for stage in stages:
        timer = stage.timer
        k, mean = order_of(timer), _mean(timer)
        is_endless = k is None and stage.lasts is Lasts.ALWAYS and not timer.has_mean
        if is_endless or _MOST_PHASES < (k or 0) < math.inf:
            return None
        shape.append((stage.lasts, stage.on_timer, stage.on_change, stage.sends, k))
        numbers.append((timer, mean if isinstance(mean, float) else math.nan, stage.loss))
    return _Linked(link, tuple(shape), *zip(*numbers, strict=True))


def _mean(timer: Timer) -> Floats | float:
    """It is 0 where there is no timer, and only sets a scale where the timer is drawn."""
    return timer.means if isinstance(timer, Erlang) and order_of(timer) else timer.typical


def _is_worth_it(labels: Indices, link: Link) -> bool:
    """A label of -1 is that of a transient state."""
    size, estimates = labels.size, int(labels[-1]) + 1
    is_small = estimates * size**3 <= _MOST_TERMS and not (link.may_go_stale and estimates * size > _MOST_STALE)
    return is_small and labels[0] == 0 and estimates > 1


def _table_bytes(labels: Indices, linked: _Linked) -> int:
    """For one source, at most: each leg of a drawn timer keeps X and Y, of three corners each."""
    legs = (int(labels[-1]) + 1) * sum(isinstance(timer, Drawn) for timer in linked.timers)
    return legs * 2 * 3 * labels.size**2 * 8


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
