"""Random numbers in bulk. NumPy's come one at a time, and would take half of a walk.

These are SplitMix64 (Steele, Lea and Flood, 2014): the n-th is a hash of a key plus n odd steps, so the compiler makes
several at once. Each array takes a new key from a NumPy generator.
"""

import math
from typing import Any

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.jit import kernel

_STEP, _FIRST_MIXER, _SECOND_MIXER = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_MOST_STAGES = 30  # whose product of uniforms cannot underflow; NumPy is then as quick
_FRACTION_BITS, _ROOT_OF_HALF = 52, np.float64(0.5**0.5).view(np.int64)  # of a double, and the bits of √½
_ARTANH = tuple(1 / power for power in range(11, 0, -2))  # its odd series, from the highest power down


def new_key(rng: np.random.Generator) -> np.uint64:
    return np.uint64(rng.bit_generator.random_raw())


def erlang(rng: np.random.Generator, k: float, size: int) -> Floats:
    """Of mean 1."""
    if k > _MOST_STAGES:
        return np.ones(size) if k == np.inf else rng.gamma(k, 1 / k, size)
    drawn = np.empty(size + size % 2)
    _multiply_uniforms(new_key(rng), int(k), *drawn.reshape(2, -1))
    _scale_logarithms(drawn, -1 / k)
    return drawn[:size]


@kernel(inline="always")
def bits(key: Any, n: Any) -> Any:
    """64 of them."""
    x = key + np.uint64(n) * _STEP
    x = (x ^ (x >> np.uint64(30))) * _FIRST_MIXER
    x = (x ^ (x >> np.uint64(27))) * _SECOND_MIXER
    return x ^ (x >> np.uint64(31))


@kernel
def _multiply_uniforms(key: Any, factors: int, upper: Floats, lower: Floats) -> None:
    """Into each entry. The two arrays take the two halves of the same bits."""
    upper[:] = lower[:] = 1.0
    for factor in range(factors):
        for n in range(upper.size):
            drawn = bits(key, factor * upper.size + n)
            upper[n] *= (np.int32(drawn >> np.uint64(32)) + 0.5) * 2.0**-32 + 0.5
            lower[n] *= (np.int32(drawn) + 0.5) * 2.0**-32 + 0.5


@kernel(fastmath={"contract"})
def _scale_logarithms(values: Floats, factor: float) -> None:
    """In place, to 1e-10. Without AVX-512, NumPy takes logarithms one at a time, and three times as long.

    With x = m 2^e and m within √2 of 1, log x = e log 2 + 2 artanh s, where s = (m - 1)/(m + 1) is at most 0.18.
    """
    for n in range(values.size):
        pattern = np.float64(values[n]).view(np.int64)
        exponent = np.int32((pattern - _ROOT_OF_HALF) >> _FRACTION_BITS)
        mantissa = np.int64(pattern - (np.int64(exponent) << _FRACTION_BITS)).view(np.float64)
        s = (mantissa - 1) / (mantissa + 1)
        series = 0.0
        for coefficient in _ARTANH:
            series = series * (s * s) + coefficient
        values[n] = factor * (exponent * math.log(2) + 2 * s * series)
