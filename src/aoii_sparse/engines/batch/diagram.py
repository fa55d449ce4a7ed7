"""From a protocol's stages and the states' labels to lists of terms, which hold for any rates, timers and losses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.protocol import Stages, situations
from ...runtime.arrays import Array, Floats, Indices
from .stacks import ABSENT, Entries, add_products, new_stack, stacked, terms_of
from .timing import Generator

# The cells of the *inputs*: 1, then each stage's chances to lose a sample and to keep it, then the rates by row.
ONE = 0
# What the stage that starts at a node gathers. A spell that it inherits goes on for a time, and may be righted in it.
TIME, RIGHT_TIME, AREA, SPELL_TIME, RIGHTED = range(5)


def inputs_of(rates: Floats, losses: Floats) -> Floats:
    """From [problem, from, to] and [problem, stage], for a whole number of blocks."""
    count, chances = len(rates), np.stack((losses, 1 - losses), axis=2)
    return stacked(np.hstack((np.ones((count, 1)), chances.reshape(count, -1), rates.reshape(count, -1))))


class Leg(NamedTuple):
    """One stage, with one estimate."""

    stage: int
    estimate: int
    form: Generator
    generating: Indices  # generator += inputs × inputs
    gathering: Indices  # sums += (X and Y) × inputs

    def generators(self, inputs: Floats) -> Floats:
        stack = new_stack(len(inputs), len(self.form.entries.columns) + len(self.form.ends))
        add_products(stack, inputs, inputs, self.generating)
        return stack


class _Exit(NamedTuple):
    """A way out of a stage. The arrays broadcast to [state at the start, state at the end, state after it]."""

    nodes: Indices  # that follow
    is_wrong: Array  # there
    factors: Indices | int  # among the inputs
    by_timer: bool  # it weighs X, and else Y


class Diagram:
    """The *sums* are a stack: what each node gathers, P from the cell ``chances``, K from ``lasting``, and A."""

    def __init__(self, stages: Stages, labels: Indices, estimates: Indices) -> None:
        """``estimates`` are those that the monitor may hold."""
        self._stages, self._labels = list(stages.values()), labels
        self._numbers = {name: number for number, name in enumerate(stages)}
        self._rates = 1 + 2 * len(stages) + np.arange(labels.size**2).reshape(labels.size, -1)

        exists = np.zeros((len(stages), labels.max() + 1, labels.size), bool)
        for name, is_right in situations(stages):
            exists[self._numbers[name], estimates] |= (labels == estimates[:, None]) == is_right
        self.size = int(exists.sum())
        self._nodes = np.full(exists.shape, ABSENT)
        self._nodes[exists] = np.arange(self.size)
        pairs = np.argwhere(exists.any(axis=2)).tolist()
        self.entries = self._order(pairs)

        count = len(self.entries.columns)
        self.chances, self.lasting, self._ages, self.cells = (5 * self.size + count * np.arange(4)).tolist()
        self.legs = [self._leg(stage, estimate) for stage, estimate in pairs]
        nodes = np.arange(self.size)
        self.ageing = terms_of(nodes, nodes[:, None], _shifted(self.entries.cells, self._ages))  # νA
        sending = self._nodes[[stage.sends for stage in self._stages]]
        self.sends = np.isin(nodes, sending)

        is_present = self.entries.cells != ABSENT
        eliminating = np.tril(is_present).sum(axis=0) @ np.triu(is_present).sum(axis=1)
        self.terms = int(2 * eliminating) + sum(len(leg.gathering) for leg in self.legs)  # for one problem

    def _order(self, pairs: list[list[int]]) -> Entries:
        """Renumber the nodes for little fill: those that a new estimate starts at come last. It gives P's entries."""
        leads = np.eye(self.size, dtype=bool)
        for stage, estimate in pairs:
            starts = self._nodes[stage, estimate]
            reach = closure(self._moves(stage, estimate)) & (starts != ABSENT)[:, None]
            for way in self._exits(stage, estimate):
                origins, targets, _ = terms_of(starts[:, None, None], way.nodes, way.factors, reach[:, :, None]).T
                leads[origins, targets] = True
        stages, estimates, _ = np.nonzero(self._nodes != ABSENT)
        is_entry = (leads & (estimates[:, None] != estimates)).any(axis=0)
        order = np.lexsort((-stages, estimates, is_entry))
        self._nodes[self._nodes != ABSENT] = np.argsort(order)
        leads = leads[np.ix_(order, order)]
        for k in range(self.size):
            leads[k + np.flatnonzero(leads[k:, k]), k:] |= leads[k, k:]
        return Entries.of(leads)

    def _following(self, names: tuple[str | None, str | None], estimates: Indices | int) -> Indices:
        """The node at each state, from the stages that follow if the monitor is wrong and if it is right."""
        states = np.arange(self._labels.size)
        wrong, right = (
            ABSENT if name is None else self._nodes[self._numbers[name], estimates, states] for name in names
        )
        return np.where(self._labels == estimates, right, wrong)

    def _moves(self, number: int, estimate: int) -> Array:
        """Those that the stage outlasts."""
        stage, labels = self._stages[number], self._labels
        goes_on = np.where(labels == estimate, stage.after_change(True) is None, stage.after_change(False) is None)
        return ((labels[:, None] == labels) | goes_on) & ~np.eye(labels.size, dtype=bool)

    def _exits(self, number: int, estimate: int) -> Iterator[_Exit]:
        stage, labels = self._stages[number], self._labels
        stays = np.eye(labels.size, dtype=bool)
        changed = self._following((stage.after_change(False), stage.after_change(True)), estimate)
        yield _Exit(changed, labels != estimate, np.where(labels[:, None] != labels, self._rates, ABSENT), False)
        kept, sampled = np.array(estimate), labels[:, None, None]  # a sample is of the state at the start
        for held, chance in [(kept, 1 + 2 * number), (sampled, 2 + 2 * number)] if stage.sends else [(kept, ONE)]:
            following = self._following((stage.after_timer(False), stage.after_timer(True)), held)
            yield _Exit(following, labels != held, np.where(stays, chance, ABSENT), True)

    def _leg(self, stage: int, estimate: int) -> Leg:
        size, is_wrong = self._labels.size, self._labels != estimate
        moves, is_in = self._moves(stage, estimate), self._nodes[stage, estimate] != ABSENT
        wrong_moves, none = moves & is_wrong, np.zeros_like(moves)
        links = np.block([[moves, np.diag(is_wrong)], [none, wrong_moves]])
        factors = np.block([[self._rates, np.full(moves.shape, ONE)], [self._rates, self._rates]])
        leaks = np.vstack((~moves, ~wrong_moves)) & np.tile(~np.eye(size, dtype=bool), (2, 1))

        rows = np.flatnonzero(np.concatenate((is_in, is_in & is_wrong)))
        square = np.ix_(rows, rows)
        entries = Entries.of(closure(links[square]))
        cells, count = entries.cells, len(entries.columns)
        is_own = (cells != ABSENT) & ((rows < size)[:, None] == (rows < size))
        product = terms_of(cells[:, None, :], cells[:, :, None], cells[None, :, :])
        form = Generator(entries, entries.starts[:-1] + is_own.sum(axis=1), product)
        moving = terms_of(cells, factors[square], ONE, links[square])
        leaking = terms_of(count + np.arange(rows.size)[:, None], self._rates[rows % size], ONE, leaks[rows])

        end = np.full(links.shape, ABSENT)
        end[square] = cells
        gathering = np.concatenate(list(self._gathered(stage, estimate, end, _shifted(end, count))))
        return Leg(stage, estimate, form, np.concatenate((moving, leaking)), gathering)

    def _gathered(self, stage: int, estimate: int, end: Indices, stay: Indices) -> Iterator[Indices]:
        """The terms of the sums, from the cells of X and Y."""
        is_wrong = self._labels != estimate
        starts = self._nodes[stage, estimate][:, None, None]
        time, right_time, area, spell_time, righted = (_shifted(starts, self.size * part) for part in range(5))
        source, age, spell = _parts(stay)
        yield terms_of(time, source, ONE)
        yield terms_of(right_time, source, ONE, ~is_wrong[:, None])
        yield terms_of(area, age, ONE)
        yield terms_of(spell_time, spell, ONE)
        yield terms_of(righted, spell, self._rates, self._moves(stage, estimate) & ~is_wrong)
        for way in self._exits(stage, estimate):
            source, age, spell = _parts(end if way.by_timer else stay)
            cells, follows = self.entries.cells[starts, way.nodes], way.nodes != ABSENT
            yield terms_of(_shifted(cells, self.chances), source, way.factors, follows)
            yield terms_of(_shifted(cells, self.lasting), spell, way.factors, follows & way.is_wrong)
            yield terms_of(_shifted(cells, self._ages), age, way.factors, follows & way.is_wrong)
            yield terms_of(righted, spell, way.factors, follows & ~way.is_wrong)


def _parts(cells: Indices) -> tuple[Indices, Indices, Indices]:
    """The corners of X or Y that follow the source, its age and an inherited spell, each with a third axis."""
    size = len(cells) // 2
    return cells[:size, :size, None], cells[:size, size:, None], cells[size:, size:, None]


def _shifted(cells: Indices, by: int) -> Indices:
    return np.where(cells == ABSENT, ABSENT, cells + by)


def closure(links: Array) -> Array:
    """Whether a path leads from each row to each column, in the last two axes."""
    reach = links | np.eye(links.shape[-1], dtype=bool)
    for k in range(links.shape[-1]):
        reach |= reach[..., :, k, None] & reach[..., None, k, :]
    return np.asarray(reach)
