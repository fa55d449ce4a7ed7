"""The laws of ``scipy.stats`` as delays: frozen ones, histograms, and the newer random variables and their mixtures."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.pickling import Portable
from .cells import moments_of_tail
from .laws import Atoms, DelayLaw, Discrete
from .quadratures import by_bins, by_density, by_quantiles, quietly

_MEDIANS = 10  # a mean of more than this many may be set by the far tail, and then is not typical
_TAILS = np.array([1e-3, 1e-6])  # chances whose quantiles bound the mean from below, and are still well known
_ROUNDED_START = 1e-14  # of the median: a law that begins so little below 0 was meant to begin at 0
_MOST_POINTS = 1_000_000  # of a discrete law that is summed in full
_FIRST_POINTS = 4096  # of one that is not; the last level has two million
_NEGLIGIBLE_TAIL = 1e-16  # of a discrete law; SciPy finds no quantile beyond
_TRIAL_LEVELS, _MISSING_MASS = 4, 1e-12  # a density serves if so few levels find all but so little of its mass


def is_scipy_law(given: Any) -> bool:
    return (hasattr(given, "rvs") and hasattr(given, "ppf")) or _is_variable(given)


def scipy_law(law: Any) -> DelayLaw:
    """Of what ``is_scipy_law``."""
    from scipy import stats  # slow to import

    if _is_variable(law):
        return _from_variable(law)
    if not hasattr(law, "dist"):  # not frozen
        if getattr(law, "shapes", None):
            raise ValueError(f"the law {law.name} needs its parameters ({law.shapes}); give them, as in gamma(2.5)")
        law = law()
    _check_support(law, law.dist.name)
    if isinstance(law.dist, stats.rv_discrete):
        whole = law.dist(**_parameters(law) | {"loc": 0})  # SciPy misses the atom k wherever k + loc - loc is not k
        return _discrete(whole, float(_parameters(law).get("loc", 0)), _title(law))
    return Histogram(law) if isinstance(law.dist, stats.rv_histogram) else Continuous(law)


class Continuous(DelayLaw, Portable):
    """A frozen law."""

    is_exact = False

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        self.mean = _mean(frozen)
        self.typical = _typical(frozen, self.mean)

    def atoms(self, level: int) -> Atoms:
        if self._density is None:
            return by_quantiles(self._frozen, level)
        quartiles, first_level = self._density
        times, weights = by_density(self._frozen, quartiles, first_level + level)
        return Atoms(times, weights / weights.sum())

    def moments(self, width: float, count: int, order: int) -> Floats:
        with quietly():
            return moments_of_tail(self._frozen.sf, width, count, order)

    @property
    def mean_error(self) -> float:
        return 0.0 if _has_formula(self._frozen) else super().mean_error

    @property
    def breaks(self) -> Floats:
        return np.array(self._frozen.support(), float)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.asarray(self._frozen.rvs(size=count, random_state=rng), float)

    def times(self, factor: float) -> DelayLaw:
        given = {"scale": 1.0} | _parameters(self._frozen)
        scaled = {name: factor * given[name] for name in ("loc", "scale") if name in given}
        return type(self)(self._frozen.dist(**_parameters(self._frozen) | scaled))

    def __str__(self) -> str:
        return _title(self._frozen)

    @cached_property
    def _density(self) -> tuple[Floats, int] | None:
        """The quartiles and the first level that finds all the mass, if the law is best integrated by its density.

        It is so where quantiles have no formula, since each is then a slow search with a rough result.
        """
        from scipy import stats

        family = type(self._frozen.dist)
        if family._ppf is not stats.rv_continuous._ppf or family._pdf is stats.rv_continuous._pdf:
            return None
        with quietly():
            quartiles = self._frozen.ppf([0.25, 0.75])
        for level in range(_TRIAL_LEVELS):
            if abs(by_density(self._frozen, quartiles, level).weights.sum() - 1) < _MISSING_MASS:
                return quartiles, level
        return None


class Histogram(Continuous):
    """A frozen ``rv_histogram``, whose density jumps at every edge."""

    def atoms(self, level: int) -> Atoms:
        return by_bins(self._frozen, self.breaks, level)

    @property
    def breaks(self) -> Floats:
        given = _parameters(self._frozen)
        return np.asarray(given.get("loc", 0.0) + given.get("scale", 1.0) * self._frozen.dist._hbins)

    def __str__(self) -> str:
        return f"histogram:bins={self._frozen.dist._hbins.size - 1},mean={self.mean:.12g}"


class Variable(DelayLaw, Portable):
    """A continuous random variable, as from ``make_distribution``, or a ``Mixture``."""

    is_exact = False

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self._parts = [_AsFrozen(part) for part in getattr(variable, "components", [variable])]
        self._shares = np.asarray(getattr(variable, "weights", [1.0]))
        self.mean = float(sum(share * _mean(part) for share, part in self._weighted if share))
        self.typical = _typical(_AsFrozen(variable), self.mean)

    def atoms(self, level: int) -> Atoms:
        """Part by part, since a mixture's own quantiles jump between its parts."""
        rules = [(share, by_quantiles(part, level)) for share, part in self._weighted if share]
        times = np.concatenate([rule.times for _, rule in rules])
        return Atoms(times, np.concatenate([share * rule.weights for share, rule in rules]))

    def moments(self, width: float, count: int, order: int) -> Floats:
        with quietly():
            return moments_of_tail(self._variable.ccdf, width, count, order)

    @property
    def breaks(self) -> Floats:
        return np.unique([part.support() for part in self._parts])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.asarray(self._variable.sample(count, rng=rng), float)

    def times(self, factor: float) -> DelayLaw:
        parts = [factor * part.variable for part in self._parts]
        return Variable(parts[0] if len(parts) == 1 else type(self._variable)(parts, weights=self._shares))

    def __str__(self) -> str:
        return _one_line(self._variable)

    @property
    def _weighted(self) -> "list[tuple[float, _AsFrozen]]":
        return list(zip(self._shares, self._parts, strict=True))


