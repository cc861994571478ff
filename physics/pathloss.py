"""Free-space path loss between isotropic antennas (Friis), and its inverse."""

import math

import numpy as np

from orbswarm.physics.arrays import Floats
from orbswarm.physics.constants import LIGHT_SPEED_M_S

LOG_RANGE_PER_DB = math.log(10) / 20
"""One dB of signal is this much in the natural logarithm of range: 11.5%."""

NEAREST_M = 1e-3
"""Radios closer than this count as this far apart, which keeps the logarithm finite."""


def path_loss_db(range_m: Floats | float, frequency_hz: float) -> Floats:
    wavelengths = np.maximum(range_m, NEAREST_M) * (frequency_hz / LIGHT_SPEED_M_S)
    return 20 * np.log10(4 * math.pi * wavelengths)


def range_from_loss_m(loss_db: Floats | float, frequency_hz: float) -> Floats:
    return LIGHT_SPEED_M_S / (4 * math.pi * frequency_hz) * np.exp(LOG_RANGE_PER_DB * loss_db)
