"""AoII and the sampling rate of a small observed source, from its joint chain in rational arithmetic."""

from fractions import Fraction
from itertools import product

from aoii_sparse import Push


def exactly(rates, values, policy, mu):
    """For a common pull rate, or a common threshold above 0 at a finite k. ``values`` are those seen at each state."""
    push = isinstance(policy, Push)
    sending = policy.k if push else 1  # the last phase
    step = policy.k / Fraction(policy.threshold) if push else Fraction(policy.rate)
    states = [
        (x, estimate, phase)
        for x, estimate, phase in product(range(len(values)), sorted(set(values)), range(sending + 1))
        if not (push and phase and values[x] == estimate)
    ]
    moves, samples = {state: {} for state in states}, dict.fromkeys(states, Fraction(0))

    def add(origin, target, rate):
        if rate and origin != target:
            moves[origin][target] = moves[origin].get(target, 0) + rate

    for state in states:
        x, estimate, phase = state
        for y, rate in enumerate(map(Fraction, rates[x])):
            changes = values[y] != values[x]
            starts_anew = values[y] == estimate if push else changes
            add(state, (y, estimate, 0 if starts_anew else phase), rate)
            samples[state] += rate * (changes and not starts_anew and phase == sending)
        if phase == sending:
            add(state, (x, values[x], 0), Fraction(mu))
        elif values[x] != estimate or not push:
            add(state, (x, estimate, phase + 1), step)
            samples[state] += step * (phase + 1 == sending)

    balance = [[moves[a].get(b, 0) - (a == b) * sum(moves[a].values()) for a in states] for b in states[1:]]
    law = dict(zip(states, _solved([*balance, [1] * len(states)], [0] * len(balance) + [1]), strict=True))
    wrong = [state for state in states if values[state[0]] != state[1]]
    leaving = [[(a == b) * sum(moves[a].values()) - moves[a].get(b, 0) for b in wrong] for a in wrong]
    aoii = sum(law[state] * time for state, time in zip(wrong, _solved(leaving, [1] * len(wrong)), strict=True))
    return float(aoii), float(sum(law[state] * samples[state] for state in states))


def _solved(matrix, right):
    rows = [[*map(Fraction, row), Fraction(one)] for row, one in zip(matrix, right, strict=True)]
    for at in range(len(rows)):
        pivot = rows.pop(next(r for r in range(at, len(rows)) if rows[r][at]))
        pivot = [entry / pivot[at] for entry in pivot]
        rows = [[a - row[at] * b for a, b in zip(row, pivot, strict=True)] if row[at] else row for row in rows]
        rows.insert(at, pivot)
    return [row[-1] for row in rows]
