"""The balance equation w (I + O) = p: the source is somewhere, whatever the monitor believes.

If deliveries came at a rate K_j wherever the estimate was, I + O would be diag(1/g) (K - Q)⁻¹, with g the diagonal of
that inverse. This costs one sparse product to invert, and is the preconditioner.

With the adjoint (I + O) y = f, a result w·f is also p·y, and a change δ in w O moves it by -δ·y.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...linalg.krylov import Operator, basis_size, gmres
from ...linalg.recycling import Projection
from ...runtime import resources
from ...runtime.arrays import Floats
from ...runtime.tasks import on_threads
from ..contract.cycles import Expanded, Occupancy, Relaxing, Solved, Totals
from ..contract.problem import Problem
from .history import History

_SPREAD = 8.0  # the preconditioner follows a state's own value only this far from the typical one
_NEGLIGIBLE = 1e-30  # a residual at a state that is rarer than this is measured as if it were not
_WORKING_VECTORS = 50  # beside the basis of GMRES
_ADJOINT_TOLERANCE = 1e-6  # sensitivities need few digits, but must not miss a nearly singular direction
_LOOSEST_ADJOINT = 1e-3  # where a route relaxes, they are as fine as rtol, within these two
_RESIDUAL_SHARE = 0.05  # of rtol, for the residual's effect on the results
_RELAXED_SHARE = 0.1  # the same where a route relaxes, as its products are themselves little finer than rtol
_RELAXED_EFFECT = 0.2  # and the most that is accepted once the adjoints show its effect
_FINEST = 1e-15  # residual


def balance_memory(size: int) -> float:
    return 8.0 * size * (basis_size(size) + _WORKING_VECTORS)


class Adjoint(NamedTuple):
    y: Floats
    settled: bool


class Balanced(NamedTuple):
    agreement: Floats  # w
    residual: Floats
    y: Floats  # for each reward; infinite if it cannot be found


class Balance:
    def __init__(self, problem: Problem, totals: Totals, occupancy: Occupancy) -> None:
        self._chain, self._occupancy = problem.chain, occupancy
        self._p, self._length = problem.chain.stationary, 1 + totals.time
        self._scale = np.sqrt(self._p + _NEGLIGIBLE)  # residuals are measured in L²(1/p)
        self._left: Projection | None = None
        self._right: Projection | None = None

        rates = _typical_rates(problem, self._scale)
        self._diagonal = rates + problem.chain.exit_rates
        # 1/g = K + C 1. Where deliveries come at a steady rate, or K varies by state, C 1 serves; else K O 1 does.
        steady = problem.kind.is_memoryless(problem.values.max()) or not problem.delay.is_exponential
        growth = 1 + np.abs(totals.delivered) / problem.delivery_rates if steady else self._length
        self._returns = 1 / (rates * growth)

    def solve(self, rewards: Floats, rtol: float, history: History) -> Balanced:
        """w, and the adjoint of each reward."""
        if isinstance(self._occupancy, Relaxing):
            return self._side_by_side(rewards, rtol)
        return self._in_turn(rewards, rtol, history)

    def _in_turn(self, rewards: Floats, rtol: float, history: History) -> Balanced:
        """The adjoints come first, as they tell how small a residual must be."""
        plain = np.array([self._p, *rewards]) / self._length  # as if O were diagonal
        likeness = np.concatenate((self._scale / self._length, self._scale * self._returns / self._returns.max()))
        expansion = self._occupancy.expansion() if isinstance(self._occupancy, Expanded) else None
        recycled = history.directions(expansion, self._scale) if expansion else None
        if expansion and recycled:
            self._left = Projection(recycled.left, expansion.coefficients, self._scale)
            self._right = Projection(recycled.right, expansion.coefficients, self._length)
        first_w, *first_adjoints = plain if recycled else plain + history.predict(likeness)

        y = np.empty_like(rewards)
        for which, (reward, guess) in enumerate(zip(rewards, first_adjoints, strict=True)):
            y[which], settled = self.adjoint(reward, guess, _ADJOINT_TOLERANCE)
            if not settled:
                return self._unsettled(rewards)
        w, residual = self.primal(first_w, self._primal_tolerance(rtol, y))
        if not recycled:
            history.add(likeness, np.array([w, *y]) - plain)
        return Balanced(w, residual, y)

    def _side_by_side(self, rewards: Floats, rtol: float) -> Balanced:
        """A relaxation takes one core, so all three run at once. w is improved if its adjoints then ask for that."""
        tolerance = _RELAXED_SHARE * rtol
        tasks: list[Callable[[], Solved | Adjoint]] = [partial(self.primal, self._p / self._length, tolerance)]
        adjoint_tolerance = float(np.clip(rtol, _ADJOINT_TOLERANCE, _LOOSEST_ADJOINT))
        tasks += [partial(self.adjoint, reward, reward / self._length, adjoint_tolerance) for reward in rewards]
        primal, *adjoints = on_threads(lambda _, task: task(), None, tasks)
        assert isinstance(primal, Solved)
        if not all(settled for _, settled in adjoints):
            return self._unsettled(rewards)
        y = np.array([one for one, _ in adjoints])
        effects = np.abs(y) @ np.abs(primal.residual) / np.abs(y @ self._p)
        if effects.max() > _RELAXED_EFFECT * rtol:
            primal = self.primal(primal.x, self._primal_tolerance(rtol, y))
        return Balanced(*primal, y)

    def _unsettled(self, rewards: Floats) -> Balanced:
        return Balanced(self._p / self._length, self._p, np.full_like(rewards, np.inf))

    def _primal_tolerance(self, rtol: float, y: Floats) -> float:
        """A residual moves a result by at most its norm in L²(1/p) times that of y in L²(p)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            magnification = np.fmax.reduce(np.sqrt(y**2 @ self._p) / np.abs(y @ self._p), initial=1.0)
        return max(_RESIDUAL_SHARE * rtol / magnification, _FINEST)

    def primal(self, guess: Floats, tolerance: float) -> Solved:
        """w and its residual."""

        def precondition(scaled: Floats) -> Floats:
            r = scaled * self._scale
            return (r * self._diagonal - self._chain.incoming @ r) * self._returns

        def apply(w: Floats) -> Floats:
            return (w + self._occupancy.left(w)) / self._scale

        equation = _Equation(apply, precondition, self._p, self._scale, from_left=True)
        return self._solved(equation, self._left, guess, tolerance)

    def adjoint(self, reward: Floats, guess: Floats, rtol: float) -> Adjoint:
        def precondition(scaled: Floats) -> Floats:
            r = scaled * self._length * self._returns
            return r * self._diagonal - self._chain.rates @ r

        def apply(y: Floats) -> Floats:
            return (y + self._occupancy.right(y)) / self._length

        equation = _Equation(apply, precondition, reward, self._length, from_left=False)
        tolerance = rtol * equation.norm(reward)
        y, residual = self._solved(equation, self._right, guess, tolerance)
        return Adjoint(y, equation.norm(residual) <= tolerance)

    def _solved(self, equation: "_Equation", recycled: Projection | None, x: Floats, tolerance: float) -> Solved:
        """By the route's relaxation or on recycled directions, and by GMRES for what those leave."""
        rhs, units = equation.rhs / equation.units, equation.units
        with resources.blas_threads(1):  # products of vectors gain nothing from threads, and the tasks need the cores
            first = None
            if isinstance(self._occupancy, Relaxing):
                first = self._occupancy.relaxed(equation.rhs, equation.from_left, units, tolerance)
            elif recycled is not None:
                x, residual = recycled.solve(rhs, equation.precondition, tolerance)
                first = Solved(x, residual * units)
            if first is not None and equation.norm(first.residual) <= tolerance:
                return first
            x, residual = gmres(equation.apply, equation.precondition, rhs, x if first is None else first.x, tolerance)
        return Solved(x, residual * units)


class _Equation(NamedTuple):
    """``apply`` gives, and ``precondition`` takes, a vector that is divided by the ``units``."""

    apply: Operator
    precondition: Operator
    rhs: Floats
    units: Floats
    from_left: bool

    def norm(self, vector: Floats) -> float:
        return float(np.linalg.norm(vector / self.units))


def _typical_rates(problem: Problem, weights: Floats) -> Floats:
    """The preconditioner's K_j: each state's own rate of deliveries, kept near that of the typical value."""
    kind, exit_rates = problem.kind, problem.chain.exit_rates
    typical = np.quantile(problem.values, 0.5, weights=weights, method="inverted_cdf")
    if kind.restarts:
        return kind.delivery_rate(
            np.clip(problem.values, typical / _SPREAD, typical * _SPREAD), problem.delay, exit_rates
        )
    return np.maximum(problem.delivery_rates, kind.delivery_rate(typical, problem.delay, exit_rates) / _SPREAD)
