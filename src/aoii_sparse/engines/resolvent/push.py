"""Push: φ, ψ and ψ' as sums of c/(s - z), with shifts s that all cycles share. A threshold only sets the c."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...linalg.multifrontal import SparseFactor, analysis_seconds
from ...model.chain import Chain
from ...runtime.arrays import Array, Floats
from ...runtime.errors import AccuracyError
from ..base import EPSILON, LOST, SAMPLES, Cost, Cycles, Problem, Route
from . import spectrum
from .shifts import Mixture, Shifts, factorised, mixed, shifts_cost
from .transforms import PHI, PSI, SLOPE, Waits, choose_poles, coefficients, expected_poles

_SHARED_RANGE = 300.0  # one set of shifts serves the expected waits within this factor


class PushShifts(Route):
    method, name = "resolvent", "shared shifts"

    def __init__(self, chain: Chain, expected: Sequence[Problem]) -> None:
        super().__init__(chain, expected)
        self._poles: Poles | None = None

    def cost(self, problem: Problem, tolerance: float, rival: float) -> Cost | None:
        if problem.pull or analysis_seconds(self.chain.rates) + 0.01 > rival:
            return None
        ready = self._poles if self._poles and self._poles.serves(_waits([problem]), tolerance) else None
        waits = _waits(self._served(problem))
        region, proven = spectrum.enclosure(self.chain, waits)
        count = ready.poles.size if ready else expected_poles(waits, region, tolerance)
        cost = (
            shifts_cost(self.chain, count, 16, products=4) if problem.memoryless else shifts_cost(self.chain, count, 16)
        )
        seconds = cost.seconds + 3e-3 + 6e-5 * problem.distinct[0].size
        fitting = 2e-3 * count**1.5 + (0 if proven else spectrum.probe_seconds(self.chain, waits))
        return Cost(seconds, cost.memory, 0 if ready else cost.shared_seconds + fitting)

    def cycles(self, problem: Problem, tolerance: float) -> Cycles:
        chain, waits, group = self.chain, _waits([problem]), problem.distinct[1]
        if not (self._poles and self._poles.serves(waits, tolerance)):
            self._poles = None  # free them first
            self._poles = Poles(chain, _waits(self._served(problem)), tolerance)
        poles = self._poles
        fitted, misfit = coefficients(waits, poles.region, poles.poles)
        fitted, misfit = fitted[..., group], misfit[group] + poles.probed
        ones, sampled = poles.on_ones, poles.on_ones + poles.on_exits / problem.mu

        def leading(c: Array) -> Floats:
            net = ones - 1, sampled - problem.samples_per_delivery
            return np.array([mixed(c[PSI], net[0]), mixed(c[SLOPE], net[0]), mixed(c[PHI], net[1])])

        totals = np.empty((5, chain.size))
        totals[: SAMPLES + 1] = leading(fitted)
        totals[SAMPLES + 1] = mixed(fitted[PHI], ones - 1)
        totals[LOST] = chain.leak + mixed(fitted[PSI], poles.on_leak - chain.leak)
        gross = np.array([ones, ones, sampled])
        noise = 4 * EPSILON * (np.abs(fitted.real * gross.real) + np.abs(fitted.imag * gross.imag)).sum(axis=1)
        time, moves = np.abs(totals[0]), np.abs(mixed(fitted[PSI], sampled - problem.samples_per_delivery))
        bias = misfit * np.array([time, time * problem.wait, moves / problem.wait])
        if not poles.proven:  # two fits part ways where a T_i reaches beyond the region
            other = coefficients(waits, poles.region.narrowed(), poles.poles)[0]
            bias += np.abs(leading(other[..., group]) - totals[: SAMPLES + 1])
        counts = {"shifts": poles.poles.size, "factor_entries": chain.analysis.entries}
        return Cycles(totals, noise, bias, Mixture(poles.shifts, fitted[PSI]), counts=counts)

    def _served(self, problem: Problem) -> list[Problem]:
        """This problem, and the expected ones that are like it."""
        assert problem.k is not None
        longest, sharp = problem.wait.max(), problem.k > spectrum.SMOOTH_K
        pushes = [other for other in self.expected if other.k and (other.k > spectrum.SMOOTH_K) == sharp]
        ratios = [other.wait.max() / longest for other in pushes]
        most = 10.0 if sharp else _SHARED_RANGE
        return [problem, *(other for other, ratio in zip(pushes, ratios, strict=True) if 1 / most <= ratio <= most)]


class Poles:
    """Shifts that fit the given waits, factorised."""

    def __init__(self, chain: Chain, waits: Waits, tolerance: float) -> None:
        self._chain, self._waits, self._tolerance = chain, waits, tolerance
        self.region, self.proven = spectrum.enclosure(chain, waits)
        self.poles, misfit = choose_poles(waits, self.region, tolerance)
        if not misfit <= max(1e3 * tolerance, 1e-10):
            raise AccuracyError(f"no shifts fit these thresholds better than {misfit:.0e}")
        self.shifts = Shifts(chain, *zip(*factorised(_at_pole, chain, chain, self.poles, 16), strict=True))
        self.on_ones, self.on_exits = map(self.shifts.with_own, (np.ones(chain.size), chain.exit_rates))
        self.probed = 0.0 if self.proven else spectrum.probe(chain, waits, self.region, self.poles, self.shifts)
        if not self.probed <= max(1e3 * tolerance, 1e-9):
            raise AccuracyError("the source oscillates too much for shifts to fit so nearly deterministic a threshold")

    @cached_property
    def on_leak(self) -> Array | float:
        return self.shifts.with_own(self._chain.leak) if self._chain.leak.any() else 0.0

    def serves(self, waits: Waits, tolerance: float) -> bool:
        known = set(zip(*self._waits, strict=True))
        return self._tolerance <= tolerance and known.issuperset(zip(*waits, strict=True))


def _waits(problems: list[Problem]) -> Waits:
    each = [Waits.of(problem.distinct[0], problem.k or 1, problem.mu) for problem in problems]
    return Waits(*np.unique(np.hstack(each), axis=1)) if len(each) > 1 else each[0]


def _at_pole(chain: Chain, pole: complex) -> tuple[Array, Array]:
    factor = SparseFactor.of(chain.analysis, chain.leak + (pole if pole.imag else pole.real))
    return factor.entries, factor.inverse_diagonal()
