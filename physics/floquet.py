"""Stability and gains of the magnetic PD controller, by Floquet theory.

This is eq. 8-14 of Afanasev et al.: a craft that holds the orbit frame of a circular orbit, under
gravity gradient and a direct dipole, with m = (k_ω Ω + k_s S) × B and S = 4q₀q. The rate gain is
k_ω ω₀ and the attitude gain k_s, both in N·m/T². Coils that act for only part of each short cycle
scale both by that duty. The inertia is the three principal moments about x (radial),
y (along-track) and z (cross-track).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orbswarm.physics.arrays import Floats
from orbswarm.physics.constants import EARTH_RADIUS_M
from orbswarm.physics.geomagnetic import MU0_OVER_4PI_T_M_A
from orbswarm.physics.gravity import mean_motion_rad_s

_EARTH_DIPOLE_AM2 = 7.94e22  # the paper's
# Steps in an orbit, as powers of two so that they multiply in pairs.
_SURVEY_STEPS, _SEARCH_STEPS, _FINAL_STEPS = 32, 64, 2048
# The gains to survey, in units that make the control torque equal to J ω₀² for each radian.
_LOG_RATE_GAINS = np.log(np.geomspace(0.03, 100, 20))
_LOG_ATTITUDE_GAINS = np.log(np.geomspace(0.003, 100, 24))
_STARTS = 3
_SLOWEST_DECAY = 1e-4  # per orbit: slower than this takes years, and is not called stable


@dataclass(frozen=True)
class Gains:
    """The controller's gains, and the Floquet exponent per orbit that they give."""

    rate_gain: float
    attitude_gain: float
    exponent: float


def floquet_exponent(
    inertia_kg_m2: Sequence[float] | Floats,
    altitude_m: float,
    inclination_rad: float,
    rate_gain: float,
    attitude_gain: float,
    duty: float = 1.0,
) -> float:
    """The logarithm of the factor by which the worst small error grows in an orbit (eq. 13)."""
    loop = _Loop(inertia_kg_m2, altitude_m, inclination_rad, duty)
    if not (math.isfinite(rate_gain) and math.isfinite(attitude_gain)):
        raise ValueError(f"the gains must be finite; got {rate_gain} and {attitude_gain}")
    return loop.exponent(np.array([rate_gain, attitude_gain]) / loop.unit_gain, _FINAL_STEPS)


