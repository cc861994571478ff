"""Random numbers that depend on a name, not on who drew before.

A swarm of a thousand craft has a million links, too many for a generator each. A keyed draw is a
pure function of a 64-bit key (SplitMix64; Steele, Lea and Flood, 2014), so any number of streams
can be read in one array operation, in any order.
"""

import hashlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbswarm.physics.arrays import Floats

Keys = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def key_of(*names: str | int) -> int:
    """A 64-bit key for a seed and a name. It is one-way, and equal on every machine."""
    digest = hashlib.blake2b("\0".join(map(str, names)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def stream(*names: str | int) -> np.random.Generator:
    """The generator that belongs to a seed and a name."""
    return np.random.default_rng(key_of(*names))


def derive(keys: Keys, counters: ArrayLike) -> Keys:
    """Draw number `counters` of each key's stream, which serves as a key in turn."""
    bits = keys + (np.array(counters, dtype=np.uint64, ndmin=1) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


def uniform(keys: Keys, count: int) -> Floats:
    """The first `count` draws of each key, uniform in (0, 1), along a new last axis."""
    bits = derive(keys[..., None], np.arange(count))
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def normal(keys: Keys, count: int) -> Floats:
    """Standard normal draws, shaped as `uniform`'s (Box-Muller)."""
    draws = uniform(keys, 2 * count)
    return np.sqrt(-2 * np.log(draws[..., ::2])) * np.cos(2 * np.pi * draws[..., 1::2])
