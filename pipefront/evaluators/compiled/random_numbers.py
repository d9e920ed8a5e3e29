"""Random numbers inside kernels, from a state that the caller holds."""

import numpy as np

from pipefront.arrays import Array
from pipefront.evaluators.compiled.compiling import inlined


def random_states(rng: np.random.Generator, count: int) -> Array:
    """`count` states, a row each and a cache line apart."""
    return rng.integers(2**63, size=(count, 8), dtype=np.uint64)


@inlined
def uniform(state: Array) -> float:
    """A number in [0, 1), by SplitMix64 (Steele, Lea and Flood 2014)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(z >> np.uint64(11))) * 2.0**-53


@inlined
def below(state: Array, count: int) -> int:
    return int(uniform(state) * count)
