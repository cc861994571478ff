"""The sensors, which turn the truth into samples."""

from collections.abc import Iterator

import numpy as np

from orbswarm.emulator.deployment import Fleet
from orbswarm.emulator.scenario import Scenario
from orbswarm.physics.arrays import Floats, Ints
from orbswarm.physics.gravity import POSITION
from orbswarm.physics.randomness import derive, key_of, normal


class Gnss:
    """Gives an anchor its position in the orbit frame, whenever it wakes."""

    def __init__(self, scenario: Scenario, fleet: Fleet) -> None:
        self._sigma_m = scenario.gnss.sigma_m
        self._fitted = np.isin(np.arange(len(fleet.names)), fleet.anchors)
        self._keys = np.array(
            [key_of(scenario.seed, "gnss", name) for name in fleet.names], np.uint64
        )

    def read(self, craft: Ints, now_ns: int, states: Floats) -> Iterator[tuple[int, list[float]]]:
        craft = craft[self._fitted[craft]]
        if len(craft):
            noise_m = self._sigma_m * normal(derive(self._keys[craft], now_ns), 3)
            yield from zip(
                craft.tolist(), (states[craft, POSITION] + noise_m).tolist(), strict=True
            )
