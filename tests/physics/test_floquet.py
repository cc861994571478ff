"""Floquet exponents, against an independent rebuild of the paper and the nonlinear motion."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from orbswarm.physics.floquet import floquet_exponent, tune_gains

CUBESAT = (0.009, 0.011, 0.014)
ORBIT = (750e3, np.radians(60))


def nonlinear_exponent(inertia, altitude_m, i, rate_gain, attitude_gain):
    """Eq. 1-8 and 14 in full, flown for an orbit from six small errors."""
    inertia, radius_m = np.array(inertia), 6_378_136.3 + altitude_m
    n = np.sqrt(3.986004415e14 / radius_m**3)

    def slope(u, flat):
        q, relative = np.hsplit(flat.reshape(6, 6), 2)
        q0 = np.sqrt(1 - np.sum(q * q, axis=1, keepdims=True))

        def in_body(vector):
            return vector + 2 * np.cross(q, np.cross(q, vector) - q0 * vector)

        shape = [-2 * np.sin(u) * np.sin(i), np.cos(u) * np.sin(i), np.cos(i)]
        field_t = in_body(7.94e15 / radius_m**3 * np.array(shape))
        up, normal = in_body(np.array([1, 0, 0])), in_body(np.array([0, 0, 1]))
        moment = np.cross(rate_gain * relative + attitude_gain * 4 * q0 * q, field_t)
        spin = relative + normal
        torque = np.cross(moment, field_t) / n**2 + 3 * np.cross(up, inertia * up)
        turning = (torque - np.cross(spin, inertia * spin)) / inertia + np.cross(relative, normal)
        return np.hstack([(q0 * relative + np.cross(q, relative)) / 2, turning]).ravel()

    flight = solve_ivp(slope, (0, 2 * np.pi), 1e-7 * np.eye(6).ravel(), rtol=1e-5, atol=1e-14)
    return np.log(np.abs(np.linalg.eigvals(flight.y[:, -1].reshape(6, 6) / 1e-7)).max())


@pytest.mark.parametrize(("duty", "expected"), [(1.0, -1.37), (5 / 6, -1.44)])
def test_the_papers_gains_have_the_exponent_of_an_independent_rebuild(duty, expected):
    found = floquet_exponent(CUBESAT, *ORBIT, 60, 8, duty)
    assert found == pytest.approx(expected, abs=0.01)  # one in the last digit quoted
    flown = nonlinear_exponent(CUBESAT, *ORBIT, 60 * duty, 8 * duty)
    assert found == pytest.approx(flown, abs=1e-4)


def test_the_best_gains_for_the_papers_craft_are_those_of_an_independent_rebuild():
    best = tune_gains(CUBESAT, *ORBIT)
    assert best.exponent == pytest.approx(-1.82, abs=0.01)
    assert (best.rate_gain, best.attitude_gain) == pytest.approx((46.0, 11.1), rel=0.01)


def test_a_large_craft_tuned_for_part_time_coils_settles_as_promised():
    craft = ((30.0, 70.0, 80.0), 500e3, np.radians(97))
    best = tune_gains(*craft, duty=0.5)
    flown = nonlinear_exponent(*craft, best.rate_gain / 2, best.attitude_gain / 2)
    assert flown < 0
    assert best.exponent == pytest.approx(flown, abs=0.02)


def test_an_unstable_loop_grows_as_the_nonlinear_motion_does():
    case = ((0.014, 0.011, 0.009), *ORBIT, 40, 5)
    assert floquet_exponent(*case) == pytest.approx(nonlinear_exponent(*case), abs=0.01)
    assert floquet_exponent(*case) > 0


def test_wild_gains_do_not_overflow():
    assert 710 < floquet_exponent(CUBESAT, *ORBIT, -1e5, 8) < np.inf


def test_no_gains_hold_pitch_on_the_equator():
    with pytest.raises(ValueError, match="no gains that stabilise"):
        tune_gains(CUBESAT, 750e3, 0.0)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        (((1, 1, 3), *ORBIT), "exceeds the sum"),
        (((1, 0, 1), *ORBIT), "three positive"),
        (((1, 1), *ORBIT), "three positive"),
        ((CUBESAT, -1.0, 1.0), "altitude"),
        ((CUBESAT, *ORBIT, 0.0), "duty"),
    ],
)
def test_an_impossible_craft_or_orbit_is_refused_with_the_reason(settings, reason):
    with pytest.raises(ValueError, match=reason):
        tune_gains(*settings)