class Endless(DelayLaw, Portable):
    """The times ``start + step × n``, for more whole numbers n than can be summed.

    No attempt outlasts a long one, so it does not matter how long it is: one atom stands for all the rest.
    """

    is_exact = False

    def __init__(self, whole: Any, start: float, step: float, title: str) -> None:
        self._whole, self._start, self._step, self._title = whole, start, step, title
        with quietly():
            mean = float(whole.mean())
        self.mean = start + step * mean if mean >= whole.support()[0] else math.inf
        times, weights = self.atoms(0)
        median = times[np.searchsorted(np.cumsum(weights), 0.5)]
        self.typical = min(self.mean, _MEDIANS * max(float(median), step))

    def atoms(self, level: int) -> Atoms:
        numbers = float(self._whole.support()[0]) + np.arange(_FIRST_POINTS * 2**level)
        weights = np.append(self._whole.pmf(numbers[:-1]), self._whole.sf(numbers[-2]))
        return Atoms(self._start + self._step * numbers[weights > 0], weights[weights > 0])

    @property
    def mean_error(self) -> float:
        return 0.0 if _has_formula(self._whole) else super().mean_error

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self._start + self._step * np.asarray(self._whole.rvs(size=count, random_state=rng), float)

    def times(self, factor: float) -> DelayLaw:
        return Endless(self._whole, factor * self._start, factor * self._step, self._title)

    def __str__(self) -> str:
        return f"{self._title},mean={self.mean:.12g}"


