"""What a craft knows of its attitude: nothing while it tumbles, until a search starts a filter."""

import math

import numpy as np

from orbswarm.nodes.attitude.acquisition import Acquisition
from orbswarm.nodes.attitude.filters import Filter, HubField, LoneMekf, Observation, PaperEkf
from orbswarm.nodes.attitude.model import AttitudeModel
from orbswarm.nodes.chart import Place
from orbswarm.physics.frames import own_orbit_axes
from orbswarm.physics.rotations import from_matrix
from orbswarm.protocols.attitude import AttitudeSettings

_CALM_RAD_S = math.radians(0.3)
_CALM_S = 300.0
"""The search starts once the field has turned slowly in the body for this long."""
_LARGEST_ERROR_DEG = 10.0
"""From a release more uncertain than this, the attitude is searched for."""
_LOST = 12.0
"""A filter is lost when its residuals' mean square, over some 30 cycles, exceeds this."""


class Determination:
    def __init__(self, settings: AttitudeSettings, model: AttitudeModel, place: Place) -> None:
        self._model, self._as_published = model, settings.filter == "paper"
        self.filter: Filter | None = None
        self._search: Acquisition | None = None
        self._calm_s, self._surprise = (0.0 if settings.tumble_deg_s else _CALM_S), 0.0
        if not settings.tumble_deg_s and settings.error_deg <= _LARGEST_ERROR_DEG:
            spin = (*from_matrix(own_orbit_axes(place.orbit)), 0.0, 0.0, model.orbit_rate_rad_s)
            sigma_rad = math.hypot(math.radians(settings.error_deg), model.mistiming_rad, 1e-4)
            sigmas = np.repeat([sigma_rad, 2e-5 + sigma_rad * model.orbit_rate_rad_s], 3)
            self._adopt(LoneMekf(model, spin, np.diag(sigmas**2)))

    def correct(self, seen: Observation, hub: HubField | None) -> None:
        if self.filter:
            self._surprise += (min(self.filter.correct(seen, hub), 3 * _LOST) - self._surprise) / 30
            if self._surprise > _LOST:
                self.filter, self._calm_s = None, 0.0
        elif not self.is_calm:
            self._search = None
        else:
            self._search = self._search or Acquisition(self._model)
            if found := self._search.consider(seen):
                self._adopt(found)

    @property
    def is_calm(self) -> bool:
        """If so the coils rest, and the search is on."""
        return self._calm_s >= _CALM_S

    def watch(self, field_turn_rad_s: float, span_s: float) -> None:
        """Given how fast the field turns in the body, while there is no filter."""
        limit_rad_s = _CALM_RAD_S * (5 if self.is_calm else 1)
        self._calm_s = self._calm_s + span_s if field_turn_rad_s < limit_rad_s else 0.0

    def _adopt(self, found: LoneMekf) -> None:
        self.filter = PaperEkf(self._model, found.spin) if self._as_published else found
        self._search, self._surprise = None, 0.0
