"""The orbit frame (LVLH): x radial, y along-track, z cross-track."""

import numpy as np

from orbswarm.physics.arrays import Floats, cross, norm, unit
from orbswarm.physics.gravity import POSITION, VELOCITY, Forces


class OrbitFrame:
    """The frame that rides on a reference orbit, at one instant."""

    def __init__(self, reference: Floats, forces: Forces) -> None:
        position_m = reference[POSITION]
        momentum = cross(position_m, reference[VELOCITY])
        radius_m, momentum_m2_s = norm(position_m), norm(momentum)
        radial, normal = position_m / radius_m, momentum / momentum_m2_s
        self.reference = reference
        self.lvlh_from_inertial = np.array([radial, cross(normal, radial), normal])

        # J2 pulls the orbit out of its plane, which rolls the frame about the radial axis.
        roll = radius_m * (forces.gravity_m_s2(position_m) @ normal) / momentum_m2_s
        turn = momentum_m2_s / radius_m**2
        self.spin = np.array([[0.0, -turn, 0.0], [turn, 0.0, -roll], [0.0, roll, 0.0]])
        """Takes a position in the frame to the velocity that the frame's turning gives it."""

    def to_lvlh(self, states_inertial: Floats) -> Floats:
        """States relative to the reference, with velocity as seen in the rotating frame."""
        offsets = states_inertial - self.reference
        position_m = offsets[..., POSITION] @ self.lvlh_from_inertial.T
        velocity = offsets[..., VELOCITY] @ self.lvlh_from_inertial.T - position_m @ self.spin.T
        return np.concatenate([position_m, velocity], axis=-1)

    def to_inertial(self, states_lvlh: Floats) -> Floats:
        position_m = states_lvlh[..., POSITION]
        velocity = states_lvlh[..., VELOCITY] + position_m @ self.spin.T
        offsets = [position_m @ self.lvlh_from_inertial, velocity @ self.lvlh_from_inertial]
        return self.reference + np.concatenate(offsets, axis=-1)


def own_orbit_axes(states: Floats) -> Floats:
    """For inertial states, the matrices whose columns are radial, along-track and cross-track."""
    radial = unit(states[..., POSITION])
    normal = unit(cross(radial, states[..., VELOCITY]))
    return np.stack([radial, cross(normal, radial), normal], axis=-1)
