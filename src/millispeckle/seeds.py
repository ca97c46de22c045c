"""Named random streams."""

import hashlib

import numpy as np

from millispeckle.arrays import Array


def generator(*keys: int | str) -> np.random.Generator:
    """A generator that depends on `keys` alone, such as (seed, experiment, realization, purpose)."""
    plain = tuple(key if isinstance(key, str) else int(key) for key in keys)
    digest = hashlib.sha256(repr(plain).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest, "little")))


def hashed(key: Array) -> Array:
    """SplitMix64's hash of unsigned 64-bit keys, for draws that each frame must repeat in every pass."""
    key = (key + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        key = (key ^ (key >> np.uint64(shift))) * np.uint64(factor)
    return key ^ (key >> np.uint64(31))
