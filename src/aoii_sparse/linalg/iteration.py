"""The stationary law by Gauss-Seidel sweeps and GMRES, for a chain that is too wide to eliminate.

Sweeps hardly move weight between traps, and two starts may drain into them alike. So the traps are looked for in the
flows, and after each sweep their weights are set from the small chain between them, without subtraction.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..runtime import resources, work
from ..runtime.arrays import Array, Floats, Indices
from ..runtime.jit import kernel
from ..runtime.tasks import check_stop, on_threads
from .dense import anchored
from .graph import Graph
from .krylov import basis_size, least_residual
from .traps import Survey, flows_between, survey

ROUNDING_ERROR = 1e-14  # relative, in each entry: rounding alone
ITERATION_ERROR = 1e-11  # what iteration commonly reaches before rounding stops it
_LAST_RESORT_ERROR = 1e-9  # where elimination is out of reach; it counts in the error of every result
_NEGLIGIBLE = 1e-30  # below this, iteration gives a probability to absolute accuracy only,
_LEAST_NEGLIGIBLE = 1e-280  # or below as little as this, where the flow between traps passes through such states
_FLOW_MARGIN = 1e-3  # of the least flow between traps, for the flow of all negligible states
_LEAST_ESCAPE = 1e-160  # GTH takes a rarer way out of a trap for none
_ROUNDS = 45  # after which an iteration is given up
_SURVEYED_ROUNDS = (4, 8, 16, 32)  # after these, traps are looked for even though the iteration has not settled
_PLAIN_SWEEPS = 20  # in each round, before GMRES
_ROUNDING_CHANGE = 2e-15  # a sweep that changes no entry by more has settled as far as it can,
_WEIGHING_CHANGE = 2e-14  # or this, if it weighs a few traps too,
_ITERATED_CHANGE = 1e-12  # or this, if it weighs many
_FEW_TRAPS = 256  # are weighed by GTH after every sweep; more are weighed once in a round,
_DENSE_TRAPS = 1500  # and more than this by iteration, since GTH takes the cube of their number
_PERSISTENCE = 10.0  # the error is commonly this many times the largest change in a sweep
_ROUGH_MARGIN = 5.0  # two starts that stop early may err the same way
_FINE_MARGIN = 2.0  # and so may two that rounding stops
_TIGHTENING = 10  # of the change allowed, beyond what the last error asks for
_LEAST_START = 0.01  # of each factor of the random start, which must be positive
_SWEEP_WEIGHT = 9  # against 1 for the iterate before it: undamped, a ring can make the sweeps periodic
_GMRES_GAIN = 1e-8  # the most that one round asks of GMRES,
_COARSE_GAIN = 1e-5  # or this, where its products have only half of the digits
_GMRES_AIM = 0.05  # of the change allowed, since GMRES lowers the mean square and not the largest
_NUDGE = 1e-7  # of a finite difference, near the root of the rounding unit
_MOST_SHRINKING = 100  # of an entry in one round, so that the iterate stays positive
_HUGE = 1_000_000  # states; from here on, the basis of GMRES takes most of the memory
_SHORT_BASIS = 20  # vectors in single precision, which serve for a rough law of a huge chain
_WORKING_BYTES = 64  # for each state, in a round, beside the basis
_MEMORY_SHARE = 0.25  # of that allowed; if two rounds would take more, the starts take turns


class Law(NamedTuple):
    p: Floats
    error: float  # relative, in each entry
    traps: Indices | None = None  # each state's, if they were found on the way


class _Iterate(NamedTuple):
    x: Floats
    change: float = np.inf  # the largest share by which a sweep changes an entry; inf if that is not known
    persistence: float = 1.0  # the error over that change, as GMRES last found it


class _UnweighableError(Exception):
    """The weights of the traps cannot be found."""


def by_iteration(rates: sparse.csr_array, tolerance: float = ITERATION_ERROR) -> Law | None:
    """The law from two starts; None unless they settle on one, whose flows balance in sets of every size."""
    is_rough = tolerance > ITERATION_ERROR
    # With one thread, the digits do not depend on the cores.
    with resources.blas_threads(1), suppress(_UnweighableError):
        return _from_two_starts(_Sweeps(rates, is_rough), tolerance, tolerance / _PERSISTENCE if is_rough else 0.0)
    return None


def _from_two_starts(sweeps: "_Sweeps", tolerance: float, change: float) -> Law | None:
    first, second = map(_Iterate, _starts(sweeps.size))
    for turn in range(1, _ROUNDS + 1):
        first, second = on_threads(sweeps.round, change, [first, second], sweeps.at_once)
        settled = sweeps.has_settled(first, change) and sweeps.has_settled(second, change)
        if not settled and turn not in _SURVEYED_ROUNDS:
            continue
        found = sweeps.survey(first.x)
        if sweeps.overlooks(found):
            first = _between_traps(sweeps, found, change, first)
            second = _Iterate(_shaken(first.x, sweeps.weighed))
        elif settled:
            error = _error(first, second, found)
            if change <= sweeps.least_change:  # no more can be had
                error *= _FINE_MARGIN
                return Law(first.x, error, found.labels) if error <= max(_LAST_RESORT_ERROR, tolerance) else None
            if _ROUGH_MARGIN * error <= tolerance:
                return Law(first.x, _ROUGH_MARGIN * error, found.labels)
            change *= tolerance / (_ROUGH_MARGIN * error) / _TIGHTENING
    return None


def _between_traps(sweeps: "_Sweeps", found: Survey, change: float, iterate: _Iterate) -> _Iterate:
    """Settle it with its traps weighed. The borders between them move with their weights, so each round looks anew."""
    for _ in range(_ROUNDS):
        if found.least_escape < _LEAST_ESCAPE:
            break
        sweeps.weigh(found)
        iterate = sweeps.round(change, _Iterate(iterate.x))
        found = sweeps.survey(iterate.x)
        if sweeps.has_settled(iterate, change) and not sweeps.overlooks(found):
            sweeps.weigh(found)
            return iterate
    raise _UnweighableError


def _error(first: _Iterate, second: _Iterate, found: Survey) -> float:
    """Of the first, by the worst of three signs, each of which can miss what another shows."""
    disagreement = float(np.max(np.abs(first.x - second.x) / (first.x + _NEGLIGIBLE)))
    still_to_come = first.change * max(first.persistence, second.persistence)
    return ROUNDING_ERROR + max(disagreement, still_to_come, found.imbalance)


def _starts(n: int) -> list[Floats]:
    """A flat start, and one that differs from it both between neighbours and between the ends of the band."""
    noise = np.random.default_rng(0).uniform(_LEAST_START, 1, n)
    return [np.ones(n), noise * np.linspace(_LEAST_START, 1, n)]


def _shaken(law: Floats, found: Survey) -> Floats:
    """A second start that cannot drain as the first did: each trap's weight is far off, and so is each entry."""
    factors = np.random.default_rng(0).permutation(np.geomspace(_LEAST_START, 1, found.traps))
    return law * factors[found.labels] * _starts(law.size)[1]


