"""Magnetic fields: point dipoles, and the Earth's main field from its Gauss coefficients."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Literal

import numpy as np

from orbswarm.physics.arrays import Floats, norm
from orbswarm.physics.constants import EARTH_RATE_RAD_S
from orbswarm.physics.sun import days_since_j2000

MU0_OVER_4PI_T_M_A = 1e-7  # within a part in 1e9 since the SI of 2019
REFERENCE_RADIUS_M = 6_371_200.0  # IGRF's, to which all Gauss coefficients here refer
_TILT_LONGITUDE_RAD = math.radians(-72.7)  # of the northern geomagnetic pole, IGRF at 2020


def dipole_field_t(moment_am2: Floats, offset_m: Floats) -> Floats:
    """Field of point dipoles at an offset from each, in the frame of the arguments."""
    squared = np.vecdot(offset_m, offset_m)[..., None]
    along = 3 * np.vecdot(moment_am2, offset_m)[..., None] / squared
    return (along * offset_m - moment_am2) * (MU0_OVER_4PI_T_M_A / (squared * np.sqrt(squared)))


def gauss_coefficients_t(
    model: Literal["direct_dipole", "tilted_dipole", "igrf"],
    date: datetime,
    dipole_am2: float,
    tilt_deg: float,
) -> list[float]:
    """Schmidt semi-normalised coefficients, in the order g10, g11, h11, g20, g21, h21, ...

    The direct dipole points due south. The tilted one leans by `tilt_deg` towards the longitude
    of the real geomagnetic pole. IGRF-14 alone depends on the date, and on nothing else.
    """
    if model == "igrf":
        return _igrf_coefficients_t(date)
    if model not in ("direct_dipole", "tilted_dipole"):
        raise ValueError(f"unknown field model {model!r}; use direct_dipole, tilted_dipole or igrf")
    strength_t = MU0_OVER_4PI_T_M_A * dipole_am2 / REFERENCE_RADIUS_M**3
    tilt_rad = math.radians(tilt_deg) if model == "tilted_dipole" else 0.0
    return [
        -strength_t * math.cos(tilt_rad),
        -strength_t * math.sin(tilt_rad) * math.cos(_TILT_LONGITUDE_RAD),
        -strength_t * math.sin(tilt_rad) * math.sin(_TILT_LONGITUDE_RAD),
    ]


def sidereal_angle_rad(date: datetime) -> float:
    """Greenwich mean sidereal time (IAU 1982), from TEME's x axis, with UTC standing for UT1."""
    days = days_since_j2000(date)
    centuries = days / 36_525
    drift_deg = centuries**2 * (3.87933e-4 - centuries / 38_710_000)
    return math.radians((280.46061837 + 360.98564736629 * days + drift_deg) % 360)


