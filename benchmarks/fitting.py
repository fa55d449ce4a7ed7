"""Fits to simulated logs: their time, and how often their intervals hold the truth. Outside asv:

python -m benchmarks.fitting coverage [LOGS]
python -m benchmarks.fitting times
"""

import sys
import warnings

import numpy as np
from scipy.linalg import expm

import aoii_sparse as aoii

from .common import LARGE, best_seconds, private_parts, unit

TRUTH = np.array([[-1.0, 0.7, 0.3], [2.0, -3.0, 1.0], [0.3, 0.4, -0.7]])
POLICY, MU = aoii.Push(0.5, k=3), 2.0
DESIGNS = {  # subjects, the time that each is observed, and the mean gap between readings
    "timed, one subject": (1, 200.0, None),
    "timed, 50 subjects": (50, 4.0, None),
    "polled, one subject": (1, 400.0, 0.4),
    "polled, 50 subjects": (50, 8.0, 0.4),
}
LOGS, RESAMPLES = 200, 20
MEASURES = "aoii", "sampling_rate", "freshness"


def log_of(records, times, codes, ends, states, polled):
    from aoii_sparse.model.log import Log

    names = {"states": tuple(map(str, range(states))), "subjects": tuple(map(str, range(ends.size)))}
    return Log._of_rows(records, times, codes, ends, np.arange(ends.size), polled=polled, **names)


def simulated(Q, subjects, until, mean_gap, rng):
    """By uniformization, from the stationary law. A polled log is read at Poisson times."""
    speed = -Q.diagonal().min()
    limits, law = (np.eye(len(Q)) + Q / speed).cumsum(axis=1), expm(Q * 1e4 / speed)[0].cumsum()
    rows = []
    for subject in range(subjects):
        times = np.append(0, np.sort(rng.uniform(0, until, rng.poisson(speed * until))))
        codes = [law.searchsorted(rng.random())]
        for draw in rng.random(times.size - 1):
            codes.append(limits[codes[-1]].searchsorted(draw))
        if mean_gap:
            readings = np.sort(rng.uniform(0, until, 1 + rng.poisson(until / mean_gap)))
            times, codes = readings, np.take(codes, times.searchsorted(readings) - 1)
        rows.append((np.full(times.size, subject), times, codes))
    return log_of(*map(np.concatenate, zip(*rows, strict=True)), np.full(subjects, until), len(Q), bool(mean_gap))


def long_log(rows, states, subjects=1000):
    """A timed walk on a ring, with steps of up to 5."""
    rng, records = np.random.default_rng(0), np.arange(rows) * subjects // rows
    times, codes = rng.exponential(size=rows).cumsum(), rng.integers(1, 6, rows).cumsum() % states
    ends = times[records.searchsorted(np.arange(subjects), "right") - 1] + 1
    return log_of(records, times, codes, ends, states, polled=False)


def polled_log(readings, states):
    """Every transition has a rate, and about one change falls in a gap."""
    rng = np.random.default_rng(0)
    Q = rng.exponential(1 / states, (states, states))
    return simulated(Q - np.diag(Q.sum(axis=1)), 100, readings / 100, 1.0, rng)


class Fitting:
    timeout = 600

    def setup(self):
        with private_parts():
            self.fit = aoii.fit
            self.timed = long_log(10**7, 10**5) if LARGE else long_log(10**5, 10**3)
            self.polled = polled_log(10**5, 10) if LARGE else polled_log(10**4, 5)

    @unit("ratio")
    def track_timed(self):
        """Over one sort of the stays' lengths."""
        return best_seconds(self.fit, self.timed, rounds=3) / best_seconds(np.argsort, np.diff(self.timed._times))

    @unit("ratio")
    def track_polled(self):
        """Over one likelihood by SciPy's ``expm`` for each gap, which is timed on a hundredth of them."""
        Q, gaps = self.fit(self.polled).source.generator.toarray(), self.polled._steps().gap[::100]
        return best_seconds(self.fit, self.polled, rounds=2) / (100 * best_seconds(expm, gaps[:, None, None] * Q))


def coverage(design, logs, rng):
    """The share of 95% intervals that hold the truth: of the rates, and of each measure."""
    truth, rates, measures = aoii.solve(TRUTH, POLICY, MU), [], []
    for seed in range(logs):
        fit = aoii.fit(simulated(TRUTH, *design, rng))
        true_rates = TRUTH[fit.table["from"].astype(int), fit.table["to"].astype(int)]
        rates.extend((fit.table["low"] <= true_rates) & (true_rates <= fit.table["high"]))
        found = fit.interval(POLICY, MU, resamples=RESAMPLES, seed=seed, workers=1, method="resolvent").table
        true_values = [getattr(truth, name) for name in MEASURES]
        measures.append((found["low"] <= true_values) & (true_values <= found["high"]))
    return np.mean(rates), *np.mean(measures, axis=0)


if __name__ == "__main__":
    if sys.argv[1] == "times":
        for one in long_log(10**7, 10**5), polled_log(10**5, 10):
            print(f"{one}: {best_seconds(aoii.fit, one, rounds=2):.2f} s", flush=True)
    else:
        warnings.simplefilter("always")
        count = int(sys.argv[2]) if sys.argv[2:] else LOGS
        print(f"{f'{count} logs each':<20}", *(f"{name:>13}" for name in ("rates", *MEASURES)))
        for number, (title, design) in enumerate(DESIGNS.items()):
            shares = coverage(design, count, np.random.default_rng(number))
            print(f"{title:<20}", *(f"{share:13.1%}" for share in shares), flush=True)
