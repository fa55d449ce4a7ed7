"""``fit``, and what it returns."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ...model.links import Link
from ...model.log import Log
from ...model.policy import Policy
from ...model.solution import Solution
from ...model.source import Source
from ...runtime.arrays import Indices
from ...runtime.display import Displayed, Note, Part, Title
from ...runtime.table import Excerpt, Table, ends
from ...runtime.terminal import printable
from .allowed import allowed_moves
from .contract import LogModel
from .doubts import doubts
from .phases import asked_phases
from .polled import PolledModel
from .resampling import FitInterval, interval_of
from .shrinkage import SubjectSources
from .survival import StaySurvival, survivals
from .timed import TimedModel

_ROWS_SHOWN = 20  # in a repr


class LogFit(Displayed):
    """A source fitted to a log. Times and rates are in the log's unit."""

    def __init__(self, model: LogModel) -> None:
        self._model = model

    @property
    def log(self) -> Log:
        """The one that was fitted."""
        return self._model.log

    @property
    def source(self) -> Source:
        """With the log's states. With phases, its states are ``"up:1"``, ``"up:2"``, ..., and it shows the log's."""
        return self._model.source

    @property
    def log_likelihood(self) -> float:
        """Of the log under ``source``, given each record's first state."""
        return self._model.log_likelihood

    @cached_property
    def phases(self) -> dict[str, int]:
        """How many each state has."""
        return dict(zip(self.log.states, self._model.phases.tolist(), strict=True))

    @cached_property
    def table(self) -> Table:
        """A row for each transition: ``from``, ``to``, the ``count`` of such moves, the ``time`` in the first state,
        the ``rate``, and the ends ``low`` and ``high`` of its 95% interval. In a polled log, ``count`` and ``time``
        are those of successive readings. ``high`` is infinite if the rate is not identified. A log that knows its
        unit adds ``time_unit``.
        """
        return self._rows(np.arange(self._model.columns.rate.size)).with_time_unit(self.log.time_unit)

    def _rows(self, rows: Indices) -> Table:
        states, (origin, target, *numbers) = self.log.states, (column[rows] for column in self._model.columns)
        names = [np.array([states[state] for state in end.tolist()], object) for end in (origin, target)]
        titles = "from", "to", "count", "time", "rate", "low", "high"
        return Table(zip(titles, [*names, *numbers], strict=True))

    def interval(
        self,
        policy: Policy,
        mu: float | None = None,
        *,
        delay: Any = None,
        link: Link | None = None,
        level: float = 0.95,
        resamples: int = 200,
        seed: int = 0,
        closed_class: int | None = None,
        **options: Any,
    ) -> FitInterval:
        """A policy's AoII, sampling rate and freshness, with intervals for the limited data.

        It resamples the subjects if there are 20 or more of about equal size, and else stays or blocks of readings.
        Each of the ``resamples`` costs a fit and a solve. ``closed_class`` picks one if the source has several.
        ``mu``, ``delay``, ``link`` and the ``options``, such as ``rtol`` and ``workers``, are those of ``solve``.
        """
        from ...solver import solve  # loads numba, which a fit can do without

        def solved(source: Source) -> Solution:
            part = source if closed_class is None else source.closed_class(closed_class)
            return solve(part, policy, mu, delay=delay, link=link, seed=seed, **options)

        return interval_of(self._model, solved, level, resamples, seed)

    def by_subject(self) -> Mapping[str, Source]:
        """Each subject's own source, with the rates of those that have few events steadied by the pooled ones.

        All have the states, the transitions and the phases of ``source``. In a polled log, they differ only in speed.
        """
        return SubjectSources(self.log.subjects, self._model.individuals())

    def _survivals(self, names: Sequence[str] | None, most: int) -> list[StaySurvival]:
        return survivals(self._model, names, most)

    def _parts(self) -> list[Part]:
        count, laws = self._model.columns.rate.size, self._model.laws
        shown = self._rows(ends(count, _ROWS_SHOWN))
        for title in "from", "to":
            shown[title] = np.array([printable(name) for name in shown[title]], object)
        if unit := self.log.time_unit:
            in_unit = {"time": f"time ({unit})", "rate": f"rate (1/{unit})"}
            shown = Table({in_unit.get(title, title): column for title, column in shown.items()})
        first_laws = islice(laws.items(), _ROWS_SHOWN)
        notes = [f"phases of {printable(self.log.states[state])}: {law}" for state, law in first_laws]
        if len(laws) > _ROWS_SHOWN:
            notes.append(f"... and {len(laws) - _ROWS_SHOWN:,} more states with phases")
        notes.append(f"log-likelihood {self.log_likelihood:.10g}")
        return [Title(f"Fit to {self.log!r}"), Excerpt.of(shown, count, _ROWS_SHOWN), *map(Note, notes)]


def fit(log: Log, phases: Any = 1, allowed: Any = None) -> LogFit:
    """The likeliest source for a log from ``load_log``.

    ``phases`` gives each state of a timed log so many hidden phases, for stays that are not exponential. It is a
    number, ``"auto"`` to choose, or a dict of either by state. Each state's mean stay is held at its time over its
    exits. ``allowed`` limits the transitions: pairs of names, a dict from a name to those that may follow it, or a
    matrix in the order of ``log.states`` that is nonzero at each. A polled log may have 50 states and 600 rates.

    It warns if stays are far from exponential, if a state is never left, and if a rate is not identified.
    """
    if not isinstance(log, Log):
        raise ValueError(f"log is of type {type(log).__name__}; read it with load_log first")
    counts, moves = asked_phases(phases, log), None if allowed is None else allowed_moves(allowed, log)
    if log.polled and (counts != 1).any():
        raise ValueError(
            "phases need the lengths of the stays, which a polled log does not show; leave out phases= (--phases), "
            "or read the log without polled=True (--polled) if the readings are so close that they miss no change"
        )
    model = PolledModel(log, moves) if log.polled else TimedModel(log, counts, moves)
    for doubt in doubts(model):
        warnings.warn(doubt, stacklevel=2)
    return LogFit(model)