class MainField:
    """The field of a set of Gauss coefficients that turns with the Earth.

    The potential is a sum of solid harmonics E(n, m) = (a/r)^(n+1) ((x+iy)/r)^m Pn⁽ᵐ⁾(z/r), where
    Pn⁽ᵐ⁾ is the m-th derivative of Legendre's polynomial. The gradient of each is a sum of
    harmonics one degree higher (Cunningham's relations), so the field is a constant matrix times
    the harmonics, and the poles are no special case.
    """

    def __init__(self, coefficients_t: Sequence[float], sidereal_rad: float) -> None:
        """`sidereal_rad` is the Earth's angle at time zero."""
        degree = math.isqrt(len(coefficients_t) + 1) - 1
        if degree < 1 or degree * (degree + 2) != len(coefficients_t):
            raise ValueError(
                f"{len(coefficients_t)} Gauss coefficients do not fill a degree; "
                "degree n takes n(n+2): 3, 8, 15, ..."
            )
        self._sidereal_rad = sidereal_rad
        self._powers = degree + 3
        harmonics = [(n, m) for n, m in _harmonics(degree + 1) if n > 1]
        degrees, self._orders = np.array(harmonics).T.copy()
        self._falls = degrees + 1
        self._legendre = np.zeros((self._powers, len(harmonics)))
        for column, (n, m) in enumerate(harmonics):
            series = np.polynomial.legendre.leg2poly(np.eye(n + 1)[n])
            self._legendre[: n - m + 1, column] = np.polynomial.polynomial.polyder(series, m)
        weights_t = _field_weights_t(coefficients_t, degree)[degrees, self._orders]
        # Re(wE) = Re w Re E - Im w Im E, in the order in which a complex array lies in memory.
        self._weights_t = np.stack([weights_t.real, -weights_t.imag], axis=1).reshape(-1, 3)
        self._weights_t = np.pad(self._weights_t, ((0, 0), (0, 1)))  # x + iy is then a view

    def at(self, time_s: Floats | float, position_inertial_m: Floats) -> Floats:
        """The field in the inertial frame. Times may be an array that broadcasts over the rows."""
        shape = position_inertial_m.shape
        turn = np.exp(1j * (self._sidereal_rad + EARTH_RATE_RAD_S * time_s))
        bases = np.zeros((*shape[:-1], 6))
        bases[..., :3], bases[..., 4] = position_inertial_m, REFERENCE_RADIUS_M
        bases /= norm(position_inertial_m)[..., None]
        bases.view(complex)[..., 0] /= turn
        powers = np.empty((self._powers, 3, bases.size // 6), complex)
        powers[0], powers[1:] = 1.0, bases.reshape(-1, 6).view(complex).T
        np.multiply.accumulate(powers, out=powers)
        around, height, fall = powers[:, 0].T, powers[:, 1].real.T, powers[:, 2].real.T
        harmonics = around.take(self._orders, 1)
        harmonics *= height.dot(self._legendre) * fall.take(self._falls, 1)
        field_t = harmonics.view(float).dot(self._weights_t).reshape(*shape[:-1], 4)
        field_t.view(complex)[..., 0] *= turn
        return field_t[..., :3]


def _harmonics(degree: int) -> Iterator[tuple[int, int]]:
    return ((n, m) for n in range(1, degree + 1) for m in range(n + 1))


def _field_weights_t(
    coefficients_t: Sequence[float], degree: int
) -> np.ndarray[tuple[int, ...], np.dtype[np.complex128]]:
    """Weights w[n, m, axis] for which the Earth-fixed field is the real part of Σ w E(n, m)."""
    weights_t = np.zeros((degree + 2, degree + 2, 3), complex)
    remaining = iter(coefficients_t)
    for n, m in _harmonics(degree):
        term_t = complex(next(remaining), -next(remaining) if m else 0.0)
        if m:
            term_t *= math.sqrt(2 * math.factorial(n - m) / math.factorial(n + m))
            weights_t[n + 1, m - 1, :2] -= (
                term_t * (n - m + 2) * (n - m + 1) * np.array([0.5, 0.5j])
            )
        weights_t[n + 1, m + 1, :2] += term_t * (0.5 if m else 1.0) * np.array([1, -1j])
        weights_t[n + 1, m, 2] += term_t * (n - m + 1)
    return weights_t


def _igrf_coefficients_t(date: datetime) -> list[float]:
    from ppigrf import ppigrf

    g_nt, h_nt = ppigrf.read_shc(ppigrf.shc_fn_igrf14)
    epochs = [epoch.to_pydatetime().replace(tzinfo=UTC) for epoch in g_nt.index]
    days, epoch_days = days_since_j2000(date), [days_since_j2000(epoch) for epoch in epochs]
    if not epoch_days[0] <= days <= epoch_days[-1]:
        raise ValueError(
            f"IGRF-14 spans {epochs[0]:%Y-%m-%d} to {epochs[-1]:%Y-%m-%d}, which leaves out "
            f"{date:%Y-%m-%d %H:%M}; choose a date within it, or a dipole model"
        )
    return [
        1e-9 * float(np.interp(days, epoch_days, table[n, m]))
        for n, m in _harmonics(max(n for n, _ in g_nt.columns))
        for table in ((g_nt, h_nt) if m else (g_nt,))
    ]
