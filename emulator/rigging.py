"""All that attitude adds to the world. Only a scenario that has it imports this, and Numba."""

import numpy as np

from orbswarm.emulator.attitude_sensors import AttitudeSensors
from orbswarm.emulator.bodies import Bodies
from orbswarm.emulator.deployment import Fleet
from orbswarm.emulator.scenario import Scenario
from orbswarm.physics.arrays import Floats
from orbswarm.physics.frames import own_orbit_axes
from orbswarm.physics.rotations import to_matrices
from orbswarm.protocols.attitude import Almanac


class Rigging:
    def __init__(self, scenario: Scenario, fleet: Fleet, almanac: Almanac) -> None:
        self.bodies = Bodies(scenario, fleet, almanac)
        self.sensors = AttitudeSensors(scenario, fleet, self.bodies, almanac)
        self.has_dipoles = scenario.radio.antenna == "dipole"
        self._axis = "xyz".index(scenario.radio.antenna_axis)
        self._bare_hub = scenario.swarm.has_hub and not scenario.attitude.hub

    def antennas(self, reference: Floats) -> Floats:
        """Each dipole's axis in the orbit frame. A hub with no attitude holds its own steady."""
        axes = to_matrices(self.bodies.spins[:, :4])[:, :, self._axis] @ own_orbit_axes(reference)
        if self._bare_hub:
            axes[0] = np.eye(3)[self._axis]
        return axes
