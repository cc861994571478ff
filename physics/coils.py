"""Fields and forces of coils, and where a coil must be to give a field (Shibata et al., 2024)."""

import math

import numpy as np

from orbswarm.physics.arrays import Floats, cross, norm, unit
from orbswarm.physics.geomagnetic import MU0_OVER_4PI_T_M_A, dipole_field_t

_FEWEST_SEGMENTS, _MOST_SEGMENTS = 6, 512


def coil_field_t(moment_am2: Floats, offset_m: Floats, radius_m: float) -> Floats:
    """The field at an offset from the centre of a circular loop (eq. 10), or a dipole's (eq. 2).

    The sum over equal segments converges geometrically, faster the farther the point is from the
    wire. It takes as many as give seven digits.
    """
    if not radius_m:
        return dipole_field_t(moment_am2, offset_m)
    axis = unit(moment_am2)
    height_m = np.einsum("...i,...i->...", offset_m, axis)[..., None]
    outward_m = offset_m - height_m * axis
    across_m, reach_m2 = norm(outward_m)[..., None], norm(offset_m)[..., None] ** 2 + radius_m**2
    nearness = min(float((2 * radius_m * across_m / reach_m2).max(initial=1e-9)), 1 - 1e-9)
    count = min(max(math.ceil(20 / math.acosh(1 / nearness)), _FEWEST_SEGMENTS), _MOST_SEGMENTS)
    cosine = np.cos(2 * math.pi * (np.arange(count) + 0.5) / count)
    weight = (reach_m2 - 2 * radius_m * across_m * cosine) ** -1.5
    along = (weight * (radius_m - across_m * cosine)).mean(axis=-1, keepdims=True)
    outward = height_m * (weight * cosine).mean(axis=-1, keepdims=True)
    strength = 2 * MU0_OVER_4PI_T_M_A * norm(moment_am2)[..., None] / radius_m
    return strength * (along * axis + outward * unit(outward_m))


def dipole_force_n(moment_am2: Floats, source_am2: Floats, offset_m: Floats) -> Floats:
    """On a dipole at an offset from another."""
    away, range_m = unit(offset_m), norm(offset_m)[..., None]
    own, other = ((each * away).sum(axis=-1, keepdims=True) for each in (moment_am2, source_am2))
    both = (moment_am2 * source_am2).sum(axis=-1, keepdims=True)
    pull = own * source_am2 + other * moment_am2 + (both - 5 * own * other) * away
    return 3 * MU0_OVER_4PI_T_M_A / range_m**4 * pull


def mean_force_and_torque(
    moment_am2: Floats, source_am2: Floats, offset_m: Floats, phase_error_rad: Floats
) -> tuple[Floats, Floats]:
    """Over a cycle of two equal frequencies, given the amplitudes (eq. 3-6)."""
    share = np.cos(phase_error_rad)[..., None] / 2
    torque_n_m = cross(moment_am2, dipole_field_t(source_am2, offset_m))
    return share * dipole_force_n(moment_am2, source_am2, offset_m), share * torque_n_m


def exact_zeta(moment_am2: Floats, field_t: Floats) -> Floats:
    """The paper's ζ = √(1 + 3 cos²θ), which the angle between field and moment gives outright."""
    cosine = (unit(field_t) * unit(moment_am2)).sum(axis=-1)
    return (cosine + np.sqrt(cosine**2 + 8)) / 2


def dipole_offset_m(
    moment_am2: Floats, field_t: Floats, range_zeta: Floats | float, bearing_zeta: Floats | float
) -> Floats:
    """Where a dipole gives this field (eq. 16-19). The opposite point gives the same."""
    range_m = np.cbrt(MU0_OVER_4PI_T_M_A * norm(moment_am2) * range_zeta / norm(field_t))
    bearing = np.asarray(bearing_zeta)[..., None] * unit(field_t) + unit(moment_am2)
    return range_m[..., None] * unit(bearing)


def invert_dipole_m(moment_am2: Floats, field_t: Floats) -> Floats:
    """Exact, except in the plane square to the moment, where a whole circle has one field."""
    zeta = exact_zeta(moment_am2, field_t)
    return dipole_offset_m(moment_am2, field_t, zeta, zeta)
