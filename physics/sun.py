"""Where the Sun is, and who can see it."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from orbswarm.physics.arrays import Bools, Floats
from orbswarm.physics.constants import EARTH_RADIUS_M

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)


def days_since_j2000(date: datetime) -> float:
    """Days since noon on 1 January 2000. A date with no time zone is in UTC."""
    return (date.replace(tzinfo=date.tzinfo or UTC) - _J2000) / timedelta(days=1)


def sun_direction(days_since_j2000: float) -> Floats:
    """Unit vector to the Sun in the inertial frame.

    This is the Astronomical Almanac's low-precision formula, good to about 0.01° in 1950-2050.
    """
    anomaly_rad = math.radians(357.528 + 0.9856003 * days_since_j2000)
    centre_deg = 1.915 * math.sin(anomaly_rad) + 0.020 * math.sin(2 * anomaly_rad)
    longitude_rad = math.radians(280.460 + 0.9856474 * days_since_j2000 + centre_deg)
    obliquity_rad = math.radians(23.439 - 4e-7 * days_since_j2000)
    sin = math.sin(longitude_rad)
    return np.array(
        [math.cos(longitude_rad), sin * math.cos(obliquity_rad), sin * math.sin(obliquity_rad)]
    )


def in_sunlight(position_inertial_m: Floats, sun: Floats) -> Bools:
    """Whether each position is outside the Earth's cylindrical shadow; `sun` is a unit vector."""
    sunward_m = np.vecdot(position_inertial_m, sun)
    off_axis_m2 = np.vecdot(position_inertial_m, position_inertial_m) - sunward_m**2
    return np.asarray((sunward_m > 0) | (off_axis_m2 > EARTH_RADIUS_M**2))
