"""Cubics over one span of time, made once and then read in a single matrix product."""

from functools import lru_cache

import numpy as np

from orbswarm.physics.arrays import Floats
from orbswarm.physics.gravity import POSITION
from orbswarm.physics.relative import interpolate

SHARES = np.array([0.0, 0.25, 0.75, 1.0])
"""Chebyshev's points in a span, through which a cubic errs the least."""

_POWERS_FROM_VALUES = np.linalg.inv(np.vander(SHARES, increasing=True))


def _powers(share: float) -> Floats:
    return np.array((1.0, share, share * share, share * share * share))


class Curve:
    """Any smooth values, given along the first axis at the `SHARES` of a span."""

    def __init__(self, values: Floats, span_s: float) -> None:
        self._shape, self._span_s = values.shape[1:], span_s
        self._terms = _POWERS_FROM_VALUES.dot(values.reshape(len(SHARES), -1))

    def at(self, into_s: float) -> Floats:
        return _powers(into_s / self._span_s).dot(self._terms).reshape(self._shape)


class Arc:
    """`interpolate` between two sets of states, for one time at a time."""

    def __init__(self, before: Floats, after: Floats, span_s: float) -> None:
        self._ends, self._span_s = np.concatenate([before, after], axis=-1), span_s
        self._ends[..., 6:9] -= before[..., POSITION]  # so that no digits cancel later
        self._terms, self._at_shares = _hermite(span_s)

    def at(self, into_s: float) -> Floats:
        return self._ends.dot(_powers(into_s / self._span_s).dot(self._terms).reshape(12, 6))

    def at_shares(self) -> Floats:
        """The states at each of `SHARES`, along a new first axis."""
        return self._ends @ self._at_shares


@lru_cache(8)
def _hermite(span_s: float) -> tuple[Floats, Floats]:
    """The matrix from an arc's ends to its states: by power of the share, and at `SHARES`."""
    before, after = np.eye(12, 6), np.eye(12, 6, -6)
    after[:, POSITION] += before[:, POSITION]
    at_shares = np.array([interpolate(before, after, span_s, share * span_s) for share in SHARES])
    terms = _POWERS_FROM_VALUES.dot((at_shares - at_shares[0]).reshape(len(SHARES), -1))
    terms[0] = at_shares[0].ravel()
    return terms, at_shares
