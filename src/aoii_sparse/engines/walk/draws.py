"""Random numbers in bulk. NumPy's come one at a time, and would take half of a walk.

These are SplitMix64 (Steele, Lea and Flood, 2014): the n-th is a hash of a key plus n odd steps, so the compiler makes
several at once. Each array takes a new key from a NumPy generator.
"""

from typing import Any

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.jit import kernel

_STEP, _FIRST_MIXER, _SECOND_MIXER = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_MOST_STAGES = 30  # whose product of uniforms cannot underflow; NumPy is then as quick


def new_key(rng: np.random.Generator) -> np.uint64:
    return np.uint64(rng.bit_generator.random_raw())


def erlang(rng: np.random.Generator, k: float, size: int) -> Floats:
    """Of mean 1."""
    if k > _MOST_STAGES:
        return np.ones(size) if k == np.inf else rng.gamma(k, 1 / k, size)
    drawn = np.ones(size)
    _multiply_by_uniforms(new_key(rng), int(k), drawn)
    np.log(drawn, out=drawn)
    drawn *= -1 / k
    return drawn


@kernel(inline="always")
def bits(key: Any, n: Any) -> Any:
    """64 of them."""
    x = key + np.uint64(n) * _STEP
    x = (x ^ (x >> np.uint64(30))) * _FIRST_MIXER
    x = (x ^ (x >> np.uint64(27))) * _SECOND_MIXER
    return x ^ (x >> np.uint64(31))


@kernel
def _multiply_by_uniforms(key: Any, factors: int, products: Floats) -> None:
    for factor in range(factors):
        for n in range(products.size):
            whole = np.int32(bits(key, factor * products.size + n) >> np.uint64(33))
            products[n] *= (whole + 0.5) * 2.0**-31
