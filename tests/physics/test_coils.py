import magpylib
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from orbswarm.physics.coils import (
    coil_field_t,
    dipole_force_n,
    dipole_offset_m,
    invert_dipole_m,
    mean_force_and_torque,
)

MOMENT_AM2 = np.array([3.0, -6.0, 2.0])
POINTS_M = np.array(
    [[0.4, 0.15, 0.4], [3.0, -1.0, 2.0], [0.3, -0.6, 0.2], [0.21, 0.1, 0.0], [0, 0, 0]]
)

directions = st.tuples(*[st.floats(-1, 1)] * 3).map(np.array).filter(lambda v: v @ v > 0.01)


def test_a_loop_agrees_with_magpylib_near_and_far():
    upright = Rotation.align_vectors([MOMENT_AM2], [[0, 0, 1]])[0]
    current_a = 7.0 / (np.pi * 0.2**2)
    loop = magpylib.current.Circle(current=current_a, diameter=0.4, orientation=upright)
    for point_m in POINTS_M:
        expected_t = loop.getB(point_m)
        error_t = coil_field_t(MOMENT_AM2, point_m, 0.2) - expected_t
        assert np.linalg.norm(error_t) < 1e-6 * np.linalg.norm(expected_t)


def test_a_dipole_agrees_with_magpylib():
    expected_t = magpylib.misc.Dipole(moment=MOMENT_AM2).getB(POINTS_M[:-1])
    assert coil_field_t(MOMENT_AM2, POINTS_M[:-1], 0.0) == pytest.approx(expected_t, rel=1e-8)


@given(directions, directions, st.floats(-2, 3), st.floats(-2, 4))
def test_the_inversion_is_exact_up_to_the_side(moment, offset, log_range, log_moment):
    assume(abs(moment @ offset) > 1e-3)  # off the singular plane
    moment_am2, offset_m = moment * 10**log_moment, offset * 10**log_range
    found_m = invert_dipole_m(moment_am2, coil_field_t(moment_am2, offset_m, 0.0))
    miss_m = min(np.linalg.norm(found_m - offset_m), np.linalg.norm(found_m + offset_m))
    assert miss_m < 1e-8 * np.linalg.norm(offset_m)


@pytest.mark.parametrize(
    ("zeta", "least", "most"), [(2.0, 0.0, 0.26), (1.0, -0.21, 0.0), (1.44, -0.104, 0.129)]
)
def test_a_preset_zeta_errs_in_range_as_the_paper_says(zeta, least, most):
    """The paper rounds the last pair to ±13%."""
    angle = np.linspace(0, np.pi / 2 - 1e-4, 200)
    offset_m = np.column_stack([np.sin(angle), np.cos(angle), 0 * angle])
    moment_am2 = np.array([0.0, 10.0, 0.0])
    found_m = dipole_offset_m(moment_am2, coil_field_t(moment_am2, offset_m, 0.0), zeta, 1.0)
    errors = np.linalg.norm(found_m, axis=1) - 1
    assert (errors.min(), errors.max()) == pytest.approx((least, most), abs=0.004)


def test_the_force_is_the_gradient_of_the_energy():
    moment_am2, offset_m, source = (
        np.array([1.0, 2.0, -4.0]),
        POINTS_M[1],
        magpylib.misc.Dipole(moment=MOMENT_AM2),
    )
    steps_m = 1e-4 * np.eye(3)
    expected_n = (
        (source.getB(offset_m + steps_m) - source.getB(offset_m - steps_m)) @ moment_am2 / 2e-4
    )
    assert dipole_force_n(moment_am2, MOMENT_AM2, offset_m) == pytest.approx(expected_n, rel=1e-6)


@pytest.mark.parametrize("phase_rad", [0.0, 1.0, np.pi / 2, np.pi])
def test_the_cycle_mean_is_that_of_the_instant_force_and_torque(phase_rad):
    angle = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
    moment_am2, offset_m = np.array([1.0, 2.0, -4.0]), POINTS_M[1]
    own, other = moment_am2 * np.sin(angle + phase_rad), MOMENT_AM2 * np.sin(angle)
    force_n, torque_n_m = mean_force_and_torque(
        moment_am2, MOMENT_AM2, offset_m, np.array(phase_rad)
    )
    assert force_n == pytest.approx(dipole_force_n(own, other, offset_m).mean(axis=0), abs=1e-18)
    instant_n_m = np.cross(own, coil_field_t(other, offset_m, 0.0))
    assert torque_n_m == pytest.approx(instant_n_m.mean(axis=0), abs=1e-18)