class _Sweeps:
    """The map whose fixed point is the stationary law: a sweep, and then new weights for the traps that are known."""

    def __init__(self, rates: sparse.csr_array, is_rough: bool) -> None:
        self._rates, self._incoming = rates, rates.T.tocsr()
        self._staying = 1 / rates.sum(axis=1)
        self._total_rate = float(rates.data.sum())
        self._negligible = _NEGLIGIBLE
        self.size = rates.shape[0]
        self._is_lean = is_rough and self.size >= _HUGE
        self.weighed = Survey(np.zeros(0, int), traps=1, imbalance=0.0, least_flow=np.inf, least_escape=1.0)

    @property
    def at_once(self) -> int:
        """How many rounds may run side by side."""
        basis_bytes = 4 * _SHORT_BASIS if self._is_lean else 8 * basis_size(self.size)
        return 2 if 2 * (basis_bytes + _WORKING_BYTES) * self.size <= _MEMORY_SHARE * resources.current().memory else 1

    @property
    def least_change(self) -> float:
        if self.weighed.traps == 1:
            return _ROUNDING_CHANGE
        return _WEIGHING_CHANGE if self._weighs_often else _ITERATED_CHANGE

    @property
    def _weighs_often(self) -> bool:
        return 1 < self.weighed.traps <= _FEW_TRAPS

    def survey(self, x: Floats) -> Survey:
        return survey(self._rates, self._incoming, x, self._negligible * self._total_rate)

    def overlooks(self, found: Survey) -> bool:
        """Whether there are more traps than it weighs, or flows between them that it takes for negligible."""
        return found.traps > self.weighed.traps or self._entry_for(found.least_flow) < self._negligible

    def weigh(self, found: Survey) -> None:
        self.weighed = found
        self._negligible = min(self._negligible, self._entry_for(_FLOW_MARGIN * found.least_flow))

    def has_settled(self, iterate: _Iterate, most_change: float) -> bool:
        return iterate.change <= max(most_change, self.least_change)

    def round(self, most_change: float, iterate: _Iterate) -> _Iterate:
        """Some plain sweeps, and a cycle of GMRES unless they have settled."""
        x = iterate.x
        for _ in range(_PLAIN_SWEEPS):
            x = x + _SWEEP_WEIGHT * self._sweep(x)
            x = normalised(self._reweighed(x) if self._weighs_often else x)
        shift = 0.0
        if self.weighed.traps > _FEW_TRAPS:
            x, before = self._reweighed(x), x
            shift = float(np.max(np.abs(x - before) / (x + self._negligible)))
        scale = x + self._negligible  # in units of x, so that rare states converge with the rest
        change = self._linearly_reweighed(x, self._sweep(x) - x) / scale
        swept = _Iterate(x, float(np.abs(change).max()), iterate.persistence)
        if self.has_settled(swept, most_change):
            return swept._replace(change=max(swept.change, shift))
        step = self._step(x, scale, change, max(most_change, self.least_change))
        persistence = float(np.ptp(step)) / swept.change  # a step that is the same everywhere only rescales x
        return _Iterate(np.maximum(x + step * scale, x / _MOST_SHRINKING), persistence=persistence)

    def _step(self, x: Floats, scale: Floats, change: Floats, most_change: float) -> Floats:
        """x + step is a fixed point if (I - map) step = map(x) - x."""

        def apply(step: Floats) -> Floats:
            return step - self._linearly_reweighed(x, self._sweep(step * scale)) / scale

        gain = _COARSE_GAIN if self._is_lean or self._weighs_often else _GMRES_GAIN
        aim = max(gain * float(np.linalg.norm(change)), _GMRES_AIM * most_change * x.size**0.5)
        if self._is_lean:
            return least_residual(apply, change, aim, _SHORT_BASIS, np.float32)
        return least_residual(apply, change, aim)

    def _sweep(self, x: Floats) -> Floats:
        check_stop()
        work.count(sweeps=2)
        return _symmetric_sweep(Graph.of(self._incoming), self._staying, x)

    def _reweighed(self, x: Floats) -> Floats:
        """With the same sum, and a factor on each trap that balances the flows between them."""
        flows = flows_between(self._rates, x, self.weighed.labels)
        factors = _balancing(flows - sparse.diags_array(flows.diagonal()))
        return normalised(x * factors[self.weighed.labels]) * x.sum()

    def _linearly_reweighed(self, x: Floats, direction: Floats) -> Floats:
        """The derivative of that at a balanced x. A formula would subtract, and lose the flows of nested traps."""
        if not (self._weighs_often and direction.any()):
            return direction
        nudge = _NUDGE / float(np.max(np.abs(direction) / (x + self._negligible)))
        return (self._reweighed(x + nudge * direction) - x) / nudge

    def _entry_for(self, flow: float) -> float:
        """The probability at which all states together would have no more than this flow."""
        return max(flow / self._total_rate, _LEAST_NEGLIGIBLE)


def _balancing(flows: sparse.csr_array) -> Floats:
    """The factor on each trap's flows that makes them balance: the stationary law of the chain between the traps."""
    if flows.shape[0] <= _DENSE_TRAPS:
        return anchored(flows.toarray(), np.ones(flows.shape[0]))[0]
    if (law := by_iteration(flows)) is None or law.error > ITERATION_ERROR:
        raise _UnweighableError
    return np.maximum(law.p, _NEGLIGIBLE)  # a smaller factor is not known, and the next round goes on from here


def normalised(x: Floats) -> Floats:
    return x / x.sum()


@kernel(fastmath={"contract"})
def _symmetric_sweep(incoming: Any, staying: Array, start: Array) -> Array:
    """x_j = inflow_j / σ_j, upwards and then downwards."""
    starts, origins, rates = incoming
    x, n = start.copy(), start.size
    for turn in range(2 * n):
        j = np.uint64(turn if turn < n else 2 * n - 1 - turn)
        inflow = 0.0
        for entry in range(starts[j], starts[j + np.uint64(1)]):
            inflow += x[origins[entry]] * rates[entry]
        x[j] = inflow * staying[j]
    return x
