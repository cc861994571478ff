"""Every tone's amplitude and phase in a block, by one least-squares fit.

Unlike a band-pass filter it has no delay, and a steady tone leaks nothing into the others.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from orbswarm.physics.arrays import Floats

Phasors = NDArray[np.complex128]
"""A phasor z stands for the signal Im(z exp(iωt)), with t on the onboard clock."""


@dataclass(frozen=True)
class Spectrum:
    steady_t: Floats
    """Each channel's field without the tones, at the block's centre."""
    phasors_t: Phasors
    """(tones, channels)"""
    noise: Floats
    """The variance of each tone's real or imaginary part, for samples of unit variance."""


@lru_cache(8)
def _solver(
    tones_hz: tuple[float, ...], size: int, rate_hz: int, sloped: bool
) -> tuple[Floats, Floats]:
    """Earth's field is a quadratic over a block."""
    time_s = (np.arange(size) - (size - 1) / 2) / rate_hz
    angles = 2 * math.pi * np.outer(time_s, tones_hz)
    waves = np.hstack([np.sin(angles), np.cos(angles)])
    slopes = time_s[:, None] * waves[:, : waves.shape[1] * sloped]
    solver = np.linalg.pinv(np.hstack([np.vander(time_s, 3, True), waves, slopes]))
    solver = solver[: 3 + waves.shape[1]].astype(float)
    return solver, (solver[3:] ** 2).sum(axis=1).reshape(2, -1).mean(axis=0)


def demodulate(
    readings_t: Floats,
    centre_s: float,
    rate_hz: int,
    tones_hz: tuple[float, ...],
    sloped: bool = False,
) -> Spectrum:
    """A tone whose amplitude or phase drifts leaks about a thousandth of itself into the next.
    With `sloped` the drifts are fitted too, at some cost in noise."""
    solver, noise = _solver(tones_hz, len(readings_t), rate_hz, sloped)
    fitted_t = solver @ readings_t
    sines_t, cosines_t = fitted_t[3:].reshape(2, len(tones_hz), -1)
    rewind = np.exp(-2j * math.pi * centre_s * np.array(tones_hz))
    return Spectrum(fitted_t[0], (sines_t + 1j * cosines_t) * rewind[:, None], noise)
