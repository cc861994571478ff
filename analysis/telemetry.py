"""What the craft reported, gathered from their replies and put on true time."""

from array import array
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from orbswarm.analysis.history import History
from orbswarm.analysis.measured import Measured
from orbswarm.physics.arrays import Floats, Ints
from orbswarm.protocols.codec import decode
from orbswarm.protocols.messages import Estimate, Note, Reply, SwarmTime
from orbswarm.protocols.recording import Outputs, Recording

_SQUARE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


@dataclass(frozen=True)
class Estimates:
    """One estimator's estimates. Times are true, and rounded to the millisecond."""

    time_s: Floats
    observer: Ints
    craft: Ints
    position_m: Floats
    covariance_m2: Floats
    doubt: list[str]


@dataclass(frozen=True)
class Telemetry:
    node_steps: int
    estimates: dict[str, Estimates]
    swarm_times: Floats
    """Rows of true time, craft, and the fields of the `SwarmTime` that it then adopted."""
    notes: list[tuple[float, int, Note]]
    measured: Measured


def read_telemetry(recording: Recording, history: History) -> Telemetry:
    numbers: dict[str, array[float]] = defaultdict(lambda: array("d"))
    doubts: dict[str, list[str]] = defaultdict(list)
    swarm_times, notes, node_steps = array("d"), [], 0
    measured = Measured()
    for step in recording.read(Outputs):
        time_s = step.time_ns / 1e9
        node_steps += len(step.craft)
        for craft, message in zip(step.craft, step.messages, strict=True):
            reply = decode(message, Reply)
            for packet in reply.packets:
                measured.overhear(craft, packet)
            for item in reply.telemetry:
                if isinstance(item, Estimate):
                    row = item.clock_ns / 1e9, craft, item.craft, *item.position_m
                    numbers[item.estimator].extend(row + item.covariance_m2)
                    doubts[item.estimator].append(item.doubt)
                elif isinstance(item, SwarmTime):
                    model = item.reference, item.at_ns, item.offset_ns, item.rate
                    swarm_times.extend((time_s, craft, *model))
                elif isinstance(item, Note):
                    notes.append((time_s, craft, item))
    names = dict.fromkeys([*history.hub.navigation.estimators, *numbers])
    estimates = {name: _estimates(np.array(numbers[name]), doubts[name], history) for name in names}
    return Telemetry(node_steps, estimates, np.array(swarm_times).reshape(-1, 6), notes, measured)


def _estimates(numbers: Floats, doubts: list[str], history: History) -> Estimates:
    """Leaves out estimates for times of which the recording holds no truth."""
    rows = numbers.reshape(-1, 12)
    observer, craft = rows[:, 1:3].astype(np.int64).T
    time_s = history.true_time_s(observer, rows[:, 0]).round(3)
    kept = np.flatnonzero((time_s >= 0) & (time_s <= history.end_s))
    kept = kept[np.argsort(time_s[kept], kind="stable")]
    return Estimates(
        time_s[kept],
        observer[kept],
        craft[kept],
        rows[kept, 3:6],
        rows[kept, 6:][:, _SQUARE],
        [doubts[index] for index in kept],
    )
