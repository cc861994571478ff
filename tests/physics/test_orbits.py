import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from orbswarm.physics.constants import EARTH_MU_M3_S2, EARTH_RADIUS_M, EARTH_RATE_RAD_S
from orbswarm.physics.frames import OrbitFrame
from orbswarm.physics.gravity import Forces, air_density_kg_m3, circular_state, mean_motion_rad_s
from orbswarm.physics.relative import (
    RelativeMotion,
    clohessy_wiltshire,
    interpolate,
    white_acceleration_root,
)
from support import real_data

LOW = circular_state(400e3, math.radians(51.6))
RATE = mean_motion_rad_s(EARTH_RADIUS_M + 400e3)
PERIOD_S = 2 * math.pi / RATE


def textbook(name):
    case = json.loads(real_data("relative_motion/cw_vectors.json").read_text())[name]
    return case, np.array(case["r0_m"] + case["v0_m_s"]), np.array(case["r_m"] + case["v_m_s"])


def grace(name):
    """Precise states at 10 s, in the inertial frame that coincides with Earth's at the start."""
    rows = np.loadtxt(real_data(f"relative_motion/{name}"), delimiter=",", usecols=range(2, 8))
    position_m = rows[:, :3] * 1e3
    velocity_m_s = rows[:, 3:] / 10 + np.cross([0, 0, EARTH_RATE_RAD_S], position_m)
    return np.hstack([position_m, velocity_m_s])


def test_clohessy_wiltshire_gives_vallados_example():
    case, start, end = textbook("vallado_ex6_14")
    rate = mean_motion_rad_s(EARTH_RADIUS_M + case["altitude_km"] * 1e3)
    np.testing.assert_allclose(clohessy_wiltshire(rate, case["t_s"]) @ start, end, atol=1e-9)


def test_clohessy_wiltshire_gives_curtiss_rendezvous():
    case, start, end = textbook("curtis_rendezvous")
    found = clohessy_wiltshire(case["n_rad_s"], case["t_s"]) @ start
    np.testing.assert_allclose(found, end, atol=1e-6)


def test_two_body_motion_gives_vallados_example_within_a_millimetre():
    case, start, end = textbook("vallado_ex6_14")
    motion = RelativeMotion("two_body", circular_state(case["altitude_km"] * 1e3, 0.5), Forces())
    (found,), _ = motion.predict(start[None], 0.0, case["t_s"])
    np.testing.assert_allclose(found, end, atol=1e-3)


@pytest.mark.parametrize(("j2", "least_m", "most_m"), [(True, 0, 40), (False, 100, 5000)])
def test_grace_separation_after_one_orbit_needs_j2(j2, least_m, most_m):
    precise = np.stack([grace("grca_truth.csv"), grace("grcb_truth.csv")], axis=1)[:565]
    states, errors_m = precise[0], []
    for true in precise[1:]:
        states = Forces(j2).propagate(states, 10.0)
        found_m, true_m = (np.linalg.norm(pair[0, :3] - pair[1, :3]) for pair in (states, true))
        errors_m.append(found_m - true_m)
    print(f"j2={j2}: at the end {errors_m[-1]:.1f} m, worst {np.abs(errors_m).max():.1f} m")
    assert least_m <= np.abs(errors_m).max() < most_m


def test_clohessy_wiltshire_is_the_exponential_of_hills_equations():
    system = np.zeros((6, 6))
    system[:3, 3:] = np.eye(3)
    system[3, 0], system[3, 4], system[4, 3] = 3 * RATE**2, 2 * RATE, -2 * RATE
    system[5, 2] = -(RATE**2)
    np.testing.assert_allclose(clohessy_wiltshire(RATE, 4000), expm(system * 4000), atol=1e-8)


