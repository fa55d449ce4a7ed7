"""The packets that have no row, from the gaps in a column of their numbers."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from ...runtime.errors import FormatError

_LEAST_STEP = 10  # a smaller one that is common to all gaps is more likely a pattern of losses
_COUNTERS = (2**16, 2**32)  # where packets' numbers wrap around
_NEAR_WRAP = 1000  # a step past the end of a counter is no longer than this


def skipped_numbers(numbers: Sequence[int]) -> tuple[int, int]:
    """How many are missing between the first and the last of each series, and the first of those.

    >>> skipped_numbers([1, 2, 5, 6, 1, 3, 4]), skipped_numbers([0, 1460, 4380]), skipped_numbers([65534, 65535, 1])
    ((3, 3), (1, 2920), (1, 65536))
    """
    counts = Counter(numbers)
    if len(set(counts.values())) == 1 and max(counts) - min(counts) < len(counts):  # whole series, in any order
        return 0, 0
    series = [_distinct(one) for one in _series(_unwrapped(numbers))]
    neighbours = [pair for one in series for pair in pairwise(one)]
    step = math.gcd(*(later - earlier for earlier, later in neighbours))
    step = step if step >= _LEAST_STEP else 1  # they may count bytes
    gaps = [(earlier + step, (later - earlier) // step - 1) for earlier, later in neighbours]
    sizes = Counter(size for _, size in gaps)
    if sizes[0] < max(sizes.values(), default=0):  # packets that are lost at random leave no gap most often
        raise FormatError("seldom rises by one, so its gaps may not be lost packets")
    for first, size in gaps:
        if size > len(numbers):
            raise FormatError(f"skips {size:,} numbers from {first}, which may be an outage or another run")
    return sum(size for _, size in gaps), next((first for first, size in gaps if size), 0)


def _unwrapped(numbers: Sequence[int]) -> list[int]:
    """Counted on where they have wrapped around. A late packet may step back across that place."""
    counter = next((size for size in _COUNTERS if max(numbers, default=0) < size), 0)
    counted, offset = list(numbers[:1]), 0
    for earlier, later in pairwise(numbers):
        if counter and abs(earlier - later) >= counter - _NEAR_WRAP:
            offset += counter if later < earlier else -counter
        counted.append(later + offset)
    return counted


def _series(numbers: list[int]) -> list[list[int]]:
    """A new one starts wherever the lowest number comes again."""
    series: list[list[int]] = [[]]
    lowest, has_started = min(numbers, default=0), False
    for number in numbers:
        if number == lowest and has_started and series[-1][-1] != lowest:
            series.append([])
        has_started |= number == lowest
        series[-1].append(number)
    return series


def _distinct(series: list[int]) -> list[int]:
    """In order. A number may come twice in a row now and then, as a duplicate's or a retry's does."""
    counts = Counter(series)
    numbers = sorted(counts)
    in_a_row = sum(earlier == later for earlier, later in pairwise(series))
    are_duplicates = len(series) - len(numbers) == in_a_row <= len(numbers) / 2
    are_whole_series = all(b == a + 1 and counts[b] <= counts[a] for a, b in pairwise(numbers))
    if not (are_duplicates or are_whole_series):
        repeated = next(number for number in numbers if counts[number] > 1)
        raise FormatError(f"has {repeated} more than once, and seems to mix several series of packets with gaps")
    return numbers
