"""How well the clocks agree."""

from dataclasses import dataclass

import numpy as np

from orbswarm.analysis.history import History
from orbswarm.physics.arrays import Bools, Floats, Ints

SETTLING_S = 300.0
"""A craft's clock is scored from this long after its release."""
OWN_TIME = (0.0, 0.0, 0.0)
"""The fields of `SwarmTime` after the reference, for a craft that keeps its own time."""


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
    models = np.empty((samples, count, 4))
    for craft in range(count):
        own = swarm_times[swarm_times[:, 1] == craft]
        changes = np.vstack([[-1, craft, craft, *OWN_TIME], own])
        models[:, craft] = changes[np.searchsorted(changes[:, 0], history.time_s, "right") - 1, 2:]
    raw_s, synced_s, reference = errors_against_reference(
        history.time_s, history.clock_error_s, models
    )
    settled = history.time_s[:, None] >= history.release_s + SETTLING_S
    return ClockErrors(raw_s, synced_s, settled & (np.arange(count) != reference[:, None]))


def errors_against_reference(
    time_s: Floats, error_s: Floats, models: Floats
) -> tuple[Floats, Floats, Ints]:
    """Raw and synced errors, and the reference, given each craft's `SwarmTime` at each sample."""
    follows, at_ns, offset_ns, rate = np.moveaxis(models, 2, 0)
    ahead_s = error_s + (offset_ns / 1e9 + rate * (time_s[:, None] + error_s - at_ns / 1e9))
    votes = [np.bincount(row).argmax() for row in follows.astype(np.int64)]
    reference = np.array(votes, np.int64).clip(0, error_s.shape[1] - 1)
    reference_s = ahead_s[np.arange(len(time_s)), reference][:, None]
    return error_s - reference_s, ahead_s - reference_s, reference
