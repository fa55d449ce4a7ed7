"""Each member's common policies, along x = log(1 + interval / unit). Points are added where a floor is in doubt."""

import math

import numpy as np

from ...runtime.arrays import Array, Floats, Indices
from .evaluation import Results
from .floors import DIP, floors
from .hulls import Hulls, RateRanges
from .menus import Doubts, Menus, Offers

_STEP = 1.0  # in x, beyond the first point or the last
_NEARLY = 0.9  # of a step: what rounding leaves of it, at the least
_SHORTEST_STEP = 0.1  # in x, towards a point that could not be solved
_WIDEST = 1.6  # in x: a cell over which the results are smooth, unless they resonate
_FINEST_SMALL, _FINEST, _SMALL = 0.13, 0.3, 200  # in x: no resonance is narrower, up to so many states and above
_NARROWEST = 1e-13  # of x: a cell that rounding does not let us halve
_BLURRED = 0.05  # √error, in x: in a narrower cell the curvature is lost in the solutions' errors
_LONGEST = 200.0  # in x
_FORGOTTEN = 0.03  # samples in a spell: with fewer, the source keeps no rhythm from one to the next
_QUIET_CHEAP, _QUIET = 1e-4, 1e-2  # samples in a spell: with fewer, AoII nears its limit, in a batch and otherwise
_RAREST = 1e-60  # samples in a spell; a few steps further they underflow
_SOLVABLE = 1e-75  # samples in a spell: a batch goes far below this, but ``solve`` would refuse such a policy
_TAIL = 2.0  # times the last step's change in AoII: what is left, if each is at most 2/3 of the one before
_RETRIES = 3.0, 0.0  # intervals, in units, for a member whose first cannot be solved


