"""The band-pass filter of Shibata et al., eq. 12."""

import math

import numpy as np

from orbswarm.physics.arrays import Floats


class BandPass:
    def __init__(self, frequency_hz: float, q: float, rate_hz: float, channels: int = 6) -> None:
        self._q, self._rate_hz = q, rate_hz
        self._memory: Floats = np.zeros((2, channels))
        self._steady: Floats | None = None
        self.tune(frequency_hz)

    def tune(self, frequency_hz: float) -> None:
        """Tustin's transform of eq. 11, warped so that the peak stays in place."""
        peak, q = 2 * math.pi * frequency_hz, self._q
        alpha = peak / math.tan(peak / self._rate_hz / 2)
        beta, gamma = alpha**2 - peak**2, alpha * peak - q * (alpha**2 + peak**2)
        scale = alpha**2 * q + alpha * peak + peak**2 * q
        self.numerator = np.array([alpha * peak, 0.0, -alpha * peak]) / scale
        self.denominator = np.array([scale, -2 * q * beta, -gamma]) / scale
        self.delay_s = 2 * q / (self._rate_hz * math.sin(peak / self._rate_hz))
        """How late a slow change of amplitude comes out."""

    def filter(self, samples: Floats) -> Floats:
        """The next samples, with a column for each channel. It starts at rest on the first."""
        from scipy.signal import lfilter  # slow to import, so only its users do

        if self._steady is None:
            self._steady = samples.mean(axis=0)
        passed, self._memory = lfilter(
            self.numerator, self.denominator, samples - self._steady, axis=0, zi=self._memory
        )
        return passed
