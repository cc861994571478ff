"""The Sun's direction and the Earth's shadow."""

from datetime import UTC, datetime

import numpy as np
import pytest

from orbswarm.physics.sun import days_since_j2000, in_sunlight, sun_direction


@pytest.mark.parametrize(
    ("date", "expected"),
    [
        (datetime(2024, 3, 20, 3, 6), [1, 0, 0]),  # equinox
        (datetime(2024, 6, 20, 20, 51, tzinfo=UTC), [0, 0.91750, 0.39773]),  # solstice
        (datetime(2024, 9, 22, 12, 44), [-1, 0, 0]),
    ],
)
def test_the_sun_keeps_the_seasons_within_a_hundredth_of_a_degree(date, expected):
    assert sun_direction(days_since_j2000(date)) == pytest.approx(expected, abs=np.radians(0.01))


def test_the_shadow_is_a_cylinder_behind_the_earth():
    positions_m = 1e6 * np.array([[[7, 0, 0], [-7, 0, 0]], [[-40, 6.4, 0], [-40, 0, 6.3]]])
    sun = np.array([1.0, 0, 0])
    assert in_sunlight(positions_m, sun).tolist() == [[True, False], [True, False]]
    assert not in_sunlight(positions_m[0, 1], sun)
