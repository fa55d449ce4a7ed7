"""Plain dense solutions that share nothing with the engines, and random sources to compare them on."""

import numpy as np
from scipy.linalg import expm


def stationary(rates):
    """GTH on a matrix of rates, whose diagonal is ignored. Transient states come last."""
    a = np.array(rates, float)
    for k in range(len(a) - 1, 0, -1):
        a[:k, k] /= a[k, :k].sum()
        a[:k, :k] += np.outer(a[:k, k], a[k, :k])
    p = np.ones(len(a))
    for k in range(1, len(a)):
        p[k] = p[:k] @ a[:k, k]
    return p / p.sum()


class JointChain:
    """The chain of (source, estimate, phase). The last phase is sending: k for push, and 1 for pull."""

    def __init__(self, Q, values, k, mu, loss=0.0):
        n, values = len(Q), np.broadcast_to(values, len(Q))
        sending = 1 if k is None else k
        first = [sending if k and value == 0 else 0 for value in values]
        states = [(x, x, 0) for x in range(n)] + [(x, x, 1) for x in range(n) if k is None]
        states += [
            (x, e, phase) for e in range(n) for x in range(n) if x != e for phase in range(first[e], sending + 1)
        ]
        number = {state: at for at, state in enumerate(states)}
        self.rates, self.sampling = np.zeros((len(states), len(states))), np.zeros(len(states))

        def move(origin, target, rate, samples):
            self.rates[number[origin], number[target]] += rate
            self.sampling[number[origin]] += rate * samples

        for state in states:
            x, e, phase = state
            for to in range(n):
                if to != x:
                    after = 0 if k is None or to == e else first[e] if x == e else phase
                    move(state, (to, e, after), Q[x][to], k is not None and after == sending)
            if phase == sending:
                move(state, (x, x, 0), (1 - loss) * mu, False)
                if k is None:
                    move(state, (x, e, 0), loss * mu, False)
                else:  # it is sent again at once
                    self.sampling[number[state]] += loss * mu
            elif k is None:
                move(state, (x, e, 1), values[e], True)
            elif x != e:
                move(state, (x, e, phase + 1), k / values[e], phase + 1 == sending)
        self.wrong = np.array([x != e for x, e, _ in states])
        self.law = stationary(self.rates)
        self.agreement = np.bincount([x for x, _, _ in states], self.law * ~self.wrong)
        self.A = (self.rates - np.diag(self.rates.sum(axis=1)))[self.wrong][:, self.wrong]

    def results(self):
        """AoII, the sampling rate and freshness. A spell's age and its remaining life have the same law."""
        return self.moment(1), self.law @ self.sampling, self.law[~self.wrong].sum()

    def moment(self, order):
        remaining = np.ones(len(self.A))
        for n in range(order):
            remaining = (n + 1) * np.linalg.solve(-self.A, remaining)
        return self.law[self.wrong] @ remaining

    def sf(self, t):
        return self.law[self.wrong] @ expm(self.A * t).sum(axis=1)

    def peak_sf(self, t):
        entering = self.law[~self.wrong] @ self.rates[~self.wrong][:, self.wrong]
        return entering @ expm(self.A * t).sum(axis=1) / entering.sum()


def generator(rates):
    rates = np.array(rates, float)
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=1))


def random_source(shape, n, decades, rng):
    """An irreducible generator, with rates spread over ``decades``."""
    rates, links = 10.0 ** rng.uniform(-decades / 2, decades / 2, (n, n)), np.roll(np.eye(n, dtype=bool), 1, axis=1)
    if shape == "hub":
        links = np.zeros((n, n), bool)
        links[0] = links[:, 0] = True
    elif shape == "sparse":
        links |= rng.random((n, n)) < 3 / n
    elif shape == "decomposable":
        side = np.arange(n) < n // 2
        together = side[:, None] == side
        links |= together & ((rng.random((n, n)) < 3 / n) | links.T)
        rates = np.where(together, rng.uniform(0.5, 2, (n, n)), 10.0**-decades)
    return generator(rates * links)


SHAPES = ("ring", "hub", "sparse", "decomposable")