def test_integration_agrees_with_scipy_over_an_eccentric_orbit():
    start, forces = LOW * [1, 1, 1, 1.05, 1.05, 1.05], Forces(j2=True)
    exact = solve_ivp(
        lambda _, y: [*y[3:], *forces.acceleration_m_s2(y)],
        (0, 6000), start, method="DOP853", rtol=1e-13, atol=1e-9,
    )  # fmt: skip
    np.testing.assert_allclose(forces.propagate(start, 6000)[:3], exact.y[:3, -1], atol=0.05)


def test_gravity_conserves_energy():
    forces = Forces(j2=True)
    after = forces.propagate(LOW, 0.7 * PERIOD_S)
    assert forces.energy_j_kg(after) == pytest.approx(forces.energy_j_kg(LOW), rel=1e-10)


def test_j2_turns_the_node_five_degrees_a_day_at_the_space_stations_height():
    after = Forces(j2=True).propagate(LOW, 86_400)
    normal = np.cross(after[:3], after[3:])
    assert math.degrees(math.atan2(normal[0], -normal[1])) == pytest.approx(-5.0, abs=0.06)


def test_drag_lowers_a_polar_orbit_as_king_heles_formula_says():
    start, radius_m = circular_state(400e3, math.pi / 2), EARTH_RADIUS_M + 400e3
    after = Forces(ballistic_m2_kg=0.02).propagate(start, PERIOD_S)
    drop_m = radius_m + EARTH_MU_M3_S2 / (2 * Forces().energy_j_kg(after))
    assert air_density_kg_m3(np.array(400e3)) == pytest.approx(3.725e-12)
    assert drop_m == pytest.approx(2 * math.pi * 0.02 * 3.725e-12 * radius_m**2, rel=0.01)


def test_the_orbit_frame_is_radial_along_track_cross_track():
    frame = OrbitFrame(circular_state(400e3, 0.0), Forces())
    np.testing.assert_allclose(frame.lvlh_from_inertial, np.eye(3), atol=1e-15)


def test_velocity_in_the_orbit_frame_is_the_rate_of_position_under_j2():
    forces = Forces(j2=True)
    reference = forces.propagate(LOW, 1000)
    state = np.array([3e3, -5e4, 2e4, 1.0, -2.0, 3.0])
    pair = np.stack([reference, OrbitFrame(reference, forces).to_inertial(state)])
    before, after = (
        OrbitFrame(flown[0], forces).to_lvlh(flown[1])
        for flown in (forces.propagate(pair, -0.05), forces.propagate(pair, 0.05))
    )
    np.testing.assert_allclose((after - before)[:3] / 0.1, state[3:], atol=1e-6)


def test_two_body_transition_matrix_is_clohessy_wiltshires_near_the_reference():
    motion = RelativeMotion("two_body", LOW, Forces())
    _, (transition,) = motion.predict(np.array([[1.0, 2, 3, 0, 0, 0]]), 0.0, 120.0)
    np.testing.assert_allclose(transition, clohessy_wiltshire(RATE, 120.0), atol=1e-4)


def test_interpolation_between_samples_errs_by_micrometres_in_a_kilometre():
    start = np.array([1e3, 0, 500, 0.3, -2, 0.1])
    middle, end = (clohessy_wiltshire(RATE, time_s) @ start for time_s in (4.0, 10.0))
    np.testing.assert_allclose(interpolate(start, end, 10.0, 4.0), middle, atol=1e-6)


def test_white_acceleration_has_the_textbook_covariance():
    root = white_acceleration_root(7.0)
    expected = np.kron([[7**3 / 3, 7**2 / 2], [7**2 / 2, 7]], np.eye(3))
    np.testing.assert_allclose(root @ root.T, expected)


@pytest.mark.parametrize("j2", [False, True])
def test_one_state_flies_as_it_does_among_many(j2):
    state, forces = circular_state(400e3, 0.9, 0.3), Forces(j2)
    among_many = forces.propagate(np.tile(state, (50, 1)), 3000.0)[0]
    assert forces.propagate(state, 3000.0) == pytest.approx(among_many, abs=1e-6)
