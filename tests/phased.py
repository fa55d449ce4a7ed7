"""Thresholds by pairs over a link with an Erlang delay: a finite chain, whose rates change at each limit on the age."""

import itertools

import numpy as np
from joint import gth
from scipy.linalg import expm


def by_phases(generator, labels, limits, phases, mean, loss, abandon):
    """AoII, the sampling rate and the freshness; and the AoII that accrues with each estimate.

    A node is an estimate, a state, and a sample with its phase, or None while nothing is sent.
    """
    values = range(max(labels) + 1)
    tasks = [None, *itertools.product(values, range(phases))]
    nodes = [
        (held, state, task)
        for held, state, task in itertools.product(values, range(len(labels)), tasks)
        if task is None or (task[0] != held and (task[0] == labels[state] or not abandon))
    ]
    number = {node: place for place, node in enumerate(nodes)}
    right = np.array([held == labels[state] for held, state, _ in nodes])

    rates = np.zeros((len(nodes), len(nodes)))
    for (held, state, task), row in zip(nodes, rates, strict=True):
        for to in np.flatnonzero(generator[state] > 0):
            row[number[held, to, None if abandon and labels[to] != labels[state] else task]] += generator[state, to]
        if task and task[1] + 1 < phases:
            row[number[held, state, (task[0], task[1] + 1)]] += phases / mean
        elif task:
            row[number[held, state, None]] += phases / mean * loss
            row[number[task[0], state, None]] += phases / mean * (1 - loss)

    def starting(age):
        """Where each node goes at once, and whether that takes a sample."""
        due = [task is None and held != labels[j] and limits[held, labels[j]] <= age for held, j, task in nodes]
        to = [number[held, j, (labels[j], 0) if now else task] for (held, j, task), now in zip(nodes, due, strict=True)]
        return np.eye(len(nodes))[to], np.array(due, float)

    # A spell from each right node, which ends at one. Each stretch of age adds to the time and its first moment.
    mass, wrong = rates[right] * ~right, np.ix_(~right, ~right)
    flows, (time, samples) = rates[np.ix_(right, right)], np.zeros((2, right.sum()))
    area = np.zeros(mass[:, ~right].shape)
    ages = np.union1d(0.0, limits[np.isfinite(limits)])
    for age, until in itertools.pairwise([*ages, np.inf]):
        jump, sampled = starting(age)
        samples += mass @ sampled
        mass = mass @ jump
        moving = (rates @ jump - np.diag(rates.sum(axis=1)))[wrong]
        inverse, entering = np.linalg.inv(-moving), mass[:, ~right]
        left = entering @ expm((until - age) * moving) if until < np.inf else 0 * entering
        spent = (entering - left) @ inverse
        time += spent.sum(axis=1)
        area += (age * entering - min(until, ages[-1]) * left + spent) @ inverse
        samples += spent @ (rates @ sampled)[~right]
        flows += spent @ rates[np.ix_(~right, right)]
        mass[:, ~right] = left
    np.fill_diagonal(flows, 0)
    w = gth(flows)
    w /= w @ (1 + time)
    by_estimate = np.bincount(np.array([held for held, _, _ in nodes])[~right], w @ area)
    return np.array([by_estimate.sum(), w @ samples, w.sum()]), by_estimate
