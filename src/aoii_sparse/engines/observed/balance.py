"""The balance equation w (I + O) = p, by estimate.

Where deliveries are rare, I + O is nearly singular: it hardly tells how long each estimate is held. The deliveries
between the estimates do, and are known without subtraction. Their net flows w N vanish at the solution, so the system

    w (I + O) + c Z = p,  with c D = w N

has the same solution, and is well conditioned. Row a of Z is p on S_a, and D = Z N is the small generator of the
deliveries that such an agreement would give.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...linalg.dense import anchored
from ...linalg.krylov import Operator, least_residual
from ...runtime import resources
from ...runtime.arrays import Floats
from ...runtime.progress import report
from ...runtime.tasks import on_threads
from ..contract.by_estimate import Adjoints, Balanced
from ..contract.cycles import EPSILON
from ..contract.problem import Problem
from .layout import Layout
from .network import System
from .spells import Invert, Spell

Result = TypeVar("Result")

_THREADED = 5000  # states; a pass over fewer is too short to be worth a thread
_COARSE = 1e-2  # the tolerance of D, on which only the speed depends
_FEWEST_DELIVERIES = 0.05  # of the spells, in the preconditioner; with fewer its sweeps would hardly settle
_PRECONDITIONER_SWEEPS = 0.5  # for each move of the source between two deliveries
_MOST_PRECONDITIONER_SWEEPS = 100
_GAIN = 1e-4  # of one round of GMRES, whose products need be little finer
_INNER_MARGIN = 0.3  # their tolerance, over the gain
_PROGRESS = 0.1  # a round that leaves more of the residual had products that were too rough, or met rounding
_ROUNDS = 10
_RESIDUAL_SHARE = 0.1  # of rtol, for the residual's effect on the results
_FINEST = 1e-15  # residual
_ADJOINT_ROUNDING = 64 * EPSILON  # of a residual, over y
_ROUGHEST_ADJOINT = 1e-4  # residual, with which y still weighs the errors well
_ORDINARY_UNMET = 10  # adjoint tolerances; up to this share of a result, the unmet reward is that of a sound y,
_ADJOINT_MARGIN = 0.1  # which misses less than this share of the residual's effect
_CONDITION = 4.0  # the error of w over its residual, in units of p, with a margin over what exact arithmetic shows


class Guess(NamedTuple):
    w: Floats
    y: Floats


class _Product(NamedTuple):
    value: Floats  # w (I + O) + c Z
    flows: Floats  # deliveries, indexed [estimate, value]
    peaks: Floats  # the largest occupancy and deliveries in units of p, indexed [estimate, which]
    imbalance: Floats  # c Z, which is 0 at the solution


def for_each(work: Callable[[int], Result], layout: Layout) -> Any:
    """The results for each estimate, in order."""
    most = None if layout.chain.size > _THREADED else 1
    return on_threads(lambda _, estimate: work(estimate), None, range(layout.count), most)


class Balance:
    """``tolerance`` is that of the products that the answer rests on, and ``adjoint_tolerance`` that of y."""

    def __init__(
        self,
        problem: Problem[Any],
        layout: Layout,
        spells: Sequence[Spell],
        invert: Invert,
        tolerance: float,
        adjoint_tolerance: float,
    ) -> None:
        self._problem, self._layout, self._spells = problem, layout, spells
        self._tolerance, self._adjoint_tolerance = tolerance, adjoint_tolerance
        self._p, self._scale = layout.chain.stationary, np.sqrt(layout.units)  # residuals are measured in L²(1/p)
        self._products = 0

        occupancy, flows, _ = self._passes(layout.units, _COARSE)
        self._deliveries = anchored(flows, np.ones(layout.count))[1]
        self._preconditioner = _Preconditioner(problem, layout, invert, flows, occupancy.sum())

    def solve(self, rewards: Floats, guess: Guess | None) -> Balanced:
        """The adjoints come first, as they tell how small the residual must be."""
        with resources.blas_threads(1):
            w = self._preconditioner.left(self._p) if guess is None else guess.w
            y, unmet = np.empty_like(rewards), np.empty_like(rewards)
            for which, reward in enumerate(rewards):
                start = self._preconditioner.right(reward) if guess is None else guess.y[which]
                if (found := self._adjoint(reward, start, float(np.abs(reward) @ np.abs(w)))) is None:
                    return Balanced(self._p, self._p, Adjoints(np.full_like(rewards, np.inf)))
                y[which], unmet[which] = found
            adjoints = Adjoints(y, np.array([self._potentials(one) for one in y]))
            w, product = self._primal(rewards, y, unmet, w)
        errors = self._errors(product, adjoints) + self._unweighed(rewards, y, unmet, w, product)
        return Balanced(w, self._p - product.value, adjoints, errors)

    def _unweighed(self, rewards: Floats, y: Floats, unmet: Floats, w: Floats, product: _Product) -> Floats:
        """The effect of the residual that y misses: the error of w, times the part of the reward that y leaves unmet.

        That is a small share of what y shows, unless a rare state's reward dwarfs the rest, so that y is wrong where
        it matters. Then w is taken to err everywhere by the largest share of p that the residual has anywhere.
        And where c Z is not 0, it hides an error of w of its own size from the residual.
        """
        units, residual, results = self._layout.units, self._p - product.value, rewards @ w
        beyond_tolerance = np.abs(unmet) @ units - _ORDINARY_UNMET * self._adjoint_tolerance * np.abs(results)
        error_of_w = _CONDITION * (np.max(np.abs(residual) / units) + EPSILON)
        missed = _ADJOINT_MARGIN * np.abs(y) @ np.abs(residual) + error_of_w * np.maximum(beyond_tolerance, 0)
        return np.asarray(missed + _CONDITION * np.abs(rewards) @ np.abs(product.imbalance))

    def _primal(self, rewards: Floats, y: Floats, unmet: Floats, w: Floats) -> tuple[Floats, _Product]:
        products: list[_Product] = []

        def residual(w: Floats, tolerance: float) -> Floats:
            products[:] = [self._left(w, max(tolerance, self._tolerance))]
            return (self._p - products[0].value) / self._scale

        def wanted(w: Floats, scaled: Floats) -> float:
            """The norm at which the residual's effect would be small enough."""
            effects = np.abs(y) @ np.abs(scaled * self._scale) + self._unweighed(rewards, y, unmet, w, products[0])
            effect = np.max(effects / np.abs(rewards @ w))
            return max(_RESIDUAL_SHARE * self._problem.rtol * np.linalg.norm(scaled) / effect, _FINEST)

        def apply(w: Floats, tolerance: float) -> Floats:
            return self._left(w, tolerance).value / self._scale

        def precondition(scaled: Floats) -> Floats:
            return self._preconditioner.left(scaled * self._scale)

        w, _ = _refined(w, residual, wanted, apply, precondition, self._tolerance)
        return w, products[0]

    def _adjoint(self, reward: Floats, y: Floats, result: float) -> tuple[Floats, Floats] | None:
        """y and the reward that it leaves unmet; None if it does not settle. ``result`` need only be rough."""
        size, aim, units = np.linalg.norm(reward), self._adjoint_tolerance, self._layout.units
        y, unmet = self._refined_adjoint(reward, y, np.full(y.size, 1 / size))
        if not np.linalg.norm(unmet) <= max(aim, _ROUGHEST_ADJOINT) * size:
            return None
        if not np.abs(unmet) @ units > _ORDINARY_UNMET * aim * result > 0:
            return y, unmet
        # The rewards of rare states have drowned the others, which count for more in L²(p).
        weighted = self._refined_adjoint(reward, y, self._scale / result)
        return min((y, unmet), weighted, key=lambda found: np.abs(found[1]) @ units)

    def _refined_adjoint(self, reward: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Until the weighted residual is within the tolerance."""
        aim = self._adjoint_tolerance

        def residual(y: Floats, tolerance: float) -> Floats:
            return (reward - self._right(y, tolerance)) * weights

        def wanted(y: Floats, _: Floats) -> float:
            """Where a value is very rare, y is so large that rounding keeps the residual from the aim."""
            rounding = _ADJOINT_ROUNDING * float(np.linalg.norm(y * weights))
            return max(aim, min(rounding, _ROUGHEST_ADJOINT))

        def apply(y: Floats, tolerance: float) -> Floats:
            return self._right(y, tolerance) * weights

        def precondition(scaled: Floats) -> Floats:
            return self._preconditioner.right(scaled / weights)

        y, left = _refined(y, residual, wanted, apply, precondition, _PROGRESS * aim)
        return y, left / weights

    def _passes(self, w: Floats, tolerance: float) -> tuple[Floats, Floats, Floats]:
        """w O, the flows and the peaks."""
        layout = self._layout

        def one(estimate: int) -> tuple[Floats, Floats, list[float]]:
            spell = self._spells[estimate]
            followed = spell.left(w[spell.members], tolerance)
            peaks = [float(np.max(np.abs(part) / layout.units)) for part in followed]
            return followed.occupancy, layout.summed(followed.deliveries), peaks

        self._count()
        total, flows, peaks = np.zeros(w.size), np.empty((layout.count, layout.count)), np.empty((layout.count, 2))
        for estimate, (occupancy, flows[estimate], peaks[estimate]) in enumerate(for_each(one, layout)):  # noqa: B007
            total += occupancy
        return total, flows, peaks

    def _left(self, w: Floats, tolerance: float) -> _Product:
        occupancy, flows, peaks = self._passes(w, tolerance)
        c = self._deliveries.solve(flows.sum(axis=1) - flows.sum(axis=0), from_left=True)
        imbalance = c[self._layout.labels] * self._layout.units
        return _Product(w + occupancy + imbalance, flows, peaks, imbalance)

    def _right(self, y: Floats, tolerance: float) -> Floats:
        """(I + O) y + N γ."""
        layout, potentials = self._layout, self._potentials(y)

        def one(estimate: int) -> Floats:
            return self._spells[estimate].right(y, (potentials - potentials[estimate])[layout.labels], tolerance)

        self._count()
        total = y.copy()
        for members, part in zip(layout.members, for_each(one, layout), strict=True):
            total[members] += part
        return total

    def _potentials(self, y: Floats) -> Floats:
        """γ, with D γ = Z y."""
        return -self._deliveries.solve(self._layout.summed(self._layout.units * y))

    def _errors(self, product: _Product, adjoints: Adjoints) -> Floats:
        """How far the errors of the last product may move the results: through the occupancy, and through the flows."""
        layout, flows = self._layout, np.abs(product.flows)
        of_entry, of_peak = np.transpose([spell.error(True, self._tolerance) for spell in self._spells])
        occupancy_error = of_entry.max() + of_peak @ product.peaks[:, 0]
        # An error in the occupancy may lie where spells do last until a delivery, though few of these spells do.
        problem, firsts = self._problem, [members[0] for members in layout.members]
        delivery_rates = problem.kind.delivery_rate(problem.values[firsts], problem.delay, np.zeros(layout.count))
        reaches = [spell.reach if error else 0.0 for spell, error in zip(self._spells, of_peak, strict=True)]
        delivery_peaks = np.maximum(product.peaks[:, 1], product.peaks[:, 0] * delivery_rates * reaches)
        flow_errors = of_entry[:, None] * flows + np.outer(of_peak * delivery_peaks, layout.summed(layout.units))
        net_errors = EPSILON * (flows.sum(axis=0) + flows.sum(axis=1))
        assert adjoints.potentials is not None
        by_flows = [
            (flow_errors * np.abs(potentials - potentials[:, None])).sum() + net_errors @ np.abs(potentials)
            for potentials in adjoints.potentials
        ]
        return np.asarray(occupancy_error * (np.abs(adjoints.y) @ layout.units) + by_flows)

    def _count(self) -> None:
        self._products += 1
        report("balance equation", self._products)


def _refined(
    x: Floats,
    residual: Callable[[Floats, float], Floats],
    wanted: Callable[[Floats, Floats], float],
    apply: Callable[[Floats, float], Floats],
    precondition: Operator,
    finest: float,
) -> tuple[Floats, Floats]:
    """Rounds of GMRES on rough products, each from a finer residual. The last is at the ``finest`` tolerance.

    The vectors are scaled so that the right side has about the norm 1. Returns x and its residual.
    """
    margin, tolerance = _INNER_MARGIN, max(_INNER_MARGIN * _GAIN, finest)
    left = residual(x, tolerance)
    for _ in range(_ROUNDS):
        norm, aim = float(np.linalg.norm(left)), wanted(x, left)
        if not norm > aim:
            break
        gain = max(aim / norm / 2, _GAIN)
        inner = max(margin * gain, finest)
        x = x + precondition(least_residual(lambda z: apply(precondition(z), inner), left, gain * norm))  # noqa: B023
        reaches_aim = gain * norm < aim
        tolerance = finest if reaches_aim else max(margin * min(gain * norm, 1) * _GAIN, finest)
        left = residual(x, tolerance)
        if not np.linalg.norm(left) < max(_PROGRESS, 2 * gain) * norm:
            if inner == finest:
                break
            margin *= _GAIN
    if tolerance > finest:
        left = residual(x, finest)
    return x, left


class _Preconditioner:
    """The inverse of the system, were deliveries to come at a rate K_j whatever the estimate and the age.

    Then w = r + Σ_a [(r_a B - (r B) 1_a) (K - Q)⁻¹] on S_a solves w (I + O) = r, where B are the changes of value.
    Before that, the part c Z of r is taken off, for which c (D + F) = r Q 1 and F are the source's own flows.
    """

    def __init__(self, problem: Problem[Any], layout: Layout, invert: Invert, flows: Floats, stale: float) -> None:
        self._layout, chain = layout, layout.chain
        changes = np.array(
            [layout.summed(layout.units[members] @ layout.exits(a)) for a, members in enumerate(layout.members)]
        )
        self._coarse = anchored(flows + changes, np.ones(layout.count))[1]

        # K gives as many deliveries as the policy does, unless that is very few. The rest is then made up on Z.
        deliveries = max(flows.sum(), _FEWEST_DELIVERIES * changes.sum())
        self._made_up = 1 - flows.sum() / deliveries
        typical = np.quantile(problem.values, 0.5, weights=layout.units, method="inverted_cdf")
        shape = problem.kind.delivery_rate(typical, problem.delay, layout.change_rates) + np.zeros(chain.size)
        rate = deliveries / stale
        self._inverse = invert(
            System(layout.network, rate * shape / (shape @ layout.units), np.zeros(chain.size, bool), layout.units)
        )
        self._sweeps = int(min(1 + _PRECONDITIONER_SWEEPS * chain.jump_rate / rate, _MOST_PRECONDITIONER_SWEEPS))

    def left(self, r: Floats) -> Floats:
        layout = self._layout
        net = layout.summed(r * layout.change_rates - r @ layout.changing)
        coarse = self._coarse.solve(net, from_left=True)[layout.labels] * layout.units
        r = r - coarse
        arriving = r @ layout.changing

        def one(estimate: int) -> Floats:
            members = layout.members[estimate]
            start = r[members] @ layout.exits(estimate)
            start[members] = -arriving[members]
            return self._inverse.rough(start, True, self._sweeps)[members]

        return r + self._assembled(one) + self._made_up * coarse

    def right(self, y: Floats) -> Floats:
        """The transpose."""
        layout, own = self._layout, np.empty(y.size)

        def one(estimate: int) -> Floats:
            members = layout.members[estimate]
            value = self._inverse.rough(np.where(layout.labels == estimate, y, 0.0), False, self._sweeps)
            own[members] = value[members]
            return layout.exits(estimate) @ value

        t = y + self._assembled(one)
        t -= layout.changing @ own
        potentials = self._coarse.solve(layout.summed(layout.units * (t - self._made_up * y)))[layout.labels]
        return t + layout.changing @ potentials - layout.change_rates * potentials

    def _assembled(self, part: Callable[[int], Floats]) -> Floats:
        whole = np.empty(self._layout.chain.size)
        for members, values in zip(self._layout.members, for_each(part, self._layout), strict=True):
            whole[members] = values
        return whole