class _AsFrozen:
    """A random variable, with the names that a frozen law has for its methods."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable

    def support(self) -> Any:
        return self.variable.support()

    def mean(self) -> Any:
        return self.variable.mean()

    def pmf(self, numbers: Any) -> Any:
        return self.variable.pmf(numbers)

    def sf(self, times: Any) -> Any:
        return self.variable.ccdf(times)

    def ppf(self, chances: Any) -> Any:
        return self.variable.icdf(chances)

    def isf(self, chances: Any) -> Any:
        return self.variable.iccdf(chances)

    def rvs(self, size: int, random_state: np.random.Generator) -> Any:
        return self.variable.sample(size, rng=random_state)


def _is_variable(given: Any) -> bool:
    return hasattr(given, "icdf") and hasattr(given, "sample")


def _from_variable(variable: Any) -> DelayLaw:
    if isinstance(variable, type):
        raise ValueError("the delay is a family of laws; give it its parameters, as in Uniform(a=0.1, b=0.5)")
    law = _AsFrozen(variable)
    _check_support(law, _one_line(variable))
    # SciPy does not export this class, and a continuous variable has a pmf too.
    if any(base.__name__ == "DiscreteDistribution" for base in type(variable).__mro__):
        return _discrete(law, 0.0, _one_line(variable))
    return Variable(variable)


def _check_support(law: Any, name: str) -> None:
    low = np.asarray(law.support()[0], float)
    if low.ndim or np.isnan(low):
        raise ValueError(f"the parameters of the delay {name} are not valid; give one number for each, in range")
    if low < 0 and (low == -math.inf or -low > _ROUNDED_START * law.ppf(0.5)):
        title = _title(law) if hasattr(law, "dist") else name
        raise ValueError(f"the delay {title} can be negative; give a law on the positive numbers")


def _discrete(whole: Any, shift: float, title: str) -> DelayLaw:
    """The law ``whole``, moved by ``shift``."""
    listed = getattr(whole, "dist", None)
    if listed is not None and hasattr(listed, "xk"):  # made from values and their chances
        return Discrete(Atoms(np.maximum(listed.xk + shift, 0.0), listed.pk / listed.pk.sum()), title)
    low, count = float(whole.support()[0]), 1
    while whole.sf(low + count) > _NEGLIGIBLE_TAIL:
        if (count := 2 * count) > _MOST_POINTS:
            return Endless(whole, shift, 1.0, title)
    numbers = low + np.arange(count + 1)
    weights = whole.pmf(numbers)
    return Discrete(Atoms(numbers[weights > 0] + shift, weights[weights > 0] / weights.sum()), title)


def _mean(law: Any) -> float:
    """Where it is infinite, a formula may give any number. A true mean is at least p times the quantile of a tail p."""
    with quietly():
        mean, least = float(law.mean()), np.nanmax(_TAILS * law.isf(_TAILS), initial=0.0)
    return mean if mean >= least else math.inf


def _has_formula(law: Any) -> bool:
    """For its mean. SciPy would else integrate, to about eight digits."""
    from scipy import stats

    if not hasattr(law, "dist"):
        return False
    family = type(law.dist)
    return family._stats is not stats.rv_continuous._stats or family._munp is not stats.rv_continuous._munp


def _typical(law: Any, mean: float) -> float:
    """The mean is typical if it is no further above the median, as a ratio, than the first quartile is below it."""
    with quietly():
        quartile, median = map(float, law.ppf([0.25, 0.5]))
    if median == 0 or mean * (quartile / median) <= median:
        return mean
    return min(mean, _MEDIANS * median)


def _parameters(frozen: Any) -> dict[str, Any]:
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return dict(zip(names, frozen.args, strict=False)) | frozen.kwds


def _title(frozen: Any) -> str:
    """As ``--delay`` takes it."""
    settings = ",".join(f"{name}={_digits(value)}" for name, value in _parameters(frozen).items())
    return f"{frozen.dist.name}:{settings}".rstrip(":")


def _digits(value: Any) -> str:
    """Of a number, or of a list such as ``poisson_binom`` takes."""
    return " ".join(f"{one:.12g}" for one in np.ravel(value))


def _one_line(variable: Any) -> str:
    return " ".join(str(variable).split())
