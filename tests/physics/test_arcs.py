from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from orbswarm.physics.arcs import SHARES, Arc, Curve
from orbswarm.physics.geomagnetic import MainField, gauss_coefficients_t
from orbswarm.physics.gravity import Forces, circular_state
from orbswarm.physics.randomness import Ahead, derive, normal


def test_an_arc_is_scipys_hermite_spline():
    before, after = np.random.default_rng(1).normal(size=(2, 4, 6))
    ends = np.array([before, after])
    spline, arc = CubicHermiteSpline([0, 7], ends[..., :3], ends[..., 3:]), Arc(before, after, 7.0)
    assert arc.at(2.5) == pytest.approx(np.hstack([spline(2.5), spline(2.5, 1)]), abs=1e-12)
    assert arc.at_shares()[..., :3] == pytest.approx(spline(7 * SHARES), abs=1e-12)
    assert (arc.at(0.0) == before).all()


def test_a_curve_follows_igrf_along_a_low_orbit_for_the_longest_sample():
    field = MainField(gauss_coefficients_t("igrf", datetime(2025, 1, 1, tzinfo=UTC), 0, 0), 1.0)
    state, forces = circular_state(300e3, 1.4), Forces()
    for start_s in range(0, 5400, 600):
        start = forces.propagate(state, start_s)
        path_m = np.array([forces.propagate(start, 60 * share)[:3] for share in SHARES])
        curve = Curve(field.at(start_s + 60 * SHARES, path_m), 60)
        exact_t = field.at(start_s + 30.0, forces.propagate(start, 30)[:3])
        assert curve.at(30) == pytest.approx(exact_t, abs=0.2e-9)


def test_draws_made_ahead_are_those_made_one_by_one():
    keys = np.arange(900, dtype=np.uint64)
    ahead = Ahead(keys, 3, stride=10)
    for first in (0, 5, 6, 400, 2):
        expected = [normal(derive(keys, 10 * index), 3) for index in (first, first + 1)]
        assert ahead.rows(first, 2) == pytest.approx(np.array(expected), rel=1e-14)
