"""How well the clocks agree."""

from dataclasses import dataclass

import numpy as np

from orbswarm.analysis.history import History
from orbswarm.physics.arrays import Bools, Floats

SETTLING_S = 300.0
"""A craft's clock is scored from this long after its release."""


@dataclass(frozen=True)
class ClockErrors:
    """Against the clock that most craft follow: a row per truth sample, a column per craft."""

    raw_s: Floats
    synced_s: Floats
    scored: Bools

    @property
    def synced_rms_s(self) -> float | None:
        return (
            float(np.sqrt(np.mean(self.synced_s[self.scored] ** 2))) if self.scored.any() else None
        )


def clock_errors(history: History, swarm_times: Floats) -> ClockErrors:
    samples, count = history.clock_error_s.shape
    ahead_s = history.clock_error_s.copy()  # swarm time minus true time
    follows = np.zeros((samples, count), np.int64)
    for craft in range(count):
        changes = np.vstack([[-1, craft, craft, 0, 0, 0], swarm_times[swarm_times[:, 1] == craft]])
        current = changes[np.searchsorted(changes[:, 0], history.time_s, "right") - 1]
        follows[:, craft], at_ns, offset_ns, rate = current[:, 2:].T
        clock_s = history.time_s + history.clock_error_s[:, craft]
        ahead_s[:, craft] += offset_ns / 1e9 + rate * (clock_s - at_ns / 1e9)

    reference = np.array([np.bincount(row).argmax() for row in follows], np.int64).clip(
        0, count - 1
    )
    reference_s = ahead_s[np.arange(samples), reference][:, None]
    settled = history.time_s[:, None] >= history.release_s + SETTLING_S
    return ClockErrors(
        history.clock_error_s - reference_s,
        ahead_s - reference_s,
        settled & (np.arange(count) != reference[:, None]),
    )
