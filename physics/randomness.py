"""Random numbers that depend on a name, not on who drew before.

A swarm of a thousand craft has a million links, too many for a generator each. A keyed draw is a
pure function of a 64-bit key (SplitMix64; Steele, Lea and Flood, 2014), so any number of streams
can be read in one array operation, in any order.
"""

import hashlib
import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbswarm.physics.arrays import Floats

Keys = NDArray[np.uint64]

_STEP, _FIRST, _SECOND, _1, _12, _27, _30, _31 = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1, 12, 27, 30, 31)
)
_AHEAD_DRAWS = 20_000


def key_of(*names: str | int) -> int:
    """A 64-bit key for a seed and a name. It is one-way, and equal on every machine."""
    digest = hashlib.blake2b("\0".join(map(str, names)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def stream(*names: str | int) -> np.random.Generator:
    """The generator that belongs to a seed and a name."""
    return np.random.default_rng(key_of(*names))


def derive(keys: Keys, counters: ArrayLike) -> Keys:
    """Draw number `counters` of each key's stream, which serves as a key in turn."""
    return nth(keys, np.array(counters, np.uint64, ndmin=1))


def uniform(keys: Keys, count: int) -> Floats:
    """The first `count` draws of each key, uniform in (0, 1), along a new last axis."""
    return to_uniform(mix(keys[..., None] + _offsets(count)))


def normal(keys: Keys, count: int) -> Floats:
    """Standard normal draws, shaped as `uniform`'s."""
    draws = uniform(keys, 2 * count)
    return box_muller(draws[..., ::2], draws[..., 1::2])


# The next four take arrays or, where the truth server compiles them, single numbers.


def nth(keys: Any, counters: Any) -> Any:
    return mix(keys + (np.uint64(counters) + _1) * _STEP)


def mix(bits: Any) -> Any:
    """SplitMix64's finaliser. It overwrites an array."""
    bits ^= bits >> _30
    bits *= _FIRST
    bits ^= bits >> _27
    bits *= _SECOND
    bits ^= bits >> _31
    return bits


def to_uniform(bits: Any) -> Any:
    return ((bits >> _12) + 0.5) * 2.0**-52


def box_muller(first: Any, second: Any) -> Any:
    return np.sqrt(-2 * np.log(first)) * np.cos(math.tau * second)


@cache
def _offsets(count: int) -> Keys:
    """Added to a key, they give what `mix` turns into its first draws."""
    return np.arange(1, count + 1, dtype=np.uint64) * _STEP


class Ahead:
    """`normal(derive(keys, stride * index), count)`, drawn for many indices at once."""

    def __init__(self, keys: Keys, count: int, stride: int = 1) -> None:
        self._keys, self._count, self._stride = keys, count, stride
        self._first, self._drawn = 0, np.zeros((0, len(keys), count))

    def rows(self, first: int, many: int = 1) -> Floats:
        """(many, keys, count)"""
        if not self._first <= first <= self._first + len(self._drawn) - many:
            block = max(many, _AHEAD_DRAWS // (len(self._keys) * self._count))
            counters = np.arange(first, first + block)[:, None] * self._stride
            self._first, self._drawn = first, normal(derive(self._keys, counters), self._count)
        return self._drawn[first - self._first :][:many]