def tune_gains(
    inertia_kg_m2: Sequence[float] | Floats,
    altitude_m: float,
    inclination_rad: float,
    duty: float = 1.0,
) -> Gains:
    """The positive gains under which small errors die fastest (eq. 13).

    The exponent has creases and several minima, so a survey chooses where simplex searches start.
    The coils' limit and the sensors' noise play no part.
    """
    from scipy.optimize import minimize

    loop = _Loop(inertia_kg_m2, altitude_m, inclination_rad, duty)
    grid = np.stack(np.meshgrid(_LOG_RATE_GAINS, _LOG_ATTITUDE_GAINS), axis=-1).reshape(-1, 2)
    surveyed = [loop.exponent(np.exp(logs), _SURVEY_STEPS) for logs in grid]
    found = []
    for start in grid[np.argsort(surveyed)[:_STARTS]]:
        simplex = start - np.array([[0, 0], [0.3, 0], [0, 0.3]])
        search = minimize(
            lambda logs: loop.exponent(np.exp(logs), _SEARCH_STEPS),
            start,
            method="Nelder-Mead",
            bounds=list(zip(grid[0] - 1, grid[-1], strict=True)),
            options={"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-3, "maxfev": 150},
        )
        gains = np.exp(search.x)
        rate_gain, attitude_gain = (gains * loop.unit_gain).tolist()
        found.append(Gains(rate_gain, attitude_gain, loop.exponent(gains, _FINAL_STEPS)))
    best = min(found, key=lambda gains: gains.exponent)
    if best.exponent > -_SLOWEST_DECAY:
        raise ValueError(
            f"found no gains that stabilise an inertia of {loop.inertia_kg_m2.tolist()} kg·m² at "
            f"an inclination of {math.degrees(inclination_rad):.4g}° (the best exponent is "
            f"{best.exponent:+.2g} per orbit); incline the orbit further from the equator, or put "
            "the least moment on x (radial) and the greatest on z (cross-track)"
        )
    return best


class _Loop:
    """Eq. 9 for the small rotation θ = S/2 and its rate, against the argument of latitude u."""

    def __init__(
        self,
        inertia_kg_m2: Sequence[float] | Floats,
        altitude_m: float,
        inclination_rad: float,
        duty: float,
    ) -> None:
        self.inertia_kg_m2 = _checked_inertia(inertia_kg_m2)
        if not (0 < altitude_m < math.inf and math.isfinite(inclination_rad)):
            raise ValueError(
                "the orbit needs a positive altitude and a finite inclination; "
                f"got {altitude_m} m and {inclination_rad} rad"
            )
        if not 0 < duty <= 1:
            raise ValueError(f"the coils' duty must be above 0 and at most 1; got {duty}")
        radius_m = EARTH_RADIUS_M + altitude_m
        field_t = MU0_OVER_4PI_T_M_A * _EARTH_DIPOLE_AM2 / radius_m**3
        mean_kg_m2 = float(self.inertia_kg_m2.mean())
        self.unit_gain = mean_kg_m2 * (mean_motion_rad_s(radius_m) / field_t) ** 2 / duty
        self._inclination_rad = inclination_rad
        self._moments = self.inertia_kg_m2 / mean_kg_m2
        x, y, z = self._moments
        self._free = np.eye(6, k=3)
        self._free[3:, :3] = np.diag([(y - z) / x, 4 * (x - z) / y, 3 * (x - y) / z])
        self._free[3, 4], self._free[4, 3] = (x + y - z) / x, (z - x - y) / y
        self._authorities: dict[int, Floats] = {}

    def exponent(self, gains: Floats, steps: int) -> float:
        """For a rate gain and an attitude gain in units of `unit_gain`."""
        if steps not in self._authorities:
            self._authorities[steps] = self._authority(steps)
        jacobians = np.tile(self._free, (2 * steps, 1, 1))
        jacobians[:, 3:, :3] -= 2 * gains[1] * self._authorities[steps]
        jacobians[:, 3:, 3:] -= gains[0] * self._authorities[steps]
        return _log_spectral_radius(jacobians * (math.pi / steps))

    def _authority(self, steps: int) -> Floats:
        """J⁻¹(B²I - BBᵀ) for each half step of the commutator-free Magnus method of order four.

        Unlike Runge-Kutta, that method stays stable however stiff the gains make the loop.
        """
        gauss = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
        u = (np.arange(steps)[:, None] + gauss) * (math.tau / steps)
        sin, cos = math.sin(self._inclination_rad), math.cos(self._inclination_rad)
        field = np.stack([-2 * sin * np.sin(u), sin * np.cos(u), np.full_like(u, cos)], axis=-1)
        outer = field[..., None] * field[..., None, :]
        across = np.vecdot(field, field)[..., None, None] * np.eye(3) - outer
        mixing = 0.5 + np.array([[1, -1], [-1, 1]]) / math.sqrt(3)
        return np.einsum("hg,sgij->shij", mixing, across).reshape(-1, 3, 3) / self._moments[:, None]


def _checked_inertia(inertia_kg_m2: Sequence[float] | Floats) -> Floats:
    moments = np.array(inertia_kg_m2, float)
    if moments.shape != (3,) or not np.all(np.isfinite(moments) & (moments > 0)):
        raise ValueError(f"the inertia must be three positive moments; got {moments.tolist()}")
    if 2 * moments.max() > moments.sum() * (1 + 1e-9):
        raise ValueError(
            f"no body has the inertia {moments.tolist()}: one moment exceeds the sum of the others"
        )
    return moments


def _log_spectral_radius(generators: Floats) -> float:
    """Of the product of the exponentials of 2ᵏ matrices, the first acting first."""
    halvings = math.ceil(math.log2(max(4 * np.abs(generators).sum(axis=-1).max(), 1)))
    small = generators / 2.0**halvings
    factors = identity = np.eye(6)
    for order in range(7, 0, -1):
        factors = identity + small @ factors / order
    # Sizes are kept apart as logarithms, since an unstable loop can overflow within an orbit.
    logs = np.zeros(len(factors))
    while halvings or len(factors) > 1:
        if halvings:
            factors, logs, halvings = factors @ factors, 2 * logs, halvings - 1
        else:
            factors, logs = factors[1::2] @ factors[::2], logs[1::2] + logs[::2]
        sizes = np.abs(factors).max(axis=(1, 2))
        factors, logs = factors / sizes[:, None, None], logs + np.log(sizes)
    return float(logs[0] + math.log(np.abs(np.linalg.eigvals(factors[0])).max()))
