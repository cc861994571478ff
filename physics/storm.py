"""A magnetic disturbance that varies smoothly and at random in space and time."""

import math

import numpy as np

from orbswarm.physics.arrays import Floats

_SHELLS = 50
_AXES = 4  # three of space and one of time


class Storm:
    """Three independent Matérn-3/2 fields, one for each inertial component.

    The covariance is σ²(1 + √3 s) exp(-√3 s), with s² = |Δr|²/length² + Δt²/time². The field is a
    sum of 200 waves. Their spectrum has so heavy a tail that plain sampling would leave the
    gradient's variance to a few lucky draws. So it is cut into shells, and each shell gets four
    waves at right angles, turned at random. Every realisation then has the stated variance, and
    the stated gradient variance in every direction. The components share the waves, each with
    phases of its own. The field is statistical only: it is not free of divergence.
    """

    def __init__(
        self, sigma_t: float, length_m: float, time_s: float, random: np.random.Generator
    ) -> None:
        if not (0 <= sigma_t < math.inf and length_m > 0 and time_s > 0):
            raise ValueError(
                "a storm needs a finite strength of zero or more, and a positive length and time; "
                f"got {sigma_t} T, {length_m} m and {time_s} s"
            )
        shares, wavenumbers = _shells()
        directions = np.linalg.qr(random.normal(size=(_SHELLS, _AXES, _AXES))).Q
        turns = (directions * wavenumbers[:, None, None]).reshape(-1, _AXES) / math.tau
        self._turns_per_m = np.ascontiguousarray(turns[:, :3].T / length_m)
        self._turns_per_s = turns[:, 3] / time_s
        amplitudes_t = sigma_t * np.sqrt(2 * shares / _AXES).repeat(_AXES)[:, None]
        phases_rad = random.uniform(0, math.tau, (len(turns), 3))
        self._cosines_t = amplitudes_t * np.cos(phases_rad)
        self._sines_t = amplitudes_t * np.sin(phases_rad)

    def at(self, time_s: float, position_inertial_m: Floats) -> Floats:
        """The disturbance in the inertial frame, shaped as the positions."""
        turns = position_inertial_m.dot(self._turns_per_m)
        turns += time_s * self._turns_per_s
        turns -= np.rint(turns)
        # Within one turn, single precision errs by 1e-7 σ, and its sines are far faster.
        angles_rad = turns.astype(np.float32) * math.tau
        return np.cos(angles_rad).dot(self._cosines_t) + np.sin(angles_rad).dot(self._sines_t)


def _shells() -> tuple[Floats, Floats]:
    """Each shell's share of the variance, and its RMS wavenumber k.

    The spectrum is Student's t with three degrees of freedom, so v² = 3/(3 + k²) is Beta(3/2, 2),
    and the shares of variance and of gradient variance above any k are polynomials in v. The
    shells divide the sum of the two equally, so that none carries much of either.
    """
    variance = np.polynomial.Polynomial([0, 0, 0, 5 / 2, 0, -3 / 2])
    gradient = np.polynomial.Polynomial([0, 15 / 8, 0, -10 / 8, 0, 3 / 8])
    grid = np.linspace(0, 1, 1001)
    edges = np.interp(np.linspace(0, 2, _SHELLS + 1), variance(grid) + gradient(grid), grid)
    shares = np.diff(variance(edges))
    return shares, np.sqrt(3 * _AXES * np.diff(gradient(edges)) / shares)
