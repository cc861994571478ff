"""Magnetometers, star trackers and sun sensors."""

import math
from collections.abc import Iterator

import numpy as np

from orbswarm.emulator.bodies import Bodies
from orbswarm.emulator.deployment import Fleet
from orbswarm.emulator.scenario import Scenario
from orbswarm.emulator.sensors import Reading
from orbswarm.physics.arrays import Ints, unit
from orbswarm.physics.randomness import derive, key_of, normal
from orbswarm.physics.rigid import in_body
from orbswarm.physics.rotations import compose, from_vector, triple
from orbswarm.physics.sun import in_sunlight, sun_direction
from orbswarm.protocols.attitude import Almanac


class AttitudeSensors:
    """They are read whenever a craft wakes with its magnetorquers at rest."""

    def __init__(self, scenario: Scenario, fleet: Fleet, bodies: Bodies, almanac: Almanac) -> None:
        self._settings, self._bodies, self._days = (
            scenario.attitude,
            bodies,
            almanac.days_since_j2000,
        )
        self._keys = np.array(
            [key_of(scenario.seed, "attitude sensors", name) for name in fleet.names], np.uint64
        )
        self._bias_t = 1e-9 * scenario.attitude.magnetometer_bias_nt * normal(self._keys, 3)
        self._trackers = {fleet.names.index(name) for name in scenario.attitude.trackers}
        self._first = int(scenario.swarm.has_hub and not scenario.attitude.hub)

    def read(self, craft: Ints, now_ns: int) -> Iterator[Reading]:
        settings, bodies, time_s = self._settings, self._bodies, now_ns / 1e9
        craft = craft[(bodies.on_until_s[craft] <= time_s) & (craft >= self._first)]
        if not len(craft):
            return
        position_m, spins = bodies.positions_m()[craft], bodies.spins[craft].tolist()
        noise = normal(derive(self._keys[craft], now_ns + 6), 9)  # the bias took the first six
        fields_t = map(in_body, spins, bodies.field.at(time_s, position_m).tolist())
        errors_t = self._bias_t[craft] + 1e-9 * settings.magnetometer_sigma_nt * noise[:, :3]
        readings_t = (np.array(list(fields_t)) + errors_t).tolist()
        for row, address in enumerate(craft.tolist()):
            yield address, "magnetometer", tuple(readings_t[row])
            if address in self._trackers:
                error_rad = math.radians(settings.tracker_sigma_deg) * noise[row, 3:6]
                yield (
                    address,
                    "star_tracker",
                    compose(spins[row][:4], from_vector(error_rad.tolist())),
                )
        if settings.sun_sensors:
            sun = sun_direction(self._days + time_s / 86_400)
            for lit in np.flatnonzero(in_sunlight(position_m, sun)).tolist():
                error = math.radians(settings.sun_sigma_deg) * noise[lit, 6:]
                yield int(craft[lit]), "sun", triple(unit(in_body(spins[lit], triple(sun)) + error))