class CommonMenus(Menus):
    def __init__(self, results: Results, intervals: Floats) -> None:
        """From an interval for each member."""
        self._results, self._scales = results, results.scales
        self._members = np.arange(intervals.size)
        self.offers = Offers(np.empty(0, np.intp), *np.empty((4, 0)))
        self._x, self._reach = np.empty(0), np.empty(0)
        self._keys, self._failed = np.empty(0, complex), np.empty(0, complex)
        self.starts = np.zeros(intervals.size + 1, np.intp)
        self._add(self._members, np.log1p(intervals / self._scales.unit))
        for units in _RETRIES:
            self._add(self.unsolved, np.full(self.unsolved.size, math.log1p(units)))
        always_right = self.offers.member[(self.offers.aoii == 0) & (self._x > 0)]
        self._add(always_right, np.full(always_right.size, math.inf))

    @property
    def unsolved(self) -> Indices:
        """The members without any point."""
        return np.flatnonzero(np.diff(self.starts) == 0)

    def floors(self, ranges: RateRanges) -> Hulls:
        return floors(self.starts, self._x, self.offers.rate, self.offers.aoii, self._reach, self._tails(), ranges)

    def _tails(self) -> Floats:
        """The least that AoII can come to, beyond each member's last point."""
        last, aoii = self.starts[1:] - 1, self.offers.aoii
        earlier, wanted = last - 1, self._x[last] - _NEARLY * _STEP
        while (is_near := (earlier >= self.starts[:-1]) & (self._x[earlier] > wanted)).any():
            earlier -= is_near
        change = aoii[last] - aoii[earlier]
        is_cheap, has_step = self._scales.is_cheap, earlier >= self.starts[:-1]
        samples = _samples_in_a_spell(self.offers.at(last))
        change[(change > 0) & (samples < _RAREST)] = 0  # no further point can be solved, and the rise is taken to last
        is_quiet = samples < np.where(is_cheap, _QUIET_CHEAP, _QUIET)
        risen = np.where((change > 0) & ~is_cheap, DIP * aoii[last], 0.0)  # a batch can afford to look further
        settled = np.maximum(aoii[last] - _TAIL * np.abs(change), risen)
        return np.where(has_step, np.where(is_quiet, settled, risen), 0.0)

    def resolve(self, doubts: Doubts, band: float) -> bool:
        point, follows = np.divmod(doubts.tag, 2)
        member, least, most = doubts.ranges
        x, is_last = self._x[point], point + 1 == self.starts[member + 1]
        wanted = np.where(follows, x + _STEP, np.where(x > _WIDEST * _STEP, x - _STEP, 0.0))
        ends = np.flatnonzero(is_last & (follows == 1))
        samples = _samples_in_a_spell(self.offers.at(point[ends]))
        behind = np.maximum(x[ends] - _NEARLY * _STEP, 0)  # the nearest point from which a tail is judged
        wanted[ends] = np.where(samples < _RAREST, behind, x[ends] + _steps(samples))
        wanted[ends[x[ends] > _LONGEST]] = math.nan
        wanted[ends] = np.minimum(wanted[ends], self._short_of_failures(point[ends]))
        inner = np.flatnonzero(~is_last & (follows == 1))
        cells, least, most = point[inner], least[inner], most[inner]
        bands = np.minimum(band, (1 - least / most) / 4)
        at_limit = np.fmin(self._towards(cells, most, -bands), self._towards(cells, least, bands))
        is_wide = self._x[cells + 1] - self._x[cells] > _BLURRED * math.sqrt(self.error) * np.minimum(self._x[cells], 1)
        wanted[inner] = np.where(np.isnan(at_limit) & is_wide, self._middles(cells), at_limit)
        return self._add(member, wanted)

    def approach(self, ranges: RateRanges, band: float) -> bool:
        wanted = []
        for member, most in zip(ranges.member, ranges.most, strict=True):
            cells = np.arange(self.starts[member], self.starts[member + 1] - 1)
            places = self._towards(cells, np.full(cells.size, most), np.full(cells.size, -band))
            wanted.append(np.fmin.reduce(places, initial=math.nan))
        return self._add(ranges.member, np.array(wanted))

    def _short_of_failures(self, points: Indices) -> Floats:
        """Halfway from each to the next x that could not be solved: inf if there is none, and NaN if it is near."""
        x = self._x[points]
        failed = np.append(self._failed, -1)[np.searchsorted(self._failed, self._keys[points])]
        room = np.where(failed.real == self.offers.member[points], failed.imag - x, math.inf)
        return np.where(room > _SHORTEST_STEP, x + room / 2, math.nan)

    def _middles(self, cells: Indices) -> Floats:
        left, right = self._x[cells], self._x[cells + 1]
        middles = np.where(np.isinf(right), left + _STEP, (left + right) / 2)
        return np.where((right - left > _NARROWEST * left) & (left < _LONGEST), middles, math.nan)

    def _towards(self, cells: Indices, limits: Floats, bands: Floats) -> Floats:
        """Where the rate is about limit × (1 + band). NaN unless the cell crosses the limit, with no end that near."""
        rate, wanted = self.offers.rate, np.full(cells.size, math.nan)
        low, high = np.minimum(rate[cells], rate[cells + 1]), np.maximum(rate[cells], rate[cells + 1])
        is_open = (low < limits * (1 + 2 * np.minimum(bands, 0))) & (high > limits * (1 + 2 * np.maximum(bands, 0)))
        if not is_open.any():
            return wanted
        i, x = cells[is_open], self._x
        member = self.offers.member[i]
        before, after = np.maximum(i - 1, self.starts[member]), np.minimum(i + 2, self.starts[member + 1] - 1)
        with np.errstate(all="ignore"):  # x is a parabola in log R, through the nearest third point
            target = (limits * (1 + bands))[is_open]
            y0, y1, y_before, y_after = (np.log(rate[point] / target) for point in (i, i + 1, before, after))
            goes_back = (after == i + 1) | ((before < i) & (np.abs(y_before) < np.abs(y_after)))
            x2, y2 = np.where(goes_back, x[before], x[after]), np.where(goes_back, y_before, y_after)
            slope = (x[i + 1] - x[i]) / (y1 - y0)
            line = x[i] - y0 * slope
            parabola = line + y0 * y1 * ((x2 - x[i + 1]) / (y2 - y1) - slope) / (y2 - y0)
        places = self._middles(i)
        for guess in line, parabola:
            places = np.where((x[i] < guess) & (guess < x[i + 1]), guess, places)
        wanted[is_open] = places
        return wanted

    def _add(self, members: Indices, x: Floats) -> bool:
        """Solve the points that are new, and say whether there were any. NaN stands for none."""
        keys = np.sort(_keys(members, x)[~np.isnan(x)], kind="stable")  # they come nearly in order
        keys = keys[keys != np.append(keys[1:], math.nan)]
        keys = keys[~(_are_among(keys, self._keys) | _are_among(keys, self._failed))]
        if not keys.size:
            return False
        members = keys.real.astype(np.intp)
        found = self._results.of(members, self._scales.unit[members] * np.expm1(keys.imag))
        self.error, self.failure = self._results.error, self._results.failure
        has_failed = np.isnan(found.aoii)
        self._failed = np.sort(np.append(self._failed, keys[has_failed]))
        keys, found = keys[~has_failed], found.at(~has_failed)

        places = np.searchsorted(self._keys, keys)
        self.offers = Offers(*(np.insert(old, places, new) for old, new in zip(self.offers, found, strict=True)))
        self._reach = np.insert(self._reach, places, self._reaches(found, keys.imag))
        self._keys = np.insert(self._keys, places, keys)
        self._x = self._keys.imag.copy()
        self.starts[1:] += np.bincount(found.member, minlength=self._members.size).cumsum()
        return True

    def _reaches(self, found: Offers, x: Floats) -> Floats:
        """An interval with m moves of the source and k phases of the timer blurs a rhythm over √(1/k + 1/m) in x."""
        states = self._scales.states[found.member]
        spread = np.sqrt(1 / self._results.k + 1 / np.minimum(np.exp(x), states))
        narrow = np.clip(spread, np.where(states <= _SMALL, _FINEST_SMALL, _FINEST), _WIDEST)
        may_resonate = self._scales.may_resonate[found.member] & (_samples_in_a_spell(found) > _FORGOTTEN)
        return np.where(may_resonate & (spread < _STEP / 2), narrow, _WIDEST)


def _samples_in_a_spell(offers: Offers) -> Floats:
    """Those for each unit of time in error, times the mean age of an error."""
    wrong = 1 - offers.freshness
    return np.divide(offers.rate * offers.aoii, wrong**2, out=np.full(wrong.size, math.inf), where=wrong > 0)


def _steps(samples: Floats) -> Floats:
    """In x, to the next point. Under a fixed threshold, the logarithm of these samples goes as the interval."""
    growth = math.log(_SOLVABLE) / np.log(np.clip(samples, _RAREST, _QUIET))
    return np.asarray(np.minimum(np.log(growth), _STEP))


def _keys(members: Indices, x: Floats) -> Array:
    """NumPy sorts complex numbers by their real part first, so these are in order of member and then of x."""
    keys = members.astype(complex)
    keys.imag = x
    return keys


def _are_among(keys: Array, ordered: Array) -> Array:
    if not ordered.size:
        return np.zeros(keys.size, bool)
    return np.asarray(ordered[np.searchsorted(ordered, keys).clip(max=ordered.size - 1)] == keys)
