"""The values that a packet's fields can hold. A CRC does not show that the sender was sane.

The limits are far wider than any flight needs. They keep a receiver's arithmetic finite, and leave
what is merely wrong to its filters.
"""

import sys

import numpy as np
from numpy.typing import NDArray

Limits = tuple[float, float]
"""The least and the most. NaN lies within none."""

FINITE: Limits = -sys.float_info.max, sys.float_info.max
UNIT: Limits = -1.01, 1.01
LENGTH_M: Limits = -1e12, 1e12
LATE_S: Limits = -1e5, 1e5
_SIGMA: Limits = 1e-15, 1e12
_ADDRESSES = frozenset({"craft", "sender", "receiver"})
_COLUMNS: dict[str, Limits] = {
    **dict.fromkeys(("position_m", "surveyed_m", "known_m", "root_m", "range_m"), LENGTH_M),
    **dict.fromkeys(("sigma", "sigma_m"), _SIGMA),
    "late_s": LATE_S,
    "doubt": (0, 8),
    "axes": UNIT,
    **dict.fromkeys(("tilt_rad", "wild_share"), (0, 1)),
    "frequency_hz": (0, 1e5),
    "moment_am2": (0, 6e4),
    "rest": (-1e9, 1e9),
    **dict.fromkeys(("scale_m", "step"), (0, 1e12)),
    **dict.fromkeys(("design", "value"), (-1e15, 1e15)),
}


def sound(rows: NDArray[np.void], count: int) -> NDArray[np.bool_]:
    """Which rows a craft in a swarm of `count` could have sent. A column's name sets its limits."""
    verdict = np.ones(len(rows), bool)
    for name in (rows.dtype.names or ()) if len(rows) else ():
        column = rows[name]
        if name in _ADDRESSES:
            within = column < count
        elif limits := _COLUMNS.get(name):
            column = column.astype(float)
            within = (limits[0] <= column) & (column <= limits[1])
        elif column.dtype.kind == "f":
            within = np.isfinite(column)
        else:
            continue
        if not within.all():
            verdict &= within.reshape(len(rows), -1).all(axis=1)
    return verdict
