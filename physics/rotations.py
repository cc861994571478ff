"""Single rotations, as unit quaternions: scalar first, with Hamilton's product.

They are plain tuples, since for one rotation Python's floats are ten times quicker than arrays.
"""

import math
from collections.abc import Iterable

import numpy as np

from orbswarm.physics.arrays import Floats

Triple = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]


def triple(vector: Floats) -> Triple:
    x, y, z = vector.tolist()
    return x, y, z


def compose(outer: Quaternion, inner: Quaternion) -> Quaternion:
    """`a_from_c`, given `a_from_b` and `b_from_c`."""
    a, b, c, d = outer
    w, x, y, z = inner
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def between(first: Quaternion, second: Quaternion) -> Quaternion:
    """The shorter turn from one attitude to another, in the first's axes."""
    w, x, y, z = compose((first[0], -first[1], -first[2], -first[3]), second)
    return (w, x, y, z) if w >= 0 else (-w, -x, -y, -z)


def from_vector(turn_rad: Iterable[float]) -> Quaternion:
    """The turn about a vector, by its length."""
    x, y, z = turn_rad
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    return math.cos(angle / 2), scale * x, scale * y, scale * z


def to_vector(quaternion: Quaternion) -> Floats:
    w, x, y, z = quaternion
    sine = math.hypot(x, y, z)
    scale = 2 * math.atan2(sine, w) / sine if sine else 2.0
    return np.array([scale * x, scale * y, scale * z])


def to_matrix(quaternion: Quaternion) -> Floats:
    w, x, y, z = quaternion
    return np.array([
        [1 - 2 * (y * y + z * z), 2 * (x * y - w * z),     2 * (x * z + w * y)],
        [2 * (x * y + w * z),     1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
        [2 * (x * z - w * y),     2 * (y * z + w * x),     1 - 2 * (x * x + y * y)],
    ])  # fmt: skip


def to_matrices(quaternions: Floats) -> Floats:
    """`to_matrix` for an array, (n, 4)."""
    w, x, y, z = quaternions.T
    return to_matrix((w, x, y, z)).transpose(2, 0, 1)


def from_matrix(matrix: Floats) -> Quaternion:
    """Each row below is the quaternion times one of its parts; the largest is the surest."""
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    rows = (
        (1 + a + e + i, h - f, c - g, d - b),
        (h - f, 1 + a - e - i, b + d, c + g),
        (c - g, b + d, 1 - a + e - i, f + h),
        (d - b, c + g, f + h, 1 - a - e + i),
    )
    return normalised(rows[max(range(4), key=lambda k: rows[k][k])])


def normalised(parts: Iterable[float]) -> Quaternion:
    w, x, y, z = parts
    length = math.hypot(w, x, y, z)
    return w / length, x / length, y / length, z / length


def skew(vector: Floats) -> Floats:
    """The matrix that takes the cross product with a vector on its left."""
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
