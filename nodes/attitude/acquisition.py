"""Finds an unknown attitude. One field reading leaves the turn about the field open, so several
filters start around it, and the readings of the next minutes choose among them."""

import math

import numpy as np

from orbswarm.nodes.attitude.filters import LoneMekf, Observation
from orbswarm.nodes.attitude.model import AttitudeModel
from orbswarm.nodes.attitude.place import Place
from orbswarm.physics.arrays import Floats, cross, unit
from orbswarm.physics.rotations import Triple, between, compose, from_matrix, from_vector

_GUESSES = 8
_RATE_RAD_S = 4e-3
_BEATEN = 60.0
"""A guess is dropped once its cost, twice the negative log likelihood, trails by this."""
_FOUND_RAD = math.radians(3)
_LONGEST_S = 4000.0


class Acquisition:
    def __init__(self, model: AttitudeModel, seen: Observation) -> None:
        along = unit(seen.field_t)
        if seen.tracker:
            guesses, spread_rad2 = [seen.tracker], model.tracker_rad**2 * np.eye(3)
        else:
            first = from_matrix(_axes(seen.place.model_t) @ _axes(along).T)
            turns = np.outer(np.arange(_GUESSES) * 2 * math.pi / _GUESSES, along)
            guesses = [compose(first, from_vector(each)) for each in turns.tolist()]
            spread_rad2 = (math.pi / _GUESSES) ** 2 * np.outer(along, along) + 0.05**2 * np.eye(3)
        covariance = _RATE_RAD_S**2 * np.eye(6)
        covariance[:3, :3] = spread_rad2
        self._costs = {LoneMekf(model, (*q, 0.0, 0.0, 0.0), covariance): 0.0 for q in guesses}
        self._elapsed_s = 0.0

    @property
    def found(self) -> LoneMekf | None:
        best = min(self._costs, key=self._costs.__getitem__)
        alone = len(self._costs) == 1 and best.covariance[:3, :3].trace() < _FOUND_RAD**2
        return best if alone or self._elapsed_s > _LONGEST_S else None

    def correct(self, seen: Observation) -> None:
        for guess in self._costs:
            surprise = guess.correct(seen, None)
            self._costs[guess] += surprise * len(guess.spread) + np.linalg.slogdet(guess.spread)[1]
        best = min(self._costs, key=self._costs.__getitem__)
        self._costs = {
            guess: cost
            for guess, cost in self._costs.items()
            if guess is best or (cost < self._costs[best] + _BEATEN and _differ(guess, best))
        }

    def fly(self, moment_am2: Triple, start: Place, end: Place, span_s: float) -> None:
        self._elapsed_s += span_s
        for guess in self._costs:
            guess.fly(moment_am2, start, end, span_s)


def _differ(one: LoneMekf, other: LoneMekf) -> bool:
    return between(one.spin[:4], other.spin[:4])[0] < math.cos(_FOUND_RAD / 2)


def _axes(first: Floats) -> Floats:
    """Any right-handed axes, as columns, of which the first is along a vector."""
    first = unit(first)
    second = unit(cross(first, np.eye(3)[np.abs(first).argmin()]))
    return np.column_stack([first, second, cross(first, second)])
